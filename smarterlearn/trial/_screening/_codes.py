"""Missing-data codes among the numbers of a column."""

import math
import re

import numpy as np
from scipy import special

from smarterlearn._messages import ByFrontEnd, Kind, TrialWarning
from smarterlearn._types import Floats

#: A sound column is taken to hold a code with a chance of about this, or less.
_LEVEL = 1e-3
#: A study seldom has more codes on one side of its measurements.
_MOST_CODES = 8
#: How many of the most extreme measurements show how fast the column's tail falls.
_TAIL = 10
#: A code is at least this far from the measurements. Closer, it may be a scale's next point.
_MIN_GAP = 3
#: Rarities, as `_rarity` gives them: of 99 and the like, and of 999 and the like.
_TWO_DIGIT_CODE, _THREE_DIGIT_CODE = 0.05, 0.005
#: The range of a short rating scale, such as 1 to 7.
_SHORT_SCALE = 6
#: The last point of a scale is well used if this many rows, and this share of them, have it.
_WELL_USED_ROWS, _WELL_USED_SHARE = 5, 0.08
#: The gap, in standard deviations, that sets apart a value with no, one or more repeats.
_GAP_IN_SDS = (2.5, 1.5, 1)
#: A code among the measurements needs this many rows, and this many other values to compare with.
_MIN_CODE_ROWS, _MIN_NEIGHBOURS = 4, 10
#: The levels of the Poisson test of its frequency. Two digits are more often a true measurement.
_SHORT_CODE_LEVEL, _LONG_CODE_LEVEL = 1e-5, 1e-2

#: 99, 888, 997, 9998, 99.9 and the like.
_CODE = re.compile(r"([5-9])\1+|9+[5-8]|9{2,}\d|9+\.9+|88+\.8+|([1-4])\2{3,}")
#: Codes that are looked for among the measurements too, where only their frequency shows them.
_INNER = np.array([-9999, -999, -888, -99, -88, 99, 777, 888, 999, 7777, 8888, 9999, 99999.0])


def missing_codes(name: object, values: Floats) -> list[TrialWarning]:
    """A message if a column holds values that look like codes for a missing measurement."""
    ordered = np.sort(values)
    ordered = ordered[: ordered.searchsorted(np.nan)]
    if len(ordered) < 3 or ordered[0] == ordered[-1]:
        return []
    high = _codes_at_end(ordered, 1)
    low = _codes_at_end(ordered[: len(ordered) - high], -1)
    rest = ordered[low : len(ordered) - high]
    if low or high:
        codes = np.concatenate([ordered[:low], ordered[len(ordered) - high :]])
        how = f"far from the rest ({rest[0]:g} to {rest[-1]:g})"
    else:
        codes = _frequent_codes(ordered)
        if len(codes) == 0:
            return []
        how = "far more often than any value near it"
    shown = ", ".join(f"{code:.10g}" for code in np.unique(codes))
    problem = f"Column {name!r} holds {shown} in {len(codes)} of its rows, {how}."
    action = ByFrontEnd(
        "replace it with NaN",
        command="name it with --missing",
        plan="list it in the plan under [column], as missing = [...]",
        page="list it among the missing codes",
    )
    remedy = "If that is a missing-data code, " + action + ": it is being analysed as a number."
    return [Kind.MISSING_CODE.warning(problem, remedy, column=name)]


def _rarity(value: float, side: int) -> float:
    """The share of numbers of this size that look as much like a code; 1 if it does not."""
    size = value * side
    if size < 10:
        if value == -9 and side < 0:
            return 0.1
        return 0.3 if size >= (7 if side > 0 else 1) and size.is_integer() else 1.0
    text = f"{size:.15g}"
    if _CODE.fullmatch(text):
        rarity = 5 * 10.0 ** -len(text.replace(".", ""))
        return rarity if text[-1] in "89" else 4 * rarity
    return 0.2 if side < 0 and text.rstrip("0") in ("1", "9") else 1.0


