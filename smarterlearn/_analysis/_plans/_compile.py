"""From a plan's ``[[analysis]]`` to its spec: the estimand, and what to compute of it."""

from dataclasses import replace

from smarterlearn._analysis._outcome_types import ORDINAL
from smarterlearn._analysis._plans._entries import AnalysisEntry, ParsedPlan
from smarterlearn._analysis._plans._estimation import estimation_for, plain_estimation
from smarterlearn._analysis._plans._keys import at, placed
from smarterlearn._analysis._plans._samples import entry_of_cost
from smarterlearn._analysis._plans._scope import comparison_of
from smarterlearn._analysis._plans._unused import warn_of_unused_predictors
from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._spec import (
    AnalysisSpec,
    CostSpec,
    Estimand,
    LearnerSpec,
    Output,
    check_regime_count,
)
from smarterlearn._analysis._summaries import SUMMARIES, summary_for
from smarterlearn._messages import Kind
from smarterlearn._options import SensitivityCheck
from smarterlearn.inference import Comparison
from smarterlearn.trial import structure


def compile_entry(
    parsed: ParsedPlan, entry: AnalysisEntry, sample: Sample, cost: Sample | None = None
) -> AnalysisSpec:
    """One analysis, with its cost, its sensitivity analyses and its subgroups."""
    main = _comparison(parsed, entry, sample)
    warn_of_unused_predictors(parsed, entry, main, sample)
    model, outputs = summary_for(main.estimand).model, list(main.outputs)
    if cost is not None:
        outputs.append(Output.COSTS)
    if sample.outcome_type is ORDINAL:
        outputs.append(Output.LEVELS)
    if entry.role == "primary" and not SUMMARIES[entry.summary].model.over_time:
        outputs.append(Output.ADJUSTMENT_GAIN)
    if entry.field == parsed.analyses[0].field and model.has_support:
        outputs.append(Output.SUPPORT)
    checks = [check for check in entry.sensitivity if _applies(check, sample)]
    return replace(
        main,
        outputs=tuple(outputs),
        heading=entry.title,
        cost=None if cost is None else _cost(parsed, entry, cost),
        sensitivity={check: _sensitivity(parsed, entry, main, sample, check) for check in checks},
        subgroups={c: _subgroups(parsed, entry, main, sample, c) for c in entry.subgroups},
    )


def compile_learner(parsed: ParsedPlan, lead: AnalysisSpec) -> LearnerSpec | None:
    """A regime for the first analysis's outcome, from the design's covariates."""
    if parsed.learner is None:
        return None
    outcome = lead.outcome
    comparison = Comparison.of_regimes(structure.named_regimes(lead.design))
    summary = "restricted_mean" if outcome.censored else "final"
    estimation = replace(
        plain_estimation(parsed, lead.estimation.family),
        missing_is_failure=lead.estimation.missing_is_failure,
        keeps_early_leavers=lead.estimation.keeps_early_leavers,
    )
    values = AnalysisSpec(
        design=lead.design,
        estimand=Estimand(outcome, summary, comparison, horizon=outcome.horizon),
        estimation=estimation,
        alpha=parsed.alpha,
        outputs=(),
    )
    return LearnerSpec(values=values, learner=parsed.learner, fills_blanks=True)


def _comparison(parsed: ParsedPlan, entry: AnalysisEntry, sample: Sample) -> AnalysisSpec:
    estimand = _estimand(entry, sample)
    return AnalysisSpec(
        design=sample.design,
        estimand=estimand,
        estimation=estimation_for(parsed, entry, sample, summary_for(estimand)),
        alpha=entry.alpha or parsed.alpha,
        outputs=_outputs(estimand),
        entry=entry,
    )


def _estimand(entry: AnalysisEntry, sample: Sample) -> Estimand:
    summary = SUMMARIES[entry.summary]
    comparison = comparison_of(entry, sample.design, sample.design, sample.trial)
    if not comparison.pairs:
        raise Kind.TOO_FEW.error("These data hold nobody in the groups to compare.")
    regimes = None if entry.regimes is None else comparison.groups
    if summary.model.over_time and entry.during is None:
        check_regime_count(sample.design)
    elif entry.stage is None:
        check_regime_count(sample.design, regimes)
    reference = None
    if summary.needs_reference:
        _, reference = list(comparison.pairs.values())[-1]
    return Estimand(
        sample.outcome,
        entry.summary,
        comparison,
        stage=entry.stage,
        regimes=regimes,
        options=entry.options,
        reference=reference,
        horizon=sample.outcome.horizon,
        during=entry.during,
        scale=entry.scale,
        margin=_limits(entry, sample),
    )


