"""The order of visits, where their names show it, and visits that were not scheduled."""

import itertools
import re
from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any

from smarterlearn._messages import Argument, Kind, TrialWarning, is_number, listing

_DAYS = {"day": 1, "d": 1, "week": 7, "wk": 7, "w": 7, "month": 30.44, "mo": 30.44, "m": 30.44}
_DAYS |= {"year": 365.25, "yr": 365.25}
#: Words for visits, in the order in which they come. Numbered visits follow those up to baseline.
_BASELINE = 2
_STEPS = {"screening": 0, "enrollment": 1, "enrolment": 1, "mid": 3, "post": 4}
_STEPS |= dict.fromkeys(["baseline", "base", "bl", "pre", "pretest"], _BASELINE)
_STEPS |= {"midpoint": 3, "posttest": 4, "followup": 5, "fu": 5}
#: A visit is a scheduled one if it has at least this share of the best attendance.
_SCHEDULED = 0.4
#: Attendance says nothing unless some visit has this many people.
_MIN_ATTENDANCE = 10
#: A last visit with this share of the best attendance was scheduled, whatever its name.
_WELL_ATTENDED = 0.9
#: A visit number such as 99 is a code only if it is this many times the one before.
_CODE_JUMP = 1.5


@lru_cache(maxsize=256)
def _keys(names: tuple[str, ...]) -> tuple[tuple[int, float], ...] | None:
    """A place in time for each name, from the part in which the names differ."""
    signed = not all(re.search(r"-\d", name) for name in names) or all(
        re.search(r"(^|[ _])-\d", name) for name in names
    )
    number = r"-?\d+(?:\.\d+)?" if signed else r"\d+(?:\.\d+)?"
    texts = (re.sub(r"follow[\W_]*up", "followup", name.casefold()) for name in names)
    parts = [re.findall(rf"{number}|[^\W\d_]+", text) for text in texts]
    for end in 0, -1:
        while all(parts) and len({words[end] for words in parts}) == 1:
            for words in parts:
                words.pop(end)
    keys, units = [], set()
    for words in parts:
        numbers = [float(word) for word in words if word[-1].isdigit()]
        unit = " ".join(word for word in words if not word[-1].isdigit())
        if len(numbers) == 1:
            unit = unit.removesuffix("s") if len(unit) > 2 else unit
            units.add(unit)
            keys.append((_BASELINE + 1, numbers[0] * _DAYS.get(unit, 1)))
        elif unit in _STEPS and not numbers:
            keys.append((_STEPS[unit], 0.0))
            if _STEPS[unit] > _BASELINE:
                units.add("?")  # "Post" has no sure place among numbered visits.
        else:
            return None
    comparable = len(units) <= 1 or units <= _DAYS.keys()
    return tuple(keys) if comparable and len(set(keys)) == len(keys) else None


def visit_order(names: Sequence[object]) -> list[Any] | None:
    """The names in time order, or None if they do not show one.

    Names show it by numbers ("Y4", "Y12"), by units ("week 8", "month 3") or by words such as
    "baseline" and "post". A hyphen before a number is a minus sign only if some name has none.
    """
    names = list(names)
    if len(names) < 2:
        return names
    if not isinstance(names[0], str) and all(map(is_number, names)):
        return sorted(names)
    keys = _keys(tuple(map(str, names)))
    if keys is None:
        return None
    return [names[j] for j in sorted(range(len(names)), key=keys.__getitem__)]


def misordered(names: Sequence[object], what: str) -> list[TrialWarning]:
    """A message if `names`, which are taken to be in time order, show another."""
    order = visit_order(names)
    if order is None or order == list(names):
        return []
    return [
        Kind.VISITS.warning(
            f"{what} are taken in the order given ({listing(names, 12)}), but their names suggest "
            f"another ({listing(order, 12)}).",
            "List them in time order: the last is the final outcome.",
        )
    ]


def check_visit_order(names: Sequence[object], times: Sequence[Any] | None) -> None:
    """Refuse outcome columns whose names hold the visits' times in another order."""
    if times is None or len(times) != len(names) or len(names) < 2:
        return
    order = visit_order(names)
    if order is None or order == list(names) or not all(map(is_number, times)):
        return
    times = list(times)
    if any(later <= earlier for earlier, later in itertools.pairwise(times)):
        return
    found = (re.findall(r"-?\d+(?:\.\d+)?", str(name)) for name in order)
    if all(abs(t) in {abs(float(n)) for n in ns} for t, ns in zip(times, found, strict=True)):
        name, time = next((a, t) for a, b, t in zip(names, order, times, strict=True) if a != b)
        raise Kind.VISITS.error(
            f"The outcomes come in the order {listing(names, 12)}, so {name!r} would be taken for "
            f"time {time:g}.",
            f"List them in the order of their times: {listing(order, 12)}.",
            column=name,
        )


def unscheduled_visits(
    column: Hashable, visits: Sequence[object], counts: Sequence[int]
) -> list[TrialWarning]:
    """A message if the last of `visits`, which `counts` people attended, looks unscheduled."""
    counts = list(map(int, counts))
    if len(visits) < 2 or max(counts) < _MIN_ATTENDANCE:
        return []
    last = max(j for j, count in enumerate(counts) if count >= _SCHEDULED * max(counts))
    if counts[-1] >= counts[last] / 2:
        if not (_named_unscheduled(visits) and counts[-1] < _WELL_ATTENDED * max(counts)):
            return []
        last = len(visits) - 2
    return [
        Kind.VISITS.warning(
            f"The last visit in column {column!r}, {listing(visits[-1:])}, has {counts[-1]} "
            f"people, against {counts[last]} at {listing([visits[last]])}. It gives the final "
            "outcome, so everyone else counts as a dropout.",
            "If it was not a scheduled visit, list those that were with "
            + Argument("visits", ...)
            + f": {listing(visits[: last + 1], 20)}.",
            column=column,
        )
    ]


def _named_unscheduled(visits: Sequence[object]) -> bool:
    if re.search(r"unsch|unplanned|extra|early.?term|ad.?hoc", str(visits[-1]), re.IGNORECASE):
        return True
    found = [re.findall(r"\d+(?:\.\d+)?", str(visit)) for visit in visits[-2:]]
    if not all(found):
        return False
    before, last = (float(numbers[-1]) for numbers in found)
    return last > _CODE_JUMP * before and bool(re.fullmatch(r"([789])\1+|9+[78]|900", f"{last:g}"))
