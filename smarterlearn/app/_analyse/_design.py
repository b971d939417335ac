"""The second step: a design, drafted from the data's columns or loaded from a file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from htmltools import TagList

from smarterlearn._messages import InputError, Kind
from smarterlearn._types import Column, Label
from smarterlearn.app._analyse._data import DataTable, short_key
from smarterlearn.app._analyse._wording import AnalyseWording
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._fields import (
    MAX_TOML_BYTES,
    Choice,
    Field,
    Form,
    FormError,
    Group,
    Number,
    Tick,
    TomlUpload,
    time_field,
)
from smarterlearn.io import ColumnGuess, Draft, design_from_toml, likely_columns, make_draft
from smarterlearn.plotting import plot_design
from smarterlearn.trial import Branch, SMARTDesign, Stage, label_text, structure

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
    max_bytes=MAX_TOML_BYTES,
    when=SOURCE.being("file"),
)
GROUPS = [Group("Design", [SOURCE, FILE])]
_DRAFTED = SOURCE.being("columns")
_ORDINALS = ("First", "Second", "Third")
#: What to do on this page about each kind of question that a draft asks.
_REMEDIES = {
    Kind.BLANK: "If so, choose their column of reasons under “The paper”, below.",
    Kind.ARM_SIZES: "Enter the protocol's ratio, or check the columns.",
    Kind.DESIGN: "Compare the diagram with the protocol. Give 0 to every option of a group that "
    "was not randomized.",
}

#: By stage and history, the field of each option.
RatioFields = Mapping[tuple[Column, tuple[Label | None, ...]], Mapping[Label, Number]]


@dataclass(frozen=True)
class Described:
    """The trial's design, and the other columns that the plan may use."""

    design: SMARTDesign
    #: The columns that play no part in it, and their likely parts.
    others: list[str]
    guess: ColumnGuess
    #: The field in which each of its columns was chosen.
    fields: Mapping[Column, Field]
    questions: list[str] = field(default_factory=list)


class _ColumnFields:
    """The fields that say which column is what."""

    def __init__(self, table: DataTable) -> None:
        guess = table.guess
        arms, given = [*guess.treatments, None, None], [*guess.given, None]
        nones = (None, "There is one stage", "There are two stages")
        hints = (
            "What each person was first randomized to.",
            "Blank for those who were not randomized again.",
            "Few trials have one.",
        )
        self.treatments = [
            table.menu(f"treatment{k}", f"{word} treatment", hint, default, none=none)
            for k, (word, hint, default, none) in enumerate(
                zip(_ORDINALS, hints, [*arms[:2], None], nones, strict=True)
            )
        ]
        later = [(k, f.being(*filter(None, f.options))) for k, f in enumerate(self.treatments) if k]
        self.given = [
            table.menu(
                f"given{k}",
                f"{_ORDINALS[k]} treatment depends on",
                "The response, or whatever decided who was randomized again.",
                given[0] if k == 1 else None,
                none="Nothing but earlier treatments",
                when=when,
            )
            for k, when in later
        ]
        hint = "Its earliest time, on the scale of the visits. Needed only for several visits."
        self.starts = [
            time_field(
                f"start{k}_{table.key}",
                f"Start of the {_ORDINALS[k].lower()} stage",
                hint,
                when=when,
            )
            for k, when in later
        ]
        hint = "Only if whole clusters, such as schools, were randomized."
        self.cluster = table.menu("cluster", "Cluster", hint, none="People were randomized")

    def fields(self) -> list[Field]:
        later = zip(self.treatments[1:], self.given, self.starts, strict=True)
        return [self.treatments[0], *(f for stage in later for f in stage), self.cluster]


def column_groups(table: DataTable) -> list[Group]:
    return [Group("Columns", _ColumnFields(table).fields(), when=_DRAFTED)]


@dataclass(frozen=True)
class DraftWithFields:
    """A draft, and the fields in which its ratios are corrected and confirmed."""

    draft: Draft
    fields: Mapping[Column, Field]
    ratios: RatioFields
    confirmed: Tick


def draft(form: Form, table: DataTable) -> DraftWithFields:
    """The design that the chosen columns show, with equal probabilities."""
    columns = _ColumnFields(table)
    names = [form.read(menu) for menu in columns.treatments]
    cluster = form.read(columns.cluster)
    tailoring = [form.read(menu) for menu in columns.given]
    times = [form.read(start) for start in columns.starts]
    later = names[1:]
    given = {name: column for name, column in zip(later, tailoring, strict=True) if name and column}
    starts = [time for name, time in zip(later, times, strict=True) if name]

    # A treatment or the cluster needs a column of its own. A tailoring column may be shared.
    fields: dict[Column, Field] = {}
    for menu, name in zip([*columns.treatments, columns.cluster], [*names, cluster], strict=True):
        if name and name in fields:
            form.refuse(menu, f"This is already the column of “{fields[name].label}”.")
        elif name is not None:
            fields[name] = menu
    for menu, name in zip(columns.given, tailoring, strict=True):
        if name is not None:
            fields.setdefault(name, menu)
    if names[2] and not names[1]:
        form.refuse(columns.treatments[1], "Choose a column, as there is a third treatment.")
    form.check()
    treatments = list(filter(None, names))
    try:
        found = make_draft(table.frame, treatments, given, cluster=cluster, starts=starts)
    except InputError as error:
        at = fields.get(error.column) if error.column else None
        raise FormError((at or columns.treatments[0], table.wording.text(error))) from None
    key = short_key(table.key, [(s.treatment, s.given, s.options) for s in found.design.stages])
    label = "The diagram and its probabilities are the protocol's"
    hint = "Every estimate rests on them, and the data cannot prove them."
    confirmed = Tick(f"confirmed_{key}", label, hint, table.file.is_example)
    unit = "people" if cluster is None else "clusters"
    return DraftWithFields(found, fields, _ratio_fields(found, key, unit), confirmed)


