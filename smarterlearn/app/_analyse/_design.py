"""The second step: a design, drafted from the data's columns or loaded from a file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from htmltools import TagList

from smarterlearn._messages import InputError, Kind
from smarterlearn.app._analyse._data import DataTable, short_key
from smarterlearn.app._analyse._wording import AnalyseWording
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._fields import (
    Choice,
    Field,
    Form,
    Group,
    Number,
    Refusal,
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
    max_bytes=100_000,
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


@dataclass(frozen=True)
class Described:
    """A design, with what later steps offer beside it."""

    design: SMARTDesign
    #: The columns that play no part in it, and their likely parts.
    others: list[str]
    guess: ColumnGuess
    #: The field in which each of its columns was chosen.
    fields: Mapping[Any, Field]
    questions: list[str] = field(default_factory=list)


class _Columns:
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
    return [Group("Columns", _Columns(table).fields(), when=_DRAFTED)]


@dataclass(frozen=True)
class Drafted:
    """A draft, and the fields in which its ratios are corrected and confirmed."""

    draft: Draft
    fields: Mapping[Any, Field]
    #: By stage and history, the field of each option.
    ratios: Mapping[tuple[Any, Any], Mapping[Any, Number]]
    confirmed: Tick


def draft(form: Form, table: DataTable) -> Drafted:
    """The design that the chosen columns show, with equal probabilities."""
    columns = _Columns(table)
    menus = [*columns.treatments, columns.cluster, *columns.given]
    chosen = [form.read(menu) for menu in menus]
    names, cluster, fields = chosen[:3], chosen[3], dict[Any, Field]()
    given = {name: c for name, c in zip(names[1:], chosen[4:], strict=True) if name and c}
    starts = [s for name, s in zip(names[1:], map(form.read, columns.starts), strict=True) if name]
    for menu, name in zip(menus, chosen, strict=True):
        if name and name in fields and menu not in columns.given:
            form.refuse(menu, f"This is already the column of “{fields[name].label}”.")
        fields.setdefault(name, menu)
    if names[2] and not names[1]:
        form.refuse(columns.treatments[1], "Choose a column, as there is a third treatment.")
    form.check()
    treatments = list(filter(None, names))
    try:
        found = make_draft(table.frame, treatments, given, cluster=cluster, starts=starts)
    except InputError as error:
        at = fields.get(error.column) if error.column else None
        raise Refusal((at or columns.treatments[0], table.wording.text(error))) from None
    fields.pop(None, None)
    key = short_key(table.key, [(s.treatment, s.given, s.options) for s in found.design.stages])
    unit = "people" if cluster is None else "clusters"
    ratios = {
        (stage.treatment, branch.history): {
            label: Number(
                f"ratio_{key}_{k}_{i}_{j}",
                f"{_option(stage, branch, label)} "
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
    label = "The diagram and its probabilities are the protocol's"
    hint = "Every estimate rests on them, and the data cannot prove them."
    return Drafted(
        found, fields, ratios, Tick(f"confirmed_{key}", label, hint, table.file.is_example)
    )


def _option(stage: Stage, branch: Branch, label: Any) -> str:
    history = f" if {structure.describe(stage, branch)}" if branch.history else ""
    return f"{stage.treatment} = {label_text(label)}{history}"


def chance_groups(drafted: Drafted) -> list[Group]:
    hint = "As in the protocol, not as the counts fell out: 1 and 1 are equal chances, 2 and 1 a "
    fields = [field for options in drafted.ratios.values() for field in options.values()]
    title = "Randomization ratios"
    return [Group(title, [*fields, drafted.confirmed], f"{hint}ratio of 2:1.", when=_DRAFTED)]


def require_confirmation(form: Form, drafted: Callable[[], Drafted]) -> None:
    if form.read(SOURCE) == "columns" and not form.read(tick := drafted().confirmed):
        form.refuse(tick, "Tick this once you have checked them.")


def _with_ratios(form: Form, drafted: Drafted, stage: Stage) -> Stage:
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


def from_draft(form: Form, table: DataTable, drafted: Drafted) -> Described:
    first = drafted.draft.design
    try:
        stages = [_with_ratios(form, drafted, stage) for stage in first.stages]
        design = SMARTDesign(stages, cluster=first.cluster)
    except InputError as error:
        at = next(field for options in drafted.ratios.values() for field in options.values())
        raise Refusal((at, table.wording.text(error))) from None
    # Once a stage's ratios are the user's own, the analysis tests the counts against those.
    answered = {a.treatment for a, b in zip(stages, first.stages, strict=True) if a != b}
    questions = [
        f"{question.problem} {_REMEDIES.get(Kind(question.kind), '')}"
        for question in drafted.draft.questions
        if question.kind == Kind.BLANK or question.column not in answered
    ]
    return replace(_beside(design, table, drafted.fields), questions=questions)


def from_file(form: Form, table: DataTable | None) -> Described:
    """`table` is None if the data cannot be read until a plan file says how."""
    text = form.read(FILE)
    form.check()
    try:
        design = design_from_toml(text)
    except InputError as error:
        raise Refusal((FILE, AnalyseWording().text(error))) from None
    return _beside(design, table, dict.fromkeys(structure.columns(design), FILE))


def _beside(design: SMARTDesign, table: DataTable | None, fields: Mapping[Any, Field]) -> Described:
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
