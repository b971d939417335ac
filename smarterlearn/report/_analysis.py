"""Runs the three estimators on one table and keeps what they found."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import (
    Argument,
    ByDoor,
    InputError,
    Kind,
    Phrase,
    TrialWarning,
    first_part,
    recorded,
)
from smarterlearn.impute import MultipleImputation
from smarterlearn.inference import Estimates, WaldTest, combine
from smarterlearn.learning import QLearner
from smarterlearn.model_selection import cross_val_value
from smarterlearn.report._plan import FOLDS, Plan
from smarterlearn.trajectories import WeightedReplicatedGEE
from smarterlearn.trial import Trial, findings, structure
from smarterlearn.value import SMARTERValue

#: Beyond this many comparisons (eight regimes' worth), Holm's method replaces the exact one.
#: A convention: the exact one gives shorter intervals, but takes longer with each comparison.
MAX_SIMULTANEOUS = 28


@dataclass(frozen=True)
class ReportedEstimates:
    """Estimates, with the level and the adjustment that they are reported at."""

    estimates: Estimates
    alpha: float
    adjust: str | None = None

    @cached_property
    def table(self) -> pd.DataFrame:
        return self.estimates.summary(self.alpha, self.adjust).assign(df=self.estimates.df)


@dataclass
class TrialAnalysis:
    """The fitted models and their results. A part that these data cannot support is `omitted`."""

    plan: Plan
    data: pd.DataFrame
    trial: Trial
    value: SMARTERValue
    trajectories: WeightedReplicatedGEE | MultipleImputation | None = None
    learner: QLearner | None = None
    results: dict[str, ReportedEstimates] = field(default_factory=dict)
    tests: dict[str, WaldTest] = field(default_factory=dict)
    best_set: list[Any] = field(default_factory=list)
    #: From the name of a part to the reason why it is absent. Older pickles hold plain text.
    omitted: dict[str, InputError | str] = field(default_factory=dict)
    warnings: list[Warning | str] = field(default_factory=list)

    @property
    def messages(self) -> list[Any]:
        """The warnings and the omissions, for a front end to word."""
        return [*self.warnings, *(Phrase("No {}: {}", *pair) for pair in self.omitted.items())]

    @contextmanager
    def optional(self, part: str) -> Iterator[None]:
        """Let the rest of the analysis go on without this part, and say so."""
        try:
            yield
        except InputError as error:
            self.omitted[part] = error.with_traceback(None)

    def add(self, name: str, estimates: Estimates, *, joint: bool = False) -> None:
        adjust = "simultaneous" if len(estimates) <= MAX_SIMULTANEOUS else "holm"
        needed = joint and len(estimates) > 1
        self.results[name] = ReportedEstimates(
            estimates, self.plan.alpha, adjust if needed else None
        )

    def add_by_regime(self, name: str, estimates: Estimates) -> None:
        """Keep one estimate per regime, with their comparisons and the test that all are equal."""
        self.add(name, estimates)
        if len(estimates) > 1:
            with self.optional(f"{name} comparisons"):
                self.add(f"{name} comparisons", estimates.pairwise(), joint=True)
            with self.optional(f"{name} test"):
                self.tests[name] = estimates.test_equal()

    @property
    def counts(self) -> dict[str, int]:
        joined, missing = self.trial.entry > 0, np.isnan(self.plan.outcome(self.data).to_numpy())
        return {
            "trial": int((~joined).sum()),
            "trial_without_outcome": int((~joined & missing).sum()),
            "enrichment": int(joined.sum()),
            "enrichment_without_outcome": int((joined & missing).sum()),
        }


def run(plan: Plan, data: pd.DataFrame, trial: Trial, cautions: list[Warning]) -> TrialAnalysis:
    """Fit everything that the plan asks for. `trial` is the checked form of `data`."""
    y = plan.outcome(data)
    with recorded(TrialWarning) as warnings:
        value = SMARTERValue(plan.design, **plan.value_settings).fit(data, y)
        analysis = TrialAnalysis(plan, data, trial, value)
        _values(analysis)
        if plan.repeated:
            _trajectories(analysis)
        with analysis.optional("learned regime"):
            analysis.learner = QLearner(plan.design, **plan.learner_settings).fit(data, y)
        if analysis.learner is not None:
            with analysis.optional("cross-validated value"):
                _learned_value(analysis, y)
    if plan.estimate_weights:  # The learner speaks of probabilities that play no part here.
        idle = {*map(str, findings(trial))}
        idle -= {*map(str, findings(trial, design_probabilities=False))}
        warnings = [_without_robust_advice(m) for m in warnings if str(m) not in idle]
    analysis.warnings = list({str(m): m for m in [*cautions, *warnings]}.values())
    return analysis


def _without_robust_advice(message: Any) -> Any:
    """The learner's other remedy, since its doubly robust fit takes no estimated weights."""
    if isinstance(message, Phrase):
        return Phrase(message.template, *map(_without_robust_advice, message.values))
    if not isinstance(message, TrialWarning):
        return message
    advice = first_part(message, ByDoor) if message.kind == Kind.MISSPECIFIED else None
    if advice and first_part(advice.doors["python"], Argument) == Argument("doubly_robust", True):
        remedy = f"In Python, give {message.column!r} a formula that has these terms (formulas=)."
        return Kind.MISSPECIFIED.warning(message.problem, remedy, column=message.column)
    problem = first_part(message, Phrase)
    if first_part(problem, TrialWarning):  # It quotes the warning of a cross-validation fold.
        return TrialWarning(_without_robust_advice(problem), message.remedy, kind=message.kind)
    return message


def _values(analysis: TrialAnalysis) -> None:
    plan, values = analysis.plan, analysis.value.values_
    analysis.add_by_regime("value", values)
    if "value comparisons" in analysis.results:
        analysis.best_set = values.best_set(plan.alpha, plan.greater_is_better)
    for stage in plan.design.stages:
        if structure.labels(stage):
            with analysis.optional(name := f"main effect of {stage.treatment}"):
                analysis.add(name, analysis.value.main_effect(stage.treatment))


def _trajectories(analysis: TrialAnalysis) -> None:
    plan, data = analysis.plan, analysis.data
    model: Any = WeightedReplicatedGEE(plan.design, **plan.trajectory_settings)
    if plan.impute:
        model = MultipleImputation(model, random_state=plan.random_state)
    analysis.trajectories = model.fit(data, data[list(plan.outcomes)])
    analysis.add_by_regime("average over time", model.auc(average=True))
    analysis.add("change over time", model.change())
    analysis.add("trajectory coefficients", model.coefficients_)


def _learned_value(analysis: TrialAnalysis, y: pd.Series) -> None:
    plan = analysis.plan
    values = cross_val_value(analysis.learner, analysis.data, y, **validation_settings(plan))
    analysis.add("cross-validated value", values)
    names = list(values.estimate.index)
    leads = np.eye(len(names))[0] - np.eye(len(names))[1:]
    gains = combine(values, [f"{names[0]} - {name}" for name in names[1:]], leads)
    analysis.add("cross-validated comparisons", gains, joint=True)


def validation_settings(plan: Plan) -> dict[str, Any]:
    """The arguments of `cross_val_value`."""
    shared = {k: v for k, v in plan.value_settings.items() if k in ("regimes", "propensity")}
    return {"cv": FOLDS, **shared, "random_state": plan.random_state}
