"""From the arguments of `analyze` to specs: one outcome, analysed in every way."""

from collections.abc import Iterator
from dataclasses import replace

from smarterlearn._analysis._arguments._settings import AnalyzeSettings
from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._spec import AnalysisSpec, Estimand, Estimation, LearnerSpec, Output
from smarterlearn._types import Column
from smarterlearn.inference import Comparison
from smarterlearn.trial import SMARTDesign, structure

_COMPARISONS = (Output.EFFECTS, Output.TEST)


def compile_arguments(settings: AnalyzeSettings, sample: Sample) -> list[AnalysisSpec]:
    """The regimes' values or survival, the main effects, and any trajectories."""
    lead = _lead(settings, sample)
    if settings.outcome.censored:
        return [lead, *_hazard_ratios(lead), *_hazard_ratios_by_stage(lead, sample)]
    support = replace(lead, outputs=(Output.SUPPORT,), heading=None)
    specs = [lead, *_main_effects(lead, sample), support]
    if settings.outcome.repeated:
        specs += _trajectories(lead, settings)
    return specs


def compile_learner(settings: AnalyzeSettings, lead: AnalysisSpec) -> LearnerSpec | None:
    if settings.learner is None:
        return None
    return LearnerSpec(
        values=lead,
        learner=settings.learner,
        doubly_robust=settings.doubly_robust,
        fills_blanks=settings.takes_blanks,
    )


def _of_regimes(design: SMARTDesign, regimes: tuple[str, ...] | None) -> Comparison:
    return Comparison.of_regimes(list(structure.named_regimes(design, regimes)))


def _randomized_stages(design: SMARTDesign) -> list[Column]:
    return [stage.treatment for stage in design.stages if structure.labels(stage)]


def _lead(settings: AnalyzeSettings, sample: Sample) -> AnalysisSpec:
    """Each regime under the outcome's default summary, and which may be the best."""
    outcome, comparison = settings.outcome, _of_regimes(settings.design, settings.regimes)
    summary = sample.outcome_type.summaries[0]
    estimation = Estimation(
        adjust=None,
        adjust_baseline=settings.adjust_baseline,
        missing_baseline=settings.missing_baseline,
        impute=settings.impute_values,
        censoring_covariates=settings.censoring_covariates,
        method=settings.method,
        borrowing=settings.borrowing,
        estimate_weights=settings.estimate_weights,
        cov_type=settings.cov_type,
        trajectory=settings.trajectory,
        may_straighten=True,
        correlation=settings.correlation,
        family=settings.family,
        random_state=settings.random_state,
    )
    outputs = [Output.MODEL, Output.ADJUSTMENT_GAIN]
    if outcome.censored:
        outputs.append(Output.SURVIVAL_TABLE)
    outputs.append(Output.MEANS)
    if comparison.pairs:
        outputs += [*_COMPARISONS, Output.BEST_SET]
    return AnalysisSpec(
        design=settings.design,
        estimand=Estimand(
            outcome, summary, comparison, regimes=settings.regimes, horizon=outcome.horizon
        ),
        estimation=estimation,
        alpha=settings.alpha,
        outputs=tuple(outputs),
        optional=_COMPARISONS,
        heading="Survival" if outcome.censored else "The regimes' values",
    )


def _main_effect(lead: AnalysisSpec, estimand: Estimand) -> AnalysisSpec:
    return replace(
        lead, estimand=estimand, outputs=(Output.EFFECTS,), simultaneous=False, heading=None
    )


def _main_effects(lead: AnalysisSpec, sample: Sample) -> Iterator[AnalysisSpec]:
    for stage in _randomized_stages(lead.design):
        comparison = Comparison.of_options(lead.design, stage, sample.trial)
        yield _main_effect(lead, replace(lead.estimand, stage=stage, comparison=comparison))


def _hazard_ratios(lead: AnalysisSpec) -> Iterator[AnalysisSpec]:
    """The log-rank test, and each regime against the first."""
    if lead.estimand.comparison.pairs:
        estimand = replace(lead.estimand, summary="hazard_ratio")
        yield replace(lead, estimand=estimand, outputs=(Output.TEST, Output.EFFECTS), heading=None)


def _hazard_ratios_by_stage(lead: AnalysisSpec, sample: Sample) -> Iterator[AnalysisSpec]:
    """Within each set of options that are offered together, each against the last."""
    for stage in _randomized_stages(lead.design):
        for comparison in Comparison.of_options(lead.design, stage, sample.trial).blocks():
            estimand = replace(
                lead.estimand,
                summary="hazard_ratio",
                stage=stage,
                comparison=comparison,
                reference=comparison.groups[-1],
            )
            yield _main_effect(lead, estimand)


def _trajectories(lead: AnalysisSpec, settings: AnalyzeSettings) -> list[AnalysisSpec]:
    """The average and the change of every regime's trajectory."""
    comparison = _of_regimes(lead.design, None)
    outputs = (Output.MODEL, Output.MEANS)
    average = replace(
        lead,
        estimand=Estimand(settings.outcome, "average", comparison),
        estimation=replace(lead.estimation, impute=settings.impute),
        outputs=(*outputs, *_COMPARISONS) if comparison.pairs else outputs,
        heading="The trajectories",
    )
    change = replace(
        average,
        estimand=replace(average.estimand, summary="change"),
        outputs=(*outputs, Output.COEFFICIENTS),
        heading=None,
    )
    return [average, change]
