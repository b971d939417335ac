"""Scoring any regime by its value."""

from dataclasses import dataclass
from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from smarterlearn.learning._score import held_out_value
from smarterlearn.trial._design import SMARTDesign, check_design
from smarterlearn.trial._messages import InputError
from smarterlearn.trial._read import read_trial
from smarterlearn.trial._regime import Regime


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
            raise InputError(
                f"A {type(estimator).__name__} has no regime_ to value. Pass a QLearner, alone or "
                "at the end of a Pipeline or inside a search with refit=True."
            )
    return estimator, X


@dataclass(frozen=True, repr=False)
class _ValueScorer:
    design: SMARTDesign
    greater_is_better: bool | None

    def __call__(self, estimator: Any, X: Any, y: Any) -> float:
        regime, greater = estimator, self.greater_is_better
        if not isinstance(estimator, Regime | str):
            learner, X = unwrap(estimator, X)
            regime = learner.regime_
            greater = getattr(learner, "greater_is_better", True) if greater is None else greater
        (regime,) = self.design._named_regimes(regime).values()
        value = held_out_value(read_trial(self.design, X, y), regime)
        return value if greater or greater is None else -value

    def __repr__(self) -> str:
        return f"value_scorer(design, greater_is_better={self.greater_is_better})"


def value_scorer(design: SMARTDesign, *, greater_is_better: bool | None = None) -> Any:
    """Make a scikit-learn scorer that gives a regime's value on the data passed to it.

    The value is the SMARTer estimate with the design's probabilities, as in `QLearner.score`.

    Parameters
    ----------
    design : SMARTDesign
    greater_is_better : bool, optional
        If false, the score is the value negated. By default the learner's own setting, else true.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``, where `estimator` is a `Regime`, the name of an embedded one,
        or any fitted object with a ``regime_``, alone or inside a Pipeline or a search.

    Examples
    --------
    >>> from smarterlearn.datasets import make_learning
    >>> trial = make_learning(n=2000, random_state=0)
    >>> scorer = value_scorer(trial.design)
    >>> scorer(trial.regimes[0], trial.data, trial.y) > scorer("(1, 1)", trial.data, trial.y)
    True
    """
    if greater_is_better not in (None, True, False):
        raise InputError(f"greater_is_better must be True, False or None: {greater_is_better!r}.")
    return _ValueScorer(check_design(design), greater_is_better)
