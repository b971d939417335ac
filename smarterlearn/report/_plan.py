"""The choices for the analysis of one outcome, and the estimators' arguments that follow."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from smarterlearn._messages import (
    Argument,
    Kind,
    check_alpha,
    check_count,
    check_option,
    is_number,
    listing,
)
from smarterlearn._types import Column
from smarterlearn.trial import Regime, SMARTDesign, Stage, structure

#: The usual five folds: a convention that trades the size of each training set against time.
FOLDS = 5
#: The covariance of all pairwise differences grows with the fourth power of this.
MAX_REGIMES = 100
#: The learners that have a word, which a command or a plan file can give.
LEARNERS = {"q": "QLearner", "auto": "AutoLearner", "a": "ALearner"}


@dataclass(frozen=True)
class Plan:
    """What to estimate for one outcome. `analyze` makes one, and a plan file one per analysis.

    The defaults are the choices of the first release, whose pickles lack those fields.
    """

    design: SMARTDesign
    outcomes: tuple[Column, ...]
    times: tuple[float, ...] | None
    total: bool
    regimes: tuple[str, ...] | None
    method: str
    estimate_weights: bool
    doubly_robust: bool
    impute: bool
    correlation: str
    family: str
    cov_type: str
    greater_is_better: bool
    alpha: float
    random_state: int
    trajectory: str = "piecewise"
    #: `impute` is about the trajectories, and this about the values.
    impute_values: bool = False
    #: Whether the trajectories use only those who came to every visit.
    all_visits: bool = False
    missing_baseline: str = "error"
    adjust_baseline: bool = False
    #: Baseline columns to adjust for, in place of those that the design declares.
    adjust: tuple[Column, ...] | None = None
    #: With `adjust`, later covariates that the outcome models keep, to predict dropouts.
    later: tuple[Column, ...] = ()
    borrowing: str = "full"
    #: A key of `LEARNERS`, an estimator, or None for no learned regime.
    learner: Any = "q"
    #: With an event column, the one outcome is a time.
    event: Column | None = None
    decision_times: dict[Column, Column] | None = None
    horizon: float | None = None
    #: A stage whose options get the survival curves, in place of the regimes.
    by_option: Column | None = None

    def __post_init__(self) -> None:
        check_option("method", self.method, ("smarter", "ipw", "aipw"))
        check_option("cov_type", self.cov_type, ("small_sample", "sandwich"))
        check_option("trajectory", self.trajectory, ("saturated", "piecewise", "spline"))
        check_option("missing_baseline", self.missing_baseline, ("error", "mean"))
        check_option("borrowing", self.borrowing, ("full", "adaptive"))
        check_alpha(self.alpha)
        check_count("random_state", self.random_state, 0)
        if self.doubly_robust and self.estimate_weights:
            raise Kind.ARGUMENT.error(
                Argument("doubly_robust", True)
                + " rests on the design's probabilities, so it does not go with "
                + Argument("estimate_weights", True)
                + "."
            )
        self._check_outcomes()
        self._check_visits()
        if (count := len(self.described_regimes)) > MAX_REGIMES:
            raise Kind.UNSUPPORTED.error(
                f"A report compares at most {MAX_REGIMES} regimes, but there are {count:,}.",
                "Choose some with "
                + Argument("regimes", ...)
                + ", for one outcome without visits.",
            )

    def _check_outcomes(self) -> None:
        if not self.outcomes:
            raise Kind.OUTCOME.error("Name the outcome's column, or one column for each visit.")
        if self.event in self.outcomes:
            problem = f"{self.event!r} cannot be both the time and the event."
            raise Kind.OUTCOME.error(problem, column=self.event)
        for stage in self.design.stages:
            if stage.treatment in (*self.outcomes, self.event):
                raise Kind.OUTCOME.error(
                    f"{stage.treatment!r} is a treatment, so it cannot be an outcome.",
                    column=stage.treatment,
                )
            for column in {stage.enrichment, stage.probability, self.design.cluster}:
                if column in self.outcomes:
                    raise Kind.OUTCOME.error(
                        f"{column!r} describes the design, so it is no outcome.", column=column
                    )
            if self.outcomes[-1] in (*stage.covariates, *structure.tailoring(stage)):
                raise Kind.LEAKAGE.error(
                    f"The final outcome {self.outcomes[-1]!r} is known before stage "
                    f"{stage.treatment!r}, according to the design.",
                    "List the outcomes in time order, and take the last one out of the design's "
                    "covariates.",
                    column=self.outcomes[-1],
                )

    def _check_visits(self) -> None:
        if self.total and self.times is not None:
            raise Kind.ARGUMENT.error(
                "A total of the outcomes has no visits, so leave out "
                + Argument("times", ...)
                + "."
            )
        if (self.repeated or self.times is not None) and not _fits(self.times, self.outcomes):
            raise Kind.VISITS.error(
                f"The outcomes {listing(self.outcomes)} count as visits, so "
                + Argument("times", ...)
                + " must give one number for each, in rising order and on the scale of the "
                "design's starts.",
                "To add them up instead, set " + Argument("total", True) + ".",
            )
        for stage in self.design.stages if self.times else ():
            starts = [
                b.start for b in structure.branches(stage) if b.randomized and b.start is not None
            ]
            if starts and (end := max(self.times or ())) <= min(starts):
                raise Kind.VISITS.error(
                    Argument("times", ...)
                    + f" ends at {end:g}, but stage {stage.treatment!r} starts at {min(starts):g}.",
                    "Use the design's scale of time, and include a later visit.",
                )

    @property
    def described_regimes(self) -> dict[str, Regime]:
        """The regimes that the report names. Trajectories are always those of all of them."""
        return structure.named_regimes(self.design, None if self.repeated else self.regimes)

    @property
    def repeated(self) -> bool:
        return len(self.outcomes) > 1 and not self.total

    @property
    def baseline_visit(self) -> Column | None:
        """The first visit, if no treatment can have affected it."""
        start = structure.branches(self.design.stages[0])[0].start or 0
        return self.outcomes[0] if self.repeated and self.times and self.times[0] <= start else None

    @property
    def baseline_columns(self) -> tuple[Column, ...]:
        """All that could be adjusted for: the first stage's covariates, and the first visit."""
        columns = (*self.design.stages[0].covariates, self.baseline_visit)
        return tuple(column for column in dict.fromkeys(columns) if column is not None)

    @property
    def model_design(self) -> SMARTDesign:
        """The design, with every column that is adjusted for among its baseline covariates."""
        wanted = self.baseline_columns if self.adjust_baseline else self.adjust or ()
        design = declaring(self.design, wanted)
        for column in self.later:
            if (k := self.stage_after(column)) is not None:
                design = declaring(design, [column], k)
        return design

    def stage_after(self, visit: Column) -> int | None:
        """The first later stage by whose start a visit has taken place, if there is one."""
        if not (self.repeated and self.times and visit in self.outcomes[:-1]):
            return None
        time = self.times[self.outcomes.index(visit)]
        for k, stage in enumerate(self.design.stages[1:], 1):
            starts = [branch.start for branch in structure.branches(stage) if branch.randomized]
            if starts and all(start is not None and time <= start for start in starts):
                return k
        return None

    @property
    def adjusted_for(self) -> tuple[Column, ...]:
        """The baseline columns that sharpen the values, or the survival curves."""
        if self.event is None and self.method != "aipw":
            return ()
        if self.event is not None and self.adjust is None and not self.adjust_baseline:
            return ()
        return self.model_design.stages[0].covariates if self.adjust is None else self.adjust

    @property
    def curves_adjusted_for(self) -> tuple[Column, ...]:
        """The covariates of the trajectories."""
        columns = self.design.stages[0].covariates if self.adjust is None else self.adjust
        return tuple(column for column in columns if column not in self.outcomes)

    @property
    def takes_blanks(self) -> bool:
        """Whether blank baseline covariates are filled in or imputed, and so stop nothing."""
        return self.missing_baseline == "mean" or self.impute or self.impute_values

    @property
    def measured(self) -> tuple[Column, ...]:
        """The outcomes' columns, with a survival outcome's event and decision times."""
        event = () if self.event is None else (self.event,)
        return (*self.outcomes, *event, *(self.decision_times or {}).values())

    @property
    def outcome_name(self) -> str:
        return " + ".join(map(str, self.outcomes)) if self.total else str(self.outcomes[-1])

    def outcome(self, data: pd.DataFrame) -> pd.Series:
        """The final outcome, or the total, which is missing if any of its parts is."""
        if not self.total:
            return data[self.outcomes[-1]]
        return data[list(self.outcomes)].sum(axis=1, skipna=False).rename(self.outcome_name)

    @property
    def propensity(self) -> dict[Column, str] | None:
        """Logistic models on each stage's history, with a free intercept for each listed one."""
        if not self.estimate_weights:
            return None
        formulas = {}
        for k, stage in enumerate(self.design.stages):
            others = [
                c
                for c in structure.history_columns(self.design, k)
                if c not in structure.tailoring(stage)
            ]
            cells = ":".join(f"C({_quoted(column)})" for column in structure.tailoring(stage))
            terms = [cells] * bool(cells) + [_quoted(c) for c in others]
            if structure.labels(stage):
                formulas[stage.treatment] = " + ".join(terms) or "1"
        return formulas

    def _shared(self) -> dict[str, Any]:
        shared = {"propensity": self.propensity, "cov_type": self.cov_type}
        if self.missing_baseline != "error":
            shared["missing_baseline"] = self.missing_baseline
        return {name: value for name, value in shared.items() if value is not None}

    @property
    def value_settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {} if self.regimes is None else {"regimes": list(self.regimes)}
        settings["method"] = self.method
        if self.adjust is not None and self.method != "ipw":
            settings["strata"] = [*self.adjust, *self.later]
        if self.borrowing != "full":
            settings["borrowing"] = self.borrowing
        return settings | self._shared()

    @property
    def survival_settings(self) -> dict[str, Any]:
        settings = {
            "regimes": list(self.regimes or ()),
            "decision_times": self.decision_times,
            "covariates": list(self.adjusted_for),
            "cov_type": self.cov_type,
            "missing_baseline": self.missing_baseline != "error" and self.missing_baseline,
        }
        return {name: value for name, value in settings.items() if value}

    @property
    def trajectory_settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {"times": list(self.times or ()), "trajectory": self.trajectory}
        if self.adjust is not None:
            settings["covariates"] = list(self.curves_adjusted_for)
        return settings | {"family": self.family, "correlation": self.correlation} | self._shared()

    @property
    def learner_settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {"greater_is_better": self.greater_is_better}
        if self.doubly_robust:
            settings["doubly_robust"] = True
        if self.learner == "a" and self.estimate_weights:
            settings["propensity"] = self.propensity
        if self.total and len(self.outcomes) == len(self.design.stages) > 1:
            pairs = zip(self.design.stages[:-1], self.outcomes, strict=False)
            settings["rewards"] = {stage.treatment: part for stage, part in pairs}
        return settings


