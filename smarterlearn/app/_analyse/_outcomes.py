"""The plan's outcomes, as fields."""

from dataclasses import replace
from typing import Any

from smarterlearn._analysis import (
    ORDINAL,
    OUTCOME_TYPES,
    SURVIVAL,
    OutcomeType,
    censored_type,
    possible_type,
)
from smarterlearn._options import BETTER
from smarterlearn.app._analyse._design import Described
from smarterlearn.app._analyse._section import Section
from smarterlearn.app._analyse._table import DataTable
from smarterlearn.app._analyse._values import EventCodes, EventValue, Ranks, Strategies
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import Choice, Field, Group, Name, Pick, pick_field, time_field
from smarterlearn.survival import names_censoring
from smarterlearn.trial import Codebook, as_number

BINARY = OUTCOME_TYPES["binary"]
_KINDS = {
    "once": "Measured once",
    "repeated": "Measured at several visits",
    "survival": "Time to an event",
}


def type_menu() -> dict[str | None, str]:
    """The types of an outcome that is measured, and the choice to state none."""
    types = [(name, row.label) for name, row in OUTCOME_TYPES.items() if not row.censored]
    return dict([(None, "As the data show"), *types])


class OutcomeFields:
    """The fields of outcome number `j`, from 0, as far as the choices so far bring them up.

    `reasons` is the column of the trial's intercurrent events.
    """

    def __init__(
        self,
        j: int,
        form: Form,
        table: DataTable,
        described: Described,
        codebook: Codebook,
        reasons: str | None,
    ) -> None:
        self.j, self.title = j, f"Outcome {j + 1}"
        self._table, self._described = table, described
        self._key, self._of = f"outcome{j}", self.title.lower()
        self._add_columns(codebook)
        self._add_description(codebook)
        kind = form.peek(self.kind)
        self.censored = kind == "survival"
        self.source = {"repeated": self.visits, "survival": self.time}.get(kind, self.column)
        self._clocks = {c: self._clock(c) for c in form.peek(self.visits) or ()}
        times = {column: form.peek(field) for column, field in self._clocks.items()}
        #: The time of each visit's column, in time order.
        self.times = dict(sorted(times.items(), key=lambda visit: visit[1] or 0))
        chosen = [*self.times] if kind == "repeated" else [form.peek(self.source)]
        self.columns: list[str] = list(filter(None, chosen))
        self.better: Choice = replace(self.better, about="".join(self.columns[-1:]))
        self.words: str = form.peek(self.name) or [self.title, *self.columns][-1]
        self.outcome_type, self._values = self._read_type(form)
        self.baseline = None if self.censored else self._baseline_field()
        self.strategies = Strategies(table, self._key, reasons, self.censored, self._of)

    def _id(self, name: str, *meaning: object) -> str:
        return self._table.file.id(f"{self._key}_{name}", *meaning)

    def _menu(self, name: str, *args: Any, **settings: Any) -> Pick:
        settings = {"among": self._described.others, "of": self._of} | settings
        return self._table.menu(f"{self._key}_{name}", *args, **settings)

    def _add_columns(self, codebook: Codebook) -> None:
        """The kind of outcome, and the columns of each kind. Only the first's are guessed."""
        guess, first = self._described.guess, self.j == 0
        event = next(iter(guess.events), None) if first else None
        column = next(iter(guess.outcomes), None) if first else None
        if first and guess.visits and not event:
            column = guess.visits[-1]
        hint = "Earlier visits help to allow for those who drop out."
        kind = "survival" if event else "once"
        self.kind = Choice(
            self._id("kind"),
            "Kind of outcome",
            hint,
            kind,
            options=_KINDS,
            of=self._of,
            guessed=True,
        )
        once, repeated, survival = map(self.kind.being, _KINDS)
        hint = "Blank where it is not known."
        self.column = self._menu("column", "Column", hint, column, when=once, guessed=True)
        self.visits = self._table.checklist(
            f"{self._key}_visits",
            "Column of each visit",
            "Include a baseline visit, if there is one.",
            guess.visits if first else (),
            among=self._described.others,
            when=repeated,
            of=self._of,
        )
        hint = "From the first randomization to the event, or to the end of follow-up."
        self.time = self._menu("time", "Time column", hint, column, when=survival, guessed=True)
        hint = "Says who had the event, and who was censored."
        self.event = self._menu("event", "Event column", hint, event, when=survival, guessed=True)
        self.decisions = {
            stage: self._menu(
                f"decision{k}",
                f"Time of the decision on {codebook.label(stage)}",
                "When each person reached it; blank if they did not.",
                none="The start of that stage, for everyone",
                when=survival,
            )
            for k, stage in enumerate(self._described.stages[1:], 1)
        }

    def _add_description(self, codebook: Codebook) -> None:
        of, survival = self._of, self.kind.being("survival")
        hint = "Survival is compared up to this time. By default, as long as the data allow."
        self.horizon = time_field(
            self._id("horizon"), "Horizon", hint, when=survival, of=of, watched=True
        )
        self.unit = Name(
            self._id("unit"),
            "Unit of time",
            "Such as weeks or months.",
            "",
            optional=True,
            when=self.kind.being("repeated", "survival"),
            of=of,
        )
        self.type = pick_field(
            self._id("type"),
            "Type of its values",
            "Two values are taken for a yes or no. The data cannot show a count or a rating.",
            [*type_menu().items()],
            None,
            menu=True,
            when=self.kind.being("once", "repeated"),
            of=of,
        )
        self.better = Choice(
            self._id("better"),
            BETTER.label,
            "For a yes or no, higher means more events. For a time to an event, it means later.",
            "higher" if self._table.file.is_example else None,
            options=BETTER.menu,
            of=of,
        )
        hint = "As tables and figures will print it. By default, the column's."
        self.name = Name(self._id("name"), "Name", hint, "", optional=True, of=of)
        earlier = [(stage, codebook.label(stage)) for stage in self._described.stages[:-1]]
        self.through = pick_field(
            self._id("through"),
            "Last stage that can affect it",
            "For an outcome that is measured before a later stage.",
            [(None, "The last stage"), *earlier],
            None,
            menu=True,
            when=self.kind.being("once", "repeated"),
            of=of,
            watched=True,
        )

    def _clock(self, column: str) -> Field:
        key, label = self._id("at", column), f"Time of {column}"
        return time_field(key, label, low=-1e9, optional=False, of=self._of)

    def _read_type(self, form: Form) -> tuple[OutcomeType, EventValue | EventCodes | Ranks | None]:
        """The type as far as it is known, and the fields that ask what the values mean."""
        table, key, of = self._table, self._key, self._of
        if self.censored:
            column = form.peek(self.event)
            levels = table.levels(column) if column else []
            if len(levels) > 2:
                roles = EventCodes(table, key, column, levels, of)
                return censored_type(roles.codes(form.peek)), roles
            usual = column in self._described.guess.events and not names_censoring(column)
            return SURVIVAL, EventValue(table, key, column, levels, usual, of) if levels else None
        stated, levels = form.peek(self.type), table.levels(*self.columns)
        found = BINARY if stated is None and len(levels) == 2 else possible_type(stated)
        if levels and found is BINARY:
            return found, EventValue(table, key, self.columns[-1], levels, True, of)
        if levels and found is ORDINAL:
            return found, Ranks(table, key, levels, of)
        return found, None

    def _baseline_field(self) -> Pick:
        """The outcome's own value at baseline, which is adjusted for unless the user says not."""
        guess = self._described.guess
        if self.times:
            early = [c for c, time in self.times.items() if time is not None and time <= 0]
        else:
            later = any(column in guess.visits[1:] for column in self.columns)
            early = [str(c) for c in guess.visits[:1] if later and c in guess.baseline]
        return self._menu(
            "baseline",
            "Its value at baseline",
            "Every comparison of this outcome adjusts for it, which narrows the intervals.",
            next(iter(early), None),
            none="None, or do not adjust for it",
        )

    def serve_only_as_cost(self) -> None:
        """Offer no strategies, as a cost follows those of the outcome that it is set against."""
        self.strategies = Strategies(self._table, self._key, None, self.censored, self._of)

    def groups(self) -> list[Group]:
        values = [] if self._values is None else self._values.fields
        columns = [self.kind, self.column, self.visits, *self._clocks.values(), self.time]
        fields: list[Field] = [*columns, self.event, self.type, *values, *self.decisions.values()]
        fields += filter(None, [self.horizon, self.unit, self.baseline, self.better, self.name])
        more = [self.through] if len(self.through.options) > 1 and not self.censored else []
        return [
            Group(self.title, fields),
            Group(
                f"{self.title} after intercurrent events",
                self.strategies.fields,
                "What counts for those who had each.",
                continues=True,
            ),
            Group("If it is measured before a later stage", more, folded=True, continues=True),
        ]

    def _require_numbers(self, form: Form) -> None:
        levels = self._table.levels(*self.columns)
        if len(levels) > 2 and all(as_number(level.code) is None for level in levels):
            text = f"The values are words, such as “{levels[0].words}”. To rank them, choose"
            form.refuse(self.type, f"{text} “{ORDINAL.label}”.")

    def read(self, outcome: Section) -> None:
        """Fill in the ``[[outcome]]`` table."""
        form = outcome.form
        outcome.blame(self.source)
        form.read(self.source)
        if self.source is self.visits and len(self.columns) < 2:
            form.refuse(self.visits, "Tick two or more columns.")
        outcome.put("name", form.read(self.name) or self.words, self.name)
        outcome.put("columns", self.columns)
        times = [form.read(self._clocks[column]) for column in self.times]
        outcome.put("times", times, next(iter(self._clocks.values()), None))
        keys = {"type": self.type, "time_unit": self.unit, "event": self.event}
        keys |= {"horizon": self.horizon, "through": self.through, "better": self.better}
        for key, field in keys.items():
            outcome.read(key, field)
        if self._values is not None:
            self._values.read(outcome)
        elif not self.censored:
            self._require_numbers(form)
        if self.source is self.column and self.columns:
            self.strategies.require_observed(form, self.columns[0])
        decisions = outcome.inner("decision_times")
        for stage, menu in self.decisions.items():
            decisions.read(str(stage), menu)
        outcome.put("decision_times", decisions.settings, next(iter(self.decisions.values()), None))
