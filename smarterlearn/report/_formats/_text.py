"""A report's sections as text for a terminal."""

import itertools
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

from smarterlearn.report._blocks import Block, Sections, Table, Text

#: Conventions for text: the line, the least width of a wrapped name, and its later lines' indent.
WIDTH = 88
_NARROWEST = 30
_INDENT = 3


def as_text(sections: Sections) -> str:
    """The sections without their details, for a terminal."""
    parts = []
    for title, blocks in sections.items():
        shown = ["\n".join(_lines(block)) for block in blocks if not block.detail]
        if shown:
            parts += [f"{title}\n{'=' * len(title)}\n{shown[0]}", *shown[1:]]
    return "\n\n".join(parts)


def _lines(block: Block) -> Iterator[str]:
    if isinstance(block, Table):
        yield from _wrap(block.caption)
        body = [
            [f"  {row[0]}" if i in block.indented else row[0], *row[1:]]
            for i, row in enumerate(block.rows)
        ]
        rows = _fitted([block.header, *body], block.labels)
        widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
            pairs = enumerate(zip(row, gaps, strict=True))
            cells = [cell + gap if j < block.labels else gap + cell for j, (cell, gap) in pairs]
            yield f"  {'  '.join(cells)}".rstrip()
        for line in block.note.split("\n"):
            yield from _wrap(line)
    elif isinstance(block, Text) and block.kind == "verbatim":
        yield textwrap.indent(block.text, "  ")
    elif isinstance(block, Text):
        yield from _wrap(block.text)


def _fitted(rows: list[Sequence[str]], labels: int) -> list[Sequence[str]]:
    """The rows as lines, with names wrapped so that the table fits the screen."""
    widths = [
        max(_width(line) for cell in column for line in cell.split("\n"))
        for column in zip(*rows, strict=True)
    ]
    while sum(widths) + 2 * len(widths) > WIDTH and max(widths[:labels]) > _NARROWEST:
        widths[widths.index(max(widths[:labels]))] -= 1
    lines: list[Sequence[str]] = []
    for row in rows:
        cells = [_cell_lines(cell, width) for cell, width in zip(row, widths, strict=True)]
        lines += itertools.zip_longest(*cells, fillvalue="")
    return lines


def _cell_lines(cell: str, width: int) -> list[str]:
    """A cell broken after commas where that is enough, with the later lines indented."""
    lines = []
    for line in cell.split("\n"):
        if all(len(part) < width - _INDENT for part in line.split(", ")):
            line = re.sub("(?<!,) ", "\0", line)
        lines += [part.replace("\0", " ") for part in _wrap(line, width, _INDENT)]
    return lines


def _wrap(text: str, width: int = WIDTH, indent: int = 0) -> list[str]:
    return textwrap.wrap(
        text, width, subsequent_indent=" " * indent, break_on_hyphens=False, break_long_words=False
    )


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)
