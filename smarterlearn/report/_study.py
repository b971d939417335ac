"""A whole plan, carried out on a trial's data."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import InputError, Kind, RowList, TrialWarning, recorded
from smarterlearn.report._analysis import (
    Findings,
    TrialAnalysis,
    is_about_blanks,
    learn,
    with_horizon,
)
from smarterlearn.report._baseline import baseline_block
from smarterlearn.report._comparisons import Comparer, PlannedResult, planned_result
from smarterlearn.report._engine import Engine, each_once
from smarterlearn.report._entries import Entries, OutcomeEntry, check_timing
from smarterlearn.report._fields import placed
from smarterlearn.report._groups import Naming
from smarterlearn.report._inputs import checked_table, is_binary, one_error
from smarterlearn.report._plan import Plan, declaring
from smarterlearn.report._plan_file import AnalysisPlan, entries_of
from smarterlearn.report._prepare import Origin, absent_columns, cleaned, entered, read_source
from smarterlearn.report._steps import Expression, imported
from smarterlearn.trial import Trial

Progress = Callable[[int, int, str], Any]

_multitest = imported("statsmodels.stats.multitest", "multitest")


@dataclass
class PlanFindings(Findings):
    """What a plan gave. `results` holds every estimate, under names such as "primary 1"."""

    plan: AnalysisPlan
    entries: Entries
    origin: Origin
    #: With those who were only screened.
    everyone: pd.DataFrame
    #: By its name, each outcome with its checked data.
    outcomes: dict[str, TrialAnalysis] = field(default_factory=dict)
    planned: list[PlannedResult] = field(default_factory=list)
    learned: TrialAnalysis | None = None

    @property
    def lead(self) -> TrialAnalysis:
        """The outcome of the first analysis, which the flow of participants is about."""
        return self.outcomes[self.entries.analyses[0].outcome.name]


def _opened(
    plan: AnalysisPlan, data: Any
) -> tuple[PlanFindings, Engine, Expression, list[InputError]]:
    """A study in which nothing is fitted yet, its data, and all that is wrong with them."""
    entries, frame, origin, cautions = read_source(entries_of(plan), plan.design, data)
    engine = Engine(frame.copy())
    study = PlanFindings(plan, entries, origin, frame, warnings=[*cautions])
    check_timing(entries, plan.design)  # A long file's visits have their columns only now.
    if problems := absent_columns(entries, frame):
        return study, engine, engine.data, problems
    everyone = cleaned(engine, entries, plan.design, problems)
    rows = entered(engine, everyone, entries.excluded)
    study.everyone = engine.run(everyone)
    study.warnings += _of_the_description(study, engine.run(rows), problems)
    for outcome in entries.outcomes:
        adjust = [c for a in entries.analyses if a.outcome is outcome for c in a.adjust]
        design = declaring(plan.design, list(dict.fromkeys(adjust)))
        others = outcome.needs[len(outcome.columns) :]
        checked = checked_table(design, engine.run(rows), outcome.columns, others)
        problems += checked.problems
        # A plan fills in blank baseline covariates, and does without later ones that have blanks.
        covariates = [column for stage in design.stages for column in stage.covariates]
        study.warnings += [m for m in checked.cautions if not is_about_blanks(m, covariates)]
        try:
            if checked.trial is not None:
                found = _outcome(study, outcome, engine.run(rows), checked.trial)
                study.outcomes[outcome.name] = found
        except InputError as error:
            key = error.argument if error.argument in ("times", "total") else "columns"
            problems.append(placed((*outcome.field, key), error))
    return study, engine, rows, each_once(problems)


def _of_the_description(
    study: PlanFindings, table: pd.DataFrame, problems: list[Any]
) -> list[Warning]:
    """Try the baseline table, which is made only when the report is shown. Give its warnings."""
    entries, design = study.entries, study.plan.design
    if not entries.baseline or checked_table(design, table, ()).problems:
        return []
    kinds = entries.by_column("kind")
    with recorded(TrialWarning) as cautions:
        try:
            baseline_block(design, table, entries.baseline, codebook=entries.codebook, kinds=kinds)
        except InputError as error:
            problems.append(placed(("baseline",), error))
    return cautions


def _outcome(
    study: PlanFindings, outcome: OutcomeEntry, table: pd.DataFrame, trial: Trial
) -> TrialAnalysis:
    entries = study.entries
    _check_type(outcome, trial)
    binary = outcome.type == "binary" or (outcome.type is None and is_binary(trial))
    plan = Plan(
        design=study.plan.design,
        outcomes=outcome.columns,
        times=outcome.times,
        total=outcome.total,
        regimes=None,
        method="aipw",
        estimate_weights=False,
        doubly_robust=False,
        impute=False,
        correlation="independence",
        family="binomial" if binary else "poisson" if outcome.type == "count" else "gaussian",
        cov_type="small_sample",
        greater_is_better=outcome.greater_is_better,
        alpha=entries.alpha,
        random_state=entries.seed,
        trajectory="saturated",
        missing_baseline="mean",
        learner=entries.learner,
        event=outcome.event,
        decision_times=dict(outcome.decision_times) or None,  # type: ignore[arg-type]
        horizon=outcome.horizon,
    )
    for analysis in entries.analyses:
        over_time = analysis.outcome is outcome and analysis.summary in ("average", "change")
        if over_time and not plan.repeated:
            problem = f"{analysis.summary!r} needs an outcome with several visits."
            error = Kind.VISITS.error(problem, "List their columns, and give their times.")
            raise placed((*analysis.field, "summary"), error)
    table = table.copy()
    for name, values in zip(trial.outcome_names, trial.outcomes.T, strict=True):
        table[name] = values
    naming = Naming(entries.codebook, outcome.name, outcome.time_unit)
    return TrialAnalysis(plan, table, trial, naming=naming)


def _check_type(outcome: OutcomeEntry, trial: Trial) -> None:
    values = np.nan_to_num(trial.outcomes)
    wanted, wrong = {
        "binary": ("0 and 1", ~np.isin(values, (0, 1))),
        "count": ("whole numbers from 0", (values < 0) | (values % 1 != 0)),
    }.get(outcome.type or "", ("", np.zeros((1, 1), dtype=bool)))
    if wrong.any():
        j = int(wrong.any(axis=0).argmax())
        error = Kind.OUTCOME.error(
            f"A {outcome.type} outcome holds only {wanted}, but {outcome.columns[j]!r} holds "
            f"{values[wrong[:, j], j][0]:g} and the like "
            + RowList(trial.index[wrong[:, j]])
            + ".",
            "Correct the type, or the data.",
            column=outcome.columns[j],
        )
        raise placed((*outcome.field, "type"), error)


def carry_out(plan: AnalysisPlan, data: Any, progress: Progress | None = None) -> PlanFindings:
    """Do the work of `run_plan`."""
    entries, tell = entries_of(plan), progress or (lambda *_: None)
    total = 1 + len(entries.analyses) + (entries.learner is not None)
    tell(0, total, "Checking the data")
    study, engine, rows, problems = _opened(plan, data)
    if problems:
        raise one_error(problems)
    seen: Counter[str] = Counter()
    with recorded(TrialWarning) as warnings:
        for done, entry in enumerate(study.entries.analyses, 1):
            seen[entry.role] += 1
            title = f"{entry.role.capitalize()} analysis {seen[entry.role]}: {entry.outcome.name}"
            tell(done, total, title)
            engine.shown.append(title)
            comparer = Comparer(engine, rows, study.outcomes[entry.outcome.name], entry)
            result = planned_result(comparer, f"{entry.role} {seen[entry.role]}", study.optional)
            _enter(study, result)
        _allow_for_several(engine, [r for r in study.planned if r.entry.role == "primary"])
        if entries.learner is not None:
            tell(total - 1, total, "Learning a regime")
            _learn(study, engine, rows)
    # A plan that states the event's code has settled any doubt about it.
    settled = [(Kind.OUTCOME, o.event) for o in entries.outcomes if o.event_value is not None]
    doubts = [
        w for w in warnings if not (isinstance(w, TrialWarning) and (w.kind, w.column) in settled)
    ]
    study.warnings, study.shown = each_once([*study.warnings, *doubts]), engine.shown
    tell(total, total, "Done")
    return study


def _enter(study: PlanFindings, result: PlannedResult) -> None:
    """Add an analysis's estimates and tests to the study's, under its key."""
    study.planned.append(result)
    for label, part in {"": result.main, **result.sensitivity}.items():
        key = f"{result.key} {label}".strip()
        found = {"": part.effect, "groups": part.means, **part.ratios}
        study.results |= {f"{key} {k}".strip(): v for k, v in found.items() if v is not None}
        study.tests |= {} if part.test is None else {key: part.test}
    for column, (estimates, test) in result.subgroups.items():
        study.results[key := f"{result.key} by {column}"] = estimates
        study.tests |= {} if test is None else {key: test}


def _allow_for_several(engine: Engine, primary: list[PlannedResult]) -> None:
    """Holm's method over the primary analyses."""
    if len(primary) > 1:
        engine.shown.append("Holm's p-values of the primary analyses")
        step = _multitest.multipletests([result.main.p_step for result in primary], method="holm")
        for result, p in zip(primary, engine.show(step[1]), strict=True):
            result.holm = float(p)


