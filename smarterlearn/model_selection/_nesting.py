"""Finding the learner inside pipelines and searches."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from smarterlearn._estimator import TrialEstimator
from smarterlearn._messages import Kind
from smarterlearn._types import TableLike
from smarterlearn.learning import BaseLearner


def innermost_estimator(estimator: object) -> Any:
    """The learner inside any unfitted searches and pipelines."""
    while not hasattr(estimator, "design"):
        if isinstance(estimator, Pipeline):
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


def fitted_learner(estimator: object, X: TableLike) -> tuple[Any, TableLike]:
    """The learner inside any fitted searches and pipelines, and `X` as it reaches that learner."""
    while not hasattr(estimator, "regime_"):
        if isinstance(estimator, Pipeline):
            X = estimator[:-1].transform(X) if len(estimator) > 1 else X
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            if hasattr(estimator, "fit"):
                check_is_fitted(estimator)
            raise Kind.ARGUMENT.error(
                f"A {type(estimator).__name__} has no regime_ to value.",
                "Pass a learner, alone or at the end of a Pipeline or inside a search with "
                "refit=True.",
            )
    return estimator, X
