"""The Design tab: a trial's shape, treatments and response rates."""

from dataclasses import dataclass, replace

from htmltools import TagList

from smarterlearn._types import Label
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import MAX_NAME_LENGTH, Choice, Condition, Group, Name, Number
from smarterlearn.app._planning import _design_file
from smarterlearn.app._planning._clusters import CLUSTER_COLUMN, UNIT
from smarterlearn.app._planning._setup import RESPONSE_NAMES, TrialSetup, treatment_text
from smarterlearn.app._planning._treatments import Treatment, TreatmentIds
from smarterlearn.plotting import plot_design
from smarterlearn.trial import SMARTDesign, Stage, label_text, structure, tree

SHAPE = Choice(
    "shape",
    "Who is randomized a second time?",
    "Everyone is randomized at the start, and later judged a responder or not.",
    "nonresponders",
    options={
        "nonresponders": "Non-responders",
        "everyone": "Responders and non-responders",
        "one_arm": "Non-responders in arm 1 only",
        "file": "As in a design file",
    },
)
FILE = _design_file.file_field(SHAPE.being("file"))
_TYPED = SHAPE.being("nonresponders", "everyone", "one_arm")


@dataclass(frozen=True)
class _Arm:
    """The fields of one first-stage arm."""

    name: Name
    rate: Number
    responders: tuple[Name, Name]
    nonresponders: tuple[Name, Name]


def _first_name(number: int, default: str) -> Name:
    key, hint = "ab"[number - 1], "The name of what this arm starts with."
    return Name(f"{key}_name", "First-stage treatment", hint, default, of=f"arm {number}")


_FIRST_NAMES = _first_name(1, "PHY"), _first_name(2, "NUT")


def _arm(number: int, rate: float, own: str, other: str, *rerandomized: str) -> _Arm:
    """One arm's fields. Its non-responders have a second option in the shapes `rerandomized`.

    Until the user names them, the later treatments are called after the first ones.
    """
    key, of = "ab"[number - 1], f"arm {number}"

    def treatment(part: str, label: str, hint: str, default: str, when: Condition = ()) -> Name:
        longest = max(MAX_NAME_LENGTH, len(default))
        return Name(f"{key}_{part}", label, hint, default, when=when, of=of, longest=longest)

    share = "The share who respond: 0.25 means 25%."
    second = "They are randomized between the treatment above and this one."
    both = " + ".join(sorted([own, other]))
    return _Arm(
        _FIRST_NAMES[number - 1],
        Number(f"{key}_rate", "Response rate", share, rate, ends="[]", of=of),
        (
            treatment("yes1", "Responders get", "Often the same treatment, continued.", own),
            treatment("yes2", "Or responders get", second, "Monitoring", SHAPE.being("everyone")),
        ),
        (
            treatment("no1", "Non-responders get", "Their second-stage treatment.", other),
            treatment("no2", "Or non-responders get", second, both, SHAPE.being(*rerandomized)),
        ),
    )


def _arms(form: Form) -> list[_Arm]:
    a, b = (form.peek(field) or field.default for field in _FIRST_NAMES)
    return [
        _arm(1, 0.15, a, b, "nonresponders", "everyone", "one_arm"),
        _arm(2, 0.25, b, a, "nonresponders", "everyone"),
    ]


def groups(form: Form) -> list[Group]:
    arms = (
        Group(f"Arm {k}", [arm.name, arm.rate, *arm.responders, *arm.nonresponders], when=_TYPED)
        for k, arm in enumerate(_arms(form), 1)
    )
    return [Group("Shape", [SHAPE, FILE]), *arms]


def file_groups(form: Form) -> list[Group]:
    return _design_file.groups(form, FILE) if form.peek(SHAPE) == "file" else []


def solve(form: Form, known: TreatmentIds) -> TrialSetup:
    """The trial as typed or loaded. `known` has the treatments that the other tabs have seen."""
    from_file = form.read(SHAPE) == "file"
    setup = _design_file.solve(form, FILE, known) if from_file else _typed(form, known)
    if setup.clusters_from_file or form.read(UNIT) != "clusters":
        return setup
    column = CLUSTER_COLUMN
    while column in structure.columns(setup.design):
        column += "_id"
    return replace(setup, design=structure.replaced(setup.design, cluster=column))


def _typed(form: Form, known: TreatmentIds) -> TrialSetup:
    arms = _arms(form)
    first = _names(form, *_FIRST_NAMES)
    rates = [form.read(arm.rate) for arm in arms]
    second = [(_names(form, *a.responders), _names(form, *a.nonresponders)) for a in arms]
    form.check()
    typed: dict[str, Treatment] = {place: (0, name) for place, name in first.items()}
    options: dict[tuple[str, int], list[str]] = {}
    for arm, (responders, nonresponders) in zip(first.values(), second, strict=True):
        options |= {(arm, 1): [*responders.values()], (arm, 0): [*nonresponders.values()]}
        typed |= {place: (1, name) for place, name in (responders | nonresponders).items()}
    design = SMARTDesign([Stage("A1", [*first.values()]), Stage("A2", options, given=["A1", "R"])])
    rate_by_arm: dict[Label, float] = dict(zip(first.values(), rates, strict=True))
    return TrialSetup(design, rate_by_arm, known.after([*typed.values()], typed), RESPONSE_NAMES)


def _names(form: Form, one: Name, other: Name) -> dict[str, str]:
    """The treatments of one randomization by their fields' ids; one if the other is hidden."""
    names = form.read_filled({field.id: field for field in (one, other)})
    if len(set(names.values())) < len(names):
        message = "Treatments that are randomized against each other need different names."
        form.refuse(other, message)
    return names


def show(setup: TrialSetup) -> TagList:
    """The diagram and the embedded regimes."""
    first, second = setup.design.stages
    rows = []
    for regime in setup.design.embedded_regimes():
        start = structure.choice(regime, first, structure.branches(first)[0])
        steps = [f"Start with {label_text(start)}."]
        for branch in tree.open_branches(second, {first.treatment: start}):
            who = setup.response(second, branch) or "Then"
            steps.append(
                f"{who}: {treatment_text(branch, structure.choice(regime, second, branch))}."
            )
        rows.append([str(regime.name), " ".join(steps)])
    diagram = display.figure(
        "design",
        "The design as a tree. The table of embedded regimes says the same in words.",
        plot_design,
        setup.design,
        response_names=setup.response_names,
    )
    return TagList(
        display.card(
            "The trial",
            diagram,
            note="A circled R is a randomization, with each option's probability on its line.",
        ),
        display.card(
            f"{len(rows)} embedded regimes",
            display.table("regimes", ["Regime", "What it prescribes"], rows, text=2),
            note="A regime is a whole treatment strategy, named by its randomized choices.",
        ),
    )
