"""One number from each group's curve, with each unit's influence on it."""

from dataclasses import dataclass

import numpy as np

from smarterlearn._messages import Argument, Kind, is_number, listing, must_be
from smarterlearn._types import Floats, Mask
from smarterlearn.inference import Support
from smarterlearn.survival._curve import ProductLimit
from smarterlearn.survival._groups import WeightedGroups

#: The size given to estimates strictly inside their range, so that none is taken for an end.
_AMPLE = 1e15
#: An influence below this share of the range of its estimate is rounding error.
_NOISE = 1e-13


def check_time(groups: WeightedGroups, name: str, time: float, *, zero: bool = True) -> float:
    """Require a time up to which every curve is known."""
    if not is_number(time) or time < 0 or (time == 0 and not zero):
        raise must_be(name, f"a number {'of at least' if zero else 'above'} 0", time)
    beyond = [
        g for g, end in enumerate(groups.ends) if end < time and groups.curve(g).steps[-1] > 0
    ]
    if beyond:
        g = min(beyond, key=lambda g: groups.ends[g])
        raise Kind.OUT_OF_RANGE.error(
            Argument(name) + f" reaches {time:g}, but follow-up on the {groups.noun} "
            f"{groups.names[g]!r} ends at {groups.ends[g]:.10g}, and its curve is unknown after.",
            f"Choose a time of at most {groups.ends[g]:.10g}, in the unit of the outcome.",
        )
    return float(time)


def binomial_sizes(groups: WeightedGroups, g: int, times: Floats) -> Floats:
    """The binomial samples that a curve is worth at times when it is at an end of its range.

    Kish's size of the risk set is divided by the share still free of any event, as the others'
    outcomes are known too. Competing events raise it at most to the size at the start.
    """
    curve = groups.curve(g)
    latest = curve.last_seen(times)
    sizes = groups.effective_sizes(g, np.append(latest, 0))
    known = sizes[:-1] / curve.steps[np.searchsorted(curve.times, latest)]
    capped = np.maximum(sizes[:-1], np.minimum(known, sizes[-1]))
    return np.where(curve.at(times) == 0, known, capped)


@dataclass(frozen=True)
class GroupValues:
    """A value for each group, and what its variance is made of."""

    values: Floats
    #: Units by groups.
    influence: Floats
    #: Units by groups: a root of the covariance that groups without influence values get.
    allowance: Floats | None = None
    #: What gives exact limits to values at an end of their range.
    support: Support | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Measure:
    """Survival or incidence, at a time or as the area under the curve up to it."""

    time: float
    area: bool = False
    incidence: bool = False

    def noun(self, competing: bool) -> str:
        """In the plural where that is usual, and with its time."""
        if self.incidence:
            words = "time lost to the event up to" if self.area else "cumulative incidence by"
        elif competing:
            words = "restricted means" if self.area else "survival"
            words += f" free of any event {'to' if self.area else 'beyond'}"
        else:
            words = "restricted means to" if self.area else "survival beyond"
        return f"{words} {self.time:g}"

    def of(self, groups: WeightedGroups) -> GroupValues:
        name = "horizon" if self.area else "time"
        time = check_time(groups, name, self.time, zero=not self.area)
        found = [self._of_curve(groups.curve(g), time) for g in range(len(groups.names))]
        values, influence = np.array([v for v, _ in found]), np.array([row for _, row in found]).T
        flat = np.abs(influence).max(axis=0) <= _NOISE * self._range
        influence[:, flat] = 0
        if time == 0 or not flat.any():
            return GroupValues(values, influence)
        names = listing(np.array(groups.names)[flat])
        note = f"Too few events by {time:g} to measure the uncertainty of {names}: "
        if not groups.variance.corrected:
            return GroupValues(
                values, influence, notes=(note + "an interval of no width is no proof.",)
            )
        allowance, support = self._without_events(groups, values, flat)
        note += "it is taken from the number at risk."
        return GroupValues(values, influence, allowance, support, (note,))

    @property
    def _range(self) -> float:
        return float(self.time) if self.area else 1.0

    def _of_curve(self, curve: ProductLimit, time: float) -> tuple[float, Floats]:
        by_then = curve.times <= time
        if not self.incidence:
            if self.area:
                areas = curve.areas(time)
                return areas[0], curve.influence(curve.survival_term(areas[1:]))
            value = float(curve.at(time))
            return value, curve.influence(curve.survival_term(np.where(by_then, value, 0)))
        # An event adds this much to the value, so later events are worth the sum of their parts.
        worth = np.maximum(time - curve.times, 0) if self.area else by_then.astype(float)
        parts = worth * np.diff(curve.incidence)
        later: Floats = np.append(np.cumsum(parts[::-1])[::-1], 0)
        term = curve.cause_term(worth * curve.steps[:-1]) + curve.survival_term(later[1:])
        value = later[0] if self.area else curve.incidence[np.count_nonzero(by_then)]
        return value, curve.influence(term)

    def _without_events(
        self, groups: WeightedGroups, values: Floats, flat: Mask
    ) -> tuple[Floats, Support]:
        """The variance of a share 1 / (k + 2) among k, spread over the weights at risk."""
        allowance, sizes = np.zeros((groups.units, len(values))), np.full(len(values), _AMPLE)
        time = np.array([float(self.time)])
        for g in np.flatnonzero(flat).tolist():
            size = binomial_sizes(groups, g, time)[0]
            share = 1 / (size + 2)
            error = self._range * np.sqrt(share * (1 - share) / size)
            weights = groups.unit_weights(g, groups.curve(g).last_seen(time)[0])
            allowance[:, g] = error * weights / np.linalg.norm(weights)
            if values[g] in (0, self._range):
                sizes[g] = size
        return allowance, Support(np.diag(1 / sizes), event=self._range, ceiling=self._range)
