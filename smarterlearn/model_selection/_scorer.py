"""Scoring any regime by its value."""

from dataclasses import dataclass
from typing import Any

from smarterlearn._messages import Kind, check_option
from smarterlearn.learning import held_out_value
from smarterlearn.model_selection._nesting import unwrap
from smarterlearn.trial import Regime, SMARTDesign, check_design, read_trial, structure


@dataclass(frozen=True, repr=False)
class _ValueScorer:
    design: SMARTDesign
    method: str
    greater_is_better: bool | None

    def __call__(self, estimator: Any, X: Any, y: Any) -> float:
        regime, greater = estimator, self.greater_is_better
        if not isinstance(estimator, Regime | str):
            learner, X = unwrap(estimator, X)
            regime = learner.regime_
            greater = getattr(learner, "greater_is_better", True) if greater is None else greater
        (regime,) = structure.named_regimes(self.design, regime).values()
        value = held_out_value(read_trial(self.design, X, y), regime, method=self.method)
        return value if greater or greater is None else -value

    def __repr__(self) -> str:
        settings = f"method={self.method!r}, greater_is_better={self.greater_is_better}"
        return f"value_scorer(design, {settings})"


def value_scorer(
    design: SMARTDesign, *, method: str = "smarter", greater_is_better: bool | None = None
) -> Any:
    """Make a scikit-learn scorer that gives a regime's value on the data passed to it.

    Parameters
    ----------
    design : SMARTDesign
    method : {"smarter", "aipw", "ipw"}
        As in `SMARTERValue`, with the design's probabilities; those of an observational stage are
        estimated from the history of the rows that are scored. The default is a learner's `score`.
        With many dropouts prefer "aipw": a small fold's outcome model misses gains from tailoring.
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
        raise Kind.ARGUMENT.error(
            f"greater_is_better must be True, False or None: {greater_is_better!r}."
        )
    check_option("method", method, ("smarter", "aipw", "ipw"))
    return _ValueScorer(check_design(design), method, greater_is_better)
