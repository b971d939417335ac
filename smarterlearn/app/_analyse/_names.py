"""What the plan says about tables and figures: their columns, and words for columns and codes."""

from typing import Any

from smarterlearn._options import COLUMN_KIND
from smarterlearn._types import Column, Label
from smarterlearn.app._analyse._data import DataTable, short_key
from smarterlearn.app._analyse._design import Described
from smarterlearn.app._analyse._job import PlanPath
from smarterlearn.app._forms._fields import Choice, Field, Form, Group, Name, Tick
from smarterlearn.trial import Codebook, as_number, is_blank, structure

#: A column with more values than this is taken for a measurement. A convention.
_MAX_LEVELS = 8
_KINDS = {"": "As its values suggest", **COLUMN_KIND.menu}


class PaperFields:
    """The title, the baseline table, the flow of participants and the learned regime."""

    def __init__(self, table: DataTable, described: Described) -> None:
        hint = "By default, the report's own."
        self.title = Name(f"title_{table.key}", "Title", hint, "", optional=True, longest=300)
        hint = "They are summarized by first treatment."
        self.baseline = table.checklist(
            "baseline", "Baseline table", hint, described.guess.baseline, among=described.others
        )
        shared: dict[str, Any] = {"none": "No such column", "among": described.others}
        hint = "Rows with a reason are counted in the flow diagram, and not analysed."
        self.excluded = table.menu("excluded", "Reason for exclusion at screening", hint, **shared)
        hint = "The flow diagram counts those who were lost by their reason."
        self.lost = table.menu("lost", "Reason for withdrawal", hint, **shared)
        hint = "An exploratory rule for who should get which treatment."
        self.learn = Tick(f"learn_{table.key}", "Also learn a regime", hint, False)

    def groups(self) -> list[Group]:
        fields = [self.title, self.baseline, self.excluded, self.lost, self.learn]
        return [Group("The paper", fields)]

    def read(self, form: Form) -> tuple[dict[str, Any], dict[PlanPath, Field]]:
        """These settings of the plan, and the field behind each."""
        flow = {"excluded": self.excluded, "lost": self.lost}
        top = {"title": self.title, "baseline": self.baseline, "learn": self.learn}
        settings = {key: form.read(field) or None for key, field in top.items()}
        settings["flow"] = form.read_filled(flow) or None
        places: dict[PlanPath, Field] = {(key,): field for key, field in top.items()}
        return settings, places | {("flow", key): field for key, field in flow.items()}


class ColumnNames:
    """Words for one column and for its `codes`."""

    def __init__(self, table: DataTable, column: str, codes: list[str], *, of_design: bool) -> None:
        self.column, key = column, f"name_{table.key}_{short_key(column)}"
        self.label = Name(key, f"Name of {column}", "", "", optional=True)
        self.levels = {
            code: Name(f"{key}_{short_key(code)}", f"{column} = {code}", "", "", optional=True)
            for code in codes
        }
        self.kind = None
        if not of_design:
            label = f"Summarize {column} as"
            self.kind = Choice(f"{key}_kind", label, "", "", options=_KINDS, menu=True)

    def fields(self) -> list[Field]:
        fields: list[Field] = [self.label, *self.levels.values()]
        if self.kind is not None:
            fields.append(self.kind)
        return fields

    def read(self, form: Form) -> tuple[dict[str, Any], dict[PlanPath, Field]]:
        """These settings of the plan, and the field behind each."""
        settings = {
            "label": form.read(self.label),
            "levels": form.read_filled(self.levels),
            "kind": None if self.kind is None else form.read(self.kind),
        }
        places: dict[PlanPath, Field] = {("column", self.column): self.label}
        places |= {("column", self.column, "levels", code): f for code, f in self.levels.items()}
        return {key: value for key, value in settings.items() if value}, places


def design_names(table: DataTable, described: Described) -> list[ColumnNames]:
    """Name fields for the treatments and the responses, in the order of the trial."""
    codes: dict[Column, list[Label]] = {}
    for stage in described.design.stages:
        for branch in structure.branches(stage):
            for column, value in zip(structure.tailoring(stage), branch.history, strict=True):
                codes.setdefault(column, [])
                if value is not None:
                    codes[column].append(value)
            codes.setdefault(stage.treatment, []).extend(branch.labels)
    return [
        ColumnNames(table, str(c), list(dict.fromkeys(map(Codebook.key, found))), of_design=True)
        for c, found in codes.items()
    ]


def covariate_names(table: DataTable, described: Described, used: list[str]) -> list[ColumnNames]:
    """Name fields for the other columns that the plan uses."""
    names = []
    for column in (column for column in described.others if column in used):
        values = list(table.frame[column].dropna().unique()[: _MAX_LEVELS + 1])
        values = sorted((v for v in values if not is_blank(v)), key=_sort_key)
        codes = list(map(Codebook.key, values)) if len(values) <= _MAX_LEVELS else []
        names.append(ColumnNames(table, column, codes, of_design=False))
    return names


def _sort_key(value: object) -> tuple[float, str]:
    """Numbers by their size, and words by the alphabet."""
    return as_number(value) or 0, str(value)


def name_groups(title: str, names: list[ColumnNames], *, folded: bool = False) -> list[Group]:
    hint = "As tables and figures will print them. What is left empty keeps the file's own."
    return [Group(title, [field for each in names for field in each.fields()], hint, folded=folded)]
