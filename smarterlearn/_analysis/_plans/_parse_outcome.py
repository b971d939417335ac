"""Reads an ``[[outcome]]``."""

from collections.abc import Mapping

from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._outcome_types import (
    COMPETING_RISKS,
    ORDINAL,
    OUTCOME_TYPES,
    SURVIVAL,
    censored_type,
)
from smarterlearn._analysis._plans._keys import Keys, at, is_code, is_list
from smarterlearn._messages import is_number
from smarterlearn._options import BETTER
from smarterlearn._types import Label
from smarterlearn.survival import check_event_codes
from smarterlearn.trial import Codebook, SMARTDesign

OUTCOME_KEYS = (
    *("name", "columns", "better", "type", "times", "time_unit", "total", "through", "order"),
    *("event", "event_value", "event_codes", "decision_times", "horizon"),
)


def parse_outcome(keys: Keys, design: SMARTDesign) -> Outcome:
    name = keys.text("name", "the outcome's name, in quotes", required=True)
    columns = keys.names("columns", "the outcome's column, or one per visit", required=True)
    event = keys.text("event", "the column that is 1 for an event, and 0 if censored")
    kind, event_codes = _type(keys, event, columns), _event_codes(keys)
    if kind in (SURVIVAL.name, COMPETING_RISKS.name):
        kind = censored_type(event_codes).name
    stages = [str(stage.treatment) for stage in design.stages]
    clocks = keys.inner("decision_times", stages[1:])
    times = keys.get("times", lambda v: is_list(v, is_number), "a list such as [0, 4, 12]")
    return Outcome(
        name=name,
        columns=columns,
        greater_is_better=keys.option(BETTER) == "higher",
        type=kind,
        times=None if times is None else tuple(times),
        time_unit=keys.text("time_unit", 'a word such as "weeks"'),
        total=keys.flag("total"),
        through=keys.word("through", stages, None),
        order=_order(keys, kind),
        event=event,
        event_value=keys.get("event_value", is_code, 'the code of an event, such as "Yes" or 2'),
        event_codes=event_codes,
        decision_times={stage: clocks.text(stage, "a column's name") for stage in clocks.table},
        horizon=keys.get("horizon", lambda v: is_number(v) and v > 0, "a time above 0"),
    )


def _type(keys: Keys, event: str | None, columns: tuple[str, ...]) -> str | None:
    kind = keys.word("type", OUTCOME_TYPES, None if event is None else SURVIVAL.name)
    censored = kind is not None and OUTCOME_TYPES[kind].censored
    if censored and event is None:
        remedy = 'Write the time as columns = ["time"], and the event as event = "died".'
        raise keys.error("event", "A survival outcome needs its event column.", remedy)
    if event is not None and (len(columns) > 1 or not censored):
        problem = "With an event, the outcome is a survival time in one column."
        raise keys.error("columns" if len(columns) > 1 else "type", problem)
    if censored:
        keys.refuse(("times", "total"), "This goes only with an outcome that has no event.")
    else:
        of_survival = ("decision_times", "horizon", "event_codes")
        keys.refuse(of_survival, "This goes only with an outcome that has an event.")
    return kind


def _order(keys: Keys, kind: str | None) -> tuple[Label, ...] | None:
    if kind != ORDINAL.name:
        keys.refuse(["order"], "This is for an ordinal outcome.", 'Add type = "ordinal".')
        return None
    keys.refuse(("total", "event_value"), "This does not go with an ordinal outcome.")
    order = keys.get(
        "order",
        lambda v: is_list(v, is_code) and len({Codebook.key(level) for level in v}) == len(v) > 1,
        'two or more different levels, lowest first, such as ["None", "Mild", "Severe"]',
    )
    return None if order is None else tuple(order)


def _event_codes(keys: Keys) -> Mapping[str, Label | list[Label]] | None:
    if "event_codes" not in keys.table:
        return None
    problem = "event_codes says which code is the event already."
    keys.refuse(["event_value"], problem, "Leave this key out.")
    with at(*keys.field, "event_codes"):
        check_event_codes(keys.table["event_codes"])
    return dict(keys.table["event_codes"])
