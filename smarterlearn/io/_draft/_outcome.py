"""The outcome of a drafted plan: what the user named, and guesses for the rest."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from smarterlearn._messages import Argument, Kind, TrialWarning, Words, listing, must_be
from smarterlearn._types import Column
from smarterlearn.io._draft._guess import ColumnGuess, named_like, visits_of
from smarterlearn.trial import SMARTDesign, get_column

#: A convention: a decision time lies within follow-up for all but a few slips of data entry.
_WITHIN_FOLLOW_UP = 0.95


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

    @property
    def name(self) -> str:
        return str(self.long_name or self.columns[-1])


class Questions(list[TrialWarning]):
    """What a draft asks its user, in the order of asking."""

    def ask(self, problem: str, remedy: Words, kind: Kind = Kind.OUTCOME) -> None:
        self.append(kind.warning(problem, remedy))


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


def completed(
    frame: pd.DataFrame,
    design: SMARTDesign,
    outcome: DraftOutcome,
    guess: ColumnGuess,
    questions: Questions,
) -> DraftOutcome:
    """The outcome with all the columns and times that a plan needs."""
    columns, event = list(outcome.columns), outcome.event
    if not columns:
        if not guess.outcomes:
            raise Kind.OUTCOME.error(
                "No column looks like an outcome.", "Name it with " + Argument("outcomes") + "."
            )
        columns = [guess.outcomes[0]]
        questions.ask(
            f"No outcome was named, so {columns[0]!r} was taken. Is it the right one?",
            "If not, name it with " + Argument("outcomes") + ".",
        )
    for column in [*columns, *filter(None, [event]), *outcome.decision_times.values()]:
        get_column(frame, column, "part of the outcome")
    if event is None and guess.events and named_like(columns[0], "time") and not outcome.times:
        event = next((c for c in guess.events if columns[1:] in ([], [c])), None)
        if event is not None:
            columns = columns[:1]
            questions.ask(
                f"{columns[0]!r} was taken for a survival time, and {event!r} for its event.",
                "If it is no survival time, take the event out of the plan.",
            )
    outcome = replace(outcome, columns=columns, event=event)
    if event is not None:
        outcome = replace(outcome, decision_times=_clocks(frame, design, outcome, questions))
    if outcome.times is not None and len(outcome.times) != len(columns):
        raise must_be("times", f"one number for each of {listing(columns)}", list(outcome.times))
    if outcome.times is None and len(columns) > 1:
        outcome = replace(outcome, times=_times_in(columns))
        questions.ask(
            f"The times of {listing(columns)} were taken as {listing(outcome.times or (), 20)}.",
            "Correct them in the plan, on the scale of the design's starts.",
        )
    if outcome.greater_is_better is None and event is None:
        questions.ask(
            f"A higher {outcome.name!r} was taken to be the better one.",
            'If not, write better = "lower" in the plan.',
        )
    return outcome


def _clocks(
    frame: pd.DataFrame, design: SMARTDesign, outcome: DraftOutcome, questions: Questions
) -> dict[Column, Column]:
    """A column of decision times for each later stage without a start."""
    clocks = dict(outcome.decision_times)
    for stage in design.stages[1:]:
        if stage.treatment in clocks or stage.start is not None:
            continue
        found = decision_time(frame, stage.treatment, outcome.columns[0])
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
        questions.ask(
            f"{found!r} was taken for the time at which people reached {stage.treatment!r}.",
            "If that is wrong, name the column with " + Argument("decision_times") + ".",
        )
    return clocks


def _times_in(columns: Sequence[Column]) -> list[float]:
    """The last number in each name, or 0 for a baseline, if they rise; else 0, 1, 2 and so on."""
    found = (re.findall(r"\d+(?:\.\d+)?", str(column)) for column in columns)
    times = [float(numbers[-1]) if numbers else 0.0 for numbers in found]
    if not (np.diff(times) > 0).all():
        return list(range(len(columns)))
    return [int(time) if time.is_integer() else time for time in times]


def baseline_visit(
    frame: pd.DataFrame, outcome: DraftOutcome, stated_times: Sequence[float] | None
) -> Column | None:
    """The outcome's value before any treatment, if a column holds it and it varies.

    Guessed times do not tell: adjusting for a visit after randomization would bias the result.
    """
    if outcome.event is not None:
        return None
    columns = outcome.columns
    if len(columns) > 1 and stated_times is not None:
        is_baseline = stated_times[0] <= 0
    else:
        if len(columns) == 1:
            columns = visits_of(columns[0], list(frame.select_dtypes("number")))
        is_baseline = len(columns) > 1 and named_like(columns[0], "first_visit")
    if not is_baseline or columns[0] == outcome.columns[-1] or frame[columns[0]].nunique() < 2:
        return None
    return columns[0]
