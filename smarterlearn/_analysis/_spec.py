"""`AnalysisSpec`: an estimand, and how to estimate it. Both front ends compile to these."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING, Any

from smarterlearn._analysis._outcome import Outcome
from smarterlearn._compat import restore_state
from smarterlearn._messages import Argument, InputError, Kind
from smarterlearn._options import (
    Borrowing,
    Correlation,
    CovType,
    MissingBaseline,
    PlanOutcomeModel,
    Scale,
    SensitivityCheck,
    Trajectory,
    ValueMethod,
)
from smarterlearn._types import Column
from smarterlearn.inference import Comparison, OptionsLike
from smarterlearn.trial import SMARTDesign, Stage, structure

if TYPE_CHECKING:
    from smarterlearn._analysis._plans._entries import AnalysisEntry
    from smarterlearn._analysis._sample import Sample

#: The covariance of all pairwise differences grows with the fourth power of this.
MAX_REGIMES = 100


@dataclass(frozen=True)
class Estimand:
    """What is estimated (ICH E9(R1)): a summary of an outcome, compared between groups."""

    outcome: Outcome
    #: A key of `SUMMARIES`.
    summary: str
    comparison: Comparison
    #: The stage whose options are compared; None compares regimes.
    stage: Column | None = None
    #: The regimes that are compared; None for all of them.
    regimes: tuple[str, ...] | None = None
    #: The group that hazard ratios are against; None for the first.
    reference: str | None = None
    #: The time up to which a censored outcome is summarized; None leaves it to the numbers at risk.
    horizon: float | None = None
    #: A column, within each of whose levels the groups are compared.
    subgroup: Column | None = None
    #: Some of the stage's options, or named groups of them, as the estimators take them.
    options: OptionsLike | None = None
    #: The first and the last visit of a summary over time; None for all the visits.
    during: tuple[float, float] | None = None
    #: The one scale of the effects; None for the summary's default, with ratios of risks too.
    scale: Scale | None = None
    #: The limits within which an effect is to be shown to lie. One may be None.
    margin: tuple[float | None, float | None] | None = None

    @property
    def compares_all_regimes(self) -> bool:
        return self.stage is None and self.regimes is None

    @property
    def groups_are_comparable(self) -> bool:
        """Whether all the groups are offered to the same people."""
        return len(self.comparison.blocks()) == 1


@dataclass(frozen=True, kw_only=True)
class Estimation:
    """How an estimand is estimated. The compilers hold each front end's defaults."""

    # Covariates.
    #: Baseline columns to adjust for. None leaves the design's covariates to the estimator.
    adjust: tuple[Column, ...] | None
    #: Whether the design's covariates and a visit at baseline are all adjusted for.
    adjust_baseline: bool = False
    missing_baseline: MissingBaseline
    #: Whether the blanks of a categorical column in `adjust` are a category of their own.
    blank_category: bool = False

    # Missing outcomes.
    #: The columns that predict missing outcomes and adjust nothing, in time order.
    auxiliary: tuple[Column, ...] | None = None
    #: Beside `adjust`, the covariates of outcome models that an enrichment sample informs.
    later: tuple[Column, ...] = ()
    #: For columns that the design does not declare, the first stage by which each is known.
    known_by: Mapping[Column, int] = field(default_factory=dict)
    #: Whether every blank of a binary outcome takes the worse value.
    missing_is_failure: bool = False
    #: From this stage on, someone with an outcome but no response or treatment counts as observed.
    keeps_early_leavers: int | None = None
    censoring_covariates: tuple[Column, ...] = ()
    impute: bool = False
    #: Whether trajectories use only those who came to every visit.
    complete_visits: bool = False

    # The estimators' own options.
    method: ValueMethod
    outcome_model: PlanOutcomeModel = "auto"
    borrowing: Borrowing = "full"
    estimate_weights: bool = False
    cov_type: CovType
    trajectory: Trajectory
    #: Whether the trajectories are those of each visit less the person's first.
    from_first_visit: bool = False
    #: Whether straight lines may stand in for free means that the data cannot give.
    may_straighten: bool = False
    correlation: Correlation
    #: A family's name, or the family of statsmodels that was given to `analyze`.
    family: Any
    #: Whether a default horizon is at most that of all the outcome's regimes.
    shares_horizon: bool = False
    random_state: int

    __setstate__ = restore_state

    @property
    def counts_dropouts(self) -> bool:
        """Whether those without the last outcome are in the analysis."""
        return self.method != "ipw" and not self.complete_visits


class Output(Enum):
    """A part of an analysis that the runner computes."""

    #: The fitted estimator, and what it adjusted for.
    MODEL = auto()
    #: Medians, events and survival at the horizon.
    SURVIVAL_TABLE = auto()
    #: An estimate for each group.
    MEANS = auto()
    #: Differences between the groups, or hazard ratios.
    EFFECTS = auto()
    #: The test that all groups are equal.
    TEST = auto()
    #: The regimes that may be the best.
    BEST_SET = auto()
    #: The participants in each group.
    SIZES = auto()
    #: Risk and odds ratios, if the means are risks.
    RATIOS = auto()
    #: Coefficients of the trajectories, and their lack of fit.
    COEFFICIENTS = auto()
    #: Paths, effective sizes and checks of enrichment.
    SUPPORT = auto()
    #: What adjusting for baseline covariates would have gained.
    ADJUSTMENT_GAIN = auto()
    #: Each level's probability, the win odds and the check of proportional odds.
    LEVELS = auto()
    #: The difference in costs, the cost per unit of improvement, and net benefits.
    COSTS = auto()
    #: The comparison within each level of a column.
    SUBGROUPS = auto()
    #: The shift in dropouts' outcomes that changes the conclusion.
    TIPPING_POINT = auto()


