"""How a plan estimates. Its defaults are here, and nowhere else.

The plan fixes the covariates and what predicts missing outcomes. The data are asked only whether
there is anything to predict or to impute.
"""

from dataclasses import replace

from smarterlearn._analysis._plans._entries import AnalysisEntry, ParsedPlan
from smarterlearn._analysis._plans._keys import placed
from smarterlearn._analysis._plans._samples import keeps_early_leavers
from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._spec import Estimation
from smarterlearn._analysis._summaries import Summary
from smarterlearn._messages import Kind
from smarterlearn._types import Column
from smarterlearn.trial import structure


def plain_estimation(parsed: ParsedPlan, family: str) -> Estimation:
    return Estimation(
        adjust=(),
        missing_baseline="mean",
        method="aipw",
        cov_type="small_sample",
        trajectory="saturated",
        correlation="independence",
        family=family,
        random_state=parsed.seed,
    )


def estimation_for(
    parsed: ParsedPlan, entry: AnalysisEntry, sample: Sample, summary: Summary
) -> Estimation:
    """How a summary is estimated, under an entry's adjustment and its way with missing outcomes."""
    stages = _stages(parsed, entry, sample, [*entry.adjust, *entry.censoring_covariates])
    estimation = replace(
        plain_estimation(parsed, sample.outcome_type.family),
        adjust=entry.adjust,
        known_by={column: k or 0 for column, k in stages.items()},
        missing_is_failure=entry.missing == "failure",
        keeps_early_leavers=1 if keeps_early_leavers(entry, sample.outcome) else None,
    )
    if sample.outcome.censored:
        covariates = entry.censoring_covariates
        estimation = replace(estimation, shares_horizon=True, censoring_covariates=covariates)
    elif summary.model.over_time:
        estimation = _of_trajectories(estimation, parsed, entry, sample, summary)
    else:
        estimation = _of_values(estimation, parsed, entry, sample)
    return replace(estimation, blank_category=not estimation.impute)


def _of_values(
    estimation: Estimation, parsed: ParsedPlan, entry: AnalysisEntry, sample: Sample
) -> Estimation:
    if entry.missing == "complete":
        return replace(estimation, method="ipw", adjust=(), known_by={})
    enriched = any(stage.enrichment is not None for stage in sample.design.stages)
    enriched = enriched and sample.counts.enrichment > 0
    if entry.adjust and entry.outcome_model is not None:
        estimation = replace(estimation, outcome_model=entry.outcome_model)
    if not (entry.adjust or enriched):
        # With nothing to adjust for, the groups get their plain weighted means.
        estimation = replace(estimation, method="smarter")
    if entry.missing == "failure":
        return estimation
    named = named_predictors(parsed, entry, sample)
    if entry.missing == "impute":
        return _with_auxiliary(
            replace(estimation, impute=True), parsed, entry, sample, named or None
        )
    declared = [
        c for s in sample.design.stages for c in s.covariates if c not in structure.tailoring(s)
    ]
    visits = sample.outcome.columns[:-1] if sample.outcome.repeated else ()
    predictors = [*declared, *entry.adjust, *visits, *named]
    if not (declared or visits or named):
        # The treatments, the responses and `adjust` are all that there is to predict from, and the
        # models of "aipw" hold them. Without any blank, plain means need no model.
        lost = sample.counts.trial_without_outcome
        return replace(estimation, method="aipw") if lost else estimation
    if not enriched:
        return _with_auxiliary(estimation, parsed, entry, sample, predictors)
    # The outcome models are what an enrichment sample informs, so they take these columns.
    stages = {c: k for c, k in _stages(parsed, entry, sample, predictors).items() if k is not None}
    later = tuple(column for column in stages if column not in entry.adjust)
    return replace(estimation, later=later, known_by=stages | dict(estimation.known_by))


