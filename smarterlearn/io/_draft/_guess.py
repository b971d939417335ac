"""Which of an export's columns are likely to play which part, by their names and their values."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from smarterlearn._types import Column, Ints, Mask, TableLike
from smarterlearn.io._tables._cells import loose, spelling
from smarterlearn.trial import as_frame, as_number, distinct, is_blank, visit_order

#: Conventions: the most options of a stage, the most values of a tailoring column, and the most
#: characteristics that are offered for a first table.
MAX_OPTIONS, _MAX_HISTORIES, _MAX_BASELINE = 12, 6, 25
#: The rest are conventions too. A column is numeric if this share of its values are.
_NUMERIC_SHARE = 0.8
#: The share of rows that are filled in a follow-up time, a baseline column and an outcome.
_TIME_FILLED, _BASELINE_FILLED, _OUTCOME_FILLED = 0.9, 0.5, 0.4
#: A response explains a later treatment if it is known for this share of the treated, and the share
#: treated is below the second number at one of its values, and above the third at another.
_RESPONSE_KNOWN, _NOBODY_TREATED, _MANY_TREATED = 0.9, 0.02, 0.4
#: A treatment that is known only by its even split has at most this many options.
_MAX_UNNAMED_OPTIONS = 4

NameHint = Literal[
    "participant",
    "treatment",
    "group",
    "given",
    "outcome",
    "event",
    "time",
    "baseline",
    "later",
    "private",
    "censoring",
    "description",
    "first_visit",
    "harm",
    "stratum",
]

_NAMES: dict[NameHint, str] = {
    "participant": r"^((record|participant|subject|subj|patient|person|study|p|usubj) ?)?id$"
    r"|^(participant|subject|patient|who|column 1)$",
    "treatment": r"^[az] \d$|\b(arm|trt|tx|rx|treat\w*|interv\w*|alloc\w*|assign\w*|condition"
    r"|therapy|rescue|rand|randomi[sz]ation)\b",
    "group": r"\b(group|grp|stage|phase|first|second)\b",
    "given": r"^n?r( \d)?$|resp|remi[st]|re ?rand|relapse",
    "outcome": r"^y\b|outcome|score|total|final|\bend|post|follow|change|primary",
    "event": r"\b(event|status|died|death|dead|delta|fail\w*|progress\w*|relapsed?)\b",
    "time": r"time|\b(days?|months|weeks|years|surv\w*|os|pfs|dfs|fu|u|t|aval)\b",
    "baseline": r"\b(age|sex|gender|male|female|race|ethnic\w*|site|cent(er|re)|educ\w*|bl|pre"
    r"|base\w*|prior\w*)\b|\b0$",
    "later": r"\b(months?|weeks?|wks?|days?|visit) [1-9]|\d (months?|weeks?|wks?)\b|post|follow"
    r"|final|\bend\b|^[oxy] [2-9]",
    "private": r"\b(name|surname|initials|e ?mail|phone|address|dob|birth|ip|mrn|ssn|notes?"
    r"|comments?|date)\b",
    # CDISC's CNSR is 0 for an event. Transport files join it to other words, as in PFSCNSR.
    "censoring": r"cnsr|\bcens(or\w*)?\b",
    "description": r"^evntdesc$|^event desc",
    "first_visit": r"\b(bl|pre|base|baseline)\b|(?<!\d )\b0+$",
    "harm": r"\b(s?aes?|teaes?|adverse|harms?|tox\w*|side effects?|nausea|vomit\w*|falls?"
    r"|headaches?|dizz\w*|rash|bleed\w*|overdoses?)\b",
    "stratum": r"strat(a|um|if)|\b(strat|site|siteid|cent(er|re))\b",
}


def named_like(name: object, part: NameHint) -> bool:
    """Whether a column's name suggests a part. Words may be joined as in baselineBMI or Y0."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)|(?<=\d)(?=[^\W\d])", " ", str(name))
    return re.search(_NAMES[part], loose(words)) is not None


