"""Finds the table among a sheet's rows: its header, and the titles and notes around it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smarterlearn._messages import Argument, Identifying, Kind, listing
from smarterlearn.io._cells import is_numeral, loose, spelling, tidy

#: Conventions: room for any trial's export, while its cells still fit a laptop's memory as objects.
MAX_BYTES = 200_000_000
MAX_CELLS = 20_000_000
TOO_LARGE = "Export only the columns that the analysis needs, or load the table with pandas."

#: A header is looked for in this many rows. A convention: titles above a table take far fewer.
HEAD = 100

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|median)\b")

Row = Sequence[Any]


@dataclass
class RawTable:
    """A file's cells, before they are given types."""

    names: list[str]
    columns: list[NDArray[Any]]
    #: Each row's number, as the program that made the file shows it.
    rows: Sequence[int]
    delimiter: str | None = None
    #: From a column's position to its codes and their labels.
    value_labels: dict[int, dict[Any, str]] = field(default_factory=dict)


def optional_module(name: str, kind: str) -> Any:
    """Import a library of the ``io`` extra."""
    try:
        return import_module(name)
    except ImportError:
        raise ImportError(
            f"Reading {kind} files needs the io extra: pip install 'smarterlearn[io]'. Or save "
            "the table as CSV."
        ) from None


def check_size(rows: int, columns: int) -> None:
    """Refuse a table of more than `MAX_CELLS` cells."""
    if rows * columns > MAX_CELLS:
        raise Kind.FILE.error(
            f"The table has {rows:,} rows and {columns:,} columns, beyond the limit of "
            f"{MAX_CELLS:,} cells.",
            TOO_LARGE,
        )


def _filled(row: Row) -> list[Any]:
    return [cell for cell in row if not isinstance(cell, str) or tidy(cell)]


def _is_empty(row: Row) -> bool:
    return all(isinstance(cell, str) and not tidy(cell) for cell in row)


def find_header(rows: Sequence[Row], wanted: Sequence[Any]) -> tuple[int, int]:
    """The position of the likeliest header, and how many of the wanted names it holds."""
    names = {loose(name) for name in wanted}
    head = [_filled(row) for row in rows[:HEAD]]
    found = [len(names & {loose(cell) for cell in row}) if names else 0 for row in head]
    if any(found):
        best = max(range(len(head)), key=lambda i: (found[i], len(head[i]) > found[i], -i))
        return best, found[best]
    # Titles and group names fill fewer cells than the header, which may lack one for row names.
    widest = max(map(len, head), default=0)
    enough = max(widest - 1, min(widest, 3))
    return next((i for i, row in enumerate(head) if len(row) >= enough), 0), 0


def extract_table(
    rows: Sequence[Row],
    wanted: Sequence[Any],
    labels: Sequence[Any],
    header_row: int | None,
    delimiter: str | None = None,
) -> RawTable:
    """Cut the table out of a sheet. `labels`, the design's, mark a row as a participant's."""
    if all(map(_is_empty, rows)):
        raise Kind.FILE.error("The file is empty.")
    if header_row is not None and header_row > len(rows):
        raise Kind.ARGUMENT.error(
            Argument("header_row", header_row) + f" is beyond the last row, {len(rows)}."
        )
    top = _header(rows, wanted) if header_row is None else header_row - 1
    header = list(rows[top])
    body = {
        number: row
        for number, row in enumerate(rows[top + 1 :], top + 2)
        if not _is_empty(row) and row != header
    }
    _drop_notes(body, {spelling(label) for label in labels if isinstance(label, str)})
    if not body:
        raise Kind.LAYOUT.error(f"There are no rows of data below the header in row {top + 1}.")
    width = len(header)
    check_size(len(body), width)
    _square(body, header)
    cells = np.empty((len(body), width), dtype=object)
    cells[:] = list(body.values())
    names = [tidy(cell) if isinstance(cell, str) else spelling(cell) for cell in header]
    keep = [j for j in range(width) if names[j] or not _is_empty(cells[:, j].tolist())]
    names = [names[j] or f"column {j + 1}" for j in keep]
    return RawTable(names, [cells[:, j] for j in keep], list(body), delimiter)


