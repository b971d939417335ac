"""Fields that ask what a column's values mean: the event, the order of ratings, and reasons."""

from collections.abc import Callable, Sequence
from typing import Any

from smarterlearn._options import STRATEGY
from smarterlearn._types import Label
from smarterlearn.app._analyse._section import Section
from smarterlearn.app._analyse._table import DataTable, Level
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import Choice, Field, Number, Pick, pick_field
from smarterlearn.trial import as_number

_ROLES = {
    "event": "The event",
    "competing": "A competing event",
    "censored": "Censored",
    "dropout": "Dropped out",
}
_STRATEGIES = STRATEGY.menu | {"composite": "Give the outcome a set value"}


def is_zero_one(levels: Sequence[Level]) -> bool:
    """Whether these are the bare numbers 0 and 1, without words that could say otherwise."""
    return bool(levels) and {level.words for level in levels} <= {"0", "1"}


class EventValue:
    """Which of a column's two values is the event. With `usual`, 1 is offered as the answer."""

    def __init__(
        self, table: DataTable, key: str, column: str, levels: list[Level], usual: bool, of: str
    ) -> None:
        self._codes = {level.meaning: level.code for level in levels}
        self._field = pick_field(
            table.file.id(f"{key}_event_value", column),
            f"Which value of {column} is the event?",
            "Each is shown with its count.",
            [(level.meaning, level.counted) for level in levels],
            "1" if usual and is_zero_one(levels) else ...,
            request="Choose the value that counts as the event.",
            of=of,
        )
        self.fields: list[Field] = [self._field]

    def read(self, outcome: Section) -> None:
        chosen = self._codes.get(outcome.form.read(self._field))
        # What the user has not stated is left to the analysis, which then voices its own doubts.
        stated = outcome.form.choices.entered(self._field)
        outcome.put("event_value", chosen if stated else None, self._field)


class EventCodes:
    """The role of each value of an event column that has more than two."""

    def __init__(
        self, table: DataTable, key: str, column: str, levels: list[Level], of: str
    ) -> None:
        self._roles = {
            level.code: Choice(
                table.file.id(f"{key}_role", column, level.meaning),
                f"{column} = {level.counted}",
                "",
                None,
                options=_ROLES,
                menu=True,
                request="Say what this value means.",
                of=of,
            )
            for level in levels
        }
        self.fields: list[Field] = [*self._roles.values()]

    def codes(self, read: Callable[[Field], str | None]) -> dict[str, list[Label]]:
        """The codes of each role that has some."""
        roles = {code: read(field) for code, field in self._roles.items()}
        codes = {role: [code for code in roles if roles[code] == role] for role in _ROLES}
        return {role: found for role, found in codes.items() if found}

    def read(self, outcome: Section) -> None:
        codes = self.codes(outcome.form.read)
        if "event" not in codes and sum(map(len, codes.values())) == len(self.fields):
            outcome.form.refuse(self.fields[0], "One of the values must be the event.")
        outcome.put("event_codes", codes, self.fields[0])


class Ranks:
    """The order of an ordinal outcome's values. Numbers and codes suggest one, and words do not."""

    def __init__(self, table: DataTable, key: str, levels: list[Level], of: str) -> None:
        coded = all(as_number(level.code) is not None for level in levels)
        self._ranks = {
            level.code: Number(
                table.file.id(f"{key}_rank", level.meaning),
                f"Rank of {level.counted}" + (", with 1 for the lowest" if rank == 1 else ""),
                "",
                rank if coded else None,
                high=1000,
                ends="[]",
                step=1,
                of=of,
            )
            for rank, level in enumerate(levels, 1)
        }
        self.fields: list[Field] = [*self._ranks.values()]

    def read(self, outcome: Section) -> None:
        codes: dict[float, Label] = {}
        for code, field in self._ranks.items():
            rank = outcome.form.read(field)
            if rank is not None and codes.setdefault(rank, code) != code:
                outcome.form.refuse(field, "Give each value a rank of its own.")
        outcome.put("order", [codes[rank] for rank in sorted(codes)], self.fields[0])


class Strategies:
    """For one outcome, what stands as its value after each kind of intercurrent event."""

    def __init__(
        self, table: DataTable, key: str, column: str | None, censored: bool, of: str
    ) -> None:
        offered = [pair for pair in _STRATEGIES.items() if not censored or pair[0] != "composite"]
        self._fields: dict[str, tuple[Pick, Number]] = {}
        self._table, self._column = table, column
        self._reasons = [] if column is None else table.levels(column)
        for reason in self._reasons:
            name = table.file.id(f"{key}_strategy", reason.meaning)
            strategy = pick_field(
                name,
                reason.counted,
                "",
                offered,
                "treatment_policy",
                menu=True,
                watched=True,
                of=of,
            )
            value = Number(
                f"{name}_value",
                f"Value after {reason.words}",
                "",
                None,
                low=-1e12,
                high=1e12,
                step=1,
                when=strategy.meaning("composite"),
                of=of,
            )
            self._fields[reason.words] = strategy, value
        self.fields: list[Field] = [field for pair in self._fields.values() for field in pair]

    def require_observed(self, form: Form, outcome: str) -> None:
        """Ask again where the outcome is to be used as observed, and nobody has it."""
        for reason in self._reasons:
            strategy, _ = self._fields[reason.words]
            as_observed = form.peek(strategy) == "treatment_policy"
            if as_observed and self._table.is_blank_for(outcome, str(self._column), reason):
                text = f"None of these people has a value of {outcome}. Choose what counts instead."
                form.refuse(strategy, text)

    def read(self, analysis: Section) -> None:
        """Give an analysis of this outcome the strategies that are not the default."""
        chosen: dict[str, Any] = {}
        for reason, (strategy, value) in self._fields.items():
            word, number = analysis.form.read(strategy), analysis.form.read(value)
            analysis.index[*analysis.place, "strategies", reason] = strategy
            if word != "treatment_policy":
                chosen[reason] = number if word == "composite" else word
        analysis.put("strategies", chosen, next(iter(self.fields), None))
