"""The Design tab: a trial's shape, treatments and response rates."""

import hashlib
from dataclasses import dataclass

from htmltools import TagList

from smarterlearn._messages import InputError
from smarterlearn._types import Column, Label
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._fields import (
    MAX_TOML_BYTES,
    Choice,
    Condition,
    Field,
    Form,
    FormError,
    Group,
    Name,
    Number,
    TomlUpload,
)
from smarterlearn.app._forms._wording import PageWording
from smarterlearn.app._planning._setup import (
    RESPONSE_NAMES,
    SHARE_DECIMALS,
    TrialSetup,
    treatment_text,
)
from smarterlearn.io import design_from_toml
from smarterlearn.plotting import plot_design
from smarterlearn.trial import SMARTDesign, Stage, label_text, structure, tree

#: Every pair of regimes gets a field on the Allocation tab, so this convention allows 153 of them.
MAX_REGIMES = 18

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
FILE = TomlUpload(
    "design_file",
    "Design file",
    "A .toml file of up to 100 kB, such as one from the Take away tab.",
    None,
    max_bytes=MAX_TOML_BYTES,
    when=SHAPE.being("file"),
)
_TYPED = SHAPE.being("nonresponders", "everyone", "one_arm")


@dataclass(frozen=True)
class _Arm:
    """The fields of one first-stage arm."""

    name: Name
    rate: Number
    responders: tuple[Name, Name]
    nonresponders: tuple[Name, Name]


def _arm(number: int, name: str, rate: float, switch: str, *rerandomized: str) -> _Arm:
    """One arm's fields. Its non-responders have a second option in the shapes `rerandomized`."""
    key, of = "ab"[number - 1], f"arm {number}"

    def treatment(part: str, label: str, hint: str, default: str, when: Condition = ()) -> Name:
        return Name(f"{key}_{part}", label, hint, default, when=when, of=of)

    share = "The share who respond: 0.25 means 25%."
    other = "They are randomized between the treatment above and this one."
    return _Arm(
        treatment("name", "First-stage treatment", "The name of what this arm starts with.", name),
        Number(f"{key}_rate", "Response rate", share, rate, ends="[]", of=of),
        (
            treatment("yes1", "Responders get", "Often the same treatment, continued.", name),
            treatment("yes2", "Or responders get", other, "Monitoring", SHAPE.being("everyone")),
        ),
        (
            treatment("no1", "Non-responders get", "Their second-stage treatment.", switch),
            treatment(
                "no2", "Or non-responders get", other, "NUT + PHY", SHAPE.being(*rerandomized)
            ),
        ),
    )


_ARMS = {
    "Arm 1": _arm(1, "PHY", 0.15, "NUT", "nonresponders", "everyone", "one_arm"),
    "Arm 2": _arm(2, "NUT", 0.25, "PHY", "nonresponders", "everyone"),
}
GROUPS = [
    Group("Shape", [SHAPE, FILE]),
    *(
        Group(title, [arm.name, arm.rate, *arm.responders, *arm.nonresponders], when=_TYPED)
        for title, arm in _ARMS.items()
    ),
]


def solve(form: Form) -> TrialSetup:
    """The trial as typed or loaded."""
    shape = form.read(SHAPE)
    if shape == "file":
        return _from_file(form)
    first = _names(form, *(arm.name for arm in _ARMS.values()))
    rates = [form.read(arm.rate) for arm in _ARMS.values()]
    second = [(_names(form, *a.responders), _names(form, *a.nonresponders)) for a in _ARMS.values()]
    form.check()
    options: dict[tuple[str, int], list[str]] = {}
    for name, (responders, nonresponders) in zip(first, second, strict=True):
        options |= {(name, 1): responders, (name, 0): nonresponders}
    design = SMARTDesign([Stage("A1", first), Stage("A2", options, given=["A1", "R"])])
    rate_by_arm: dict[Label, float] = dict(zip(first, rates, strict=True))
    return TrialSetup(design, rate_by_arm, shape, "typed", RESPONSE_NAMES)


def _names(form: Form, one: Name, other: Name) -> list[str]:
    """The treatments of one randomization; only one name if the other field is hidden."""
    names = [name for name in map(form.read, (one, other)) if name is not None]
    if len(set(names)) < len(names):
        message = "Treatments that are randomized against each other need different names."
        form.refuse(other, message)
    return names


