"""The weighted Cox model on several groups' stacked risk sets, with Breslow's ties."""

from dataclasses import dataclass

import numpy as np

from smarterlearn._types import Floats
from smarterlearn.survival._spells import Spells

#: A convention. Newton's method needs about five steps, unless a ratio is infinite.
_MAX_ITERATIONS = 50
#: Convergence is quadratic, so after a step this small only rounding error is left.
_SMALL_STEP = 1e-10
#: A log hazard ratio beyond this, a ratio of a million, is on its way to infinity.
_DIVERGED = 14
#: An influence below this share of the parts that cancel in it is rounding error.
_NOISE = 1e-9
#: For each unit of weight with an event: information below this is none, and a fall in the log
#: likelihood below this is rounding error.
_NO_INFORMATION = 1e-12
_LIKELIHOOD_ROUNDING = 1e-9
#: The longest Newton step in a log hazard ratio. Longer ones overshoot where a group is small.
_LONGEST_STEP = 2


@dataclass(frozen=True)
class StackedRiskSets:
    """The risk sets of some groups at the times at which any of them has an event."""

    #: Groups by times: the weight at risk, and the weight that has the event.
    total: Floats
    events: Floats
    spells: Spells
    units: int
    corrected: bool

    @classmethod
    def of(cls, spells: Spells, clustered: bool, units: int, corrected: bool) -> "StackedRiskSets":
        """From people's spells on a grid that holds their events."""
        events = spells.event_totals()
        own = events.sum(axis=0) > 0
        spells = spells.on(own, clustered)
        return cls(np.maximum(spells.totals(), 0), events[:, own], spells, units, corrected)

    def _shares(self, logs: Floats) -> tuple[Floats, Floats]:
        """Each group's share of the risk at each time, and the whole of it."""
        risk = np.exp(logs)[:, None] * self.total
        whole = risk.sum(axis=0)
        return risk / whole, whole

    def score(self, logs: Floats) -> tuple[Floats, Floats]:
        """Each group's events less those expected at these log hazards, and minus its slope."""
        shares = self._shares(logs)[0]
        expected = shares * self.events.sum(axis=0)
        information = np.diag(expected.sum(axis=1)) - expected @ shares.T
        return (self.events - expected).sum(axis=1), information

    def _likelihood(self, logs: Floats) -> float:
        whole = self._shares(logs)[1]
        return float(logs @ self.events.sum(axis=1) - self.events.sum(axis=0) @ np.log(whole))

    def solve(self) -> Floats | None:
        """Log hazard ratios against the first group, by Newton's method; None if one diverges."""
        logs = np.zeros(len(self.total))
        for _ in range(_MAX_ITERATIONS):
            score, information = self.score(logs)
            rank = np.linalg.matrix_rank(information[1:, 1:], _NO_INFORMATION * self.events.sum())
            if rank < len(logs) - 1:
                return None
            step = np.append(0, np.linalg.solve(information[1:, 1:], score[1:]))
            if np.abs(step).max() < _SMALL_STEP:
                return logs + step
            step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
            floor = self._likelihood(logs) - _LIKELIHOOD_ROUNDING * self.events.sum()
            while self._likelihood(logs + step) < floor:
                step /= 2
            logs = logs + step
            if np.ptp(logs) > _DIVERGED:
                return None
        return None

    def influence(self, logs: Floats, transform: Floats) -> Floats:
        """Units by the columns of `transform`: each unit's part of the score, times that matrix."""
        spells, ratios, (shares, whole) = self.spells, np.exp(logs), self._shares(logs)
        baseline, last = self.events.sum(axis=0) / whole, spells.stop - 1
        risk, events = ratios @ spells.weights, spells.events.sum(axis=0)
        exposure = spells.exposure(risk, whole, self.corrected)
        sums = exposure.sums_of_each([baseline, *(shares * baseline)])
        expected = next(sums)
        parts, sizes = np.empty((len(logs), self.units)), np.empty(len(logs))
        for g, share in enumerate(shares):
            own = spells.events[g] * exposure.last - ratios[g] * spells.weights[g] * expected
            common = events * share[last] * exposure.last - risk * next(sums)
            parts[g] = np.bincount(spells.unit, own - common, self.units)
            sizes[g] = np.linalg.norm(spells.events[g])
        influence = (transform.T @ parts).T
        # Groups that have had the same members so far cannot differ.
        influence[:, np.linalg.norm(influence, axis=0) <= _NOISE * (sizes @ np.abs(transform))] = 0
        return influence
