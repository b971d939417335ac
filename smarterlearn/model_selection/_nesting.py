"""Finding the learner inside pipelines and searches."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from smarterlearn._estimator import TrialEstimator
from smarterlearn._messages import InputError, Kind
from smarterlearn._models import final_step
from smarterlearn._types import TableLike
from smarterlearn.learning import BaseLearner
from smarterlearn.trial import transformed, unwrap


def innermost_estimator(estimator: object) -> Any:
    """The learner inside any searches and pipelines; in a frozen search, the one that won."""
    while isinstance(estimator, FrozenEstimator) or not hasattr(estimator, "design"):
        if isinstance(estimator, FrozenEstimator):
            estimator = unwrap(estimator)[0]
        elif isinstance(estimator, Pipeline):
            estimator = estimator[-1]
        elif hasattr(estimator, "estimator"):
            estimator = estimator.estimator
        else:
            break
    other = isinstance(estimator, TrialEstimator) and not isinstance(estimator, BaseLearner)
    if other or not hasattr(estimator, "design"):
        raise Kind.ARGUMENT.error(
            "estimator must be a QLearner or another learner, or a Pipeline or search that ends in "
            f"one, but is a {type(estimator).__name__}.",
            "Value a fixed Regime with SMARTERValue.",
        )
    return estimator


def is_frozen(estimator: object) -> bool:
    """Whether fitting leaves the learner inside any pipelines as it is."""
    return isinstance(
        final_step(estimator)[1] if isinstance(estimator, Pipeline) else estimator, FrozenEstimator
    )


def fitted_learner(estimator: object, X: TableLike) -> tuple[Any, TableLike]:
    """The learner inside any fitted searches and pipelines, and `X` as it reaches that learner."""
    try:
        learner, transformers = unwrap(estimator)
    except InputError:
        if hasattr(estimator, "fit"):
            check_is_fitted(estimator)
        raise
    return learner, transformed(transformers, X)
