"""Decision times, from a user's table to each person's checked follow-up."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from smarterlearn._compat import restore_state
from smarterlearn._messages import Argument, Kind, Phrase, RowList, TrialWarning, listing, must_be
from smarterlearn._types import Column, Floats, Ints, Mask, OutcomeLike, TableLike
from smarterlearn.survival._codes import EventCodes, Role
from smarterlearn.survival._outcome import read_times, refuse_negative
from smarterlearn.trial import (
    SMARTDesign,
    Trial,
    as_frame,
    get_column,
    match_labels,
    read_numbers,
    read_trial,
    structure,
)

#: Times since a decision keep this many digits, a few less than a subtraction leaves exact.
_SIGNIFICANT_DIGITS = 12


def time_columns(
    design: SMARTDesign, decision_times: Mapping[Column, Column] | None
) -> dict[int, Column]:
    """The columns of decision times, by the position of their stage."""
    if decision_times is None:
        return {}
    if not isinstance(decision_times, Mapping) or not all(
        isinstance(column, str | int) for column in decision_times.values()
    ):
        example = {design.stages[-1].treatment: "response_time"}
        form = f"a dict from treatment column to the name of a column of times, such as {example}"
        raise must_be("decision_times", form, decision_times)
    columns = {
        structure.position(design, t, "decision_times"): c for t, c in decision_times.items()
    }
    if 0 in columns:
        raise Kind.ARGUMENT.error(
            Argument("decision_times") + f" names the first stage, {design.stages[0].treatment!r}.",
            "Times run from that decision, so name only the later ones.",
        )
    return columns


def read_survival(
    design: SMARTDesign,
    X: TableLike,
    y: OutcomeLike,
    columns: Mapping[int, Column],
    codes: EventCodes,
) -> Trial:
    """A trial whose two outcomes are the time and the `Role`, with decision times as columns."""
    frame = as_frame(X)
    reached = {}
    for k, column in columns.items():
        role = f"the times at which people reached stage {design.stages[k].treatment!r}"
        reached[column] = _read_decision_times(get_column(frame, column, role))
    # The reader gets no outcome: here one can be known for someone who never reached a decision.
    trial = read_trial(design, frame)
    labelled = X if isinstance(X, pd.DataFrame) else frame.iloc[:, :0]
    time, roles, names = read_times(labelled, y, codes)
    trial = replace(
        trial,
        columns=trial.columns | reached,
        outcomes=np.column_stack([time, roles]),
        outcome_names=names,
    )
    joined = trial.entry > 0
    if joined.any():
        marker = design.stages[int(trial.entry[joined][0])].enrichment
        raise Kind.UNSUPPORTED.error(
            f"Column {marker!r} marks "
            + RowList(trial.index[joined], "")
            + " as joining at a later stage. They are the survivors of a first stage in which "
            "nobody followed them, so they would flatter every curve.",
            "Drop these rows for a survival analysis.",
            column=marker,
        )
    _refuse_treated_without_history(trial, frame, columns)
    return trial


def _read_decision_times(series: pd.Series) -> Floats:
    times = read_numbers(series, f"Column {series.name!r}")
    refuse_negative(series.name, times, series.index)
    return times


def _refuse_treated_without_history(
    trial: Trial, frame: pd.DataFrame, columns: Mapping[int, Column]
) -> None:
    """Such a person would go on counting for the regimes that their treatment departs from."""
    for k, stage in enumerate(trial.design.stages[1:], 1):
        lost = _followed_without_history(trial, k, columns)
        if structure.labels(stage) and lost.any():
            lost &= match_labels(frame[stage.treatment], structure.labels(stage)) >= 0
            if lost.any():
                raise Kind.BLANK.error(
                    f"Column {stage.treatment!r} holds a treatment "
                    + RowList(trial.index[lost])
                    + ", but the history that leads to it is blank.",
                    "Fill in their earlier responses and treatments, or blank this one if it was "
                    "not randomized.",
                    column=stage.treatment,
                )


def _starts(trial: Trial, k: int) -> Floats:
    """When the design lets stage `k` begin under each history, from the first stage's start."""
    first, this = (structure.branches(trial.design.stages[j]) for j in (0, k))
    origin = min(branch.start or 0 for branch in first)
    return np.array([np.nan if b.start is None else b.start - origin for b in this])


