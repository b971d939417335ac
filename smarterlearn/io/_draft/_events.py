"""What the codes of an event column, or of a binary outcome, are likely to mean."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from smarterlearn._messages import Kind, counted
from smarterlearn._types import Column, Label
from smarterlearn.io._draft._guess import MAX_OPTIONS, coded, named_like
from smarterlearn.io._draft._histories import ordered
from smarterlearn.io._tables._cells import loose
from smarterlearn.io._tables._value_labels import ValueLabels
from smarterlearn.trial import label_text

Role = Literal["event", "competing", "censored", "dropout"]

_TRUTH = {"yes": 1, "y": 1, "true": 1, "no": 0, "n": 0, "false": 0}
#: The first pattern that a code's words match gives its role.
_ROLE_WORDS: dict[Role, str] = {
    "dropout": r"\b(lost|ltfu|withdr\w+|drop\w*|moved|consent)\b",
    "censored": r"censor|\b(alive|living|no|not|non|none|without|free|ongoing|survived|admin\w*)\b"
    r"|\bcomplet(ed|er|ion)\b(?! suicide)|end of|study end|cut ?off|last (known|contact|assess)",
    "competing": r"competing|other cause|unrelated",
}
#: "Non-relapse death" and "Dead without relapse" are events, for all their negation.
_DEATH = r"(?<!not )(?<!no )\b(dead|death|died|deceased|mortality)\b(?! free)"
_ABSENT = r"^(no|not|non\w*|never|absent|negative|alive|without|unsuccess\w*|fail\w*)\b|\bfree\b"
_NOUNS: dict[Role, tuple[str, str]] = {
    "event": ("event", "events"),
    "competing": ("competing event", "competing events"),
    "censored": ("censored", "censored"),
    "dropout": ("dropout", "dropouts"),
}


@dataclass(frozen=True)
class Code:
    """One of a column's values."""

    #: As the table holds it, and a plan names it.
    value: Label
    #: The number behind it, if there is one. Yes and No are 1 and 0.
    number: float | None
    #: What the file calls it: its value label, or its descriptions in another column.
    words: tuple[str, ...]
    count: int

    @property
    def text(self) -> str:
        """The code for a reader, such as "Dead" or "0: Death"."""
        own = label_text(self.value)
        words = " or ".join(self.words)
        return own if words in ("", own) else f"{own}: {words}"


def codes_of(
    cells: Sequence[Any], labels: ValueLabels | None, descriptions: Sequence[Any] = ()
) -> list[Code]:
    """The distinct values among some cells, as `coded` gives them."""
    named = {} if labels is None else labels.words
    numbers = {word: code for code, word in named.items() if not isinstance(code, str)}
    counts = Counter(cell for cell in cells if cell is not None)
    described = set(zip(cells, descriptions, strict=False))
    codes = []
    for value in ordered(counts):
        if isinstance(value, str):
            number = numbers.get(value, _TRUTH.get(loose(value)))
            words: Sequence[str] = [named.get(value, value)]
        else:
            number = value
            others = sorted(str(text) for cell, text in described if cell == value and text)
            words = [named[value]] if value in named else others
        codes.append(Code(value, number, tuple(words), counts[value]))
    return codes


@dataclass(frozen=True)
class EventReading:
    """The likely role of each code of an event column."""

    column: Column
    roles: Mapping[Role, Sequence[Code]]

    @property
    def event_codes(self) -> dict[str, Any] | None:
        """The plan's key; None where 1 is the event and 0 censoring, as by default."""
        values = {role: [code.value for code in codes] for role, codes in self.roles.items()}
        if values in ({"event": [1], "censored": [0]}, {"event": [1]}):
            return None
        return {role: codes[0] if len(codes) == 1 else codes for role, codes in values.items()}

    @property
    def kinds(self) -> list[str]:
        """The kinds of event that count as the event."""
        return [text for code in self.roles["event"] for text in code.words or [code.text]]

    def __str__(self) -> str:
        """Such as "329 events (Dead), 59 censored (Alive)"."""
        return ", ".join(
            f"{counted(sum(code.count for code in codes), *_NOUNS[role])} "
            f"({', '.join(code.text for code in codes)})"
            for role, codes in self.roles.items()
        )


def read_event(frame: pd.DataFrame, column: Column, labels: ValueLabels | None) -> EventReading:
    """Guess the roles of an event column's codes: by their words, or else by its name."""
    from smarterlearn.survival import names_censoring

    cells = coded(frame[column])
    codes = codes_of(cells, labels, _descriptions(frame, column))
    if not 0 < len(codes) <= MAX_OPTIONS:
        raise Kind.OUTCOME.error(
            f"Column {column!r} holds {len(codes) or 'no'} different values, so it is hardly an "
            "event.",
            "Name the column that says whether each time is that of an event.",
            column=column,
        )
    found = _roles(codes, names_censoring(column))
    if "event" not in found:
        found[min(range(len(codes)), key=lambda j: codes[j].count)] = "event"
    pairs = list(zip(codes, found, strict=True))
    roles = {role: [code for code, own in pairs if own == role] for role in _NOUNS}
    return EventReading(column, {role: codes for role, codes in roles.items() if codes})


def _descriptions(frame: pd.DataFrame, column: Column) -> list[Any]:
    """Each row's words in a column such as CDISC's EVNTDESC, if there is one with few."""
    for name, series in frame.items():
        if name != column and named_like(name, "description") and series.nunique() <= MAX_OPTIONS:
            return coded(series)
    return []


def _role_in(words: str) -> Role:
    text = loose(words)
    found = [role for role, pattern in _ROLE_WORDS.items() if re.search(pattern, text)]
    if re.search(_DEATH, text) and not re.search("censor", text):
        return "competing" if "competing" in found else "event"
    return found[0] if found else "event"


def _roles(codes: Sequence[Code], is_flag: bool) -> list[Role]:
    """One role for each code. `is_flag` says that the column is named as if 1 meant censored."""
    worded = [{_role_in(w) for w in code.words if loose(w) not in _TRUTH} for code in codes]
    numbers = [code.number for code in codes]
    ended: set[Role] = {"censored", "dropout"}
    says_ended = [bool(roles) and roles <= ended for roles in worded]
    if is_flag and 0 in numbers and not says_ended[numbers.index(0)]:
        is_event = [number == 0 for number in numbers]
    elif any(says_ended) or None in numbers:
        is_event = [
            not said and (bool(roles) or number != 0)
            for said, roles, number in zip(says_ended, worded, numbers, strict=True)
        ]
    else:
        # Without a 0, codes follow R's convention: 1 is censored.
        lowest = 0 if 0 in numbers or len(codes) == 1 else min(n for n in numbers if n is not None)
        is_event = [number != lowest for number in numbers]
    roles: list[Role] = []
    for happened, own in zip(is_event, worded, strict=True):
        if happened:
            roles.append("competing" if own == {"competing"} else "event")
        else:
            roles.append("dropout" if own == {"dropout"} else "censored")
    return roles


def binary_event(codes: Sequence[Code]) -> Code:
    """The code of a binary outcome that is likely to mark the event.

    It is 1 beside 0, or the only one whose words deny nothing, or else the larger.
    """
    if [code.value for code in codes] == [0, 1]:
        return codes[1]
    present = [c for c in codes if not any(re.search(_ABSENT, loose(w)) for w in c.words)]
    return present[0] if len(present) == 1 else codes[-1]
