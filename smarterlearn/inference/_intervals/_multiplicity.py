"""The distribution of the largest of several correlated t statistics.

With a correlation matrix L L' of rank r, the statistics are L u times a radius, where u is uniform
on the sphere and the squared radius over r follows F(r, df). So

    P(largest > c) = E[ P(F(r, df) > c^2 / (r m(u)^2)) ],   m(u) = the largest entry of L u.

The radius is integrated exactly and u over a fixed Sobol sequence. The result is smooth in c, the
same on every run, and needs no inverse, so a singular covariance is an ordinary case.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from smarterlearn._types import Floats

#: The quadrature takes 2**15 directions, and groups their reach in 256 bins. Both are conventions
#: that trade accuracy against the time of each critical value.
_LOG2_DIRECTIONS = 15
_BINS = 256
#: A statistic with less than this share of its variance unexplained by others adds no dimension.
_RANK_TOLERANCE = 1e-9
#: The pivot is the first variance above this share of the largest. The share is not a round one,
#: so that no symmetric design puts a variance exactly on it.
_PIVOT_SHARE = 0.37


def t_tail(statistic: ArrayLike, df: ArrayLike) -> Floats:
    """P(T > statistic), normal where `df` is infinite."""
    statistic, finite = np.asarray(statistic, dtype=float), np.isfinite(df)
    student = special.stdtr(np.where(finite, df, 1.0), -statistic)
    return np.where(finite, student, special.ndtr(-statistic))


def t_quantile(tail: float, df: ArrayLike) -> Floats:
    """The value that T exceeds with probability `tail`."""
    finite = np.isfinite(df)
    return -np.where(finite, special.stdtrit(np.where(finite, df, 1.0), tail), special.ndtri(tail))


def holm(p_values: Floats) -> Floats:
    """Holm's step-down adjusted p-values."""
    order = np.argsort(p_values)
    adjusted = np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


@cache
def _directions(rank: int) -> Floats:
    from scipy.stats import qmc

    # The scrambling is part of the quadrature rule, so its seed is fixed.
    points = special.ndtri(qmc.Sobol(rank, bits=52, rng=0).random_base2(_LOG2_DIRECTIONS))
    return np.ascontiguousarray((points / np.linalg.norm(points, axis=1, keepdims=True)).T)


def _pivoted_cholesky(correlation: Floats) -> Floats:
    """A Cholesky factor with a column per independent direction.

    Unlike eigenvectors it moves continuously with the matrix, so rounding cannot change results.
    """
    rest, columns = correlation.copy(), []
    while rest.diagonal().max() > _RANK_TOLERANCE:
        pivot = int(np.argmax(rest.diagonal() > _PIVOT_SHARE * rest.diagonal().max()))
        columns.append(rest[pivot] / np.sqrt(rest[pivot, pivot]))
        rest -= np.outer(columns[-1], columns[-1])
    return np.column_stack(columns)


class MaxDistribution:
    """The largest (or largest absolute) standardized estimate. Rows without variance are idle."""

    def __init__(self, covariance: ArrayLike, *, two_sided: bool = True) -> None:
        covariance = np.asarray(covariance, dtype=float)
        live = covariance.diagonal() > 0
        sd = np.sqrt(covariance.diagonal()[live])
        root = _pivoted_cholesky(
            covariance[np.ix_(live, live)] / np.outer(sd, sd) if live.any() else np.eye(1)
        )
        self._count, self._rank = root.shape
        self._sides = 2 if two_sided else 1
        directions = _directions(self._rank)
        # Each direction is used with its opposite.
        reach: Floats = np.zeros((2, directions.shape[1]))
        for block in np.array_split(root, len(root) // 64 + 1):
            projected = block @ directions
            reach = np.maximum(reach, [projected.max(axis=0), -projected.min(axis=0)])
        reach = reach.max(axis=0) if two_sided else reach.ravel()
        bins = (reach * _BINS).astype(np.intp)
        counts, sums = np.bincount(bins), np.bincount(bins, reach)
        self._reach = sums[sums > 0] / counts[sums > 0]
        self._share = counts[sums > 0] / len(reach)

    def tail(self, statistic: float, df: float = np.inf) -> float:
        """The chance that the largest exceeds a positive `statistic`; 1 for any other."""
        if statistic <= 0:
            return 1.0
        radius = (statistic / self._reach) ** 2
        if np.isfinite(df):
            tails = special.fdtrc(self._rank, df, radius / self._rank)
        else:
            tails = special.chdtrc(self._rank, radius)
        # The unadjusted and Bonferroni values bound the truth, which steadies the far tail.
        single = self._sides * float(t_tail(statistic, df))
        return min(max(float(self._share @ tails), single), single * self._count, 1.0)

    def quantile(self, alpha: float, df: float = np.inf) -> float:
        """The value that the largest exceeds with probability `alpha`."""
        from scipy.optimize import brentq

        high = max(float(t_quantile(alpha / self._sides / self._count, df)), 0) + 0.01
        return brentq(lambda c: self.tail(c, df) - alpha, 0, high, xtol=1e-12)


def max_quantile(
    covariance: ArrayLike, alpha: float, df: float = np.inf, *, two_sided: bool = True
) -> float:
    """The 1 - `alpha` quantile of the largest standardized estimate with this covariance."""
    return MaxDistribution(covariance, two_sided=two_sided).quantile(alpha, df)
