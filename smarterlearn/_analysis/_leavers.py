"""Keeps in an analysis those who have its outcome, but left before a later decision."""

import numpy as np
import pandas as pd

from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._script._expression import Expression, assigned, named, pandas
from smarterlearn._analysis._script._recorder import ScriptRecorder
from smarterlearn._types import Column, Ints, Mask
from smarterlearn.trial import SMARTDesign, missed_decisions, read_reasons, structure

#: The intercurrent event that stands for such leaving. It ends a person's choices.
LEFT_EARLY = "Left early"


def reason_column(design: SMARTDesign, table: pd.DataFrame) -> str:
    """The design's column of intercurrent events, or else a name that the table does not have."""
    if design.intercurrent is not None:
        return str(design.intercurrent)
    name = "left_early"
    while name in table.columns:
        name += "_"
    return name


def _are_early_leavers(design: SMARTDesign, table: pd.DataFrame, outcome: Outcome) -> Mask:
    leavers = missed_decisions(design, table)[:, -1]
    leavers &= outcome.is_known(table).to_numpy()
    if design.intercurrent is not None:
        leavers &= read_reasons(table[design.intercurrent]).isna()
    return leavers


def early_leavers(design: SMARTDesign, table: pd.DataFrame, outcome: Outcome) -> Ints:
    """For each early leaver without a reason, the first stage that they missed."""
    leavers = _are_early_leavers(design, table, outcome)
    if not leavers.any():
        return np.empty(0, dtype=np.intp)
    return missed_decisions(design, table)[leavers].argmax(axis=1)


def with_early_leavers(
    recorder: ScriptRecorder, data: Expression, design: SMARTDesign, outcome: Outcome
) -> Expression:
    """The table, with a reason for each early leaver who has none."""
    table, column = recorder.run(data), reason_column(design, recorder.run(data))
    # The script finds them by their paths, as it must name no participant.
    steps = [c for stage in design.stages for c in (*structure.tailoring(stage), stage.treatment)]
    paths = data[list(dict.fromkeys(steps))].astype("string").fillna("")
    unfinished = recorder.run(paths)[_are_early_leavers(design, table, outcome)].drop_duplicates()
    on_them = pandas.MultiIndex.from_frame(paths).isin(sorted(map(tuple, unfinished.to_numpy())))
    known = data[_last_columns(outcome)].notna().all(axis=1)
    reasons = known.where(on_them, False).map({True: LEFT_EARLY}).astype("object")
    if design.intercurrent is not None:
        own = data[column].astype("object")
        # The reasons themselves may be free text, so the script lists only the words for "none".
        none = table[column][read_reasons(table[column]).isna()].dropna().unique().tolist()
        own = own.mask(own.isin(none)) if none else own
        reasons = own.where(own.notna(), reasons)
    return named("with_leavers", assigned(data, {column: reasons}))


def _last_columns(outcome: Outcome) -> list[Column]:
    return list(outcome.columns if outcome.total else outcome.columns[-1:])


def with_failures(data: Expression, design: SMARTDesign, outcome: Outcome) -> Expression:
    """The table, with the worse value in every blank of a binary outcome after baseline."""
    worse, baseline = 0 if outcome.greater_is_better else 1, outcome.baseline_visit(design)
    filled = {
        str(c): data[c].astype("float").fillna(worse) for c in outcome.columns if c != baseline
    }
    return named("with_failures", assigned(data, filled))
