"""A first analysis plan, as a file whose comments say what to check and what can be added."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import Argument, Kind, TrialWarning, Words, listing, must_be
from smarterlearn._types import Column
from smarterlearn.io._draft._design import comment
from smarterlearn.io._draft._guess import ColumnGuess, likely_columns, named_like
from smarterlearn.io._toml._write import draft_pair, toml_pairs
from smarterlearn.trial import Codebook, SMARTDesign, get_column, structure

#: A convention: a decision time lies within follow-up for all but a few slips of data entry.
_WITHIN_FOLLOW_UP = 0.95
_ADVICE = (
    "Drafted from the data. Make it say what the protocol says before you look at any result, "
    "then run: smarterlearn report DATA --plan plan.toml --output paper"
)


@dataclass(frozen=True)
class DraftOutcome:
    """What the user has said of the outcome. What is left out is guessed, and asked about."""

    columns: Sequence[Column] = ()
    times: Sequence[float] | None = None
    greater_is_better: bool | None = None
    event: Column | None = None
    decision_times: Mapping[Column, Column] = field(default_factory=dict)
    #: In a file with a row per visit, the one column from which `columns` were made.
    long_name: Column | None = None


def decision_time(frame: pd.DataFrame, treatment: Column, time: Column) -> Column | None:
    """A column named as a time that everyone with this treatment has, within their follow-up."""
    treated = frame[frame[treatment].notna()]
    end = pd.to_numeric(treated[time], errors="coerce")
    found = [
        name
        for name, column in treated.items()
        if name != time and named_like(name, "time") and column.dtype.kind in "iuf"
        if column.between(0, end).mean() > _WITHIN_FOLLOW_UP
    ]
    return min(found, key=lambda name: frame[name].notna().sum(), default=None)


def draft_plan(
    frame: pd.DataFrame,
    design: SMARTDesign,
    outcome: DraftOutcome,
    *,
    read: Mapping[str, Any] | None = None,
    design_file: str = "design.toml",
) -> tuple[str, list[TrialWarning]]:
    """The text of a plan that compares the first treatments and all regimes, and its questions."""
    guess = likely_columns(frame, [stage.treatment for stage in design.stages])
    questions: list[TrialWarning] = []
    outcome = _completed(frame, design, outcome, guess, questions)
    taken = {*structure.columns(design), outcome.event, *outcome.decision_times.values()}
    # The first of several visits may be a baseline.
    taken.update(outcome.columns[1:] if len(outcome.columns) > 1 else outcome.columns)
    baseline = [column for column in guess.baseline if column not in taken]
    name = str(outcome.long_name or outcome.columns[-1])
    lines = [
        *comment(_ADVICE),
        *toml_pairs(version=1, design=design_file),
        '# title = "The name of the trial"',
        "# CHECK: the columns of the baseline table. Keep those measured before randomization.",
        *toml_pairs(baseline=baseline),
    ]
    lines += ["", "# To name columns and codes, take off the # and change the words."]
    lines += _names(design)
    lines += ["", "# Columns of reasons: for never being randomized, and for leaving."]
    excluded = _reasons_for_exclusion(frame, design)
    if excluded is None:
        lines.append('# flow.excluded = "screen_failure"')
    else:
        lines.append(f"flow.{draft_pair('excluded', excluded)}")
    lines += ['# flow.lost = "withdrawal_reason"']
    if read:
        lines += ["", "[read]", *toml_pairs(**read)]
    lines += ["", "[[outcome]]"]
    lines += [line for question in questions for line in comment(f"CHECK: {question.problem}")]
    lines += toml_pairs(name=name, columns=[name] if outcome.long_name else outcome.columns)
    lines += toml_pairs(times=outcome.times, event=outcome.event)
    lines += toml_pairs(decision_times=outcome.decision_times or None)
    lines += toml_pairs(better="lower" if outcome.greater_is_better is False else "higher")
    if outcome.times or outcome.event:
        lines.append('# time_unit = "months"')
    if outcome.event:
        lines.append("# horizon = 24  # the time up to which survival is compared")
    first, *later = [s.treatment for s in design.stages if structure.labels(s)]
    lines += ["", "# CHECK: the primary comparison must be the protocol's.", "[[analysis]]"]
    lines += toml_pairs(role="primary", outcome=name, compare={"stage": first})
    lines += ["adjust = []  # baseline columns", "subgroups = []"]
    secondary: list[object] = [{"stage": stage} for stage in later]
    if later:
        secondary.append("all")
    for compare in secondary:
        lines += ["", "[[analysis]]", *toml_pairs(role="secondary", outcome=name, compare=compare)]
    return "\n".join([*lines, ""]), questions


def _names(design: SMARTDesign) -> list[str]:
    """An entry for each of the design's coded columns, to be filled in."""
    values: dict[Column, dict[str, str]] = {}
    for stage in design.stages:
        for branch in structure.branches(stage):
            pairs = [*zip(structure.tailoring(stage), branch.history, strict=True)]
            for column, value in [*pairs, *((stage.treatment, label) for label in branch.labels)]:
                if value is not None:
                    values.setdefault(column, {})[Codebook.key(value)] = Codebook.key(value)
    return [
        "# column." + draft_pair(column, {"label": column, "levels": levels})
        for column, levels in values.items()
    ]


