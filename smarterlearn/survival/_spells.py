"""Follow-up as spells on a grid of event times, and sums over them.

A spell is at risk at the positions ``first <= s < stop`` of the grid. Every sum here is a running
sum, so nothing needs an array of people by times. Censoring weights alone change within a spell,
and are summed block by block.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.survival._factors import Block, Factors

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
    #: Groups, or kinds of event, by spells: the weight that has the event at the last position.
    events: Floats
    #: The time of each position.
    times: Floats
    #: What censoring weights multiply `weights` by. `events` has been multiplied already.
    factors: Factors | None = None

    def on(self, own: Mask, clustered: bool) -> Self:
        """The units' spells on some of the grid's positions, which hold their events."""
        position = np.concatenate([[0], np.cumsum(own)])
        first, stop = position[self.first], position[self.stop]
        kept = np.flatnonzero(first < stop)
        spells = type(self)(
            self.unit[kept],
            first[kept],
            stop[kept],
            self.weights.take(kept, axis=1),
            self.events.take(kept, axis=1),
            self.times[own],
            None if self.factors is None else self.factors.take(kept),
        )
        return spells.merged() if clustered else spells

    def event_totals(self) -> Floats:
        """The rows of `events` by positions."""
        size = len(self.times) + 1
        return np.array([np.bincount(self.stop, row, size)[1:] for row in self.events], dtype=float)

    def totals(self, power: int = 1) -> Floats:
        """Groups by positions: the sum of a power of the weights at risk."""
        weights, size = self.weights**power, len(self.times)
        if self.factors is None:
            return np.array([at_risk(self.first, self.stop, row, size) for row in weights])
        totals = np.zeros((len(weights), size))
        for rows, positions, factors in self.factors.blocks(self.times, self.first, self.stop):
            totals[:, positions] += weights[:, rows] @ factors**power
        return totals

    def exposure(
        self, weights: Floats, totals: Floats, corrected: bool
    ) -> "Exposure | VaryingExposure":
        """Sums over these spells, in which the leverage is one of `weights` over `totals`."""
        if self.factors is None:
            return Exposure(self, weights, totals, corrected)
        return VaryingExposure(self, self.factors, weights, totals, corrected)

    def merged(self) -> Self:
        """The spells of clusters, from those of their members in any order."""
        span, count = len(self.times) + 1, len(self.unit)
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
        stop = joints[kept + 1] % span
        return type(self)(unit, first, stop, np.array(weights), np.array(events), self.times)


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

    def sums_of_each(self, rates: Sequence[Floats]) -> Iterator[Floats]:
        return map(self.sums, rates)


class VaryingExposure:
    """`Exposure` under censoring weights: each term is also multiplied by the spell's factor."""

    def __init__(
        self, spells: Spells, factors: Factors, weights: Floats, totals: Floats, corrected: bool
    ) -> None:
        self.spells, self.factors, self.corrected = spells, factors, corrected
        self.weights, self.totals = weights, totals
        self.last = np.ones(len(weights))
        if corrected:
            last = spells.stop - 1
            self.last = inflation(weights * factors.at(spells.times[last]) / totals[last])

    def blocks(self) -> Iterator[Block]:
        """The factors, each inflated for its leverage."""
        spells = self.spells
        for rows, positions, factors in self.factors.blocks(
            spells.times, spells.first, spells.stop
        ):
            if self.corrected:
                factors *= inflation(factors * self.weights[rows, None] / self.totals[positions])
            yield Block(rows, positions, factors)

    def sums(self, rate: Floats) -> Floats:
        return next(self.sums_of_each([rate]))

    def sums_of_each(self, rates: Sequence[Floats]) -> Iterator[Floats]:
        """`sums` of several rates, in one pass."""
        stacked, sums = np.column_stack(rates), np.zeros((len(self.weights), len(rates)))
        for rows, positions, factors in self.blocks():
            sums[rows] = factors @ stacked[positions]
        return iter(sums.T)