def _with_auxiliary(
    estimation: Estimation,
    parsed: ParsedPlan,
    entry: AnalysisEntry,
    sample: Sample,
    columns: list[Column] | None,
) -> Estimation:
    """The estimation with columns that predict missing outcomes, in time order."""
    if columns is None:
        return estimation
    stages = _stages(parsed, entry, sample, columns) | dict(estimation.known_by)
    times = {
        c: t
        for o in parsed.outcomes.values()
        for c, t in zip(o.columns, o.times or (), strict=False)
    }

    def when(column: Column) -> tuple[int, float]:
        k = stages[column]
        return (len(sample.design.stages), times.get(column, 0)) if k is None else (k, 0)

    auxiliary = tuple(sorted(dict.fromkeys(columns), key=when))
    known_by = {column: k for column, k in stages.items() if k is not None}
    if estimation.impute:  # An imputation takes them in their order, wherever they are declared.
        known_by = dict(estimation.known_by)
    return replace(estimation, auxiliary=auxiliary, known_by=known_by)


def named_predictors(parsed: ParsedPlan, entry: AnalysisEntry, sample: Sample) -> list[Column]:
    """The columns that the key ``auxiliary`` names. An outcome stands for its visits so far."""
    columns: list[Column] = []
    last = sample.outcome.times[-1] if sample.outcome.times else None
    for name in entry.auxiliary:
        other = parsed.outcomes.get(name)
        if other is None:
            columns.append(name)
        elif other.censored:
            problem = f"The outcome {name!r} is censored, so its times cannot predict others."
            raise placed((*entry.field, "auxiliary"), Kind.OUTCOME.error(problem, "Leave it out."))
        elif other.times and last is not None:
            columns += other.up_to(last).columns
        else:
            columns += other.columns
    if sample.outcome.total and entry.missing == "impute":
        # Its parts may predict it, but for the last: an exact sum would hold the imputations fast.
        return [column for column in columns if column != sample.outcome.columns[-1]]
    return [column for column in columns if column not in sample.outcome.columns]


def _stages(
    parsed: ParsedPlan, entry: AnalysisEntry, sample: Sample, columns: list[Column]
) -> dict[Column, int | None]:
    """The first stage by which each column is known; None if it comes after the last decision."""
    design = sample.design
    timed = [sample.outcome, *parsed.outcomes.values()]
    stages: dict[Column, int | None] = {}
    for column in columns:
        declared = (
            k for k in range(len(design.stages)) if column in structure.history_columns(design, k)
        )
        visits = (o.stage_after(column, design) for o in timed if o.times and column in o.columns)
        found = [k for k in (next(declared, None), *visits) if k is not None]
        at_baseline = column in (*entry.adjust, *parsed.baseline)
        stages[column] = min(found, default=0 if at_baseline else None)
    return stages


def _of_trajectories(
    estimation: Estimation,
    parsed: ParsedPlan,
    entry: AnalysisEntry,
    sample: Sample,
    summary: Summary,
) -> Estimation:
    missed, outcome = bool(sample.missed_visits.any()), sample.outcome
    baseline = outcome.baseline_visit(sample.design)
    estimation = replace(
        estimation,
        impute=entry.missing == "impute" or (missed and entry.missing == "model"),
        complete_visits=missed and entry.missing == "complete",
    )
    if baseline in entry.adjust and summary.model.models_baseline:
        estimation = replace(estimation, correlation="unstructured")
    if summary.from_first_visit and outcome.columns[0] not in entry.adjust:
        estimation = replace(estimation, from_first_visit=True, family="gaussian")
    if baseline is not None and (estimation.from_first_visit or not summary.model.models_baseline):
        # It is no longer among the outcomes, and should still inform their imputation.
        estimation = replace(estimation, known_by={baseline: 0, **estimation.known_by})
    named = named_predictors(parsed, entry, sample) if estimation.impute else []
    return _with_auxiliary(estimation, parsed, entry, sample, named or None)
