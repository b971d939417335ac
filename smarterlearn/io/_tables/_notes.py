"""Rows of a sheet that are no participant's: further headings, summaries and footnotes."""

import re
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

import numpy as np

from smarterlearn._messages import Identifying, Kind, listing
from smarterlearn.io._tables._cells import (
    MISSING_WORDS,
    Row,
    filled,
    is_numeral,
    readings,
    spelling,
)

#: Words that head a row of statistics. Those of the second kind could be a name or initials.
_SUMMARY = re.compile(
    r"(?:grand |sub|overall |column )?(?:totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*"
    r"|means?|averages?|avg|median|mittelwert|moyenne|media|promedio|gemiddelde|count|anzahl"
    r"|minimum|maximum|st(?:andard|d)?\.? ?(?:dev|err)\w*|standardabw\w*|[eé]cart.type|quartile"
    r"|variance|percent(?:age|ile)?|summary|valid n|overall)\b.*|.+ (?:total|average|mean|count)"
)
_SHORT_SUMMARY = re.compile(
    r"(?:n|s\.?d|s\.?e\.?m?|std|var|min|max|mode|range|iqr|q[13]|missing|valid"
    r"|(?:25|50|75)%|9[05]% ci)\.?(?: ?[:=(].*)?"
)
#: Conventions: the most rows of further headings, of a footer, and of statistics without a name.
_MAX_HEADINGS, _MAX_FOOTER, _MAX_UNNAMED = 3, 100, 8
#: A column needs this many numbers before a last row is taken for their statistics.
_MIN_SUMMARIZED = 5

Body = dict[int, Row]


def drop_notes(body: Body, labels: Mapping[int, Collection[str]]) -> None:
    """Take such rows out of `body`, with a warning. `labels` has the design's, by column."""
    for rows in (_headings, _footer):
        numbers = rows(body, labels)
        starts = [str(filled(body.pop(number))[0])[:40] for number in numbers]
        which = Identifying(f"({listing(starts, 5)})", "of the file")
        if len(numbers) == 1:
            Kind.LEFT_OUT.warn(
                f"Row {numbers[0]} " + which + " is not a participant's, and was left out."
            )
        elif numbers:
            Kind.LEFT_OUT.warn(
                f"Rows {numbers[0]} to {numbers[-1]} "
                + which
                + " are not participants', and were left out."
            )


def _cell(row: Row, j: int) -> Any:
    return row[j] if j < len(row) else ""


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and spelling(cell) not in MISSING_WORDS and not is_numeral(cell)


def _has_label(row: Row, labels: Mapping[int, Collection[str]]) -> bool:
    """Whether a row holds a treatment or a response that the design lists."""
    return any(spelling(_cell(row, j)) in listed for j, listed in labels.items())


def _headings(body: Body, labels: Mapping[int, Collection[str]]) -> list[int]:
    """Rows of units or of a survey's questions, and Qualtrics' row of import ids."""
    numbers = list(body)
    for i, number in enumerate(numbers[:_MAX_HEADINGS]):
        if any(isinstance(cell, str) and cell.startswith('{"ImportId"') for cell in body[number]):
            return numbers[: i + 1]
    count = 0
    for row in map(body.get, numbers[: min(_MAX_HEADINGS, len(numbers) - 2)]):
        if row is None or any(map(is_numeral, row)) or _has_label(row, labels):
            break
        count += 1
    below = [body[number] for number in numbers[count : count + 5]]

    def over_numbers(row: Row) -> bool:
        words = (j for j, cell in enumerate(row) if _is_word(cell))
        return any(is_numeral(_cell(other, j)) for j in words for other in below)

    return numbers[:count] if all(over_numbers(body[n]) for n in numbers[:count]) else []


