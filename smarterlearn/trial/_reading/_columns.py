"""Single columns of a user's table, read into arrays."""

import datetime
import numbers
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import (
    ByFrontEnd,
    Identifying,
    InputError,
    Kind,
    Phrase,
    RowList,
    inside_sklearn,
    listing,
    plain,
    suggestion,
)
from smarterlearn._types import Column, Floats, Ints, Mask, OutcomeLike, TableLike
from smarterlearn.trial._reading._frames import (
    TRANSFORMER_HINT,
    as_array,
    as_frame,
    with_categories,
)

#: A covariate: floats with NaN for blanks, or a `pandas.Categorical`.
Values = Any

#: `match_labels` counts on the second being one below the first.
BLANK = -1
UNLISTED = -2

#: Text with more distinct numbers than this is a number column gone wrong, not a set of levels.
#: A convention: rating scales seldom have more levels.
_MAX_NUMERIC_LEVELS = 10

_DURATIONS = datetime.timedelta, np.timedelta64
_TIMES = *_DURATIONS, datetime.date, datetime.time, np.datetime64, pd.Period

#: How Python users know a blank cell.
NAN = ByFrontEnd(" (NaN)", elsewhere="")
_BLANK_THEM = "Correct these values, or leave them blank if they are missing" + ByFrontEnd(
    ".",
    command=" (or name such codes with --missing).",
    plan=" (or list such codes under [column], as missing = [...]).",
)


def get_column(frame: pd.DataFrame, column: Column, role: str) -> pd.Series:
    """One column, or an error that says what it was needed for."""
    if column not in frame.columns:
        raise Kind.NO_COLUMN.error(
            ByFrontEnd("X has", elsewhere="The data have") + f" no column {column!r} ({role}).",
            f"Its columns are [{listing(frame.columns, 12)}]."
            + (suggestion(column, frame.columns) or TRANSFORMER_HINT),
            column=column,
        )
    series = frame[column]
    if series.ndim > 1:
        raise Kind.SHAPE.error(
            f"X has several columns named {column!r}.", "Keep one of them.", column=column
        )
    return with_categories(series)


def is_blank(value: object) -> bool:
    """Whether a cell is missing or holds only spaces."""
    return not value.strip() if isinstance(value, str) else bool(pd.isna(value))


def as_number(value: Any) -> float | None:
    """The number that a cell holds or spells, if any."""
    if isinstance(value, _TIMES):
        return None
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def distinct(series: pd.Series) -> tuple[Ints, list[Any]]:
    """Codes (-1 for missing) and the values that they stand for."""
    source = series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array
    try:
        codes, values = pd.factorize(source)
    except (TypeError, NotImplementedError):
        raise Kind.NOT_A_MEASUREMENT.error(
            f"Column {series.name!r} holds lists or other containers.",
            "Each cell must be one number or one piece of text.",
            column=series.name,
        ) from None
    if values.dtype.kind in "mM":
        # numpy would turn a time in nanoseconds into a plain number.
        return codes, list(pd.Index(values))
    return codes, [value if isinstance(value, _TIMES) else plain(value) for value in values]


def _is_numeric(dtype: object) -> bool:
    """Whether a column is a plain array of numbers, which needs no look at its cells."""
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _position(value: object, labels: Sequence[object]) -> int:
    if is_blank(value):
        return BLANK
    if value in labels:
        return labels.index(value)
    # One word in a column of numbers makes a CSV reader return all of it as text.
    number = as_number(value)
    if isinstance(value, str):
        number = {"true": 1.0, "false": 0.0}.get(value.casefold(), number)
    for i, label in enumerate(labels):
        mixed = isinstance(label, str) != isinstance(value, str)
        if mixed and number is not None and as_number(label) == number:
            return i
    return UNLISTED


def match_labels(series: pd.Series, labels: Sequence[object]) -> Ints:
    """Each cell's position among `labels`, or `BLANK`, or `UNLISTED`."""
    if _is_numeric(series.dtype) and all(isinstance(label, int | float) for label in labels):
        # Arithmetic on masks avoids the cost of assigning through them.
        cells = series.to_numpy()
        positions = (cells != cells) + np.intp(UNLISTED)
        for i, label in enumerate(labels):
            positions += (cells == label) * (i - UNLISTED)
        return positions
    codes, values = distinct(series)
    return np.array([*(_position(value, labels) for value in values), BLANK])[codes]


