"""Exports with a row per visit, REDCap's among them."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from smarterlearn._messages import (
    Argument,
    InputError,
    Kind,
    RowList,
    TrialWarning,
    first_part,
    listing,
    suggestion,
    warn,
)
from smarterlearn._types import Column
from smarterlearn.io._tables._cells import loose, readings, spelling
from smarterlearn.io._tables._summary_records import VisitRecords
from smarterlearn.trial import (
    SMARTDesign,
    label_text,
    structure,
    to_wide,
    unscheduled_visits,
    visit_order,
)

_ARM = re.compile(r"_arm_\d+$|\s*\(arm \d+[^)]*\)$", re.IGNORECASE)
#: Conventions: a file has a row per visit if more than this share of its ids are repeats, and more
#: than this share of its people keep one first treatment.
_REPEATED_IDS, _ONE_ARM = 1 / 3, 0.9
_FIRST_VISITS = ("screening", "enrollment", "enrolment", "baseline")
_IDENTIFIER = re.compile(
    r"(record|participant|subject|subj|patient|person|study|p|usubj)? ?id"
    r"|participant|subject|patient"
)


def redcap_keys(
    names: list[Any], column_at: Callable[[int], NDArray[Any]]
) -> tuple[Any, Any, bool] | None:
    """REDCap's columns of records and of events, and whether some record has several rows."""
    keys = [loose(name) for name in names]
    events = next((key for key in ("redcap event name", "event name") if key in keys), None)
    if events is None:
        return None
    # The records come first in an export, but it may have been rearranged since.
    likely = [
        j
        for j, key in enumerate(keys)
        if _IDENTIFIER.fullmatch(key) and all(map(spelling, column_at(j)))
        if pd.Index(column_at(j)).has_duplicates
    ]
    records = keys.index("record id") if "record id" in keys else [*likely, 0][0]
    several = pd.Index(column_at(records)).has_duplicates
    if events == "event name" and not several:
        return None
    return names[records], names[keys.index(events)], several


def without_repeating_forms(frame: pd.DataFrame, wanted: Sequence[Column]) -> pd.DataFrame:
    """Leave out REDCap's extra rows for repeating forms, if they hold nothing wanted."""
    forms = [c for c in frame.columns if loose(c).removeprefix("redcap ") == "repeat instrument"]
    if not forms or not wanted:
        return frame
    unused = frame.loc[:, frame.columns.isin(wanted)].isna().all(axis=1)
    extra = frame[forms].notna().any(axis=1) & unused
    if extra.any():
        Kind.LEFT_OUT.warn(
            f"{extra.sum()} rows of repeating forms hold nothing to analyse, and were left out."
        )
        return frame[~extra]
    return frame


def without_varying(frame: pd.DataFrame, participant: Column, keep: list[Column]) -> pd.DataFrame:
    """Leave out the columns that change between a person's rows, but for those to `keep`."""
    frame = frame.loc[:, ~frame.columns.duplicated()]
    varying = (frame.groupby(participant).nunique() > 1).any()
    return frame.drop(columns=[c for c in varying.index[varying] if c not in keep])


def widen(
    frame: pd.DataFrame,
    participant: Column,
    visit: Column,
    repeated: Sequence[Column],
    visits: Sequence[Any] | None,
) -> tuple[pd.DataFrame, list[Any]]:
    """One row per participant, and the visits in time order.

    Rows without any repeated measure, such as a randomization event or a repeating form, are no
    visits: they only contribute the columns that are measured once.
    """
    events = frame[visit].astype(object).map(_without_arm).astype(object)
    measured = frame[list(repeated)].notna().any(axis=1)
    found = list(events[measured].dropna().unique())
    if visits is None:
        records = VisitRecords(frame[participant], events, frame[list(repeated)], visit)
        order = _time_order(found, frame[visit], records)
        attended = frame[participant][measured].groupby(events[measured]).nunique()
        unscheduled = unscheduled_visits(visit, order, [attended[event] for event in order])
        warn(*(unscheduled or records.question(order)))
    else:
        order = _listed(visits, events, visit)
    skipped = [event for event in found if event not in order]
    if skipped:
        Kind.LEFT_OUT.warn(
            f"The measurements at {listing(skipped)} were left out, as "
            + Argument("visits", ...)
            + " omits them.",
            column=visit,
        )
    is_visit = measured & ~events.isin(skipped)
    numbers = frame[~is_visit].groupby(participant, dropna=False).cumcount()
    spare = numbers.map("(not a visit {})".format)
    spares = list(spare.unique())
    try:
        wide = to_wide(
            frame.assign(**{str(visit): events.where(is_visit, spare.astype(object))}),
            participant=participant,
            visit=visit,
            repeated=repeated,
            visits=[*order, *spares],
        )
    except InputError as error:
        if first_part(error, Argument) != Argument("repeated", ...):
            raise
        example = f"{error.column}_{label_text(order[0]) if order else 'VISIT'}"
        remedy = (
            f"If it is measured at each visit, name it with its visit, as in {example!r}; "
            "otherwise correct the data or drop the column."
        )
        raise Kind.INCONSISTENT.error(error.problem, remedy, column=error.column) from None
    return wide.drop(columns=[f"{c}_{s}" for c in repeated for s in spares]), order


