"""An outcome's own table: the shared one, with this outcome's codes and intercurrent events."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._outcome_types import ORDINAL
from smarterlearn._analysis._plans._codebook import SharedTable, spelling, values_of
from smarterlearn._analysis._plans._keys import Field, at, placed
from smarterlearn._analysis._sample import IntercurrentEvent
from smarterlearn._analysis._script._expression import Expression, assigned, named
from smarterlearn._messages import Identifying, Kind, RowList, is_number, listing, suggestion, warn
from smarterlearn._options import Strategy
from smarterlearn._types import Column, Label
from smarterlearn.trial import SMARTDesign, as_number, read_numbers, read_reasons, structure


class OwnTable:
    """Collects the changes that one outcome needs. `data` is the step that makes them."""

    def __init__(self, shared: SharedTable, design: SMARTDesign, outcome: Outcome) -> None:
        self._shared, self._design, self._run = shared, design, shared.recorder.run
        self._changes: dict[str, Expression] = {}
        #: With its codes and levels as the table holds them.
        self.outcome = outcome
        #: The words for the values that count as 1 and as 0, if the outcome has two.
        self.coding: tuple[str, str] | None = None
        self.events: list[IntercurrentEvent] = []
        for column in map(str, outcome.all_columns):
            if column in shared.categories:
                self._changes[column] = shared.as_codes(column)
        field = shared.parsed.field_of(outcome)
        if outcome.censored:
            self._read_events(field)
        elif outcome.type == ORDINAL.name:
            with at(*field, "order"):
                self._read_levels()
        elif outcome.event_value is not None:
            with at(*field, "event_value"):
                self._read_binary(outcome.event_value)

    @property
    def data(self) -> Expression:
        data = self._shared.data
        return named("own", assigned(data, self._changes)) if self._changes else data

    def _column(self, column: Column) -> Expression:
        return self._changes.get(str(column), self._shared.data[column])

    def _set(self, column: Column, step: Expression) -> None:
        """Change one of the outcome's columns. One that the design reads gets a twin instead."""
        name = str(column)
        if any(column in structure.tailoring(stage) for stage in self._design.stages):
            name = f"{column} as outcome"
            columns = tuple(name if own == column else own for own in self.outcome.columns)
            self.outcome = replace(self.outcome, columns=columns)
        self._changes[name] = step

    def _split(self, column: Column, event: Label) -> tuple[list[Any], list[Any]]:
        """A column's values that stand for the event, and those that stand for its absence."""
        values = values_of(self._run(self._column(column)))
        events = self._shared.matches(column, event, values)
        others = [value for value in values if value not in events]
        if len({*map(spelling, others)}) > 1:
            raise Kind.OUTCOME.error(
                f"Column {column!r} must hold {event!r} and one other value, but holds "
                + Identifying(listing(values), f"{len({*map(spelling, values)})} values")
                + ".",
                "Give each code its role with event_codes."
                if self.outcome.censored and events
                else "Correct the code, or list those for a missing value under [column].",
                column=column,
            )
        return events, others

    def _read_binary(self, event: Label) -> None:
        for column in self.outcome.columns:
            events, others = self._split(column, event)
            codes = dict.fromkeys(events, 1) | dict.fromkeys(others, 0)
            self._set(column, self._column(column).map(codes).astype("float"))
        if not events and others:
            Kind.OUTCOME.warn(
                f"Nobody has the value {event!r} in column {column!r}, only {others[0]!r}.",
                "If that is the event, correct event_value.",
                column=column,
            )
        words = [
            self._shared.codebook.level(column, value)
            for value in (events or [event])[:1] + others[:1]
        ]
        self.coding = (words[0], words[1] if others else "")

    def _read_events(self, field: Field) -> None:
        outcome, column = self.outcome, str(self.outcome.event)
        event = outcome.event_value
        if outcome.event_codes is not None:
            values = values_of(self._run(self._column(column)))
            codes = {
                role: [
                    found
                    for code in _listed(stated)
                    for found in self._shared.matches(column, code, values) or [code]
                ]
                for role, stated in outcome.event_codes.items()
            }
        elif event is not None or self._shared.holds_words(column):
            event = 1 if event is None else event
            with at(*field, "event_value"):
                events, others = self._split(column, event)
            codes = {"event": events or [event]} | ({"censored": others} if others else {})
        else:
            return
        self.outcome = replace(outcome, event_codes=codes)

    def _read_levels(self) -> None:
        """Settle the order, and check every visit against it. The first may be a covariate."""
        outcome, shared = self.outcome, self._shared
        series = [self._run(self._column(column)) for column in outcome.columns]
        values = list(dict.fromkeys(value for each in series for value in values_of(each)))
        last = outcome.columns[-1]
        if outcome.order is not None:
            order = [(shared.matches(last, level, values) or [level])[0] for level in outcome.order]
        elif isinstance(series[-1].dtype, pd.CategoricalDtype) and series[-1].cat.ordered:
            order = series[-1].cat.categories.tolist()
        elif all(map(is_number, values)):
            order = sorted(values)
        else:
            raise Kind.OUTCOME.error(
                f"The levels of {last!r} are words, and have no order of their own.",
                'List them, lowest first, as in order = ["None", "Mild", "Severe"].',
                column=last,
            )
        levels = {spelling(level): level for level in order}
        for column, each in zip(outcome.columns, series, strict=True):
            own = values_of(each)
            unlisted = [value for value in own if spelling(value) not in levels]
            if unlisted:
                raise Kind.UNLISTED_VALUE.error(
                    f"Column {column!r} holds {listing(unlisted, 5)} "
                    + RowList(each.index[each.isin(unlisted)])
                    + f", which is not among the levels {listing(order, 12)}.",
                    "Add it to the order, or list codes for a missing value under [column]."
                    + suggestion(unlisted[0], order),
                    column=column,
                )
            respelt = {value: levels[spelling(value)] for value in own}
            if any(old != new for old, new in respelt.items()) or each.dtype == "category":
                self._set(column, self._column(column).astype("object").map(respelt))
        self.outcome = replace(self.outcome, order=tuple(order))
        baseline = self.outcome.baseline_visit(self._design)
        if baseline is not None:
            positions = {level: float(i) for i, level in enumerate(order)}
            self._set(baseline, self._column(baseline).map(positions).astype("float"))

    def apply(
        self,
        strategies: Mapping[str, Strategy | float],
        field: Field,
        predictors: Sequence[Outcome],
    ) -> None:
        """Handle each intercurrent event by its strategy, by default treatment policy.

        `predictors` are the other outcomes from which this one's missing values are predicted.
        """
        column = self._design.intercurrent
        if column is None:
            return
        reasons = self._shared.frame[column]
        stated = values_of(reasons[read_reasons(reasons).notna()])
        chosen: dict[Any, Strategy | float] = dict.fromkeys(stated, "treatment_policy")
        for reason, strategy in strategies.items():
            found = self._shared.matches(column, reason, chosen)
            if not found:
                problem = f"Nobody has the reason {reason!r} in column {column!r}."
                remedy = Identifying(suggestion(reason, chosen))
                warn(
                    placed(
                        (*field, "strategies"),
                        Kind.UNLISTED_VALUE.warning(problem, remedy, column=column),
                    )
                )
            chosen |= dict.fromkeys(found, strategy)
        with at(*field, "strategies"):
            for reason, strategy in sorted(chosen.items(), key=lambda pair: str(pair[0])):
                words = self._shared.codebook.level(column, reason)
                self.events.append(
                    IntercurrentEvent(words, int((reasons == reason).sum()), strategy)
                )
                if strategy != "treatment_policy":
                    self._replace_outcomes(reason, strategy)
                if strategy == "hypothetical":
                    for other in predictors:
                        self._blank_after(reason, other)

    def _blank_after(self, reason: Label, other: Outcome) -> None:
        """What followed an event says nothing of a world without it, so it predicts nothing."""
        had_it = affected = self._shared.data[self._design.intercurrent].isin([reason])
        for j, visit in enumerate(other.columns):
            if visit in self.outcome.columns or visit == other.baseline_visit(self._design):
                continue
            if other.times and self._shared.parsed.intercurrent_time:
                affected = self._event_times(reason).lt(other.times[j]).where(had_it, False)
            if visit not in structure.columns(self._design):
                self._changes[str(visit)] = self._column(visit).mask(affected)

    def _replace_outcomes(self, reason: Label, strategy: Strategy | float) -> None:
        """Give a composite's value to the visits after an event, or blank them with the reason."""
        column = str(self._design.intercurrent)
        had_it = affected = self._shared.data[column].isin([reason])
        outcome = self.outcome
        if outcome.total and strategy != "hypothetical":
            problem = f"The outcome {outcome.name!r} is a sum, and has no one value to replace."
            raise Kind.UNSUPPORTED.error(problem, "Put the total in a column of its own.")
        for j, visit in enumerate(() if outcome.censored else outcome.columns):
            if visit == outcome.baseline_visit(self._design):
                continue
            if outcome.times and (outcome.repeated or self._shared.parsed.intercurrent_time):
                affected = self._event_times(reason).lt(outcome.times[j]).where(had_it, False)
            step = self._column(visit)
            if strategy == "hypothetical":
                self._set(visit, step.mask(affected))
            else:
                self._set(visit, self._composite(step, affected, strategy))
        if strategy == "hypothetical":
            self._changes[column] = self._column(column).mask(affected)

    def _composite(self, step: Expression, affected: Expression, value: Any) -> Expression:
        order = self.outcome.order
        if order is None:
            return step.astype("float").mask(affected, value)
        levels = [level for level in order if as_number(level) == value]
        if not levels:
            problem = f"The composite value {value:g} is not among the levels {listing(order, 12)}."
            raise Kind.OUTCOME.error(problem, "Code the levels as numbers, and give one of them.")
        return step.mask(affected, levels[0])

    def _event_times(self, reason: Label) -> Expression:
        clock, frame = self._shared.parsed.intercurrent_time, self._shared.frame
        if clock is None:
            raise Kind.VISITS.error(
                f"The strategy for {reason!r} touches only the visits after that event.",
                'Name the column of its times under [flow], as in intercurrent_time = "week".',
            )
        times = pd.Series(read_numbers(frame[clock], f"Column {clock!r}"), frame.index)
        blank = times.isna().to_numpy() & frame[self._design.intercurrent].isin([reason]).to_numpy()
        if blank.any():
            raise Kind.BLANK.error(
                f"Column {clock!r} is blank " + RowList(frame.index[blank]) + f", with {reason!r}.",
                "Give the time of each such event.",
                column=clock,
            )
        return self._shared.as_codes(clock).astype("float")


def _listed(codes: Label | Sequence[Label]) -> Sequence[Label]:
    return codes if isinstance(codes, list | tuple) else [codes]  # type: ignore[list-item]