def unlisted_error(
    series: pd.Series, rows: Mask, allowed: Sequence[object], where: str
) -> InputError:
    """The error for cells that hold something other than the allowed labels."""
    found = distinct(series[rows])[1]
    rescaled = any(isinstance(value, float) and not value.is_integer() for value in found)
    return Kind.UNLISTED_VALUE.error(
        f"Column {series.name!r} holds {listing(found, 5)} "
        + RowList(series.index[rows])
        + f", but the design allows {listing(allowed)}{where}.",
        "Recode the column or correct the design."
        + (TRANSFORMER_HINT if rescaled else suggestion(found[0], allowed)),
        column=series.name,
    )


def blank_error(column: Hashable, rows: pd.Index, user: str) -> InputError:
    """The error for blanks in a covariate that `user`, a model, needs."""
    python = ", impute it (see CovariateTransformer and smarterlearn.impute), or leave it out of "
    problem = Phrase(
        "Column {!r} is missing{} {}, where {} needs it.", column, NAN, RowList(rows.unique()), user
    )
    remedy = "Fill it in" + ByFrontEnd(
        python + "the model.", elsewhere=", or take it out of the design."
    )
    return Kind.BLANK.error(problem, remedy, column=column)


def now_text_error(column: Hashable, found: Iterable[object]) -> InputError:
    """The error for a covariate that was numeric in fitting."""
    return Kind.NOT_A_NUMBER.error(
        f"Column {column!r} held numbers in fitting, but now holds {listing(found, 3)}.",
        "Convert it with pandas.to_numeric.",
        column=column,
    )


def unseen_error(
    column: Hashable, values: Values, index: pd.Index, rows: Mask, known: Iterable[object]
) -> InputError:
    """The error for levels of a covariate that a fitted model has no term for."""
    return Kind.UNSEEN_LEVEL.error(
        f"Column {column!r} holds {listing(pd.unique(values[rows]), 5)} "
        + RowList(index[rows].unique())
        + ", which was not seen in fitting.",
        f"The model knows {listing(known)}; recode the column, or merge rare levels and fit again.",
        column=column,
    )


def _refuse_times(series: pd.Series, cells: Sequence[object], what: str) -> None:
    """Dates and durations become numbers only in a unit, which is the user's to choose."""
    time = next((cell for cell in cells if isinstance(cell, _TIMES)), None)
    if time is None:
        return
    if isinstance(time, _DURATIONS):
        kind, remedy = "durations", "Turn them into numbers in a unit of your choice"
        how = ByFrontEnd(
            ", as with column / pandas.Timedelta(days=1).", elsewhere=", such as days."
        )
    else:
        kind, remedy = (
            "dates or times",
            "Turn dates into days since entry, or since the trial began",
        )
        how = ByFrontEnd(", as with (column - start).dt.days.", elsewhere=".")
    raise Kind.NOT_A_MEASUREMENT.error(
        f"{what} holds {kind}" + Identifying(f", such as {time}") + ", where numbers are needed.",
        remedy + how,
        column=series.name,
    )


def read_numbers(series: pd.Series, what: str) -> Floats:
    """A fresh array of floats with NaN for blanks. Text and infinite values are errors."""
    dtype = series.dtype
    if _is_numeric(dtype):
        values = series.to_numpy().astype(float)
    elif dtype.kind in "biuf":
        values = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        codes, cells = distinct(series)
        _refuse_times(series, cells, what)
        parsed = [np.nan if is_blank(cell) else as_number(cell) for cell in cells]
        text = np.array([*(number is None for number in parsed), False])[codes]
        if text.any():
            words = [cell for cell, number in zip(cells, parsed, strict=True) if number is None]
            raise Kind.NOT_A_NUMBER.error(
                f"{what} holds {listing(words, 5)} "
                + RowList(series.index[text])
                + ", where numbers are needed.",
                _BLANK_THEM,
                column=series.name,
            )
        values = np.array([*parsed, np.nan], dtype=float)[codes]
    infinite = np.isinf(values)
    if infinite.any():
        raise Kind.OUT_OF_RANGE.error(
            f"{what} is infinite (inf) " + RowList(series.index[infinite]) + ".",
            _BLANK_THEM,
            column=series.name,
        )
    return values


