"""A stratified Cox model for the time of dropping out, with Breslow's ties and baseline."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.survival._factors import CumulativeHazards
from smarterlearn.survival._spells import at_risk, running
from smarterlearn.survival._times import FollowUp

#: A convention. Newton's method needs about five steps, unless a coefficient is infinite.
_MAX_ITERATIONS = 50
#: Convergence is quadratic, so after a step this small in a log hazard only rounding error is left.
_SMALL_STEP = 1e-8
#: The longest Newton step in anyone's log hazard. Longer ones overshoot for a rare covariate.
_LONGEST_STEP = 5
#: Log hazards this far apart mean separation: no trial is large enough to estimate their ratio.
_SEPARATED = 25
#: For each dropout, information in a standardized direction below this is rounding error. So is a
#: fall in the log likelihood.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class DropoutSpells:
    """Follow-up cut at every recorded decision, person by person.

    A spell is at risk from `start` up to just before `end`, as events and decisions come before
    tied censoring. One that `is_censored` is at risk at `end` too.
    """

    person: Ints
    stage: Ints
    start: Floats
    end: Floats
    is_censored: Mask
    #: Whether it ends in a dropout.
    lost: Mask

    @classmethod
    def of(cls, follow_up: FollowUp) -> Self:
        reached, ends = follow_up.reached, follow_up.ends(follow_up.reached)
        stages = np.arange(reached.shape[1])
        last = np.where(np.isnan(reached), -1, stages).max(axis=1, keepdims=True)
        censored = (stages == last) & (~follow_up.event & ~follow_up.left)[:, None]
        person, stage = np.nonzero((reached < ends) | censored)
        censored = censored[person, stage]
        lost = censored & follow_up.dropout[person]
        return cls(person, stage, reached[person, stage], ends[person, stage], censored, lost)

    def take(self, rows: Ints | Mask) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))


class Likelihood(NamedTuple):
    """The log partial likelihood, its gradient and minus its Hessian."""

    value: float
    score: Floats
    information: Floats


@dataclass(frozen=True)
class DropoutRiskSets:
    """Spells on one grid, which holds each stratum's times of dropout in turn."""

    first: Ints
    stop: Ints
    lost: Mask
    #: The dropouts at each position.
    counts: Ints
    #: As in `CumulativeHazards`.
    times: Floats
    keys: Ints

    @classmethod
    def of(cls, spells: DropoutSpells, stratum: Ints) -> Self:
        times = np.unique(spells.end[spells.lost])
        origin = stratum * (len(times) + 1)
        end = np.where(spells.is_censored, np.nextafter(spells.end, np.inf), spells.end)
        begins, ends = (origin + np.searchsorted(times, t) for t in (spells.start, end))
        keys, counts = np.unique(ends[spells.lost] - 1, return_counts=True)
        first, stop = np.searchsorted(keys, begins), np.searchsorted(keys, ends)
        return cls(first, stop, spells.lost, counts, times, keys)

    def totals(self, values: Floats | None) -> Floats:
        """The sum of `values` in each risk set, or else its size."""
        return at_risk(self.first, self.stop, values, len(self.keys))

    def over_spells(self, values: Floats) -> Floats:
        """The sum of `values` over each spell's positions."""
        sums = running(values)
        return sums[self.stop] - sums[self.first]

    def hazards(self, risk: Floats | None = None) -> CumulativeHazards:
        """Breslow's baseline for these relative risks; without any, Nelson and Aalen's."""
        return CumulativeHazards(self.times, self.keys, running(self.counts / self.totals(risk)))

    def likelihood(self, matrix: Floats, logs: Floats) -> Likelihood:
        """At the log relative risks `logs`, for the coefficients of the columns of `matrix`."""
        risk = np.exp(logs)
        total = self.totals(risk)
        means = np.array([self.totals(risk * column) for column in matrix.T]) / total
        expected = risk * self.over_spells(self.counts / total)
        return Likelihood(
            float(logs[self.lost].sum() - self.counts @ np.log(total)),
            (self.lost - expected) @ matrix,
            (matrix.T * expected) @ matrix - (means * self.counts) @ means.T,
        )

    def score_residuals(self, matrix: Floats) -> Floats:
        """Each spell's part of the score where all coefficients are 0."""
        total = self.totals(None)
        hazard = self.counts / total
        means = np.column_stack([self.totals(column) for column in matrix.T]) / total[:, None]
        observed = self.lost[:, None] * (matrix - means[self.stop - 1])
        expected = matrix * self.over_spells(hazard)[:, None]
        return observed - expected + self.over_spells(hazard[:, None] * means)

    def directions(self, information: Floats) -> Floats:
        """Standardized columns by the directions that the data can tell apart."""
        sizes, axes = np.linalg.eigh(information)
        return axes[:, sizes > _ROUNDING * self.counts.sum()]

    def maximize(self, matrix: Floats) -> tuple[Floats | None, float]:
        """The coefficients, or None under separation, and the highest log likelihood found."""
        coefficients = np.zeros(matrix.shape[1])
        here = self.likelihood(matrix, matrix @ coefficients)
        for _ in range(_MAX_ITERATIONS):
            if self.directions(here.information).shape[1] < len(coefficients):
                break
            step = np.linalg.solve(here.information, here.score)
            length = np.abs(matrix @ step).max()
            if length < _SMALL_STEP:
                return coefficients + step, here.value
            step /= max(length / _LONGEST_STEP, 1)
            if np.ptp(matrix @ (coefficients + step)) > _SEPARATED:
                break
            floor = here.value - _ROUNDING * self.counts.sum()
            while (there := self.likelihood(matrix, matrix @ (coefficients + step))).value < floor:
                step /= 2
            coefficients, here = coefficients + step, there
        return None, here.value
