"""The user's words for columns and their codes."""

from collections.abc import Collection, Sequence

from smarterlearn._options import COLUMN_KIND
from smarterlearn._types import Column, Label
from smarterlearn.app._analyse._design import Described
from smarterlearn.app._analyse._section import Section
from smarterlearn.app._analyse._table import DataTable
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import Choice, Field, Group, Name
from smarterlearn.trial import Codebook, structure

#: A column with more values than this is taken for a measurement. A convention.
_MAX_NAMED = 8
#: A convention: the strata of a randomization have at least this many people each, on average.
_STRATUM_SIZE = 5
_KINDS = {"": "As its values suggest", **COLUMN_KIND.menu}


class ColumnNames:
    """Words for one column and for its `codes`. With a default `kind`, that is asked too."""

    def __init__(
        self, table: DataTable, column: str, codes: Sequence[str], kind: str | None = None
    ) -> None:
        self.column, key = column, table.file.id("name", column)
        self.label = Name(key, f"Name of {column}", "", "", optional=True)
        self.levels = {
            code: Name(
                table.file.id("name", column, code), f"{column} = {code}", "", "", optional=True
            )
            for code in codes
        }
        self.kind = None
        if kind is not None:
            label = f"Treat {column} as"
            self.kind = Choice(f"{key}_kind", label, "", kind, options=_KINDS, menu=True)

    def fields(self) -> list[Field]:
        fields: list[Field] = [self.label, *self.levels.values()]
        if self.kind is not None:
            fields.append(self.kind)
        return fields

    def read(self, column: Section) -> None:
        """Fill in this column's table under ``[column]``."""
        column.blame(self.label)
        column.read("label", self.label)
        levels = column.inner("levels")
        for code, field in self.levels.items():
            levels.read(code, field)
        column.put("levels", levels.settings)
        column.read("kind", self.kind)


def codebook_of(form: Form, names: Sequence[ColumnNames]) -> Codebook:
    """The words that have been entered so far."""
    levels = {n.column: Form(form.choices).read_filled(n.levels) for n in names}
    labels = {n.column: form.peek(n.label) for n in names}
    return Codebook(labels, {column: words for column, words in levels.items() if words})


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
        ColumnNames(table, str(column), list(dict.fromkeys(map(Codebook.key, found))))
        for column, found in codes.items()
    ]


def covariate_names(
    table: DataTable, described: Described, used: Collection[str], strata: Collection[str]
) -> list[ColumnNames]:
    """Name fields for the other columns that the plan uses. Numbered `strata` are categories."""
    names = []
    for column in (column for column in described.others if column in {*used, *strata}):
        levels = table.levels(column)
        codes = [Codebook.key(level.words) for level in levels] if len(levels) <= _MAX_NAMED else []
        is_factor = column in strata and 2 < len(levels) <= len(table.frame) / _STRATUM_SIZE
        names.append(ColumnNames(table, column, codes, "category" if is_factor else ""))
    return names


def name_group(title: str, names: Sequence[ColumnNames], *, folded: bool = False) -> Group:
    hint = "As tables and figures will print them. What is left empty keeps the file's own."
    return Group(title, [field for each in names for field in each.fields()], hint, folded=folded)
