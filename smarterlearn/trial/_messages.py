"""The package's error and warning types, and the phrases that messages share."""

import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Collection, Iterable
from typing import Any


class InputError(ValueError):
    """A design, a table or an argument cannot be used. The message says what to change."""


class TrialWarning(UserWarning):
    """The analysis ran, but something in the data or the fit deserves a look."""


def warn(message: str) -> None:
    """Issue a `TrialWarning` that points at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _INNER_PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TrialWarning, stacklevel=level)


_INNER_PACKAGES = ("smarterlearn", "sklearn", "joblib")


def plain(value: Any) -> Any:
    """Turn a numpy scalar into the Python value that it holds."""
    return value.item() if getattr(value, "shape", None) == () else value


def listing(values: Iterable[Any], limit: int = 8) -> str:
    """Quote the first few values and count the rest."""
    values = list(values)
    shown = ", ".join(repr(plain(value)) for value in values[:limit])
    return f"{shown} and {len(values) - limit} more" if len(values) > limit else shown


def suggestion(value: Any, allowed: Iterable[Any]) -> str:
    """Return " Did you mean ...?" with the nearest allowed spelling, or nothing."""
    spellings = {str(option).casefold(): option for option in allowed}
    near = difflib.get_close_matches(str(value).strip().casefold(), spellings, n=1)
    return f" Did you mean {plain(spellings[near[0]])!r}?" if near else ""


def check_option(name: str, value: Any, allowed: Collection[Any]) -> None:
    """Refuse a value of the parameter `name` that is not one of `allowed`."""
    if not any(isinstance(value, type(option)) and value == option for option in allowed):
        raise InputError(
            f"{name}={value!r} is not known. Choose one of {listing(allowed, 20)}."
            f"{suggestion(value, allowed)}"
        )


def is_number(value: Any) -> bool:
    """Whether `value` is a finite real number, true and false aside."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def check_fraction(name: str, value: Any, *, zero: bool = False, one: bool = False) -> float:
    """Require a number between 0 and 1; `zero` and `one` admit the ends."""
    if is_number(value) and (0 < value < 1 or (zero and value == 0) or (one and value == 1)):
        return float(value)
    low, high = "at least 0" if zero else "above 0", "at most 1" if one else "below 1"
    raise InputError(f"{name} must be a number {low} and {high}, but is {plain(value)!r}.")


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """Require a whole number of at least `minimum`."""
    if is_number(value) and value == int(value) and value >= minimum:
        return int(value)
    raise InputError(
        f"{name} must be a whole number of at least {minimum}, but is {plain(value)!r}."
    )
