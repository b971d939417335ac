"""A design file on the Design tab, with its response rates."""

from dataclasses import replace

from smarterlearn._messages import InputError
from smarterlearn._types import Column, Label
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import (
    Choice,
    Condition,
    Field,
    FormError,
    Group,
    Number,
    Pick,
    TomlUpload,
    pick_field,
    short_key,
)
from smarterlearn.app._forms._wording import PageWording
from smarterlearn.app._planning._setup import RESPONSE_NAMES, SHARE_DECIMALS, TrialSetup
from smarterlearn.app._planning._treatments import TreatmentIds
from smarterlearn.io import design_from_toml
from smarterlearn.trial import SMARTDesign, label_text, structure, tree

#: Every pair of regimes gets a field on the Allocation tab, so this convention allows 153 of them.
MAX_REGIMES = 18
_ELSEWHERE = "The manual's guide to planning shows how to plan it without this page."

Code = Label | None


def file_field(when: Condition) -> TomlUpload:
    hint = "A .toml file of up to 100 kB, such as one from the Take away tab."
    return TomlUpload("design_file", "Design file", hint, None, holds="design", when=when)


def _load(form: Form, file: TomlUpload) -> SMARTDesign:
    """The uploaded design, if this page can plan it."""
    text = form.read(file)
    form.check()
    try:
        design = design_from_toml(text)
        structure.require_randomized(design, "Planning")
        regimes = len(design.embedded_regimes())
    except InputError as error:
        raise FormError((file, PageWording().text(error))) from error
    first = design.stages[0]
    responses = set(structure.tailoring(design.stages[-1])) - {first.treatment}
    randomizes = [bool(structure.labels(stage)) for stage in design.stages]
    if randomizes != [True, True] or first.given is not None or len(responses) > 1:
        message = (
            "This page plans trials of two randomized stages, with at most one response column "
            "between them."
        )
        raise FormError((file, f"{message} {_ELSEWHERE}"))
    if regimes > MAX_REGIMES:
        message = f"The design has {regimes} embedded regimes, and this page takes {MAX_REGIMES}."
        raise FormError((file, f"{message} {_ELSEWHERE}"))
    return design


def _response_column(design: SMARTDesign) -> Column:
    first, second = design.stages
    return next(column for column in structure.tailoring(second) if column != first.treatment)


def _response_codes(design: SMARTDesign) -> dict[Label, list[Code]]:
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


def _absent_histories(design: SMARTDesign) -> dict[tuple[Code, ...], Choice]:
    """A question for each history that the design seems to lack."""
    first, second = design.stages
    codes = _response_codes(design)
    questions: dict[tuple[Code, ...], Choice] = {}
    for arm, own in codes.items():
        fuller = [others for others in codes.values() if {*own} < {*others}]
        if own in ([0], [1]):
            fuller.append([1, 0])
        for code in (c for others in fuller for c in others if c is not None and c not in own):
            facts = {first.treatment: arm, _response_column(design): code}
            history = tuple(facts[column] for column in structure.tailoring(second))
            who = f"{_response_column(design)} = {label_text(code)}"
            if len(history) > 1:
                who += f" after {label_text(arm)}"
            questions[history] = Choice(
                f"absent_{short_key(structure.tailoring(second), history)}",
                f"What of those with {who}?",
                "The file does not list them. If they are randomized again, add them to it.",
                None,
                options={"kept": "They are not randomized again", "nobody": "There are none"},
                request="Say what becomes of them.",
            )
    return questions


def _completed(form: Form, design: SMARTDesign) -> SMARTDesign:
    """The design with the histories that the user has said it lacks."""
    first, second = design.stages
    added = {
        history if isinstance(second.given, tuple) else history[0]: None
        for history, question in _absent_histories(design).items()
        if form.read(question) == "kept"
    }
    form.check()
    if not added:
        return design
    second = replace(second, options={**second.options, **added})
    return structure.replaced(design, stages=[first, second])


def _responder_field(design: SMARTDesign) -> Pick | None:
    """Where the response has two values, which of them is response."""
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
        guess = values[values.index(1)]
    else:
        guess = spared[0] if spared else values[0]
    return pick_field(
        f"responders_{short_key(column)}",
        "Who are the responders?",
        "The rates below are the shares with this value.",
        [(value, f"Those with {column} = {label_text(value)}") for value in values],
        guess,
    )


def _rate_fields(design: SMARTDesign) -> dict[Label, dict[Code, Number]]:
    """By first treatment, a field for the share with each response code but one."""
    binary = _responder_field(design) is not None
    fields: dict[Label, dict[Code, Number]] = {}
    for arm, values in _response_codes(design).items():
        fields[arm] = {}
        for code in values[:-1]:
            if binary:
                key, label = short_key(arm), "Response rate to"
            else:
                column = _response_column(design)
                key = short_key(arm, column, code)
                label = f"Share with {column} = {label_text(code)} after"
            default, label = round(1 / len(values), 2), f"{label} {label_text(arm)}"
            fields[arm][code] = Number(f"rate_{key}", label, "", default, ends="[]", watched=True)
    return fields


def groups(form: Form, file: TomlUpload) -> list[Group]:
    """The questions about a loaded design, and its response rates."""
    design = _load(form, file)
    questions = Group("Not in the file", list(_absent_histories(design).values()), when=file.when)
    try:
        design = _completed(form, design)
    except FormError:
        return [questions]
    fields: list[Field] = [f for arm in _rate_fields(design).values() for f in arm.values()]
    responders = _responder_field(design)
    if responders is not None:
        fields.insert(0, responders)
    hint = "0.25 means 25%. A design file holds no rates, so replace these with your own."
    return [questions, Group("Response rates", fields, hint, when=file.when)]


def solve(form: Form, file: TomlUpload, known: TreatmentIds) -> TrialSetup:
    """An uploaded design, with its typed response rates."""
    design = _completed(form, _load(form, file))
    present = [
        (k, label)
        for k, stage in enumerate(design.stages)
        for branch in structure.branches(stage)
        for label in branch.labels
    ]
    ids, clustered = known.after(present, {}), design.cluster is not None
    setup = TrialSetup(design, None, ids, {}, clusters_from_file=clustered)
    codes, fields = _response_codes(design), _rate_fields(design)
    shares = {arm: {c: form.read(f) for c, f in by_code.items()} for arm, by_code in fields.items()}
    responders = _responder_field(design)
    yes = None if responders is None else form.read(responders)
    form.check()
    if responders is not None:
        (no,) = (value for value in responders.meanings.values() if value != yes)
        names, column = {yes: RESPONSE_NAMES[1], no: RESPONSE_NAMES[0]}, _response_column(design)
        if column != "R" or yes != 1:
            names = {v: f"{words} ({column} = {label_text(v)})" for v, words in names.items()}
        return replace(
            setup,
            response_rates={arm: next(iter(share.values())) for arm, share in shares.items()},
            response_names=names,
            response_value=None if yes == 1 else yes,
        )
    for arm, share in shares.items():
        rest = round(1 - sum(share.values()), SHARE_DECIMALS)
        share[codes[arm][-1]] = rest
        if rest < 0:
            form.refuse([*fields[arm].values()][-1], "This treatment's shares add up to over 1.")
    form.check()
    return replace(setup, response_rates=shares or None)