def _without_arm(event: object) -> Any:
    """REDCap names each arm's copy of an event differently."""
    return _ARM.sub("", event) if isinstance(event, str) else event


def _listed(visits: Sequence[object], events: pd.Series, column: Column) -> list[Any]:
    found = list(events.dropna().unique())
    exact, known = ({key(event): event for event in found} for key in (spelling, loose))
    order = []
    for name in visits:
        bare = _without_arm(name)
        event = exact.get(spelling(bare), known.get(loose(bare)))
        if event is None:
            raise Kind.VISITS.error(
                Argument("visits", ...)
                + f" lists {name!r}, but column {column!r} holds {listing(found, 20)}.",
                suggestion(name, found),
                column=column,
            )
        order.append(event)
    return list(dict.fromkeys(order))


def _time_order(events: list[Any], cells: pd.Series, records: VisitRecords) -> list[Any]:
    """Sort numbers, and names that differ only in a number, after any baseline.

    Other names may show their order by units or words, or have it from their value labels' codes.
    """
    keys, patterns, column = [], set(), cells.name
    for event in events:
        parts = re.split(r"(\d+(?:\.\d+)?)", spelling(event))
        if not isinstance(event, str):
            keys.append((len(_FIRST_VISITS), readings(event)[0]))
        elif parts[0] in _FIRST_VISITS and len(parts) == 1:
            keys.append((_FIRST_VISITS.index(parts[0]), 0.0))
        elif len(parts) == 3 and not parts[0].endswith(("-", "minus ", "minus_")):
            keys.append((len(_FIRST_VISITS), float(parts[1])))
            patterns.add((parts[0], parts[2].removesuffix("s")))
    if len(events) > 1 and (len(set(keys)) < len(events) or len(patterns) > 1):
        if all(isinstance(event, str) for event in events):
            order = visit_order(events)
            if order is not None:
                return order
            if isinstance(cells.dtype, pd.CategoricalDtype):
                by_code = [e for e in map(_without_arm, cells.cat.categories) if e in events]
                if by_code not in (sorted(by_code), sorted(by_code, key=spelling)):
                    return list(dict.fromkeys(by_code))  # Stata's encode numbers by the alphabet.
        raise Kind.VISITS.error(
            f"The names in column {column!r} ({listing(events, 20)}) do not show the order of the "
            "visits.",
            "List them in time order with " + Argument("visits", ...) + "." + records.omit(events),
            column=column,
        )
    return [event for _, event in sorted(zip(keys, events, strict=True))] if keys else events


def check_one_row_each(frame: pd.DataFrame, design: SMARTDesign) -> list[TrialWarning]:
    """Refuse a long export whose visits would count as people. Fewer repeats get a message."""
    names = (c for c in frame.columns if _IDENTIFIER.fullmatch(loose(c)))
    column = next((c for c in names if c not in structure.columns(design)), None)
    if column is None or list(frame.columns).count(column) > 1:
        return []
    people = frame[column].dropna()
    if pd.Index(people).is_unique:
        return []
    repeats = people.duplicated()
    treatment = design.stages[0].treatment
    if repeats.mean() > _REPEATED_IDS and treatment in frame.columns:
        arms = frame[[treatment]].iloc[:, 0].groupby(frame[column].to_numpy()).nunique()
        if (arms <= 1).mean() > _ONE_ARM:
            raise Kind.DUPLICATE_ROWS.error(
                f"Column {column!r} names {people.nunique()} people in {len(people)} rows, so "
                "this looks like a row per visit.",
                "Set "
                + Argument("participant", column)
                + ", and name the column of visits with "
                + Argument("visit", ...)
                + ".",
                column=column,
            )
    repeated = Kind.DUPLICATE_ROWS.warning(
        f"Column {column!r} repeats {repeats.sum()} of its values, first "
        + RowList([repeats.idxmax()])
        + ".",
        "Each row counts as another participant; remove any duplicates.",
        column=column,
    )
    return [repeated]
