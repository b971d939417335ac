"""The command that analyses one outcome of a trial in every way."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group, Parameter

from smarterlearn._options import (
    BORROWING,
    CORRELATION,
    COV_TYPE,
    FAMILY,
    LEARNER,
    METHOD,
    MISSING_BASELINE,
    TRAJECTORY,
    Borrowing,
    Correlation,
    CovType,
    FamilyName,
    LearnerName,
    MissingBaseline,
    Trajectory,
    ValueMethod,
)
from smarterlearn.cli._events import code_words, read_outcome, typed_codes
from smarterlearn.cli._options import SEVERAL, Count, Flag, flag_of
from smarterlearn.cli._outputs import Outputs
from smarterlearn.cli._reading import DEFAULT_READING, ReadOptions
from smarterlearn.cli._terminal import (
    CommandWording,
    check_suffix,
    option_error,
    print_messages,
    reword_errors,
)

if TYPE_CHECKING:
    from smarterlearn import SMARTDesign
    from smarterlearn._types import Column

_TRIAL = Parameter(group=Group("Trial", sort_key=0))
_SURVIVAL = Parameter(group=Group("Survival outcomes", sort_key=0.5))
_MODEL = Parameter(group=Group("Analysis", sort_key=1))
_OUTPUT = Parameter(group=Group("Output files", sort_key=2))


def analyze(
    data: Annotated[Path, _TRIAL],
    /,
    *,
    design: Annotated[Path, _TRIAL],
    outcome: Annotated[list[str], SEVERAL, _TRIAL],
    times: Annotated[list[float] | None, SEVERAL, _TRIAL] = None,
    total: Annotated[Flag, _TRIAL] = False,
    lower_is_better: Annotated[Flag, _TRIAL] = False,
    time_unit: Annotated[str | None, _TRIAL] = None,
    event: Annotated[str | None, _SURVIVAL] = None,
    decision_time: Annotated[list[str] | None, SEVERAL, _SURVIVAL] = None,
    horizon: Annotated[float | None, _SURVIVAL] = None,
    event_codes: Annotated[list[str] | None, SEVERAL, _SURVIVAL] = None,
    censoring_covariates: Annotated[list[str] | None, SEVERAL, _SURVIVAL] = None,
    regime: Annotated[list[str] | None, SEVERAL, _MODEL] = None,
    method: Annotated[ValueMethod | None, flag_of(METHOD), _MODEL] = None,
    adjust_baseline: Annotated[Flag, _MODEL] = False,
    missing_baseline: Annotated[MissingBaseline, flag_of(MISSING_BASELINE), _MODEL] = "error",
    borrowing: Annotated[Borrowing, flag_of(BORROWING), _MODEL] = "full",
    estimate_weights: Annotated[Flag, _MODEL] = False,
    learner: Annotated[LearnerName, flag_of(LEARNER), _MODEL] = "q",
    doubly_robust: Annotated[Flag, _MODEL] = False,
    impute: Annotated[bool | None, Parameter(negative="--no-impute"), _MODEL] = None,
    trajectory: Annotated[Trajectory, flag_of(TRAJECTORY), _MODEL] = "saturated",
    correlation: Annotated[Correlation | None, flag_of(CORRELATION), _MODEL] = None,
    family: Annotated[FamilyName | None, flag_of(FAMILY), _MODEL] = None,
    cov_type: Annotated[CovType, flag_of(COV_TYPE), _MODEL] = "small_sample",
    alpha: Annotated[float, _MODEL] = 0.05,
    seed: Annotated[Count, _MODEL] = 0,
    report: Annotated[Path | None, _OUTPUT] = None,
    output: Annotated[Path | None, _OUTPUT] = None,
    format: Annotated[list[str] | None, SEVERAL, _OUTPUT] = None,
    title: Annotated[str | None, _OUTPUT] = None,
    csv: Annotated[Path | None, _OUTPUT] = None,
    json: Annotated[Path | None, _OUTPUT] = None,
    reading: ReadOptions = DEFAULT_READING,
) -> None:
    """Estimate and compare a trial's regimes, and write a report.

    Parameters
    ----------
    data
        A CSV, TSV, Excel, SPSS, SAS or Stata file.
    design
        The design file.
    outcome
        The outcome's column, or one per visit in time order. With --event, the time.
    times
        The time of each visit, on the scale of the design's starts.
    total
        Analyse the sum of the outcome columns.
    lower_is_better
        A lower outcome is the better one.
    time_unit
        Such as weeks, for axes and captions.
    event
        The column that is 1 for an event, and 0 if censored.
    decision_time
        The column of times at which people reached each later decision, as A2=response_time.
    horizon
        The time of survival and of restricted means. By default, while ten are still at risk.
    event_codes
        What other codes or words mean, as event=Relapse competing=Dead censored=Alive dropout=8,9.
    censoring_covariates
        Columns of the design on which dropout may depend.
    regime
        The embedded regimes to value, such as "(1, -1)". By default, all.
    method
        The estimator of regime values. By default smarter, or aipw where an option needs it.
    adjust_baseline
        Adjust for the design's covariates and for a visit at baseline.
    missing_baseline
        With mean, blank first-stage covariates get their mean over all arms.
    borrowing
        With adaptive, an enrichment sample is used only as far as the data allow.
    estimate_weights
        Estimate the assignment probabilities from each stage's history.
    learner
        Learn a regime by Q-learning, by AutoLearner, by A-learning, or not at all.
    doubly_robust
        Learn the regime in a way that withstands a wrong model of the main effects.
    impute
        Fill in missed visits by multiple imputation. By default they are, if there are any.
    trajectory
        A free mean at each visit, or straight lines or splines joined at the stages' starts.
    correlation
        The working correlation of the visits. By default independence.
    family
        Of the trajectories. By default binomial for 0 and 1, else gaussian.
    cov_type
        The variance: corrected for small samples, or the plain sandwich.
    alpha
        One minus the confidence level.
    seed
        For cross-validation and imputation.
    report
        Write the full report to this HTML file.
    output
        Write the report for Word and the web, its tables and its figures to this folder.
    format
        Some of html, docx, xlsx, tex, pdf, svg, png and tiff, for --output. By default not tiff.
    title
        The report's heading.
    csv
        Write every estimate to this CSV file.
    json
        Write estimates, tests, settings and warnings to this JSON file.
    """
    from smarterlearn.io import read_design

    check_suffix("--report", report, "a web page, which a browser prints to PDF", ".html")
    if title is not None and report is None and output is None:
        raise option_error("--title goes only with --report or --output.")
    outputs = Outputs(output, format, report, csv, json, title, sources=[data, design])
    trial_design = read_design(design)
    decision_columns = decision_times(trial_design, decision_time)
    columns = outcome_columns(outcome, event, decision_columns)
    typed = typed_codes(event, event_codes)
    export, cautions, codes, roles = read_outcome(
        reading, data, trial_design, columns, event, typed
    )
    print_messages("Warning", cautions)

    from smarterlearn import report as reports
    from smarterlearn._analysis import file_origin, regime_names, visit_times

    if times is None and not total:
        times = visit_times(export, outcome)
    wording = CommandWording(by_participant=export.participant is not None)
    with reword_errors(wording):
        found = reports.analyze(
            trial_design,
            export.frame,
            export.columns(outcome),  # type: ignore[arg-type]
            times=times,
            total=total,
            greater_is_better=not lower_is_better,
            regimes=regime_names(trial_design, regime) if regime else None,
            method=method,
            estimate_weights=estimate_weights,
            doubly_robust=doubly_robust,
            impute=impute,
            correlation=correlation,
            family=family,
            cov_type=cov_type,
            alpha=alpha,
            random_state=seed,
            trajectory=trajectory,
            missing_baseline=missing_baseline,
            adjust_baseline=adjust_baseline,
            borrowing=borrowing,
            learner=learner,
            event=event,
            decision_times=decision_columns,
            horizon=horizon,
            time_unit=time_unit,
            event_codes=codes,
            censoring_covariates=censoring_covariates or (),
        )
    later = reports.add_warnings(found, cautions)
    origin = file_origin(data, export, **roles, **reading.given)
    reports.record_source(found, origin.name, origin.loading, origin.checksum)
    reports.name_codes(found, code_words(export, columns))
    reports.set_wording(found, wording)
    outputs.deliver(found, later, wording)


def outcome_columns(
    outcome: list[str], event: str | None, decision_columns: "dict[Column, str] | None"
) -> list[str]:
    """All the columns of an outcome: its own, then its event's, then its decision times."""
    columns = list(outcome)
    if event:
        columns.append(event)
    if decision_columns:
        columns.extend(decision_columns.values())
    return columns


def decision_times(design: "SMARTDesign", typed: list[str] | None) -> dict[Any, str] | None:
    """From each later treatment to its column of times. Bare columns go to the stages in order."""
    if not typed:
        return None
    later = {str(stage.treatment): stage.treatment for stage in design.stages[1:]}
    pairs = [entry.partition("=") for entry in typed]
    if len(pairs) == len(later) and not any(sign for _, sign, _ in pairs):
        return dict(zip(later.values(), typed, strict=True))
    found = {later[stage]: column for stage, _, column in pairs if stage in later and column}
    if len(found) < len(typed):
        raise option_error(
            "--decision-time takes TREATMENT=COLUMN, once for each later stage that needs it: "
            f"{', '.join(later) or 'this design has none'}."
        )
    return found
