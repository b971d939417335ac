"""Rebuilds the results of a report from release 0.1, out of the fits and estimates in its pickle.

No estimate is made again. Only what those releases worked out while they rendered is computed
here: the diagnostics, and the script of a report that kept none.
"""

from dataclasses import replace
from typing import Any

from smarterlearn import _analysis as layer
from smarterlearn._analysis import AnalysisResult, Output, keys
from smarterlearn._messages import recorded
from smarterlearn.inference import Comparison
from smarterlearn.trial import Codebook, structure


class Stored:
    """An object of a class that is gone. It only holds the attributes that were pickled."""

    def __getattr__(self, name: str) -> Any:
        if name in _FIRST_RELEASE:
            return _FIRST_RELEASE[name]
        raise AttributeError(name)


#: What the first release's plans and analyses stood for, where they lack an attribute.
_FIRST_RELEASE: dict[str, Any] = {
    "trajectory": "piecewise",
    "impute_values": False,
    "all_visits": False,
    "missing_baseline": "error",
    "adjust_baseline": False,
    "adjust": None,
    "later": (),
    "borrowing": "full",
    "learner": "q",
    "event": None,
    "decision_times": None,
    "horizon": None,
    "survival": None,
    "naming": None,
    "shown": (),
}


def study_from(stored: Stored) -> layer.Study:
    """Today's form of what a pickled report holds."""
    with recorded():
        study = _of_plan(stored) if "planned" in vars(stored) else _of_arguments(stored)
    study.warnings = stored.warnings
    return study


def _sample(analysis: Stored, outcome: layer.Outcome) -> layer.Sample:
    plan, naming = analysis.plan, analysis.naming
    outcome_type = layer.type_of_family(plan.family) if plan.event is None else layer.SURVIVAL
    outcome = replace(outcome, type=outcome_type.name)
    words = layer.Naming(naming.codebook, naming.time_unit) if naming else layer.Naming(Codebook())
    data = layer.given("data", analysis.data)
    return layer.Sample(plan.design, outcome, data, analysis.data, analysis.trial, words)


def _with_fit(result: AnalysisResult, analysis: Stored) -> AnalysisResult:
    """The result with its model, and with what was worked out from that model."""
    model = layer.summary_of(result).model
    fits = {layer.VALUES: analysis.value, layer.TRAJECTORIES: analysis.trajectories}
    fit, outputs = fits.get(model, analysis.survival), result.spec.outputs
    if Output.MODEL in outputs:
        # Later covariates were there to predict dropouts, and the report did not list them.
        adjusted = model.adjusted_for(result.spec, fit)
        result.model, result.predictors = fit, result.estimation.later
        result.adjusted_for = tuple(c for c in adjusted if c not in result.estimation.later)
    if Output.SURVIVAL_TABLE in outputs:
        means, survival = analysis.results["restricted mean"], analysis.results["survival"]
        result.survival_table = layer.SurvivalTable(means, survival, analysis.medians, fit.counts())
    if Output.ADJUSTMENT_GAIN in outputs:
        result.gain = layer.adjustment_gain(result)
    if Output.SUPPORT in outputs:
        result.support = layer.support(result.spec, result.sample, fit)
    if Output.COEFFICIENTS in outputs:
        result.coefficients = analysis.results[keys.COEFFICIENTS]
        result.lack_of_fit = layer.lack_of_fit(result)
    return result


def _learned(
    analysis: Stored, values: layer.AnalysisSpec, sample: layer.Sample, omitted: dict[str, Any]
) -> layer.LearnedResult:
    plan, results = analysis.plan, analysis.results
    spec = layer.LearnerSpec(
        values=values, learner=plan.learner, doubly_robust=plan.doubly_robust, fills_blanks=False
    )
    omission = omitted.get("learned regime") or omitted.get(keys.LEARNED_VALUES)
    found = results.get(keys.LEARNED_VALUES), results.get(keys.LEARNED_GAINS)
    return layer.LearnedResult(spec, sample, analysis.learner, *found, omission)


def _omissions(stored: Stored) -> dict[str, layer.Omission]:
    return {part: layer.Omission(part, reason) for part, reason in stored.omitted.items()}


def _of_arguments(analysis: Stored) -> layer.Study:
    plan, omitted = analysis.plan, _omissions(analysis)
    outcome = layer.Outcome(
        plan.outcomes,
        plan.greater_is_better,
        times=plan.times,
        total=plan.total,
        event=plan.event,
        decision_times=plan.decision_times or {},
        horizon=plan.horizon,
    )
    sample = _sample(analysis, outcome)
    names = (
        *("design", "regimes", "method", "estimate_weights", "doubly_robust", "impute"),
        *("impute_values", "correlation", "family", "cov_type", "alpha", "random_state"),
        *("trajectory", "missing_baseline", "adjust_baseline", "borrowing", "learner"),
    )
    settings = layer.AnalyzeSettings(outcome=sample.outcome, **{n: getattr(plan, n) for n in names})
    study = layer.Study(
        design=plan.design, everyone=sample.table, samples=[sample], settings=settings
    )
    study.omissions = list(omitted.values())
    study.steps = list(analysis.shown) or layer.run_settings(settings, sample, []).steps
    for spec in layer.compile_arguments(settings, sample):
        result = _with_fit(AnalysisResult(spec, sample), analysis)
        summary = layer.summary_of(result)
        if Output.MEANS in spec.outputs:
            result.means = analysis.results[summary.key]
        if Output.EFFECTS in spec.outputs:
            result.effects = analysis.results.get(keys.effects_key(spec))
            result.pairs = summary.pairs(spec.estimand)
        if Output.TEST in spec.outputs:
            result.test = analysis.tests.get(summary.test_key)
        if Output.BEST_SET in spec.outputs:
            result.best_set = analysis.best_set
        for output in {Output.EFFECTS, Output.TEST} & set(spec.outputs):
            if keys.part_words(spec, output) in omitted:
                result.omissions[output] = omitted[keys.part_words(spec, output)]
        study.results.append(result)
    if plan.learner is not None:
        study.learned = _learned(analysis, study.lead.spec, sample, omitted)
    return study


