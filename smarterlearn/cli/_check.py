"""The command that lists what is wrong with a trial's data."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from cyclopts import Group, Parameter

from smarterlearn._messages import InputError, Wording, recorded
from smarterlearn.cli._analyze import decision_times, outcome_columns
from smarterlearn.cli._events import read_outcome, typed_codes, understood
from smarterlearn.cli._options import SEVERAL
from smarterlearn.cli._reading import DEFAULT_READING, ReadOptions
from smarterlearn.cli._terminal import CommandWording, option_error, print_messages, reword_errors

_TRIAL = Parameter(group=Group("Trial", sort_key=0))


def check(
    data: Annotated[Path, _TRIAL],
    /,
    *,
    design: Annotated[Path | None, _TRIAL] = None,
    plan: Annotated[Path | None, _TRIAL] = None,
    outcome: Annotated[list[str] | None, SEVERAL, _TRIAL] = None,
    event: Annotated[str | None, _TRIAL] = None,
    decision_time: Annotated[list[str] | None, SEVERAL, _TRIAL] = None,
    event_codes: Annotated[list[str] | None, SEVERAL, _TRIAL] = None,
    censoring_covariates: Annotated[list[str] | None, SEVERAL, _TRIAL] = None,
    reading: ReadOptions = DEFAULT_READING,
) -> int:
    """List everything in a trial's data that does not fit its design, or its plan.

    The exit status is 1 if there are problems, and 0 if there are none or only warnings.

    Parameters
    ----------
    data
        A CSV, TSV, Excel, SPSS, SAS or Stata file.
    design
        The design file.
    plan
        A plan file, in place of all other options. Its analyses are tried, and no effect is shown.
    outcome
        The outcome's column, or one per visit. With it, dropouts are told from gaps in the data.
    event
        If the outcome is a time, the column that is 1 for an event, and 0 if censored.
    decision_time
        The column of times at which people reached each later decision, as A2=response_time.
    event_codes
        What other codes or words mean, as event=Relapse competing=Dead censored=Alive dropout=8,9.
    censoring_covariates
        Columns of the design on which dropout may depend.
    """
    follow_up = event or decision_time or event_codes or censoring_covariates
    if plan is not None:
        if design or outcome or follow_up or reading.given:
            raise option_error(
                "--plan takes no other option: it names the design, outcomes and reading."
            )
        return _check_plan(data, plan)
    if design is None:
        raise option_error("check needs a value for --design, or for --plan.")
    if follow_up and not (event and len(outcome or ()) == 1):
        raise option_error("A survival outcome needs --event, and one --outcome with the time.")
    from smarterlearn.io import check_table, read_design

    trial_design, outcome = read_design(design), outcome or []
    decision_columns = decision_times(trial_design, decision_time)
    columns = outcome_columns(outcome, event, decision_columns)
    typed = typed_codes(event, event_codes)
    export, cautions, codes, _ = read_outcome(reading, data, trial_design, columns, event, typed)
    checked = check_table(trial_design, export.frame, [] if event else export.columns(outcome))
    problems, later = list(checked.problems), list(checked.cautions)
    if event and not problems:
        from smarterlearn._analysis import checked_table
        from smarterlearn.survival import SMARTSurvival

        problems += checked_table(trial_design, export.frame, outcome, columns[1:]).problems
        with recorded() as caught:
            try:
                if not problems:
                    print(understood(export, event, codes))
                    model = SMARTSurvival(
                        trial_design,
                        decision_times=decision_columns,
                        event_codes=codes,
                        censoring_covariates=censoring_covariates or (),
                    )
                    model.fit(export.frame, export.frame[columns[:2]])
            except InputError as error:
                problems.append(error)
        later = list({str(message): message for message in [*later, *caught]}.values())
    wording = CommandWording(by_participant=export.participant is not None)
    found = [*map(CommandWording().text, cautions), *later]
    return _print_findings(f"{data}: {len(export.frame):,} participants", problems, found, wording)


def _check_plan(data: Path, plan: Path) -> int:
    from smarterlearn._analysis import each_once, present
    from smarterlearn.report import PlanWording, read_plan, try_plan

    with reword_errors(PlanWording()):
        study, problems = try_plan(read_plan(plan), data)
    lines = {sample.final_name: sample.understood() for sample in reversed(study.samples)}
    for name, line in reversed(lines.items()):
        if line:
            print(f"{name}: {line}")
    count, warnings = len(present(study.parsed).analyses), each_once(study.messages)
    people = len(study.samples[0].table) if not problems else len(study.everyone)
    start = f"{data}: {people:,} participants, {count} {'analyses' if count > 1 else 'analysis'}"
    return _print_findings(start, problems, warnings, PlanWording(study.origin.by_participant))


def _print_findings(
    start: str, problems: Sequence[object], warnings: Sequence[object], wording: Wording
) -> int:
    """Print the problems, the warnings and their counts, and return the exit status."""
    print_messages("Problem", problems, wording, error_stream=False)
    print_messages("Warning", warnings, wording, error_stream=False)
    print(f"{start}, {_counted(problems, 'problem')}, {_counted(warnings, 'warning')}.")
    return 1 if problems else 0


def _counted(messages: Sequence[object], noun: str) -> str:
    if len(messages) == 1:
        return f"1 {noun}"
    return f"{len(messages) or 'no'} {noun}s"
