"""Columns that inform the imputations, and that the wrapped estimator never sees."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from smarterlearn._messages import Argument, Kind, warn
from smarterlearn._types import Column, TableLike
from smarterlearn.trial import Trial, missing_codes, read_trial, structure


def with_auxiliary(
    trial: Trial, X: TableLike, listed: Sequence[Column]
) -> tuple[Trial, list[Column]]:
    """The trial with the listed columns, and those of them that it did not hold already."""
    design = structure.declared(trial.design)
    held = {*trial.columns, *structure.columns(design)}
    held |= {name for name in trial.outcome_names if isinstance(name, str) and name != "y"}
    added = [column for column in dict.fromkeys(listed) if column not in held]
    if not added:
        return trial, added
    read = read_trial(design, X, extra=added).columns
    for column in added:
        values = read[column]
        if pd.isna(values).all():
            raise Kind.BLANK.error(
                f"Column {column!r} is missing for everyone, so it cannot inform the imputations.",
                "Take it out of " + Argument("auxiliary") + ".",
                column=column,
            )
        if isinstance(values, np.ndarray):
            warn(*missing_codes(column, values))
    return replace(trial, columns=trial.columns | {column: read[column] for column in added}), added


def stage_after(trial: Trial, column: Column) -> int:
    """The first decision that an auxiliary column is known to precede, else the number of stages.

    It precedes a decision if someone has it who never passed that decision. If nobody does, it
    has nothing to say of anyone's missing history there, so its place does not matter.
    """
    given = ~pd.isna(trial.columns[column]) & (trial.entry == 0)
    later = range(1, len(trial.stages))
    return next((k for k in later if (given & ~trial.stages[k].passed).any()), len(trial.stages))
