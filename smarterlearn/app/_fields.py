"""The page's inputs, described once for both drawing and checking them."""

import base64
import binascii
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

from smarterlearn._messages import InputError, Kind, is_number

#: A convention: enough for a description, and short enough for the diagram and the tables.
MAX_NAME_LENGTH = 80

#: Holds while each of these choices has one of the listed values.
Condition = tuple[tuple["Choice", tuple[str, ...]], ...]


class Refusal(Exception):
    """No result can be shown. `problems` pairs each message with its field, if it has one."""

    def __init__(self, *problems: tuple["Field | None", str]) -> None:
        super().__init__(" ".join(message for _, message in problems))
        self.problems = problems


@dataclass(frozen=True)
class Field:
    """One input, with a plain-language label and a line of help, or else its group's."""

    id: str
    label: str
    help: str
    default: Any
    _: KW_ONLY
    #: When the field is shown, and read.
    when: Condition = ()
    #: What tells it from another field with the same label, such as "arm 1".
    of: str = ""

    @property
    def title(self) -> str:
        """The label, as it reads away from the form."""
        return f"{self.label} ({self.of})" if self.of else self.label

    def parse(self, raw: Any) -> Any:
        """The value that the browser sent, or an `InputError` that says what to enter."""
        return raw


@dataclass(frozen=True, kw_only=True)
class Number(Field):
    """A number from `low` to `high`; `ends` shows as in "(]" whether each is allowed."""

    low: float = 0
    high: float = 1
    ends: str = "()"
    step: float = 0.05
    whole: bool = False

    def _allows(self, value: float) -> bool:
        above = value >= self.low if self.ends[0] == "[" else value > self.low
        below = value <= self.high if self.ends[1] == "]" else value < self.high
        return above and below and not (self.whole and value != int(value))

    def parse(self, raw: Any) -> float:
        if is_number(raw) and self._allows(raw):
            return int(raw) if raw == int(raw) else raw
        low, high = f"{self.low:,.15g}", f"{self.high:,.15g}"
        limits = f"{'of at least' if self.ends[0] == '[' else 'above'} {low}"
        # A limit far beyond any real value is worth naming only to someone who passed it.
        if self.high < 1000 or (is_number(raw) and raw > self.high):
            limits += f" and {'at most' if self.ends[1] == ']' else 'below'} {high}"
            limits = f"from {low} to {high}" if self.ends == "[]" else limits
        message = f"Enter a {'whole ' * self.whole}number {limits}."
        if self.high <= 1 and is_number(raw) and raw >= 2 and self._allows(raw / 100):
            message += f" For {raw:g}%, enter {raw / 100:g}."
        raise Kind.ARGUMENT.error(message)


#: A number of people, a difference in standard deviations, and a cost or a weight. Their upper
#: limits are conventions, far beyond any real trial.
count_field = partial(Number, low=1, high=1e7, ends="[]", step=1, whole=True)
difference_field = partial(Number, default=0.5, low=0.01, high=10, ends="[]")
amount_field = partial(Number, help="", high=1e12, ends="[]")


@dataclass(frozen=True)
class Name(Field):
    """A treatment's name."""

    def parse(self, raw: Any) -> str:
        name = " ".join(raw.split()) if isinstance(raw, str) else ""
        if not name:
            raise Kind.ARGUMENT.error("Enter a name.")
        if len(name) > MAX_NAME_LENGTH:
            raise Kind.ARGUMENT.error(f"Use at most {MAX_NAME_LENGTH} characters.")
        if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
            raise Kind.ARGUMENT.error("Leave out control characters.")
        return name


@dataclass(frozen=True, kw_only=True)
class Choice(Field):
    """One key of `options`, as radio buttons or a menu."""

    options: Mapping[str, str]
    menu: bool = False

    def being(self, *values: str) -> Condition:
        return ((self, values),)

    def parse(self, raw: Any) -> str:
        if not isinstance(raw, str) or raw not in self.options:
            raise Kind.ARGUMENT.error("Choose one of the options.")
        return raw


@dataclass(frozen=True, kw_only=True)
class Upload(Field):
    """A small text file, which the browser sends as its name, size and encoded contents."""

    max_bytes: int

    def parse(self, raw: Any) -> str:
        if not isinstance(raw, dict):
            raise Kind.ARGUMENT.error("Choose a file.")
        try:
            contents = base64.b64decode(raw.get("data") or "")
            if max(raw.get("size", 0), len(contents)) > self.max_bytes:
                raise Kind.ARGUMENT.error(
                    f"The file is over the limit of {self.max_bytes // 1000} kB."
                )
            return contents.decode("utf-8-sig")
        except (binascii.Error, TypeError, UnicodeError):
            raise Kind.ARGUMENT.error(
                "The file is not text in UTF-8.", "Choose a .toml design file."
            ) from None


@dataclass(frozen=True)
class Group:
    """Fields under one heading."""

    title: str
    fields: Sequence[Field]
    help: str = ""
    when: Condition = ()
    #: Whether it starts folded away.
    folded: bool = False


class Form:
    """Reads fields, collecting every problem so that all are shown at once."""

    def __init__(self, lookup: Callable[[Field], Any]) -> None:
        self._lookup = lookup
        self._problems: list[tuple[Field | None, str]] = []

    def read(self, field: Field) -> Any:
        """The field's value; None if it is hidden, or wrong, which `check` then reports."""
        if not all(self._lookup(choice) in values for choice, values in field.when):
            return None
        try:
            return field.parse(self._lookup(field))
        except InputError as error:
            self.refuse(field, str(error))
            return None

    def refuse(self, field: Field | None, message: str) -> None:
        self._problems.append((field, message))

    def check(self) -> None:
        if self._problems:
            raise Refusal(*self._problems)
