"""One call from a table to a finished report."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from smarterlearn._analysis import (
    ORDINAL,
    AnalyzeSettings,
    Outcome,
    censored_type,
    checked_learner,
    checked_table,
    one_error,
    refuse_idle,
    run_arguments,
    type_from_values,
    type_of_family,
    value_method,
)
from smarterlearn._messages import Kind, is_number, must_be, plain
from smarterlearn._options import (
    Borrowing,
    Correlation,
    CovType,
    FamilyName,
    MissingBaseline,
    Trajectory,
    ValueMethod,
)
from smarterlearn._types import Column, Label, TableLike
from smarterlearn.report._report import Report
from smarterlearn.survival import check_event_codes
from smarterlearn.trial import (
    SMARTDesign,
    as_frame,
    check_design,
    column_name,
    column_names,
    structure,
)


def analyze(
    design: SMARTDesign,
    data: TableLike,
    outcomes: Column | Iterable[Column],
    *,
    times: Sequence[float] | None = None,
    total: bool = False,
    greater_is_better: bool = True,
    regimes: Sequence[str] | None = None,
    method: ValueMethod | None = None,
    estimate_weights: bool = False,
    doubly_robust: bool = False,
    impute: bool | None = None,
    correlation: Correlation | None = None,
    family: FamilyName | None = None,
    cov_type: CovType = "small_sample",
    alpha: float = 0.05,
    random_state: int = 0,
    trajectory: Trajectory = "saturated",
    missing_baseline: MissingBaseline = "error",
    adjust_baseline: bool = False,
    borrowing: Borrowing = "full",
    learner: Any = "q",
    event: str | None = None,
    decision_times: Mapping[Any, str] | None = None,
    horizon: float | None = None,
    time_unit: str | None = None,
    event_codes: Mapping[str, Label | Sequence[Label]] | None = None,
    censoring_covariates: Column | Iterable[Column] = (),
) -> Report:
    """Check a trial's data, analyse one outcome in every way, and collect the results.

    The report holds the value of each embedded regime with their comparisons, main effects,
    trajectories if there are several visits, and a learned regime with its cross-validated value.
    For comparisons that were fixed in advance, use `run_plan`. For other models, start from the
    script at the end of the report.

    Parameters
    ----------
    design : SMARTDesign
        The trial.
    data : DataFrame
        One row per participant. All its problems are listed in one error.
    outcomes : str or list of str
        The outcome's column, or one column per visit in time order. Values and the learned regime
        are about the last. With `event`, the column of the time to the event or to censoring.
    times : list of float, optional
        The time of each visit, on the scale of the design's starts.
    total : bool
        Analyse the sum of the outcome columns. If there is one per stage, they are its rewards.
    greater_is_better : bool
        Whether a higher outcome, or a longer time, is the better one.
    regimes : list of str, optional
        The names of the embedded regimes to value; by default all, of at most 100. Trajectories
        cover all of them regardless.
    method : {"smarter", "ipw", "aipw"}, optional
        As in `SMARTERValue`. By default "smarter", or "aipw" where another argument needs it.
    estimate_weights : bool
        Estimate the assignment probabilities by logistic regression on each stage's history, in
        place of the design's.
    doubly_robust : bool
        As in `QLearner`. It needs the design's probabilities, so not `estimate_weights`.
    impute : bool, optional
        Whether the trajectories are estimated under `smarterlearn.impute.MultipleImputation`. By
        default they are if visits were missed; unless `method` is given, so are the values, from
        all visits, if final outcomes are missing.
    correlation, family : str, optional
        As in `WeightedReplicatedGEE`. The family is by default binomial for outcomes of 0 and 1,
        and otherwise gaussian. The correlation is "independence", or with `adjust_baseline`
        "unstructured".
    cov_type : {"small_sample", "sandwich"}
        As in the estimators.
    alpha : float
        One minus the confidence level.
    random_state : int
        The seed of the cross-validation folds and the imputations, which the report records.
    trajectory : {"saturated", "piecewise", "spline"}
        A free mean at each visit, or straight lines or splines joined at the stages' starts.
    missing_baseline : {"error", "mean"}
        "mean" fills blank first-stage covariates with their mean over all arms, and says how many.
    adjust_baseline : bool
        Adjust for the design's covariates and for a visit at baseline: values by "aipw", and
        trajectories through their correlation. Survival is adjusted for the first stage's.
    borrowing : {"full", "adaptive"}
        As in `SMARTERValue`. "adaptive" uses an enrichment sample as far as the data allow.
    learner : {"q", "auto", "a", "none"} or estimator
        `QLearner`, `AutoLearner`, `ALearner`, or no learned regime. A learner of your own, or a
        pipeline or search around one, is cloned and used as it is set.
    event : str, optional
        For a survival outcome, the column that is 1 for an event and 0 if censored.
    decision_times : dict, optional
        As in `SMARTSurvival`: by later treatment, the column of times at which it was decided.
    horizon : float, optional
        The time of survival and of restricted means. By default, about the last at which every
        regime has ten people at risk.
    time_unit : str, optional
        Such as "weeks", for axes and captions.
    event_codes : dict, optional
        As in `SMARTSurvival`: the codes of `event` that are the event, compete with it, or are
        censored. With competing events the regimes are compared by the time lost to the event.
    censoring_covariates : list of str
        As in `SMARTSurvival`: declared columns on which dropout may depend.

    Returns
    -------
    Report
        The results, with methods that write them out.

    See Also
    --------
    run_plan : Carry out analyses that were fixed in advance.
    Report : The result, and its files.

    Examples
    --------
    >>> from smarterlearn.datasets import make_autism
    >>> trial = make_autism(random_state=0)
    >>> report = analyze(trial.design, trial.data, trial.outcomes, times=trial.times)
    >>> list(report.estimates)[:2]
    ['value', 'value comparisons']
    """
    frame, names = as_frame(data, "data"), column_names("outcomes", outcomes)
    check_design(design)
    if not isinstance(decision_times, Mapping | None):
        raise must_be("decision_times", "a dict such as {'A2': 'response_time'}", decision_times)
    if not isinstance(time_unit, str | None):
        raise must_be("time_unit", "a word such as 'weeks'", time_unit)
    if horizon is not None and not (is_number(horizon) and horizon > 0):
        raise must_be("horizon", "a time above 0", horizon)
    if event is not None:
        column_name("event", event)
    outcome = Outcome(
        names,
        greater_is_better=bool(greater_is_better),
        times=None if times is None else tuple(map(plain, np.ravel(times))),
        time_unit=time_unit,
        total=bool(total),
        event=event,
        decision_times=dict(decision_times or {}),
        horizon=plain(horizon),
        event_codes=None if event_codes is None else check_event_codes(event_codes),
    )
    follow_up = outcome.follow_up_columns
    checked = checked_table(design, frame, names, follow_up, known_weights=not estimate_weights)
    if checked.trial is None:
        raise one_error(checked.problems)
    dropout_columns = column_names("censoring_covariates", censoring_covariates)
    given = {
        "method": method,
        "estimate_weights": estimate_weights or None,
        "impute": impute or None,
        "correlation": None if correlation == "independence" else correlation,
        "family": family,
        "trajectory": None if trajectory == "saturated" else trajectory,
        "borrowing": None if borrowing == "full" else borrowing,
        "times": times,
        "total": total or None,
        "decision_times": decision_times,
        "horizon": horizon,
        "event_codes": event_codes,
        "censoring_covariates": dropout_columns or None,
    }
    if family == ORDINAL.family:
        problem = "analyze compares means, which an ordinal outcome does not have."
        raise Kind.UNSUPPORTED.error(problem, 'Use a plan, with type = "ordinal" for its outcome.')
    refuse_idle([name for name, value in given.items() if value is not None], outcome)
    outcome_type = type_of_family(family) if family else type_from_values(checked.trial.outcomes)
    if outcome.censored:
        outcome_type = censored_type(outcome.event_codes)
    settings = AnalyzeSettings(
        design=design,
        outcome=replace(outcome, type=outcome_type.name),
        method=value_method(method, outcome, adjust_baseline, borrowing),
        regimes=None if regimes is None else tuple(structure.named_regimes(design, regimes)),
        estimate_weights=bool(estimate_weights),
        doubly_robust=bool(doubly_robust),
        impute=bool(impute),
        correlation=correlation or ("unstructured" if adjust_baseline else "independence"),
        family=family or outcome_type.family,
        cov_type=cov_type,
        alpha=plain(alpha),
        random_state=plain(random_state),
        trajectory=trajectory,
        missing_baseline=missing_baseline,
        adjust_baseline=bool(adjust_baseline),
        borrowing=borrowing,
        censoring_covariates=dropout_columns,
        learner=checked_learner(learner, design, outcome, bool(doubly_robust)),
    )
    settings.check()
    study = run_arguments(
        settings,
        frame,
        checked.trial,
        checked.cautions,
        default_method=method is None,
        default_imputation=impute is None,
    )
    return Report(study)
