"""The third step: a plan, from fields or from a file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from smarterlearn._analysis import AnalysisPlan, plan_from_toml
from smarterlearn._messages import InputError
from smarterlearn._types import Column
from smarterlearn.app._analyse import _analyses, _names, _outcomes
from smarterlearn.app._analyse._data import DataTable
from smarterlearn.app._analyse._design import Described
from smarterlearn.app._analyse._job import PlanPath, Problem
from smarterlearn.app._analyse._wording import AnalyseWording, as_problem
from smarterlearn.app._forms._fields import (
    MAX_TOML_BYTES,
    Choice,
    Field,
    Form,
    FormError,
    Group,
    TomlUpload,
)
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
    max_bytes=MAX_TOML_BYTES,
    when=SOURCE.being("file"),
)
GROUPS = [Group("Plan", [SOURCE, FILE])]


@dataclass(frozen=True)
class FieldIndex:
    """The fields behind a plan: by place in it, by argument of a message, and by column."""

    keys: Mapping[PlanPath, Field]
    arguments: Mapping[str, Field]
    columns: Mapping[Column, Field]

    def locate(self, problem: Problem) -> tuple[Field | None, str]:
        """The field that can mend a problem, if one is known, and the text to show there."""
        for length in range(len(problem.place), 0, -1):
            if problem.place[:length] in self.keys:
                return self.keys[problem.place[:length]], problem.text
        if problem.place and () in self.keys:  # The plan is an uploaded file.
            return self.keys[()], problem.placed_text
        if problem.argument is not None and problem.argument in self.arguments:
            return self.arguments[problem.argument], problem.text
        if problem.column is not None:
            return self.columns.get(problem.column), problem.text
        return None, problem.text


@dataclass(frozen=True)
class PlanWithFields:
    """A plan that is ready to run, and the fields that it was read from."""

    plan: AnalysisPlan
    places: FieldIndex


def from_file(form: Form, design: SMARTDesign) -> PlanWithFields:
    """An uploaded plan. All its problems are shown at the upload."""
    text, places = form.read(FILE), FieldIndex({(): FILE}, {}, {})
    form.check()
    try:
        return PlanWithFields(plan_from_toml(text, design), places)
    except InputError as error:
        raise FormError((FILE, AnalyseWording().text(error))) from None


class PlanFields:
    """All the fields of a plan, as far as the choices so far bring them up."""

    def __init__(self, form: Form, table: DataTable, described: Described) -> None:
        self._table, self._described = table, described
        count = int(form.read(_outcomes.COUNT) or 1)
        self.outcomes = [_outcomes.OutcomeFields(j, table, described) for j in range(count)]
        kinds = [outcome.shape(form) for outcome in self.outcomes]
        self.analyses = [
            _analyses.AnalysisFields(j, table, described, kinds, form)
            for j in range(int(form.read(_analyses.COUNT) or 1))
        ]
        self.paper = _names.PaperFields(table, described)
        lists = [self.paper.baseline, *(f for a in self.analyses for f in (a.adjust, a.subgroups))]
        used = [column for field in lists for column in form.read(field)]
        self.design_names = _names.design_names(table, described)
        self.other_names = _names.covariate_names(table, described, used)

    def read(self, form: Form, reading: Mapping[str, Field]) -> PlanWithFields:
        """The plan. `reading` has the fields that say how the file is read."""
        keys: dict[PlanPath, Field] = {("read", name): f for name, f in reading.items()}

        def noted(part: tuple[dict[str, Any], Mapping[PlanPath, Field]]) -> dict[str, Any]:
            """A part's settings, once its fields are noted in `keys`."""
            settings, fields = part
            keys.update(fields)
            return settings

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
            if outcome["event"]:
                columns[outcome["event"]] = keys["outcome", j, "event"]
        places = FieldIndex(keys, reading, columns)
        try:
            return PlanWithFields(AnalysisPlan(self._described.design, settings), places)
        except InputError as error:
            raise FormError(places.locate(as_problem(error, self._table.wording))) from None
