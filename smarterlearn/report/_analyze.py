"""One call from a table to a finished report."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import (
    Argument,
    InputError,
    Kind,
    Phrase,
    check_option,
    is_number,
    must_be,
    plain,
)
from smarterlearn.model_selection import innermost_estimator
from smarterlearn.report._analysis import TrialAnalysis, missed_visits, run
from smarterlearn.report._groups import Naming
from smarterlearn.report._inputs import checked_table, is_binary, one_error
from smarterlearn.report._plan import LEARNERS, Plan
from smarterlearn.report._report import Report
from smarterlearn.trial import (
    SMARTDesign,
    Trial,
    as_frame,
    check_design,
    column_name,
    column_names,
    structure,
)


def analyze(
    design: SMARTDesign,
    data: Any,
    outcomes: str | Iterable[str],
    *,
    times: Sequence[float] | None = None,
    total: bool = False,
    greater_is_better: bool = True,
    regimes: Sequence[str] | None = None,
    method: str | None = None,
    estimate_weights: bool = False,
    doubly_robust: bool = False,
    impute: bool | None = None,
    correlation: str | None = None,
    family: str | None = None,
    cov_type: str = "small_sample",
    alpha: float = 0.05,
    random_state: int = 0,
    trajectory: str = "saturated",
    missing_baseline: str = "error",
    adjust_baseline: bool = False,
    borrowing: str = "full",
    learner: Any = "q",
    event: str | None = None,
    decision_times: Mapping[str, str] | None = None,
    horizon: float | None = None,
    time_unit: str | None = None,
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

    Returns
    -------
    Report
        The results, with methods that write them out.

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
    clocks: dict[Any, Any] = dict(decision_times or {})
    others = [] if event is None else [event, *clocks.values()]
    checked = checked_table(design, frame, names, others, known_weights=not estimate_weights)
    if (trial := checked.trial) is None:
        raise one_error(checked.problems)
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
    }
    _refuse_idle([name for name, value in given.items() if value is not None], names, event)
    needs_aipw = event is None and (adjust_baseline or borrowing == "adaptive")
    if needs_aipw and method not in (None, "aipw"):
        asked = (
            Argument("adjust_baseline", True)
            if adjust_baseline
            else Argument("borrowing", borrowing)
        )
        problem = Phrase("{} needs {}.", asked, Argument("method", "aipw"))
        raise Kind.ARGUMENT.error(problem, "Leave out " + Argument("method", ...) + ".")
    chosen = None if regimes is None else tuple(structure.named_regimes(design, regimes))
    # Only embedded regimes have names that the script can use.
    structure.named_regimes(design, chosen)
    plan = Plan(
        design=design,
        outcomes=names,
        times=None if times is None else tuple(map(plain, np.ravel(times))),
        total=bool(total),
        regimes=chosen,
        method=("aipw" if needs_aipw else "smarter") if method is None else method,
        estimate_weights=bool(estimate_weights),
        doubly_robust=bool(doubly_robust),
        impute=bool(impute),
        correlation=correlation or ("unstructured" if adjust_baseline else "independence"),
        family=family or ("binomial" if is_binary(trial) else "gaussian"),
        cov_type=cov_type,
        greater_is_better=bool(greater_is_better),
        alpha=plain(alpha),
        random_state=plain(random_state),
        trajectory=trajectory,
        missing_baseline=missing_baseline,
        adjust_baseline=bool(adjust_baseline),
        borrowing=borrowing,
        learner=_learner(learner, design, bool(greater_is_better), bool(doubly_robust), event),
        event=event,
        decision_times=clocks or None,
        horizon=plain(horizon),
    )
    if adjust_baseline and not plan.baseline_columns:
        raise Kind.ARGUMENT.error(
            Argument("adjust_baseline", True) + " has nothing to adjust for.",
            "Give the first stage covariates in the design, or include a visit at baseline.",
        )
    wanted = dict.fromkeys([*structure.columns(design), *plan.measured])
    used = frame[[column for column in wanted if column in frame.columns]].copy()
    for name, values in zip(trial.outcome_names, trial.outcomes.T, strict=True):
        used[name] = values
    try:
        analysis = _with_imputation(plan, used, trial, checked.cautions, method, impute)
    except InputError as error:
        raise _offering_the_mean(error, plan) from None
    analysis.omitted = {k: _offering_the_mean(v, plan) for k, v in analysis.omitted.items()}
    analysis.naming = Naming(time_unit=time_unit)
    return Report(analysis)


def _offering_the_mean(error: Any, plan: Plan) -> Any:
    """The error for a blank baseline covariate, with the remedy that `analyze` has for it."""
    if error.kind != Kind.BLANK or error.column not in plan.baseline_columns or plan.takes_blanks:
        return error
    remedy = "Or give the blanks the mean of all arms, with " + Argument("missing_baseline", "mean")
    return Kind.BLANK.error(Phrase("{}", error), remedy + ".", column=error.column)


def _refuse_idle(given: list[str], outcomes: Sequence[Any], event: Any) -> None:
    """Refuse arguments that would have no effect on this kind of outcome."""
    for name in given:
        argument = Argument(name, True if name in ("impute", "total", "estimate_weights") else ...)
        if name in ("decision_times", "horizon"):
            if event is None:
                problem = Phrase("{} is for a survival outcome.", argument)
                raise Kind.ARGUMENT.error(problem, "Name its " + Argument("event", ...) + " too.")
        elif event is not None:
            raise Kind.ARGUMENT.error(Phrase("{} does not go with a survival outcome.", argument))
        elif name in _OF_CURVES and ("total" in given or len(outcomes) < 2):
            problem = Phrase("{} is for the trajectories of several visits.", argument)
            raise Kind.ARGUMENT.error(problem, _OF_CURVES[name])
    if event is not None and len(outcomes) != 1:
        raise Kind.OUTCOME.error(
            "With " + Argument("event", ...) + ", the outcome is one column of times."
        )


_OF_CURVES: dict[str, Any] = {
    "family": "Regime values are means, whatever the outcome's distribution.",
    "correlation": "",
    "trajectory": "",
    "impute": "Regime values allow for dropouts without it, and for blank covariates with "
    + Argument("missing_baseline", "mean")
    + ".",
}


def _learner(learner: Any, design: SMARTDesign, greater: bool, robust: bool, event: Any) -> Any:
    """A key of `LEARNERS`, None, or the user's own estimator."""
    if learner is None or isinstance(learner, bool):
        learner = "none" if learner is False else "q"
    if isinstance(learner, str | type):
        words = {name.casefold(): word for word, name in LEARNERS.items()}
        learner = getattr(learner, "__name__", learner)
        learner = words.get(learner.casefold(), learner)
        check_option("learner", learner, (*LEARNERS, "none"))
    elif (inner := innermost_estimator(learner)).design != design and event is None:
        raise Kind.ARGUMENT.error(Argument("learner") + " was made for another design.")
    elif not hasattr(inner, "describe"):
        raise must_be("learner", "a QLearner, an AutoLearner or an ALearner", learner)
    elif inner.greater_is_better != greater:
        raise Kind.ARGUMENT.error(
            Phrase("{} has greater_is_better={}, ", Argument("learner"), inner.greater_is_better)
            + f"but the analysis has {greater}.",
            "Give both the same.",
        )
    if robust and not (isinstance(learner, str) and learner == "q"):
        problem = Phrase(
            "{} goes only with {}.", Argument("doubly_robust", True), Argument("learner", "q")
        )
        raise Kind.ARGUMENT.error(problem)
    return None if isinstance(learner, str) and learner == "none" else learner


def _with_imputation(
    plan: Plan,
    data: pd.DataFrame,
    trial: Trial,
    cautions: list[Warning],
    method: str | None,
    impute: bool | None,
) -> TrialAnalysis:
    """Run the plan, with imputation where the user left that open and the data call for it."""
    if not plan.repeated:
        return run(plan, data, trial, cautions)
    missed = missed_visits(trial)
    can_impute_values = plan.borrowing == "full"
    if impute is None and missed.any():
        values = bool(method is None and missed[:, -1].any() and can_impute_values)
        attempts = [replace(plan, impute=True, impute_values=values), plan]
    elif impute and can_impute_values:
        attempts = [plan, replace(plan, impute_values=True)]
    else:
        attempts = [plan]
    try:
        return run(attempts[0], data, trial, cautions)
    except InputError as error:
        if not attempts[1:]:
            raise
        if impute:  # Only a blank covariate, which the values' models refuse, is mended so.
            if error.kind != Kind.BLANK:
                raise
            return run(attempts[1], data, trial, cautions)
        problem = Phrase("The missed visits could not be imputed. {}", error)
    return run(attempts[1], data, trial, [*cautions, Kind.MISSING_DATA.warning(problem)])
