"""What multiple imputation needs of the estimator that it wraps."""

from dataclasses import replace

from smarterlearn._types import Floats
from smarterlearn.inference import is_skewed
from smarterlearn.trajectories._estimator import WeightedReplicatedGEE


def period(
    fitted: WeightedReplicatedGEE, start: float | None, end: float | None
) -> tuple[float, float]:
    """A checked period, by default from the fit's first visit to its last."""
    return fitted._period(start, end)


def judge_visits(estimator: WeightedReplicatedGEE, observed: Floats) -> None:
    """Let the observed outcomes decide the scale of an estimator's fits to imputed trials.

    Normal draws for a skewed outcome can be negative, which would hide what kind it is.
    """
    estimator._skewed = is_skewed(observed)


def without_rows(fitted: WeightedReplicatedGEE) -> WeightedReplicatedGEE:
    """Drop a fit's replicated rows, in place. Its means, areas and changes still answer."""
    whole = fitted._fit
    solution = replace(whole.solution, equations=replace(whole.equations, blocks=[]))
    fitted._fit = replace(whole, solution=solution)
    vars(fitted._fit).update(_regular=whole._regular, _unseen=whole._unseen)
    return fitted
