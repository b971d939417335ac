"""The cells of a file: their spelling, and the numbers that they may stand for."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray

from smarterlearn._messages import plain
from smarterlearn._types import Column

Row = Sequence[Any]
DecimalMark = Literal[".", ","]

#: What R, Stata, SAS, SPSS, databases and spreadsheets write for a missing value, in lower case.
MISSING_WORDS = frozenset(
    {"", ".", "na", "n/a", "n.a.", "nan", "null", "<na>", "#n/a", "#null!", "\\n"}
    | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"}
)

#: Spreadsheets write true and false in the user's language.
TRUTH = dict.fromkeys(("true", "wahr", "vrai", "verdadero", "vero", "waar"), 1) | dict.fromkeys(
    ("false", "falsch", "faux", "falso", "onwaar"), 0
)

#: Text that a spreadsheet takes for a formula, or for a negative number in brackets, unless an
#: apostrophe stands before it.
NOT_TEXT = re.compile(r"\s*[=+@-]|[\t\r]|\([-+\d.,]+\)$")

_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\u200b\u200e\u200f\ufeff"))
_DASHES = dict.fromkeys(map(ord, "−–‐‑"), "-")
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_WHOLE = re.compile(r"[+-]?\d+")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        + _EXPONENT
    )
    for mark, other in (".,", ",.")
}
_TO_PLAIN = {mark: str.maketrans(mark, ".", f"{other} '’") for mark, other in (".,", ",.")}


def tidy(text: str) -> str:
    """Text without invisible characters or stray spaces, and with accents in composed form."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    if text.startswith('="') and text.endswith('"'):  # How exports stop Excel from reformatting.
        text = text[2:-1]
    elif text.startswith("'") and NOT_TEXT.match(text, 1):
        text = text[1:]
    return " ".join(text.split())


def spelling(cell: object) -> str:
    """What is left of a cell when letter case, width and the kind of dash are set aside."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = tidy(str(cell))
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    return text.casefold()


def loose(name: object) -> str:
    """A name's spelling with its separators alike: packages turn "PHQ-9" into PHQ_9 or PHQ.9."""
    return re.sub(r"[\s._-]+", " ", spelling(name)).strip()


def readings(cell: object) -> tuple[float | None, float | None]:
    """The number in a cell if the decimal mark is a point, and if it is a comma."""
    if not isinstance(cell, str):
        number = float(cell) if isinstance(cell, int | float) else None
        return number, number
    text = cell if cell.isascii() else spelling(cell)
    if _WHOLE.fullmatch(text):
        return float(text), float(text)
    return _read(text, "."), _read(text, ",")


def _read(text: str, mark: str) -> float | None:
    return float(text.translate(_TO_PLAIN[mark])) if _SPELLINGS[mark].fullmatch(text) else None


def is_numeral(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return readings(tidy(cell) if isinstance(cell, str) else cell) != (None, None)


def filled(row: Row) -> list[Any]:
    """The cells that hold something."""
    return [cell for cell in row if not isinstance(cell, str) or (cell and tidy(cell))]


def _tidy_cell(cell: object) -> Any:
    """A cell with its text tidied, and with empty text for NaN."""
    if isinstance(cell, str):
        return tidy(cell)
    return "" if cell is None or cell is pd.NA or cell != cell else plain(cell)


class Cells:
    """One column as its distinct values, so that each is looked at once."""

    def __init__(
        self,
        name: Column,
        cells: NDArray[Any] | ExtensionArray,
        rows: Sequence[int],
        analysed: bool,
    ) -> None:
        self.name, self.rows = name, rows
        #: Whether it is an outcome or a covariate.
        self.analysed = analysed
        if isinstance(cells, pd.arrays.NumpyExtensionArray):
            # pandas 2.2 does not take its own wrapper of a plain array.
            cells = np.asarray(cells)
        self.codes, values = pd.factorize(cells, use_na_sentinel=False)
        self.values = [_tidy_cell(value) for value in values.tolist()]
        self.counts = np.bincount(self.codes)

    @cached_property
    def readings(self) -> list[tuple[float | None, float | None]]:
        return [readings(value) for value in self.values]

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that some cell can only be read with."""
        return {"." if c is None else "," for p, c in self.readings if (p is None) != (c is None)}

    def row_of(self, i: int) -> int:
        return self.rows[int((self.codes == i).argmax())]
