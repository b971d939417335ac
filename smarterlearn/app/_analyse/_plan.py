"""The third step: a plan, from fields or from a file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from smarterlearn._messages import InputError
from smarterlearn.app._analyse import _analyses, _names, _outcomes
from smarterlearn.app._analyse._data import DataTable
from smarterlearn.app._analyse._design import Described
from smarterlearn.app._analyse._job import Problem
from smarterlearn.app._analyse._wording import AnalyseWording, as_problem
from smarterlearn.app._forms._fields import Choice, Field, Form, Group, Refusal, TomlUpload
from smarterlearn.report import AnalysisPlan, plan_from_toml
from smarterlearn.trial import SMARTDesign

SOURCE = Choice(
    "plan_source",
    "The analysis plan",
    "The plan that you fill in here can be saved, and loaded again.",
    "form",
    options={"form": "Fill it in below", "file": "Load a plan file"},
)
FILE = TomlUpload(
    "plan_file",
    "Plan file",
    "A .toml file of up to 100 kB. It says itself how the data are read.",
    None,
    max_bytes=100_000,
    when=SOURCE.being("file"),
)
GROUPS = [Group("Plan", [SOURCE, FILE])]


@dataclass(frozen=True)
class Places:
    """The fields behind a plan: by place in it, by argument of a message, and by column."""

    keys: Mapping[tuple[Any, ...], Field]
    arguments: Mapping[str, Field]
    columns: Mapping[Any, Field]

    def blame(self, problem: Problem) -> tuple[Field | None, str]:
        """A problem at the field that can mend it."""
        starts = (problem.place[:k] for k in range(len(problem.place), 0, -1))
        field = next((self.keys[start] for start in starts if start in self.keys), None)
        if field is None and problem.place and () in self.keys:
            return self.keys[()], problem.placed_text
        field = field or self.arguments.get(problem.argument or "")
        return field or self.columns.get(problem.column), problem.text


@dataclass(frozen=True)
class PlacedPlan:
    """A plan that is ready to run."""

    plan: AnalysisPlan
    places: Places


def from_file(form: Form, design: SMARTDesign) -> PlacedPlan:
    text, places = form.read(FILE), Places({(): FILE}, {}, {})
    form.check()
    try:
        return PlacedPlan(plan_from_toml(text, design), places)
    except InputError as error:
        raise Refusal((FILE, AnalyseWording().text(error))) from None


class PlanFields:
    """All the fields of a plan, as far as the choices so far bring them up."""

    def __init__(self, form: Form, table: DataTable, described: Described) -> None:
        self._table, self._described = table, described
        count = int(form.read(_outcomes.COUNT) or 1)
        self.outcomes = [_outcomes.OutcomeFields(j, table, described) for j in range(count)]
        kinds = [form.read(outcome.kind) or "once" for outcome in self.outcomes]
        self.analyses = [
            _analyses.AnalysisFields(j, table, described, kinds, form)
            for j in range(int(form.read(_analyses.COUNT) or 1))
        ]
        self.paper = _names.PaperFields(table, described)
        lists = [self.paper.baseline, *(f for a in self.analyses for f in (a.adjust, a.subgroups))]
        used = [column for field in lists for column in form.read(field)]
        self.design_names = _names.design_names(table, described)
        self.other_names = _names.covariate_names(table, described, used)

    def read(self, form: Form, reading: Mapping[str, Field]) -> PlacedPlan:
        """The plan. `reading` has the fields that say how the file is read."""
        keys: dict[tuple[Any, ...], Field] = {("read", name): f for name, f in reading.items()}

        def noted(pair: tuple[dict[str, Any], Mapping[tuple[Any, ...], Field]]) -> dict[str, Any]:
            keys.update(pair[1])
            return pair[0]

        outcomes = [noted(outcome.read(form)) for outcome in self.outcomes]
        analyses = [noted(a.read(form, [o["name"] for o in outcomes])) for a in self.analyses]
        names = {n.column: noted(n.read(form)) for n in (*self.design_names, *self.other_names)}
        settings = noted(self.paper.read(form)) | {
            "read": self._table.read or None,
            "column": {column: words for column, words in names.items() if words} or None,
            "outcome": outcomes,
            "analysis": [*analyses, *_analyses.for_other_outcomes(outcomes, analyses)],
        }
        form.check()
        columns = dict(self._described.fields)
        for j, outcome in enumerate(outcomes):
            columns |= dict.fromkeys(outcome["columns"], keys["outcome", j])
            columns |= {outcome["event"]: keys["outcome", j, "event"]} if outcome["event"] else {}
        places = Places(keys, reading, columns)
        try:
            return PlacedPlan(AnalysisPlan(self._described.design, settings), places)
        except InputError as error:
            raise Refusal(places.blame(as_problem(error, self._table.wording))) from None
