"""Mean trajectories of the embedded regimes, from repeated measures."""

from smarterlearn.trajectories._estimator import WeightedReplicatedGEE

__all__ = ["WeightedReplicatedGEE"]