def read_covariate(series: pd.Series) -> Values:
    """Numbers as floats; text and categorical columns as a `pandas.Categorical`."""
    what = f"Column {series.name!r}"
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.array.remove_unused_categories().as_unordered()
    if series.dtype.kind in "biuf":
        return read_numbers(series, what)
    codes, cells = distinct(series)
    filled = [cell for cell in cells if not is_blank(cell)]
    if not all(isinstance(cell, str) for cell in filled):
        _refuse_times(series, filled, what)
        if not all(isinstance(cell, str | numbers.Number) for cell in filled) or (
            series.dtype.kind == "c"
        ):
            raise Kind.NOT_A_MEASUREMENT.error(
                f"{what} holds values such as {listing(filled, 2)}.",
                "A covariate must hold real numbers or text.",
                column=series.name,
            )
        return read_numbers(series, what)
    if not filled:
        return np.full(len(series), np.nan)
    if sum(as_number(cell) is not None for cell in filled) > _MAX_NUMERIC_LEVELS:
        read_numbers(series, what)
        raise Kind.NOT_A_NUMBER.error(
            f"{what} holds numbers written as text, such as {listing(filled[:3])}.",
            "Convert it with pandas.to_numeric, or with .astype('category') if they are labels.",
            column=series.name,
        )
    levels = {level: i for i, level in enumerate(sorted(filled))}
    positions = np.array([*(levels.get(cell, BLANK) for cell in cells), BLANK])
    return pd.Categorical.from_codes(positions[codes], list(levels))


def _outcome_columns(y: OutcomeLike) -> list[pd.Series]:
    """One column per visit; none if `y` has neither one dimension nor two."""
    if isinstance(y, pd.Series):
        return [y]
    if not hasattr(y, "columns"):
        cells = as_array(y)
        if cells.ndim == 1:
            return [pd.Series(cells, name=getattr(y, "name", None) or None)]
        if cells.ndim != 2:
            return []
    return [column for _, column in as_frame(y, "y").items()]


def read_outcome(y: OutcomeLike, X: TableLike, index: pd.Index) -> tuple[Floats, tuple[Any, ...]]:
    """The outcomes, of shape (n, n_visits), and the name of each visit."""
    if isinstance(y, str):
        raise Kind.OUTCOME.error("y must hold the outcomes, not their name.", f"Pass X[{y!r}].")
    if isinstance(y, pd.DataFrame) and y.shape[1] and y.index.equals(index):
        cells, names = y.to_numpy(), tuple(y.columns.tolist())
        if _is_numeric(cells.dtype) and None not in names and not np.isinf(cells).any():
            return cells.astype(float, order="C"), names
    columns = _outcome_columns(y)
    if not columns:
        raise Kind.SHAPE.error("y must be one column of outcomes, or one column per visit.")
    if len(columns[0]) != len(index):
        raise Kind.ALIGNMENT.error(
            f"y has {len(columns[0])} rows but X has {len(index)}.",
            "Give one outcome per participant, blank for those who dropped out.",
        )
    # Rows are matched by label only where both sides have labels.
    y_index = None
    if isinstance(X, pd.DataFrame) and isinstance(y, pd.Series | pd.DataFrame):
        y_index = y.index
    if (
        y_index is not None
        and not y_index.equals(index)
        and inside_sklearn("permutation_test_score")
    ):
        # It shuffles y, labels and all, to break the very link that the labels would restore.
        y_index = None
    if y_index is not None and not y_index.equals(index):
        raise Kind.ALIGNMENT.error(
            Phrase(
                "The index of y{} does not match the index of X{}.",
                *(Identifying(f" ({listing(rows[:3])}, ...)") for rows in (y_index, index)),
            ),
            "Take both from one table, or align them with y.loc[X.index]. To match them by "
            "position, pass y.to_numpy().",
        )
    if y_index is None:
        columns = [column.set_axis(index) for column in columns]
    names = tuple("y" if column.name is None else column.name for column in columns)
    values = [
        read_numbers(column, f"The outcome {name!r}")
        for name, column in zip(names, columns, strict=True)
    ]
    return np.column_stack(values), names
