"""CSV and TSV files, in whichever encoding and with whichever delimiter they were saved."""

import csv
import io
import itertools
import re
import statistics
from collections.abc import Iterator, Sequence
from typing import Any

from smarterlearn._messages import Argument, Kind
from smarterlearn.io._disk import marked_encoding
from smarterlearn.io._tables._cells import spelling
from smarterlearn.io._tables._layout import HEAD, MAX_CELLS, check_size, find_header

_DELIMITERS = (",", ";", "\t", "|", " ")
#: A convention: a row that ends in this many empty fields may be padded to the width of a sheet.
_PADDING = 32
#: Conventions: how much of a file's start is enough to tell that it is text, that it is mostly
#: UTF-8, its code page, and its delimiter.
_TEXT_SAMPLE, _UTF8_SAMPLE, _CODE_PAGE_SAMPLE, _DELIMITER_SAMPLE = 4000, 1_000_000, 200_000, 500_000
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("mac_roman", "cp850", "cp932", "gbk", "cp949", "cp950"),
)


def decode(content: bytes, encoding: str | None, words: Sequence[object]) -> str:
    """A file's text. `words`, the design's names and labels, help to tell code pages apart."""
    stated = encoding or marked_encoding(content)
    try:
        text = content.decode(stated or "utf-8")
    except LookupError:
        raise Kind.ARGUMENT.error(
            Argument("encoding", encoding) + " is not known.", "Try 'utf-8', 'utf-16' or 'cp1252'."
        ) from None
    except UnicodeError as error:
        line = content[: getattr(error, "start", 0)].count(b"\n") + 1
        if stated is not None:
            raise Kind.FILE.error(
                f"Line {line} is not {stated} text.",
                "Save the file again as CSV UTF-8, or name its true encoding with "
                + Argument("encoding", ...)
                + ".",
            ) from None
        _check_text(content[:_TEXT_SAMPLE].decode("latin-1"))
        text = _decode_legacy(content, words, line)
    _check_text(text[:_TEXT_SAMPLE])
    return text.removeprefix("\ufeff")


def _check_text(start: str) -> None:
    if len(re.findall("[\x01-\x08\x0e-\x19]", start)) > len(start) / 100:
        raise Kind.FILE.error(
            "This is not a CSV, TSV, Excel, SPSS, SAS or Stata file.",
            "Unpack it if it is compressed, or export the table as CSV.",
        )
    if start.lstrip("\ufeff \r\n").lower().startswith(("<html", "<!doctype", "<?xml", "<table")):
        raise Kind.FILE.error(
            "This is a web page or XML.", "Open it in a spreadsheet and save it as CSV."
        )


def _decode_legacy(content: bytes, words: Sequence[object], line: int) -> str:
    """Decode what is not UTF-8: by the code page that spells the design's words, if one does."""
    escaped = content.decode("utf-8", "surrogateescape")[:_UTF8_SAMPLE]
    stray = len(re.findall("[\udc80-\udcff]", escaped))
    if len(re.findall("[\x80-\udc7f]", escaped)) > 2 * stray:
        raise Kind.FILE.error(
            f"The file is UTF-8, but line {line} holds a character in another encoding.",
            "Retype it, or name the file's true encoding with " + Argument("encoding", ...) + ".",
        )
    accented = {spelling(word) for word in words if not str(word).isascii()}
    found = {}
    for page in _CODE_PAGES if accented else ():
        sample = spelling(content[:_CODE_PAGE_SAMPLE].decode(page, "replace"))
        found[page] = sum(word in sample for word in accented)
    if any(found.values()):
        return decode(content, max(found, key=found.__getitem__), ())
    text = content.decode("cp1252", "backslashreplace")
    Kind.CONVERTED.warn(
        f"The file is not UTF-8 (see line {line}), and was read as Western European Windows text.",
        "If accents look wrong, name the code page, as in " + Argument("encoding", "cp1250") + ".",
    )
    return text