def _ratio_fields(found: Draft, key: str, unit: str) -> RatioFields:
    """A field for each randomized option, labelled with the count of `unit` that had it."""
    return {
        (stage.treatment, branch.history): {
            label: Number(
                f"ratio_{key}_{k}_{i}_{j}",
                f"{_option_label(stage, branch, label)} "
                f"({found.counts[stage.treatment][branch.history][label]:,} {unit})",
                "",
                1,
                high=1e6,
                ends="[]",
                step=1,
            )
            for j, label in enumerate(branch.labels)
        }
        for k, stage in enumerate(found.design.stages)
        for i, branch in enumerate(structure.branches(stage))
        if branch.randomized
    }


def _option_label(stage: Stage, branch: Branch, label: Label) -> str:
    history = f" if {structure.describe(stage, branch)}" if branch.history else ""
    return f"{stage.treatment} = {label_text(label)}{history}"


def ratio_groups(drafted: DraftWithFields) -> list[Group]:
    hint = (
        "As in the protocol, not as the counts fell out: 1 and 1 are equal chances, 2 and 1 a "
        "ratio of 2:1."
    )
    fields = [field for options in drafted.ratios.values() for field in options.values()]
    return [Group("Randomization ratios", [*fields, drafted.confirmed], hint, when=_DRAFTED)]


def require_confirmation(form: Form, drafted: Callable[[], DraftWithFields]) -> None:
    """Note a problem unless the user has confirmed a drafted design."""
    if form.read(SOURCE) != "columns":
        return
    confirmed = drafted().confirmed
    if not form.read(confirmed):
        form.refuse(confirmed, "Tick this once you have checked them.")


def _with_ratios(form: Form, drafted: DraftWithFields, stage: Stage) -> Stage:
    """The stage with the probabilities of the typed ratios. An option with 0 is dropped."""
    options: dict[Any, Any] = {}
    for branch in structure.branches(stage):
        fields = drafted.ratios.get((stage.treatment, branch.history), {})
        parts = {label: form.read(field) for label, field in fields.items()}
        form.check()
        kept = {label: part / sum(parts.values()) for label, part in parts.items() if part}
        options[branch.history] = (kept if fields else list(branch.labels)) or None
    if stage.given is None:
        return replace(stage, options=options[()])
    single = not isinstance(stage.given, tuple)
    return replace(stage, options={h[0] if single else h: o for h, o in options.items()})


def from_draft(form: Form, table: DataTable, drafted: DraftWithFields) -> Described:
    """The drafted design with the typed ratios, and the questions that remain about it."""
    first = drafted.draft.design
    try:
        stages = [_with_ratios(form, drafted, stage) for stage in first.stages]
        design = replace(first, stages=tuple(stages))
    except InputError as error:
        at = next(field for options in drafted.ratios.values() for field in options.values())
        raise FormError((at, table.wording.text(error))) from None
    # Once a stage's ratios are the user's own, the analysis tests the counts against those.
    answered = {a.treatment for a, b in zip(stages, first.stages, strict=True) if a != b}
    questions = [
        f"{question.problem} {_REMEDIES.get(Kind(question.kind), '')}"
        for question in drafted.draft.questions
        if question.kind == Kind.BLANK or question.column not in answered
    ]
    return replace(_describe(design, table, drafted.fields), questions=questions)


def from_file(form: Form, table: DataTable | None) -> Described:
    """An uploaded design. `table` is None if the data cannot be read until a plan says how."""
    text = form.read(FILE)
    form.check()
    try:
        design = design_from_toml(text)
    except InputError as error:
        raise FormError((FILE, AnalyseWording().text(error))) from None
    return _describe(design, table, dict.fromkeys(structure.columns(design), FILE))


def _describe(
    design: SMARTDesign, table: DataTable | None, fields: Mapping[Column, Field]
) -> Described:
    if table is None:
        return Described(design, [], likely_columns(pd.DataFrame()), fields)
    stages = design.stages
    taken = {*structure.columns(design)} - {c for stage in stages for c in stage.covariates}
    guess = likely_columns(table.frame, [stage.treatment for stage in stages])
    others = [c for c in table.columns if c not in taken and c != guess.participant]
    return Described(design, others, guess, fields)


def show(described: Described) -> TagList:
    """The diagram, and what the data left open."""
    text = "The design as a tree, with each option's probability."
    diagram = display.figure("trial", text, plot_design, described.design)
    note = "A circled R is a randomization, with each option's probability on its line."
    return TagList(
        *map(display.notice, described.questions), display.card("The trial", diagram, note=note)
    )
