"""Learning a treatment regime by backward induction."""

from smarterlearn.learning._a._estimator import ALearner
from smarterlearn.learning._auto import AutoLearner
from smarterlearn.learning._learner import BaseLearner, effects_with_intervals
from smarterlearn.learning._q._estimator import QLearner
from smarterlearn.learning._q._intervals import BootstrapIntervals
from smarterlearn.learning._score import assignment_cautions, fold_settings, with_known_levels
from smarterlearn.learning._scoring import (
    OutcomeModels,
    Pricing,
    Scoring,
    ScoringMethod,
    regime_value,
    warn_if_trained_on,
)
from smarterlearn.learning._settings import read_budget
from smarterlearn.learning._tree import TreeRegime

__all__ = ["ALearner", "AutoLearner", "BootstrapIntervals", "QLearner", "TreeRegime"]