def _followed_without_history(trial: Trial, k: int, columns: Mapping[int, Column]) -> Mask:
    """Who was followed beyond decision `k`, although their history there is unknown."""
    latest = trial.columns[columns[k]] if k in columns else np.fmax.reduce(_starts(trial, k))
    return (trial.stages[k].history < 0) & (trial.outcomes[:, 0] > latest)


@dataclass(frozen=True)
class FollowUp:
    """How long each person counts, and when their weight can change."""

    #: When follow-up ends: for a leaver, at the decision that they left.
    time: Floats
    #: Whether it ends in an event of any kind.
    event: Mask
    #: People by stages: when they came to be randomized, alive; NaN for those who did not.
    #: The first stage is at minus infinity, so that an event at time 0 comes after it.
    due: Floats
    #: Due at some stage, and not randomized there.
    left: Mask
    #: Whether the event is a competing one.
    competing: Mask
    #: Whose censoring a model of dropout is for.
    dropout: Mask
    #: As `due`, with the recorded decisions that called for no randomization too.
    reached: Floats

    __setstate__ = restore_state

    def take(self, rows: Ints | Mask) -> Self:
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})

    def ends(self, starts: Floats) -> Floats:
        """People by stages: when a spell ends, at a later one of `starts` or with follow-up."""
        ends = np.empty_like(starts)
        ends[:, -1] = self.time
        for k in reversed(range(starts.shape[1] - 1)):
            ends[:, k] = np.fmin(starts[:, k + 1], ends[:, k + 1])
        return ends

    def since(self, k: int, rows: Mask, origin: Floats) -> Self:
        """The follow-up of some people from their decision `k`, which came at `origin`."""
        # Rounding keeps equal lengths tied, such as 10.3 - 4.1 and 8.2 - 2.
        digits = _SIGNIFICANT_DIGITS - int(np.ceil(np.log10(self.time.max() or 1)))
        part = self.take(rows)
        due, reached = (np.round(t - origin[rows, None], digits) for t in (part.due, part.reached))
        for times in (due, reached):
            times[:, :k], times[:, k] = np.nan, -np.inf
        time = np.round(part.time - origin[rows], digits)
        return replace(part, time=time, due=due, reached=reached)


def decision_time(trial: Trial, k: int, columns: Mapping[int, Column]) -> Floats:
    """When each person reached a later decision, by its column or else by the design."""
    if k in columns:
        return np.asarray(trial.columns[columns[k]], dtype=float)
    stage, arrays, starts = trial.design.stages[k], trial.stages[k], _starts(trial, k)
    if any(b.randomized and b.start is None for b in structure.branches(stage)):
        raise Kind.ARGUMENT.error(
            f"Nothing says when people reached stage {stage.treatment!r}, where weights change.",
            Phrase(
                "Name the column of those times in {}, or give the stage a start if it begins at "
                "one time for everyone.",
                Argument("decision_times"),
            ),
            column=stage.treatment,
        )
    return np.where(arrays.has_choice, np.append(starts, np.nan)[arrays.history], np.nan)


def follow_up(
    trial: Trial, columns: Mapping[int, Column], codes: EventCodes
) -> tuple[FollowUp, list[TrialWarning]]:
    """Order each person's decisions and the end of their follow-up, and say what looks wrong.

    At one time events come first, then decisions, then censoring.
    """
    time, roles = trial.outcomes[:, 0].copy(), trial.outcomes[:, 1]
    event = (roles == Role.EVENT) | (roles == Role.COMPETING)
    due = np.full((trial.n, len(trial.stages)), np.nan)
    due[:, 0] = -np.inf
    reached = due.copy()
    left, latest, doubts = np.zeros(trial.n, dtype=bool), np.zeros(trial.n), []
    for k, arrays in enumerate(trial.stages[1:], 1):
        at, treatment = decision_time(trial, k, columns), trial.design.stages[k].treatment
        _check_order(trial, k, columns.get(k), at, latest)
        latest = np.fmax(latest, at)
        # A stage's start dates the histories without a choice too.
        recorded = at if k in columns else np.maximum(_starts(trial, k)[arrays.history], latest)
        there = (arrays.history >= 0) & ((recorded < time) | ((recorded == time) & ~event))
        reached[there, k] = recorded[there]
        due[:, k] = np.where(arrays.has_choice, reached[:, k], np.nan)
        leaving = there & arrays.has_choice & (arrays.treatment < 0)
        doubts += _never_followed(trial, k, columns, event)
        doubts += _uncounted(trial, k, columns, at, left)
        discarded = leaving & (time > at)
        if discarded.any():
            doubts.append(
                Kind.LEFT_OUT.warning(
                    f"Column {treatment!r} has no treatment "
                    + RowList(trial.index[discarded])
                    + f", although a randomization was due. Their follow-up after that decision, "
                    f"with {event[discarded].sum()} events, is not used.",
                    "They follow no regime from then on, so those who were randomized stand in for "
                    "them. Fill in the treatment if it is only missing.",
                    column=treatment,
                )
            )
        time[leaving], event[leaving] = at[leaving], False
        left |= leaving
    competing = event & (roles == Role.COMPETING)
    dropout = ~left & (roles == Role.DROPOUT if "dropout" in codes.by_role else ~event)
    return FollowUp(time, event, due, left, competing, dropout, reached), doubts


