"""What the codes of an event column mean."""

import math
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import (
    Argument,
    ByFrontEnd,
    InputError,
    Kind,
    RowList,
    counted,
    listing,
    must_be,
    plain,
    suggestion,
)
from smarterlearn._types import Column, Ints, Label, Mask
from smarterlearn.trial import as_number, distinct, is_blank, label_text


class Role(IntEnum):
    """How someone's follow-up ended. The keys of `event_codes` are these names in lower case."""

    CENSORED = 0
    EVENT = 1
    COMPETING = 2
    DROPOUT = 3


#: By key, in the order in which results count them: the role, and its noun for one and for many.
_ROLES = {
    "event": (Role.EVENT, "event", "events"),
    "competing": (Role.COMPETING, "competing event", "competing events"),
    "censored": (Role.CENSORED, "censored", "censored"),
    "dropout": (Role.DROPOUT, "dropout", "dropouts"),
}
_BLANK, _UNLISTED = -1, -2
_EXAMPLE = ByFrontEnd(
    "{'event': 'Relapse', 'competing': 'Dead', 'censored': ['Alive', 'Moved']}",
    command="event=Relapse competing=Dead censored=Alive,Moved",
    elsewhere='{ event = "Relapse", competing = "Dead", censored = ["Alive", "Moved"] }',
)

#: CDISC's flag, which is 0 for an event, and other words for the opposite of an event.
_CNSR = re.compile(r"(?<!un)(?<!not)(?<!non)cnsr")
_NO_EVENT = re.compile(r"(?<!un)(?<!not)(?<!non)((?<!li)cens(?!u|e|i)|alive|survived)")
_NEGATION = re.compile(r"(?<![a-z])(not?|non)(?![a-z])")
_EVENT = re.compile(r"event|dead|death|died")


def _spelling(code: object) -> Hashable:
    """One key for 1, 1.0, "1" and true."""
    if isinstance(code, str) and code.casefold() in ("true", "false"):
        return float(code.casefold() == "true")
    number = as_number(code)
    return number if number is not None and math.isfinite(number) else str(code)


@dataclass(frozen=True)
class EventCodes:
    """The codes of each role that a call gave."""

    by_role: Mapping[str, tuple[Label, ...]] = field(
        default_factory=lambda: {"event": (1,), "censored": (0,)}
    )
    #: False for the 1 and 0 that hold where a call says nothing.
    stated: bool = False

    @property
    def competing(self) -> bool:
        return "competing" in self.by_role

    def role_of(self, code: object) -> int:
        """A code's `Role`, or a negative number if it is blank or has none."""
        if is_blank(code):
            return _BLANK
        spelling = _spelling(code)
        for key, codes in self.by_role.items():
            if spelling in map(_spelling, codes):
                return _ROLES[key][0]
        return _UNLISTED

    def roles(self, column: pd.Series) -> Ints:
        """Each row's `Role`, or -1 for a blank. A code without a role is refused."""
        positions, values = distinct(column)
        roles = np.array([*map(self.role_of, values), _BLANK], dtype=np.intp)[positions]
        if (roles == _UNLISTED).any():
            raise self._unlisted_error(column, roles == _UNLISTED)
        return roles

    def _unlisted_error(self, column: pd.Series, rows: Mask) -> InputError:
        found = [
            int(v) if isinstance(v, float) and v.is_integer() else v
            for v in distinct(column[rows])[1]
        ]
        holds = f"Column {column.name!r} holds {listing(found)} " + RowList(column.index[rows])
        if self.stated:
            listed = [code for codes in self.by_role.values() for code in codes]
            return Kind.UNLISTED_VALUE.error(
                holds + ", to which " + Argument("event_codes") + " gives no role.",
                f"List every code under one of {listing(_ROLES)}.{suggestion(found[0], listed)}",
                column=column.name,
            )
        remedy = "Say what each code means in " + Argument("event_codes") + ", as in " + _EXAMPLE
        if set(map(_spelling, distinct(column)[1])) <= {1, 2}:
            remedy += ". Or, if 1 is censored and 2 is the event, subtract 1"
        return Kind.OUTCOME.error(
            holds + ", but must be 1 for an event and 0 for a censored time.",
            remedy + ".",
            column=column.name,
        )

    def tally(self, column: Column, roles: Ints) -> str:
        """What was understood, as in "329 events (Dead), 59 censored (Alive)."."""
        counts, parts = np.bincount(roles, minlength=len(Role)), []
        for key, codes in self.by_role.items():
            role, one, many = _ROLES[key]
            words = ", ".join(map(label_text, codes))
            if not all(isinstance(_spelling(code), str) for code in codes):
                words = f"{column} = {words}"
            parts.append(f"{counted(int(counts[role]), one, many)} ({words})")
        return ", ".join(parts) + "."


