"""The second step: a design, drafted from the data's columns or loaded from a file."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from htmltools import TagList

from smarterlearn._messages import InputError, Kind, TrialWarning, recorded
from smarterlearn._types import Column
from smarterlearn.app._analyse import _draft
from smarterlearn.app._analyse._data import UnreadableError, load_file
from smarterlearn.app._analyse._table import DataFile, DataTable
from smarterlearn.app._analyse._wording import AnalyseWording
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import (
    Choice,
    Condition,
    Field,
    FormError,
    Group,
    Number,
    TomlUpload,
    time_field,
)
from smarterlearn.io import ColumnGuess, check_table, design_from_toml, likely_columns
from smarterlearn.plotting import plot_design
from smarterlearn.trial import SMARTDesign, structure

SOURCE = Choice(
    "trial_source",
    "The trial's design",
    "A file can also hold covariates, an enrichment sample and any number of stages.",
    "columns",
    options={"columns": "Draft it from the columns", "file": "Load a design file"},
)
FILE = TomlUpload(
    "trial_file",
    "File of the design",
    "A .toml file of up to 100 kB, such as one from the Take away tab.",
    None,
    holds="design",
    when=SOURCE.being("file"),
)
GROUPS = [Group("Design", [SOURCE, FILE])]
_STAGE_NAMES = {1: "the second stage", 2: "the third stage"}
#: The faults that show a design and a table not to belong together. A plan may settle others.
_MISFITS = (Kind.NO_COLUMN, Kind.UNLISTED_VALUE)


@dataclass(frozen=True)
class Described:
    """The trial's design, and the other columns that the plan may use."""

    design: SMARTDesign
    #: The columns that play no part in it, and their likely parts.
    others: list[str]
    guess: ColumnGuess
    #: The field in which each of its columns was chosen.
    fields: Mapping[Column, Field]
    #: By treatment column, the field for a later stage's start, where that is still empty.
    empty_starts: Mapping[Column, Field]
    questions: Sequence[str] = ()
    #: Where the data do not fit it.
    misfits: Sequence[str] = ()

    @property
    def stages(self) -> list[Column]:
        """The treatment columns of the stages that randomize someone."""
        return [stage.treatment for stage in self.design.stages if structure.labels(stage)]


def _start_field(file: DataFile, k: int, when: Condition = ()) -> Number:
    label = f"Start of {_STAGE_NAMES.get(k, f'stage {k + 1}')}"
    hint = "Its earliest time, on the outcome's scale of time. Needed for visits or for survival."
    return time_field(file.id(f"start{k}"), label, hint, when=when)


def _start_fields(file: DataFile, design: SMARTDesign) -> dict[Column, Number]:
    """A field for each later stage that has no start."""
    return {
        stage.treatment: _start_field(file, k)
        for k, stage in enumerate(design.stages)
        if k and stage.start is None
    }


def column_groups(table: DataTable) -> list[Group]:
    columns = _draft.ColumnFields(table)
    fields: list[Field] = [columns.treatments[0]]
    for k, when in enumerate(columns.exists, 1):
        fields += [columns.treatments[k], columns.given[k - 1], _start_field(table.file, k, when)]
    return [Group("Columns", [*fields, columns.cluster])]


def start_groups(file: DataFile, loaded: SMARTDesign) -> list[Group]:
    return [Group("Not in the file", list(_start_fields(file, loaded).values()))]


def load_design(form: Form) -> SMARTDesign:
    """The uploaded design."""
    text = form.read(FILE)
    form.check()
    try:
        return design_from_toml(text)
    except InputError as error:
        raise FormError((FILE, AnalyseWording().text(error))) from None


def misfits(design: SMARTDesign, table: DataTable) -> list[str]:
    """The columns and values in which a loaded design and the data disagree."""
    try:
        export, _ = load_file(table.file, design, table.repeated, table.read)
    except UnreadableError as error:
        return [str(error)]
    with recorded(TrialWarning):
        problems = check_table(design, export.frame, ()).problems
    return [table.wording.text(problem) for problem in problems if problem.kind in _MISFITS]


def from_draft(form: Form, drafted: _draft.DraftWithFields) -> Described:
    design, questions = _draft.corrected(form, drafted)
    described = describe(form, design, drafted.table.file, drafted.table)
    return replace(described, fields=drafted.fields, questions=questions)


def _guess(table: DataTable, treatments: list[Column], taken: Collection[Column]) -> ColumnGuess:
    """The likely parts of the columns. An event column may have any codes, as the page asks."""

    def with_flags(columns: Sequence[Column]) -> ColumnGuess:
        """The guess if these columns held 0 and 1, which an event column is known by."""
        frame = table.frame.copy()
        for column in columns:
            frame[column] = np.arange(len(frame)) % 2
        return likely_columns(frame, treatments)

    guess = likely_columns(table.frame, treatments)
    later = [c for c in guess.categories if c not in taken and c not in guess.baseline]
    events = with_flags(later).events if later and not guess.events else ()
    return with_flags(events[:1]) if events else guess


def describe(form: Form, design: SMARTDesign, file: DataFile, table: DataTable | None) -> Described:
    """A design with its typed starts. `table` is None if only a plan can read the data."""
    fields = _start_fields(file, design)
    starts = form.read_filled({str(column): field for column, field in fields.items()})
    form.check()
    empty = {column: field for column, field in fields.items() if str(column) not in starts}
    try:
        stages = [replace(s, start=starts.get(str(s.treatment), s.start)) for s in design.stages]
        design = structure.replaced(design, stages=stages)
    except InputError:
        last = [field for column, field in fields.items() if column not in empty][-1]
        raise FormError((last, "Enter a time after the start of the stage before it.")) from None
    sources = dict.fromkeys(structure.columns(design), FILE)
    if table is None:
        return Described(design, [], likely_columns(pd.DataFrame()), sources, empty)
    taken = {*structure.columns(design)} - {c for stage in stages for c in stage.covariates}
    spellings = {str(column).casefold() for column in taken}
    guess = _guess(table, [stage.treatment for stage in stages], taken)
    others = [c for c in table.columns if c.casefold() not in spellings and c != guess.participant]
    return Described(design, others, guess, sources, empty)


def show(described: Described) -> TagList:
    """The diagram, and what the data left open."""
    text = "The design as a tree, with each option's probability."
    diagram = display.figure("trial", text, plot_design, described.design)
    note = "A circled R is a randomization, with each option's probability on its line."
    misfits = [f"The design does not fit the data. {text}" for text in described.misfits]
    return TagList(
        *map(display.notice, [*misfits, *described.questions]),
        display.card("The trial", diagram, note=note),
    )
