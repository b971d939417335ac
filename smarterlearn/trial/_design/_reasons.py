"""A design in which each reason for an intercurrent event is a history without a choice.

A user's design only names the column of reasons. `read_trial` finds which reasons stopped someone
at which stage, and gives the `Trial` a design with those histories after the declared ones. A
stage at which someone stopped gains a tailoring column that holds the reason, and every later
stage tailors on it too. So no estimator has to know of intercurrent events.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from smarterlearn._types import Column
from smarterlearn.trial._design import _tree
from smarterlearn.trial._design._design import SMARTDesign
from smarterlearn.trial._design._stage import History, ReasonColumn, Stage


def with_reasons(design: SMARTDesign, reasons: Sequence[Sequence[str]]) -> SMARTDesign:
    """The design with a history for each of the reasons that stop people at each stage."""
    stages: list[Stage] = []
    columns: list[ReasonColumn] = []
    states: list[_tree.Facts] = [{}]
    tailoring = {column for stage in design.stages for column in stage._tailoring}
    for stage, own in zip(design.stages, reasons, strict=True):
        if own:
            suffix = f" before {stage.treatment}" if columns else ""
            columns.append(ReasonColumn(f"{design.intercurrent}{suffix}"))
        stages.append(_extended(stage, columns, own, states) if columns else stage)
        states = _tree.following(stages[-1], states, {*tailoring, *columns})
    return replace(design, stages=tuple(stages))


def _extended(
    stage: Stage,
    columns: Sequence[ReasonColumn],
    reasons: Sequence[str],
    states: Sequence[_tree.Facts],
) -> Stage:
    given: tuple[Column, ...] = (*stage._tailoring, *columns)
    no_reason = (None,) * len(columns)
    declared = [stage.options] if stage.given is None else stage.options.values()
    options = {
        branch.history + no_reason: choices
        for branch, choices in zip(stage._branches, declared, strict=True)
    }
    for facts in states:
        stopped = any(facts.get(column) is not None for column in columns)
        for reason in [None] if stopped else reasons:
            options[stopped_history(given, facts, reason)] = None
    start = stage.start
    if isinstance(start, Mapping):
        starts = {branch.history + no_reason: branch.start for branch in stage._branches}
        earliest = min(start.values(), default=None)
        times = {history: starts.get(history, earliest) for history in options}
        start = {history: time for history, time in times.items() if time is not None}
    return replace(stage, options=options, given=given, start=start)


def stopped_history(given: Sequence[Column], facts: _tree.Facts, reason: str | None) -> History:
    """The history of someone who stops here for a reason, or with None has stopped already."""
    history = tuple(facts.get(column) for column in given)
    return history if reason is None else (*history[:-1], reason)


def listed_reasons(design: SMARTDesign) -> list[list[str]]:
    """The reasons that have a history of their own at each stage."""
    known: set[Column] = set()
    reasons = []
    for stage in design.stages:
        is_new = bool(set(stage._reason_columns) - known)
        known.update(stage._reason_columns)
        last = (branch.history[-1] for branch in stage._branches) if is_new else ()
        reasons.append([str(reason) for reason in dict.fromkeys(last) if reason is not None])
    return reasons
