"""What a plan says, with its defaults filled in."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._plans._keys import Field
from smarterlearn._compat import restore_state
from smarterlearn._options import (
    MissingData,
    PlanOutcomeModel,
    Role,
    Scale,
    SensitivityCheck,
    Strategy,
)
from smarterlearn._types import Label
from smarterlearn.trial import Codebook


@dataclass(frozen=True)
class AnalysisEntry:
    """An ``[[analysis]]``. With neither `stage` nor `regimes` it compares all regimes."""

    field: Field
    role: Role
    #: Its place among the analyses of its role, from 1.
    number: int
    name: str | None
    #: The outcome's name.
    outcome: str
    stage: str | None
    regimes: tuple[str, ...] | None
    summary: str
    adjust: tuple[str, ...]
    missing: MissingData
    subgroups: tuple[str, ...]
    sensitivity: tuple[SensitivityCheck, ...]
    #: The options of `stage` that are compared, or named groups of them; None for all.
    options: Sequence[Label] | Mapping[str, Sequence[Label]] | None = None
    reference: Label | None = None
    #: The visit, or the first and the last visit, that the summary is about.
    at: float | None = None
    during: tuple[float, float] | None = None
    #: How much worse a pair's first group may be, or the limits of equivalence.
    margin: float | tuple[float, float] | None = None
    alpha: float | None = None
    scale: Scale | None = None
    #: By reason, a strategy's word or the number that stands for the outcome.
    strategies: Mapping[str, Strategy | float] = dataclasses.field(default_factory=dict)
    #: Outcomes or columns that predict missing outcomes.
    auxiliary: tuple[str, ...] = ()
    outcome_model: PlanOutcomeModel | None = None
    censoring_covariates: tuple[str, ...] = ()
    #: The name of the outcome that is the cost, and what a unit of improvement is worth.
    cost: str | None = None
    worth: tuple[float, ...] = ()

    __setstate__ = restore_state

    @property
    def shares_alpha(self) -> bool:
        """Whether it is among the primary analyses that Holm's method allows for."""
        return self.role == "primary" and self.alpha is None

    @property
    def title(self) -> str:
        return f"{self.role.capitalize()} analysis {self.number}: {self.outcome}"


@dataclass(frozen=True)
class ParsedPlan:
    """A whole plan."""

    design_file: str
    title: str | None
    alpha: float
    seed: int
    baseline: tuple[str, ...]
    learner: str | None
    read: dict[str, Any]
    #: By column, its keys under ``[column]``.
    columns: dict[str, dict[str, Any]]
    excluded: str | None
    lost: str | None
    #: By name, in the file's order.
    outcomes: dict[str, Outcome]
    #: The primary ones first, then the secondary and the exploratory.
    analyses: tuple[AnalysisEntry, ...]
    #: The columns of intercurrent events' reasons and of their times.
    intercurrent: str | None = None
    intercurrent_time: str | None = None
    #: By treatment, the columns of its stage's harms.
    harms: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)

    __setstate__ = restore_state

    def by_column(self, key: str) -> dict[str, Any]:
        return {column: keys[key] for column, keys in self.columns.items() if key in keys}

    def field_of(self, outcome: Outcome) -> Field:
        """The place of an outcome in the plan."""
        return ("outcome", list(self.outcomes).index(str(outcome.name)))

    @property
    def codebook(self) -> Codebook:
        return Codebook(self.by_column("label"), self.by_column("levels"))
