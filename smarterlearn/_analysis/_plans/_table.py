"""From a plan and an export to the table that is analysed, by steps that the script repeats."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import pandas as pd

from smarterlearn._analysis._calls import design_source
from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._plans._entries import ParsedPlan
from smarterlearn._analysis._plans._keys import Field, placed
from smarterlearn._analysis._script._expression import Expression, call, imported, named
from smarterlearn._analysis._script._recorder import ScriptRecorder
from smarterlearn._analysis._spec import declaring
from smarterlearn._analysis._study import Origin
from smarterlearn._messages import (
    Identifying,
    InputError,
    Kind,
    RowList,
    TrialWarning,
    listing,
    recorded,
    suggestion,
)
from smarterlearn._types import Column, TableLike
from smarterlearn.io import Export, FilePath, Source, as_path, load
from smarterlearn.trial import (
    Codebook,
    SMARTDesign,
    as_frame,
    as_number,
    is_blank,
    read_numbers,
    structure,
)

_pandas = imported("pandas", "pd")


def file_origin(
    path: FilePath, export: Export, design: str = "design", **settings: object
) -> Origin:
    """The origin of a table that `read_data` read with these settings."""
    path = as_path(path)
    loading = call("data = sl.io.read_data", repr(path.name), design, **settings)
    checksum = hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
    return Origin(path.name, loading, checksum, export.participant is not None)


def visit_times(export: Export, outcomes: Sequence[Column]) -> list[float] | None:
    """A long file's visits as times, unless they are names or may only count the visits."""
    if len(outcomes) != 1 or outcomes[0] not in export.repeated:
        return None
    if any(isinstance(visit, str) for visit in export.visits):
        return None
    times = [float(visit) for visit in export.visits]
    return None if all(b - a == 1 for a, b in pairwise(times)) else times


def _other_columns(parsed: ParsedPlan) -> Iterator[tuple[Field, str]]:
    """Each place where a plan names a column that is no outcome."""
    yield from ((("baseline",), column) for column in parsed.baseline)
    for key, column in (("excluded", parsed.excluded), ("lost", parsed.lost)):
        if column:
            yield ("flow", key), column
    for analysis in parsed.analyses:
        for key in ("adjust", "subgroups"):
            yield from (((*analysis.field, key), column) for column in getattr(analysis, key))


def read_source(
    parsed: ParsedPlan, design: SMARTDesign, data: TableLike | FilePath
) -> tuple[ParsedPlan, pd.DataFrame, Origin, list[Warning]]:
    """The table, and the plan with each repeated measure of a long file as its visits."""
    if not isinstance(data, str | os.PathLike):
        frame = as_frame(data, "data")
        return _with_missing_codes(parsed, design, frame), frame, Origin(), []
    numbers = list(
        dict.fromkeys(c for outcome in parsed.outcomes.values() for c in outcome.all_columns)
    )
    settings: dict[str, Any] = {"outcomes": numbers, **parsed.read}
    source, named_design = Source(**parsed.read), "design"
    with recorded(TrialWarning) as cautions:
        export = load(data, design, numbers, source)
    wanted = dict.fromkeys(c for _, c in _other_columns(parsed) if c not in export.frame)
    if export.visits and wanted:  # Of a long file, only the design's columns are kept.
        wider = declaring(design, [c for c in wanted if c not in numbers])
        with recorded(TrialWarning) as cautions:
            export, named_design = load(data, wider, numbers, source), design_source(wider)
    outcomes = {name: _at_visits(outcome, export) for name, outcome in parsed.outcomes.items()}
    columns = {
        str(visit): {k: v for k, v in keys.items() if k != "label" or visit == column}
        for column, keys in parsed.columns.items()
        for visit in export.columns([column])
    }
    parsed = replace(parsed, columns=columns, outcomes=outcomes)
    return parsed, export.frame, file_origin(data, export, named_design, **settings), cautions


def _with_missing_codes(parsed: ParsedPlan, design: SMARTDesign, frame: pd.DataFrame) -> ParsedPlan:
    """The plan with the missing codes of ``[read]`` under each column, for a table in memory."""
    codes = parsed.read.get("missing")
    if not codes:
        return parsed
    used = [*structure.columns(design), *(column for _, column in _other_columns(parsed))]
    used += [column for outcome in parsed.outcomes.values() for column in outcome.all_columns]
    columns = dict(parsed.columns)
    for column in {c: None for c in used if isinstance(c, str) and c in frame.columns}:
        keys = columns.get(column, {})
        columns[column] = keys | {"missing": [*codes, *keys.get("missing", ())]}
    return replace(parsed, columns=columns)


def _at_visits(outcome: Outcome, export: Export) -> Outcome:
    found = None if outcome.total else visit_times(export, outcome.columns)
    columns = tuple(map(str, export.columns(outcome.columns)))
    return replace(
        outcome, columns=columns, times=outcome.times or (found and tuple(found)) or None
    )


