"""Files of spreadsheets and statistical packages, through the libraries of the ``io`` extra."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from smarterlearn._messages import Argument, InputError, Kind, Words, listing, suggestion
from smarterlearn.io._cells import spelling
from smarterlearn.io._layout import (
    MAX_BYTES,
    TOO_LARGE,
    RawTable,
    Row,
    check_size,
    find_header,
    optional_module,
)

_SIGNATURES = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}
_SUFFIXES = {".dta": "dta", ".por": "por"}  # These have no signature, or not in every version.
_PACKAGES = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "xport": "SAS", "sas7bdat": "SAS"}
#: A convention: a sheet's XML is wordier than CSV, but a zip must not unpack without bound.
_MAX_UNPACKED = 5 * MAX_BYTES


def file_kind(path: Path, content: bytes) -> str:
    """Which reader a file needs, going by its first bytes: exports are often misnamed."""
    kinds = (kind for start, kind in _SIGNATURES.items() if content.startswith(start))
    return next(kinds, _SUFFIXES.get(path.suffix.lower(), "text"))


@contextmanager
def _reading(kind: str, remedy: Words) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise Kind.FILE.error(f"This is not a readable {kind} file ({error}).", remedy) from None


def read_sheet(content: bytes, sheet: str | None, wanted: Sequence[Any]) -> list[Row]:
    """The rows of the named sheet, or of the one that holds the wanted columns."""
    calamine = optional_module("python_calamine", "Excel")
    with _reading("Excel", "Remove any password and save it again, or unpack it if it is a zip."):
        _inspect_package(content)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if sheet is not None:
            names = [name for name in names if spelling(name) == spelling(sheet)]
            if not names:
                raise Kind.ARGUMENT.error(
                    f"There is no sheet {sheet!r}. The sheets are {listing(book.sheet_names)}.",
                    suggestion(sheet, book.sheet_names),
                )
        sheets = {}
        for name in names:
            cells = book.get_sheet_by_name(name)
            check_size(cells.total_height, cells.total_width)
            if cells.height:
                sheets[name] = cells.to_python(skip_empty_area=False)
    found = {name: find_header(rows, wanted)[1] for name, rows in sheets.items()}
    best = [name for name in sheets if found[name] == max(found.values())]
    if len(best) > 1:
        raise Kind.LAYOUT.error(
            f"The data could be on any of the sheets {listing(best)}.",
            "Choose one, as in " + Argument("sheet", best[0]) + ".",
        )
    return sheets[best[0]] if best else []


def _inspect_package(content: bytes) -> None:
    """Look into a zipped workbook for what the reader would choke on, or take for blanks."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as package:
        if sum(part.file_size for part in package.infolist()) > _MAX_UNPACKED:
            raise Kind.FILE.error(
                f"The workbook unpacks to more than the limit of {_MAX_UNPACKED / 1000000.0:g} MB.",
                TOO_LARGE,
            )
        parts = [name for name in package.namelist() if re.match(r"xl/worksheets/.*xml$", name)]
        for xml in map(package.read, parts):
            # Only cells with a value count: formatting often runs to the end of the sheet.
            cells = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', xml)
            last = max({column for column, _ in cells}, key=lambda c: (len(c), c), default=b"")
            columns = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(last)))
            check_size(int(cells[-1][1]) if cells else 0, columns)
            failed = rb'<c r="(\w+)"[^>]*?(?: t="e"|><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c)'
            matches = re.finditer(failed, xml) if b"<f" in xml or b' t="e"' in xml else ()
            if blank := [m[1].decode() for m in matches if b't="str"' not in m[0]]:
                Kind.BLANK.warn(
                    f"The workbook's cells {listing(blank, 5)} hold an error such as #DIV/0!, or "
                    "a formula that was never calculated. They count as missing."
                )


def read_package(path: Path, kind: str, encoding: str | None) -> RawTable:
    """An SPSS, SAS or Stata file, with its value labels. Declared missing codes become blank."""
    read = getattr(optional_module("pyreadstat", _PACKAGES[kind]), f"read_{kind}")
    settings = {} if encoding is None or kind == "por" else {"encoding": encoding}
    remedy = "Export it again, or if its text is at fault set " + Argument("encoding", ...) + "."
    with _reading(_PACKAGES[kind], remedy):
        meta = read(str(path), metadataonly=True, **settings)[1]
        check_size(meta.number_rows or 0, meta.number_columns)
        frame, meta = read(str(path), **settings)
        labels = _catalog(path, meta) if kind == "sas7bdat" else meta.variable_value_labels
    if frame.empty:
        raise Kind.FILE.error("There are no rows of data.")
    names = list(frame.columns)
    columns = [
        frame[name].to_numpy(None if frame[name].dtype == float else object) for name in names
    ]
    by_position = {names.index(name): codes for name, codes in labels.items() if name in names}
    return RawTable(names, columns, range(1, len(frame) + 1), value_labels=by_position)


def _catalog(path: Path, meta: Any) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a file of their own, beside the data."""
    for catalog in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalog.is_file():
            reader = optional_module("pyreadstat", "SAS").read_sas7bcat
            formats = reader(str(catalog))[1].value_labels
            return {c: formats[f] for c, f in meta.variable_to_label.items() if f in formats}
    return {}
