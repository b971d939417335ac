"""The trial that all tabs share, and the calls that they make about it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from smarterlearn._types import Label
from smarterlearn.app._forms._fields import Field, Form
from smarterlearn.app._forms._wording import blaming
from smarterlearn.trial import Branch, SMARTDesign, Stage, label_text, structure

RESPONSE_NAMES = {1: "Responders", 0: "Non-responders"}


@dataclass(frozen=True)
class Setup:
    """What the Design tab describes."""

    design: SMARTDesign
    response_rates: Any
    #: Part of the id of every field that depends on the design's shape. A field keeps its value
    #: when a treatment is renamed, and starts afresh with another shape or file.
    key: str
    #: Like `key`, but the same for all typed shapes, between which a treatment keeps its cost.
    source: str
    #: Words for the response codes, where there are two.
    response_names: Mapping[Any, str]
    #: The code that the rates are for, if it is not 1.
    response_value: Any = None

    @property
    def regimes(self) -> list[str]:
        return list(structure.named_regimes(self.design))

    def response(self, stage: Stage, branch: Branch) -> str:
        """A history's response in words, such as "Non-responders"; empty if it has none."""
        facts = dict(zip(structure.tailoring(stage), branch.history, strict=True))
        facts.pop(self.design.stages[0].treatment, None)
        words = [self.response_names.get(v) or f"{c} = {label_text(v)}" for c, v in facts.items()]
        return ", ".join(words)

    def who(self, stage: Stage, branch: Branch) -> str:
        """The people with one history, such as "non-responders after PHY"."""
        facts = dict(zip(structure.tailoring(stage), branch.history, strict=True))
        first = facts.get(self.design.stages[0].treatment)
        after = "" if first is None else f" after {label_text(first)}"
        if not (response := self.response(stage, branch)):
            return f"everyone{after}"
        if not self.response_names:
            return f"those with {response}{after}"
        return f"{response[0].lower()}{response[1:]}{after}"


def given(branch: Branch, label: Label | None) -> str:
    """The treatment in words: `label` where there is a choice, else what the design says."""
    if branch.randomized:
        return label_text(label)
    return label_text(branch.labels[0]) if branch.labels else "not randomized"


@dataclass(frozen=True)
class Answer:
    """A result, with the Python statement that gave it."""

    result: Any
    variable: str
    statement: str
    #: Whether it assumes the Allocation tab's probabilities instead of the design's.
    reallocated: bool
    #: Further Python, which follows that statement.
    extra: tuple[str, ...] = ()
    #: For a size with interim looks: that result, and its boundaries.
    monitored: Any = None
    boundaries: Any = None


def ask(
    form: Form,
    setup: Setup,
    variable: str,
    function: Callable[..., Any],
    arguments: Mapping[str, Any],
    fields: Mapping[str, Field],
    allocation: Answer | None = None,
) -> Answer:
    """Call a planning function, and write the call down from the very same arguments.

    Arguments that are None are left out. An error goes to the argument's entry in `fields`. With
    an `allocation`, its probabilities replace the design's.
    """
    form.check()
    arguments = {**arguments, "response_value": setup.response_value}
    passed = {name: value for name, value in arguments.items() if value is not None}
    design = setup.design if allocation is None else allocation.result.design
    with blaming(fields):
        result = function(design, setup.response_rates, **passed)
    source = "design" if allocation is None else f"{allocation.variable}.design"
    keywords = "".join(f", {name}={value!r}" for name, value in passed.items())
    call = f"planning.{function.__name__}({source}, response_rates{keywords})"
    return Answer(result, variable, f"{variable} = {call}", allocation is not None)
