"""Mean trajectories of the embedded regimes, from repeated measures."""

from smarterlearn.trajectories._estimator import WeightedReplicatedGEE, adjusted_for, visit_schedule
from smarterlearn.trajectories._mean._schedule import check_own_times, make_schedule, read_times
from smarterlearn.trajectories._ordinal._methods import departure_scores, level_counts
from smarterlearn.trajectories._ordinal._odds import OddsTime, score_test
from smarterlearn.trajectories._ordinal._probabilities import win_probability
from smarterlearn.trajectories._results._methods import CurveSummary

__all__ = ["WeightedReplicatedGEE"]
