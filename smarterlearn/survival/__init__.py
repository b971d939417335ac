"""Survival curves of regimes, from censored times."""

from smarterlearn.survival._estimator import SMARTSurvival
from smarterlearn.survival._pseudo import learning_design
from smarterlearn.survival._results import SurvivalCurves, numbers_at_risk
from smarterlearn.survival._times import read_times

__all__ = ["SMARTSurvival", "SurvivalCurves"]
