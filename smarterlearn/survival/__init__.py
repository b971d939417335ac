"""Survival curves of regimes, from censored times."""

from smarterlearn.survival._codes import (
    check_event_codes,
    event_roles,
    names_censoring,
    read_event_codes,
)
from smarterlearn.survival._estimator import SMARTSurvival
from smarterlearn.survival._horizon import default_horizon
from smarterlearn.survival._outcome import read_times
from smarterlearn.survival._pseudo import learning_design
from smarterlearn.survival._results import (
    SurvivalCurves,
    censoring_coefficients,
    competing_curves,
    has_competing,
    numbers_at_risk,
)

__all__ = ["SMARTSurvival", "SurvivalCurves"]
