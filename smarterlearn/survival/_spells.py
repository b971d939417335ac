"""Follow-up as spells of constant weight on a grid of event times, and sums over them.

A spell is at risk at the positions ``first <= s < stop`` of the grid. Every sum here is a running
sum, so nothing needs an array of people by times.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from smarterlearn._types import Floats, Ints

#: Up to this leverage, the terms of `SERIES` give 1 / sqrt(1 - leverage) to 2e-13. Above it terms
#: are added one by one, and a risk set has at most 32 such members.
_SERIES_LEVERAGE = 1 / 32
SERIES = special.binom(2 * np.arange(8), np.arange(8)) / 4.0 ** np.arange(8)
#: A leverage this near to 1 is 1, but for rounding in the running sums.
_WHOLE = 1e-9


def at_risk(first: Ints, stop: Ints, weights: Floats | None, size: int) -> Floats:
    """The total weight at each position. Summing from the end keeps small risk sets exact."""
    changes = np.bincount(stop, weights, size + 1) - np.bincount(first, weights, size + 1)
    return np.cumsum(changes[:0:-1])[::-1]


def running(values: Floats) -> Floats:
    """Sums along the first axis of everything before each position, and then the total."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=sums[1:])
    return sums


def expand(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Every pair of a range and a position in it, in order."""
    lengths = stop - first
    owner = np.repeat(np.arange(len(first)), lengths)
    return owner, np.arange(len(owner)) + (stop - np.cumsum(lengths))[owner]


@dataclass(frozen=True)
class Spells:
    """Spells in order of unit and then of time. One unit's spells adjoin, from position 0."""

    unit: Ints
    first: Ints
    stop: Ints
    #: Groups by spells: the weight at risk throughout the spell.
    weights: Floats
    #: Groups by spells: the weight that has the event at the spell's last position.
    events: Floats

    def merged(self, size: int) -> Self:
        """The spells of clusters, from those of their members in any order."""
        span, count = size + 1, len(self.unit)
        keys = np.concatenate([self.unit * span + self.first, self.unit * span + self.stop])
        joints, where = np.unique(keys, return_inverse=True)
        enters, leaves = where[:count], where[count:]

        def held(weights: Floats | None) -> Floats:
            total = len(joints)
            changes = np.bincount(enters, weights, total) - np.bincount(leaves, weights, total)
            return np.cumsum(changes)

        kept = np.flatnonzero(held(None))
        weights = [np.where(held(w > 0) > 0, held(w), 0)[kept] for w in self.weights]
        events = [np.bincount(leaves, e, len(joints))[kept + 1] for e in self.events]
        unit, first = np.divmod(joints[kept], span)
        return type(self)(unit, first, joints[kept + 1] % span, np.array(weights), np.array(events))


def inflation(leverage: Floats) -> Floats:
    """One over the root of 1 - leverage; a unit that is the whole risk set is left as it is."""
    return 1 / np.sqrt(np.where(leverage > 1 - _WHOLE, 1, 1 - leverage))


class Exposure:
    """Sums over the positions of each spell, each term inflated for the spell's leverage there.

    Parameters
    ----------
    spells
    weights, totals
        The leverage is a spell's weight over a position's total.
    corrected
        Whether to inflate at all.
    """

    def __init__(self, spells: Spells, weights: Floats, totals: Floats, corrected: bool) -> None:
        scale = weights.max(initial=0) or 1.0
        self.first, self.weights, totals = spells.first, weights / scale, totals / scale
        #: Where the series gives way to single terms.
        self.cut = spells.stop
        #: The inflation at each spell's last position.
        self.last = np.ones(len(weights))
        terms = SERIES if corrected else SERIES[:1]
        #: Positions by powers of a spell's weight: the series' coefficients.
        self.series = np.vander(1 / totals, len(terms), increasing=True) * terms
        if corrected:
            least = np.minimum.accumulate(totals) * _SERIES_LEVERAGE
            cut = np.searchsorted(-least, -self.weights, side="right")
            self.cut = np.clip(cut, spells.first, spells.stop)
            self.last = inflation(self.weights / totals[spells.stop - 1])
        #: The single terms: their spells, positions and inflations.
        self.owner, self.position = expand(self.cut, spells.stop)
        self.inflation = inflation(self.weights[self.owner] / totals[self.position])

    def table(self, rate: Floats) -> Floats:
        """Running sums of `rate` times each coefficient of the series."""
        return running(rate[:, None] * self.series)

    def evaluate(self, coefficients: Floats) -> Floats:
        """Each spell's polynomial, one row of `coefficients`, at its weight."""
        total = coefficients[:, -1].copy()
        for column in coefficients.T[-2::-1]:
            total *= self.weights
            total += column
        return total

    def sums(self, rate: Floats) -> Floats:
        """For each spell, the inflated sum of `rate` over its positions."""
        table = self.table(rate)
        early = self.evaluate(table.take(self.cut, axis=0) - table.take(self.first, axis=0))
        single = rate[self.position] * self.inflation
        return early + np.bincount(self.owner, single, len(early))