def _limits(entry: AnalysisEntry, sample: Sample) -> tuple[float | None, float | None] | None:
    """The margin as limits on a pair's effect. One number lies on the side that is worse."""
    margin, summary = entry.margin, SUMMARIES[entry.summary]
    if margin is None:
        return None
    is_ratio = (entry.scale or summary.scales[0]) != "difference"
    if isinstance(margin, tuple):
        null = 1 if is_ratio else 0
        if not margin[0] < null < margin[1] or (is_ratio and margin[0] <= 0):
            problem = f"The limits must lie on either side of no difference, which is {null}."
            example = "[0.8, 1.25]" if is_ratio else "[-2, 2]"
            error = Kind.ARGUMENT.error(problem, f"Write them as in margin = {example}.")
            raise placed((*entry.field, "margin"), error)
        return margin
    with at(*entry.field, "margin"):
        if is_ratio and margin == 1:
            raise Kind.ARGUMENT.error("A ratio of 1 is no difference, and so no margin.")
    low, high = sorted([margin, 1 / margin]) if is_ratio else (-margin, margin)
    return (low, None) if summary.higher_is_better(sample.outcome) else (None, high)


def _outputs(estimand: Estimand) -> tuple[Output, ...]:
    summary, outputs = summary_for(estimand), [Output.MODEL]
    several = len(estimand.comparison.pairs) > 1 and estimand.groups_are_comparable
    if estimand.outcome.censored:
        outputs.append(Output.SURVIVAL_TABLE)
    if summary.has_means:
        outputs.append(Output.MEANS)
    outputs.append(Output.EFFECTS)
    if several or summary.test_words is not None:
        outputs.append(Output.TEST)
    if estimand.compares_all_regimes and summary.has_means:
        outputs.append(Output.BEST_SET)
    outputs.append(Output.SIZES)
    if summary.has_means and summary.model.gives_ratios and estimand.scale is None:
        outputs.append(Output.RATIOS)
    return tuple(outputs)


def _cost(parsed: ParsedPlan, entry: AnalysisEntry, sample: Sample) -> CostSpec:
    """The same groups and adjustment, for the cost at its last visit or in total."""
    of_cost = entry_of_cost(parsed, entry)
    with at(*entry.field, "cost"):
        spec = _comparison(parsed, of_cost, sample)
    warn_of_unused_predictors(parsed, of_cost, spec, sample)
    outputs = (Output.MODEL, Output.MEANS, Output.EFFECTS, Output.SIZES)
    return CostSpec(replace(spec, outputs=outputs), sample, entry.worth)


def _applies(check: SensitivityCheck, sample: Sample) -> bool:
    """Without dropouts there is no tipping point, which the report says."""
    return check != "tipping_point" or sample.counts.trial_without_outcome > 0


def _sensitivity(
    parsed: ParsedPlan,
    entry: AnalysisEntry,
    main: AnalysisSpec,
    sample: Sample,
    check: SensitivityCheck,
) -> AnalysisSpec:
    if check == "unadjusted":
        varied = replace(entry, adjust=(), censoring_covariates=())
    else:
        varied = replace(entry, missing="model" if check == "tipping_point" else check)
    estimation = estimation_for(parsed, varied, sample, summary_for(main.estimand))
    outputs = (Output.TIPPING_POINT,) if check == "tipping_point" else main.outputs
    return replace(main, estimation=estimation, outputs=outputs)


def _subgroups(
    parsed: ParsedPlan, entry: AnalysisEntry, main: AnalysisSpec, sample: Sample, column: str
) -> AnalysisSpec:
    """Subgroups compare one number for each participant, and predict it for dropouts."""
    varied = replace(entry, missing="model") if entry.missing == "impute" else entry
    summary = SUMMARIES["final" if SUMMARIES[entry.summary].model.over_time else entry.summary]
    spec = replace(
        main,
        estimand=replace(main.estimand, subgroup=column, margin=None),
        estimation=estimation_for(parsed, varied, sample, summary),
        outputs=(Output.SUBGROUPS,),
    )
    if main.estimation.impute:  # Otherwise the main analysis has given the same warnings.
        warn_of_unused_predictors(parsed, varied, spec, sample)
    return spec
