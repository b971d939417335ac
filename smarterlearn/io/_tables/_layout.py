"""Finds the table among a sheet's rows: its header, and the titles and notes around it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smarterlearn._messages import Argument, Kind, listing
from smarterlearn.io._tables._cells import Row, filled, is_numeral, loose, spelling, tidy
from smarterlearn.io._tables._notes import drop_notes

#: Conventions: room for any trial's export, while its cells still fit a laptop's memory as objects.
MAX_BYTES = 200_000_000
MAX_CELLS = 20_000_000
TOO_LARGE = "Export only the columns that the analysis needs, or load the table with pandas."

#: A header is looked for in this many rows. A convention: titles above a table take far fewer.
HEAD = 100
#: A convention: where there are row names, at least this share of rows has one. Notes have none.
_NAMED_ROWS = 0.9

#: The row and column, counted from 0, of the first and of the last of some merged cells.
CellRange = tuple[tuple[int, int], tuple[int, int]]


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
    #: By position, a statistical package's words for a column.
    variable_labels: dict[int, str] = field(default_factory=dict)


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


def _is_empty(row: Row) -> bool:
    return all(isinstance(cell, str) and not (cell and tidy(cell)) for cell in row)


def find_header(rows: Sequence[Row], wanted: Sequence[object]) -> tuple[int, int]:
    """The position of the likeliest header, and how many of the wanted names it holds."""
    names = {loose(name) for name in wanted}
    head = [filled(row) for row in rows[:HEAD]]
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
    labels: Mapping[Any, Sequence[Any]],
    header_row: int | None,
    delimiter: str | None = None,
    quoted_names: bool = False,
    merged: Sequence[CellRange] = (),
) -> RawTable:
    """Cut the table out of a sheet.

    `labels` has the wanted columns, each with any labels that the design lists for it.
    `quoted_names` says that the rows start as R writes them.
    """
    wanted = list(labels)
    if all(map(_is_empty, rows)):
        raise Kind.FILE.error("The file is empty.")
    if header_row is not None and header_row > len(rows):
        raise Kind.ARGUMENT.error(
            Argument("header_row", header_row) + f" is beyond the last row, {len(rows)}."
        )
    if header_row is None and quoted_names and not wanted and 1 < len(rows[0]) == len(rows[1]) - 1:
        header_row = 1
    top = _header(rows, wanted) if header_row is None else header_row - 1
    header = list(rows[top])
    body = {
        number: row
        for number, row in enumerate(rows[top + 1 :], top + 2)
        if not _is_empty(row) and row != header
    }
    if delimiter and _has_row_names(list(body.values()), header, labels, delimiter, quoted_names):
        header = ["", *header]
    drop_notes(body, _labels_at(header, labels))
    if not body:
        raise Kind.LAYOUT.error(f"There are no rows of data below the header in row {top + 1}.")
    width = len(header)
    check_size(len(body), width)
    _square(body, header)
    _fill_merged(body, header, merged, wanted)
    cells = np.empty((len(body), width), dtype=object)
    cells[:] = list(body.values())
    names = [tidy(cell) if isinstance(cell, str) else spelling(cell) for cell in header]
    keep = [j for j in range(width) if names[j] or not _is_empty(cells[:, j].tolist())]
    names = [names[j] or f"column {j + 1}" for j in keep]
    return RawTable(names, [cells[:, j] for j in keep], list(body), delimiter)


def _header(rows: Sequence[Row], wanted: Sequence[object]) -> int:
    """The header's position. No participant may pass for a title, as in a sheet sorted whole."""
    top, found = find_header(rows, wanted)
    below = next((row for row in rows[top + 1 :] if not _is_empty(row)), None)
    width = len(filled(rows[top]))

    def numerals(row: Row) -> set[int]:
        return {j for j, cell in enumerate(row) if is_numeral(cell)}

    for number, row in enumerate(rows[:top], 1):
        # "Exported,2024" is a title, although it holds a number.
        if numerals(row) and len(filled(row)) > max(width / 2, min(width - 1, 2)):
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


