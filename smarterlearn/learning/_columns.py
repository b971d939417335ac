"""Checks that a table holds the columns that a rule reads, on the scale that it learned them."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind, listing
from smarterlearn._types import Column, Ints
from smarterlearn.trial import Trial, get_column, structure

#: By numeric covariate: its training range, widened by one standard deviation at each end.
Ranges = Mapping[Column, tuple[float, float]]


def require_columns(
    trial: Trial, k: int, read: Collection[Column], table: pd.DataFrame, rows: Ints
) -> None:
    """Refuse a table that lacks a column which is `read` at stage `k`, unless it stops before.

    `rows` are those who would get a recommendation there.
    """
    design = structure.declared(trial.design)
    stage, treatments = design.stages[k], {each.treatment for each in design.stages}
    _require_earlier_treatments(trial, k, table)
    known = structure.history_columns(design, k)
    absent = [c for c in known if c not in table.columns and c not in treatments]
    if not absent:
        return
    tailoring, facing = structure.tailoring(stage), np.zeros(trial.n, dtype=bool)
    own = [c for c in (*stage.covariates, stage.treatment) if c in table.columns]
    # Those with a value from this stage have reached it, whatever the absent columns suggest.
    begun = table[[c for c in own if c not in tailoring]].notna().any(axis=1).to_numpy()
    begun = begun & trial.stages[k - 1].passed if k else facing.copy()
    facing[rows] = True
    facing |= begun & trial.stages[k].has_choice
    for column in absent:
        if column in tailoring:
            if begun.any() or facing.any():
                get_column(table, column, f"a tailoring column of stage {stage.treatment!r}")
        elif column in read and (facing & trial.applies(column)).any():
            get_column(table, column, f"read by the rule of stage {stage.treatment!r}")


def _require_earlier_treatments(trial: Trial, k: int, table: pd.DataFrame) -> None:
    """Without an earlier treatment, those who have reached stage `k` would just get blanks."""
    stages = structure.declared(trial.design).stages
    stage = stages[k]
    for earlier, arrays in zip(stages[:k], trial.stages, strict=False):
        if earlier.treatment in table.columns:
            continue
        own = [c for c in (*stage.covariates, *structure.tailoring(stage)) if c in table.columns]
        new = [c for c in own if c not in structure.history_columns(trial.design, k - 1)]
        role = f"the treatment before stage {stage.treatment!r}"
        if stage.treatment in table and table[stage.treatment][arrays.has_choice].notna().any():
            get_column(table, earlier.treatment, role)
        if not table[new][arrays.has_choice].notna().any(axis=None):
            continue
        spare = table.drop(columns=list(structure.columns(trial.design)), errors="ignore")
        fits = (spare.isin(structure.labels(earlier)) | spare.isna()).all() & spare.notna().any()
        if fits.any():
            Kind.NO_COLUMN.warn(
                f"X has later measurements but no column {earlier.treatment!r}, so those who had "
                "a choice there get no later recommendations.",
                f"If {listing(spare.columns[fits.to_numpy()])} holds that treatment, rename it.",
                column=earlier.treatment,
            )


def training_ranges(trial: Trial, columns: Iterable[Column]) -> Ranges:
    """The `Ranges` of those of the columns that are numeric covariates and vary."""
    ranges = {}
    for column in columns:
        values = trial.columns.get(column)
        if isinstance(values, np.ndarray) and trial.coded(column) is None:
            values = values[trial.applies(column) & ~np.isnan(values)]
            spread = float(values.std()) if len(values) else 0.0
            if spread:
                ranges[column] = float(values.min()) - spread, float(values.max()) + spread
    return ranges


def warn_if_out_of_range(trial: Trial, ranges: Ranges) -> None:
    """Warn of the columns in which most rows lie outside their `ranges`."""
    far = []
    for column, (low, high) in ranges.items():
        values = trial.columns.get(column)
        if isinstance(values, np.ndarray):
            outside = (values < low) | (values > high)
            if outside.any():
                known = trial.applies(column) & ~np.isnan(values)
                if 2 * (outside & known).sum() > known.sum():
                    far.append(column)
    if far:
        Kind.OUT_OF_RANGE.warn(
            f"In {listing(far)}, most of these rows lie more than a standard deviation outside the "
            "range that the regime was learned on.",
            "Check the units. For a regime from a Pipeline, use Regime(pipeline), which transforms "
            "the rows too.",
            column=far[0],
        )