def _never_followed(
    trial: Trial, k: int, columns: Mapping[int, Column], event: Mask
) -> list[TrialWarning]:
    """A warning for decision times that copy the outcome, unless the event triggers the stage."""
    treated = trial.stages[k].treatment >= 0
    if k not in columns or event[treated].all() or not event[treated].any():
        return []
    if not np.array_equal(trial.columns[columns[k]][treated], trial.outcomes[treated, 0]):
        return []
    return [
        Kind.INCONSISTENT.warning(
            f"Column {columns[k]!r} puts every decision on {trial.design.stages[k].treatment!r} at "
            "the end of follow-up, with or without an event, so that treatment plays no part.",
            "Name the column of the times at which people reached that decision.",
            column=columns[k],
        )
    ]


def _check_order(trial: Trial, k: int, column: Column | None, at: Floats, latest: Floats) -> None:
    treatment, treated = trial.design.stages[k].treatment, trial.stages[k].treatment >= 0
    source = f"The start of stage {treatment!r}" if column is None else f"Column {column!r}"
    blamed = treatment if column is None else column
    blank = treated & np.isnan(at)
    if blank.any():
        raise Kind.BLANK.error(
            f"{source} is blank "
            + RowList(trial.index[blank])
            + f", but column {treatment!r} holds a treatment there.",
            "Give the time at which they were randomized, from the first randomization.",
            column=blamed,
        )
    early = at < latest
    if early.any():
        raise Kind.INCONSISTENT.error(
            f"{source} is before an earlier stage's decision " + RowList(trial.index[early]) + ".",
            "Measure every time from the first randomization, not from the previous decision.",
            column=blamed,
        )
    # A cluster's decision can come after some of its members' follow-up has ended.
    late = (at > trial.outcomes[:, 0]) & (treated | (column is not None))
    if trial.cluster is None and late.any():
        raise Kind.INCONSISTENT.error(
            f"{source} is after the end of follow-up in {trial.outcome_names[0]!r} "
            + RowList(trial.index[late])
            + ".",
            "Measure both from the first randomization, in one unit. For those whose follow-up "
            "ended before a decision, leave its time and its treatment blank.",
            column=blamed,
        )


def _uncounted(
    trial: Trial, k: int, columns: Mapping[int, Column], at: Floats, left: Mask
) -> list[TrialWarning]:
    """Warnings about people who may have been due at stage `k`, but cannot be counted as such."""
    stage, found = trial.design.stages[k], []
    treatments = {other.treatment for other in trial.design.stages}
    responses = [column for column in structure.tailoring(stage) if column not in treatments]
    blank = trial.stages[k].has_choice & np.isnan(at)
    if responses and blank.any():
        found.append(
            Kind.BLANK.warning(
                f"Column {columns[k]!r} is blank "
                + RowList(trial.index[blank])
                + f", where {listing(responses)} calls for a randomization of {stage.treatment!r}. "
                "These people count as never having reached it.",
                "If they reached it and left, give that time: treating them as merely censored "
                "biases the curves. If their follow-up ended first, blank the response too.",
                column=columns[k],
            )
        )
    unknown = _followed_without_history(trial, k, columns) & ~left
    if unknown.any():
        found.append(
            Kind.BLANK.warning(
                f"The history that decides who is randomized at {stage.treatment!r} is blank "
                + RowList(trial.index[unknown])
                + ", although follow-up goes on after that decision. These people count for every "
                "regime that they had followed so far.",
                "Fill in their history.",
                column=responses[0] if responses else stage.treatment,
            )
        )
    return found
