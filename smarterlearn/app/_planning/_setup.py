"""The trial that all tabs share, and the calls that they make about it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar

from smarterlearn._types import Column, Label
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import Field
from smarterlearn.app._forms._wording import errors_at_fields
from smarterlearn.app._planning._treatments import TreatmentIds
from smarterlearn.planning import Allocation, Result
from smarterlearn.trial import Branch, SMARTDesign, Stage, label_text, plan_of, structure

#: Shares that are worked out from typed ones are rounded to this, so that 1 - 0.7 prints as 0.3.
SHARE_DECIMALS = 12
RESPONSE_NAMES: dict[Label | None, str] = {1: "Responders", 0: "Non-responders"}

#: For each of a regime's choices: the response that leads to it, and the treatment's number.
RegimeKey = tuple[tuple[tuple[Label | None, ...], int], ...]

ResultT = TypeVar("ResultT", bound=Result, covariant=True)


@dataclass(frozen=True)
class TrialSetup:
    """What the Design tab describes."""

    design: SMARTDesign
    #: By first treatment, the response rate or the share with each code; None with no response.
    response_rates: Mapping[Label, float] | Mapping[Label, Mapping[Label | None, float]] | None
    ids: TreatmentIds
    #: Words for the response codes, where there are two.
    response_names: Mapping[Label | None, str]
    #: The code that the rates are for, if it is not 1.
    response_value: Label | None = None
    #: Whether a loaded file, and not a choice on the page, says that clusters are randomized.
    clusters_from_file: bool = False

    def number(self, stage: Stage, label: Label) -> int:
        """What stands for a treatment under any name, and in either arm."""
        return self.ids.numbers[self.design.stages.index(stage), label]

    @cached_property
    def regimes(self) -> dict[RegimeKey, str]:
        """The embedded regimes' names, under keys and in an order that outlast any renaming."""
        stages, names = self.design.stages, {}
        for name, regime in structure.named_regimes(self.design).items():
            key = tuple(
                (tuple(self.responses(stage, branch).values()), self.number(stage, label))
                for stage, picks in zip(stages, plan_of(stages, regime), strict=True)
                for branch, label in picks.items()
            )
            names[key] = name
        return {key: names[key] for key in sorted(names, key=lambda key: [n for _, n in key])}

    def first_treatment(self, stage: Stage, branch: Branch) -> Label | None:
        """The first treatment in a history, if the stage depends on it."""
        facts = dict(zip(structure.tailoring(stage), branch.history, strict=True))
        return facts.get(self.design.stages[0].treatment)

    def responses(self, stage: Stage, branch: Branch) -> dict[Column, Label | None]:
        """The rest of a history."""
        facts = zip(structure.tailoring(stage), branch.history, strict=True)
        return {c: value for c, value in facts if c != self.design.stages[0].treatment}

    def response(self, stage: Stage, branch: Branch) -> str:
        """A history's response in words, such as "Non-responders"; empty if it has none."""
        facts = self.responses(stage, branch)
        words = [self.response_names.get(v) or f"{c} = {label_text(v)}" for c, v in facts.items()]
        return ", ".join(words)

    def who(self, stage: Stage, branch: Branch) -> str:
        """The people with one history, such as "non-responders after PHY"."""
        first = self.first_treatment(stage, branch)
        after = "" if first is None else f" after {label_text(first)}"
        response = self.response(stage, branch)
        if not response:
            return f"everyone{after}"
        if not self.response_names:
            return f"those with {response}{after}"
        return f"{response[0].lower()}{response[1:]}{after}"


def treatment_text(branch: Branch, label: Label | None) -> str:
    """The treatment in words: `label` where there is a choice, else what the design says."""
    if branch.randomized:
        return label_text(label)
    return label_text(branch.labels[0]) if branch.labels else "not randomized"


@dataclass(frozen=True)
class Calculation(Generic[ResultT]):
    """A planning result, with the Python statement that gave it."""

    result: ResultT
    variable: str
    statement: str
    #: Its keyword arguments.
    arguments: Mapping[str, Any]
    #: Whether it assumes the Allocation tab's probabilities instead of the design's.
    reallocated: bool
    #: What the page did with the user's figures on their way to the call.
    notes: tuple[str, ...] = field(default=(), kw_only=True)


def call_planner(
    form: Form,
    setup: TrialSetup,
    variable: str,
    function: Callable[..., ResultT],
    arguments: Mapping[str, object],
    fields: Mapping[str, Field],
    allocation: Calculation[Allocation] | None = None,
) -> Calculation[ResultT]:
    """Call a planning function, and write the call down from the very same arguments.

    Arguments that are None are left out. An error goes to the argument's entry in `fields`. With
    an `allocation`, its probabilities replace the design's.
    """
    form.check()
    arguments = {**arguments, "response_value": setup.response_value}
    passed = {name: value for name, value in arguments.items() if value is not None}
    if allocation is None:
        design, source = setup.design, "design"
    else:
        design, source = allocation.result.design, f"{allocation.variable}.design"
    with errors_at_fields(fields):
        result = function(design, setup.response_rates, **passed)
    keywords = "".join(f", {name}={value!r}" for name, value in passed.items())
    call = f"planning.{function.__name__}({source}, response_rates{keywords})"
    return Calculation(
        result, variable, f"{variable} = {call}", passed, reallocated=allocation is not None
    )
