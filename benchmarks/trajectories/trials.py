"""Simulated trials with repeated measures, and their true means."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.harness import Floats
from smarterlearn import SMARTDesign

TIMES = (0, 4, 8, 12, 24)
REGIMES = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])
_ZERO = (0.0,) * len(TIMES)
_INVERSE_LINKS = {"gaussian": np.asarray, "binomial": special.expit, "poisson": np.exp}


@dataclass(frozen=True)
class Visits:
    """A trial in which non-responders are randomized again at time 8, by fair coins.

    At each visit the linear predictor is mean + first A1 + second A2 (1 - R) + b, where a person's
    level b is N(0, 0.8²) and logit P(R = 1) = b + `response`. A gaussian outcome adds N(0, 0.6²),
    and a count is negative binomial with shape 1. With `icc`, `n` counts clusters: they share
    treatments, response and that part of the variance of b, and response follows that part alone.
    """

    n: int
    mean: Sequence[float] = _ZERO
    first: Sequence[float] = _ZERO
    second: Sequence[float] = _ZERO
    family: str = "gaussian"
    response: float = -0.4
    icc: float | None = None
    #: The mean size of a cluster. Sizes are gamma with a CV of 0.8, and at least 2.
    size: int = 15
    #: The share of people whose baseline covariate x, which adds 0.7 x, is blank; None for no x.
    blank: float | None = None

    @property
    def design(self) -> SMARTDesign:
        return SMARTDesign.nonresponders_rerandomized(
            baseline=[] if self.blank is None else ["x"],
            start=8,
            cluster=None if self.icc is None else "site",
        )

    @property
    def outcomes(self) -> list[str]:
        return [f"Y{time}" for time in TIMES]

    @property
    def _shared(self) -> float:
        return 0.8 * np.sqrt(1 if self.icc is None else self.icc)

    def _linear(self, a1: Floats, a2: Floats, level: Floats) -> Floats:
        effects = np.multiply.outer(a1, self.first) + np.multiply.outer(a2, self.second)
        return np.asarray(self.mean) + effects + level[..., None]

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        sizes = np.ones(self.n, dtype=int)
        if self.icc is not None:
            sizes = np.maximum(rng.gamma(1 / 0.64, 0.64 * self.size, self.n).round(), 2).astype(int)
        site, shared = np.repeat(np.arange(self.n), sizes), rng.normal(0, self._shared, self.n)
        a1, a2 = rng.choice([1, -1], (2, self.n))[:, site]
        r = (rng.random(self.n) < special.expit(shared + self.response))[site].astype(int)
        level = shared[site] + rng.normal(0, np.sqrt(max(0.64 - self._shared**2, 0)), len(site))
        table = {"site": site, "A1": a1, "R": r, "A2": np.where(r == 1, np.nan, a2)}
        if self.blank is not None:
            x = rng.normal(size=len(site))
            level, table["x"] = (
                level + 0.7 * x,
                np.where(rng.random(len(x)) < self.blank, np.nan, x),
            )
        mean = _INVERSE_LINKS[self.family](self._linear(a1, a2 * (1 - r), level))
        if self.family == "gaussian":
            y = rng.normal(mean, 0.6)
        else:
            y = (
                rng.binomial(1, mean)
                if self.family == "binomial"
                else rng.geometric(1 / (1 + mean)) - 1
            )
        return pd.DataFrame(table | dict(zip(self.outcomes, y.T, strict=True)))

    def truth(self) -> Floats:
        """Regimes by visits, by Gauss-Hermite quadrature over the two parts of b."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(30)
        weights /= weights.sum()
        rest = np.sqrt(max(0.64 - self._shared**2, 0) + 0.49 * (self.blank is not None))
        level = (self._shared * nodes[:, None] + rest * nodes)[..., None]
        responds = special.expit(self._shared * nodes + self.response)[:, None, None, None]
        stays, moves = (
            _INVERSE_LINKS[self.family](self._linear(REGIMES[:, 0], a2, level))
            for a2 in (np.zeros(4), REGIMES[:, 1])
        )
        return np.einsum(
            "i,j,ijrt->rt", weights, weights, responds * stays + (1 - responds) * moves
        )
