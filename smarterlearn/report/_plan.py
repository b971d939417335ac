"""An analysis plan: the user's choices, and the estimators' arguments that follow from them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from smarterlearn._messages import (
    Argument,
    Kind,
    check_count,
    check_fraction,
    check_option,
    is_number,
    listing,
)
from smarterlearn._types import Column
from smarterlearn.trial import Regime, SMARTDesign, structure

#: The usual five folds: a convention that trades the size of each training set against time.
FOLDS = 5
#: The covariance of all pairwise differences grows with the fourth power of this.
MAX_REGIMES = 100


@dataclass(frozen=True)
class Plan:
    """What to estimate. The fits and the script in the report both take their arguments here."""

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

    def __post_init__(self) -> None:
        check_option("method", self.method, ("smarter", "ipw", "aipw"))
        check_option("cov_type", self.cov_type, ("small_sample", "sandwich"))
        check_fraction("alpha", self.alpha)
        if self.alpha >= 0.5:
            raise Kind.ARGUMENT.error(
                Argument("alpha")
                + f" is {self.alpha:g}, but is one minus the confidence level: 0.05 gives 95% "
                "intervals."
            )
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
        for stage in self.design.stages:
            if stage.treatment in self.outcomes:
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
        if not self.repeated and self.correlation != "independence":
            raise Kind.ARGUMENT.error(
                Argument("correlation", ...) + " is for the trajectories of several visits."
            )
        if self.impute and not self.repeated:
            raise Kind.ARGUMENT.error(
                Argument("impute", True) + " is for the trajectories of several visits.",
                "Regime values allow for dropouts without it.",
            )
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
        return {name: value for name, value in shared.items() if value is not None}

    @property
    def value_settings(self) -> dict[str, Any]:
        regimes = {} if self.regimes is None else {"regimes": list(self.regimes)}
        return {**regimes, "method": self.method, **self._shared()}

    @property
    def trajectory_settings(self) -> dict[str, Any]:
        model = {"family": self.family, "correlation": self.correlation}
        return {"times": list(self.times or ()), **model, **self._shared()}

    @property
    def learner_settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {"greater_is_better": self.greater_is_better}
        if self.doubly_robust:
            settings["doubly_robust"] = True
        if self.total and len(self.outcomes) == len(self.design.stages) > 1:
            pairs = zip(self.design.stages[:-1], self.outcomes, strict=False)
            settings["rewards"] = {stage.treatment: part for stage, part in pairs}
        return settings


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