def _learn(study: PlanFindings, engine: Engine, rows: Expression) -> None:
    """Learn a regime for the first analysis's outcome, from the design's covariates."""
    plan = with_horizon(engine, replace(study.lead.plan, adjust=()), rows)
    study.learned = replace(study.lead, plan=plan, results={}, tests={}, omitted={})
    learn(engine, engine.recipes(plan, rows), study.learned)
    study.results |= study.learned.results
    study.omitted |= study.learned.omitted


def check_plan(plan: AnalysisPlan, data: Any) -> tuple[list[InputError], list[Any]]:
    """All that would stop a plan on these data, and what deserves a look. No effect is given."""
    try:
        return tried(plan, data)[1:]
    except InputError as error:  # The file cannot be read.
        return [error], []


def tried(plan: AnalysisPlan, data: Any) -> tuple[PlanFindings, list[InputError], list[Any]]:
    """`check_plan`, with the study as far as it was read."""
    study, engine, rows, problems = _opened(plan, data)
    # What a fit warns of can give an effect away, as "no events in this arm" would.
    with recorded():
        for entry in () if problems else study.entries.analyses:
            try:
                comparer = Comparer(engine, rows, study.outcomes[entry.outcome.name], entry)
                planned_result(comparer, entry.role, study.optional)
            except InputError as error:
                problems.append(error)
    return study, each_once(problems), each_once(study.messages)
