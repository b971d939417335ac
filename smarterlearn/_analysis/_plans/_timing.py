"""Keeps what a treatment may have affected out of its covariates and subgroups."""

from collections.abc import Iterable

from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._plans._entries import AnalysisEntry, ParsedPlan
from smarterlearn._analysis._plans._keys import placed
from smarterlearn._analysis._summaries import SUMMARIES
from smarterlearn._messages import Kind
from smarterlearn._types import Column
from smarterlearn.trial import SMARTDesign, structure


def check_timing(parsed: ParsedPlan, design: SMARTDesign) -> None:
    """Refuse covariates and subgroups that the treatments under comparison may have affected."""
    for entry in parsed.analyses:
        k = 0 if entry.stage is None else structure.position(design, entry.stage)
        _check_adjustment(parsed, entry, design, k)
        after = _measured_later(design, parsed.outcomes.values(), k)
        for column in entry.subgroups:
            if column in after:
                problem = f"{column!r} cannot make subgroups for this comparison: {after[column]}."
                remedy = "Use what was known before then."
                error = Kind.LEAKAGE.error(problem, remedy, column=column)
                raise placed((*entry.field, "subgroups"), error)


def _check_adjustment(
    parsed: ParsedPlan, entry: AnalysisEntry, design: SMARTDesign, k: int
) -> None:
    """A later stage may be adjusted for its history, unless its options stand for whole regimes."""
    over_everyone = SUMMARIES[entry.summary].model.over_time and entry.during is None
    after = _measured_later(design, parsed.outcomes.values(), 0 if over_everyone else k)
    for column in entry.adjust:
        if column not in after:
            continue
        problem = f"{column!r} is no baseline covariate: {after[column]}."
        remedy = "Adjust only for what was measured before the first randomization."
        if k and not over_everyone:
            problem = f"{column!r} is no covariate for this comparison: {after[column]}."
            remedy = "Adjust only for what was known before then."
        elif k and SUMMARIES[entry.summary].takes("during", has_window=False):
            remedy += " To compare those who faced this choice, give a window with during."
        raise placed((*entry.field, "adjust"), Kind.LEAKAGE.error(problem, remedy, column=column))


def _measured_later(design: SMARTDesign, outcomes: Iterable[Outcome], k: int) -> dict[Column, str]:
    """The columns that the plan and the design place after randomization `k`, and why."""
    stage, known = design.stages[k], structure.history_columns(design, k)
    starts = [branch.start or 0 for branch in structure.branches(stage) if branch.randomized]
    later = dict.fromkeys(structure.columns(design), "it describes the design")
    after = f"it is not known before {stage.treatment!r} is assigned"
    last = len(design.stages) - 1
    later |= dict.fromkeys(structure.history_columns(design, last), after)
    later[design.stages[last].treatment] = after
    for outcome in outcomes:
        visits = zip(outcome.columns, outcome.times or (), strict=False)
        early = [column for column, time in visits if time <= min(starts, default=0)]
        later |= {column: after for column in outcome.all_columns if column not in early}
    return {column: why for column, why in later.items() if column not in known}
