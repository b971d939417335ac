"""Mean trajectories of the embedded regimes, from repeated measures."""

from smarterlearn.trajectories._cautions import fit_cautions
from smarterlearn.trajectories._estimator import WeightedReplicatedGEE
from smarterlearn.trajectories._imputation import judge_visits, period, without_rows
from smarterlearn.trajectories._schedule import check_own_times, make_schedule, read_times
from smarterlearn.trajectories._settings import read_settings

__all__ = ["WeightedReplicatedGEE"]
