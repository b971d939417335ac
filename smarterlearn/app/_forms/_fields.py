"""The page's inputs, described once for both drawing and checking them."""

import base64
import hashlib
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, Literal, cast

from smarterlearn._messages import Kind, is_number
from smarterlearn._options import Option
from smarterlearn.app._forms._files import MAX_TOML_BYTES, FileKind, refuse_other_kind

#: A convention: enough for a description, and short enough for the diagram and the tables.
MAX_NAME_LENGTH = 80
#: An upper limit from here on is far beyond any real value, and is named only once passed.
_REMOTE_LIMIT = 1000
#: A share from here on was probably meant as a percentage. A smaller one may be a slip, as 1.5.
_SMALLEST_PERCENTAGE = 2

#: Holds while each of these choices has one of the listed values.
Condition = tuple[tuple["Choice", tuple[str, ...]], ...]


def short_key(*meaning: object) -> str:
    """A key that stands for a meaning, such as a column's name, and is safe in an element's id."""
    return hashlib.sha256(repr(meaning).encode()).hexdigest()[:12]


class FormError(Exception):
    """No result can be shown. `problems` pairs each message with its field, if it has one."""

    def __init__(self, *problems: tuple["Field | None", str]) -> None:
        super().__init__(" ".join(message for _, message in problems))
        self.problems = problems


@dataclass(frozen=True)
class Field:
    """One input, with a plain-language label and a line of help, or else its group's.

    Its id says what it means, and never where it stands or which file it came with.
    """

    id: str
    label: str
    help: str
    default: Any
    _: KW_ONLY
    #: When the field is shown, and read.
    when: Condition = ()
    #: What tells it from another field with the same label, such as "arm 1".
    of: str = ""
    #: The id of a field on another tab that holds the same choice.
    same_as: str = ""
    #: Whether something else settles it, so that it shows its default and cannot be changed.
    locked: bool = False
    #: Whether the page says so when an entry here no longer applies.
    watched: bool = False

    @property
    def key(self) -> str:
        """What its entry is kept under."""
        return self.same_as or self.id

    @property
    def title(self) -> str:
        """The label, as it reads away from the form."""
        return f"{self.label} ({self.of})" if self.of else self.label

    def parse(self, raw: object) -> Any:
        """The value that the browser sent, or an `InputError` that says what to enter."""
        return raw


@dataclass(frozen=True, kw_only=True)
class Number(Field):
    """A number from `low` to `high`; `ends` shows as in "(]" whether each is allowed."""

    low: float = 0
    high: float = 1
    ends: Literal["()", "(]", "[)", "[]"] = "()"
    step: float = 0.05
    whole: bool = False
    #: Whether it may be left empty, which reads as None.
    optional: bool = False

    def _allows(self, value: float) -> bool:
        above = value >= self.low if self.ends[0] == "[" else value > self.low
        below = value <= self.high if self.ends[1] == "]" else value < self.high
        return above and below and not (self.whole and value != int(value))

    def parse(self, raw: object) -> float | None:
        if raw is None and self.optional:
            return None
        if raw is None and self.default is None:
            raise Kind.ARGUMENT.error("Enter a number.")
        value = cast(float, raw) if is_number(raw) else None
        if value is None or not self._allows(value):
            raise Kind.ARGUMENT.error(self._advice(value))
        return int(value) if value == int(value) else value

    def _advice(self, value: float | None) -> str:
        """What to enter in place of `value`, which is None if it was no number."""
        low, high = f"{self.low:,.15g}", f"{self.high:,.15g}"
        lower = f"of at least {low}" if self.ends[0] == "[" else f"above {low}"
        upper = f"at most {high}" if self.ends[1] == "]" else f"below {high}"
        too_high = value is not None and value > self.high
        if self.high >= _REMOTE_LIMIT and not too_high:
            limits = lower
        elif self.ends == "[]":
            limits = f"from {low} to {high}"
        else:
            limits = f"{lower} and {upper}"
        noun = "whole number" if self.whole else "number"
        advice = f"Enter a {noun} {limits}."
        is_share = self.high <= 1
        if is_share and value and value >= _SMALLEST_PERCENTAGE and self._allows(value / 100):
            advice += f" For {value:g}%, enter {value / 100:g}."
        return advice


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
    #: Shown while it is empty.
    placeholder: str = ""

    def parse(self, raw: object) -> str | None:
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
    #: What to say while nothing is chosen.
    request: str = "Choose one of the options."
    #: Whether its default is a guess from the data, so that the page says when that changes.
    guessed: bool = False
    #: The column that it is a choice about, so that the page says when it passes to another.
    about: str = ""

    def being(self, *values: str) -> Condition:
        """The condition that this choice is one of `values`."""
        return ((self, values),)

    def parse(self, raw: object) -> Any:
        if not isinstance(raw, str) or raw not in self.options:
            raise Kind.ARGUMENT.error(self.request)
        return raw


