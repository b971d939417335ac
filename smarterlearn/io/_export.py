"""Tables and results as the text of files that other programs open."""

import json
import math
from typing import Any

import pandas as pd

from smarterlearn._messages import plain
from smarterlearn.io._tables._cells import NOT_TEXT


def csv_text(table: pd.DataFrame) -> str:
    """A table as CSV, in which no label can run as a spreadsheet formula."""
    safe = table.rename(columns=_as_text)
    for name, column in safe.items():
        if column.dtype.kind not in "biuf":
            safe[name] = column.astype(object).map(_as_text)
        elif column.dtype.kind == "f" and (column.dropna() % 1 == 0).all():
            safe[name] = column.astype("Int64") if column.abs().max() < 2**53 else column
    text = safe.to_csv(index=False, lineterminator="\n")
    return text if text.isascii() else f"\ufeff{text}"  # Excel needs the mark to see UTF-8.


def _as_text(cell: object) -> Any:
    return f"'{cell}" if isinstance(cell, str) and NOT_TEXT.match(cell) else cell


def plain_data(value: object) -> Any:
    """Nested results as what JSON can hold, with None for what is not finite."""
    if isinstance(value, dict):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    value = plain(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(data: object) -> str:
    """Plain data as indented JSON."""
    return json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
