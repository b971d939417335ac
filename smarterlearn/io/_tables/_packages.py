"""Files of statistical packages, through the libraries of the ``io`` extra."""

import codecs
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from smarterlearn._messages import Argument, InputError, Kind, Words, counted, listing
from smarterlearn.io._tables._cells import spelling
from smarterlearn.io._tables._dates import with_dates
from smarterlearn.io._tables._layout import RawTable, check_size, optional_module

FileKind = Literal["text", "workbook", "sav", "por", "dta", "xport", "sas7bdat"]

_SIGNATURES: dict[bytes, FileKind] = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}
#: These have no signature, or not in every version.
_SUFFIXES: dict[str, FileKind] = {".dta": "dta", ".por": "por"}
_PACKAGES = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "xport": "SAS", "sas7bdat": "SAS"}
_ICONV_NAMES = {"utf-8-sig": "utf-8", "mac-roman": "macintosh"}

#: A transport file is a row of records of this many bytes, and headers begin a library or a table.
_RECORD = 80
_TRANSPORT_HEADER = re.compile(rb"HEADER RECORD\*{7}(LIBRARY|LIBV8|MEMBER|MEMBV8) +HEADER RECORD")
_NAME_LENGTHS = {b"MEMBER": 8, b"MEMBV8": 32}


def file_kind(path: Path, content: bytes) -> FileKind:
    """Which reader a file needs, going by its first bytes: exports are often misnamed."""
    kinds = (kind for start, kind in _SIGNATURES.items() if content.startswith(start))
    return next(kinds, _SUFFIXES.get(path.suffix.lower(), "text"))


@contextmanager
def reading(kind: str, remedy: Words) -> Iterator[None]:
    """Turn a library's failure into an error about the file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise Kind.FILE.error(f"This is not a readable {kind} file ({error}).", remedy) from None


@contextmanager
def one_member(path: Path, content: bytes, sheet: str | None) -> Iterator[Path]:
    """A transport file with only the wanted table. pyreadstat would read on into the next."""
    headers = [m for m in _TRANSPORT_HEADER.finditer(content) if m.start() % _RECORD == 0]
    ends = [*(header.start() for header in headers[1:]), len(content)]
    members = []
    for header, end in zip(headers, ends, strict=False):
        if header[1] in _NAME_LENGTHS:
            start = header.start() + 2 * _RECORD + 8
            name = content[start : start + _NAME_LENGTHS[header[1]]].decode("latin-1").strip()
            members.append((name, slice(header.start(), end)))
    names = [name for name, _ in members]
    chosen = [part for name, part in members if sheet is None or spelling(name) == spelling(sheet)]
    if members and len(chosen) != 1:
        raise Kind.LAYOUT.error(
            f"The transport file holds {counted(len(names), 'table')}: {listing(names)}.",
            "Choose one, as in " + Argument("sheet", names[0]) + ".",
        )
    if len(members) < 2:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "table.xpt")
        copy.write_bytes(content[: members[0][1].start] + content[chosen[0]])
        yield copy


def read_package(path: Path, kind: FileKind, encoding: str | None, missing: set[float]) -> RawTable:
    """An SPSS, SAS or Stata file, with its value labels. Declared missing codes become blank.

    `missing` has the user's codes, which stay numbers in a column of dates.
    """
    package = _PACKAGES[kind]
    read = getattr(optional_module("pyreadstat", package), f"read_{kind}")

    def contents(encoding: str | None) -> tuple[Any, Any]:
        settings = {} if encoding is None or kind == "por" else {"encoding": _iconv_name(encoding)}
        meta = read(str(path), metadataonly=True, **settings)[1]
        check_size(meta.number_rows or 0, meta.number_columns)
        return read(str(path), disable_datetime_conversion=True, **settings)

    remedy = "Export it again, or if its text is at fault set " + Argument("encoding", ...) + "."
    with reading(package, remedy):
        try:
            frame, meta = contents(encoding)
        except UnicodeDecodeError:
            if encoding is not None or kind != "xport":  # The others declare their encoding.
                raise
            frame, meta = contents("cp1252")
            Kind.CONVERTED.warn(
                "The file is not UTF-8, and was read as Western European Windows text.",
                "If accents look wrong, name the code page, as in "
                + Argument("encoding", "cp1250")
                + ".",
            )
        if encoding is None and kind == "dta" and _is_misread_utf8(frame, meta):
            frame, meta = contents("utf-8")
        labels = _catalog(path, meta) if kind == "sas7bdat" else meta.variable_value_labels
    if frame.empty:
        raise Kind.FILE.error("There are no rows of data.")
    names, columns = list(frame.columns), []
    for name in names:
        values = frame[name].to_numpy(None if frame[name].dtype == float else object)
        display = meta.original_variable_types.get(name) or ""
        columns.append(with_dates(values, package, display, {*missing, *labels.get(name, ())}))
    by_position = {names.index(name): codes for name, codes in labels.items() if name in names}
    words = {j: label.strip() for j, label in enumerate(meta.column_labels) if label}
    rows = range(1, len(frame) + 1)
    return RawTable(names, columns, rows, value_labels=by_position, variable_labels=words)


def _iconv_name(encoding: str) -> str:
    """An encoding as pyreadstat knows it, from any of Python's names for it."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    return _ICONV_NAMES.get(
        name, name.replace("iso8859", "iso-8859").replace("euc_", "euc-")
    ).upper()


def _is_misread_utf8(frame: Any, meta: Any) -> bool:
    """Whether UTF-8 was taken for Windows text. Stata's formats before 14 declare no encoding."""
    texts = [*frame.columns, *(w for words in meta.value_labels.values() for w in words.values())]
    for _, column in frame.items():
        if column.dtype.kind not in "biuf":
            texts.extend(column.unique())
    accented = " ".join(text for text in texts if isinstance(text, str) and not text.isascii())
    try:
        return accented.encode("cp1252").decode() != accented
    except UnicodeError:
        return False


def _catalog(path: Path, meta: Any) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a file of their own, beside the data."""
    for catalog in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalog.is_file():
            reader = optional_module("pyreadstat", "SAS").read_sas7bcat
            formats = reader(str(catalog))[1].value_labels
            return {c: formats[f] for c, f in meta.variable_to_label.items() if f in formats}
    return {}
