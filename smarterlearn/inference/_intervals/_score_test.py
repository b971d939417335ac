"""Score tests with an empirical variance, which check a model's assumptions at fit."""

import numpy as np
from scipy import special

from smarterlearn._types import Floats, Ints

#: A sound analysis is warned less often than this: a convention that gives up power for silence.
CLEAR_FAILURE = 1e-3
#: Directions of the scores below this share of the longest are rounding error.
_ALIASED = 1e-8


def score_statistic(scores: Floats, cluster: Ints | None) -> tuple[float, int]:
    """The chi-square statistic and its degrees of freedom, from people by columns."""
    if cluster is not None and scores.size:
        scores = np.column_stack([np.bincount(cluster, column) for column in scores.T])
    axes, sizes, _ = np.linalg.svd(scores, full_matrices=False)
    live = sizes > _ALIASED * sizes.max(initial=0)
    return float(np.sum(axes[:, live].sum(axis=0) ** 2)), int(live.sum())


def p_value(statistic: float, df: int) -> float:
    """NaN if there was nothing to test."""
    return float(special.chdtrc(df, statistic)) if df else np.nan
