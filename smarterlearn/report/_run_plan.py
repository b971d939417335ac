"""From an analysis plan and a trial's data to a finished report."""

from typing import Any

from smarterlearn._analysis import (
    AnalysisPlan,
    Progress,
    Study,
    dry_run,
    each_once,
    present,
    run_analyses,
)
from smarterlearn._messages import InputError
from smarterlearn._types import TableLike
from smarterlearn.io import FilePath
from smarterlearn.report._report import Report
from smarterlearn.report._sections._describe import try_descriptive_tables
from smarterlearn.report._wording import PlanWording


def run_plan(
    plan: AnalysisPlan, data: TableLike | FilePath, *, progress: Progress | None = None
) -> Report:
    """Carry out an analysis plan on a trial's data.

    Parameters
    ----------
    plan : AnalysisPlan
        As `read_plan` gives it.
    data : DataFrame, str or Path
        One row per person, those who were only screened included. A file is read as the plan's
        ``[read]`` says, and the report records its digest. All problems are listed in one error.
    progress : callable, optional
        Called before each step with the number of steps done, their total, and a few words.

    Returns
    -------
    Report
        Its `estimates` are named by role and number: "primary 1" is the first primary comparison,
        beside which stand such as "primary 1 groups", "primary 1 risk ratio", "primary 1
        unadjusted" and "primary 1 by sex".

    See Also
    --------
    read_plan : Read a plan from a file.
    analyze : Analyse one outcome without a plan.

    Examples
    --------
    >>> from smarterlearn.datasets import make_autism
    >>> trial = make_autism(random_state=0)
    >>> settings = {
    ...     "outcome": [{"name": "Utterances", "columns": ["Y36"], "better": "higher"}],
    ...     "analysis": [{"role": "primary", "outcome": "Utterances", "compare": {"stage": "A1"}}],
    ... }
    >>> list(run_plan(AnalysisPlan(trial.design, settings), trial.data).estimates)
    ['primary 1', 'primary 1 groups']
    """
    study = run_analyses(plan, data, try_descriptive_tables, progress)
    return Report(study, present(study.parsed).title, PlanWording(study.origin.by_participant))


def try_plan(plan: AnalysisPlan, data: TableLike | FilePath) -> tuple[Study, list[InputError]]:
    """The study as far as it can be read, and all that would stop it. No effect is given."""
    return dry_run(plan, data, try_descriptive_tables)


def check_plan(
    plan: AnalysisPlan, data: TableLike | FilePath
) -> tuple[list[InputError], list[Any]]:
    """All that would stop a plan on these data, and what deserves a look."""
    try:
        study, problems = try_plan(plan, data)
    except InputError as error:  # The file cannot be read.
        return [error], []
    return problems, each_once(study.messages)