def _load(form: Form) -> tuple[SMARTDesign, str]:
    """The uploaded design, and a key that changes with its file."""
    text = form.read(FILE)
    form.check()
    try:
        design = design_from_toml(text)
        structure.require_randomized(design, "Planning")
        regimes = len(design.embedded_regimes())
    except InputError as error:
        raise FormError((FILE, PageWording().text(error))) from error
    first = design.stages[0]
    responses = set(structure.tailoring(design.stages[-1])) - {first.treatment}
    randomizes = [bool(structure.labels(stage)) for stage in design.stages]
    if randomizes != [True, True] or first.given is not None or len(responses) > 1:
        message = (
            "This page plans trials of two randomized stages, with at most one response column "
            "between them. Plan others with smarterlearn.planning."
        )
        raise FormError((FILE, message))
    if regimes > MAX_REGIMES:
        message = f"The design has {regimes} embedded regimes, and this page takes {MAX_REGIMES}."
        raise FormError((FILE, f"{message} Plan it with smarterlearn.planning."))
    return design, "file" + hashlib.sha256(text.encode()).hexdigest()[:8]


def _response_codes(design: SMARTDesign) -> dict[Label, list[Label | None]]:
    """The values that the response column can take after each first treatment."""
    first, second = design.stages
    columns = [
        j for j, column in enumerate(structure.tailoring(second)) if column != first.treatment
    ]
    return {
        arm: [branch.history[j] for branch in tree.open_branches(second, {first.treatment: arm})]
        for j in columns
        for arm in structure.labels(first)
    }


def _response_column(design: SMARTDesign) -> Column:
    first, second = design.stages
    return next(column for column in structure.tailoring(second) if column != first.treatment)


def _responder_field(design: SMARTDesign, key: str) -> tuple[Choice, list[Label | None]] | None:
    """Where the response has two values: which of them is response, and the values."""
    sets = list(_response_codes(design).values())
    if not sets or any(len(s) != 2 or None in s or set(s) != set(sets[0]) for s in sets):
        return None
    values, column, second = sets[0], _response_column(design), design.stages[1]
    j = structure.tailoring(second).index(column)
    rerandomized = {branch.history[j] for branch in structure.branches(second) if branch.randomized}
    spared = [value for value in values if value not in rerandomized]
    # Unless the column is named for response, responders are those who need no second treatment.
    named = str(column).casefold() == "r" or str(column).casefold().startswith("respon")
    if 1 in values and (named or not spared):
        guess: Label | None = 1
    else:
        guess = spared[0] if spared else values[0]
    field = Choice(
        f"meaning_{key}",
        "Who are the responders?",
        "The rates below are the shares with this value.",
        str(values.index(guess)),
        options={str(i): f"Those with {column} = {label_text(v)}" for i, v in enumerate(values)},
    )
    return field, values


def _rate_fields(design: SMARTDesign, key: str) -> dict[Label, dict[Label | None, Number]]:
    """By first treatment, a field for the share with each response code but one."""
    binary = _responder_field(design, key) is not None
    fields: dict[Label, dict[Label | None, Number]] = {}
    for i, (arm, values) in enumerate(_response_codes(design).items()):
        fields[arm] = {}
        for j, code in enumerate(values[:-1]):
            share = f"Share with {_response_column(design)} = {label_text(code)} after"
            label = f"{'Response rate to' if binary else share} {label_text(arm)}"
            default = round(1 / len(values), 2)
            fields[arm][code] = Number(f"rate_{key}_{i}_{j}", label, "", default, ends="[]")
    return fields


def file_groups(form: Form) -> list[Group]:
    """The response rates of a loaded design."""
    design, key = _load(form)
    fields: list[Field] = [f for arm in _rate_fields(design, key).values() for f in arm.values()]
    meaning = _responder_field(design, key)
    if meaning is not None:
        responder_field, _ = meaning
        fields.insert(0, responder_field)
    hint = "0.25 means 25%. A design file holds no rates, so replace these with your own."
    return [Group("Response rates", fields, hint, when=SHAPE.being("file"))]


def _from_file(form: Form) -> TrialSetup:
    """An uploaded design, with its typed response rates."""
    design, key = _load(form)
    codes, fields = _response_codes(design), _rate_fields(design, key)
    shares = {arm: {c: form.read(f) for c, f in by_code.items()} for arm, by_code in fields.items()}
    meaning = _responder_field(design, key)
    if meaning is not None:
        responder_field, values = meaning
        position = form.read(responder_field)
        form.check()
        yes, no = values[int(position)], values[1 - int(position)]
        names = {yes: RESPONSE_NAMES[1], no: RESPONSE_NAMES[0]}
        column = _response_column(design)
        if column != "R" or yes != 1:
            names = {v: f"{words} ({column} = {label_text(v)})" for v, words in names.items()}
        rates = {arm: next(iter(share.values())) for arm, share in shares.items()}
        return TrialSetup(design, rates, key, key, names, response_value=None if yes == 1 else yes)
    form.check()
    for arm, share in shares.items():
        rest = round(1 - sum(share.values()), SHARE_DECIMALS)
        share[codes[arm][-1]] = rest
        if rest < 0:
            form.refuse([*fields[arm].values()][-1], "This treatment's shares add up to over 1.")
    form.check()
    return TrialSetup(design, shares or None, key, key, {})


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