def coded(series: pd.Series) -> list[Any]:
    """Each cell as the label that a design would list, or None.

    Numbers are numbers even beside words, and texts that differ only in letter case or spacing
    take their commonest spelling.
    """
    codes, values = distinct(series)
    uses = Counter(codes.tolist())
    usual: dict[str, Any] = {}
    for i in sorted(range(len(values)), key=lambda i: -uses[i]):
        usual.setdefault(spelling(values[i]), values[i])

    def label(value: object) -> Any:
        if is_blank(value):
            return None
        number = as_number(value)
        if isinstance(value, bool) or number is None:
            return usual[spelling(value)]
        if isinstance(value, str) and re.match(r"0\d|[^-+\d]", value):
            return value
        return int(number) if number.is_integer() else number

    labels = [*map(label, values), None]
    return [labels[code] for code in codes]


@dataclass(frozen=True)
class ColumnGuess:
    """Candidates for each part, the likeliest first. Treatments are in their likely order."""

    participant: Column | None
    treatments: tuple[Column, ...]
    given: tuple[Column, ...]
    outcomes: tuple[Column, ...]
    #: The columns that seem to repeat the likeliest outcome, in time order; empty if it has none.
    visits: tuple[Column, ...]
    events: tuple[Column, ...]
    baseline: tuple[Column, ...]
    #: All with few enough values to be a treatment or a tailoring column.
    categories: tuple[Column, ...]


@dataclass(frozen=True)
class _ColumnProfile:
    name: Column
    place: int
    filled: Mask
    codes: Ints
    values: list[Any]
    numeric: bool

    @classmethod
    def of(cls, place: int, series: pd.Series) -> "_ColumnProfile":
        codes, values = pd.factorize(series.astype(str).where(series.notna()))
        blank = np.array([*map(is_blank, values), True])
        kept = [value for value in values if not is_blank(value)]
        numeric = series.dtype.kind in "biuf" or (
            sum(as_number(value) is not None for value in kept) > _NUMERIC_SHARE * len(kept)
        )
        return cls(series.name, place, ~blank[codes], codes, kept, numeric)

    def like(self, part: NameHint) -> bool:
        return named_like(self.name, part)

    @property
    def flag(self) -> bool:
        return {value.casefold() for value in self.values} <= {
            *("0", "1", "0.0", "1.0", "true", "false")
        }

    @property
    def even(self) -> bool:
        counts = np.unique(self.codes[self.filled], return_counts=True)[1]
        return bool(counts.min() > 0.5 * counts.max())

    def explains(self, filled: Mask) -> bool:
        """Whether some value of this column marks those who lack a later treatment."""
        shares = pd.Series(filled[self.filled]).groupby(self.codes[self.filled]).mean()
        divides = shares.min() < _NOBODY_TREATED and shares.max() > _MANY_TREATED
        return bool(divides and self.filled[filled].mean() > _RESPONSE_KNOWN)


