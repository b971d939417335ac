"""The analysis of one outcome: its fits, and what they found."""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import (
    Argument,
    ByFrontEnd,
    InputError,
    Kind,
    Phrase,
    TrialWarning,
    first_part,
    recorded,
)
from smarterlearn.inference import WaldTest
from smarterlearn.report._engine import Engine, ReportedEstimates, each_once
from smarterlearn.report._groups import Naming, options
from smarterlearn.report._plan import Plan
from smarterlearn.report._recipes import Recipes
from smarterlearn.report._steps import Expression
from smarterlearn.trial import Trial, findings, structure

#: The name of the result that holds each summary of a plan, by regime.
RESULTS = {
    "final": "value",
    "average": "average over time",
    "change": "change over time",
    "restricted_mean": "restricted mean",
    "survival": "survival",
}
#: A curve's tail rests on few people. By default it is read up to where every regime still has ten
#: at risk, or a fifth of its starters if that is fewer: a convention.
_AT_RISK, _SHARE_AT_RISK = 10, 0.2


@dataclass(kw_only=True)
class Findings:
    """What a report holds. A part that the data cannot support is `omitted`."""

    results: dict[str, ReportedEstimates] = field(default_factory=dict)
    tests: dict[str, WaldTest] = field(default_factory=dict)
    #: From the name of a part to the reason why it is absent. Older pickles hold plain text.
    omitted: dict[str, InputError | str] = field(default_factory=dict)
    warnings: list[Warning | str] = field(default_factory=list)
    #: What the script prints. Older pickles have none of it.
    shown: Sequence[Expression | str] = ()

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


@dataclass
class TrialAnalysis(Findings):
    """The models of one outcome that have been fitted, and their results."""

    plan: Plan
    data: pd.DataFrame
    trial: Trial
    value: Any = None
    trajectories: Any = None
    learner: Any = None
    survival: Any = None
    medians: pd.DataFrame | None = None
    best_set: list[Any] = field(default_factory=list)
    naming: Naming = Naming()  # noqa: RUF009  It is never changed, and older pickles need it.

    @property
    def counts(self) -> dict[str, int]:
        joined, missing = self.trial.entry > 0, self.plan.outcome(self.data).isna().to_numpy()
        return {
            "trial": int((~joined).sum()),
            "trial_without_outcome": int((~joined & missing).sum()),
            "enrichment": int(joined.sum()),
            "enrichment_without_outcome": int((joined & missing).sum()),
        }

    @property
    def outcome_name(self) -> str:
        return self.naming.outcome or self.plan.outcome_name

    @property
    def final_name(self) -> str:
        """The outcome at the last visit."""
        if self.naming.outcome and self.plan.times:
            return f"{self.outcome_name} at {self.naming.time(self.plan.times[-1])}"
        return self.outcome_name

    def quantity(self, summary: str) -> str:
        """What a summary estimates, to start a sentence."""
        plan, naming = self.plan, self.naming
        if summary == "final":
            risk = plan.family == "binomial" and not plan.total
            return f"{'Proportion with' if risk else 'Mean of'} {self.final_name}"
        if summary in ("average", "change"):
            times = plan.times or (0,)
            period = naming.period(times[0], times[-1])
            start = "Average of" if summary == "average" else "Change in"
            return f"{start} {naming.outcome or 'the outcome'} {period}"
        time = naming.time(plan.horizon or 0)
        words = {
            "restricted_mean": f"restricted mean survival time up to {time}",
            "survival": f"probability of survival at {time}",
            "hazard_ratio": "hazard ratio",
        }[summary]
        return f"{naming.outcome}: {words}" if naming.outcome else words[0].upper() + words[1:]

    @property
    def value_fit(self) -> Any:
        """The model of values; under imputation, the fit to the first completed table."""
        return getattr(self.value, "estimators_", [self.value])[0]

    def group_words(self) -> dict[str, str]:
        """The words for each regime, or for each option if the curves are by option."""
        plan = self.plan
        if plan.by_option is None:
            return self.naming.regimes(plan.design, plan.described_regimes)
        found = options(plan.design, plan.by_option, self.trial)
        return {option.name: self.naming.option(option) for option in found}


