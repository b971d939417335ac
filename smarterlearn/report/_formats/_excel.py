"""A report's tables as a workbook. Each number is whole in its own cell, and shown as printed."""

import io
import math
import re
from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Decimal
from typing import Any, NamedTuple

import xlsxwriter

from smarterlearn.inference import number_text
from smarterlearn.report._blocks import Document, Numeric, Table
from smarterlearn.report._formats._layout import printable

#: Excel's limits on a sheet's name and on a cell.
_NAME_LENGTH, _CELL_LENGTH = 31, 32_767
#: Conventions: the narrowest and the widest column, in characters.
_NARROWEST, _WIDEST = 9, 60
#: The rows of the caption and of the headings, from 0.
_CAPTION, _HEADER = 0, 2


class _Part(NamedTuple):
    """What goes in one cell: its text, and if it is a number, the value and its format."""

    text: str
    value: float | None = None
    pattern: str = "@"


def as_xlsx(document: Document) -> bytes:
    """The file's content, with a sheet for each table."""
    buffer = io.BytesIO()
    settings = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(buffer, settings) as book:
        book.set_properties({"title": printable(document.title)})
        for table in document.tables.values():
            _Sheet(book, table).fill()
    return buffer.getvalue()


def _parts(cell: str) -> list[_Part]:
    """A cell such as "12 (34.5)" as its numbers, whose formats keep the words around them."""
    values = cell.values if isinstance(cell, Numeric) else ()
    if len(values) == 1 and re.fullmatch(r"[<>]0\.\d+", cell):
        return [_Part(cell, values[0], f'[{cell}]"{cell}";0.{"0" * (len(cell) - 3)}')]
    plain = re.fullmatch(r"-?(?:0|[1-9]\d{0,14})(?:\.(\d+))?", cell)
    if plain and not values:
        return [_number(float(cell), len(plain[1] or ""), "", "")]
    if not isinstance(cell, Numeric) or not values:
        return [_Part(cell)]
    texts = list(map(number_text, values, cell.decimals))
    found = re.fullmatch(f"(.*?){'(.*?)'.join(map(re.escape, texts))}(.*)", cell, re.DOTALL)
    if found is None:
        return [_Part(cell)]
    # Between two numbers, what precedes the first space closes the first of them.
    between = [re.split(r" |$", words, maxsplit=1) for words in found.groups()[1:-1]]
    before = [found[1], *(pair[1] for pair in between)]
    after = [*(pair[0] for pair in between), found.groups()[-1]]
    return list(map(_number, values, cell.decimals, before, after))


def _number(value: float, decimals: int | None, before: str, after: str) -> _Part:
    text = number_text(value, decimals)
    if not math.isfinite(value):
        return _Part(before + text + after)
    digits = "0.0000E+00" if decimals is None else f"0.{'0' * decimals}".rstrip(".")
    if decimals is not None and 0 < abs(value) < 10.0 ** (12 - decimals):
        shown = Decimal(f"{value:.15g}").quantize(Decimal(text), ROUND_HALF_UP)
        if shown != Decimal(text):  # Spreadsheets round a half up, and Python to the even digit.
            value *= 1 - 1e-14
    start, end = ("".join(f"\\{letter}" for letter in words) for words in (before, after))
    sign = "" if value < 0 and not text.startswith("-") else "-"
    pattern = f"{start}{digits}{end}"
    pattern += f";{start}{sign}{digits}{end}" if start or not sign else ""
    return _Part(before + text + after, value, pattern)


def _is_interval(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell not in ("", "-")]
    return bool(filled) and all(
        isinstance(cell, Numeric) and len(cell.values) == 2 and re.fullmatch(r"\S+ to \S+", cell)
        for cell in filled
    )


class _Sheet:
    def __init__(self, book: Any, table: Table) -> None:
        self.book, self.table = book, table
        self.sheet = book.add_worksheet(f"{table.number} {table.name}"[:_NAME_LENGTH])
        self.formats: dict[Any, Any] = {}
        self.widths: list[int] = []

    def _format(self, **look: Any) -> Any:
        key = tuple(look.items())
        if key not in self.formats:
            self.formats[key] = self.book.add_format({"valign": "top"} | look)
        return self.formats[key]

    def _put(self, row: int, column: int, part: _Part, span: int = 1, **look: Any) -> None:
        style, text = self._format(num_format=part.pattern, **look), printable(part.text)
        if span > 1:
            self.sheet.merge_range(row, column, row, column + span - 1, "", style)
        if part.value is not None:
            self.sheet.write_number(row, column, part.value, style)
        elif not text:
            self.sheet.write_blank(row, column, None, style)
        elif text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter takes it for markup.
            self.sheet.write_rich_string(row, column, "<", "r", text[2:], style)
        else:
            self.sheet.write_string(row, column, text[:_CELL_LENGTH], style)

    def _column(self, heading: str, cells: list[list[_Part]], names: bool) -> None:
        """Write one of the table's columns, over as many of the sheet's as it has numbers."""
        first, span = len(self.widths), max(map(len, cells), default=1)
        align = "left" if names else "right"
        look: dict[str, Any] = {
            "bold": True,
            "top": 1,
            "bottom": 1,
            "text_wrap": True,
            "valign": "bottom",
        }
        self._put(
            _HEADER, first, _Part(heading), span, align="center" if span > 1 else align, **look
        )
        for k in range(span):
            parts = [cell[k] if k < len(cell) else _Part("") for cell in cells]
            longest = max((len(line) for p in parts for line in p.text.split("\n")), default=0)
            longest = max(longest + 2 * names, min(len(heading) // span, _WIDEST // 2))
            self.widths.append(min(max(longest + 2, _NARROWEST), _WIDEST))
            self.sheet.set_column(first + k, first + k, self.widths[-1])
            for i, part in enumerate(parts):
                indent = int(first == 0 and i in self.table.indented)
                look = {"align": align, "indent": indent, "text_wrap": part.value is None}
                self._put(_HEADER + 1 + i, first + k, part, bottom=int(i == len(parts) - 1), **look)

    def _prose(self, row: int, text: str, **look: Any) -> None:
        """A caption or a note across the table. A merged cell does not find its own height."""
        self._put(row, 0, _Part(text, pattern="General"), len(self.widths), text_wrap=True, **look)
        self.sheet.set_row(row, 15 * (1 + len(text) // max(sum(self.widths), 1)))

    def fill(self) -> None:
        table = self.table
        for j, heading in enumerate(table.header):
            cells = [row[j] for row in table.rows]
            if j < table.labels:
                self._column(heading, [[_Part(cell)] for cell in cells], names=True)
            elif _is_interval(cells):
                for k, end in enumerate(("lower", "upper")):
                    limits = [
                        _number(cell.values[k], cell.decimals[k], "", "")
                        if isinstance(cell, Numeric) and len(cell.values) == 2
                        else _Part(cell)
                        for cell in cells
                    ]
                    self._column(f"{heading}, {end}", [[limit] for limit in limits], names=False)
            else:
                self._column(heading, list(map(_parts, cells)), names=False)
        self._prose(_CAPTION, f"Table {table.number}. {table.caption}", bold=True)
        if table.note:
            self._prose(_HEADER + len(table.rows) + 2, table.note)
        self.sheet.freeze_panes(_HEADER + 1, 0)
        self.sheet.hide_gridlines(2)
        self.sheet.fit_to_pages(1, 0)
