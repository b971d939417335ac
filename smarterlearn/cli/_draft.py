"""The command that drafts a design and a plan from an export."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group, Parameter

from smarterlearn._messages import InputError, Kind, TrialWarning, recorded
from smarterlearn.cli._options import SEVERAL, Flag
from smarterlearn.cli._reading import DEFAULT_READING, ReadOptions
from smarterlearn.cli._terminal import option_error, print_messages

if TYPE_CHECKING:
    from smarterlearn._types import Column
    from smarterlearn.io import ColumnGuess

_TRIAL = Parameter(group=Group("Trial", sort_key=0))
_OUTCOME = Parameter(group=Group("Outcome", sort_key=1))
_OUTPUT = Parameter(group=Group("Output files", sort_key=2))
_FILES = ("design.toml", "plan.toml")
#: Likely columns that are listed for each part: about a line of them.
_COLUMNS_LISTED = 12


def draft(
    data: Annotated[Path, _TRIAL],
    /,
    *,
    treatments: Annotated[list[str] | None, SEVERAL, _TRIAL] = None,
    given: Annotated[list[str] | None, SEVERAL, _TRIAL] = None,
    start: Annotated[list[float] | None, SEVERAL, _TRIAL] = None,
    cluster: Annotated[str | None, _TRIAL] = None,
    intercurrent: Annotated[str | None, _TRIAL] = None,
    outcome: Annotated[list[str] | None, SEVERAL, _OUTCOME] = None,
    times: Annotated[list[float] | None, SEVERAL, _OUTCOME] = None,
    lower_is_better: Annotated[Flag, _OUTCOME] = False,
    event: Annotated[str | None, _OUTCOME] = None,
    decision_time: Annotated[list[str] | None, SEVERAL, _OUTCOME] = None,
    output: Annotated[Path, _OUTPUT] = Path(),
    force: Annotated[Flag, _OUTPUT] = False,
    reading: ReadOptions = DEFAULT_READING,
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
    intercurrent
        The column of reasons, such as death or a refusal, that kept people from a decision.
    outcome
        The outcome's column, one per visit in time order, or a survival time.
    times
        The time of each visit.
    lower_is_better
        A lower outcome is the better one.
    event
        With a survival time, the column that says whether it ended in an event.
    decision_time
        With a survival time, the column of times at which people reached each later stage.
    output
        The folder for the two files.
    force
        Replace them if they exist.
    """
    from smarterlearn import io

    outcomes, settings = outcome or [], reading.given
    if treatments and not force:
        _refuse_to_replace(output)
    later = (treatments or [])[1:]
    tailoring, decision_columns = (
        _columns_by_stage(given, later),
        _columns_by_stage(decision_time, later),
    )
    lists = tailoring.values() if isinstance(tailoring, dict) else [tailoring]
    named = [
        *(treatments or []),
        *(column for columns in lists for column in columns),
        *filter(None, [cluster]),
    ]
    worded = [column for column in (event, intercurrent) if column]
    with recorded(TrialWarning) as cautions:
        export = io.load(data, None, outcomes, io.Source(**settings), keep=worded, named=named)
    print_messages("Warning", cautions)
    if not treatments:
        typed = {
            "given": given,
            "start": _with_integers(start),
            "cluster": cluster,
            "intercurrent": intercurrent,
            "outcome": outcome,
            "times": _with_integers(times),
            "lower_is_better": lower_is_better or None,
            "event": event,
            "decision_time": decision_time,
            "output": None if output == Path() else output,
            "force": force or None,
        }
        _list_columns(data, len(export.frame), io.likely_columns(export.frame), typed | settings)
        return
    for name in [*named, *worded, *outcomes]:
        if "," in name and name not in export.frame and name not in export.repeated:
            raise option_error(
                f"There is no column {name!r}. Put spaces between names, not commas."
            )
    if isinstance(decision_columns, list) and len(decision_columns) not in (0, len(later)):
        raise option_error(
            "--decision-time needs a column for each later stage, or pairs like A2=day."
        )
    pairs = (
        decision_columns.items()
        if isinstance(decision_columns, dict)
        else zip(later, zip(decision_columns), strict=False)
    )

    from smarterlearn._analysis import plan_from_toml, visit_times
    from smarterlearn.report import check_plan

    drafted = io.make_draft(
        export.frame, treatments, tailoring or None, cluster=cluster, starts=_with_integers(start)
    )
    drafted_outcome = io.DraftOutcome(
        columns=export.columns(outcomes),
        times=_with_integers(times or visit_times(export, outcomes)),
        greater_is_better=False if lower_is_better else None,
        event=event,
        decision_times={stage: columns[-1] for stage, columns in pairs},
        long_name=outcomes[0] if len(outcomes) == 1 and outcomes[0] in export.repeated else None,
    )
    plan, questions = io.draft_plan(
        export.frame,
        drafted.design,
        drafted_outcome,
        read=settings,
        value_labels=export.value_labels,
        intercurrent=intercurrent,
    )
    try:
        with recorded(TrialWarning):
            problems = check_plan(plan_from_toml(plan, drafted.design), data)[0]
    except InputError as error:
        problems = [error]
    paths = io.write_folder(output, dict(zip(_FILES, [drafted.toml, plan], strict=True)), [data])
    print(drafted.toml[drafted.toml.index("[[stage]]") :])
    print_messages("Check", [*drafted.questions, *questions], error_stream=False)
    print_messages("To mend", problems, error_stream=False)
    print(f"\nWrote {paths[0]} and {paths[1]}. Check both against the protocol, then run:")
    print(
        f"  smarterlearn report {shlex.join([str(data), '--plan', str(paths[1])])} --output paper"
    )


