"""An outcome: its columns, its visits and its direction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from smarterlearn._messages import Argument, Kind, is_number, listing
from smarterlearn._types import Column, Label
from smarterlearn.trial import SMARTDesign, structure


@dataclass(frozen=True)
class Outcome:
    """What was measured, as the arguments of `analyze` or a plan's ``[[outcome]]`` state it."""

    columns: tuple[Column, ...]
    greater_is_better: bool = True
    #: A key of `OUTCOME_TYPES`. None leaves it to the data: binary for 0 and 1, else continuous.
    type: str | None = None
    #: The user's words for it. `analyze` has none, and calls it by its column.
    name: str | None = None
    times: tuple[float, ...] | None = None
    time_unit: str | None = None
    #: Whether it is the sum of its columns.
    total: bool = False
    #: With an event column, the one column holds the time to the event or to censoring.
    event: Column | None = None
    #: The code that counts as 1, in a binary outcome or in the event column.
    event_value: Label | None = None
    decision_times: Mapping[Column, Column] = field(default_factory=dict)
    horizon: float | None = None
    #: By role, the code or codes of the event column, as `SMARTSurvival` takes them.
    event_codes: Mapping[str, Label | Sequence[Label]] | None = None
    #: An ordinal outcome's levels, lowest first.
    order: tuple[Label, ...] | None = None
    #: The last stage that can affect it.
    through: Column | None = None

    @property
    def censored(self) -> bool:
        """Whether it is a time to an event."""
        return self.event is not None

    @property
    def repeated(self) -> bool:
        """Whether its columns are visits."""
        return len(self.columns) > 1 and not self.total

    @property
    def follow_up_columns(self) -> tuple[Column, ...]:
        """A censored outcome's event column and decision times."""
        return () if self.event is None else (self.event, *self.decision_times.values())

    @property
    def all_columns(self) -> tuple[Column, ...]:
        return (*self.columns, *self.follow_up_columns)

    @property
    def column_name(self) -> str:
        """The last visit's column, or the sum."""
        return " + ".join(map(str, self.columns)) if self.total else str(self.columns[-1])

    @property
    def competes(self) -> bool:
        """Whether another event can end follow-up first."""
        return "competing" in (self.event_codes or {})

    def up_to(self, time: float) -> "Outcome":
        """The outcome without its visits after `time`."""
        count = sum(visit <= time for visit in self.times or ())
        return replace(self, columns=self.columns[:count], times=(self.times or ())[:count])

    def final_values(self, table: pd.DataFrame) -> pd.Series:
        """The last visit, or the total, which is missing if any of its parts is."""
        if not self.total:
            return table[self.columns[-1]]
        return table[list(self.columns)].sum(axis=1, skipna=False).rename(self.column_name)

    def is_known(self, table: pd.DataFrame) -> pd.Series:
        """Who has the last visit, or every part of a total."""
        return table[list(self.columns if self.total else self.columns[-1:])].notna().all(axis=1)

    def baseline_visit(self, design: SMARTDesign) -> Column | None:
        """The first visit, if no treatment can have affected it."""
        start = structure.branches(design.stages[0])[0].start or 0
        if self.repeated and self.times and self.times[0] <= start:
            return self.columns[0]
        return None

    def baseline_columns(self, design: SMARTDesign) -> tuple[Column, ...]:
        """All that could be adjusted for: the first stage's covariates, and the first visit."""
        columns = (*design.stages[0].covariates, self.baseline_visit(design))
        return tuple(column for column in dict.fromkeys(columns) if column is not None)

    def stage_after(self, visit: Column, design: SMARTDesign) -> int | None:
        """The first stage by whose start a visit has taken place, if there is one."""
        if not self.times or visit not in self.columns:
            return None
        time = self.times[self.columns.index(visit)]
        if time <= (structure.branches(design.stages[0])[0].start or 0):
            return 0
        for k, stage in enumerate(design.stages[1:], 1):
            starts = [branch.start for branch in structure.branches(stage) if branch.randomized]
            if starts and all(start is not None and time <= start for start in starts):
                return k
        return None


def check_outcome(outcome: Outcome, design: SMARTDesign) -> None:
    """Refuse an outcome whose columns or visits do not fit the design."""
    _check_columns(outcome, design)
    _check_visits(outcome, design)


def _check_columns(outcome: Outcome, design: SMARTDesign) -> None:
    columns = outcome.columns
    if not columns:
        raise Kind.OUTCOME.error("Name the outcome's column, or one column for each visit.")
    if outcome.event in columns:
        problem = f"{outcome.event!r} cannot be both the time and the event."
        raise Kind.OUTCOME.error(problem, column=outcome.event)
    for stage in design.stages:
        if stage.treatment in (*columns, outcome.event):
            problem = f"{stage.treatment!r} is a treatment, so it cannot be an outcome."
            raise Kind.OUTCOME.error(problem, column=stage.treatment)
        for column in (stage.enrichment, stage.probability, design.cluster):
            if column in columns:
                problem = f"{column!r} describes the design, so it is no outcome."
                raise Kind.OUTCOME.error(problem, column=column)
        if columns[-1] in (*stage.covariates, *structure.tailoring(stage)):
            raise Kind.LEAKAGE.error(
                f"The final outcome {columns[-1]!r} is known before stage "
                f"{stage.treatment!r}, according to the design.",
                "List the outcomes in time order, and take the last one out of the design's "
                "covariates.",
                column=columns[-1],
            )


def _check_visits(outcome: Outcome, design: SMARTDesign) -> None:
    times = outcome.times
    if outcome.total and times is not None:
        raise Kind.ARGUMENT.error(
            "A total of the outcomes has no visits, so leave out " + Argument("times", ...) + "."
        )
    if (outcome.repeated or times is not None) and not _has_rising_times(outcome):
        raise Kind.VISITS.error(
            f"The outcomes {listing(outcome.columns)} count as visits, so "
            + Argument("times", ...)
            + " must give one number for each, in rising order and on the scale of the "
            "design's starts.",
            "To add them up instead, set " + Argument("total", True) + ".",
        )
    if not times:
        return
    for stage in design.stages:
        randomized = [branch for branch in structure.branches(stage) if branch.randomized]
        starts = [branch.start for branch in randomized if branch.start is not None]
        if starts and times[-1] <= min(starts):
            raise Kind.VISITS.error(
                Argument("times", ...) + f" ends at {times[-1]:g}, but stage "
                f"{stage.treatment!r} starts at {min(starts):g}.",
                "Use the design's scale of time, and include a later visit.",
            )


def _has_rising_times(outcome: Outcome) -> bool:
    times = outcome.times
    if times is None or len(times) != len(outcome.columns) or not all(map(is_number, times)):
        return False
    return sorted(set(times)) == list(times)
