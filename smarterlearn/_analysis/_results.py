"""`AnalysisResult`: what the runner found. A report is written from these, and fits nothing."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._script._expression import Expression
from smarterlearn._analysis._spec import AnalysisSpec, Estimand, Estimation, LearnerSpec, Output
from smarterlearn._compat import restore_state
from smarterlearn._messages import InputError, Phrase
from smarterlearn._options import MultiplicityAdjustment, Role, Scale, SensitivityCheck
from smarterlearn._types import Column
from smarterlearn.inference import Estimates, WaldTest

if TYPE_CHECKING:
    from smarterlearn._analysis._plans._entries import AnalysisEntry
    from smarterlearn.value import Diagnostics, Sensitivity


Part = TypeVar("Part")


def present(part: Part | None) -> Part:
    """A part of a result that its spec asked for, and that is therefore there."""
    assert part is not None
    return part


@dataclass(frozen=True)
class ReportedEstimates:
    """Estimates, with the level and the adjustment that they are reported at."""

    estimates: Estimates
    alpha: float
    adjust: MultiplicityAdjustment | None = None
    margin: tuple[float | None, float | None] | None = None

    @cached_property
    def table(self) -> pd.DataFrame:
        summary = self.estimates.summary(self.alpha, self.adjust, margin=self.margin)
        return summary.assign(df=self.estimates.df)


@dataclass
class Omission:
    """A part of a report that the data cannot support, and why."""

    part: str
    reason: InputError | str

    @property
    def message(self) -> Phrase:
        return Phrase("No {}: {}", self.part, self.reason)


@dataclass(frozen=True)
class SurvivalTable:
    """What describes each group's curve."""

    restricted_means: ReportedEstimates
    #: The probabilities at the horizon.
    survival: ReportedEstimates
    medians: pd.DataFrame
    counts: pd.DataFrame
    #: With competing events, the cumulative incidences of the event and of those at the horizon.
    incidence: ReportedEstimates | None = None
    competing: ReportedEstimates | None = None


@dataclass(frozen=True)
class Levels:
    """What describes an ordinal outcome at one visit. Separated groups have no odds."""

    #: Groups by levels.
    counts: pd.DataFrame
    probabilities: ReportedEstimates
    odds_ratios: ReportedEstimates | None
    win_probability: ReportedEstimates | None
    win_odds: ReportedEstimates | None
    #: The score test of proportional odds.
    check: WaldTest | None


@dataclass(frozen=True)
class AdjustmentGain:
    """What an unadjusted analysis would clearly gain from baseline covariates."""

    columns: tuple[Column, ...]
    #: The share by which the interval between first treatments would narrow.
    narrowing: float


@dataclass(frozen=True)
class TippingPoint:
    """How far dropouts' outcomes must shift for the conclusion to change."""

    sensitivity: "Sensitivity"
    #: The words for the treatment whose dropouts are shifted; None for each pair's first group.
    shifted: str | None = None
    #: Whether their odds are multiplied, and not their outcomes shifted.
    by_odds: bool = False


@dataclass(frozen=True)
class CostEffectiveness:
    """A comparison's costs, set against its effects."""

    #: The same comparison of the cost.
    costs: "AnalysisResult"
    #: The effects, with the sign that makes an improvement positive.
    improvement: Estimates
    #: The cost per unit of improvement, with Fieller's limits.
    ratios: pd.DataFrame
    #: By the worth of a unit of improvement.
    net_benefits: dict[float, ReportedEstimates]


@dataclass
class AnalysisResult:
    """The outputs of one spec. Those that it did not ask for are empty."""

    #: As it was run: with its horizon, and with the shape that the trajectories took.
    spec: AnalysisSpec
    sample: Sample
    #: The fitted estimator. Of a censored outcome, the curves of the groups that are compared.
    model: Any = None
    adjusted_for: tuple[Column, ...] = ()
    #: The further columns from which the model predicted missing outcomes.
    predictors: tuple[Column, ...] = ()
    means: ReportedEstimates | None = None
    effects: ReportedEstimates | None = None
    #: The two groups of each row of `effects`.
    pairs: list[tuple[str, str]] = field(default_factory=list)
    test: WaldTest | None = None
    #: The step that gives the p-value of the comparison as a whole.
    p_step: Expression | None = None
    #: That p-value by Holm's method, if the analysis is one of several primary ones.
    holm: float | None = None
    best_set: list[str] = field(default_factory=list)
    sizes: dict[str, int] = field(default_factory=dict)
    ratios: dict[Scale, ReportedEstimates] = field(default_factory=dict)
    survival_table: SurvivalTable | None = None
    levels: Levels | None = None
    coefficients: ReportedEstimates | None = None
    lack_of_fit: WaldTest | None = None
    support: "Diagnostics | None" = None
    gain: AdjustmentGain | None = None
    tipping_point: TippingPoint | None = None
    cost_effectiveness: CostEffectiveness | None = None
    sensitivity: dict[SensitivityCheck, "AnalysisResult"] = field(default_factory=dict)
    #: By column. Their `effects` are those at each level, and their `test` that of interaction.
    subgroups: dict[Column, "AnalysisResult"] = field(default_factory=dict)
    omissions: dict[Output, Omission] = field(default_factory=dict)

    __setstate__ = restore_state

    @property
    def estimand(self) -> Estimand:
        return self.spec.estimand

    @property
    def estimation(self) -> Estimation:
        return self.spec.estimation

    @property
    def entry(self) -> "AnalysisEntry":
        """The ``[[analysis]]`` of a result that has one."""
        return present(self.spec.entry)

    @property
    def role(self) -> Role | None:
        return None if self.spec.entry is None else self.spec.entry.role

    @cached_property
    def words(self) -> dict[str, str]:
        """The user's words for each group, by its name."""
        return self.sample.naming.groups(self.spec.design, self.estimand.comparison)


@dataclass
class LearnedResult:
    """A learned regime, and its cross-validated value."""

    spec: LearnerSpec
    sample: Sample
    learner: Any = None
    #: Of the learned regime, and then of each embedded one.
    values: ReportedEstimates | None = None
    #: The learned regime less each embedded one.
    gains: ReportedEstimates | None = None
    #: The same two by the doubly robust evaluator, where that is not the default already.
    robust_values: ReportedEstimates | None = None
    robust_gains: ReportedEstimates | None = None
    #: Why there is no learner, or no value.
    omission: Omission | None = None
