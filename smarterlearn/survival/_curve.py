"""One group's weighted product-limit curve, and the influence of each unit on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from smarterlearn._types import Floats
from smarterlearn.survival._spells import Exposure, Spells, at_risk

#: A curve this near to one half is at one half, but for rounding in its product.
_AT_HALF = 1e-9


@dataclass(frozen=True)
class ProductLimit:
    """A weighted Kaplan-Meier curve (Guo and Tsiatis, 2005), with the spells behind it."""

    #: The group's own event times, and at each the weight at risk and the hazard.
    times: Floats
    total: Floats
    hazard: Floats
    #: On that grid, with one row of weights.
    spells: Spells
    units: int
    corrected: bool
    #: The last time at which anyone is at risk.
    end: float

    @classmethod
    def of(
        cls,
        grid: Floats,
        spells: Spells,
        clustered: bool,
        *,
        units: int,
        corrected: bool,
        end: float,
    ) -> "ProductLimit":
        """The curve of people's spells, all of some weight, on a grid that holds their events."""
        events = np.bincount(spells.stop, spells.events[0], len(grid) + 1)[1:]
        own = events > 0
        position = np.concatenate([[0], np.cumsum(own)])
        first, stop, size = position[spells.first], position[spells.stop], int(position[-1])
        kept = np.flatnonzero(first < stop)
        first, stop = first[kept], stop[kept]
        weights, ending = spells.weights[:, kept], spells.events[:, kept]
        total = at_risk(first, stop, weights[0], size)
        # Counting people makes the hazard exactly 1 where nobody survives.
        survivors = at_risk(first, stop - (ending[0] > 0), None, size)
        hazard = np.where(survivors > 0, events[own] / total, 1.0)
        spells = Spells(spells.unit[kept], first, stop, weights, ending)
        if clustered:
            spells = spells.merged(size)
        return cls(grid[own], total, hazard, spells, units, corrected, end)

    @cached_property
    def steps(self) -> Floats:
        """Survival before the first event time, and then from each."""
        return np.concatenate([[1.0], np.cumprod(1 - self.hazard)])

    @cached_property
    def slope(self) -> Floats:
        """The change in log survival for each unit of weight that survives an event time."""
        return np.divide(
            1, self.total * (1 - self.hazard), where=self.hazard < 1, out=np.zeros(len(self.total))
        )

    @cached_property
    def exposure(self) -> Exposure:
        return Exposure(self.spells, self.spells.weights[0], self.total, self.corrected)

    def at(self, times: Floats | float) -> Floats:
        """Survival beyond each of `times`."""
        return self.steps[np.searchsorted(self.times, times, side="right")]

    def areas(self, horizon: float) -> Floats:
        """The area under the curve up to `horizon`: from 0, and then from each event time."""
        widths = np.diff(np.minimum(self.times, horizon), prepend=0, append=horizon)
        return np.cumsum((widths * self.steps)[::-1])[::-1]

    def spell_terms(self, loading: Floats) -> Floats:
        """Each spell's influence on the sum over event times of `loading` times log(1 - hazard)."""
        slope, spells = loading * self.slope, self.spells
        expected = spells.weights[0] * self.exposure.sums(slope * self.hazard)
        return expected - spells.events[0] * slope[spells.stop - 1] * self.exposure.last

    def influence(self, loading: Floats) -> Floats:
        """The same for each unit."""
        return np.asarray(
            np.bincount(self.spells.unit, self.spell_terms(loading), self.units), dtype=float
        )

    def median(self) -> float:
        """The first time at or below one half, or the middle of a stretch at one half."""
        reached = np.flatnonzero(self.steps[1:] <= 0.5 + _AT_HALF)
        if len(reached) == 0:
            return np.inf
        first = reached[0]
        if self.steps[first + 1] < 0.5 - _AT_HALF:
            return float(self.times[first])
        return float(self.times[first] + np.append(self.times, self.end)[first + 1]) / 2

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__}
