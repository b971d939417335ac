"""The third step: a plan, from fields or from a file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from smarterlearn._analysis import SUMMARIES, AnalysisPlan, plan_from_toml
from smarterlearn._messages import InputError
from smarterlearn._types import Column
from smarterlearn.app._analyse import _names
from smarterlearn.app._analyse._analyses import AnalysisFields
from smarterlearn.app._analyse._design import Described
from smarterlearn.app._analyse._groups import TrialGroups
from smarterlearn.app._analyse._job import PlanPath, Problem
from smarterlearn.app._analyse._outcomes import OutcomeFields
from smarterlearn.app._analyse._paper import PaperFields
from smarterlearn.app._analyse._section import Section
from smarterlearn.app._analyse._table import DataTable
from smarterlearn.app._analyse._wording import READ_LABELS, AnalyseWording, as_problem
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import Choice, Field, FormError, Group, TomlUpload
from smarterlearn.io import PLAN_FILE, parse_toml

#: The outcomes, and the comparisons: a convention that keeps the form short. A plan file may have
#: any number.
_MAX_COUNT = 8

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
    holds="plan",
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
        if () in self.keys:  # The plan is an uploaded file.
            return self.keys[()] if problem.place else None, problem.placed_text
        if problem.argument is not None and problem.argument in self.arguments:
            return self.arguments[problem.argument], problem.text
        if problem.column is not None:
            return self.columns.get(problem.column), problem.text
        return None, problem.text


@dataclass(frozen=True)
class PlanWithFields:
    """A plan that is ready to run, and the fields that it was read from."""

    plan: AnalysisPlan
    #: Its file, which for a loaded plan is the very one that was loaded.
    text: str
    places: FieldIndex


def reading_in_file(form: Form) -> dict[str, Any] | None:
    """How a loaded plan has the data read, with its ``outcomes`` for a long file; else None.

    The plan itself can be checked only later, against a design that may be drafted from the data.
    """
    text = form.peek(FILE)
    if text is None:
        return None
    try:
        settings = parse_toml(text.removeprefix("\ufeff"), PLAN_FILE)
        read = {key: value for key, value in settings.get("read", {}).items() if key in READ_LABELS}
        if "visit" in read:
            listed = (outcome["columns"] for outcome in settings["outcome"])
            read["outcomes"] = [
                c for each in listed for c in ([each] if isinstance(each, str) else each)
            ]
    except (InputError, AttributeError, KeyError, TypeError):
        return {}
    return read


def from_file(form: Form, described: Described) -> PlanWithFields:
    """An uploaded plan. All its problems are shown at the upload."""
    text = form.read(FILE)
    form.check()
    try:
        plan = plan_from_toml(text, described.design)
    except InputError as error:
        raise FormError((FILE, AnalyseWording().text(error))) from None
    settings = plan.to_dict()
    for outcome in settings["outcome"]:
        analyses = [a for a in settings["analysis"] if a["outcome"] == outcome["name"]]
        if "event" in outcome or any(map(_orders_visits, analyses)):
            _require_starts(form, described, outcome, {})
    form.check()
    return PlanWithFields(plan, text, FieldIndex({(): FILE}, {}, {}))


def _orders_visits(analysis: Mapping[str, Any]) -> bool:
    """Whether an analysis cannot do without knowing which visits precede which stages."""
    return "summary" in analysis and SUMMARIES[analysis["summary"]].needs_visits


def _require_starts(
    form: Form, described: Described, outcome: Mapping[str, Any], decisions: Mapping[Column, Field]
) -> None:
    """Ask for each time that this outcome needs. `decisions` are its fields for decision times."""
    stages = described.stages
    if "through" in outcome:
        stages = stages[: list(map(str, stages)).index(str(outcome["through"])) + 1]
    for stage in stages:
        start = described.empty_starts.get(stage)
        if start is None or str(stage) in outcome.get("decision_times", {}):
            continue
        if stage in decisions:
            either = f"Choose a column, or enter the “{start.label}” in step 2 if all shared it."
            form.refuse(decisions[stage], either)
        else:
            form.refuse(start, f"Enter this time, which the outcome “{outcome['name']}” needs.")


def _count_field(table: DataTable, name: str, label: str, hint: str) -> Choice:
    counts = {str(k): str(k) for k in range(1, _MAX_COUNT + 1)}
    return Choice(table.file.id(name), label, hint, "1", options=counts, menu=True)


class PlanFields:
    """All the fields of a plan, as far as the choices so far bring them up."""

    def __init__(self, form: Form, table: DataTable, described: Described) -> None:
        self._table, self._described = table, described
        self._design_names = _names.design_names(table, described)
        codebook = _names.codebook_of(form, self._design_names)
        self._paper = PaperFields(form, table, described, codebook)
        hint = "A cost is an outcome too."
        self._outcome_count = _count_field(table, "outcome_count", "Number of outcomes", hint)
        self._outcomes = [
            OutcomeFields(j, form, table, described, codebook, self._paper.reasons)
            for j in range(int(form.peek(self._outcome_count) or 1))
        ]
        hint = "An outcome that none of them names gets the first as a secondary one."
        self._analysis_count = _count_field(table, "analysis_count", "Number of comparisons", hint)
        self._strata = table.checklist(
            "strata",
            "Stratification factors",
            "Those of the first randomization, if it had any. Every comparison adjusts for them.",
            among=described.others,
        )
        groups = TrialGroups(described.design, codebook)
        self._analyses = [
            AnalysisFields(j, form, table, described, groups, self._outcomes)
            for j in range(int(form.peek(self._analysis_count) or 1))
        ]
        compared = {analysis.outcome.j for analysis in self._analyses}
        for outcome in self._outcomes:
            if outcome.j not in compared and any(a.cost == outcome.j for a in self._analyses):
                outcome.serve_only_as_cost()
        lists = [
            self._paper.baseline,
            *(f for a in self._analyses for f in (a.adjust, a.subgroups)),
        ]
        used = [column for field in filter(None, lists) for column in form.peek(field)]
        self._other_names = _names.covariate_names(table, described, used, form.peek(self._strata))

    def outcome_groups(self) -> list[Group]:
        groups = (group for outcome in self._outcomes for group in outcome.groups())
        return [Group("Outcomes", [self._outcome_count]), *groups]

    def analysis_groups(self) -> list[Group]:
        groups = (group for analysis in self._analyses for group in analysis.groups())
        return [Group("Comparisons", [self._analysis_count, self._strata]), *groups]

    def paper_groups(self) -> list[Group]:
        return [
            _names.name_group("Names of treatments", self._design_names),
            *self._paper.groups(),
            _names.name_group("Names of other columns", self._other_names, folded=True),
        ]

    def read(self, form: Form, reading: Mapping[str, Field]) -> PlanWithFields:
        """The plan. `reading` has the fields that say how the file is read."""
        plan = Section(form, {("read", name): field for name, field in reading.items()})
        self._paper.read(plan)
        plan.put("read", self._table.read)
        names = plan.inner("column")
        for each in (*self._design_names, *self._other_names):
            column = names.inner(each.column)
            each.read(column)
            names.put(each.column, column.settings)
        plan.put("column", names.settings)
        columns = dict(self._described.fields)
        plan.put("outcome", [self._read_outcome(plan, o, columns) for o in self._outcomes])
        plan.put("analysis", self._read_analyses(plan))
        form.check()
        places = FieldIndex(plan.index, reading, columns)
        try:
            made = AnalysisPlan(self._described.design, plan.settings)
        except InputError as error:
            raise FormError(places.locate(as_problem(error, self._table.wording))) from None
        return PlanWithFields(made, made.to_toml(), places)

    def _read_outcome(
        self, plan: Section, fields: OutcomeFields, columns: dict[Column, Field]
    ) -> dict[str, Any]:
        """An outcome's table. The field that chose each of its columns is noted in `columns`."""
        outcome = plan.inner("outcome", fields.j)
        fields.read(outcome)
        columns |= dict.fromkeys(fields.columns, fields.source)
        if "event" in outcome.settings:
            columns[outcome.settings["event"]] = fields.event
        if fields.censored or fields.times:
            decisions = fields.decisions if fields.censored else {}
            _require_starts(plan.form, self._described, outcome.settings, decisions)
        return outcome.settings

    def _read_analyses(self, plan: Section) -> list[dict[str, Any]]:
        strata, tables = plan.form.read(self._strata), list[dict[str, Any]]()
        for fields in self._analyses:
            analysis = plan.inner("analysis", len(tables))
            fields.read(analysis, strata)
            tables.append(analysis.settings)
        named = {table.get(key) for table in tables for key in ("outcome", "cost")}
        for outcome in (outcome for outcome in self._outcomes if outcome.words not in named):
            analysis = plan.inner("analysis", len(tables))
            self._analyses[0].read_for(outcome, analysis, strata)
            tables.append(analysis.settings)
        return tables