def _refuse_to_replace(folder: Path) -> None:
    existing = [str(folder / name) for name in _FILES if (folder / name).exists()]
    if existing:
        raise Kind.FILE.error(
            f"{' and '.join(existing)} would be replaced.",
            "Add --force if you mean that, or name another folder with --output.",
        )


def _with_integers(numbers: list[float] | None) -> list[float] | None:
    """Whole numbers as integers, so that the files say 12 and not 12.0."""
    if numbers is None:
        return None
    return [int(number) if number.is_integer() else number for number in numbers]


def _columns_by_stage(
    words: list[str] | None, stages: list[str]
) -> list[str] | dict[str, list[str]]:
    """The words, or if each is STAGE=COLUMN, the columns by stage."""
    if not words:
        return []
    columns: dict[str, list[str]] = {}
    for word in words:
        stage, sign, column = word.partition("=")
        if not sign or stage not in stages:
            return words
        columns.setdefault(stage, []).append(column)
    return columns


def _print_part(part: str, columns: "Sequence[Column]", *, required: bool = False) -> None:
    """List the likely columns for one part. Only a `required` part is listed if it has none."""
    if not columns and not required:
        return
    names = ", ".join(map(str, columns[:_COLUMNS_LISTED])) or "none found"
    if len(columns) > _COLUMNS_LISTED:
        names += ", ..."
    print(f"  {part:<11} {names}")


def _as_typed(name: str, value: object) -> list[str]:
    """The words of a command line that give an option this value."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return [f"--{flag}" if value else f"--no-{flag}"]
    values = value if isinstance(value, list | tuple) else [value]
    return [f"--{flag}", *map(str, values)] if values else []


def _list_columns(data: Path, rows: int, guess: "ColumnGuess", typed: Mapping[str, Any]) -> None:
    """Print the likely columns, and a command that drafts from them with the options `typed`."""
    print(f"{data} has {rows:,} rows. Likely columns, by their names and values:")
    _print_part("Treatments", guess.treatments, required=True)
    _print_part("Response", guess.given)
    _print_part("Outcome", guess.outcomes, required=True)
    _print_part("Its visits", guess.visits)
    _print_part("Event", guess.events)
    _print_part("Baseline", guess.baseline)
    if not guess.treatments:
        _print_part("Few values", guess.categories)
    options: dict[str, Any] = {
        "treatments": guess.treatments or ["FIRST", "SECOND"],
        "given": guess.given[: max(len(guess.treatments) - 1, 0)],
        "outcome": guess.outcomes[:1] or ["COLUMN"],
        "event": () if typed["outcome"] else guess.events[:1],
    }
    options |= {name: value for name, value in typed.items() if value is not None}
    words = [word for name, value in options.items() for word in _as_typed(name, value)]
    print("\nCorrect the names as needed, and run:")
    print(f"  smarterlearn draft {shlex.join([str(data), *words])}")