def _codes_at_end(ordered: Floats, side: int) -> int:
    """How many of the highest (`side` 1) or the lowest (-1) of sorted values look like codes."""
    size, found, peeled, rarest = len(ordered), 0, 0, 1.0
    inward = ordered[::-side]
    for distinct in range(1, _MOST_CODES + 1):
        value = inward.item(peeled)
        rarity = _rarity(value, side)
        if value == 0 or (rarity == 1 and inward.item(min(peeled + 2, size - 1)) != value):
            break
        edge = int(ordered.searchsorted(value, "left" if side > 0 else "right"))
        peeled = size - edge if side > 0 else edge
        if size - peeled < max(2, size // 4):
            break
        near, rarest = inward.item(peeled), min(rarest, rarity)
        gap, span = abs(value - near), abs(near - inward.item(-1))
        if rarity == 1:
            # Any number can be a code, but a ceiling or the end of follow-up is repeated too.
            remote = gap > (3 if value % 100 == 0 or value < 0 else 10) * span > 0
            if not (remote and peeled < size / 4):
                break
        rest = ordered[:edge] if side > 0 else -ordered[edge:][::-1]
        if gap >= _MIN_GAP and _stands_apart(rest, value * side, peeled, distinct, rarest):
            found = peeled
    return found


def _stands_apart(rest: Floats, code: float, count: int, distinct: int, rarity: float) -> bool:
    """Whether `count` values from `code` up, which look like codes, are no tail of `rest`.

    The column is turned so that the end in question is the highest.
    """
    low, high = rest.item(0), rest.item(-1)
    gap, repeats = code - high, count - distinct
    # Weeks or doses such as 2, 4 and 8 are spaced as widely, and all of them are common.
    if code in (7, 8) and low >= 0 and count > len(rest) / 8:
        return False
    if low == high:
        return rarity <= _TWO_DIGIT_CODE and count < len(rest)
    # A short scale whose last point is well used ends there.
    short = high - low <= _SHORT_SCALE and (repeats > 0 or code >= 9) and not (rest % 1).any()
    well_used = max(_WELL_USED_ROWS, _WELL_USED_SHARE * len(rest))
    if short and len(rest) - rest.searchsorted(high) >= well_used:
        return True
    # A column that is never negative otherwise may be so skewed that its spread says nothing.
    lone_sign = high <= 0 < code and (repeats >= distinct or code >= 9)
    if not lone_sign and gap < (high - low) / 20:
        return False
    gap_in_sds = gap / rest.std()
    if rarity <= _THREE_DIGIT_CODE and gap_in_sds > 3:
        return True
    if not lone_sign and gap_in_sds < _GAP_IN_SDS[min(repeats, 2)]:
        return False
    return _gap_p_value(rest, gap, count, distinct) * rarity < _LEVEL


def _gap_p_value(rest: Floats, gap: float, count: int, distinct: int) -> float:
    """The chance that `count` values lie this far beyond the rest, and take so few values.

    The tail is taken to fall as a power, whose exponent Hill's estimator gives, so that costs and
    counts are not held to the tail of a normal distribution.
    """
    threshold = rest[max(len(rest) - _TAIL, len(rest) // 2)]
    tail = rest[rest.searchsorted(threshold, "right" if threshold == rest[0] else "left") :]
    steps = np.diff(rest[max(len(rest) - len(tail) - 1, 0) :][:200])
    steps = steps[steps > 0]
    whole = float(tail[-1]).is_integer() and float(tail[0]).is_integer() and len(steps) > 0
    unit = float(steps.min()) if whole or 0 < len(steps) < len(tail) / 2 else 0.0
    if gap <= 1.5 * unit:
        return 1.0
    quartile = rest.item(len(rest) // 4)
    origin = quartile - max(unit, (float(rest[-1]) - float(rest[0])) / len(rest))
    below = len(rest) - len(tail) - 1
    start = max(tail[0] - unit / 2 if unit or below < 0 else rest[below], quartile - unit / 2)
    spread = float(np.log((tail - origin) / (start - origin)).sum())
    top = float(rest[-1]) - origin
    jump = math.log((top + gap - unit / 2) / (top + unit / 2))
    chance = (1 + count * jump / spread) ** -len(tail) if spread > 0 else 1.0
    # Beyond a wide gap values are sparse, and do not fall on each other.
    ties = max(unit / gap, 0.1) ** min(count - distinct, 3) if chance < 0.05 else 1.0
    return chance * ties


def _frequent_codes(ordered: Floats) -> Floats:
    """The rows with a usual code that is much more frequent than the values around it."""
    if ordered[0] > -88 and ordered[-1] < 99:
        return ordered[:0]
    starts, ends = ordered.searchsorted(_INNER), ordered.searchsorted(_INNER, "right")
    codes = [ordered[:0]]
    for j in (ends - starts >= _MIN_CODE_ROWS).nonzero()[0]:
        start, end = starts[j], ends[j]
        count = end - start
        # Percentiles end at 99, and a score with a ceiling of 100 may crowd below it.
        if _INNER[j] == 99 and ordered[-1] <= 100:
            continue
        around = np.concatenate(
            [ordered[max(start - 3 * count - 20, 0) : start], ordered[end:][:20]]
        )
        around = around[(around != 0) & ~np.isin(around, _INNER)]
        nearest = np.unique(around)
        if len(nearest) < _MIN_NEIGHBOURS:
            continue
        most = (ordered.searchsorted(nearest, "right") - ordered.searchsorted(nearest)).max()
        p_value = special.pdtrc(count - 1, most / 2)
        level = _SHORT_CODE_LEVEL if abs(_INNER[j]) < 100 else _LONG_CODE_LEVEL
        if count > 2 * most and p_value < level:
            codes.append(ordered[start:end])
    return np.concatenate(codes)
