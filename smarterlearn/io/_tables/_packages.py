"""Files of statistical packages, through the libraries of the ``io`` extra."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from smarterlearn._messages import Argument, InputError, Kind, Words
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


def read_package(path: Path, kind: FileKind, encoding: str | None) -> RawTable:
    """An SPSS, SAS or Stata file, with its value labels. Declared missing codes become blank."""
    read = getattr(optional_module("pyreadstat", _PACKAGES[kind]), f"read_{kind}")
    settings = {} if encoding is None or kind == "por" else {"encoding": encoding}
    remedy = "Export it again, or if its text is at fault set " + Argument("encoding", ...) + "."
    with reading(_PACKAGES[kind], remedy):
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
