"""Cells of a workbook that hold an error or an uncalculated formula. calamine tells of neither."""

import re
import struct
from collections.abc import Sequence

from smarterlearn._messages import Kind, listing
from smarterlearn.io._tables._cells import Row

_ERROR = re.compile(rb"""<c( [^>]*?\bt=["']e["'][^>]*)>""")
#: A cell with a formula: all up to the formula's end, its attributes, and its stored result.
_FORMULA = re.compile(
    rb"(<c\b([^>/]*)>\s*<f\b[^<]*(?:</f>)?)\s*(?:<v\s*/>|<v\b[^>]*>([^<]*)</v>)?\s*</c>"
)
_CALCULATE_ON_OPENING = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")

#: The records of an .xls file that begin a worksheet, and that hold an error after a cell's row and
#: column: BOF, BoolErr and Formula in Microsoft's specification [MS-XLS].
_XLS_SHEET = re.compile(rb"\x09\x08[\x08\x10]\x00\x00[\x05\x06]\x10\x00")
_XLS_CODES = rb"[\x00\x07\x0f\x17\x1d\x24\x2a\x2b]"
_XLS_ERRORS = (
    re.compile(rb"\x05\x02\x08\x00(....)..%s\x01" % _XLS_CODES, re.DOTALL),
    re.compile(rb"\x06\x00..(....)..\x02.%s...\xff\xff" % _XLS_CODES, re.DOTALL),
)


def without_failed_cells(sheet: bytes, workbook: bytes) -> bytes:
    """The XML of a sheet without results that were never calculated. Failed cells are announced."""
    failed = _ERROR.findall(sheet) if b'"e"' in sheet or b"'e'" in sheet else []
    formulas = _FORMULA.findall(sheet) if b"<f" in sheet else []
    # A library that cannot calculate stores 0 for each formula, and asks Excel to do the work.
    if _CALCULATE_ON_OPENING.search(workbook) and {f[2] for f in formulas} - {b""} == {b"0"}:
        sheet = _FORMULA.sub(rb"\1</c>", sheet)
        formulas = [(start, attributes, b"") for start, attributes, _ in formulas]
    uncalculated = [a for _, a, result in formulas if not result and not re.search(rb"\bstr\b", a)]
    places = (re.search(rb"""\br=["'](\w+)""", attributes) for attributes in failed + uncalculated)
    _warn([place[1].decode() if place else "?" for place in places], bool(uncalculated))
    return sheet


def warn_of_xls_errors(content: bytes, sheets: list[str], name: str, rows: Sequence[Row]) -> None:
    """Announce the error cells of one of an .xls file's worksheets, of which `rows` were read."""
    parts = _XLS_SHEET.split(content)[1:]
    if len(parts) == len(sheets) and name in sheets:
        content = parts[sheets.index(name)]
    places = {struct.unpack("<HH", cell) for kind in _XLS_ERRORS for cell in kind.findall(content)}
    blank = [(i, j) for i, j in sorted(places) if i < len(rows) and rows[i][j : j + 1] == [""]]
    _warn([f"{_letters(j)}{i + 1}" for i, j in blank], uncalculated=False)


def _letters(column: int) -> str:
    before, letter = divmod(column, 26)
    return (_letters(before - 1) if before else "") + chr(ord("A") + letter)


def _warn(cells: Sequence[str], uncalculated: bool) -> None:
    if cells:
        Kind.BLANK.warn(
            f"The workbook's cells {listing(dict.fromkeys(cells), 5)} hold an error such as "
            "#DIV/0!, or a formula that was never calculated. They count as missing.",
            "To calculate the formulas, open the file in Excel and save it."
            if uncalculated
            else "",
        )
