"""What a plan says, with its defaults filled in."""

from dataclasses import dataclass
from typing import Any

from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._plans._keys import Field
from smarterlearn._compat import restore_state
from smarterlearn._options import MissingData, Role, SensitivityCheck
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

    __setstate__ = restore_state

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

    __setstate__ = restore_state

    def by_column(self, key: str) -> dict[str, Any]:
        return {column: keys[key] for column, keys in self.columns.items() if key in keys}

    def field_of(self, outcome: Outcome) -> Field:
        """The place of an outcome in the plan."""
        return ("outcome", list(self.outcomes).index(str(outcome.name)))

    @property
    def codebook(self) -> Codebook:
        return Codebook(self.by_column("label"), self.by_column("levels"))