def _of_plan(stored: Stored) -> layer.Study:
    parsed, omitted = _parsed(stored), _omissions(stored)
    samples = {name: _sample(a, parsed.outcomes[name]) for name, a in stored.outcomes.items()}
    study = layer.Study(
        design=stored.plan.design,
        everyone=stored.everyone,
        samples=list(samples.values()),
        omissions=list(omitted.values()),
        steps=list(stored.shown),
        origin=stored.origin,
        plan=stored.plan,
        parsed=parsed,
    )
    for planned, entry in zip(stored.planned, parsed.analyses, strict=True):
        sample, extras = samples[entry.outcome], []
        model = layer.SUMMARIES[entry.summary].model
        if entry.role == "primary" and not model.over_time:
            extras.append(Output.ADJUSTMENT_GAIN)
        if not study.results and model.has_support:
            extras.append(Output.SUPPORT)
        study.results.append(_planned_result(planned, entry, sample, extras))
    if stored.learned is not None:
        sample = study.lead.sample
        regimes = Comparison.of_regimes(structure.named_regimes(sample.design))
        summary, horizon = sample.outcome_type.summaries[0], stored.learned.plan.horizon
        estimand = layer.Estimand(sample.outcome, summary, regimes, horizon=horizon)
        values = replace(study.lead.spec, estimand=estimand, entry=None)
        study.learned = _learned(stored.learned, values, sample, omitted)
    return study


def _parsed(stored: Stored) -> layer.ParsedPlan:
    """What the plan said, with a long file's visits as they were found."""
    entries, outcomes = stored.entries, {}
    analyses: list[layer.AnalysisEntry] = []
    for outcome in entries.outcomes:
        outcomes[outcome.name] = layer.Outcome(**_without(outcome, "field"))
    for entry in entries.analyses:
        number = 1 + sum(earlier.role == entry.role for earlier in analyses)
        stated = _without(entry, "outcome")
        analyses.append(layer.AnalysisEntry(number=number, outcome=entry.outcome.name, **stated))
    stated = _without(entries, "outcomes", "analyses")
    return layer.ParsedPlan(outcomes=outcomes, analyses=tuple(analyses), **stated)


def _without(stored: Stored, *names: str) -> dict[str, Any]:
    return {name: value for name, value in vars(stored).items() if name not in names}


def _planned_result(
    planned: Stored, entry: layer.AnalysisEntry, sample: layer.Sample, extras: list[Output]
) -> AnalysisResult:
    result = _compared(planned.main, entry, sample, extras)
    result.holm = planned.holm
    for check, compared in planned.sensitivity.items():
        result.sensitivity[check] = _compared(compared, entry, sample, [])
    if planned.tipping is not None:
        tipping = layer.TippingPoint(*planned.tipping)
        result.sensitivity["tipping_point"] = AnalysisResult(
            result.spec, sample, tipping_point=tipping
        )
    for column, (effects, test) in planned.subgroups.items():
        result.subgroups[column] = AnalysisResult(result.spec, sample, effects=effects, test=test)
    return result


def _compared(
    compared: Stored, entry: layer.AnalysisEntry, sample: layer.Sample, extras: list[Output]
) -> AnalysisResult:
    """One comparison, described by the choices that it was fitted with."""
    analysis = compared.analysis
    plan, imputed = analysis.plan, analysis.plan.impute or analysis.plan.impute_values
    comparison = Comparison.of_regimes(compared.words)
    if entry.stage is not None:
        comparison = Comparison.of_options(plan.design, entry.stage, analysis.trial)
    estimand = layer.Estimand(
        sample.outcome, entry.summary, comparison, entry.stage, entry.regimes, horizon=plan.horizon
    )
    names = (
        *("adjust", "missing_baseline", "later", "method", "cov_type", "trajectory"),
        *("correlation", "family", "random_state"),
    )
    estimation = layer.Estimation(
        impute=imputed,
        blank_category=not imputed,
        complete_visits=plan.all_visits,
        **{name: getattr(plan, name) for name in names},
    )
    outputs = [Output.MODEL, *extras]
    if sample.outcome.censored:
        outputs.append(Output.SURVIVAL_TABLE)
    spec = layer.AnalysisSpec(
        design=plan.design,
        estimand=estimand,
        estimation=estimation,
        alpha=plan.alpha,
        outputs=tuple(outputs),
        entry=entry,
    )
    result = AnalysisResult(
        spec,
        sample,
        means=compared.means,
        effects=compared.effect,
        pairs=compared.pairs,
        test=compared.test,
        best_set=analysis.best_set,
        sizes=compared.sizes,
        ratios={
            s: compared.ratios[name] for s, name in keys.RATIOS.items() if name in compared.ratios
        },
    )
    return _with_fit(result, analysis)
