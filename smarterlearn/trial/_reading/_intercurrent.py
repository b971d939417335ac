"""People whom an intercurrent event kept from a decision."""

from dataclasses import replace

import numpy as np
import pandas as pd

from smarterlearn._messages import ByFrontEnd, Words
from smarterlearn._types import Column, Ints, Mask
from smarterlearn.trial._arrays import Trial
from smarterlearn.trial._design import _tree
from smarterlearn.trial._design._design import SMARTDesign
from smarterlearn.trial._design._reasons import listed_reasons, stopped_history, with_reasons
from smarterlearn.trial._design._stage import label_text
from smarterlearn.trial._dispositions import says_stayed
from smarterlearn.trial._reading._columns import distinct, is_blank


def read_reasons(series: pd.Series) -> pd.Categorical:
    """Each person's reason as text, missing where it is blank or a word such as "Completed"."""
    codes, cells = distinct(series)
    spelt = ("" if is_blank(cell) else label_text(cell).strip() for cell in cells)
    texts = [None if says_stayed(text) else text for text in spelt]
    levels = sorted({text for text in texts if text is not None})
    positions = np.array([*(-1 if text is None else levels.index(text) for text in texts), -1])
    return pd.Categorical.from_codes(positions[codes], pd.Index(levels, dtype=object))


def reason_advice(column: Column | None) -> Words:
    """What to do about people who have an outcome, but never came to a decision."""
    cause = "If something kept them from this decision, such as death or a refusal, "
    if column is not None:
        return cause + f"give the reason in column {column!r}, and leave their treatment blank."
    where = ByFrontEnd(
        "in the design, as in SMARTDesign(stages, intercurrent='why').",
        elsewhere='at the top of the design file, as in intercurrent = "why".',
        plan='under [flow], as in intercurrent = "why".',
    )
    return cause + "put the reason in a column that is blank for the others, and name it " + where


def optional_blanks(design: SMARTDesign, k: int) -> Mask:
    """Flag the histories of stage `k` that list None for a response that others like them have.

    A response that is blank for everyone with some earlier history is not one of these. The last
    entry is false, for the code -1.
    """
    stage = design.stages[k]
    earlier = {c for s in design.stages[:k] for c in (*s._tailoring, s.treatment)}
    old = [j for j, column in enumerate(stage._tailoring) if column in earlier]
    new = [j for j in range(len(stage._tailoring)) if j not in old]
    assessed, blank = set(), []
    for branch in stage._branches:
        before = tuple(branch.history[j] for j in old)
        is_blank_here = all(branch.history[j] is None for j in new)
        blank.append(before if is_blank_here and not branch.randomized else None)
        if not is_blank_here:
            assessed.add(before)
    return np.array([*(before in assessed for before in blank), False])


def with_stops(trial: Trial, stopped_at: Ints, fitted: SMARTDesign, *, partial: bool) -> Trial:
    """The trial with a history of its own for each reason, from the stage at which it stops people.

    Parameters
    ----------
    trial
        With the declared design, in which those who stopped count as having left.
    stopped_at
        The stage at which each person stopped, or -1.
    fitted
        The design that was asked for. It is kept if it lists the reasons already, as that of a
        fitted model does, so that its histories keep their codes.
    partial
        Keep `fitted` in any case. Those with a reason that it lacks count as having left.
    """
    assert trial.reasons is not None
    codes, names = trial.reasons.codes, trial.reasons.categories
    found = [list(names[np.unique(codes[stopped_at == k])]) for k in range(len(trial.stages))]
    listed = listed_reasons(fitted)
    design = fitted
    if not partial and any(set(new) - set(old) for new, old in zip(found, listed, strict=True)):
        design, listed = with_reasons(trial.design, found), found
    rows = np.flatnonzero(stopped_at >= 0)
    paths = np.column_stack([trial.path_codes()[rows], stopped_at[rows], codes[rows]])
    _, firsts, groups = np.unique(paths, axis=0, return_index=True, return_inverse=True)
    histories = [arrays.history.copy() for arrays in trial.stages]
    for group, row in enumerate(rows[firsts]):
        stop, reason = int(stopped_at[row]), names[codes[row]]
        if reason in listed[stop]:
            for k, history in _histories(trial, design, row, stop, reason).items():
                histories[k][rows[groups.ravel() == group]] = history
    stages = (replace(a, history=h) for a, h in zip(trial.stages, histories, strict=True))
    return replace(trial, design=design, stages=tuple(stages))


def _histories(
    trial: Trial, design: SMARTDesign, row: int, stop: int, reason: str
) -> dict[int, int]:
    """One person's history codes in `design`, by stage from that at which they stopped."""
    facts: _tree.Facts = {}
    codes = {}
    for k, (stage, arrays) in enumerate(zip(design.stages, trial.stages, strict=True)):
        if k >= stop:
            history = stopped_history(stage._tailoring, facts, reason if k == stop else None)
            codes[k] = [branch.history for branch in stage._branches].index(history)
        branch = stage._branches[codes.get(k, arrays.history[row])]
        label = stage._labels[arrays.treatment[row]] if branch.randomized else None
        facts = _tree.advance(stage, facts, branch, label)
    return codes
