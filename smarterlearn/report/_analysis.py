"""Runs the three estimators on one table and keeps what they found."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import InputError
from smarterlearn.impute import MultipleImputation
from smarterlearn.inference import Estimates, WaldTest
from smarterlearn.io import recorded
from smarterlearn.learning import QLearner
from smarterlearn.model_selection import cross_val_value
from smarterlearn.report._plan import FOLDS, Plan
from smarterlearn.trajectories import WeightedReplicatedGEE
from smarterlearn.trial import Trial, findings, structure
from smarterlearn.value import SMARTERValue

#: Beyond this many comparisons (eight regimes' worth), Holm's method replaces the exact one.
MAX_SIMULTANEOUS = 28

_ROW = r"""(?:-?\d+|'[^']*'|"[^"]*"|\([^)]*\)|Timestamp\([^)]*\))"""
_ROW_LIST = re.compile(rf"\b(in|of|marks) rows? ({_ROW}(?:, {_ROW})*)(?: and (\d+) more)?")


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
    #: From the name of a part to the reason why it is absent.
    omitted: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def optional(self, part: str) -> Iterator[None]:
        """Let the rest of the analysis go on without this part, and say so."""
        try:
            yield
        except InputError as error:
            self.omitted[part] = str(error)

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


def run(plan: Plan, data: pd.DataFrame, trial: Trial, cautions: list[str]) -> TrialAnalysis:
    """Fit everything that the plan asks for. `trial` is the checked form of `data`."""
    y = plan.outcome(data)
    with recorded() as warnings:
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
        idle = {*findings(trial)} - {*findings(trial, design_probabilities=False)}
        advice = "Set doubly_robust=True, or give", "In Python, give"
        warnings = [message.replace(*advice) for message in warnings if message not in idle]
    warnings = [re.sub(r"^(\d+ of \d+) folds", r"\1 cross-validation folds", m) for m in warnings]
    analysis.warnings = list(dict.fromkeys([*cautions, *warnings]))
    return analysis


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
    gains = values._linear([f"{names[0]} - {name}" for name in names[1:]], leads)
    analysis.add("cross-validated comparisons", gains, joint=True)


def validation_settings(plan: Plan) -> dict[str, Any]:
    """The arguments of `cross_val_value`."""
    shared = {k: v for k, v in plan.value_settings.items() if k in ("regimes", "propensity")}
    return {"cv": FOLDS, **shared, "random_state": plan.random_state}


def without_rows(message: str) -> str:
    """A message without its lists of rows and quoted cells, which may identify someone."""

    def count(match: re.Match[str]) -> str:
        rows = len(re.findall(_ROW, match[2])) + int(match[3] or 0)
        return f"{match[1]} {rows} row{'s' * (rows > 1)}"

    message = re.sub(r"^(Row \d+) \(.*\)(?= is not a participant's)", r"\1 of the file", message)
    message = re.sub(r"(?<=in more than one way): .*", ", which were read as one.", message)
    return _ROW_LIST.sub(count, message)
