"""An outcome's own table: the shared one, with this outcome's codes as it needs them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._outcome_types import ORDINAL
from smarterlearn._analysis._plans._codebook import SharedTable, spelling, values_of
from smarterlearn._analysis._plans._keys import Field, at
from smarterlearn._analysis._sample import IntercurrentEvent
from smarterlearn._analysis._script._expression import Expression, assigned, named
from smarterlearn._messages import Identifying, Kind, RowList, is_number, listing, suggestion
from smarterlearn._types import Column, Label
from smarterlearn.trial import SMARTDesign, structure


class OwnTable:
    """Collects the changes that one outcome needs. `data` is the step that makes them."""

    def __init__(self, shared: SharedTable, design: SMARTDesign, outcome: Outcome) -> None:
        self.shared, self.design, self._run = shared, design, shared.recorder.run
        self._changes: dict[str, Expression] = {}
        #: With its codes and levels as the table holds them.
        self.outcome = replace(outcome, decision_times=_within(design, outcome.decision_times))
        #: By its code in the shared table, what each value of a binary outcome became.
        self.recoded: dict[Any, int] = {}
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
        data = self.shared.data
        return named("own", assigned(data, self._changes)) if self._changes else data

    def column(self, column: Column) -> Expression:
        return self._changes.get(str(column), self.shared.data[column])

    def change(self, column: Column, step: Expression) -> None:
        self._changes[str(column)] = step

    def change_outcome(self, column: Column, step: Expression) -> None:
        """Change one of the outcome's columns. One that the design reads gets a twin instead."""
        name = str(column)
        if any(column in structure.tailoring(stage) for stage in self.design.stages):
            name = f"{column} as outcome"
            columns = tuple(name if own == column else own for own in self.outcome.columns)
            self.outcome = replace(self.outcome, columns=columns)
        self._changes[name] = step

    def _split(self, column: Column, event: Label) -> tuple[list[Any], list[Any]]:
        """A column's values that stand for the event, and those that stand for its absence."""
        values = values_of(self._run(self.column(column)))
        events = self.shared.matches(column, event, values)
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
            self.recoded |= codes
            self.change_outcome(column, self.column(column).map(codes).astype("float"))
        if not events and others:
            Kind.OUTCOME.warn(
                f"Nobody has the value {event!r} in column {column!r}, only {others[0]!r}.",
                "If that is the event, correct event_value.",
                column=column,
            )
        words = [
            self.shared.codebook.level(column, value)
            for value in (events or [event])[:1] + others[:1]
        ]
        self.coding = (words[0], words[1] if others else "")

    def _read_events(self, field: Field) -> None:
        outcome, column = self.outcome, str(self.outcome.event)
        event = outcome.event_value
        if outcome.event_codes is not None:
            values = values_of(self._run(self.column(column)))
            codes = {
                role: [
                    found
                    for code in _listed(stated)
                    for found in self.shared.matches(column, code, values) or [code]
                ]
                for role, stated in outcome.event_codes.items()
            }
        elif event is not None or self.shared.holds_words(column):
            event = 1 if event is None else event
            with at(*field, "event_value"):
                events, others = self._split(column, event)
            codes = {"event": events or [event]} | ({"censored": others} if others else {})
        else:
            return
        self.outcome = replace(outcome, event_codes=codes)

    def _read_levels(self) -> None:
        """Settle the order, and check every visit against it. The first may be a covariate."""
        outcome, shared = self.outcome, self.shared
        series = [self._run(self.column(column)) for column in outcome.columns]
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
                self.change_outcome(column, self.column(column).astype("object").map(respelt))
        self.outcome = replace(self.outcome, order=tuple(order))
        baseline = self.outcome.baseline_visit(self.design)
        if baseline is not None:
            positions = {level: float(i) for i, level in enumerate(order)}
            self.change_outcome(baseline, self.column(baseline).map(positions).astype("float"))


def _within(design: SMARTDesign, by_stage: Mapping[Column, Column]) -> dict[Column, Column]:
    """The entries for the stages of a design that may have been cut short."""
    stages = [str(stage.treatment) for stage in design.stages]
    return {stage: column for stage, column in by_stage.items() if str(stage) in stages}


def _listed(codes: Label | Sequence[Label]) -> Sequence[Label]:
    return codes if isinstance(codes, list | tuple) else [codes]  # type: ignore[list-item]
