"""Long tables, with a row per visit, made wide."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import Argument, Identifying, InputError, Kind, RowList, listing, warn
from smarterlearn._types import Column, Ints, Mask, TableLike
from smarterlearn.trial._design import _structure as structure
from smarterlearn.trial._design._design import SMARTDesign, check_design
from smarterlearn.trial._design._stage import column_names, label_text
from smarterlearn.trial._reading._columns import distinct, get_column, is_blank
from smarterlearn.trial._reading._frames import as_frame
from smarterlearn.trial._screening._visits import misordered, unscheduled_visits, visit_order


def to_wide(
    data: TableLike,
    *,
    participant: Column,
    visit: Column,
    repeated: Column | Iterable[Column],
    visits: Iterable[Hashable] | None = None,
    design: SMARTDesign | None = None,
) -> pd.DataFrame:
    """Turn a table with one row per visit into one with one row per participant.

    Rows may come in any order. A column that is not repeated may be filled on any or all of a
    person's rows, as long as the filled cells agree.

    Parameters
    ----------
    data : DataFrame
        The long table, from pandas or polars.
    participant, visit : str
        The columns that say whose row it is, and from which visit.
    repeated : str or list of str
        The columns that are measured at each visit: the outcome, and perhaps the visit's actual
        time. Each becomes one column per visit, named like ``score_12``.
    visits : list, optional
        The visits, in time order. By default numbers are sorted, and a categorical column keeps its
        order if it is ordered or its names show no other; text needs this list, since "week 12"
        sorts before "week 2". Rows of other visits are an error.
    design : SMARTDesign, optional
        With it, other columns that vary within a person are left out, with a warning, unless the
        design uses them. Without it, any such column is an error.

    Returns
    -------
    DataFrame
        Indexed by participant, in sorted order. Missed visits are NaN.

    See Also
    --------
    smarterlearn.io.read_data : Read a file with a row per visit, and make it wide.

    Examples
    --------
    >>> long = pd.DataFrame(
    ...     {"id": [7, 7, 9], "week": [0, 12, 0], "A1": [1, None, -1], "Y": [2.0, 3.5, 1.0]}
    ... )
    >>> to_wide(long, participant="id", visit="week", repeated="Y")
         A1  Y_0  Y_12
    id
    7   1.0  2.0   3.5
    9  -1.0  1.0   NaN
    """
    frame = as_frame(data, "data")
    measures = column_names("repeated", repeated)
    person, people = _keys(get_column(frame, participant, "the participant"))
    occasion, occasions = _visits(get_column(frame, visit, "the visit"), visits)
    slots = person * len(occasions) + occasion
    twice = pd.Index(slots).duplicated(keep=False)
    if twice.any():
        i = int(twice.argmax())
        raise Kind.DUPLICATE_ROWS.error(
            Identifying(f"{participant!r} = {people[person[i]]!r}", "A participant")
            + f" has two or more rows for {visit!r} = "
            f"{occasions[occasion[i]]!r} (" + RowList(frame.index[slots == slots[i]], "") + ").",
            "Keep one row per person and visit.",
            column=participant,
        )
    if visits is None:
        warn(*unscheduled_visits(visit, occasions, np.bincount(occasion).tolist()))
    others = [c for c in frame.columns if c not in (participant, visit, *measures)]
    wide = _constant_columns(frame, others, person, people, design)
    row_at = np.full(len(people) * len(occasions), -1)
    row_at[slots] = np.arange(len(frame))
    for measure in measures:
        series = get_column(frame, measure, "a repeated measure")
        for j, label in enumerate(occasions):
            name = f"{measure}_{label_text(label)}"
            if name in wide:
                raise Kind.INCONSISTENT.error(
                    f"The table already has a column {name!r}.", "Rename it.", column=name
                )
            wide[name] = _take(series, row_at[j :: len(occasions)])
    return pd.DataFrame(wide, index=pd.Index(people, name=participant))


def _take(series: pd.Series, rows: Ints) -> Any:
    return series.reset_index(drop=True).reindex(rows).array


def _filled(series: pd.Series) -> tuple[Ints, list[Any], Mask]:
    codes, values = distinct(series)
    return codes, values, ~np.array([*map(is_blank, values), True])[codes]


def _keys(series: pd.Series) -> tuple[Ints, list[Any]]:
    """Codes into the sorted distinct values of a column that may have no blanks."""
    codes, values, filled = _filled(series)
    if not filled.all():
        raise Kind.BLANK.error(
            f"Column {series.name!r} is blank " + RowList(series.index[~filled]) + ".",
            "Every row must name its participant and its visit.",
            column=series.name,
        )
    order = sorted(range(len(values)), key=lambda i: (isinstance(values[i], str), values[i]))
    return np.argsort(order)[codes], [values[i] for i in order]


def _visits(series: pd.Series, listed: Iterable[Hashable] | None) -> tuple[Ints, list[Any]]:
    codes, found = _keys(series)
    visits = None
    if listed is not None:
        visits = list(dict.fromkeys(listed))
        warn(*misordered(visits, "The visits"))
    elif isinstance(series.dtype, pd.CategoricalDtype):
        visits = _category_order(series, found)
    if visits is None:
        if len(found) > 1 and any(isinstance(label, str) for label in found):
            raise Kind.VISITS.error(
                f"Column {series.name!r} names the visits in words ({listing(found)}), which have "
                "no sure order.",
                "List them in time order with " + Argument("visits", ...) + ".",
                column=series.name,
            )
        return codes, found
    unknown = [label for label in found if label not in visits]
    if unknown:
        raise Kind.VISITS.error(
            f"Column {series.name!r} holds {listing(unknown)}, but visits lists {listing(visits)}.",
            "Add them to the list, or remove those rows.",
            column=series.name,
        )
    return np.array([visits.index(label) for label in found], dtype=np.intp)[codes], visits


def _category_order(series: pd.Series, found: list[Any]) -> list[Any]:
    """The order of a categorical column's visits. Unordered levels are often just sorted text."""
    levels = [level for level in series.cat.categories if level in found]
    if series.cat.ordered:
        warn(*misordered(levels, f"The ordered visits of column {series.name!r}"))
        return levels
    order = visit_order(levels)
    if order is not None:
        return order
    if levels == found and all(isinstance(level, str) for level in levels):
        Kind.VISITS.warn(
            f"The visits of column {series.name!r} are taken in alphabetical order "
            f"({listing(levels)}), as its categories have no other.",
            "List them in time order with " + Argument("visits", ...) + ".",
            column=series.name,
        )
    return levels


