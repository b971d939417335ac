"""A design drafted from the data's columns, and the ratios that correct it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from smarterlearn._messages import InputError, Kind
from smarterlearn._types import Column, Label
from smarterlearn.app._analyse._table import DataTable
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import Field, FormError, Group, Number, Tick
from smarterlearn.io import Draft, make_draft
from smarterlearn.trial import Branch, SMARTDesign, Stage, label_text, structure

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


class ColumnFields:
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
            table.menu(f"treatment{k}", f"{word} treatment", hint, default, none=none, guessed=True)
            for k, (word, hint, default, none) in enumerate(
                zip(_ORDINALS, hints, [*arms[:2], None], nones, strict=True)
            )
        ]
        #: For each later stage, the condition that the trial has it.
        self.exists = [menu.meaning(*table.columns) for menu in self.treatments[1:]]
        self.given = [
            table.menu(
                f"given{k}",
                f"{_ORDINALS[k]} treatment depends on",
                "The response, or whatever decided who was randomized again.",
                given[0] if k == 1 else None,
                none="Nothing but earlier treatments",
                when=when,
                guessed=True,
            )
            for k, when in enumerate(self.exists, 1)
        ]
        hint = "Only if whole clusters, such as schools, were randomized."
        self.cluster = table.menu("cluster", "Cluster", hint, none="People were randomized")


@dataclass(frozen=True)
class DraftWithFields:
    """A draft, and the fields in which its ratios are corrected."""

    table: DataTable
    draft: Draft
    #: The field in which each of its columns was chosen.
    fields: Mapping[Column, Field]
    ratios: RatioFields

    @property
    def ratio_fields(self) -> list[Number]:
        return [field for options in self.ratios.values() for field in options.values()]


def draft(form: Form, table: DataTable) -> DraftWithFields:
    """The design that the chosen columns show, with equal probabilities."""
    columns = ColumnFields(table)
    names = [form.read(menu) for menu in columns.treatments]
    cluster = form.read(columns.cluster)
    tailoring = [form.read(menu) for menu in columns.given]
    later = zip(names[1:], tailoring, strict=True)
    given = {name: column for name, column in later if name and column}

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
    form.check()
    if names[2] and not names[1]:
        raise FormError((columns.treatments[1], "Choose a column, as there is a third treatment."))
    try:
        found = make_draft(table.frame, list(filter(None, names)), given, cluster=cluster)
    except InputError as error:
        at = fields.get(error.column) if error.column else None
        raise FormError((at or columns.treatments[0], table.wording.text(error))) from None
    return DraftWithFields(table, found, fields, _ratio_fields(table, found))


def _ratio_fields(table: DataTable, found: Draft) -> RatioFields:
    """A field for each randomized option, labelled with how many had it."""
    unit = "people" if found.design.cluster is None else "clusters"

    def ratio(stage: Stage, branch: Branch, label: Label) -> Number:
        history = f" if {structure.describe(stage, branch)}" if branch.history else ""
        count = found.counts[stage.treatment][branch.history][label]
        key = table.file.id("ratio", stage.treatment, stage.given, branch.history, label)
        words = f"{stage.treatment} = {label_text(label)}{history} ({count:,} {unit})"
        return Number(key, words, "", 1, high=1e6, ends="[]", step=1, watched=True)

    return {
        (stage.treatment, branch.history): {a: ratio(stage, branch, a) for a in branch.labels}
        for stage in found.design.stages
        for branch in structure.branches(stage)
        if branch.randomized
    }


def confirmation(form: Form, drafted: DraftWithFields) -> Tick:
    """The tick that the diagram is right. Each diagram has its own."""
    design, file = drafted.draft.design, drafted.table.file
    ratios = {field.id: form.peek(field) for field in drafted.ratio_fields}
    diagram = [(stage.treatment, stage.given, stage.options) for stage in design.stages]
    as_given = set(ratios.values()) == {1} and all(
        form.choices.value(menu) == menu.default for menu in drafted.fields.values()
    )
    return Tick(
        file.id("confirmed", diagram, design.cluster, ratios),
        "The diagram and its probabilities are the protocol's",
        "Every estimate rests on them, and the data cannot prove them.",
        file.is_example and as_given,
    )


def ratio_groups(form: Form, drafted: DraftWithFields) -> list[Group]:
    hint = (
        "As in the protocol, not as the counts fell out: 1 and 1 are equal chances, 2 and 1 a "
        "ratio of 2:1."
    )
    fields = [*drafted.ratio_fields, confirmation(form, drafted)]
    return [Group("Randomization ratios", fields, hint)]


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


def corrected(form: Form, drafted: DraftWithFields) -> tuple[SMARTDesign, list[str]]:
    """The drafted design with the typed ratios, and the questions that remain about it."""
    first = drafted.draft.design
    try:
        stages = [_with_ratios(form, drafted, stage) for stage in first.stages]
        design = structure.replaced(first, stages=stages)
    except InputError as error:
        raise FormError((drafted.ratio_fields[0], drafted.table.wording.text(error))) from None
    # Once a stage's ratios are the user's own, the analysis tests the counts against those.
    answered = {a.treatment for a, b in zip(stages, first.stages, strict=True) if a != b}
    questions = [
        f"{question.problem} {_REMEDIES.get(Kind(question.kind), '')}"
        for question in drafted.draft.questions
        if question.kind == Kind.BLANK or question.column not in answered
    ]
    return design, questions
