"""Mean trajectories of the embedded regimes, from repeated measures."""

from smarterlearn.trajectories._estimator import (
    CurveSummary,
    WeightedReplicatedGEE,
    adjusted_for,
    visit_schedule,
)
from smarterlearn.trajectories._mean._schedule import check_own_times, make_schedule, read_times

__all__ = ["WeightedReplicatedGEE"]
