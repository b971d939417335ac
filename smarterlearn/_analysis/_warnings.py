"""Sorts out the errors and warnings of many fits, so that a report gives each once."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from smarterlearn._messages import InputError, Kind, Message, Phrase, TrialWarning

#: What a fold can warn of that the whole trial does not show. Its other warnings are about the
#: data, or about paths that are small only because a fold is.
_OF_FOLDS = (Kind.RANK, Kind.CONVERGENCE, Kind.OVERFITTING)

AnyMessage = TypeVar("AnyMessage")


def one_error(problems: Sequence[InputError]) -> InputError:
    """One error that lists all the problems, with the fields of the first."""
    first, *others = problems
    if not others:
        return first
    template = "\n".join("{}" for _ in problems)
    error = InputError(Phrase(template, *problems), kind=first.kind)
    vars(error)["field"] = getattr(first, "field", ())
    return error


def is_about_blanks(message: object, columns: Collection[object]) -> bool:
    return isinstance(message, Message) and message.kind == Kind.BLANK and message.column in columns


def each_once(messages: Iterable[AnyMessage]) -> list[AnyMessage]:
    """The messages without those that repeat or quote another."""
    kept: dict[Hashable, Any] = {}
    for message in messages:
        quoted = list(_quoted(message))
        if getattr(message, "kind", None) == Kind.REPLICATES and quoted:
            if all(part.kind == Kind.REPLICATES for part in quoted):  # Several, in one sentence.
                kept = {_identity(m): m for m in each_once([*kept.values(), *quoted])}
                continue
            kinds = {getattr(other, "kind", None) for other in kept.values()}
            if quoted[0].kind in kinds or quoted[0].kind not in _OF_FOLDS:
                continue
        kept.setdefault(_identity(message), message)
    return list(kept.values())


def _quoted(part: object) -> Iterator[TrialWarning]:
    """The warnings that a message quotes."""
    for value in part.values if isinstance(part, Phrase) else getattr(part, "_pieces", ()):
        if isinstance(value, TrialWarning):
            yield value
        else:
            yield from _quoted(value)


def _identity(message: object) -> Hashable:
    """What two messages share if they are one. Each model that meets a code names its own rows."""
    if not isinstance(message, Message):
        return str(message)
    if message.column is not None and message.kind in (Kind.MISSING_CODE, Kind.DUPLICATE_ROWS):
        return message.kind, message.column
    return message.problem or str(message)
