"""A user's two columns of outcome, read into times and roles."""

from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind, RowList, listing
from smarterlearn._types import Column, Floats, Ints, Mask, OutcomeLike, TableLike
from smarterlearn.survival._codes import ONE_AND_ZERO, EventCodes
from smarterlearn.trial import as_frame, read_outcome

_TWO_COLUMNS = "Pass the time and then the event (1, or 0 if censored), as X[['time', 'event']]."


def read_times(
    X: TableLike, y: OutcomeLike, codes: EventCodes = ONE_AND_ZERO
) -> tuple[Floats, Ints, tuple[Column, Column]]:
    """Each person's time and the `Role` of what happened then, and the two columns' names."""
    index = as_frame(X).index
    table = _two_columns(y, X, index)
    first, second = table.columns
    names = ("time", "event") if {first, second} <= {"y", 0, 1, None} else (first, second)
    time = read_outcome(table.iloc[:, 0].rename(names[0]), X, index)[0][:, 0]
    status = table.iloc[:, 1].rename(names[1]).set_axis(index)
    if not codes.stated and np.isin(time, (0, 1)).all() and status.nunique() > 2:
        raise Kind.OUTCOME.error(
            f"The time {names[0]!r} holds only 0 and 1 and the event {names[1]!r} does not, so the "
            "columns seem to be swapped.",
            _TWO_COLUMNS,
            column=names[0],
        )
    _refuse_blank(names[0], np.isnan(time), index)
    refuse_negative(names[0], time, index)
    roles = codes.roles(status)
    _refuse_blank(names[1], roles < 0, index)
    return time, roles, names


def _two_columns(y: OutcomeLike, X: TableLike, index: pd.Index) -> pd.DataFrame:
    """Any form of `y` as a frame. Where it has no row labels, it gets those of `X`."""
    if y is None:
        raise Kind.OUTCOME.error("fit requires y to be passed, but the target y is None.")
    if isinstance(y, list | tuple) and y and all(isinstance(name, str) for name in y):
        problem = "y must hold the times and events, not their names."
        raise Kind.OUTCOME.error(problem, f"Pass X[{list(y)!r}].")
    table: Any = y
    if isinstance(y, np.ndarray) and y.dtype.names:
        # scikit-survival's structured array has the event first, as true or false.
        ordered = sorted(y.dtype.names, key=lambda name: y.dtype[name].kind == "b")
        table = pd.DataFrame({name: y[name] for name in ordered})
    if hasattr(table, "columns") or np.asarray(table, dtype=object).ndim == 2:
        table = as_frame(table, "y")
        count = table.shape[1]
    else:
        count = len(read_outcome(y, X, index)[1])
    if count != 2:
        problem = f"A survival outcome has two columns, but y has {count}."
        raise Kind.SHAPE.error(problem, _TWO_COLUMNS)
    if not isinstance(y, pd.DataFrame) and len(table) == len(index):
        return table.set_axis(index)
    return table


def _refuse_blank(name: Column, blank: Mask, index: pd.Index) -> None:
    if blank.any():
        raise Kind.BLANK.error(
            f"Column {name!r} is blank " + RowList(index[blank]) + ".",
            "Everyone needs a time and an event code. For someone who was lost, give the time "
            "at which they were last seen, and the code of a censored time.",
            column=name,
        )


def refuse_negative(name: Column, times: Floats, index: pd.Index) -> None:
    negative = times < 0
    if negative.any():
        raise Kind.OUT_OF_RANGE.error(
            f"Column {name!r} holds {listing(np.unique(times[negative]), 5)} "
            + RowList(index[negative])
            + ", but a time cannot be negative.",
            "Measure every time from the first randomization.",
            column=name,
        )
