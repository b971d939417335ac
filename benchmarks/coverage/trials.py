"""Two-stage trials with known means, in which non-responders are randomized again.

A1 and A2 are 1 or -1 by fair coins. An outcome is drawn around a linear predictor that holds one
normal term, so each true mean is an integral over that term and the response.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from benchmarks.harness import Floats
from smarterlearn import SMARTDesign, Stage
from smarterlearn._types import Ints

REGIMES = list(product((1, -1), (1, -1)))
TIMES = [0, 4, 8, 12, 24]
VISITS = [f"Y{time}" for time in TIMES]
_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(40)
_MASSES = _MASSES / _MASSES.sum()


class Outcome(NamedTuple):
    #: The mean at a linear predictor, and a draw with a given mean.
    mean: Callable[[Floats], Floats]
    draw: Callable[[Floats, np.random.Generator], Floats]


def _event(mean: Floats, rng: np.random.Generator) -> Floats:
    return (rng.random(mean.shape) < mean).astype(float)


OUTCOMES = {
    "normal": Outcome(lambda eta: eta, lambda mean, rng: rng.normal(mean)),
    "rare": Outcome(lambda eta: expit(logit(0.1) + eta), _event),
    "counts": Outcome(
        lambda eta: np.exp(1 + eta),
        lambda mean, rng: np.asarray(rng.poisson(rng.gamma(0.5, 2 * mean)), dtype=float),
    ),
    "costs": Outcome(
        lambda eta: 1000 * np.exp(eta), lambda mean, rng: mean * rng.lognormal(-0.5, 1, mean.shape)
    ),
    "common": Outcome(lambda eta: expit(logit(0.9) + eta), _event),
    "costs with zeros": Outcome(
        lambda eta: 1000 * np.exp(eta),
        lambda mean, rng: rng.gamma(0.8, mean / 0.48) * (rng.random(mean.shape) < 0.6),
    ),
}
#: By visit: the common course, and the effects of A1 and A2.
SHAPES = {
    "straight": [(0, 0.3, 0.6, 0.7, 1), (0, 0.1, 0.2, 0.2, 0.2), (0, 0, 0, 0.1, 0.4)],
    "plateau": [(0, 0.6, 0.8, 1.3, 1.3), (0, 0.2, 0.2, 0.2, 0.2), (0, 0, 0, 0.4, 0.4)],
    "fading": [(0, 0.8, 1, 1.2, 1.2), (0, 0.3, 0.3, 0.2, 0), (0, 0, 0, 0.5, 0.1)],
}
#: The SD of a cluster's effect, which gives a normal outcome a correlation of 0.1 within clusters.
_CLUSTER_SD = 1 / 3


@dataclass(frozen=True)
class Setting:
    """A kind of trial. With a `shape` it has five visits, and otherwise one outcome."""

    outcome: str
    n: int
    dropout: str = "none"
    clusters: int = 0
    shape: str = ""

    @property
    def design(self) -> SMARTDesign:
        declared = ["X"] if self.dropout == "covariate" else []
        second = Stage(
            "A2",
            {0: [1, -1], 1: None},
            given="R",
            start=8 if self.shape else None,
            enrichment="joined" if self.dropout == "enriched" else None,
        )
        first = Stage("A1", [1, -1], covariates=declared)
        return SMARTDesign([first, second], cluster="site" if self.clusters else None)

    @property
    def _scale(self) -> float:
        """Under a log or logit link the visits' terms are halved, so that rare events stay rare."""
        return 1.0 if self.outcome == "normal" else 0.5

    @property
    def _slope(self) -> float:
        return (
            0.8 * self._scale if self.shape else 0.7 * self._scale * (self.dropout == "covariate")
        )

    def _response(self, x: Floats) -> Floats:
        return expit(0.8 * x - 0.4) if self.shape and not self.clusters else np.full(x.shape, 0.4)

    def _predictor(self, a1: Floats, r: Floats, a2: Floats, effects: bool) -> Floats:
        """People by visits, without the normal terms."""
        a1, a2 = a1[:, None] * effects, (a2 * (1 - r))[:, None] * effects
        if not self.shape:
            sizes = (0.4, 0.5) if self.outcome == "common" else (0.3, 0.3)
            return 0.3 * r[:, None] * bool(self.clusters or self.dropout != "none") + (
                sizes[0] * a1 + sizes[1] * a2
            )
        course, first, second = np.array(SHAPES[self.shape])
        return self._scale * (course + first * a1 + second * a2)

    def truth(self, effects: bool) -> Floats:
        """Regimes by visits."""
        x, u = (nodes.ravel() for nodes in np.meshgrid(_NODES, _NODES))
        mass, one, means = np.outer(_MASSES, _MASSES).ravel(), np.ones(len(x)), []
        normal = (self._slope * x + _CLUSTER_SD * u * bool(self.clusters))[:, None]
        for a1, a2 in REGIMES:
            total = np.zeros(len(TIMES) if self.shape else 1)
            for r, chance in enumerate((1 - self._response(x), self._response(x))):
                eta = self._predictor(a1 * one, r * one, a2 * one, effects) + normal
                total += mass * chance @ OUTCOMES[self.outcome].mean(eta)
            means.append(total)
        return np.array(means)

    def _units(self, rng: np.random.Generator) -> Ints:
        """Each person's unit of randomization. Clusters have a coefficient of variation of 0.8."""
        if not self.clusters:
            return np.arange(self.n + self.n // 2 * (self.dropout == "enriched"))
        sizes = rng.gamma(1 / 0.64, 0.64 * self.n / self.clusters, self.clusters)
        return np.repeat(np.arange(self.clusters), np.maximum(sizes.round(), 2).astype(int))

    def draw(self, effects: bool, rng: np.random.Generator) -> pd.DataFrame:
        unit = self._units(rng)
        count, x = unit[-1] + 1, rng.standard_normal(len(unit))
        a1, a2 = rng.choice([1.0, -1.0], (2, count))[:, unit]
        r = 1.0 * (rng.random(count)[unit] < self._response(x))
        normal = self._slope * x + rng.normal(0, _CLUSTER_SD, count)[unit] * bool(self.clusters)
        mean = OUTCOMES[self.outcome].mean(self._predictor(a1, r, a2, effects) + normal[:, None])
        if self.shape and self.outcome == "normal":
            y = rng.normal(mean, 0.6)
        else:
            y = OUTCOMES[self.outcome].draw(mean, rng)
        joined = (unit >= self.n) & (self.dropout == "enriched")
        chance = self._leaving(x, a1, r, a2, y) * ~joined
        left = rng.random(len(unit)) < chance
        if self.dropout == "missed":
            y[:, 1:][rng.random(y[:, 1:].shape) < 0.15] = np.nan
        y[left, 3 if self.shape else 0 :] = np.nan
        a2[(r == 1) | (left & (self.dropout != "path"))] = np.nan
        outcomes = dict(zip(VISITS if self.shape else ["Y"], y.T, strict=True))
        table = {"site": unit, "X": x, "A1": a1, "R": r, "A2": a2, "joined": joined} | outcomes
        return pd.DataFrame(table)

    def _leaving(self, x: Floats, a1: Floats, r: Floats, a2: Floats, y: Floats) -> Floats:
        """The chance to leave once the response is known: after A2 for "path", else before."""
        match self.dropout:
            case "covariate":
                return expit(logit(0.2) + 0.8 * x)
            case "path":
                return expit(logit(0.2) - 0.8 * r + 0.3 * a1 + 0.4 * a2 * (1 - r))
            case "enriched":
                return np.full(len(x), 0.3)
            case "visit":
                last = y[:, 2] if self.outcome in ("normal", "rare") else np.log1p(y[:, 2])
                centre = 0 if self.outcome == "normal" else last.mean()
                return expit(
                    logit(0.2) - (1.2 if self.outcome == "normal" else 0.6) * (last - centre)
                )
        return np.zeros(len(x))
