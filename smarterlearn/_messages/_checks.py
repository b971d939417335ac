"""Checks of arguments that many calls share."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any

from smarterlearn._messages._errors import InputError, Kind, Words
from smarterlearn._messages._wording import Argument, Phrase, listing, plain

#: The largest significance level: its interval runs between the quartiles.
_MAX_ALPHA = 0.5


def suggestion(value: object, allowed: Iterable[object]) -> str:
    """Return " Did you mean ...?" with the nearest allowed spelling, or nothing."""
    spellings = {str(option).casefold(): option for option in allowed}
    near = difflib.get_close_matches(str(value).strip().casefold(), spellings, n=1)
    return f" Did you mean {plain(spellings[near[0]])!r}?" if near else ""


def check_option(name: str, value: object, allowed: Collection[object]) -> None:
    """Refuse a value of the parameter `name` that is not one of `allowed`."""
    if not any(isinstance(value, type(option)) and value == option for option in allowed):
        given = (
            Argument(name, value) if value is not None else Phrase("{}None", Argument(name, ...))
        )
        remedy = f"Choose one of {listing(allowed, 20)}.{suggestion(value, allowed)}"
        raise Kind.ARGUMENT.error(Phrase("{} is not known.", given), remedy)


def is_number(value: object) -> bool:
    """Whether `value` is a finite real number, true and false aside."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return False
    try:
        return math.isfinite(value)
    except OverflowError:  # A whole number beyond any float.
        return False


def must_be(name: str, requirement: str, value: object, remedy: Words = "") -> InputError:
    """The error for an argument that is not what it must be."""
    problem = Phrase("{} must be {}, but is {!r}.", Argument(name), requirement, plain(value))
    return Kind.ARGUMENT.error(problem, remedy)


def check_fraction(name: str, value: Any, *, zero: bool = False, one: bool = False) -> float:
    """Require a number between 0 and 1; `zero` and `one` admit the ends."""
    if is_number(value) and (0 < value < 1 or (zero and value == 0) or (one and value == 1)):
        return float(value)
    low, high = "at least 0" if zero else "above 0", "at most 1" if one else "below 1"
    raise must_be(name, f"a number {low} and {high}", value)


def check_alpha(alpha: Any, name: str = "alpha") -> float:
    """Require a significance level, and refuse a confidence level or a percentage in its place.

    Up to 0.5, which gives the quartiles, a level may be meant. Nobody wants an interval that
    misses more often than it covers.
    """
    if not (is_number(alpha) and _MAX_ALPHA < alpha < 100 and alpha != 1):
        return check_fraction(name, alpha)
    share = alpha if alpha < 1 else alpha / 100
    meant = round(min(share, 1 - share), 10)
    raise Kind.ARGUMENT.error(
        Phrase(
            "{} is {:g}, but is one minus the confidence level: {:g} gives {:g}% intervals.",
            Argument(name),
            alpha,
            meant,
            100 * (1 - meant),
        ),
        f"It must be above 0 and at most {_MAX_ALPHA}; did you mean {meant:g}?",
    )


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """Require a whole number of at least `minimum`."""
    if is_number(value) and value == int(value) and value >= minimum:
        return int(value)
    raise must_be(name, f"a whole number of at least {minimum}", value)
