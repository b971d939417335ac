"""The lines of a drafted outcome that say what its values mean."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import pandas as pd

from smarterlearn._messages import InputError, TrialWarning, listing, recorded
from smarterlearn._types import Column, Label
from smarterlearn.io._draft._events import Code, EventReading, binary_event, codes_of
from smarterlearn.io._draft._guess import coded
from smarterlearn.io._draft._outcome import DraftOutcome, Questions
from smarterlearn.io._tables._cells import loose
from smarterlearn.io._tables._value_labels import ValueLabels
from smarterlearn.io._toml._write import draft_pair, offered, toml_pairs
from smarterlearn.trial import SMARTDesign

#: Conventions: the most levels of a rating in words, and of one in bare numbers.
_MAX_LEVELS, _MAX_BARE_LEVELS = 10, 7
#: Common rating scales, each from its lowest level.
_SCALES = (
    "none, absent, normal, minimal, slight, mild, moderate, marked, severe, very severe, extreme",
    "very poor, poor, fair, good, very good, excellent",
    "very much worse, much worse, worse, minimally worse, same, unchanged, no change, "
    "minimally improved, better, improved, much better, much improved, very much improved",
    "never, rarely, seldom, sometimes, often, very often, always",
    "none, very low, low, medium, moderate, high, very high",
    "none, partial, full, complete",
    "strongly disagree, disagree, neutral, agree, strongly agree",
)


def event_lines(reading: EventReading, questions: Questions) -> list[str]:
    """The key that gives the codes of a survival outcome their roles."""
    questions.ask(
        f"Column {reading.column!r} was read as {reading}. Is that right?",
        "If not, give each code its role in the plan's event_codes.",
    )
    if len(reading.kinds) > 1:
        shares_code = len(reading.kinds) > len(reading.roles["event"])
        first = "give it a code of its own in the data, and " if shares_code else ""
        questions.ask(
            f"{listing(reading.kinds)} all count as the event. Does one of them only compete with "
            "it, as death does with relapse?",
            f"If so, {first}list its code as competing in event_codes.",
        )
    if reading.event_codes is None:
        return [offered("event_codes", {"event": 1, "censored": 0}, "also competing and dropout")]
    return [draft_pair("event_codes", reading.event_codes)]


def horizon_lines(
    frame: pd.DataFrame,
    design: SMARTDesign,
    outcome: DraftOutcome,
    reading: EventReading,
    questions: Questions,
) -> list[str]:
    """The time up to which survival is compared, where the data can be read well enough."""
    from smarterlearn.survival import SMARTSurvival, default_horizon

    note = "the time up to which survival is compared"
    events = [c.value for role in ("event", "competing") for c in reading.roles.get(role, ())]
    happened = [cell in events for cell in coded(frame[reading.column])]
    y = pd.DataFrame({"time": frame[outcome.columns[0]], "event": happened})
    model = SMARTSurvival(design, decision_times=dict(outcome.decision_times) or None)
    # What is wrong with the data is reported when the whole plan is checked.
    with suppress(InputError), recorded(TrialWarning):
        horizon = default_horizon(model.fit(frame, y))
        horizon = int(horizon) if float(horizon).is_integer() else horizon
        questions.ask(
            f"Survival is compared up to time {horizon}, when every regime still has enough people "
            "at risk. Does the protocol fix a horizon?",
            "If so, write it in the plan.",
        )
        return [f"{draft_pair('horizon', horizon)}  # {note}"]
    return [offered("horizon", 24, note)]


def value_lines(
    frame: pd.DataFrame,
    outcome: DraftOutcome,
    value_labels: Mapping[Column, ValueLabels],
    questions: Questions,
) -> tuple[list[str], bool]:
    """The keys for an outcome of two values or of a few, and whether it was written as ordinal."""
    cells = coded(pd.concat([frame[column] for column in outcome.columns]))
    labels = value_labels.get(outcome.columns[-1])
    if len(set(cells) - {None}) > _MAX_LEVELS:
        return [], False
    codes = codes_of(cells, labels)
    if len(codes) == 2:
        return _binary_lines(frame[outcome.columns[-1]], codes, questions), False
    if len(codes) < 2:
        return [], False
    values = [code.value for code in codes]
    if all(isinstance(value, str) for value in values):
        return _rating_lines(outcome.name, codes, questions)
    labelled = all(code.words for code in codes)
    whole = all(isinstance(value, int) for value in values)
    if not whole or not (labelled or len(codes) <= _MAX_BARE_LEVELS):
        return [], False
    questions.ask(
        f"{outcome.name!r} has only the values {', '.join(code.text for code in codes)}, and their "
        "means are compared. Are they the levels of a rating?",
        'If so, write type = "ordinal" in the plan, and take out outcome_model.',
    )
    return _ordinal_offer(values), False


def _binary_lines(last: pd.Series, codes: Sequence[Code], questions: Questions) -> list[str]:
    event, cells = binary_event(codes), coded(last)
    (other,) = (code for code in codes if code is not event)
    questions.ask(
        f"Column {last.name!r} was read as {cells.count(event.value)} with the event "
        f"({event.text}) and {cells.count(other.value)} without ({other.text}). Is that right?",
        "If not, name the event's code as event_value in the plan.",
    )
    return [] if (other.value, event.value) == (0, 1) else toml_pairs(event_value=event.value)


def _rating_lines(name: str, codes: Sequence[Code], questions: Questions) -> tuple[list[str], bool]:
    """Words can only be compared in an order, which is written where it is beyond much doubt."""
    order = _order(codes)
    if order is None:
        values = [code.value for code in codes]
        questions.ask(
            f"{name!r} holds the words {listing(values, _MAX_LEVELS)}. What is their order?",
            'Write type = "ordinal" in the plan, and list them as order, lowest first.',
        )
        return _ordinal_offer(values), False
    questions.ask(
        f"{name!r} was taken for a rating, from lowest to highest: {listing(order, _MAX_LEVELS)}. "
        "Is that right?",
        "If not, correct order in the plan.",
    )
    return toml_pairs(type="ordinal", order=order), True


def _order(codes: Sequence[Code]) -> list[Label] | None:
    """Words by the numbers that they start with, or by their place on a common scale."""
    values = [code.value for code in codes]
    if all(str(value)[0].isdigit() for value in values):
        return values
    for scale in _SCALES:
        levels = scale.split(", ")
        if all(loose(value) in levels for value in values):
            return sorted(values, key=lambda value: levels.index(loose(value)))
    return None


def _ordinal_offer(values: Sequence[Label]) -> list[str]:
    return [offered("type", "ordinal"), offered("order", values, "lowest first")]
