"""When the visits took place."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smarterlearn._messages import (
    Argument,
    Identifying,
    Kind,
    Phrase,
    RowList,
    is_number,
    listing,
    must_be,
    plain,
)
from smarterlearn._types import Floats
from smarterlearn.trial import NAN, Trial, check_visit_order

VisitTimes = tuple[float | str, ...]

#: A share of the weight within this of one half is a half but for rounding error.
_HALF = 1e-12


def read_times(times: Iterable[float | str] | None) -> VisitTimes | None:
    """Check the `times` setting: for each visit a number, or the name of a column."""
    if times is None:
        return None
    listed = isinstance(times, Iterable) and not isinstance(times, str | Set | Mapping)
    entries = tuple(map(plain, times)) if listed else ()
    if not entries or not all(isinstance(entry, str) or is_number(entry) for entry in entries):
        raise Kind.VISITS.error(
            Argument("times")
            + " must list, for each column of y, the time of that visit or the column of X that "
            f"holds each person's own, such as [0, 12, 24], but is {times!r}."
        )
    return entries


@dataclass(frozen=True)
class Schedule:
    """The visits of a fitted model."""

    entries: VisitTimes
    #: The time of each visit; the median where people have their own. With one outcome and no
    #: time given it is infinite: after every decision.
    nominal: Floats
    #: The latest that anyone had each visit.
    latest: Floats
    #: The earliest time of any visit.
    earliest: float
    #: The names of the outcomes.
    names: tuple[Any, ...] = ()

    @property
    def own(self) -> bool:
        return _has_own(self.entries)

    def of(self, trial: Trial) -> Floats:
        """People by visits, with blanks at the visit's median; one row if all share their times."""
        if not self.own:
            return self.nominal[None]
        times = _stack(self.entries, trial)
        return np.where(np.isnan(times), self.nominal, times)

    def matched(self, trial: Trial) -> Trial:
        """The trial with its outcomes in the fitted order, if they have the fitted names."""
        names = trial.outcome_names
        if len(names) != len(self.nominal):
            raise Kind.SHAPE.error(
                f"y has {len(names)} column(s), but the model was fitted to {len(self.nominal)}.",
                "Pass the same visits.",
            )
        if names == self.names or set(names) != set(self.names) or len(set(names)) < len(names):
            return trial
        order = [names.index(name) for name in self.names]
        return replace(trial, outcomes=trial.outcomes[:, order], outcome_names=self.names)

    def check(self, name: str, time: float | None, default: int) -> float:
        """A time that the data cover; None stands for the visit at position `default`."""
        if time is None:
            return float(self.nominal[default])
        if np.isinf(self.earliest):
            raise Kind.ARGUMENT.error(
                f"The model has one outcome and no times, so leave out {name}."
            )
        if not is_number(time) or not self.earliest <= time <= self.latest[-1]:
            covered = f"a number from {self.earliest:g} to {self.latest[-1]:g}"
            raise must_be(name, f"{covered}, the times that the visits cover", time)
        return float(time)

    def period(self, start: float | None, end: float | None) -> tuple[float, float]:
        """A period that the data cover, by default from the first visit to the last."""
        if len(self.nominal) == 1:
            raise Kind.VISITS.error(
                "This needs two or more visits, but y had one column.", "Use mean()."
            )
        start, end = self.check("start", start, 0), self.check("end", end, -1)
        if start >= end:
            raise Kind.ARGUMENT.error(f"start ({start:g}) must be before end ({end:g}).")
        return start, end


def _has_own(entries: VisitTimes) -> bool:
    return any(isinstance(entry, str) for entry in entries)


def _stack(entries: VisitTimes, trial: Trial) -> Floats:
    columns = []
    for entry in entries:
        values = trial.columns[entry] if isinstance(entry, str) else np.full(trial.n, float(entry))
        if not isinstance(values, np.ndarray):
            raise Kind.NOT_A_NUMBER.error(
                f"Column {entry!r} holds "
                + Identifying(listing(values.categories, 3), "other values")
                + ", but visit times must be numbers on the scale of the stages' starts, such as "
                "weeks since entry.",
                column=entry,
            )
        columns.append(values)
    return np.column_stack(columns)


def _medians(times: Floats, weights: Floats | None) -> Floats:
    """Each visit's median time. Whole weights give that of repeated rows."""
    if weights is None:
        return np.nanmedian(times, axis=0)
    medians = []
    for column in times.T:
        order = np.argsort(column)[: np.count_nonzero(~np.isnan(column))]
        below = weights[order].cumsum() / weights[order].sum()
        medians.append(column[order[below.searchsorted([0.5 - _HALF, 0.5 + _HALF])]].mean())
    return np.array(medians)


def make_schedule(entries: VisitTimes | None, trial: Trial) -> Schedule:
    """Match the `times` setting to a trial's outcomes."""
    names = trial.outcome_names
    if entries is None and len(names) == 1:
        return Schedule((), np.array([np.inf]), np.array([np.inf]), np.inf)
    if entries is None or len(entries) != len(names):
        found = "is None" if entries is None else f"lists {len(entries)}"
        columns = "columns" if len(names) > 1 else "column"
        raise Kind.VISITS.error(
            f"y has {len(names)} {columns} ({listing(names)}), but times {found}.",
            "Give one time per column of y, such as " + Argument("times", [0, 12, 24]) + ".",
        )
    if _has_own(entries):
        times = _stack(entries, trial)
        unused = np.isnan(times).all(axis=0)
        if unused.any():
            raise Kind.BLANK.error(
                f"Column {entries[unused.argmax()]!r} holds no visit time.",
                "Leave that visit out of y and times.",
                column=entries[unused.argmax()],
            )
        nominal, latest = _medians(times, trial.sample_weight), np.nanmax(times, axis=0)
        earliest = float(np.nanmin(times))
    else:
        nominal = latest = np.array(entries, dtype=float)
        earliest = float(nominal[0])
    if (np.diff(nominal) <= 0).any():
        raise Kind.VISITS.error(
            Argument("times")
            + f" must increase from visit to visit, but are {listing(nominal, 20)}.",
            "Put the columns of y, and times, in time order.",
        )
    return Schedule(entries, nominal, np.maximum.accumulate(latest), earliest, names)


def check_own_times(entries: VisitTimes | None, trial: Trial) -> None:
    """The visits must be in order, each outcome have its time, and a person's times increase."""
    check_visit_order(trial.outcome_names, entries)
    if not (entries and len(entries) == len(trial.outcome_names) and _has_own(entries)):
        return
    times, before = _stack(entries, trial), np.full(trial.n, -np.inf)
    for entry, name, time, y in zip(
        entries, trial.outcome_names, times.T, trial.outcomes.T, strict=True
    ):
        seen = ~np.isnan(y)
        blank = seen & np.isnan(time)
        if blank.any():
            problem = "Column {!r} is missing{} {}, where the outcome {!r} was observed."
            raise Kind.BLANK.error(
                Phrase(problem, entry, NAN, RowList(trial.index[blank]), name),
                "Fill in the visit's time, or its scheduled time.",
                column=entry,
            )
        early = seen & (time <= before)
        if early.any():
            raise Kind.VISITS.error(
                f"The time {entry!r} is not later than the visit before it "
                + RowList(trial.index[early])
                + ".",
                "Correct the times, or the order of the visits.",
                column=entry,
            )
        before = np.where(seen, time, before)
