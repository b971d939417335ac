"""What a comparison of two groups is to show, and on which kind of outcome."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from smarterlearn._messages import Argument, check_fraction, is_number, must_be
from smarterlearn._types import Floats
from smarterlearn.inference import read_margin
from smarterlearn.planning._arguments import PlannedMargin
from smarterlearn.planning._checks import SUM_TOLERANCE, NormalTest, check_range
from smarterlearn.planning._errors import invalid, several, unsupported
from smarterlearn.planning._sample_size._curves import (
    LogOddsCurve,
    MarginCurve,
    MeanDifferenceCurve,
    ProportionalOddsCurve,
)
from smarterlearn.planning._sample_size._solve import Curve


class Groups(NamedTuple):
    """The two groups of a comparison."""

    #: Each in words, and then both, as in "regimes a and b".
    first: str
    second: str
    both: str
    #: n times the covariance of their means, in each scenario: of shape (n_scenarios, 2, 2).
    covariances: Floats
    #: What follows a difference in a continuous outcome.
    units: str
    #: Among whom they are compared, if not in everyone.
    among: str = ""


class Framing(NamedTuple):
    """A power curve, the words before and after its effect, and its assumptions."""

    curve: Curve
    aim: tuple[str, str]
    assumptions: list[str]


def difference_variances(covariances: Floats) -> Floats:
    """By scenario, the variance of the first mean less the second."""
    return covariances @ [1, -1] @ [1, -1]


@dataclass(frozen=True)
class Question:
    """The arguments that choose the test of two groups."""

    test: NormalTest
    correlation: float
    base_rate: float | None
    margin: PlannedMargin | None
    level_probabilities: Sequence[float] | None

    def __post_init__(self) -> None:
        check_fraction("correlation", self.correlation, zero=True)
        if self.level_probabilities is not None:
            given = {"base_rate": self.base_rate, "margin": self.margin}
            self.refuse_for_ordinal(**given, correlation=self.correlation or None)
        if self.base_rate is not None:
            if self.correlation:
                remedy = "With " + Argument("base_rate") + ", leave it 0."
                raise invalid("correlation", "applies to continuous outcomes.", remedy)
            check_fraction("base_rate", self.base_rate)

    def refuse_for_ordinal(self, **arguments: object) -> None:
        """Refuse those of the `arguments` that were given, if the outcome is ordinal."""
        for name, value in arguments.items():
            if value is not None and self.level_probabilities is not None:
                problem = "cannot be combined with " + Argument("level_probabilities") + "."
                raise unsupported(name, problem, "Leave it out for an ordinal outcome.")

    def target(self, effect: float | None, n: int | None, power: float | None) -> tuple[Any, ...]:
        """The effect, n and power, of which one is None. With a margin, the effect is assumed."""
        if self.margin is None:
            return effect, n, power
        if (n is None) == (power is None):
            raise invalid(
                several("n", "power"),
                "follow from each other with a margin.",
                "Give one of them, and the other is worked out.",
            )
        return 0.0 if effect is None else effect, n, power

    def framed(self, groups: Groups) -> Framing:
        """The curve and the words for these groups."""
        covariances = groups.covariances * (1 - self.correlation**2)
        variance = float(difference_variances(covariances).max())
        between = f" between {groups.both}{groups.among}, with {self.test}"
        if self.level_probabilities is not None:
            levels = _read_levels(self.level_probabilities)
            note = (
                f"The outcome is ordinal. Under {groups.second} its levels have the probabilities "
                f"{', '.join(f'{p:.3g}' for p in levels)}, lowest first, and the odds of a higher "
                "level have the same ratio at every cut."
            )
            curve = ProportionalOddsCurve(variance, levels, self.test)
            return Framing(curve, ("detect an odds ratio of ", between), [note])
        units, notes = groups.units, []
        if self.base_rate is not None:
            tested = "log odds ratio" if self.margin is None else "difference in probability"
            units = " in success probability"
            notes = [
                f"The outcome is binary, with a success probability of {self.base_rate:g} under "
                f"{groups.second}, to which {groups.first} adds the difference. The {tested} is "
                "tested."
            ]
        if self.margin is not None:
            return self._with_margin(groups._replace(covariances=covariances, units=units), notes)
        aim = "detect a difference of ", units + between
        if self.base_rate is None:
            return Framing(MeanDifferenceCurve(variance, self.test), aim, notes)
        return Framing(LogOddsCurve(covariances, float(self.base_rate), self.test), aim, notes)

    def _with_margin(self, groups: Groups, notes: list[str]) -> Framing:
        low, high = self._limits()
        alpha = self.test.alpha / 2 if self.test.two_sided else self.test.alpha
        curve = MarginCurve(groups.covariances, self.base_rate, low, high, NormalTest(alpha, False))
        interval = f"the two-sided {100 * (1 - 2 * alpha):.10g}% confidence interval"
        difference = f"{groups.first} less {groups.second}"
        if curve.is_equivalence:
            claim = f"{groups.both} are equivalent{groups.among}, within {low:g} to {high:g}"
            tests, where = "two one-sided tests", f"between {low:g} and {high:g}"
        else:
            claim = (
                f"{groups.first} is non-inferior to {groups.second}{groups.among}, by a margin of "
                f"{min(-low, high):g}"
            )
            tests = "a one-sided test"
            where = f"above {low:g}" if np.isfinite(low) else f"below {high:g}"
        aim = (
            f"show that {claim}{groups.units}, when the true difference is ",
            f", with {tests} at the {alpha:g} level",
        )
        rule = f"The aim is met if {interval} for {difference} lies {where}."
        if is_number(self.margin):
            rule += " Differences are signed so that higher is better."
        return Framing(curve, aim, [*notes, rule])

    def _limits(self) -> tuple[float, float]:
        """The margin's lower and upper limit, infinite where there is none."""
        margin: Any = self.margin
        if not isinstance(margin, tuple | list | np.ndarray):
            if not (is_number(margin) and margin > 0):
                allowed = (
                    "a number above 0 for non-inferiority, or a pair of limits for equivalence"
                )
                raise must_be("margin", allowed, margin)
            margin = (-margin, None)
        low, high = read_margin(margin, "identity" if self.base_rate is None else "risk_difference")
        return -np.inf if low is None else low, np.inf if high is None else high


def _read_levels(level_probabilities: Sequence[float]) -> Floats:
    name = "level_probabilities"
    levels = check_range(name, level_probabilities, 0, 1)
    if levels.ndim != 1 or np.count_nonzero(levels) < 2:
        raise must_be(name, "a list with two or more levels that occur", level_probabilities)
    if abs(levels.sum() - 1) > SUM_TOLERANCE:
        raise invalid(name, f"must sum to 1, but sums to {levels.sum():g}.")
    return levels / levels.sum()
