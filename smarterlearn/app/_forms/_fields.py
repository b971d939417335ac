"""The page's inputs, described once for both drawing and checking them."""

import base64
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
    #: Whether it may be left empty, which reads as None.
    optional: bool = False

    def _allows(self, value: float) -> bool:
        above = value >= self.low if self.ends[0] == "[" else value > self.low
        below = value <= self.high if self.ends[1] == "]" else value < self.high
        return above and below and not (self.whole and value != int(value))

    def parse(self, raw: Any) -> float | None:
        if raw is None and self.optional:
            return None
        if is_number(raw) and self._allows(raw):
            return int(raw) if raw == int(raw) else raw
        low, high = f"{self.low:,.15g}", f"{self.high:,.15g}"
        if raw is None and self.default is None:
            raise Kind.ARGUMENT.error("Enter a number.")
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


def time_field(key: str, label: str, hint: str = "", **changes: Any) -> Number:
    """A time in the trial's own unit, which starts empty."""
    limits: dict[str, Any] = {"high": 1e9, "ends": "[]", "step": 1, "optional": True}
    return Number(key, label, hint, None, **(limits | changes))


@dataclass(frozen=True)
class Name(Field):
    """A line of text, such as a treatment's name."""

    _: KW_ONLY
    #: Whether it may be left empty, which reads as None.
    optional: bool = False
    longest: int = MAX_NAME_LENGTH

    def parse(self, raw: Any) -> str | None:
        name = " ".join(raw.split()) if isinstance(raw, str) else ""
        if not name and self.optional:
            return None
        if not name:
            raise Kind.ARGUMENT.error("Enter a name.")
        if len(name) > self.longest:
            raise Kind.ARGUMENT.error(f"Use at most {self.longest} characters.")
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
class Several(Field):
    """Any keys of `options`, as a list to tick."""

    options: Mapping[str, str]

    def parse(self, raw: Any) -> list[str]:
        return [
            key for key in self.options if key in (raw if isinstance(raw, list | tuple) else ())
        ]


@dataclass(frozen=True)
class Tick(Field):
    """Yes or no."""

    def parse(self, raw: Any) -> bool:
        return raw is True


@dataclass(frozen=True, kw_only=True)
class Upload(Field):
    """A file, which the browser sends as its name, size and encoded contents."""

    max_bytes: int
    #: The endings that the browser offers first.
    accept: str = ".toml"
    #: What to do with a file over the limit.
    instead: str = ""

    def parse(self, raw: Any) -> Any:
        """The file's name and contents."""
        if not isinstance(raw, dict):
            raise Kind.ARGUMENT.error("Choose a file.")
        try:
            contents = base64.b64decode(raw.get("data") or "")
            size = max(raw.get("size", 0), len(contents))
        except (ValueError, TypeError):
            contents, size = b"", 1
        if size > self.max_bytes:
            megabytes = self.max_bytes / 1e6
            limit = f"{megabytes:g} MB" if megabytes >= 1 else f"{1000 * megabytes:g} kB"
            raise Kind.FILE.error(f"The file is over the limit of {limit}.", self.instead)
        if size and not contents:
            raise Kind.FILE.error("The browser could not read the file.", "Choose it again.")
        return str(raw.get("name", "")), contents


@dataclass(frozen=True, kw_only=True)
class TomlUpload(Upload):
    """A design file or a plan."""

    def parse(self, raw: Any) -> str:
        try:
            return super().parse(raw)[1].decode("utf-8-sig")
        except UnicodeError:
            raise Kind.FILE.error(
                "The file is not text in UTF-8.", "Choose a .toml file."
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
