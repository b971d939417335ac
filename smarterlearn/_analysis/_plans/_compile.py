"""From a plan's ``[[analysis]]`` to its spec. A plan's defaults are here, and nowhere else."""

from dataclasses import replace

from smarterlearn._analysis._plans._entries import AnalysisEntry, ParsedPlan
from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._spec import AnalysisSpec, Estimand, Estimation, LearnerSpec, Output
from smarterlearn._analysis._summaries import SUMMARIES
from smarterlearn._messages import Kind
from smarterlearn._options import MissingData, SensitivityCheck
from smarterlearn._types import Column
from smarterlearn.inference import Comparison
from smarterlearn.trial import structure


def compile_entry(parsed: ParsedPlan, entry: AnalysisEntry, sample: Sample) -> AnalysisSpec:
    """One analysis, with its sensitivity analyses and its subgroups."""
    estimand = _estimand(entry, sample)
    summary = SUMMARIES[entry.summary]
    main = AnalysisSpec(
        design=sample.design,
        estimand=estimand,
        estimation=_estimation(parsed, sample, entry.summary, entry.adjust, entry.missing),
        alpha=parsed.alpha,
        outputs=_outputs(estimand),
        entry=entry,
    )
    checks = [check for check in entry.sensitivity if _applies(check, sample)]
    outputs = list(main.outputs)
    if entry.role == "primary" and not summary.model.over_time:
        outputs.append(Output.ADJUSTMENT_GAIN)
    if entry is parsed.analyses[0] and summary.model.has_support:
        outputs.append(Output.SUPPORT)
    return replace(
        main,
        outputs=tuple(outputs),
        heading=entry.title,
        sensitivity={check: _sensitivity(parsed, entry, main, sample, check) for check in checks},
        subgroups={c: _subgroups(parsed, entry, main, sample, c) for c in entry.subgroups},
    )


def compile_learner(parsed: ParsedPlan, sample: Sample) -> LearnerSpec | None:
    """A regime for the first analysis's outcome, from the design's covariates."""
    if parsed.learner is None:
        return None
    comparison = Comparison.of_regimes(list(structure.named_regimes(sample.design)))
    summary = sample.outcome_type.summaries[0]
    values = AnalysisSpec(
        design=sample.design,
        estimand=Estimand(sample.outcome, summary, comparison, horizon=sample.outcome.horizon),
        estimation=_defaults(parsed, sample, ()),
        alpha=parsed.alpha,
        outputs=(),
    )
    return LearnerSpec(values=values, learner=parsed.learner, fills_blanks=True)


def _estimand(entry: AnalysisEntry, sample: Sample) -> Estimand:
    design = sample.design
    if entry.stage is None:
        comparison = Comparison.of_regimes(list(entry.regimes or structure.named_regimes(design)))
    else:
        comparison = Comparison.of_options(design, entry.stage, sample.trial)
    if not comparison.pairs:
        raise Kind.TOO_FEW.error("These data hold nobody in the groups to compare.")
    return Estimand(
        sample.outcome,
        entry.summary,
        comparison,
        stage=entry.stage,
        regimes=entry.regimes,
        reference=None if SUMMARIES[entry.summary].has_means else comparison.groups[-1],
        horizon=sample.outcome.horizon,
    )


def _outputs(estimand: Estimand) -> tuple[Output, ...]:
    summary, outputs = SUMMARIES[estimand.summary], [Output.MODEL]
    if estimand.outcome.censored:
        outputs.append(Output.SURVIVAL_TABLE)
    if not summary.has_means:
        return (*outputs, Output.EFFECTS, Output.TEST, Output.SIZES)
    outputs += [Output.MEANS, Output.EFFECTS]
    if len(estimand.comparison.pairs) > 1 and estimand.compares_every_pair:
        outputs.append(Output.TEST)
    if estimand.compares_all_regimes:
        outputs.append(Output.BEST_SET)
    outputs.append(Output.SIZES)
    if summary.model.gives_ratios:
        outputs.append(Output.RATIOS)
    return tuple(outputs)