ONE_AND_ZERO = EventCodes()


def check_event_codes(event_codes: object) -> dict[str, tuple[Label, ...]]:
    """Check the argument of that name, and give the codes of each role that has some."""
    if not isinstance(event_codes, Mapping):
        raise Kind.ARGUMENT.error(
            Argument("event_codes") + f" must give each role its codes, but is {event_codes!r}.",
            "Write it as in " + _EXAMPLE + ".",
        )
    for key in (key for key in event_codes if key not in _ROLES):
        raise Kind.ARGUMENT.error(
            Argument("event_codes") + f" has the key {key!r}, which is no role.",
            f"The keys are {listing(_ROLES)}, and the codes are their values."
            + suggestion(key, list(_ROLES)),
        )
    by_role = {key: _codes_of(key, event_codes[key]) for key in _ROLES if key in event_codes}
    if not by_role.get("event"):
        raise Kind.ARGUMENT.error(
            Argument("event_codes") + " does not say which code is the event.",
            "Add the key 'event', as in " + _EXAMPLE + ".",
        )
    owners: dict[Hashable, str] = {}
    for key, codes in by_role.items():
        for code in codes:
            owner = owners.setdefault(_spelling(code), key)
            if owner != key:
                raise Kind.ARGUMENT.error(
                    Argument("event_codes") + f" lists {code!r} under {owner!r} and {key!r}.",
                    "Give each code one role.",
                )
    return {key: codes for key, codes in by_role.items() if codes}


def _codes_of(key: str, given: Any) -> tuple[Label, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    codes = [plain(code) for code in (given if several else [given])]
    if not all(isinstance(code, str | int | float) and not is_blank(code) for code in codes):
        form = f"a number, a text or a list of them under {key!r}, with no blank"
        raise must_be("event_codes", form, given)
    return tuple({_spelling(code): code for code in codes}.values())


def read_event_codes(event_codes: object) -> EventCodes:
    """The checked argument, or 1 and 0 for None."""
    if event_codes is None:
        return ONE_AND_ZERO
    return EventCodes(check_event_codes(event_codes), stated=True)


def event_roles(column: pd.Series, event_codes: Mapping[str, Any] | None) -> pd.Series:
    """Each row's key of `event_codes`, as a categorical that is blank where the column is."""
    codes = read_event_codes(event_codes)
    positions = np.full(len(Role) + 1, -1)
    positions[[_ROLES[key][0] for key in codes.by_role]] = range(len(codes.by_role))
    roles = pd.Categorical.from_codes(positions[codes.roles(column)], list(codes.by_role))
    return pd.Series(roles, index=column.index, name=column.name)


def names_censoring(column: Column) -> bool:
    """Whether a column's name, such as PFSCNSR or os_censored, says that 1 is no event."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(column)).lower()
    if _NEGATION.search(name):
        return False
    return bool(_CNSR.search(name) or (_NO_EVENT.search(name) and not _EVENT.search(name)))


def warn_if_reversed(column: Column, codes: EventCodes) -> None:
    """Speak if 1 is taken for the event against the column's name. Its values cannot tell."""
    if names_censoring(column) and codes.role_of(1) == Role.EVENT:
        Kind.OUTCOME.warn(
            f"Column {column!r} is read as 1 for an event, but its name suggests the opposite.",
            "If 0 is the event, say so in "
            + Argument("event_codes")
            + ByFrontEnd(
                ", as in {'event': 0, 'censored': 1}.",
                command=", as in event=0 censored=1.",
                elsewhere=", as in { event = 0, censored = 1 }.",
            )
            + " If 1 is the event, name the column so.",
            column=column,
        )
