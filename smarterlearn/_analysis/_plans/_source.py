"""Reads every column that a plan names, from a file or a table, in one way whatever its role."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd

from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._plans._entries import ParsedPlan
from smarterlearn._analysis._plans._keys import Field, placed
from smarterlearn._analysis._script._expression import call
from smarterlearn._analysis._study import Origin
from smarterlearn._messages import InputError, Kind, TrialWarning, listing, recorded, suggestion
from smarterlearn._types import Column, TableLike
from smarterlearn.io import Export, FilePath, Source, as_path, load
from smarterlearn.trial import SMARTDesign, as_frame, structure


class ReadData(NamedTuple):
    #: The plan, with each repeated measure of a long file as its visits.
    parsed: ParsedPlan
    export: Export
    origin: Origin
    cautions: list[Warning]


def read_source(parsed: ParsedPlan, design: SMARTDesign, data: TableLike | FilePath) -> ReadData:
    roles, is_file = _roles(parsed, design), isinstance(data, str | os.PathLike)
    source: Any = data
    if not is_file:
        source = as_frame(source, "data")
    with recorded(TrialWarning) as cautions:
        export = load(source, design, source=Source(**parsed.read), **roles)
    settings = {name: columns for name, columns in roles.items() if columns} | parsed.read
    origin = Origin()
    if is_file:
        origin = file_origin(source, export, **settings)
    elif export.changed or not isinstance(data, pd.DataFrame):
        reading = call("data = sl.io.read_data", "data", "design", **settings)
        origin = Origin(loading=f"{origin.loading}\n{reading}")
    outcomes = {name: _at_visits(outcome, export) for name, outcome in parsed.outcomes.items()}
    columns = {
        str(visit): {k: v for k, v in keys.items() if k != "label" or visit == column}
        for column, keys in parsed.columns.items()
        for visit in export.columns([column])
    }
    return ReadData(replace(parsed, columns=columns, outcomes=outcomes), export, origin, cautions)


def _roles(parsed: ParsedPlan, design: SMARTDesign) -> dict[str, Any]:
    """The plan's columns, as the arguments of `read_data` that name them."""
    outcomes = parsed.outcomes.values()
    # A word such as "Lost to follow-up" is a code like any other here, and no missing value.
    coded_events = [str(outcome.event) for outcome in outcomes if outcome.event_codes]
    numbers = [c for outcome in outcomes for c in outcome.all_columns if c not in coded_events]
    covariates = [column for _, column in covariate_columns(parsed)]
    reasons = [column for _, column in _reason_columns(parsed)]
    seen: set[Any] = set(structure.columns(design))
    roles = {"outcomes": list(dict.fromkeys(numbers))}
    seen.update(numbers)
    for role, columns in (
        ("covariates", covariates),
        ("keep", [*coded_events, *reasons, *parsed.columns]),
    ):
        roles[role] = [column for column in dict.fromkeys(columns) if column not in seen]
        seen.update(columns)
    return roles


def file_origin(path: FilePath, export: Export, **settings: object) -> Origin:
    """The origin of a table that `read_data` read with these settings."""
    path = as_path(path)
    loading = call("data = sl.io.read_data", repr(path.name), "design", **settings)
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


def once_per_person(export: Export) -> dict[str, list[Column]]:
    """A long file's measures that are repeated unchanged on a person's rows, as a total cost is.

    Each is keyed by its last visit's column, which is to hold it, with the columns of all visits.
    """
    found = {}
    for measure in export.repeated:
        visits = export.columns([measure])
        values = export.frame[visits]
        if not all(dtype.kind in "fiu" for dtype in values.dtypes):
            continue
        repeats = values.count(axis=1) > 1
        if repeats.mean() > 0.5 and (values.min(axis=1) == values.max(axis=1))[repeats].all():
            found[str(visits[-1])] = visits
    return found


def _at_visits(outcome: Outcome, export: Export) -> Outcome:
    last = str(export.columns(outcome.columns)[-1])
    if len(outcome.columns) == 1 and outcome.times is None and last in once_per_person(export):
        return replace(outcome, columns=(last,))
    found = None if outcome.total else visit_times(export, outcome.columns)
    columns = tuple(map(str, export.columns(outcome.columns)))
    return replace(outcome, columns=columns, times=outcome.times or tuple(found or ()) or None)


def covariate_columns(parsed: ParsedPlan) -> Iterator[tuple[Field, str]]:
    """Each place where a plan names a column that describes people, and is no outcome there."""
    yield from ((("baseline",), column) for column in parsed.baseline)
    for entry in parsed.analyses:
        auxiliary = [name for name in entry.auxiliary if name not in parsed.outcomes]
        for key, columns in (
            ("adjust", entry.adjust),
            ("subgroups", entry.subgroups),
            ("auxiliary", auxiliary),
            ("censoring_covariates", entry.censoring_covariates),
        ):
            yield from (((*entry.field, key), column) for column in columns)
    for stage, harms in parsed.harms.items():
        yield from ((("harms", stage), column) for column in harms)
    if parsed.intercurrent_time is not None:
        yield ("flow", "intercurrent_time"), parsed.intercurrent_time


def _reason_columns(parsed: ParsedPlan) -> Iterator[tuple[Field, str]]:
    reasons = {
        "excluded": parsed.excluded,
        "lost": parsed.lost,
        "intercurrent": parsed.intercurrent,
    }
    yield from ((("flow", key), column) for key, column in reasons.items() if column)


def absent_columns(parsed: ParsedPlan, frame: pd.DataFrame) -> list[InputError]:
    """An error for each place in the plan that names a column which the data lack."""
    places: list[tuple[Field, Column]] = [(("column", column), column) for column in parsed.columns]
    places += [*_reason_columns(parsed), *covariate_columns(parsed)]
    for outcome in parsed.outcomes.values():
        keys: dict[Any, str] = dict.fromkeys(outcome.decision_times.values(), "decision_times")
        keys[outcome.event] = "event"
        for column in outcome.all_columns:
            places.append(((*parsed.field_of(outcome), keys.get(column, "columns")), column))
    errors = []
    for field, column in places:
        if column not in frame.columns:
            remedy = suggestion(column, frame.columns) or f"They have {listing(frame.columns, 12)}."
            problem = f"The data have no column {column!r}."
            errors.append(placed(field, Kind.NO_COLUMN.error(problem, remedy, column=column)))
        elif list(frame.columns).count(column) > 1:
            problem = f"The data have several columns named {column!r}."
            errors.append(placed(field, Kind.SHAPE.error(problem, "Keep one.", column=column)))
    return errors
