"""Brownian motion that has stayed inside the boundaries so far, carried from look to look.

Its density is held at Gauss-Legendre nodes (Armitage, McPherson and Rowe, 1969). A drift enters
through the likelihood ratio, so one pass without drift serves every alternative.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import special

from smarterlearn._types import Floats

#: Standard deviations beyond which the normal density, under 1e-15 of its peak, is left out.
_TAIL = 8.5
#: Beyond this many the normal tail is 0 in double precision.
_UNDERFLOW = 38.0
#: Nodes for each SD of a step that the region spans. With twice as many, boundaries move by under
#: 1e-9, which the tests check.
NODES_PER_SD = 2.5
#: Counts of nodes are multiples of this, so that few quadrature rules are computed and cached.
_NODE_STEP = 16
#: A look that may spend less than this gets the boundary of a single test at that level, which
#: is slightly strict. The non-central chi-square tail is too inexact to do better.
_NEGLIGIBLE = 1e-9


@cache
def _legendre(count: int) -> tuple[Floats, Floats]:
    return special.roots_legendre(count)


@dataclass(frozen=True)
class ContinuationDensity:
    """The sub-density, without drift, of paths that go on at `time`: its nodes and masses."""

    time: float
    places: Floats
    masses: Floats


START = ContinuationDensity(0.0, np.zeros(1), np.ones(1))


class BrownianMotion:
    """One contrast: a motion on the line, which stops above a boundary, or on either side."""

    def __init__(self, two_sided: bool) -> None:
        self.sides = 2 if two_sided else 1

    def critical(self, level: float) -> float:
        """The boundary, in standard deviations, of a single test at this level."""
        return float(-special.ndtri(level / self.sides))

    def level(self, critical: Floats) -> Floats:
        return self.sides * special.ndtr(-critical)

    def masses_under(self, paths: ContinuationDensity, drift: float) -> Floats:
        """The paths' masses under a drift, by the likelihood ratio."""
        return paths.masses * np.exp(drift * paths.places - drift**2 * paths.time / 2)

    def exits(
        self, paths: ContinuationDensity, time: float, critical: float, drift: float = 0
    ) -> Floats:
        """The chances of stopping at `time` for a positive, and for a negative, result."""
        step, limit = time - paths.time, critical * np.sqrt(time)
        ahead = np.outer([1, -1], paths.places + drift * step)
        chances = special.ndtr((ahead - limit) / np.sqrt(step)) @ self.masses_under(paths, drift)
        if self.sides == 1:
            chances[1] = 0
        return chances

    def _region(self, critical: float) -> tuple[float, float]:
        high = min(critical, _UNDERFLOW)
        return -high if self.sides == 2 else -_TAIL, high

    def _density(self, start: Floats, end: Floats, step: float) -> Floats:
        return np.exp(-((end - start) ** 2) / (2 * step)) / np.sqrt(2 * np.pi * step)

    def advance(
        self, paths: ContinuationDensity, time: float, critical: float, finest: float
    ) -> ContinuationDensity:
        """The paths that go on after a look. `finest` is the shortest step next to it."""
        low, high = np.multiply(self._region(critical), np.sqrt(time))
        return self._within(paths, time, low, high, finest)

    def _within(
        self, paths: ContinuationDensity, time: float, low: float, high: float, finest: float
    ) -> ContinuationDensity:
        count = _NODE_STEP * int(2 + NODES_PER_SD * (high - low) / np.sqrt(finest) / _NODE_STEP)
        nodes, weights = _legendre(count)
        places = (low + high + (high - low) * nodes) / 2
        density = self._density(paths.places, places[:, None], time - paths.time) @ paths.masses
        return ContinuationDensity(time, places, density * weights * (high - low) / 2)

    def boundary(
        self, paths: ContinuationDensity, time: float, share: float, spent: float
    ) -> float:
        """The boundary that stops `share` of all paths, which makes `spent` in all."""
        from scipy.optimize import brentq

        def excess(critical: float) -> float:
            return float(self.exits(paths, time, critical).sum() / share - 1)

        # No look is laxer than one test at all that is spent, or stricter than one at its share.
        lax, strict = self.critical(spent), self.critical(share)
        if share < _NEGLIGIBLE or excess(strict) >= 0:
            return strict
        return lax if excess(lax) <= 0 else float(brentq(excess, lax, strict, xtol=1e-12))

    def stops(self, paths: Sequence[ContinuationDensity], critical: Floats, drift: float) -> Floats:
        """`exits` at each look, from the paths at the start and after every look."""
        looks = zip(itertools.pairwise(paths), critical, strict=True)
        return np.array([self.exits(a, b.time, limit, drift) for (a, b), limit in looks])

    def single_drift(self, level: float, power: float) -> float:
        """The drift at which one test, at time 1, has this power."""
        return self.critical(level) + float(special.ndtri(power))

    def later_crossing(
        self, z: float, times: Sequence[float], critical: Floats, drift: float
    ) -> float:
        """The chance of crossing after `times[0]`, where the statistic is `z`.

        This drift may be of any size and sign, so it moves the paths instead of weighting them.
        """
        paths, total = (
            ContinuationDensity(times[0], np.array([z * np.sqrt(times[0])]), np.ones(1)),
            0.0,
        )
        start, finest = paths.places[0], np.diff(times).min()
        for time, limit in zip(times[1:], critical, strict=True):
            paths = replace(paths, places=paths.places + drift * (time - paths.time))
            total += self.exits(paths, time, limit).sum()
            centre, reach = start + drift * (time - times[0]), _TAIL * np.sqrt(time - times[0])
            high = min(limit * np.sqrt(time), centre + reach)
            low = max(-limit * np.sqrt(time) if self.sides == 2 else -np.inf, centre - reach)
            if low >= high:
                break
            paths = self._within(paths, time, low, high, finest)
        return float(min(total, 1))