def _labels_at(header: Row, labels: Mapping[Any, Sequence[Any]]) -> dict[int, set[str]]:
    """The spellings of the design's labels, by the position of their column."""
    spelt = {loose(name): set(map(spelling, listed)) for name, listed in labels.items() if listed}
    return {j: spelt[loose(name)] for j, name in enumerate(header) if loose(name) in spelt}


def _has_row_names(
    rows: list[Row], header: Row, labels: Mapping[Any, Sequence[Any]], delimiter: str, quoted: bool
) -> bool:
    """Whether each row starts with a name that has no heading, as R's write.table leaves it.

    A field too many may also be a last column without a name, or a decimal comma, so the
    design's labels must stand where that reading puts them.
    """
    sample = [row for row in rows if len(row) == len(header) + 1]
    row_names = {row[0] for row in sample} - {""}
    if not sample or len(row_names) < max(len(sample), _NAMED_ROWS * len(rows)):
        return False
    places = _labels_at(header, labels).items()
    as_is, shifted = (
        sum(spelling(row[j + shift]) in listed for row in sample[:HEAD] for j, listed in places)
        for shift in (0, 1)
    )
    if as_is != shifted:
        return shifted > as_is
    if not any(row[-1] for row in sample):
        return False
    if not quoted and delimiter != ",":
        Kind.LAYOUT.warn(
            "Each row has one field more than the header, and its first was read as a row name.",
            "If it is the last column that has no name, give it one.",
        )
    return quoted or delimiter != ","


def _fill_merged(
    body: dict[int, Row], header: Row, merged: Sequence[CellRange], wanted: Sequence[object]
) -> None:
    """Give each row of a merged cell its value, which the file holds in the first row alone."""
    names = {loose(name) for name in wanted}
    down, across = [], []
    for (top, left), (bottom, right) in merged:
        if not filled(body.get(top + 1, ())[left : left + 1]):
            continue
        below = [n for n in range(top + 2, bottom + 2) if n in body]
        for number in below:
            body[number] = [*body[number][:left], body[top + 1][left], *body[number][left + 1 :]]
        if below and (not names or loose(header[left]) in names):
            down.append(header[left])
        across += [
            name for name in header[left + 1 : right + 1] if not names or loose(name) in names
        ]
    if down:
        Kind.CONVERTED.warn(
            f"Cells of {listing(dict.fromkeys(down))} are merged over several rows, and each of "
            "those rows got the value."
        )
    if across:
        Kind.BLANK.warn(
            f"Cells of {listing(dict.fromkeys(across))} are merged with a cell to their left, and "
            "count as missing.",
            "If the value is theirs too, split the cells and fill each in.",
        )


def _square(body: dict[int, Row], header: Row) -> None:
    """Give every row the header's length, unless that would shift or lose a value."""
    width, short = len(header), []
    named = max((j + 1 for j in range(width) if filled([header[j]])), default=0)
    lengths = [len(row) for row in body.values()]
    usual = max(width, int(np.median(lengths)))
    for (number, row), length in zip(body.items(), lengths, strict=True):
        if length == width:
            continue
        if length > usual or filled(row[width:]):
            raise Kind.LAYOUT.error(
                f"Row {number} has {length} fields, but the header has {width}.",
                "Put quotes around a value that holds the delimiter, and give every column a "
                "name. If the header is another row, set " + Argument("header_row", ...) + ".",
            )
        if length < named:
            short.append(number)
        body[number] = [*row[:width], *[""] * (width - length)]
    if short:
        Kind.LAYOUT.warn(
            f"The header has {width} fields, but these rows have fewer: {listing(short, 5)}. "
            "Their last columns were read as blank.",
            "Check that the file was not cut short.",
        )