def absent_columns(parsed: ParsedPlan, frame: pd.DataFrame) -> list[InputError]:
    """An error for each place in the plan that names a column which the data lack."""
    places: list[tuple[Field, Column]] = [(("column", column), column) for column in parsed.columns]
    places += _other_columns(parsed)
    for outcome in parsed.outcomes.values():
        keys = {outcome.event: "event"} | dict.fromkeys(
            outcome.decision_times.values(), "decision_times"
        )
        places += [
            ((*parsed.field_of(outcome), keys.get(c, "columns")), c) for c in outcome.all_columns
        ]
    errors = []
    for field, column in places:
        if column not in frame.columns:
            remedy = suggestion(column, frame.columns) or f"They have {listing(frame.columns, 12)}."
            error = Kind.NO_COLUMN.error(
                f"The data have no column {column!r}.", remedy, column=column
            )
            errors.append(placed(field, error))
        elif list(frame.columns).count(column) > 1:
            problem = f"The data have several columns named {column!r}."
            errors.append(placed(field, Kind.SHAPE.error(problem, "Keep one.", column=column)))
    return errors


def cleaned(
    recorder: ScriptRecorder, parsed: ParsedPlan, design: SMARTDesign, problems: list[InputError]
) -> Expression:
    """Everyone's rows, with the plan's missing codes blanked and its categories marked.

    Values outside their range are added to `problems`.
    """
    data, frame = recorder.data, recorder.run(recorder.data)
    plain: set[Any] = {*structure.columns(design)} - {
        c for s in design.stages for c in s.covariates
    }
    plain |= {c for s in design.stages for c in structure.tailoring(s)}
    plain |= {
        parsed.excluded,
        parsed.lost,
        *(c for o in parsed.outcomes.values() for c in o.all_columns),
    }
    changes = {}
    for column, keys in parsed.columns.items():
        step = start = data[column]
        values = [value for value in frame[column].unique() if not is_blank(value)]
        codes = set(map(_code, keys.get("missing", ())))
        found = [value for value in values if _code(value) in codes]
        if found:
            step, values = step.mask(step.isin(found)), [v for v in values if _code(v) not in codes]
            if frame[column].dtype.kind not in "biuf" and None not in map(as_number, values):
                step = _pandas.to_numeric(step.astype("object"), errors="coerce")
        if "range" in keys:
            try:
                _check_range(recorder.run(step), column, *keys["range"])
            except InputError as error:
                problems.append(placed(("column", column, "range"), error))
        named_codes = len(values) > 2 and "kind" not in keys and "levels" in keys
        named_codes &= all(parsed.codebook.name(column, value) for value in values)
        if (keys.get("kind") == "category" or named_codes) and column not in plain:
            step = step.astype("category")
        if step is not start:
            changes[column] = step
    for outcome in (
        outcome for outcome in parsed.outcomes.values() if outcome.event_value is not None
    ):
        for column in map(str, [outcome.event] if outcome.event else outcome.columns):
            try:
                step = changes.get(column, data[column])
                changes[column] = _as_events(step, recorder.run(step), outcome.event_value)
            except InputError as error:
                problems.append(placed((*parsed.field_of(outcome), "event_value"), error))
    return named("cleaned", data.assign(**changes)) if changes else data


def _as_events(step: Expression, series: pd.Series, event: object) -> Expression:
    """A column of two codes as 1 for the code `event`, and 0 for the other."""
    values = [value for value in series.unique() if not is_blank(value)]
    codes = {*map(_code, values)}
    if len(codes - {_code(event)}) > 1:
        raise Kind.OUTCOME.error(
            f"Column {series.name!r} must hold {event!r} and one other value, but holds "
            + Identifying(listing(values), f"{len(codes)} values")
            + ".",
            "Correct the code, or list those for a missing value under [column].",
            column=series.name,
        )
    return step.map({value: int(_code(value) == _code(event)) for value in values}).astype("float")


def _code(value: object) -> float | str:
    """One form for -99, -99.0 and "-99", and for "UNK" and "unk "."""
    number = as_number(value)
    return Codebook.key(value).strip().casefold() if number is None else number


def _check_range(series: pd.Series, column: str, low: float, high: float) -> None:
    values = read_numbers(series, f"Column {column!r}")
    outside = (values < low) | (values > high)
    if outside.any():
        found = ", ".join(f"{value:g}" for value in pd.unique(values[outside])[:5])
        raise Kind.OUT_OF_RANGE.error(
            f"Column {column!r} holds {found} "
            + RowList(series.index[outside])
            + f", outside its range of {low:g} to {high:g}.",
            "Correct the data, or list codes for a missing value under its key 'missing'.",
            column=column,
        )


def entered(recorder: ScriptRecorder, everyone: Expression, excluded: str | None) -> Expression:
    """The rows of those who were not only screened."""
    if excluded is None:
        return everyone
    from smarterlearn.plotting import screened_out

    frame = recorder.run(everyone)
    # The reasons themselves may be free text, so the script lists only the words for "none".
    none = list(frame[excluded][~screened_out(frame, excluded)].dropna().unique())
    reasons = everyone[excluded]
    return named(
        "entered", everyone[(reasons.mask(reasons.isin(none)) if none else reasons).isna()]
    )