def _defaults(parsed: ParsedPlan, sample: Sample, adjust: tuple[Column, ...]) -> Estimation:
    return Estimation(
        adjust=adjust,
        missing_baseline="mean",
        method="aipw",
        cov_type="small_sample",
        trajectory="saturated",
        correlation="independence",
        family=sample.outcome_type.family,
        random_state=parsed.seed,
    )


def _estimation(
    parsed: ParsedPlan,
    sample: Sample,
    summary: str,
    adjust: tuple[Column, ...],
    missing: MissingData,
) -> Estimation:
    """How a summary is estimated, under one adjustment and one way with missing outcomes."""
    estimation = _defaults(parsed, sample, adjust)
    if sample.outcome.censored:
        estimation = replace(estimation, shares_horizon=True)
    elif SUMMARIES[summary].model.over_time:
        estimation = _of_trajectories(estimation, sample, missing)
    else:
        estimation = _of_values(estimation, sample, missing)
    return replace(estimation, blank_category=not estimation.impute)


def _of_values(estimation: Estimation, sample: Sample, missing: MissingData) -> Estimation:
    if missing == "complete":
        return replace(estimation, method="ipw", adjust=())
    lost = sample.counts.trial_without_outcome
    # With nothing to adjust or to make up for, the groups get their plain weighted means.
    if not (estimation.adjust or sample.counts.enrichment) and (missing == "impute" or not lost):
        estimation = replace(estimation, method="smarter")
    if missing == "impute":
        return replace(estimation, impute=True)
    return replace(estimation, later=_later_columns(sample) if lost else ())


def _later_columns(sample: Sample) -> tuple[Column, ...]:
    """What was measured after baseline, for all who went on, and so can predict for dropouts."""
    design, outcome, found = sample.design, sample.outcome, []
    for k, stage in enumerate(design.stages[1:], 1):
        declared = [c for c in stage.covariates if c not in structure.tailoring(stage)]
        visits = [c for c in outcome.columns if outcome.stage_after(c, design) == k]
        went_on = sample.trial.stages[k].treatment >= 0
        for column in (*declared, *visits):
            complete = sample.table[column][went_on].notna().all()
            if complete and column != outcome.baseline_visit(design):
                found.append(column)
    return tuple(dict.fromkeys(found))


def _of_trajectories(estimation: Estimation, sample: Sample, missing: MissingData) -> Estimation:
    missed = bool(sample.missed_visits.any())
    adjusts_for_visit = sample.outcome.baseline_visit(sample.design) in (estimation.adjust or ())
    return replace(
        estimation,
        impute=missing == "impute" or (missed and missing == "model"),
        complete_visits=missed and missing == "complete",
        correlation="unstructured" if adjusts_for_visit else "independence",
    )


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
    if check == "tipping_point":
        estimation = _estimation(parsed, sample, entry.summary, entry.adjust, "model")
        return replace(main, estimation=estimation, outputs=(Output.TIPPING_POINT,))
    if check == "unadjusted":
        return replace(
            main, estimation=_estimation(parsed, sample, entry.summary, (), entry.missing)
        )
    return replace(main, estimation=_estimation(parsed, sample, entry.summary, entry.adjust, check))


def _subgroups(
    parsed: ParsedPlan, entry: AnalysisEntry, main: AnalysisSpec, sample: Sample, column: Column
) -> AnalysisSpec:
    """Subgroups compare one number for each participant, and predict it for dropouts."""
    missing = "model" if entry.missing == "impute" else entry.missing
    summary = "final" if SUMMARIES[entry.summary].model.over_time else entry.summary
    return replace(
        main,
        estimand=replace(main.estimand, subgroup=column),
        estimation=_estimation(parsed, sample, summary, entry.adjust, missing),
        outputs=(Output.SUBGROUPS,),
    )
