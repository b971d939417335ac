"""The plan's outcomes, as fields."""

from typing import Any, NamedTuple

from smarterlearn._analysis import OUTCOME_TYPES, SURVIVAL, OutcomeType, possible_type
from smarterlearn._options import BETTER
from smarterlearn.app._analyse._data import DataTable, short_key
from smarterlearn.app._analyse._design import Described
from smarterlearn.app._forms._fields import Choice, Field, Form, Group, Name, Number, time_field
from smarterlearn.trial import structure

#: A convention that keeps the form short. A plan file may have any number.
MAX_OUTCOMES = 8
_FROM_DATA = "from_data"
COUNT = Choice(
    "outcome_count",
    "Number of outcomes",
    "Harms are outcomes too.",
    "1",
    options={str(k): str(k) for k in range(1, MAX_OUTCOMES + 1)},
    menu=True,
)


class OutcomeShape(NamedTuple):
    """What decides the summaries that an outcome has."""

    outcome_type: OutcomeType
    has_visits: bool


def type_menu() -> dict[str, str]:
    """The types of an outcome that is measured, and the choice to state none."""
    types = {name: row.label for name, row in OUTCOME_TYPES.items() if not row.censored}
    return {_FROM_DATA: "As the data show", **types}


class OutcomeFields:
    """The fields of the outcome at position `j`."""

    def __init__(self, j: int, table: DataTable, described: Described) -> None:
        self.j, self.title = j, f"Outcome {j + 1}"
        self._key, of = f"outcome{j}", self.title.lower()
        self._id = f"{self._key}_{table.key}"
        guess, among = described.guess, described.others
        event = next(iter(guess.events), None) if j == 0 else None
        column = next(iter(guess.outcomes), None) if j == 0 else None
        kinds = {
            "once": "Measured once",
            "repeated": "Measured at several visits",
            "survival": "Time to an event",
        }
        self.kind = Choice(
            f"{self._id}_kind",
            "Kind of outcome",
            "Earlier visits help to allow for those who drop out.",
            "survival" if event else "once",
            options=kinds,
            of=of,
        )
        once, repeated, survival = map(self.kind.being, kinds)
        shared: dict[str, Any] = {"among": among, "of": of}
        hint = "Numbers, or 0 and 1. Blank where it is not known."
        self.column = table.menu(f"{self._key}_column", "Column", hint, column, when=once, **shared)
        hint = "Include a baseline visit, if there is one."
        self.visits = table.checklist(
            f"{self._key}_visits",
            "Column of each visit",
            hint,
            () if j else guess.visits,
            when=repeated,
            **shared,
        )
        hint = "From the first randomization to the event, or to the end of follow-up."
        self.time = table.menu(
            f"{self._key}_time", "Time column", hint, column, when=survival, **shared
        )
        hint = "1 for an event, and 0 if censored."
        self.event = table.menu(
            f"{self._key}_event", "Event column", hint, event, when=survival, **shared
        )
        self.decisions = {
            str(stage.treatment): table.menu(
                f"{self._key}_decision{k}",
                f"Time of the decision on {stage.treatment}",
                "When each person reached it; blank if they did not.",
                none="The start of that stage, for everyone",
                when=survival,
                **shared,
            )
            for k, stage in enumerate(described.design.stages)
            if k and structure.labels(stage)
        }
        hint = "Survival is compared up to this time. By default, as long as the data allow."
        self.horizon = time_field(f"{self._id}_horizon", "Horizon", hint, when=survival, of=of)
        self.unit = Name(
            f"{self._id}_unit",
            "Unit of time",
            "Such as weeks or months.",
            "",
            optional=True,
            when=self.kind.being("repeated", "survival"),
            of=of,
        )
        self.type = Choice(
            f"{self._id}_type",
            "Type of its values",
            "The data show a yes or no by holding only 0 and 1. They cannot show a count.",
            _FROM_DATA,
            options=type_menu(),
            menu=True,
            when=self.kind.being("once", "repeated"),
            of=of,
        )
        self.better = Choice(
            f"{self._id}_better",
            BETTER.label,
            "For a time to an event, higher means later.",
            "higher" if table.file.is_example else None,
            options=BETTER.menu,
            of=of,
        )
        hint = "As tables and figures will print it. By default, the column's."
        self.name = Name(f"{self._id}_name", "Name", hint, "", optional=True, of=of)

    def groups(self) -> list[Group]:
        fields = [self.kind, self.column, self.visits, self.time, self.event]
        fields += [*self.decisions.values(), self.horizon, self.unit, self.type]
        return [Group(self.title, [*fields, self.better, self.name])]

    def _stated_type(self, form: Form) -> str | None:
        chosen = form.read(self.type)
        return None if chosen == _FROM_DATA else chosen

    def shape(self, form: Form) -> OutcomeShape:
        kind = form.read(self.kind)
        outcome_type = SURVIVAL if kind == "survival" else possible_type(self._stated_type(form))
        return OutcomeShape(outcome_type, has_visits=kind == "repeated")

    def _times(self, form: Form) -> dict[str, Number]:
        return {
            column: time_field(
                f"{self._id}_at_{short_key(column)}",
                f"Time of {column}",
                low=-1e9,
                optional=False,
                of=self.title.lower(),
            )
            for column in form.read(self.visits) or ()
        }

    def time_groups(self, form: Form) -> list[Group]:
        hint = "Counted from the first randomization, so a baseline visit is at 0."
        return [Group("Times of the visits", list(self._times(form).values()), hint)]

    def read(self, form: Form) -> tuple[dict[str, Any], dict[tuple[Any, ...], Field]]:
        """The ``[[outcome]]`` table, and the field behind each of its keys."""
        kind, clocks = form.read(self.kind), self._times(form)
        source = {"repeated": self.visits, "survival": self.time}.get(kind, self.column)
        times = {column: form.read(field) for column, field in clocks.items()}
        if kind == "repeated" and len(times) < 2:
            form.refuse(self.visits, "Tick two or more columns.")
        columns = sorted(times, key=lambda c: times[c] or 0) if times else [form.read(source)]
        chosen = {stage: form.read(field) for stage, field in self.decisions.items()}
        decisions = {stage: column for stage, column in chosen.items() if column}
        settings = {
            "name": form.read(self.name) or columns[-1],
            "columns": columns,
            "type": self._stated_type(form),
            "times": [times[column] for column in columns] if times else None,
            "time_unit": form.read(self.unit),
            "event": form.read(self.event),
            "decision_times": decisions or None,
            "horizon": form.read(self.horizon),
            "better": form.read(self.better),
        }
        places: dict[tuple[Any, ...], Field] = {
            (): source,
            ("name",): self.name,
            ("type",): self.type,
            ("event",): self.event,
            ("horizon",): self.horizon,
            ("times",): next(iter(clocks.values()), source),
            ("decision_times",): next(iter(self.decisions.values()), source),
        }
        return settings, {("outcome", self.j, *key): field for key, field in places.items()}