@dataclass(frozen=True, kw_only=True)
class Pick(Choice):
    """A choice that reads as what its option stands for, such as a column or a pair of regimes."""

    #: By the keys of `options`.
    meanings: Mapping[str, Any]

    def meaning(self, *meanings: object) -> Condition:
        """The condition that one of these is chosen."""
        return self.being(*map(short_key, meanings))

    def parse(self, raw: object) -> Any:
        return self.meanings[super().parse(raw)]


def pick_field(
    key: str,
    label: str,
    hint: str,
    offered: Sequence[tuple[Any, str]],
    default: object = ...,
    **settings: Any,
) -> Pick:
    """A choice among meanings, each with its words. Without a `default` the user must choose."""
    options = {short_key(meaning): words for meaning, words in offered}
    meanings = {short_key(meaning): meaning for meaning, _ in offered}
    chosen = short_key(default) if short_key(default) in options else None
    return Pick(key, label, hint, chosen, options=options, meanings=meanings, **settings)


def option_field(key: str, option: Option, hint: str, default: str, when: Condition = ()) -> Choice:
    """A choice with the label and the menu of a shared option."""
    return Choice(key, option.label, hint, default, options=option.menu, when=when)


def hypothesis_field(key: str, **settings: Any) -> Choice:
    """Whether a comparison has a margin."""
    options = {
        "difference": "That they differ",
        "noninferiority": "That the first is not worse by a margin",
        "equivalence": "That they are equivalent within a margin",
    }
    hint = "A margin must come from the protocol."
    return Choice(
        key, "What is to be shown?", hint, "difference", options=options, watched=True, **settings
    )


@dataclass(frozen=True, kw_only=True)
class Several(Field):
    """Any keys of `options`, as a list of check boxes."""

    options: Mapping[str, str]

    def parse(self, raw: object) -> list[str]:
        ticked = raw if isinstance(raw, list | tuple) else ()
        return [key for key in self.options if key in ticked]


@dataclass(frozen=True)
class Tick(Field):
    """A check box, which reads as True or False."""

    def parse(self, raw: object) -> bool:
        return raw is True


@dataclass(frozen=True, kw_only=True)
class Upload(Field):
    """A file, which the browser sends as its name, size and encoded contents."""

    max_bytes: int
    #: The endings that the browser offers first.
    accept: str = ".toml"
    #: What to do with a file over the limit.
    instead: str = ""

    def parse(self, raw: object) -> Any:
        """The file's name and contents."""
        if not isinstance(raw, dict):
            raise Kind.ARGUMENT.error("Choose a file.")
        try:
            contents = base64.b64decode(raw.get("data") or "")
            size = max(raw.get("size", 0), len(contents))
        except (ValueError, TypeError):
            contents, size = b"", 1  # Reported below as a file that could not be read.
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

    holds: FileKind
    max_bytes: int = MAX_TOML_BYTES

    def parse(self, raw: object) -> str:
        """The file's text, which encodes to its very bytes."""
        _, contents = super().parse(raw)
        refuse_other_kind(contents, self.holds)
        try:
            return contents.decode()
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
    #: Whether it is drawn as the lower part of the group before it.
    continues: bool = False
