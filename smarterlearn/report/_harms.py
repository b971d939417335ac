"""The table of harms."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind, RowList, must_be, warn
from smarterlearn._types import Column, ColumnOrColumns, Floats, Mask, TableLike
from smarterlearn.report._blocks import Table, numeric
from smarterlearn.trial import (
    Codebook,
    SMARTDesign,
    Trial,
    as_frame,
    check_design,
    column_names,
    get_column,
    missing_codes,
    read_numbers,
    read_trial,
    structure,
)

_YES_NO = {"yes": 1, "no": 0}
_NO_TREATMENT = "No further treatment"


class _Row(NamedTuple):
    harm: str
    #: The treatments after the first; empty for a harm of the first stage.
    path: str
    cells: list[str]


def harms_table(
    design: SMARTDesign,
    X: TableLike,
    harms: Mapping[Column, ColumnOrColumns],
    *,
    labels: Mapping[Column, str] | None = None,
    levels: Mapping[Column, Mapping[object, str]] | None = None,
) -> pd.DataFrame:
    """Count the participants with each harm, by the treatments that they had received by then.

    There are no tests: a trial is not sized for its harms, and later paths are chosen by response.

    Parameters
    ----------
    design : SMARTDesign
        The trial.
    X : DataFrame
        One row per participant.
    harms : dict
        By treatment column, the columns of that stage's harms, such as ``{"A1": ["nausea"]}``.
        They hold indicators or counts, and are blank where nothing is known.
    labels, levels : dict, optional
        Words for columns and for their values, as in `baseline_table`.

    Returns
    -------
    DataFrame
        Text such as "12/200 (6.0%)": those with any event, among those with a value. It has a
        column for each first treatment, and is indexed by harm and by any later treatments.

    See Also
    --------
    baseline_table : The participants' characteristics.

    Examples
    --------
    >>> import pandas as pd
    >>> from smarterlearn import SMARTDesign, Stage
    >>> design = SMARTDesign([Stage("arm", ["CBT", "drug"])])
    >>> data = pd.DataFrame({"arm": ["CBT", "drug"] * 2, "nausea": [0, 2, 0, 0]})
    >>> harms_table(design, data, {"arm": ["nausea"]})["drug"].item()
    '1/2 (50.0%)'
    """
    headings, rows = _cells(design, X, harms, Codebook(labels, levels))
    index = pd.MultiIndex.from_tuples([row[:2] for row in rows], names=["harm", "later"])
    table = pd.DataFrame([list(map(str, row.cells)) for row in rows], index=index, columns=headings)
    return table if any(row.path for row in rows) else table.droplevel("later")


def harms_block(
    design: SMARTDesign,
    table: pd.DataFrame,
    harms: Mapping[str, tuple[str, ...]],
    codebook: Codebook,
) -> Table:
    """`harms_table` as a report's table, with later treatments indented under their harm."""
    stages = {str(stage.treatment): stage.treatment for stage in design.stages}
    headings, rows = _cells(design, table, {stages[k]: v for k, v in harms.items()}, codebook)
    body: list[list[str]] = []
    indented, above = set(), None
    for harm, path, cells in rows:
        if path and harm != above:
            body.append([harm, *("" for _ in cells)])
        if path:
            indented.add(len(body))
        body.append([path or harm, *cells])
        above = harm
    note = "Participants with any event, among those with a value."
    if indented:
        note += " Columns are the first treatment, and indented rows the later ones."
        note += f' "{_NO_TREATMENT}" includes those who left before that decision.'
    caption = "Harms by the treatments received, n/N (%)"
    return Table(caption, ["Harm", *headings], body, note, indented=indented, name="harms")


def _cells(
    design: SMARTDesign, X: TableLike, harms: Mapping[Column, ColumnOrColumns], codebook: Codebook
) -> tuple[list[str], list[_Row]]:
    if not isinstance(harms, Mapping) or not harms:
        raise must_be("harms", "a dict by treatment, such as {'A1': ['nausea']}", harms)
    frame = as_frame(X, "X")
    trial, first = read_trial(check_design(design), frame), design.stages[0]
    options = structure.labels(first)
    arms = [trial.stages[0].treatment == j for j in range(len(options))]
    by_stage = {structure.position(design, stage, "harms"): stage for stage in harms}
    rows = []
    for k in sorted(by_stage):
        for column in column_names("harms", harms[by_stage[k]]):
            events = _events(get_column(frame, column, "a harm"))
            for path, members in _paths(design, trial, k, codebook):
                known = members & ~np.isnan(events)
                if known.any() or not path:
                    cells = [_share(events[known & arm] > 0) for arm in arms]
                    rows.append(_Row(codebook.label(column), path, cells))
    return [codebook.option(first.treatment, option) for option in options], rows


def _paths(
    design: SMARTDesign, trial: Trial, k: int, codebook: Codebook
) -> Iterator[tuple[str, Mask]]:
    """Each run of treatments after the first, up to stage `k`, with those who had it here."""
    took_part = trial.entry <= k
    if k == 0:
        yield "", took_part
        return
    later = np.column_stack([arrays.treatment for arrays in trial.stages[1 : k + 1]])
    for codes in sorted(map(tuple, np.unique(later[took_part], axis=0)), key=_untreated_last):
        words = [
            _NO_TREATMENT
            if code < 0
            else codebook.option(stage.treatment, structure.labels(stage)[code])
            for stage, code in zip(design.stages[1:], codes, strict=False)
        ]
        while words[-2:] == [_NO_TREATMENT] * 2:
            words.pop()
        yield ", ".join(words), took_part & (later == codes).all(axis=1)


def _untreated_last(codes: tuple[int, ...]) -> list[tuple[bool, int]]:
    return [(code < 0, code) for code in codes]


def _events(series: pd.Series) -> Floats:
    """A harm's column as numbers of events."""
    if series.dtype.kind not in "biuf":
        series = series.astype(object).map(lambda v: _YES_NO.get(str(v).strip().casefold(), v))
    events = read_numbers(series, f"The harm {series.name!r}")
    wrong = (events < 0) | (events % 1 > 0)
    if wrong.any():
        raise Kind.OUT_OF_RANGE.error(
            f"The harm {series.name!r} must hold indicators or counts, but holds "
            f"{events[wrong][0]:g} " + RowList(series.index[wrong]) + ".",
            "Leave a cell blank where nothing is known, or list that code as missing.",
            column=series.name,
        )
    warn(*missing_codes(series.name, events))
    known = events[~np.isnan(events)]
    if set(known) == {1, 2}:
        Kind.OUTCOME.warn(
            f"The harm {series.name!r} holds only 1 and 2, so everyone counts as having had it.",
            "If one of them stands for no, recode it as 0.",
            column=series.name,
        )
    return events


def _share(had_it: Mask) -> str:
    if not len(had_it):
        return "-"
    return numeric("{}/{} ({}%)", (had_it.sum(), 0), (len(had_it), 0), (100 * had_it.mean(), 1))