def run(plan: Plan, data: pd.DataFrame, trial: Trial, cautions: list[Warning]) -> TrialAnalysis:
    """Fit everything that there is to say of one outcome. `trial` is the checked form of `data`."""
    engine = Engine(data)
    with recorded(TrialWarning) as warnings:
        plan = with_horizon(engine, plan)
        analysis, recipes = TrialAnalysis(plan, data, trial), engine.recipes(plan)
        if plan.event is None:
            _values(engine, recipes, analysis)
        else:
            _survival(engine, recipes, analysis)
        if plan.repeated:
            _trajectories(engine, analysis)
        if plan.learner is not None:
            learn(engine, recipes, analysis)
    if plan.estimate_weights:  # The learner speaks of probabilities that play no part here.
        idle = {*map(str, findings(trial))}
        idle -= {*map(str, findings(trial, design_probabilities=False))}
        warnings = [_without_robust_advice(m) for m in warnings if str(m) not in idle]
    analysis.warnings = each_once([*still_true(cautions, analysis), *warnings])
    analysis.shown = engine.shown
    return analysis


def still_true(cautions: list[Warning], analysis: TrialAnalysis) -> list[Warning]:
    """The warnings of the checks, less those of blanks that were filled in or stopped a part."""
    plan = analysis.plan
    settled = {getattr(error, "column", None) for error in analysis.omitted.values()}
    settled |= {*plan.baseline_columns} if plan.takes_blanks else set()
    return [m for m in cautions if not is_about_blanks(m, settled - {None})]


def is_about_blanks(message: Any, columns: Collection[Any]) -> bool:
    return getattr(message, "kind", None) == Kind.BLANK and message.column in columns


def _without_robust_advice(message: Any) -> Any:
    """The learner's other remedy, since its doubly robust fit takes no estimated weights."""
    if getattr(message, "kind", None) != Kind.MISSPECIFIED:
        return message
    advice = first_part(message, ByFrontEnd)
    if advice and "doubly_robust" in str(advice):
        remedy = f"In Python, give {message.column!r} a formula that has these terms (formulas=)."
        return Kind.MISSPECIFIED.warning(message.problem, remedy, column=message.column)
    return message


def with_horizon(engine: Engine, plan: Plan, data: Expression | None = None) -> Plan:
    """A survival plan with the time up to which its curves are summarized."""
    if plan.event is None or plan.horizon is not None:
        return plan
    curves = engine.run(engine.recipes(plan, data).survival).curves()
    ends = []
    for _, curve in curves.groupby("regime"):
        enough = min(_AT_RISK, _SHARE_AT_RISK * curve["at_risk"].max())
        ends.append(curve.loc[curve["at_risk"] >= enough, "time"].max())
    end = min(ends) or curves["time"].max()
    step = 10.0 ** (math.floor(math.log10(end)) - 1)
    return replace(plan, horizon=float(f"{math.floor(end / step + 1e-9) * step:.2g}"))


def by_regime(engine: Engine, recipes: Recipes, analysis: TrialAnalysis, summary: str) -> None:
    """Keep one estimate per regime, with their comparisons and the test that all are equal."""
    name, step, alpha = RESULTS[summary], recipes.by_regime(summary), recipes.plan.alpha
    analysis.results[name] = engine.report(step, alpha)
    if len(analysis.results[name].estimates) > 1:
        with analysis.optional(part := f"{name} comparisons"):
            analysis.results[part] = engine.report(step.pairwise(), alpha, joint=True)
        with analysis.optional(f"{name} test"):
            analysis.tests[name] = engine.show(step.test_equal())


def best_set(engine: Engine, recipes: Recipes, analysis: TrialAnalysis, summary: str) -> None:
    plan = recipes.plan
    if f"{RESULTS[summary]} comparisons" in analysis.results:
        step = recipes.by_regime(summary).best_set(plan.alpha, plan.greater_is_better)
        analysis.best_set = engine.show(step)


def _randomized(plan: Plan) -> list[Any]:
    return [stage.treatment for stage in plan.design.stages if structure.labels(stage)]