class BesselProcess(BrownianMotion):
    """A global test: the length of a Brownian motion in `df` dimensions."""

    def __init__(self, df: int) -> None:
        self.df = df

    def critical(self, level: float) -> float:
        return float(np.sqrt(special.chdtri(self.df, level))) if level else np.inf

    def level(self, critical: Floats) -> Floats:
        return special.chdtrc(self.df, critical**2)

    def masses_under(self, paths: ContinuationDensity, drift: float) -> Floats:
        ratio = special.hyp0f1(self.df / 2, (drift * paths.places) ** 2 / 4)
        return paths.masses * ratio * np.exp(-(drift**2) * paths.time / 2)

    def exits(
        self, paths: ContinuationDensity, time: float, critical: float, drift: float = 0
    ) -> Floats:
        """Without drift, which is all that a boundary needs."""
        step = time - paths.time
        inside = special.chndtr(critical**2 * time / step, self.df, paths.places**2 / step)
        return np.array([(1 - inside) @ paths.masses, 0])

    def stops(self, paths: Sequence[ContinuationDensity], critical: Floats, drift: float) -> Floats:
        going = [self.masses_under(survivors, drift).sum() for survivors in paths]
        return np.column_stack([-np.diff(going), np.zeros(len(critical))])

    def single_drift(self, level: float, power: float) -> float:
        return float(np.sqrt(special.chndtrinc(self.critical(level) ** 2, self.df, 1 - power)))

    def _region(self, critical: float) -> tuple[float, float]:
        return 0, min(critical, np.sqrt(self.df) + _UNDERFLOW)

    def _density(self, start: Floats, end: Floats, step: float) -> Floats:
        order = self.df / 2 - 1
        if not start.any():
            logs = order * np.log(end**2 / (2 * step)) - special.gammaln(order + 1)
        else:
            with np.errstate(divide="ignore"):
                logs = order * np.log(end / start) + np.log(special.ive(order, start * end / step))
        return end / step * np.exp(logs - (end - start) ** 2 / (2 * step))
