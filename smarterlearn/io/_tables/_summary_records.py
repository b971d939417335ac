"""Records of a long file that sum up other visits, as analysis data sets add under visit 99."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from smarterlearn._messages import Argument, Kind, TrialWarning, Words, listing
from smarterlearn._types import Column
from smarterlearn.io._tables._cells import loose, spelling

#: Names of what is always derived from other visits.
_DERIVED = re.compile(
    r"\b(?:[lbw]ocf|carried forward|derived|last (?:obs|val|assess|avail|on treatment)\w*"
    r"|(?:m(?:in|ax)(?:imum)?|worst|best|any|last) post ?baseline|overall|average)\b"
)
#: Names that may belong to a real visit, or to a copy of each person's last one.
_ENDING = re.compile(r"\b(?:end ?point|end of|eo[ts]|final|last)\b")
_CODE = re.compile(r"9{2,}[78]?|9[78]|([78])\1+|90{2,}")
#: Conventions: a number such as 99 is a code only if it is this many times the visit before, and a
#: record is a copy if it is one for this share of people, of whom there are at least so many.
_CODE_JUMP, _COPIED, _MIN_PEOPLE = 1.5, 0.95, 10


@dataclass(frozen=True)
class VisitRecords:
    """The rows of a long file: whose each is, from which visit, and what was measured."""

    people: pd.Series
    events: pd.Series
    measures: pd.DataFrame
    column: Column

    def question(self, order: Sequence[Any]) -> list[TrialWarning]:
        """A message if some of these visits, which are in time order, look like summaries."""
        visits = [visit for visit in order if not _DERIVED.search(loose(visit))]
        while len(visits) > 1 and (_ends_in_code(visits) or self._ends_in_copy(visits)):
            visits.pop()
        summaries = [visit for visit in order if visit not in visits]
        if not summaries or not visits:
            return []
        return [
            Kind.VISITS.warning(
                f"Column {self.column!r} holds {listing(summaries)}, which may mark a summary "
                "record, such as a copy of each person's last value. It was taken for a visit.",
                "List the real visits with "
                + Argument("visits", ...)
                + f": {listing(visits, 20)}.",
                column=self.column,
            )
        ]

    def omit(self, visits: Sequence[Any]) -> Words:
        """A sentence for a user who is about to list these visits, if some may be summaries."""
        names = [v for v in visits if _DERIVED.search(loose(v)) or _ENDING.search(loose(v))]
        if not names:
            return ""
        return f" Leave out {listing(names)} if it only repeats or sums up other visits."

    def _ends_in_copy(self, visits: Sequence[Any]) -> bool:
        """Whether the last visit repeats each person's last value, though values seldom repeat."""
        position = self.events.map({visit: j for j, visit in enumerate(visits)}).astype(float)
        for _, values in self.measures.items():
            rows = pd.DataFrame({"person": self.people, "position": position, "value": values})
            rows = rows.dropna().sort_values("position", kind="stable")
            rows["before"] = rows.groupby("person", observed=True)["value"].shift()
            rows = rows.dropna()
            same, last = rows["value"] == rows["before"], rows["position"] == len(visits) - 1
            if last.sum() < _MIN_PEOPLE or same[last].mean() < _COPIED:
                continue
            if _ENDING.search(loose(visits[-1])):
                return True
            # A yes or no, or a score at its floor, may well stay as it was.
            varied = rows["value"][last].nunique() >= _MIN_PEOPLE
            if varied and (last.all() or same[~last].mean() < 1 / 2):
                return True
        return False


def _ends_in_code(visits: Sequence[Any]) -> bool:
    """Whether the last visit has a number such as 99, far beyond the others."""
    found = [re.findall(r"\d+(?:\.\d+)?", spelling(visit)) for visit in visits]
    if not found[-1] or not _CODE.fullmatch(found[-1][-1]):
        return False
    numbers = [float(each[-1]) for each in found if each]
    earlier = [number for number in numbers[:-1] if not _CODE.fullmatch(f"{number:g}")]
    # Day 98 ends week 14, and day 77 week 11.
    weekly = (
        all(number % 7 == 0 or number == 1 for number in numbers) and max(earlier, default=0) > 1
    )
    return not weekly and numbers[-1] > _CODE_JUMP * max(earlier, default=0)