@dataclass(frozen=True, kw_only=True)
class AnalysisSpec:
    """One analysis: all that the runner needs beside the data."""

    design: SMARTDesign
    estimand: Estimand
    estimation: Estimation
    alpha: float
    #: What to compute, in the order in which the script prints it.
    outputs: tuple[Output, ...]
    #: The outputs that are left out, with the reason, if the data cannot give them.
    optional: tuple[Output, ...] = ()
    #: Whether the intervals of the effects hold for all of them at once.
    simultaneous: bool = True
    #: The comment that starts its part of the script.
    heading: str | None = None
    #: The ``[[analysis]]`` that it comes from; None under `analyze`.
    entry: "AnalysisEntry | None" = None
    #: Further analyses of the same comparison, each of which is optional.
    sensitivity: Mapping[SensitivityCheck, "AnalysisSpec"] = field(default_factory=dict)
    subgroups: Mapping[Column, "AnalysisSpec"] = field(default_factory=dict)
    cost: "CostSpec | None" = None

    @property
    def outcome(self) -> Outcome:
        return self.estimand.outcome

    @property
    def compares_later_stage(self) -> bool:
        return self.estimand.stage not in (None, self.design.stages[0].treatment)

    @property
    def model_design(self) -> SMARTDesign:
        """The design, with every column that the models use among its covariates."""
        estimation, design = self.estimation, self.design
        if estimation.adjust_baseline:
            return declaring(design, self.outcome.baseline_columns(design))
        stages = dict.fromkeys(estimation.adjust or (), 0) | dict(estimation.known_by)
        for k in sorted(set(stages.values())):
            design = declaring(design, [column for column in stages if stages[column] == k], k)
        if self.outcome.censored:
            return design
        return undeclaring(design, self.outcome.columns[-1])


@dataclass(frozen=True)
class CostSpec:
    """The same comparison of a cost, and what a unit of improvement may be worth."""

    spec: AnalysisSpec
    sample: "Sample"
    worth: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class LearnerSpec:
    """A regime to learn, and to set against the embedded ones."""

    #: The analysis of the embedded regimes, whose outcome and weights the learner shares.
    values: AnalysisSpec
    #: A key of `LEARNERS`, or the user's own estimator.
    learner: Any
    doubly_robust: bool = False
    #: Whether blank baseline covariates get their mean or their commonest level.
    fills_blanks: bool


def declaring(design: SMARTDesign, columns: Sequence[Column], k: int = 0) -> SMARTDesign:
    """The design, with these columns known at stage `k` if they are not by then already."""
    new = [c for c in columns if c not in structure.history_columns(design, k)]
    if not new:
        return design
    stages = []
    for j, stage in enumerate(design.stages):
        covariates = [c for c in stage.covariates if c not in new]
        if j == k:
            covariates += new
        stages.append(_with_covariates(stage, covariates))
    return structure.replaced(design, stages=stages)


def undeclaring(design: SMARTDesign, column: Column) -> SMARTDesign:
    """The design without a column among its covariates."""
    if not any(column in stage.covariates for stage in design.stages):
        return design
    stages = [
        _with_covariates(stage, [c for c in stage.covariates if c != column])
        for stage in design.stages
    ]
    return structure.replaced(design, stages=stages)


def _with_covariates(stage: Stage, covariates: list[Column]) -> Stage:
    settings: dict[str, Any] = structure.settings(stage) | {"covariates": covariates}
    return Stage(stage.treatment, stage.options, **settings)


def has_few_regimes(design: SMARTDesign) -> bool:
    """Whether a report can list the design's regimes."""
    try:
        return len(structure.named_regimes(design)) <= MAX_REGIMES
    except InputError:
        return False


def check_regime_count(design: SMARTDesign, regimes: Sequence[str] | None = None) -> None:
    """Refuse more regimes than a report can compare."""
    count = len(structure.named_regimes(design, regimes))
    if count > MAX_REGIMES:
        raise Kind.UNSUPPORTED.error(
            f"A report compares at most {MAX_REGIMES} regimes, but there are {count:,}.",
            "Choose some with " + Argument("regimes", ...) + ", for one outcome without visits.",
        )


def regime_names(design: SMARTDesign, typed: Sequence[str]) -> list[str]:
    """The regimes that were meant, whatever the spaces and brackets around their labels."""

    def bare(name: str) -> str:
        return "".join(name.split()).removeprefix("(").removesuffix(")")

    names = list(structure.named_regimes(design))
    alike = {name: [other for other in names if bare(other) == bare(name)] for name in typed}
    return [alike[name][0] if len(alike[name]) == 1 else name for name in typed]
