"""What the plan says about tables and figures: their columns, and words for columns and codes."""

from typing import Any

from smarterlearn.app._analyse._data import DataTable, short_key
from smarterlearn.app._analyse._design import Described
from smarterlearn.app._forms._fields import Choice, Field, Form, Group, Name, Tick
from smarterlearn.trial import Codebook, as_number, is_blank, structure

#: A column with more values than this is taken for a measurement. A convention.
_MAX_LEVELS = 8
_KINDS = {
    "": "As its values suggest",
    "category": "Categories: n (%)",
    "number": "Numbers: mean (SD)",
    "skewed": "Skewed: median (quartiles)",
}

Places = dict[tuple[Any, ...], Field]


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

    def read(self, form: Form) -> tuple[dict[str, Any], Places]:
        flow = {"excluded": self.excluded, "lost": self.lost}
        top = {"title": self.title, "baseline": self.baseline, "learn": self.learn}
        settings = {key: form.read(field) or None for key, field in top.items()}
        settings["flow"] = {
            key: c for key, field in flow.items() if (c := form.read(field))
        } or None
        places: Places = {(key,): field for key, field in top.items()}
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
        return [self.label, *self.levels.values(), *filter(None, [self.kind])]

    def read(self, form: Form) -> tuple[dict[str, Any], Places]:
        settings = {
            "label": form.read(self.label),
            "levels": {code: name for code, f in self.levels.items() if (name := form.read(f))},
            "kind": self.kind and form.read(self.kind),
        }
        places: Places = {("column", self.column): self.label}
        places |= {("column", self.column, "levels", code): f for code, f in self.levels.items()}
        return {key: value for key, value in settings.items() if value}, places


def design_names(table: DataTable, described: Described) -> list[ColumnNames]:
    """For the treatments and the responses, in the order of the trial."""
    codes: dict[Any, list[Any]] = {}
    for stage in described.design.stages:
        for branch in structure.branches(stage):
            for column, value in zip(structure.tailoring(stage), branch.history, strict=True):
                codes.setdefault(column, []).extend([] if value is None else [value])
            codes.setdefault(stage.treatment, []).extend(branch.labels)
    return [
        ColumnNames(table, str(c), list(dict.fromkeys(map(Codebook.key, found))), of_design=True)
        for c, found in codes.items()
    ]


def covariate_names(table: DataTable, described: Described, used: list[str]) -> list[ColumnNames]:
    """For the other columns that the plan uses."""
    names = []
    for column in (column for column in described.others if column in used):
        values = list(table.frame[column].dropna().unique()[: _MAX_LEVELS + 1])
        values = sorted((v for v in values if not is_blank(v)), key=_in_order)
        codes = list(map(Codebook.key, values)) if len(values) <= _MAX_LEVELS else []
        names.append(ColumnNames(table, column, codes, of_design=False))
    return names


def _in_order(value: Any) -> tuple[float, str]:
    return as_number(value) or 0, str(value)


def name_groups(title: str, names: list[ColumnNames], *, folded: bool = False) -> list[Group]:
    hint = "As tables and figures will print them. What is left empty keeps the file's own."
    return [Group(title, [field for each in names for field in each.fields()], hint, folded=folded)]
