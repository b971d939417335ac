"""One group's weighted product-limit curve, and the influence of each unit on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from smarterlearn._types import Floats
from smarterlearn.survival._spells import Exposure, Spells, VaryingExposure, at_risk

#: A curve this near to one half is at one half, but for rounding in its product.
_AT_HALF = 1e-9


@dataclass(frozen=True)
class Term:
    """An influence that is a sum over event times, before the correction for leverage."""

    #: By position, for each unit of weight at risk.
    rate: Floats
    #: By spell, at its last position.
    jumps: Floats

    def __add__(self, other: "Term") -> "Term":
        return Term(self.rate + other.rate, self.jumps + other.jumps)


@dataclass(frozen=True)
class ProductLimit:
    """A weighted Kaplan-Meier curve (Guo and Tsiatis, 2005), with the spells behind it."""

    #: The group's own event times, and at each the weight at risk and the hazard of any event.
    times: Floats
    total: Floats
    hazard: Floats
    #: The share of each time's events that are of interest, and not competing.
    cause: Floats
    #: On that grid, with one row of weights. The first row of events has all kinds, and the last
    #: those of interest.
    spells: Spells
    units: int
    corrected: bool
    #: The last time at which anyone is at risk.
    end: float

    @classmethod
    def of(
        cls, spells: Spells, clustered: bool, *, units: int, corrected: bool, end: float
    ) -> "ProductLimit":
        """The curve of people's spells, all of some weight, on a grid that holds their events."""
        events = spells.event_totals()
        own = events[0] > 0
        events, people = events[:, own], spells.on(own, clustered=False)
        total = people.totals()[0]
        # Counting people makes the hazard exactly 1 where nobody survives.
        survivors = at_risk(people.first, people.stop - (people.events[0] > 0), None, len(total))
        hazard = np.where(survivors > 0, events[0] / total, 1.0)
        spells = people.merged() if clustered else people
        cause = events[-1] / events[0]
        return cls(people.times, total, hazard, cause, spells, units, corrected, end)

    @cached_property
    def steps(self) -> Floats:
        """Survival before the first event time, and then from each."""
        return np.concatenate([[1.0], np.cumprod(1 - self.hazard)])

    @cached_property
    def incidence(self) -> Floats:
        """The cumulative incidence of the event of interest (Aalen and Johansen), as `steps`."""
        sums = np.minimum(np.cumsum(self.steps[:-1] * self.hazard * self.cause), 1)
        # While nothing has competed, the complement of survival reaches 1 without rounding error.
        alone = np.logical_and.accumulate(self.cause == 1)
        return np.maximum.accumulate(np.append(0, np.where(alone, 1 - self.steps[1:], sums)))

    @cached_property
    def slope(self) -> Floats:
        """The change in log survival for each unit of weight that survives an event time."""
        return np.divide(
            1, self.total * (1 - self.hazard), where=self.hazard < 1, out=np.zeros(len(self.total))
        )

    @cached_property
    def exposure(self) -> Exposure | VaryingExposure:
        return self.spells.exposure(self.spells.weights[0], self.total, self.corrected)

    def at(self, times: Floats | float) -> Floats:
        """Survival beyond each of `times`."""
        return self.steps[np.searchsorted(self.times, times, side="right")]

    def last_seen(self, times: Floats) -> Floats:
        """Each of `times`, or the last event time if that is earlier and took the curve to 0."""
        return np.minimum(times, self.times[-1]) if self.steps[-1] == 0 else times

    def areas(self, horizon: float) -> Floats:
        """The area under the curve up to `horizon`: from 0, and then from each event time."""
        widths = np.diff(np.minimum(self.times, horizon), prepend=0, append=horizon)
        return np.cumsum((widths * self.steps)[::-1])[::-1]

    def survival_term(self, loading: Floats) -> Term:
        """The influence on the sum over event times of `loading` times log(1 - hazard)."""
        slope, spells = loading * self.slope, self.spells
        return Term(slope * self.hazard, -spells.events[0] * slope[spells.stop - 1])

    def cause_term(self, loading: Floats) -> Term:
        """The influence on the sum of `loading` times the hazard of the event of interest."""
        slope, spells = loading / self.total, self.spells
        return Term(-slope * self.hazard * self.cause, spells.events[-1] * slope[spells.stop - 1])

    def by_spell(self, term: Term) -> Floats:
        """Each spell's whole influence."""
        exposure = self.exposure
        return self.spells.weights[0] * exposure.sums(term.rate) + term.jumps * exposure.last

    def influence(self, term: Term) -> Floats:
        """Each unit's."""
        sums = np.bincount(self.spells.unit, self.by_spell(term), self.units)
        return np.asarray(sums, dtype=float)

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
