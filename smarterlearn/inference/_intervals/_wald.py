"""The Wald test that several estimates are equal."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from smarterlearn._messages import Kind
from smarterlearn._types import Floats

#: A contrast with less than this share of the largest variance cannot vary: it is rounding error.
_NO_VARIANCE = 1e-11
#: Directions of the span below this share of its largest entry are rounding error.
_ALIASED = 1e-9

#: Maps a matrix of contrast weights, one row each, to their degrees of freedom.
DfRule = Callable[[Floats], Floats]


@dataclass(frozen=True)
class WaldTest:
    """A joint Wald test, as from `Estimates.test_equal`.

    Attributes
    ----------
    statistic : float
        Chi-square if `df_denominator` is infinite, else F.
    df : int
        The number of independent contrasts.
    p_value : float
    df_denominator : float
    """

    statistic: float
    df: int
    p_value: float
    df_denominator: float

    def __repr__(self) -> str:
        if np.isinf(self.df_denominator):
            name = f"chi-square({self.df})"
        else:
            name = f"F({self.df}, {self.df_denominator:.1f})"
        return f"Wald test: {name} = {self.statistic:.4g}, p = {self.p_value:.4g}"


def wald_test(estimate: Floats, covariance: Floats, contrasts: Floats, rule: DfRule) -> WaldTest:
    """Test that the rows of `contrasts` are all zero, on as many of them as vary independently.

    A rule with a method ``hotelling(contrasts)``, which gives the degrees of freedom of the Wishart
    distribution nearest to their estimated covariance, gets Hotelling's test (Pustejovsky and
    Tipton, 2018). Otherwise the denominator matches the mean of F to that of the independent
    squared t statistics that make it up (Fai and Cornelius, 1996).
    """
    variances, axes = np.linalg.eigh(contrasts @ covariance @ contrasts.T)
    live = variances > _NO_VARIANCE * covariance.diagonal().max()
    rank = int(live.sum())
    if rank == 0:
        raise Kind.RANK.error(
            "There is nothing to test: the differences between these estimates have no variance.",
            "Compare two or more regimes, at a time when they can differ.",
        )
    unit = (axes[:, live] / np.sqrt(variances[live])).T @ contrasts
    # Centring keeps a large common level from leaking in through rounding.
    level = estimate.mean() if np.allclose(contrasts.sum(axis=1), 0) else 0.0
    statistic = float(np.sum((unit @ (estimate - level)) ** 2))
    df = rule(unit)
    if np.isinf(df).all():
        return WaldTest(statistic, rank, float(special.chdtrc(rank, statistic)), np.inf)
    if hasattr(rule, "hotelling"):
        wishart = max(float(rule.hotelling(unit)), rank)
        denominator = wishart - rank + 1
        statistic *= denominator / wishart
    elif df.min() > 2:
        denominator = float(2 + rank / np.sum(1 / (df - 2)))
    else:
        denominator = float(df.min())
    statistic /= rank
    return WaldTest(
        statistic, rank, float(special.fdtrc(rank, denominator, statistic)), denominator
    )


def equality_contrasts(count: int, span: Floats | None) -> Floats:
    """Orthonormal contrasts for "all are equal", among the patterns that the truth can show."""
    patterns = np.eye(count) if span is None else span
    axes, sizes, _ = np.linalg.svd(patterns - patterns.mean(axis=0), full_matrices=False)
    return axes[:, sizes > _ALIASED * np.abs(patterns).max()].T
