"""Whether "1,234" is about one or about a thousand, going by the rest of the file."""

import re
from collections.abc import Sequence

from smarterlearn._messages import Argument, InputError, Kind
from smarterlearn.io._tables._cells import MISSING_WORDS, Cells, spelling

#: A convention: a column of numbers may have this share of words among its values.
_WORDS = 0.1
_CHOOSE = Argument("decimal", ".") + " or " + Argument("decimal", ",") + "."


def lists_answers(cells: Cells) -> bool:
    """Whether a column's commas could all stand between the ticked boxes of a survey, as in 1,3."""
    lists = [value for value in cells.values if isinstance(value, str) and "," in value]
    if not lists or not all(re.fullmatch(r"\d\d?(,[1-9]\d?)+", value) for value in lists):
        return False
    if len(lists) == 1 and lists[0].startswith("0"):
        return False
    answers = [list(map(int, value.split(","))) for value in lists]
    return all(each == sorted(set(each)) for each in answers)


def _holds_numbers(cells: Cells) -> bool:
    pairs = zip(cells.values, cells.readings, strict=True)
    words = [v for v, pair in pairs if pair == (None, None) and spelling(v) not in MISSING_WORDS]
    return len(words) <= len(cells.values) * _WORDS


def decimal_mark(
    cells: Cells, unclear: int, columns: Sequence[Cells], delimiter: str | None
) -> str | None:
    """The mark for a column whose value number `unclear` reads both ways; None if nothing tells.

    The column's own cells decide, then other analysed measurements. Any other column may hold
    codes or lists, so it decides only with a warning, unless the delimiter agrees with it.
    """
    if cells.marks:
        return next(iter(cells.marks)) if len(cells.marks) == 1 else None
    witnesses = [column for column in columns if column.marks and _holds_numbers(column)]
    if "." in str(cells.values[unclear]) and delimiter != ";":
        # Only a file with semicolons is sure to be European; elsewhere "1,2" may be a list.
        commas = any("," in column.marks for column in witnesses)
        return "." if not commas or delimiter == "," else None
    measured = [column for column in witnesses if not lists_answers(column)]
    analysed = [column for column in measured if column.analysed]
    if measured:
        witnesses = analysed or measured
    elif delimiter != ";":
        return None
    marks = {mark for column in witnesses for mark in column.marks}
    if len(marks) != 1:
        return None
    mark = marks.pop()
    # Points are also those of diagnosis codes and of versions, which seldom start with a zero.
    fractions = any(str(value).startswith("0.") for column in measured for value in column.values)
    usual = delimiter == "," and mark == "."
    usual |= delimiter == ";" and bool(measured) and (mark == "," or fractions)
    matters = cells.analysed or not any(column.analysed for column in columns)
    if matters and not (analysed or usual):
        point, comma = cells.readings[unclear]
        Kind.CONVERTED.warn(
            f"Column {cells.name!r} holds {cells.values[unclear]!r}, which was read as "
            f"{comma if mark == ',' else point:g} only because column "
            f"{witnesses[0].name!r} seems to have {mark!r} as its decimal mark.",
            "Confirm or correct that with " + _CHOOSE,
            column=cells.name,
        )
    return mark


def unclear_error(cells: Cells, unclear: int) -> InputError:
    """The error for a value whose decimal mark nothing tells."""
    point, comma = cells.readings[unclear]
    return Kind.NOT_A_NUMBER.error(
        f"Column {cells.name!r} holds {cells.values[unclear]!r} in row {cells.row_of(unclear)}, "
        f"which could be {point:g} or {comma:g}, and the rest of the file does not tell.",
        "Set " + _CHOOSE,
        column=cells.name,
    )
