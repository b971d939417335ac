"""Applies each intercurrent event's strategy (ICH E9(R1)) to an outcome's own table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._plans._codebook import values_of
from smarterlearn._analysis._plans._entries import AnalysisEntry
from smarterlearn._analysis._plans._keys import at, placed
from smarterlearn._analysis._plans._own_table import OwnTable
from smarterlearn._analysis._sample import IntercurrentEvent
from smarterlearn._analysis._script._expression import Expression
from smarterlearn._messages import Identifying, Kind, RowList, counted, listing, suggestion, warn
from smarterlearn._options import Strategy
from smarterlearn._types import Column, Label
from smarterlearn.trial import as_number, missed_decisions, read_numbers, read_reasons, structure


def apply_strategies(
    own: OwnTable, entry: AnalysisEntry, strategies: Mapping[str, Strategy | float]
) -> None:
    """Handle each reason that occurs by its strategy, by default treatment policy."""
    column, shared = own.design.intercurrent, own.shared
    if column is None:
        return
    reasons, field = shared.frame[column], (*entry.field, "strategies")
    stated = values_of(reasons[read_reasons(reasons).notna()])
    chosen: dict[Any, Strategy | float] = dict.fromkeys(stated, "treatment_policy")
    for reason, strategy in strategies.items():
        found = shared.matches(column, reason, chosen)
        if not found:
            problem = f"Nobody has the reason {reason!r} in column {column!r}."
            remedy = Identifying(suggestion(reason, chosen))
            warn(placed(field, Kind.UNLISTED_VALUE.warning(problem, remedy, column=column)))
        chosen |= dict.fromkeys(found, strategy)
    with at(*field):
        for reason, strategy in sorted(chosen.items(), key=lambda pair: str(pair[0])):
            event = _Event(own, column, reason)
            if strategy == "hypothetical":
                event.blank_outcomes()
                event.blank_predictors(entry)
                event.warn_of_later_responses()
            elif strategy != "treatment_policy":
                strategy = event.give_composite(float(strategy))
            words, count = shared.codebook.level(column, reason), int((reasons == reason).sum())
            own.events.append(IntercurrentEvent(words, count, strategy))


class _Event:
    """One reason in the column of intercurrent events."""

    def __init__(self, own: OwnTable, column: Column, reason: Label) -> None:
        self.own, self.shared, self.column, self.reason = own, own.shared, column, reason
        self.had_it = own.shared.data[column].isin([reason])
        self.clock = own.shared.parsed.intercurrent_time

    def blank_outcomes(self) -> None:
        """Make dropouts of those whose last outcome came after the event."""
        affected = self.had_it
        if self.own.outcome.censored:
            self._warn_unless_at_a_decision()
        for visit, affected in self._later_visits():
            self.own.change_outcome(visit, self.own.column(visit).mask(affected))
        self.own.change(self.column, self.own.column(self.column).mask(affected))

    def _warn_unless_at_a_decision(self) -> None:
        frame = self.shared.frame
        went_on = ~missed_decisions(self.own.design, frame)[:, -1]
        count = int((went_on & frame[self.column].isin([self.reason]).to_numpy()).sum())
        if count:
            Kind.UNSUPPORTED.warn(
                "For survival, the hypothetical strategy only makes leavers of those whom an event "
                f"kept from a decision. All the follow-up of {counted(count, 'participant')} with "
                f"{self.reason!r} is used as it was observed.",
                "To leave out the time after that event, censor their follow-up there.",
                column=self.column,
            )

    def give_composite(self, value: float) -> float:
        """Give a value to the visits after the event. Returns it as the analysis holds it."""
        outcome = self.own.outcome
        if outcome.total:
            problem = f"The outcome {outcome.name!r} is a sum, and has no one value to replace."
            raise Kind.UNSUPPORTED.error(problem, "Put the total in a column of its own.")
        level = self._level(value)
        for visit, affected in self._later_visits():
            step = self.own.column(visit)
            step = step if outcome.order else step.astype("float")
            self.own.change_outcome(visit, step.mask(affected, level))
        return float(level)

    def _level(self, value: float) -> Any:
        """A composite's value. One of the column's own codes means what it means there."""
        order = self.own.outcome.order
        if order is not None:
            levels = [level for level in order if as_number(level) == value]
            if not levels:
                problem = f"The composite value {value:g} is not among {listing(order, 12)}."
                raise Kind.OUTCOME.error(problem, "Code the levels as numbers, and give one.")
            return levels[0]
        recoded = {as_number(code): new for code, new in self.own.recoded.items()}.get(value, value)
        if recoded != value and value in (0, 1):
            Kind.OUTCOME.warn(
                f"The strategy for {self.reason!r} is {value:g}, which in this outcome's column is "
                f"the code for {'the event' if recoded else 'no event'}, and it is taken so.",
                "If the opposite was meant, give the column's other code.",
            )
        return recoded

    def _later_visits(self) -> list[tuple[Column, Expression]]:
        """Each of the outcome's visits after baseline, with whom the event kept from it."""
        outcome, design = self.own.outcome, self.own.design
        if outcome.censored:
            return []
        # The analysis may stop at the first of several visits.
        timed = self.clock or self.shared.parsed.outcomes[str(outcome.name)].repeated
        visits = zip(outcome.columns, outcome.times or [None] * len(outcome.columns), strict=True)
        return [
            (visit, self._before(time if timed else None, self.own.column(visit)))
            for visit, time in visits
            if visit != outcome.baseline_visit(design)
        ]

    def _before(self, time: float | None, values: Expression) -> Expression:
        """Who had the event before a measurement. At the same time, a recorded value stands."""
        if time is None:
            return self.had_it
        times = self._times()
        return times.lt(time).where(values.notna(), times.le(time)).where(self.had_it, False)

    def blank_predictors(self, entry: AnalysisEntry) -> None:
        """What followed the event says nothing of a world without it, so it predicts nothing."""
        design, outcomes = self.own.design, self.shared.parsed.outcomes
        measured: dict[Column, float | None] = {}
        for stage in design.stages[1:]:
            starts = [b.start for b in structure.branches(stage) if b.start is not None]
            measured |= dict.fromkeys(stage.covariates, min(starts, default=None))
        times = {
            visit: time
            for other in outcomes.values()
            for visit, time in zip(other.columns, other.times or (), strict=False)
        }
        for name in entry.auxiliary:
            for column in outcomes.get(name, Outcome((name,))).columns:
                measured[column] = times.get(column, measured.get(column))
        fixed = {
            *entry.adjust,
            *self.shared.parsed.baseline,
            *self.own.outcome.all_columns,
            *structure.history_columns(design, 0),
        }
        fixed |= {c for s in design.stages for c in (s.treatment, *structure.tailoring(s))}
        fixed |= {other.baseline_visit(design) or "" for other in outcomes.values()}
        for column, when in measured.items():
            if column not in fixed and not self.own.outcome.censored:
                values = self.own.column(column)
                affected = self._before(when if self.clock else None, values)
                self.own.change(column, values.mask(affected))

    def warn_of_later_responses(self) -> None:
        """The event may have changed a response that followed it, and so a person's path."""
        design, frame = self.own.design, self.shared.frame
        if self.clock is None or self.own.outcome.censored:
            return
        times = read_numbers(frame[self.clock], f"Column {self.clock!r}")
        had_it = frame[self.column].isin([self.reason]).to_numpy()
        for k, stage in enumerate(design.stages[1:], 1):
            starts = [b.start for b in structure.branches(stage) if b.start is not None]
            earlier = (*structure.history_columns(design, k - 1), design.stages[k - 1].treatment)
            responses = [column for column in structure.tailoring(stage) if column not in earlier]
            assessed = frame[responses].notna().any(axis=1).to_numpy()
            count = int((had_it & assessed & (times < min(starts, default=-np.inf))).sum())
            if count:
                Kind.LEAKAGE.warn(
                    f"For {counted(count, 'participant')}, {self.reason!r} came before the start "
                    f"of stage {stage.treatment!r}. The hypothetical strategy still predicts their "
                    f"outcomes from {listing(responses)}, which that event may have changed.",
                    "If it can have, blank their responses and treatments from that stage on.",
                    column=self.column,
                )
                return

    def _times(self) -> Expression:
        clock, frame = self.clock, self.shared.frame
        if clock is None:
            raise Kind.VISITS.error(
                f"The strategy for {self.reason!r} touches only the visits after that event.",
                'Name the column of its times under [flow], as in intercurrent_time = "week".',
            )
        times = read_numbers(frame[clock], f"Column {clock!r}")
        blank = np.isnan(times) & frame[self.column].isin([self.reason]).to_numpy()
        if blank.any():
            raise Kind.BLANK.error(
                f"Column {clock!r} is blank "
                + RowList(frame.index[blank])
                + f", with {self.reason!r}.",
                "Give the time of each such event.",
                column=clock,
            )
        return self.shared.as_codes(clock).astype("float")
