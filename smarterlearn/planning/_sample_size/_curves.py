"""The power of tests that compare two groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from smarterlearn._messages import Argument, Phrase, is_number, must_be
from smarterlearn._types import Floats
from smarterlearn.planning._checks import ROUNDING, NormalTest
from smarterlearn.planning._errors import infeasible, invalid
from smarterlearn.planning._result import percent
from smarterlearn.planning._sample_size._solve import Curve, size_reaching

#: Effects to try in turn before refining one: steps of at most half a percentage point.
_EFFECT_GRID = 200
#: A convention: with a chance under this, a trial of a few hundred may see no such outcome.
_RARE = 0.02
#: Times an effect, one that is near enough to tell the slope of the power.
_SLIGHTLY_LESS = 0.9999
#: The search for an odds ratio ends here. A convention, far beyond any real effect.
_MAX_ODDS_RATIO = 1000


def _base(base_rate: float) -> Argument:
    return Argument("base_rate", float(f"{base_rate:g}"))


def _success_probabilities(base_rate: float, effect: float) -> Floats:
    """Those of the first and the second group."""
    if not 0 < base_rate + effect < 1:
        text = "is a difference in probability, so with {} it must lie between {}, but is {}."
        limits = f"{-base_rate:g} and {1 - base_rate:g}"
        raise invalid("effect", Phrase(text, _base(base_rate), limits, effect))
    return np.array([base_rate + effect, base_rate])


def _rare_outcome(base_rate: float, effect: float) -> list[str]:
    rates = _success_probabilities(base_rate, effect)
    if np.minimum(rates, 1 - rates).min() > _RARE - ROUNDING:
        return []
    return [
        f"Caution: one group's chance of success or of failure is under {percent(_RARE)}. The "
        "normal approximation is poor with so few such outcomes, so confirm the size by simulation."
    ]


@dataclass(frozen=True)
class MeanDifferenceCurve(Curve):
    """The test of a difference in means, whose variance is `variance` over the size."""

    variance: float
    test: NormalTest

    def power(self, effect: float, size: Floats) -> Floats:
        return self.test.power(effect * np.sqrt(size / self.variance))

    def effect(self, size: float, power: float) -> float:
        return self.test.signal(power) * float(np.sqrt(self.variance / size))


@dataclass(frozen=True)
class LogOddsCurve(Curve):
    """The Wald test of a log odds ratio, under the worst of some 2 by 2 covariances."""

    covariances: Floats
    base_rate: float
    test: NormalTest

    def _signal(self, effect: float) -> float:
        """The log odds ratio in standard errors, for one participant."""
        rates = _success_probabilities(self.base_rate, effect)
        slope = np.array([1, -1]) / np.sqrt(rates * (1 - rates))
        variance = (self.covariances @ slope @ slope).max()
        return float(np.ptp(special.logit(rates)) / np.sqrt(variance))

    def power(self, effect: float, size: Floats) -> Floats:
        return self.test.power(self._signal(effect) * np.sqrt(size))

    def size(self, effect: float, power: float) -> float:
        return self.test.precision(self._signal(effect), power)

    def effect(self, size: float, power: float) -> float:
        from scipy.optimize import brentq

        # Wald's power falls again as a probability nears 1, so look for the first crossing.
        needed = self.test.signal(power) / np.sqrt(size)
        for high in np.linspace(0, 1 - self.base_rate, _EFFECT_GRID, endpoint=False):
            if self._signal(high) >= needed:
                return brentq(lambda effect: self._signal(effect) - needed, 0, high)
        problem = Phrase(
            "is too small: no rise from {} reaches a power of {}.", _base(self.base_rate), power
        )
        raise infeasible("n", problem)

    def cautions(self, effect: float) -> list[str]:
        notes = _rare_outcome(self.base_rate, effect)
        if self._signal(effect * _SLIGHTLY_LESS) > self._signal(effect):
            notes.append(
                "Caution: this test loses power as a probability nears 0 or 1, so a smaller "
                "difference would need fewer participants. Confirm the size by simulation."
            )
        return notes


@dataclass(frozen=True)
class MarginCurve(Curve):
    """One-sided tests that a difference lies above `low` and below `high`.

    One limit is infinite for non-inferiority.
    """

    covariances: Floats
    #: For a risk difference, the second group's probability.
    base_rate: float | None
    low: float
    high: float
    #: Each of the tests, which is one-sided.
    test: NormalTest

    @property
    def is_equivalence(self) -> bool:
        return bool(np.isfinite([self.low, self.high]).all())

    def _variance(self, effect: float) -> float:
        slope = np.array([1.0, -1.0])
        if self.base_rate is not None:
            rates = _success_probabilities(self.base_rate, effect)
            slope *= np.sqrt(rates * (1 - rates))
        return float((self.covariances @ slope @ slope).max())

    def checked(self, effect: Any) -> float:
        if not is_number(effect):
            raise must_be("effect", "a number", effect)
        if not self.low < effect < self.high:
            raise infeasible(
                "effect",
                f"is the true difference, {effect:g}, which is not inside the margin of "
                f"{self.low:g} to {self.high:g}.",
                "No trial could show that it is. Expect a smaller difference, or leave it out.",
            )
        return float(effect)

    def power(self, effect: float, size: Floats) -> Floats:
        precision = np.sqrt(size / self._variance(effect))
        room = [gap for gap in (effect - self.low, self.high - effect) if np.isfinite(gap)]
        misses = sum(1 - self.test.power(gap * precision) for gap in room)
        return np.maximum(1 - misses, 0)

    def size(self, effect: float, power: float) -> float:
        nearer = min(effect - self.low, self.high - effect)
        least = self._variance(effect) * self.test.precision(nearer, power)
        if not self.is_equivalence:
            return least
        return size_reaching(lambda size: self.power(effect, size), power, least)

    def effect(self, size: float, power: float) -> float:
        raise NotImplementedError("With a margin, the effect is an assumption.")

    def cautions(self, effect: float) -> list[str]:
        return [] if self.base_rate is None else _rare_outcome(self.base_rate, effect)


@dataclass(frozen=True)
class ProportionalOddsCurve(Curve):
    """The test of a common odds ratio of a higher level (Whitehead, 1993)."""

    #: n times the variance of the difference in means, for an outcome with variance 1.
    variance: float
    #: The second group's, lowest first.
    level_probabilities: Floats
    test: NormalTest

    def _signal(self, log_ratio: float) -> float:
        """The log odds ratio in standard errors, for one participant."""
        at_most = np.minimum(np.cumsum(self.level_probabilities)[:-1], 1)
        first = np.diff(special.expit(special.logit(at_most) - log_ratio), prepend=0, append=1)
        ties = np.sum(((first + self.level_probabilities) / 2) ** 3)
        return float(log_ratio * np.sqrt((1 - ties) / 3 / self.variance))

    def checked(self, effect: Any) -> float:
        if not (is_number(effect) and 0 < effect != 1):
            raise must_be("effect", "an odds ratio above 0 other than 1", effect)
        return float(effect)

    def power(self, effect: float, size: Floats) -> Floats:
        return self.test.power(self._signal(np.log(effect)) * np.sqrt(size))

    def size(self, effect: float, power: float) -> float:
        return self.test.precision(self._signal(np.log(effect)), power)

    def effect(self, size: float, power: float) -> float:
        from scipy.optimize import brentq

        needed, largest = self.test.signal(power) / np.sqrt(size), np.log(_MAX_ODDS_RATIO)
        if self._signal(largest) < needed:
            problem = f"is too small: no odds ratio under {_MAX_ODDS_RATIO} reaches that power."
            raise infeasible("n", problem)
        return float(np.exp(brentq(lambda log: self._signal(log) - needed, 0, largest)))
