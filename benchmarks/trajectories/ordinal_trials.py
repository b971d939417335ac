"""Simulated trials with an ordinal outcome, and their true results."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.harness import Floats
from smarterlearn import SMARTDesign

FIVE = (0.15, 0.25, 0.25, 0.2, 0.15)
#: Three of these are rare.
SEVEN = (0.02, 0.2, 0.25, 0.03, 0.28, 0.2, 0.02)
TIMES, VISITS = (8, 16), ["Y8", "Y16"]
_RESPONSE, _SLOPE, _VISIT_CORRELATION = 0.4, 0.6, 0.5
_CLUSTER_SIZE, _CLUSTER_SHARE = 5, 0.1


@dataclass(frozen=True)
class Ratings:
    """Non-responders are randomized again at time 8, and everyone is rated at 8 and 16.

    Under regime d, logit P(Y16 > cut k) = a_k + shifts[d] + 0.6 x. Responders, 40% at random,
    follow that model with 0.5 added to their arm's mean shift, and non-responders have the
    probabilities that make the mixture exact. At time 8 each arm has half its mean shift. A
    Gaussian copula joins the visits, with a correlation of 0.5.
    """

    n: int
    shifts: tuple[float, ...] = (0, 0, 0, 0)
    levels: tuple[float, ...] = FIVE
    #: Multiplies the intercepts under A1 = 1, which breaks proportional odds.
    spread: float = 1
    #: Randomize clusters of mean size 5 (CV 0.5), which hold a tenth of the copula's variance.
    clustered: bool = False
    #: Miss the last rating more often after a low first one: about 22% of them.
    missed: bool = False

    @property
    def design(self) -> SMARTDesign:
        cluster = "site" if self.clustered else None
        return SMARTDesign.nonresponders_rerandomized(baseline=["x"], start=8, cluster=cluster)

    def _above(self, first_arm: Floats, shift: Floats) -> Floats:
        """People by cuts: the chance of a rating above each."""
        intercepts = special.logit(1 - np.cumsum(self.levels)[:-1])
        return special.expit(
            np.outer(np.where(first_arm, self.spread, 1), intercepts) + shift[:, None]
        )

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        site, share = np.arange(self.n), 0.0
        if self.clustered:
            sizes = 1 + rng.negative_binomial(7, 7 / 11, self.n // _CLUSTER_SIZE)
            site, share = np.repeat(np.arange(len(sizes)), sizes), _CLUSTER_SHARE
        n, units = len(site), site.max() + 1
        a1, a2 = rng.choice([1, -1], (2, units))[:, site]
        x, response = rng.normal(size=n), rng.random(n) < _RESPONSE
        shifts = np.reshape(self.shifts, (2, 2))
        arm, own = shifts.mean(axis=1)[1 * (a1 < 0)], shifts[1 * (a1 < 0), 1 * (a2 < 0)]
        responders = self._above(a1 > 0, arm + 0.5 + _SLOPE * x)
        others = (self._above(a1 > 0, own + _SLOPE * x) - _RESPONSE * responders) / (1 - _RESPONSE)
        above = (
            self._above(a1 > 0, arm / 2 + _SLOPE * x),
            np.where(response[:, None], responders, others),
        )
        common = rng.normal(0, np.sqrt(share), units)[site]
        common += rng.normal(0, np.sqrt(_VISIT_CORRELATION - share), n)
        uniform = special.ndtr(rng.normal(common, np.sqrt(1 - _VISIT_CORRELATION), (2, n)))
        early, late = ((u[:, None] < p).sum(axis=1) for u, p in zip(uniform, above, strict=True))
        lost = self.missed & (rng.random(n) < special.expit(0.2 - early))
        table = {"site": site, "x": x, "A1": a1, "R": 1 * response}
        table |= {"A2": np.where(response, np.nan, a2), "Y8": early}
        return pd.DataFrame(table | {"Y16": np.where(lost, np.nan, late)})

    def probabilities(self) -> Floats:
        """Regimes by levels at time 16, by Gauss-Hermite quadrature over x."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        above = [
            weights @ self._above(np.full(40, d < 2), shift + _SLOPE * nodes) / weights.sum()
            for d, shift in enumerate(self.shifts)
        ]
        return -np.diff(above, prepend=1, append=0)

    def odds_ratios(self) -> Floats:
        return np.exp(np.subtract.outer(self.shifts, self.shifts)[np.triu_indices(4, 1)])

    def main_odds_ratio(self) -> float:
        return float(np.exp(np.dot(self.shifts, [0.5, 0.5, -0.5, -0.5])))

    def win_odds(self) -> Floats:
        shares, count = self.probabilities(), len(self.levels)
        wins = shares @ (np.tri(count) - np.eye(count) / 2) @ shares.T
        return (wins / (1 - wins))[np.triu_indices(4, 1)]