def _constant_columns(
    frame: pd.DataFrame,
    columns: list[Column],
    person: Ints,
    people: list[Any],
    design: SMARTDesign | None,
) -> dict[Column, Any]:
    needed = columns if design is None else structure.columns(check_design(design))
    wide, varying = {}, []
    for column in columns:
        series = get_column(frame, column, "a column of the table")
        try:
            codes, _, filled = _filled(series)
        except InputError:
            # Lists and other containers are compared as they print.
            codes, _, filled = _filled(series.astype(object).map(repr).where(series.notna()))
        source = np.full(len(people), -1)
        source[person[filled]] = np.flatnonzero(filled)
        clash = filled & (codes != codes[source[person]])
        if not clash.any():
            wide[column] = _take(series, source)
        elif column not in needed:
            varying.append(column)
        else:
            who = person[clash][0]
            raise Kind.INCONSISTENT.error(
                f"Column {column!r} holds "
                + Identifying(
                    f"{listing(series[filled & (person == who)].drop_duplicates())} for "
                    f"participant {people[who]!r}.",
                    "different values for one participant.",
                ),
                "If it is measured at each visit, add it to "
                + Argument("repeated", ...)
                + "; otherwise correct the data or drop the column.",
                column=column,
            )
    if varying:
        Kind.LEFT_OUT.warn(
            f"Columns {listing(varying)} vary from visit to visit and were left out.",
            "Add any that you need to " + Argument("repeated", ...) + ".",
        )
    return wide