def _footer(body: Body, labels: Mapping[int, Collection[str]]) -> list[int]:
    """The rows from the first that is surely a summary or a note, if all below could be."""
    numbers, rows = list(body), list(body.values())

    def named(i: int) -> int | None:
        """The column of the word that makes row `i` a statistic."""
        j = next((j for j, cell in enumerate(rows[i]) if filled([cell])), 0)
        places = [j, j + 1] if spelling(rows[i][j]) in labels.get(j, ()) else [j]
        words = ((k, spelling(_cell(rows[i], k))) for k in places)
        return next(
            (k for k, w in words if _SUMMARY.fullmatch(w) or _SHORT_SUMMARY.fullmatch(w)), None
        )

    def is_prose(i: int) -> bool:
        cells = filled(rows[i])
        start = spelling(cells[0])
        prose = (" " in start or not start[:1].isalnum()) and not any(map(is_numeral, cells))
        return prose and len(cells) <= len(rows[0]) / 2 and not _has_label(rows[i], labels)

    top = len(rows)
    while top > 1 and (named(top - 1) is not None or is_prose(top - 1)):
        top -= 1

    def is_sure(i: int) -> bool:
        j = named(i)
        if j is None:
            return True
        above, word = [spelling(_cell(row, j)) for row in rows[:top]], spelling(rows[i][j])
        if word in above or word in labels.get(j, ()):  # "Average" may be a level of a covariate.
            return False
        apart, plain = numbers[i] > numbers[i - 1] + 1, _SUMMARY.fullmatch(word) is not None
        if not any(map(_is_word, above)) and (plain or any(map(is_numeral, above))):
            return True
        if _has_label(rows[i], labels):
            return apart and plain
        below = [spelling(_cell(row, j)) for row in rows[top:]]
        # In a table sorted by a column, its last level may be "Total knee".
        return apart or (below.count(word) == 1 and (plain or len({*below}) > 1))

    candidates = range(max(top, len(rows) - _MAX_FOOTER), len(rows))
    first = next(filter(is_sure, candidates), len(rows))
    return numbers[_unnamed_statistics(rows[:first], labels) :]


def _unnamed_statistics(rows: list[Row], labels: Mapping[int, Collection[str]]) -> int:
    """Where the last rows begin to hold nothing but statistics of the columns above them."""

    @cache
    def statistics(j: int, end: int) -> tuple[list[float], set[float]]:
        found = (_number(_cell(row, j)) for row in rows[:end])
        values = np.array([number for number in found if number is not None])
        if len(values) < _MIN_SUMMARIZED or not np.isfinite(values).all():
            return [], set()
        spread = [values.std(ddof=1), values.std(), values.min(), values.max(), np.median(values)]
        return [values.sum(), values.mean(), *spread, len(values)], set(values)

    def holds(i: int, end: int, kinds: int | None) -> bool:
        cells = {j: cell for j, cell in enumerate(rows[i]) if filled([cell])}
        return all(_is_one_of(cell, statistics(j, end)[0][:kinds]) for j, cell in cells.items())

    start = len(rows)
    while start > max(len(rows) - _MAX_UNNAMED, 1) and not any(map(_is_word, rows[start - 1])):
        start -= 1
    for end in range(start, len(rows)):
        if filled(rows[end][:1]) and (not labels or _has_label(rows[end], labels)):
            continue
        if holds(end, end, 2) and all(holds(i, end, None) for i in range(end + 1, len(rows))):
            # A participant with a single answer may happen to give the rounded mean.
            numbers = ((j, _number(cell)) for j, cell in enumerate(rows[end]) if filled([cell]))
            if any(number not in statistics(j, end)[1] for j, number in numbers):
                return end
    return len(rows)


def _number(cell: object) -> float | None:
    return next((number for number in readings(cell) if number is not None), None)


def _is_one_of(cell: object, values: list[float]) -> bool:
    """Whether a cell shows one of these values, to the decimals that it has."""
    fraction = re.search(r"[.,](\d+)$", spelling(cell))
    decimals = len(fraction[1]) if fraction else 0
    # Half a unit of the last decimal, and a little more for floating-point error.
    return any(
        abs(number - value) <= 0.5001 * 10.0**-decimals + 1e-9 * abs(value)
        for number in readings(cell)
        if number is not None
        for value in values
    )