def _values(engine: Engine, recipes: Recipes, analysis: TrialAnalysis) -> None:
    engine.shown.append("The regimes' values")
    analysis.value = engine.run(recipes.value)
    by_regime(engine, recipes, analysis, "final")
    best_set(engine, recipes, analysis, "final")
    for stage in _randomized(analysis.plan):
        with analysis.optional(name := f"main effect of {stage}"):
            step = recipes.main_effect("final", stage)
            analysis.results[name] = engine.report(step, analysis.plan.alpha)
    if not analysis.plan.impute_values:
        engine.shown.append(recipes.value.diagnostics())


def _survival(engine: Engine, recipes: Recipes, analysis: TrialAnalysis) -> None:
    plan, model = analysis.plan, recipes.survival
    engine.shown.append("Survival")
    describe_survival(engine, recipes, analysis)
    by_regime(engine, recipes, analysis, "restricted_mean")
    best_set(engine, recipes, analysis, "restricted_mean")
    if len(analysis.results["survival"].estimates) > 1:
        with analysis.optional("log-rank test"):
            analysis.tests["log-rank"] = engine.show(model.logrank())
        with analysis.optional("hazard ratio"):
            ratios = engine.report(model.hazard_ratios(), plan.alpha, joint=True)
            analysis.results["hazard ratio"] = ratios
    for stage in _randomized(plan):
        arms = engine.recipes(replace(plan, by_option=stage)).survival
        last_of_each = {o.menu: o for o in options(plan.design, stage, analysis.trial)}
        for last in last_of_each.values():
            with analysis.optional(name := f"main effect of {stage}{last.suffix}"):
                analysis.results[name] = engine.report(arms.hazard_ratios(last.name), plan.alpha)


def describe_survival(engine: Engine, recipes: Recipes, analysis: TrialAnalysis) -> None:
    """Each regime's median, and its survival and restricted mean at the horizon."""
    alpha = recipes.plan.alpha
    analysis.survival = engine.run(recipes.survival)
    for summary in ("restricted_mean", "survival"):
        analysis.results[RESULTS[summary]] = engine.report(recipes.by_regime(summary), alpha)
    analysis.medians = engine.show(recipes.survival.median(alpha))
    engine.shown.append(recipes.survival.counts())


def _trajectories(engine: Engine, analysis: TrialAnalysis) -> None:
    recipes = engine.recipes(analysis.plan)
    try:
        analysis.trajectories = engine.run(recipes.trajectories)
    except InputError as error:
        thin = error.kind in (Kind.RANK, Kind.TOO_FEW, Kind.CONVERGENCE)
        if analysis.plan.trajectory != "saturated" or not thin:
            raise
        analysis.plan = replace(analysis.plan, trajectory="piecewise")
        recipes = engine.recipes(analysis.plan)
        analysis.trajectories = engine.run(recipes.trajectories)
        Kind.TOO_FEW.warn(
            Phrase(
                "These data cannot give a free mean at each visit, so the trajectories are "
                "straight between the stages' starts ({}). That misleads if the true curves bend.",
                Argument("trajectory", "piecewise"),
            )
        )
    engine.shown.append("The trajectories")
    by_regime(engine, recipes, analysis, "average")
    for name, step in (
        ("change over time", recipes.by_regime("change")),
        ("trajectory coefficients", recipes.trajectories.coefficients_),
    ):
        analysis.results[name] = engine.report(step, analysis.plan.alpha)


def learn(engine: Engine, recipes: Recipes, analysis: TrialAnalysis) -> None:
    """Learn a regime, and set its cross-validated value against the embedded regimes'."""
    alpha = analysis.plan.alpha
    with analysis.optional("learned regime"):
        analysis.learner = engine.run(recipes.learner)
        engine.shown += ["The learned regime", recipes.learner.describe()]
    if analysis.learner is None:
        return
    with analysis.optional("cross-validated value"):
        values = engine.report(recipes.learned_value, alpha)
        analysis.results["cross-validated value"] = values
        learned, *others = values.estimates.estimate.index
        gains = {f"{learned} - {name}": {learned: 1, name: -1} for name in others}
        step = recipes.learned_value.contrast(gains)
        analysis.results["cross-validated comparisons"] = engine.report(step, alpha, joint=True)


def missed_visits(trial: Trial) -> np.ndarray:
    """People by visits: which outcomes are missing, of those who entered at the first stage."""
    return np.isnan(trial.outcomes[trial.entry == 0])
