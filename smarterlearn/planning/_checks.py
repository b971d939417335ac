"""Checks of the arguments that the planning functions share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from smarterlearn._messages import (
    ByFrontEnd,
    Kind,
    Words,
    check_alpha,
    is_number,
    listing,
    must_be,
    plain,
    suggestion,
)
from smarterlearn._types import Floats
from smarterlearn.planning._errors import about, infeasible, invalid, several
from smarterlearn.trial import Regime

#: No answer above this many participants is worth giving.
MAX_SIZE = 10**12
#: A relative difference below this is floating-point error: some thousands of roundings.
ROUNDING = 1e-12
#: Shares that a user typed count as summing to 1 within this, which admits 0.3333333 for a third.
SUM_TOLERANCE = 1e-6
#: Stands in for a divisor of 0. Its square is still a normal double.
TINY = 1e-100
#: Variances equal to this many decimals tie, so that rounding error never picks the pair.
TIE_DECIMALS = 9


def check_positive(name: Words, value: Any, *, zero: bool = False) -> float:
    """Require a finite number above 0, or at least 0."""
    if is_number(value) and (value > 0 or (zero and value == 0)):
        return float(value)
    bound = "of at least 0" if zero else "above 0"
    raise invalid(name, f"must be a number {bound}, but is {plain(value)!r}.")


def check_effect(effect: Any) -> float:
    """Require a difference to detect."""
    if is_number(effect) and effect != 0:
        return float(effect)
    raise must_be("effect", "a number other than 0", effect)


def check_range(name: Words, values: ArrayLike, low: float = 0, high: float = np.inf) -> Floats:
    """Require a number, or an array of them, within closed limits."""
    allowed = f"at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise invalid(name, f"must be a number {allowed}, but is {values!r}.")
    outside = ~((array >= low) & (array <= high))
    if outside.any():
        raise invalid(name, f"must be {allowed}, but is {listing(array[outside], 3)}.")
    return array.astype(float)


def unknown_argument(**arguments: object) -> str:
    """The name of the one argument that is None, which is the one to solve for."""
    absent = [name for name, value in arguments.items() if value is None]
    if len(absent) != 1:
        given = ", ".join(name for name in arguments if name not in absent)
        problem = several(*arguments) + ": give all but one, and the last is worked out."
        raise Kind.ARGUMENT.error(problem, f"Given: {given or 'none'}.")
    return absent[0]


def regime_position(argument: str, regime: str | Regime, names: Sequence[str]) -> int:
    """Find an embedded regime from its name, or from the regime itself."""
    name = regime.name if isinstance(regime, Regime) else regime
    if not isinstance(name, str) or name not in names:
        problem = about(argument, f"names {regime!r}, which is not an embedded regime.")
        remedy = f"Choose among {listing(names, 12)}.{suggestion(name, names)}"
        raise Kind.REGIME.error(problem, remedy)
    return names.index(name)


def regime_pair(argument: str, pair: object, names: Sequence[str]) -> tuple[int, int]:
    """Find two different embedded regimes."""
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise invalid(
            argument,
            f"needs a pair of regime names, such as {(names[0], names[-1])!r}, but has {pair!r}.",
        )
    first, second = (regime_position(argument, regime, names) for regime in pair)
    if first == second:
        raise invalid(argument, f"compares {names[first]!r} with itself.", "Name two regimes.")
    return first, second


def check_mapping(name: Words, value: object, content: str) -> Mapping[Any, Any]:
    """Require a dict or a Series."""
    value = value.to_dict() if hasattr(value, "to_dict") else value
    if not isinstance(value, Mapping):
        raise invalid(name, f"must be a dict from {content}, but is {value!r}.")
    return value


def round_up(size: float, step: int = 1) -> int:
    """The next multiple of `step`, forgiving floating-point error."""
    if not size <= MAX_SIZE:
        raise infeasible(
            "effect",
            f"is too small to detect: it would take more than {MAX_SIZE:.0e} participants.",
        )
    return step * int(np.ceil(size / step * (1 - ROUNDING)))


@dataclass(frozen=True)
class NormalTest:
    """A Wald z test. Its power counts only rejections in the direction of the true effect."""

    alpha: float
    two_sided: bool

    def __post_init__(self) -> None:
        check_alpha(self.alpha)
        if not isinstance(self.two_sided, bool | np.bool_):
            raise must_be("two_sided", "True or False", self.two_sided)

    @property
    def critical(self) -> float:
        return -float(special.ndtri(self.alpha / 2 if self.two_sided else self.alpha))

    def power(self, signal: ArrayLike) -> Floats:
        """The power when the effect is `signal` standard errors."""
        return special.ndtr(np.abs(signal) - self.critical)

    def signal(self, power: float) -> float:
        """How many standard errors an effect must be, to be found with this power."""
        return self.critical + float(special.ndtri(check_power(power, self.alpha)))

    def precision(self, effect: float, power: float) -> float:
        """One over the variance at which `effect` is found with this power."""
        return (self.signal(power) / max(abs(effect), TINY)) ** 2

    def __str__(self) -> str:
        return f"a {'two' if self.two_sided else 'one'}-sided test at the {self.alpha:g} level"


def check_power(power: Any, alpha: float) -> float:
    """Require a power that takes some participants to reach."""
    if not (is_number(power) and alpha < power < 1):
        level = ByFrontEnd("alpha", page="the significance level")
        rest = f" ({alpha:g}) and below 1, but is {plain(power)!r}."
        raise invalid("power", "must be a number above " + level + rest)
    return float(power)