def declaring(design: SMARTDesign, columns: Sequence[Column], k: int = 0) -> SMARTDesign:
    """The design, with these columns known at stage `k` if they are not by then already."""
    new = [c for c in columns if c not in structure.history_columns(design, k)]
    if not new:
        return design
    stages = []
    for j, stage in enumerate(design.stages):
        kept = [c for c in stage.covariates if c not in new] + new * (j == k)
        settings: dict[str, Any] = structure.settings(stage) | {"covariates": kept}
        stages.append(Stage(stage.treatment, stage.options, **settings))
    return SMARTDesign(stages, cluster=design.cluster)


def regime_names(design: SMARTDesign, typed: Sequence[str]) -> list[str]:
    """The regimes that were meant, whatever the spaces and brackets around their labels."""

    def bare(name: str) -> str:
        return "".join(name.split()).removeprefix("(").removesuffix(")")

    names = list(structure.named_regimes(design))
    alike = {name: [other for other in names if bare(other) == bare(name)] for name in typed}
    return [alike[name][0] if len(alike[name]) == 1 else name for name in typed]


def _fits(times: Sequence[Any] | None, outcomes: Sequence[Column]) -> bool:
    if times is None or len(times) != len(outcomes) or not all(map(is_number, times)):
        return False
    return sorted(set(times)) == list(times)


def _quoted(column: Column) -> str:
    """A name for a formula. Formulas can run code, so a name from a file must be a plain one."""
    if not re.fullmatch(r"[\w .-]+", str(column)):
        raise Kind.FORMULA.error(
            f"To estimate the weights, rename column {column!r} with only letters, digits, "
            "spaces, points, hyphens and underscores.",
            column=column,
        )
    return f"`{column}`"