def _header(rows: Sequence[Row], wanted: Sequence[Any]) -> int:
    """The header's position. No participant may pass for a title, as in a sheet sorted whole."""
    top, found = find_header(rows, wanted)
    below = next((row for row in rows[top + 1 :] if not _is_empty(row)), None)
    width = len(_filled(rows[top]))

    def numerals(row: Row) -> set[int]:
        return {j for j, cell in enumerate(row) if is_numeral(cell)}

    for number, row in enumerate(rows[:top], 1):
        # "Exported,2024" is a title, although it holds a number.
        if numerals(row) and len(_filled(row)) > max(width / 2, min(width - 1, 2)):
            raise Kind.LAYOUT.error(
                f"Row {number} looks like a participant's, but is above the header in row "
                f"{top + 1}.",
                "Move the header to the top, or set "
                + Argument("header_row", top + 1)
                + " to leave out everything above it.",
            )
    if (
        not found
        and below is not None
        and numerals(below)
        and numerals(below) <= numerals(rows[top])
    ):
        Kind.LAYOUT.warn(
            f"Row {top + 1} was taken for the column names, but holds numbers like the row below.",
            "If it is a participant's, add a header above it.",
        )
    return top


def _drop_notes(body: dict[int, Row], labels: set[str]) -> None:
    """Take out a row of units under the header, and totals and footnotes under the data."""

    def has_label(row: Row) -> bool:
        return any(spelling(cell) in labels for cell in row)

    notes = []
    numbers = list(body)
    if len(numbers) > 2 and not any(map(is_numeral, first := body[numbers[0]])):
        pairs = zip(first, body[numbers[1]], strict=False)
        if not has_label(first) and any(_filled([a]) and is_numeral(b) for a, b in pairs):
            notes.append(numbers[0])
    for number in reversed(numbers[1:]):
        cells = _filled(body[number])
        start = spelling(cells[0])
        prose = (" " in start or not start[:1].isalnum()) and not any(map(is_numeral, cells))
        is_note = prose and len(cells) <= len(body[numbers[0]]) / 2
        # "Average" may also be a level of a covariate, which would come more than once.
        is_total = _SUMMARY.match(start) and sum(cells[0] in row for row in body.values()) == 1
        if has_label(cells) or not (is_note or is_total):
            break
        notes.append(number)
    for number in sorted(notes):
        start = str(_filled(body.pop(number))[0])[:40]
        Kind.LEFT_OUT.warn(
            f"Row {number} "
            + Identifying(f"({start!r})", "of the file")
            + " is not a participant's, and was left out."
        )


def _square(body: dict[int, Row], header: Row) -> None:
    """Give every row the header's length, unless that would shift or lose a value."""
    width, short = len(header), []
    named = max((j + 1 for j in range(width) if _filled([header[j]])), default=0)
    lengths = [len(row) for row in body.values()]
    usual = max(width, int(np.median(lengths)))
    for (number, row), length in zip(body.items(), lengths, strict=True):
        if length == width:
            continue
        if length > usual or _filled(row[width:]):
            raise Kind.LAYOUT.error(
                f"Row {number} has {length} fields, but the header has {width}.",
                "Put quotes around a value that holds the delimiter, and give every column a "
                "name (R's write.table needs row.names = FALSE). If the header is another row, "
                "set " + Argument("header_row", ...) + ".",
            )
        short += [number] * (length < named)
        body[number] = [*row[:width], *[""] * (width - length)]
    if short:
        Kind.LAYOUT.warn(
            f"The header has {width} fields, but these rows have fewer: {listing(short, 5)}. "
            "Their last columns were read as blank.",
            "Check that the file was not cut short.",
        )
