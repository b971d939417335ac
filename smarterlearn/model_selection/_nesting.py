"""Finding the learner inside pipelines and searches."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from smarterlearn._messages import Kind


def innermost(estimator: Any) -> Any:
    """The learner inside any unfitted searches and pipelines."""
    while not hasattr(estimator, "design"):
        if not isinstance(estimator, Pipeline) and not hasattr(estimator, "estimator"):
            raise Kind.ARGUMENT.error(
                "estimator must be a QLearner, or a Pipeline or search that ends in one, but is "
                f"a {type(estimator).__name__}.",
                "Value a fixed Regime with SMARTERValue.",
            )
        estimator = estimator[-1] if isinstance(estimator, Pipeline) else estimator.estimator
    return estimator


def unwrap(estimator: Any, X: Any) -> tuple[Any, Any]:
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
                "Pass a QLearner, alone or at the end of a Pipeline or inside a search with "
                "refit=True.",
            )
    return estimator, X
