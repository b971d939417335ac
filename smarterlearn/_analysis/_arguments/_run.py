"""Carries out the arguments of `analyze` on a checked table."""

from dataclasses import replace
from typing import TypeVar

import pandas as pd

from smarterlearn._analysis._arguments._compile import compile_arguments, compile_learner
from smarterlearn._analysis._arguments._settings import AnalyzeSettings
from smarterlearn._analysis._learning import learn
from smarterlearn._analysis._naming import Naming
from smarterlearn._analysis._runner import Runner
from smarterlearn._analysis._sample import Sample, with_outcomes
from smarterlearn._analysis._script._recorder import ScriptRecorder
from smarterlearn._analysis._study import Study
from smarterlearn._analysis._warnings import each_once, is_about_blanks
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
from smarterlearn.trial import Trial, findings, structure

Reason = TypeVar("Reason", bound=InputError | str)


def run_arguments(
    settings: AnalyzeSettings,
    frame: pd.DataFrame,
    trial: Trial,
    cautions: list[Warning],
    *,
    default_method: bool,
    default_imputation: bool,
) -> Study:
    """Analyse one outcome in every way. `trial` is the checked form of `frame`.

    The two flags say whether the user left `method` and `impute` open.
    """
    wanted = dict.fromkeys([*structure.columns(settings.design), *settings.outcome.all_columns])
    table = with_outcomes(frame[[column for column in wanted if column in frame.columns]], trial)
    naming = Naming(time_unit=settings.outcome.time_unit)
    data = ScriptRecorder(table).data
    sample = Sample(settings.design, settings.outcome, data, table, trial, naming)
    try:
        if default_imputation:
            study = _imputing_if_need_be(settings, sample, cautions, default_method)
        else:
            study = _imputing_as_asked(settings, sample, cautions)
    except InputError as error:
        raise _offering_the_mean(error, settings) from None
    for omission in study.omissions:
        omission.reason = _offering_the_mean(omission.reason, settings)
    return study


def _imputing_if_need_be(
    settings: AnalyzeSettings, sample: Sample, cautions: list[Warning], default_method: bool
) -> Study:
    """Impute missed visits if there are any, and go on without if that cannot be done."""
    if not (settings.outcome.repeated and sample.missed_visits.any()):
        return run_settings(settings, sample, cautions)
    values = default_method and settings.borrowing == "full" and sample.missed_visits[:, -1].any()
    imputing = replace(settings, impute=True, impute_values=bool(values))
    try:
        return run_settings(imputing, sample, cautions)
    except InputError as error:
        problem = Phrase("The missed visits could not be imputed. {}", error)
    return run_settings(settings, sample, [*cautions, Kind.MISSING_DATA.warning(problem)])


def _imputing_as_asked(settings: AnalyzeSettings, sample: Sample, cautions: list[Warning]) -> Study:
    """Where the trajectories are imputed, so are values whose models refuse a blank covariate."""
    try:
        return run_settings(settings, sample, cautions)
    except InputError as error:
        if not (error.kind == Kind.BLANK and settings.impute and settings.borrowing == "full"):
            raise
    return run_settings(replace(settings, impute_values=True), sample, cautions)


def run_settings(settings: AnalyzeSettings, sample: Sample, cautions: list[Warning]) -> Study:
    """Compile the settings, and run their specs."""
    runner = Runner(ScriptRecorder(sample.table))
    study = Study(
        design=settings.design, everyone=sample.table, samples=[sample], omissions=runner.omissions
    )
    with recorded(TrialWarning) as warnings:
        study.results = [runner.run(spec, sample) for spec in compile_arguments(settings, sample)]
        learner = compile_learner(settings, study.lead.spec)
        if learner is not None:
            study.learned = learn(runner, learner, sample)
    if settings.estimate_weights:
        warnings = _with_estimated_weights(warnings, sample.trial)
    # The settings say what was fitted.
    outcome = replace(settings.outcome, horizon=study.lead.estimand.horizon)
    trajectory = study.results[-1].estimation.trajectory
    study.settings = replace(settings, outcome=outcome, trajectory=trajectory)
    study.warnings = each_once([*_still_true(cautions, settings, study), *warnings])
    study.steps = runner.recorder.steps
    return study


def _still_true(cautions: list[Warning], settings: AnalyzeSettings, study: Study) -> list[Warning]:
    """The warnings of the checks, less those of blanks that were filled in or stopped a part."""
    settled = {getattr(omission.reason, "column", None) for omission in study.omissions} - {None}
    if settings.takes_blanks:
        settled |= set(settings.outcome.baseline_columns(settings.design))
    return [caution for caution in cautions if not is_about_blanks(caution, settled)]


def _with_estimated_weights(warnings: list[Warning], trial: Trial) -> list[Warning]:
    """The warnings, less what the learner says of the design's probabilities, which are unused."""
    idle = {*map(str, findings(trial))} - {*map(str, findings(trial, design_probabilities=False))}
    return [_without_robust_advice(warning) for warning in warnings if str(warning) not in idle]


def _without_robust_advice(warning: Warning) -> Warning:
    """The learner's other remedy, since its doubly robust fit takes no estimated weights."""
    if not isinstance(warning, TrialWarning) or warning.kind != Kind.MISSPECIFIED:
        return warning
    advice = first_part(warning, ByFrontEnd)
    if advice and first_part(advice.front_ends["python"], Argument) == Argument(
        "doubly_robust", True
    ):
        remedy = f"In Python, give {warning.column!r} a formula that has these terms (formulas=)."
        return Kind.MISSPECIFIED.warning(warning.problem, remedy, column=warning.column)
    return warning


def _offering_the_mean(error: Reason, settings: AnalyzeSettings) -> Reason | InputError:
    """The error for a blank baseline covariate, with the remedy that `analyze` has for it."""
    baseline = settings.outcome.baseline_columns(settings.design)
    if settings.takes_blanks or not is_about_blanks(error, baseline):
        return error
    remedy = "Or give the blanks the mean of all arms, with " + Argument("missing_baseline", "mean")
    return Kind.BLANK.error(
        Phrase("{}", error), remedy + ".", column=getattr(error, "column", None)
    )
