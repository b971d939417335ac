"""Checks of people who have no response, for a reason or by design."""

import numpy as np

from smarterlearn._messages import (
    ByFrontEnd,
    InputError,
    Kind,
    Phrase,
    RowList,
    TrialWarning,
    counted,
    listing,
)
from smarterlearn.trial._arrays import Trial
from smarterlearn.trial._reading._intercurrent import optional_blanks, reason_advice


def reason_error(trial: Trial) -> InputError | None:
    """The error for a reason whose people, or those of them whom it stopped, have no outcome."""
    if trial.reasons is None:
        return None
    known, stopped = ~np.isnan(trial.y), trial.stopped(len(trial.stages) - 1)
    for code, reason in enumerate(trial.reasons.categories):
        rows = trial.reasons.codes == code
        if (rows & stopped).any():
            rows &= stopped
        if rows.any() and not known[rows].any():
            column = trial.design.intercurrent
            problem = Phrase(
                "Column {!r} gives the reason {!r} {}, and none of these people has the outcome "
                "{!r}, so nothing tells how they fared.",
                column,
                reason,
                RowList(trial.index[rows]),
                trial.outcome_names[-1],
            )
            remedy = ByFrontEnd(
                "Give them the outcome that the event stands for, such as the worst one, or blank "
                "the reason to treat them as dropouts.",
                plan='Give the reason a value or "hypothetical" in the analysis\'s strategies.',
            )
            return Kind.BLANK.error(problem, remedy, column=column)
    return None


def mixed_blank_histories(trial: Trial) -> list[TrialWarning]:
    """Warnings where dropouts may share a listed None history with people who have an outcome."""
    messages: list[TrialWarning] = []
    design, known = trial.design._declared, ~np.isnan(trial.y)
    if known.all():
        return messages
    for k, stage in enumerate(design.stages[1:], 1):
        if not any(None in branch.history for branch in stage._branches):
            continue
        history = np.where(trial.stopped(k), -1, trial.stages[k].history)
        rows = optional_blanks(design, k)[history]
        if not (rows & known).any() or not (rows & ~known).any():
            continue
        earlier = {c for s in design.stages[:k] for c in (*s._tailoring, s.treatment)}
        columns = [column for column in stage._tailoring if column not in earlier]
        problem = Phrase(
            "Stage {!r} lists a blank {} as a history. It holds {} with an outcome, and {} "
            "without, {}, who are taken to have fared like them. That is wrong if they dropped "
            "out before the assessment.",
            stage.treatment,
            listing(columns),
            counted(int((rows & known).sum()), "person", "people"),
            int((rows & ~known).sum()),
            RowList(trial.index[rows & ~known]),
        )
        remedy = "Take that history out of the design, so that a blank means a dropout. "
        advice = reason_advice(design.intercurrent)
        messages.append(Kind.MISSING_DATA.warning(problem, remedy + advice, column=columns[0]))
    return messages
