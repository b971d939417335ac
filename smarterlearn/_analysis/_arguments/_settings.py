"""The arguments of `analyze`, once they are checked and its defaults are filled in."""

from dataclasses import dataclass
from typing import Any

from smarterlearn._analysis._outcome import Outcome, check_outcome
from smarterlearn._analysis._spec import check_regime_count
from smarterlearn._compat import restore_state
from smarterlearn._messages import Argument, Kind, check_alpha, check_count
from smarterlearn._options import (
    BORROWING,
    COV_TYPE,
    METHOD,
    MISSING_BASELINE,
    TRAJECTORY,
    Borrowing,
    Correlation,
    CovType,
    MissingBaseline,
    Trajectory,
    ValueMethod,
)
from smarterlearn._types import Column
from smarterlearn.trial import SMARTDesign, structure


@dataclass(frozen=True, kw_only=True)
class AnalyzeSettings:
    """What `analyze` does with one outcome."""

    design: SMARTDesign
    outcome: Outcome
    regimes: tuple[str, ...] | None
    method: ValueMethod
    estimate_weights: bool
    doubly_robust: bool
    #: `impute` is about the trajectories, and `impute_values` about the values.
    impute: bool
    impute_values: bool = False
    correlation: Correlation
    family: Any
    cov_type: CovType
    alpha: float
    random_state: int
    trajectory: Trajectory
    missing_baseline: MissingBaseline
    adjust_baseline: bool
    borrowing: Borrowing
    #: A key of `LEARNERS`, an estimator, or None for no learned regime.
    learner: Any
    censoring_covariates: tuple[Column, ...] = ()

    __setstate__ = restore_state

    def check(self) -> None:
        # Only embedded regimes have names that the script can use.
        structure.named_regimes(self.design, self.regimes)
        METHOD.check(self.method)
        COV_TYPE.check(self.cov_type)
        TRAJECTORY.check(self.trajectory)
        MISSING_BASELINE.check(self.missing_baseline)
        BORROWING.check(self.borrowing)
        check_alpha(self.alpha)
        check_count("random_state", self.random_state, 0)
        if self.doubly_robust and self.estimate_weights:
            raise Kind.ARGUMENT.error(
                Argument("doubly_robust", True)
                + " rests on the design's probabilities, so it does not go with "
                + Argument("estimate_weights", True)
                + "."
            )
        check_outcome(self.outcome, self.design)
        check_regime_count(self.design, self.described_regimes)
        if self.adjust_baseline and not self.outcome.baseline_columns(self.design):
            raise Kind.ARGUMENT.error(
                Argument("adjust_baseline", True) + " has nothing to adjust for.",
                "Give the first stage covariates in the design, or include a visit at baseline.",
            )

    @property
    def described_regimes(self) -> tuple[str, ...] | None:
        """The regimes that the report names. Trajectories are always those of all of them."""
        return None if self.outcome.repeated else self.regimes

    @property
    def takes_blanks(self) -> bool:
        """Whether blank baseline covariates are filled in or imputed, and so stop nothing."""
        return self.missing_baseline == "mean" or self.impute or self.impute_values

    def to_dict(self) -> dict[str, Any]:
        """The ``settings`` of a report's JSON. Programs read these keys, so all of them stay."""
        outcome, learner = self.outcome, self.learner
        return {
            "design": self.design,
            "outcomes": outcome.columns,
            "times": outcome.times,
            "total": outcome.total,
            "regimes": self.regimes,
            "method": self.method,
            "estimate_weights": self.estimate_weights,
            "doubly_robust": self.doubly_robust,
            "impute": self.impute,
            "correlation": self.correlation,
            "family": self.family,
            "cov_type": self.cov_type,
            "greater_is_better": outcome.greater_is_better,
            "alpha": self.alpha,
            "random_state": self.random_state,
            "trajectory": self.trajectory,
            "impute_values": self.impute_values,
            "all_visits": False,
            "missing_baseline": self.missing_baseline,
            "adjust_baseline": self.adjust_baseline,
            "adjust": None,
            "later": (),
            "borrowing": self.borrowing,
            "learner": learner if isinstance(learner, str | None) else type(learner).__name__,
            "event": outcome.event,
            "decision_times": dict(outcome.decision_times) or None,
            "horizon": outcome.horizon,
            "by_option": None,
            "event_codes": outcome.event_codes and dict(outcome.event_codes),
            "censoring_covariates": self.censoring_covariates,
        }
