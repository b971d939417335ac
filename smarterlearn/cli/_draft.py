"""The command that drafts a design and a plan from an export."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group, Parameter

from smarterlearn._messages import InputError, Kind, TrialWarning, recorded
from smarterlearn.cli._options import SEVERAL, Flag
from smarterlearn.cli._reading import AS_FOUND, Reading
from smarterlearn.cli._terminal import refuse, tell

if TYPE_CHECKING:
    from smarterlearn.io import ColumnGuess

_TRIAL = Parameter(group=Group("Trial", sort_key=0))
_OUTCOME = Parameter(group=Group("Outcome", sort_key=1))
_OUTPUT = Parameter(group=Group("Output files", sort_key=2))
_FILES = ("design.toml", "plan.toml")


def draft(
    data: Annotated[Path, _TRIAL],
    /,
    *,
    treatments: Annotated[list[str] | None, SEVERAL, _TRIAL] = None,
    given: Annotated[list[str] | None, SEVERAL, _TRIAL] = None,
    start: Annotated[list[float] | None, SEVERAL, _TRIAL] = None,
    cluster: Annotated[str | None, _TRIAL] = None,
    outcome: Annotated[list[str] | None, SEVERAL, _OUTCOME] = None,
    times: Annotated[list[float] | None, SEVERAL, _OUTCOME] = None,
    lower_is_better: Annotated[Flag, _OUTCOME] = False,
    event: Annotated[str | None, _OUTCOME] = None,
    decision_time: Annotated[list[str] | None, SEVERAL, _OUTCOME] = None,
    output: Annotated[Path, _OUTPUT] = Path(),
    force: Annotated[Flag, _OUTPUT] = False,
    reading: Reading = AS_FOUND,
) -> None:
    """Write design.toml and plan.toml from a trial's data, for you to check and edit.

    Without --treatments, list the columns that are likely to play each part. No effect of any
    treatment is computed.

    Parameters
    ----------
    data
        A CSV, TSV, Excel, SPSS, SAS or Stata file.
    treatments
        The treatment columns, in time order.
    given
        The column that decided who was randomized again, such as response. With more stages, one
        for each later stage, or pairs such as A3=R2.
    start
        The earliest time at which each later stage began.
    cluster
        The column of clusters, if those were randomized.
    outcome
        The outcome's column, one per visit in time order, or a survival time.
    times
        The time of each visit.
    lower_is_better
        A lower outcome is the better one.
    event
        With a survival time, the column that is 1 for an event and 0 if censored.
    decision_time
        With a survival time, the column of times at which people reached each later stage.
    output
        The folder for the two files.
    force
        Replace them if they exist.
    """
    from smarterlearn import io

    outcomes, settings = outcome or [], reading.given
    if treatments and not force and (taken := [f for f in _FILES if (output / f).exists()]):
        raise Kind.FILE.error(
            f"{' and '.join(str(output / name) for name in taken)} would be replaced.",
            "Add --force if you mean that, or name another folder with --output.",
        )
    later = (treatments or [])[1:]
    tailoring, clocks = _paired(given, later), _paired(decision_time, later)
    lists = tailoring.values() if isinstance(tailoring, dict) else [tailoring]
    named = [
        *(treatments or []),
        *(c for each in lists for c in each),
        *filter(None, [cluster, event]),
    ]
    with recorded(TrialWarning) as cautions:
        export = io.load(data, None, outcomes, io.Source(**settings), named=named)
    tell("Warning", cautions)
    if not treatments:
        _list_columns(data, len(export.frame), io.likely_columns(export.frame))
        return
    for name in [*named, *outcomes]:
        if "," in name and name not in export.frame and name not in export.repeated:
            raise refuse(f"There is no column {name!r}. Put spaces between names, not commas.")
    if isinstance(clocks, list) and len(clocks) not in (0, len(later)):
        raise refuse("--decision-time needs a column for each later stage, or pairs like A2=day.")
    pairs = clocks.items() if isinstance(clocks, dict) else zip(later, zip(clocks), strict=False)

    from smarterlearn.report import check_plan, plan_from_toml, visit_times

    drafted = io.make_draft(
        export.frame, treatments, tailoring or None, cluster=cluster, starts=_whole(start)
    )
    said = io.DraftOutcome(
        columns=export.columns(outcomes),
        times=_whole(times or visit_times(export, outcomes)),
        greater_is_better=False if lower_is_better else None,
        event=event,
        decision_times={stage: columns[-1] for stage, columns in pairs},
        long_name=outcomes[0] if len(outcomes) == 1 and outcomes[0] in export.repeated else None,
    )
    plan, questions = io.draft_plan(export.frame, drafted.design, said, read=settings)
    try:
        with recorded(TrialWarning):
            problems = check_plan(plan_from_toml(plan, drafted.design), data)[0]
    except InputError as error:
        problems = [error]
    paths = io.write_folder(output, dict(zip(_FILES, [drafted.toml, plan], strict=True)), [data])
    print(drafted.toml[drafted.toml.index("[[stage]]") :])
    tell("Check", [*drafted.questions, *questions], error_stream=False)
    tell("To mend", problems, error_stream=False)
    print(f"\nWrote {paths[0]} and {paths[1]}. Check both against the protocol, then run:")
    print(
        f"  smarterlearn report {shlex.join([str(data), '--plan', str(paths[1])])} --output paper"
    )


def _whole(numbers: list[float] | None) -> list[float] | None:
    return numbers and [int(number) if number.is_integer() else number for number in numbers]


def _paired(words: list[str] | None, stages: list[str]) -> Any:
    """The words, or if each is STAGE=COLUMN, the columns by stage."""
    pairs = [word.partition("=") for word in words or []]
    if not pairs or not all(sign and stage in stages for stage, sign, _ in pairs):
        return words or []
    return {stage: [c for s, _, c in pairs if s == stage] for stage, _, _ in pairs}


def _list_columns(data: Path, rows: int, guess: "ColumnGuess") -> None:
    parts = {
        "Treatments": guess.treatments,
        "Response": guess.given,
        "Outcome": guess.outcomes,
        "Its visits": guess.visits,
        "Event": guess.events,
        "Baseline": guess.baseline,
    }
    if not guess.treatments:
        parts["Few values"] = guess.categories
    print(f"{data} has {rows:,} rows. Likely columns, by their names and values:")
    for part, columns in parts.items():
        if columns or part in ("Treatments", "Outcome"):
            more = ", ..." * (len(columns) > 12)
            print(f"  {part:<11} {', '.join(map(str, columns[:12])) or 'none found'}{more}")
    options = {
        "--treatments": guess.treatments or ["FIRST", "SECOND"],
        "--given": guess.given[: max(len(guess.treatments) - 1, 0)],
        "--outcome": guess.outcomes[:1] or ["COLUMN"],
        "--event": guess.events[:1],
    }
    words = [str(word) for flag, columns in options.items() if columns for word in [flag, *columns]]
    print("\nCorrect the names as needed, and run:")
    print(f"  smarterlearn draft {shlex.join([str(data), *words])}")
