"""A table that is already loaded, whose named columns are read as a file's would be."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._types import Column
from smarterlearn.io._tables._cells import Cells, readings, spelling
from smarterlearn.io._tables._convert import (
    MAX_LEVELS,
    CellSettings,
    ColumnRole,
    convert,
    missing_numbers,
)
from smarterlearn.trial import as_number

#: From pandas 3 on, writing to a shallow copy cannot reach the original.
COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def typed(
    table: pd.DataFrame,
    names: list[Any],
    roles: Mapping[Column, ColumnRole],
    settings: CellSettings,
    only_wanted: bool,
) -> pd.DataFrame:
    """The table under these names, with its named columns read: the same object if none changes."""
    wanted = {j: table.iloc[:, j] for j, name in enumerate(names) if name in roles}
    read: dict[int, Any] = {}
    spelt: dict[int, Cells] = {}
    for j, series in wanted.items():
        role = roles[names[j]]
        missing = settings.missing if role.coded else ()
        if series.dtype.kind in "biuf" and all(map(_is_whole, role.labels)):
            read[j] = _without_codes(series, missing_numbers(missing) - set(role.labels))
        elif isinstance(series.dtype, pd.CategoricalDtype) and role.kind not in ("number", "label"):
            read[j] = _without_levels(series, missing)
        elif series.dtype.kind not in "mMc":
            try:
                analysed = role.kind in ("number", "covariate")
                spelt[j] = Cells(names[j], series.array, table.index, analysed)
            except (TypeError, NotImplementedError):
                continue  # Lists and other containers are left for the estimators to name.
    settings.columns = list(spelt.values())
    for j, cells in spelt.items():
        role = roles[cells.name]
        if not (role.kind == "covariate" and _are_levels(cells, settings.missing)):
            values = convert(cells, role, settings, {})
            read[j] = None if _is_unchanged(wanted[j], values, cells) else values
    changes = {j: values for j, values in read.items() if values is not None}
    if not changes and not only_wanted and names == list(table.columns):
        return table
    frame = table.copy(deep=not COPY_ON_WRITE)
    frame.columns = pd.Index(names, name=table.columns.name, tupleize_cols=False)
    for j, values in changes.items():
        frame.isetitem(j, values)
    return frame.iloc[:, list(wanted)] if only_wanted else frame


def _is_whole(label: object) -> bool:
    return isinstance(label, int) or (isinstance(label, float) and label.is_integer())


def _without_codes(series: pd.Series, codes: set[float]) -> Any:
    """Numbers with blanks for the missing codes, or None if they hold none."""
    if not codes or series.dtype.kind == "b":
        return None
    values = series.to_numpy(float, na_value=np.nan)
    coded = np.isin(values, list(codes))
    return np.where(coded, np.nan, values) if coded.any() else None


def _without_levels(series: pd.Series, missing: Sequence[object]) -> Any:
    """A categorical without the levels that are missing codes, or None if it has none."""
    words, numbers = set(map(spelling, missing)), missing_numbers(missing)
    levels = series.cat.categories if missing else ()
    coded = [v for v in levels if spelling(v) in words or readings(v)[0] in numbers]
    return series.array.remove_categories(coded) if coded else None


def _are_levels(cells: Cells, missing: Sequence[object]) -> bool:
    """Whether a few numbers were turned into text, which is how a table marks them as levels."""
    values = [value for value in cells.values if value != ""]
    if len(values) > MAX_LEVELS or not all(isinstance(value, str) for value in values):
        return False
    numbers = set(map(as_number, values))
    if None in numbers or numbers & missing_numbers(missing):
        return False
    return len(numbers) == len(values) and all(number == number for number in numbers)


def _is_unchanged(series: pd.Series, values: Any, cells: Cells) -> bool:
    """Whether reading changed no cell, going by one row for each distinct value."""
    rows = np.empty(len(cells.values), dtype=np.intp)
    rows[cells.codes] = np.arange(len(series))
    for before, after in zip(series.iloc[rows].tolist(), values[rows].tolist(), strict=True):
        if pd.isna(before) is True:
            continue
        if before != after:
            return False
    return True