def _reasons_for_exclusion(frame: pd.DataFrame, design: SMARTDesign) -> Column | None:
    """A column that is filled for exactly those without a first treatment."""
    untreated = frame[design.stages[0].treatment].isna()
    columns = frame.items() if untreated.any() else ()
    return next((name for name, column in columns if (column.notna() == untreated).all()), None)


def _completed(
    frame: pd.DataFrame,
    design: SMARTDesign,
    outcome: DraftOutcome,
    guess: ColumnGuess,
    questions: list[TrialWarning],
) -> DraftOutcome:
    """The outcome with all that a plan needs."""

    def ask(problem: str, remedy: Words) -> None:
        questions.append(Kind.OUTCOME.warning(problem, remedy))

    columns, event = list(outcome.columns), outcome.event
    if not columns:
        if not guess.outcomes:
            raise Kind.OUTCOME.error(
                "No column looks like an outcome.", "Name it with " + Argument("outcomes") + "."
            )
        columns = [guess.outcomes[0]]
        ask(
            f"No outcome was named, so {columns[0]!r} was taken. Is it the right one?",
            "If not, name it with " + Argument("outcomes") + ".",
        )
    for column in [*columns, *filter(None, [event]), *outcome.decision_times.values()]:
        get_column(frame, column, "part of the outcome")
    if event is None and guess.events and named_like(columns[0], "time") and not outcome.times:
        event = next((c for c in guess.events if columns[1:] in ([], [c])), None)
        if event is not None:
            columns = columns[:1]
            ask(
                f"{columns[0]!r} was taken for a survival time, and {event!r} for its event. Does "
                "1 mark an event there, and 0 censoring?",
                "If it is no survival time, take the event out of the plan.",
            )
    clocks = dict(outcome.decision_times)
    for stage in design.stages[1:] if event is not None else ():
        if stage.treatment not in clocks and stage.start is None:
            found = decision_time(frame, stage.treatment, columns[0])
            if found is None:
                raise Kind.OUTCOME.error(
                    f"A survival outcome needs the time when people reached {stage.treatment!r}.",
                    "Name its column with "
                    + Argument("decision_times")
                    + ", or give one time for all with "
                    + Argument("start")
                    + ".",
                )
            clocks[stage.treatment] = found
            ask(
                f"{found!r} was taken for the time at which people reached {stage.treatment!r}.",
                "If that is wrong, name the column with " + Argument("decision_times") + ".",
            )
    times = outcome.times
    if times is not None and len(times) != len(columns):
        raise must_be("times", f"one number for each of {listing(columns)}", list(times))
    if times is None and len(columns) > 1:
        times = _times_in(columns)
        ask(
            f"The times of {listing(columns)} were taken as {listing(times, 20)}.",
            "Correct them in the plan, on the scale of the design's starts.",
        )
    if outcome.greater_is_better is None and event is None:
        ask(
            f"A higher {outcome.long_name or columns[-1]!r} was taken to be the better one.",
            'If not, write better = "lower" in the plan.',
        )
    return replace(outcome, columns=columns, times=times, event=event, decision_times=clocks)


def _times_in(columns: Sequence[Column]) -> list[float]:
    """The last number in each name, or 0 for a baseline, if they rise; else 0, 1, 2 and so on."""
    found = (re.findall(r"\d+(?:\.\d+)?", str(column)) for column in columns)
    times = [float(numbers[-1]) if numbers else 0.0 for numbers in found]
    if not (np.diff(times) > 0).all():
        return list(range(len(columns)))
    return [int(time) if time.is_integer() else time for time in times]
