"""Scoring any regime by its value."""

from dataclasses import dataclass
from typing import Self, get_args

from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.utils.metadata_routing import MetadataRequest

from smarterlearn._doubly_robust import read_nuisance_models
from smarterlearn._messages import Kind, check_option
from smarterlearn._types import OutcomeLike, PropensityModels, TableLike
from smarterlearn.learning import (
    BaseLearner,
    OutcomeModels,
    Scoring,
    ScoringMethod,
    regime_value,
    warn_if_trained_on,
)
from smarterlearn.model_selection._nesting import fitted_learner, is_frozen
from smarterlearn.trial import Regime, SMARTDesign, check_design, read_trial, structure


@dataclass(frozen=True, repr=False)
class _ValueScorer:
    design: SMARTDesign
    method: ScoringMethod
    greater_is_better: bool | None
    outcome_model: OutcomeModels = None
    propensity: PropensityModels | None = None
    #: Under metadata routing: whether it takes the weights, or the name under which they come.
    request: bool | str | None = False

    def __call__(
        self,
        estimator: object,
        X: TableLike,
        y: OutcomeLike,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        greater, scored, learner = self.greater_is_better, estimator, None
        if not isinstance(estimator, Regime | str):
            found, X = fitted_learner(estimator, X)
            scored, learner = found.regime_, found if isinstance(found, BaseLearner) else None
            if greater is None:
                greater = getattr(found, "greater_is_better", True)
        (regime,) = structure.named_regimes(self.design, scored).values()
        trial = read_trial(self.design, X, y)
        if learner is not None and trial.outcome_names and is_frozen(estimator):
            warn_if_trained_on(learner, trial)
        scoring = Scoring(self.method, self.outcome_model, self.propensity)
        value = regime_value(regime, trial, X, sample_weight, scoring, learner)
        return value if greater or greater is None else -value

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Say whether metadata routing is to pass `sample_weight` here. By default it is not."""
        if not get_config()["enable_metadata_routing"]:
            raise RuntimeError(
                "set_score_request is only available when metadata routing is enabled, by "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        _requests(sample_weight)
        vars(self)["request"] = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """What scikit-learn is to route here."""
        return _requests(self.request)

    def _accept_sample_weight(self) -> bool:
        """Without routing, a search with several scorers asks each one this."""
        return True

    def __repr__(self) -> str:
        settings = f"method={self.method!r}, greater_is_better={self.greater_is_better}"
        return f"value_scorer(design, {settings})"


def _requests(sample_weight: bool | str | None) -> MetadataRequest:
    requests = MetadataRequest(owner="value_scorer")
    requests.score.add_request(param="sample_weight", alias=sample_weight)
    return requests


def value_scorer(
    design: SMARTDesign,
    *,
    method: ScoringMethod = "auto",
    greater_is_better: bool | None = None,
    outcome_model: OutcomeModels = None,
    propensity: PropensityModels | None = None,
) -> _ValueScorer:
    """Make a scikit-learn scorer that gives a regime's value on the data passed to it.

    Parameters
    ----------
    design : SMARTDesign
    method : {"auto", "dr", "smarter", "aipw", "ipw"}
        Prefer "dr". It is doubly robust, with models fitted to the learner's training rows, or for
        a bare regime cross-fitted in the scored rows. The last three are as in `SMARTERValue`, and
        use the scored rows alone. "auto" is a learner's `score`: "dr" given an observational stage,
        costs or one of the models below, and otherwise "smarter".
    greater_is_better : bool, optional
        If false, the score is the value negated. By default the learner's own setting, else true.
    outcome_model, propensity : optional
        In place of the default models, in the forms that `SMARTERValue` takes.

    Returns
    -------
    callable
        ``scorer(estimator, X, y, sample_weight=None)``, where `estimator` is a `Regime`, the name
        of an embedded one, or any fitted object with a ``regime_``, alone or inside a Pipeline or a
        search. It has ``set_score_request``, for metadata routing.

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
    check_option("method", method, get_args(ScoringMethod))
    read_nuisance_models(check_design(design), outcome_model, propensity)
    return _ValueScorer(design, method, greater_is_better, outcome_model, propensity)
