"""Scoring any regime by its value."""

from collections.abc import Callable
from dataclasses import dataclass

from smarterlearn._messages import Kind, check_option
from smarterlearn._options import METHOD, ValueMethod
from smarterlearn._types import OutcomeLike, TableLike
from smarterlearn.learning import held_out_value
from smarterlearn.model_selection._nesting import fitted_learner
from smarterlearn.trial import Regime, SMARTDesign, check_design, read_trial, structure


@dataclass(frozen=True, repr=False)
class _ValueScorer:
    design: SMARTDesign
    method: ValueMethod
    greater_is_better: bool | None

    def __call__(self, estimator: object, X: TableLike, y: OutcomeLike) -> float:
        greater = self.greater_is_better
        if isinstance(estimator, Regime | str):
            scored = estimator
        else:
            learner, X = fitted_learner(estimator, X)
            scored = learner.regime_
            if greater is None:
                greater = getattr(learner, "greater_is_better", True)
        (regime,) = structure.named_regimes(self.design, scored).values()
        value = held_out_value(read_trial(self.design, X, y), regime, method=self.method)
        return value if greater or greater is None else -value

    def __repr__(self) -> str:
        settings = f"method={self.method!r}, greater_is_better={self.greater_is_better}"
        return f"value_scorer(design, {settings})"


def value_scorer(
    design: SMARTDesign, *, method: ValueMethod = "smarter", greater_is_better: bool | None = None
) -> Callable[[object, TableLike, OutcomeLike], float]:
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

    See Also
    --------
    cross_val_value : One cross-validated value, with a standard error.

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
    # The error lists the choices in the order in which a scorer's user should prefer them.
    check_option("method", method, sorted(METHOD.choices, key=lambda choice: choice == "ipw"))
    return _ValueScorer(check_design(design), method, greater_is_better)