def from_r(text: str) -> bool:
    """Whether a text starts as R writes tables: with quoted names, and quoted row names."""
    return re.match(r'"[^\r\n]*"\r?\n"[^"\r\n]+"[ ,;\t|]', text) is not None


def split(
    text: str, delimiter: str | None, wanted: Sequence[object]
) -> tuple[list[list[str]], str]:
    """The rows of a text, and its delimiter."""
    declared = re.match(r'"?sep=(.)"?[ ,;\t]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if delimiter is None and from_r(text) and re.match(r'"[^"\r\n]*"( "[^"\r\n]*")+\r?\n', text):
        delimiter = " "
    if delimiter is None:
        delimiter = max(
            _DELIMITERS, key=lambda mark: _delimiter_rank(text[:_DELIMITER_SAMPLE], mark, wanted)
        )
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise Kind.ARGUMENT.error(
            Argument("delimiter", delimiter) + " must be one character, or 'tab'."
        )
    if from_r(text):  # write.table puts a backslash before a quotation mark within a text.
        ends = rf"\r\n{re.escape(delimiter)}"
        ending = "" if delimiter == " " else rf'(?![{ends}]|"[^{ends}])'
        text = re.sub(r'\\"' + ending, '""', text)
    rows: list[list[str]] = []
    #: The number of fields of each row whose padding was cut off.
    padded: dict[int, int] = {}
    reader = _reader(_without_empty_foot(text, delimiter), delimiter)
    line = cells = fields = 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and _swallows_rows(row, fields, delimiter):
                raise csv.Error
            line, fields = reader.line_num, len(row)
            if not any(row):
                row = []
            elif fields > _PADDING and not any(row[-_PADDING:]):
                padded[len(rows)] = fields
                row = row[: fields - next(i for i, cell in enumerate(reversed(row)) if cell)]
            rows.append(row)
            cells += len(row)
            if cells > MAX_CELLS:
                check_size(max(text.count("\n"), text.count("\r"), len(rows)), max(map(len, rows)))
    except csv.Error:
        raise Kind.FILE.error(
            f"Line {line + 1} opens a quotation mark that is not closed, or holds an overlong "
            "value.",
            "Correct it, so that the rows below are not read as part of that value.",
        ) from None
    if padded:
        widest, usual = max(map(len, rows)), statistics.mode(padded.values())
        check_size(sum(map(bool, rows)), widest)
        for i, fields in padded.items():  # A row that was longer than the others stays so.
            rows[i] += [""] * (min(fields, widest) + max(fields - usual, 0) - len(rows[i]))
    return rows, delimiter


def _without_empty_foot(text: str, delimiter: str) -> str:
    """The text up to the end of its last line with a value."""
    end = re.compile(r"[\r\n]").search(text, len(text.rstrip(f"{delimiter} \r\n\x1a")))
    return text if end is None else text[: end.end()]


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _swallows_rows(row: list[str], fields: int, delimiter: str) -> bool:
    """Whether a value of several lines holds one with as many fields as a row of the table."""
    inner: Iterator[str] = (line for cell in row for line in cell.splitlines()[1:])
    return fields > 2 and any(line.count(delimiter) == fields - 1 for line in inner)


def _delimiter_rank(text: str, delimiter: str, wanted: Sequence[object]) -> tuple[Any, ...]:
    """A delimiter is good if it brings out the wanted names, and rows as long as the header."""
    try:
        rows = [row for row in itertools.islice(_reader(text, delimiter), HEAD) if row]
    except csv.Error:
        rows = []
    if not rows:
        return (-1,)
    top, found = find_header(rows, wanted)
    width = len(rows[top])
    expected = width
    if from_r(text) and len(rows[-1]) > width:
        expected += 1  # R writes no heading above its row names.
    even = width > 1 and statistics.mode(map(len, rows[top:])) == expected
    return found, even and delimiter != " ", even, width
