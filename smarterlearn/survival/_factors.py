"""The factors by which censoring weights change a spell's weight from one time to the next."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from smarterlearn._types import Floats, Ints, Mask

#: The numbers in a block of spells by times: 512 kB, which stays in a processor's cache.
_BLOCK_CELLS = 2**16


@dataclass(frozen=True)
class CumulativeHazards:
    """A step function of time for each stratum."""

    #: The distinct times at which any of them jumps.
    times: Floats
    #: Each jump's stratum times one more than the number of times, plus its time's position.
    keys: Ints
    #: The sum of the jumps before each key, and then of all.
    sums: Floats

    def before(self, stratum: Ints | int, times: Floats) -> Floats:
        """The value just before each of `times`."""
        origin = stratum * (len(self.times) + 1)
        reached = np.searchsorted(self.keys, origin + np.searchsorted(self.times, times))
        return self.sums[reached] - self.sums[np.searchsorted(self.keys, origin)]


class Block(NamedTuple):
    """Some spells' factors at a run of positions, with 0 outside each spell."""

    rows: Ints
    positions: slice
    factors: Floats


@dataclass(frozen=True)
class Factors:
    """By spell: exp(offset + risk * its stratum's baseline - its subgroup's pooled hazard)."""

    offset: Floats
    risk: Floats
    stratum: Ints
    subgroup: Ints
    baseline: CumulativeHazards
    pooled: CumulativeHazards

    def take(self, rows: Ints | Mask) -> Self:
        return replace(
            self,
            offset=self.offset[rows],
            risk=self.risk[rows],
            stratum=self.stratum[rows],
            subgroup=self.subgroup[rows],
        )

    def at(self, times: Floats) -> Floats:
        """Each spell's factor at a time of its own."""
        own = self.offset + self.risk * self.baseline.before(self.stratum, times)
        return np.exp(own - self.pooled.before(self.subgroup, times))

    def blocks(self, times: Floats, first: Ints, stop: Ints) -> Iterator[Block]:
        """Every spell's factors at its positions among `times`. No spell may be empty."""
        order = np.lexsort((stop, self.stratum))
        joints = np.flatnonzero(np.diff(self.stratum[order])) + 1
        for members in np.split(order, joints) if len(order) else ():
            baseline = self.baseline.before(self.stratum[members[0]], times)
            pooled = self.pooled.before(self.subgroup[members[0]], times)
            step = max(_BLOCK_CELLS // int(stop[members].max() - first[members].min()), 1)
            for start in range(0, len(members), step):
                rows = members[start : start + step]
                run = slice(first[rows].min(), stop[rows].max())
                inside = within(run, first[rows], stop[rows])
                logs = np.multiply.outer(self.risk[rows], baseline[run])
                logs += self.offset[rows, None]
                logs -= pooled[run]
                logs *= inside  # Outside a spell the exponential could overflow.
                np.exp(logs, out=logs)
                logs *= inside
                yield Block(rows, run, logs)


def within(run: slice, first: Ints, stop: Ints) -> Mask:
    """Spells by the positions of `run`: whether the spell holds the position."""
    positions = np.arange(run.start, run.stop)
    return (positions >= first[:, None]) & (positions < stop[:, None])