def likely_columns(data: TableLike, treatments: Sequence[Column] | None = None) -> ColumnGuess:
    """Guess the parts of a table's columns. With `treatments` known, the rest is surer."""
    frame = as_frame(data, "data")
    frame = frame.loc[:, ~frame.columns.duplicated(keep=False)]
    columns = [_ColumnProfile.of(j, series) for j, (_, series) in enumerate(frame.items())]
    people = [c for c in columns if c.like("participant")]
    columns = [c for c in columns if len(c.values) > 1 or c.name in (treatments or ())]
    columns = [c for c in columns if all(c is not person for person in people)]
    few = [c for c in columns if len(c.values) <= min(MAX_OPTIONS, c.filled.sum() / 2)]
    if treatments is None:
        arms = _treatments(few)
    else:
        arms = [c for name in treatments for c in columns if c.name == name]
    taken = {c.name for c in arms}
    given = _tailoring([c for c in few if c.name not in taken], arms)
    taken |= {c.name for c in given[: max(len(arms) - 1, 0)]}
    rest = [c for c in columns if c.name not in taken and not c.like("private")]
    times = [c for c in rest if c.numeric and c.like("time") and c.filled.mean() > _TIME_FILLED]
    events = _events(rest) if times else []
    first = min((c.place for c in arms), default=0)
    last = max((c.place for c in arms), default=0)

    def outcome_rank(c: _ColumnProfile) -> tuple[Any, ...]:
        survival = bool(events) and any(c is time for time in times)
        return survival, c.like("outcome"), c.like("later"), c.place > last, c.place

    measured = [
        c
        for c in rest
        if c.numeric and c.filled.mean() > _OUTCOME_FILLED and not c.like("baseline")
    ]
    measured = [c for c in measured if c.like("outcome") or c.like("later") or c.place > first]
    outcomes = sorted(measured, key=outcome_rank, reverse=True)
    outcomes = [c for c in outcomes if not any(c is event for event in events)]
    early = [
        c.name
        for c in rest
        if (c.like("baseline") or c.place < first)
        and not (c.like("later") or (c.like("outcome") and not c.like("baseline")))
        and c.filled[arms[0].filled if arms else slice(None)].mean() > _BASELINE_FILLED
        and (c.numeric or len(c.values) <= min(2 * MAX_OPTIONS, c.filled.sum() / 2))
    ]
    return ColumnGuess(
        participant=people[0].name if people else None,
        treatments=tuple(c.name for c in arms),
        given=tuple(c.name for c in given),
        outcomes=tuple(c.name for c in outcomes),
        visits=visits_of(outcomes[0].name, [c.name for c in rest if c.numeric]) if outcomes else (),
        events=tuple(c.name for c in events),
        baseline=tuple(early[:_MAX_BASELINE]),
        categories=tuple(c.name for c in few),
    )


def _treatments(few: list[_ColumnProfile]) -> list[_ColumnProfile]:
    """Columns named as treatments, or else evenly split ones. Later stages have fewer people."""
    other_parts: tuple[NameHint, ...] = ("baseline", "given", "event", "private")
    others = [c for c in few if not any(map(c.like, other_parts))]
    found = [c for c in others if c.like("treatment") and not c.like("time")]
    found = found or [c for c in others if c.like("group") and c.even]
    found = found or [
        c for c in others if c.even and len(c.values) <= _MAX_UNNAMED_OPTIONS and not c.flag
    ]
    order = visit_order([c.name for c in found])
    if order is not None:
        return sorted(found, key=lambda c: order.index(c.name))
    return sorted(found, key=lambda c: (-round(c.filled.mean(), 1), c.place))


def _events(columns: list[_ColumnProfile]) -> list[_ColumnProfile]:
    """Likely event columns: first those that are 1 for an event, then flags of censoring."""
    plain = [c for c in columns if c.flag and c.like("event") and not c.like("censoring")]
    flags = [c for c in columns if c.like("censoring") and len(c.values) <= _MAX_HISTORIES]
    return plain + flags


def _tailoring(few: list[_ColumnProfile], arms: list[_ColumnProfile]) -> list[_ColumnProfile]:
    """Likely responses. Explaining who was treated again outweighs a name and a place together."""
    if len(arms) < 2:
        return []
    ranked = []
    for c in few:
        explains = any(c.explains(arm.filled) for arm in arms[1:] if not arm.filled.all())
        between = arms[0].place < c.place < arms[-1].place and len(c.values) == 2
        clues = [(explains, 4), (c.like("given"), 2), (between, 1), (c.like("baseline"), -2)]
        score = sum(points for found, points in clues if found)
        if score > 0 and len(c.values) <= _MAX_HISTORIES:
            ranked.append((-score, c.place, c))
    return [c for *_, c in sorted(ranked, key=lambda entry: entry[:2])]


def visits_of(outcome: Column, numeric: list[Column]) -> tuple[Column, ...]:
    """The columns that seem to repeat an outcome, in time order; none if it stands alone."""

    def stem(name: Column) -> str:
        return re.sub(r"\d+|base(line)?|week|wk|month|day|visit|[\s._-]", "", spelling(name))

    alike = [name for name in numeric if stem(name) == stem(outcome)]
    return tuple(visit_order(alike) or ()) if len(alike) > 1 else ()
