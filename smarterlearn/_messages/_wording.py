"""The parts of a message that each front end words in its own way."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from smarterlearn._compat import restore_state

#: Rows that a message names before it counts the rest: enough to find the fault, on one line.
_ROWS_SHOWN = 5

T = TypeVar("T")


def plain(value: Any) -> Any:
    """Turn a numpy scalar into the Python value that it holds."""
    return value.item() if getattr(value, "shape", None) == () else value


def listing(values: Iterable[Any], limit: int = 8) -> str:
    """Quote the first few values and count the rest."""
    values = list(values)
    shown = ", ".join(repr(plain(value)) for value in values[:limit])
    return f"{shown} and {len(values) - limit} more" if len(values) > limit else shown


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun: "1 row", "3 rows", or with `plural` "2 people"."""
    if count == 1:
        return f"{count} {noun}"
    return f"{count} {plural or noun + 's'}"


class Part:
    """A piece of a message, joined to others with +. An f-string would lose its fields."""

    def __add__(self, other: object) -> "Phrase":
        return Phrase("{}{}", self, other)

    def __radd__(self, other: object) -> "Phrase":
        return Phrase("{}{}", other, self)

    def __str__(self) -> str:
        return Wording().text(self)

    def __format__(self, spec: str) -> str:
        raise TypeError(f"Put {self!r} in a Phrase, or join it with +, not in an f-string.")


class Phrase(Part):
    """A `str.format` template and its values, among which may be parts and whole messages.

    The template is a literal. Users' text goes among the values, where braces mean nothing.
    """

    def __init__(self, template: str, *values: object) -> None:
        self.template, self.values = template, values


@dataclass(frozen=True, eq=False)
class RowList(Part):
    """Rows of a table by their labels, which may be participants' ids, after a preposition."""

    labels: Sequence[Any] | Any
    preposition: str = "in"


@dataclass(frozen=True)
class Argument(Part):
    """A Python argument: its bare name, ``name=`` if `value` is ``...``, or ``name=value``."""

    name: str
    value: Any = None


@dataclass(frozen=True)
class Identifying(Part):
    """Text that may identify a participant, and what a report says in its place."""

    text: Any
    stand_in: str = ""


class ByFrontEnd(Part):
    """Words that differ between Python and the other front ends.

    Those are "command", "report", "plan" and "page".
    """

    def __init__(self, python: object, *, elsewhere: object = None, **front_ends: object) -> None:
        self.front_ends = {"python": python, **front_ends}
        self.elsewhere = python if elsewhere is None else elsewhere

    __setstate__ = restore_state


class Wording:
    """How Python words a message. A front end overrides what it says differently."""

    front_end = "python"

    def rows(self, rows: RowList) -> str:
        noun = "rows" if len(rows.labels) > 1 else "row"
        return f"{rows.preposition} {noun} {listing(rows.labels, _ROWS_SHOWN)}".lstrip()

    def argument(self, argument: Argument) -> str:
        if argument.value is None:
            return argument.name
        return f"{argument.name}={'' if argument.value is ... else repr(plain(argument.value))}"

    def identifying(self, part: Identifying) -> str:
        return self.text(part.text)

    def text(self, part: object) -> str:
        """Word an error, a warning or a part of one. Anything else is given as it prints."""
        match part:
            case Phrase():
                worded = (
                    self.text(v) if isinstance(v, Part | Exception) else v for v in part.values
                )
                return part.template.format(*worded)
            case RowList():
                return self.rows(part)
            case Argument():
                return self.argument(part)
            case Identifying():
                return self.identifying(part)
            case ByFrontEnd():
                return self.text(part.front_ends.get(self.front_end, part.elsewhere))
            case Exception() if hasattr(part, "_pieces"):
                texts = (self.text(piece).strip() for piece in part._pieces)
                return " ".join(text for text in texts if text)
        return str(part)


@dataclass(frozen=True)
class FileWording(Wording):
    """Names rows as the user's file has them."""

    #: Whether the table's rows are labelled by participant, and not numbered as in the file.
    by_participant: bool = False

    def rows(self, rows: RowList) -> str:
        if not self.by_participant:
            return super().rows(rows)
        preposition = "for" if rows.preposition == "in" else rows.preposition
        noun = "participants" if len(rows.labels) > 1 else "participant"
        return f"{preposition} {noun} {listing(rows.labels, _ROWS_SHOWN)}".lstrip()


def first_part(part: object, kind: type[T]) -> T | None:
    """The first part of a type inside a phrase or a message, or None."""
    if isinstance(part, kind):
        return part
    inside = part.values if isinstance(part, Phrase) else getattr(part, "_pieces", ())
    return next(filter(None, (first_part(value, kind) for value in inside)), None)
