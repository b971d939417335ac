"""A survival outcome's event column: what its codes mean, and what was understood of it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from smarterlearn._messages import Kind, plain
from smarterlearn.cli._reading import ReadOptions
from smarterlearn.cli._terminal import option_error

if TYPE_CHECKING:
    from smarterlearn import SMARTDesign
    from smarterlearn.io import Export

Codes = dict[str, list[Any]]


class OutcomeData(NamedTuple):
    export: "Export"
    cautions: list[Warning]
    #: By role, the values that the event column holds. None stands for 1 and 0.
    event_codes: Codes | None
    #: The arguments of `read_data` that name the outcome's columns.
    roles: dict[str, list[str]]


def read_outcome(
    reading: ReadOptions,
    path: Path,
    design: "SMARTDesign",
    columns: list[str],
    event: str | None,
    typed: Codes | None,
) -> OutcomeData:
    """Read a file. With `typed` codes, the event column comes back in the file's own words."""
    if event is not None and typed is not None:
        export, cautions = reading.load(path, design, columns, keep=[event])
        roles = {"outcomes": [column for column in columns if column != event], "keep": [event]}
        return OutcomeData(export, cautions, _codes_in_table(export, event, typed), roles)
    export, cautions = reading.load(path, design, columns)
    if event is not None:
        from smarterlearn.survival import names_censoring

        word = code_words(export, [event]).get(event, {}).get(1, "")
        if names_censoring(word):
            problem = f"In column {event!r}, the code 1 ({word!r}) was taken as the event."
            remedy = "If that is the wrong way round, add --event-codes event=0 censored=1."
            cautions.append(Kind.OUTCOME.warning(problem, remedy, column=event))
    return OutcomeData(export, cautions, None, {"outcomes": columns})


def code_words(export: "Export", columns: Sequence[str]) -> dict[Any, dict[Any, str]]:
    """The file's words for the codes of these columns, where the table holds the codes."""
    found = {column: export.value_labels.get(column) for column in export.columns(columns)}
    return {c: labels.words for c, labels in found.items() if labels and not labels.as_words}


def understood(export: "Export", event: str, event_codes: Codes | None) -> str:
    """A line such as "status: 329 events (Dead), 59 censored (Alive)."."""
    from smarterlearn.survival import read_event_codes

    codes = read_event_codes(event_codes)
    roles = codes.roles(export.frame[event].dropna())
    words = code_words(export, [event]).get(event, {})
    named = {
        role: tuple(words.get(code, code) for code in each) for role, each in codes.by_role.items()
    }
    return f"{event}: {replace(codes, by_role=named).tally(event, roles)}"


def typed_codes(event: str | None, typed: Sequence[str] | None) -> Codes | None:
    """From each role to what followed it in --event-codes."""
    if not typed:
        return None
    if event is None:
        raise option_error("--event-codes goes only with --event.")
    codes: Codes = {}
    for entry in typed:
        role, _, code = entry.partition("=")
        if not code.strip():
            raise option_error(
                f"--event-codes takes ROLE=CODE, as in event=Dead censored=Alive, not {entry!r}.",
                "Put commas between several codes, and quotes around a code with spaces.",
            )
        codes.setdefault(role.strip().casefold(), []).append(code.strip())
    return codes


def _codes_in_table(export: "Export", event: str, typed: Codes) -> Codes:
    """The typed codes as the column holds them, be they its codes or their value labels."""
    if list(export.frame.columns).count(event) != 1:
        return typed
    held: dict[Any, list[Any]] = {}
    for value in map(plain, export.frame[event].dropna().unique()):
        held.setdefault(_spelling(value), []).append(value)
    labels = export.value_labels.get(event)
    for code, word in labels.words.items() if labels else ():
        held.setdefault(_spelling(code), held.get(_spelling(word), [word]))
        held.setdefault(_spelling(word), held[_spelling(code)])

    def values(text: str) -> list[Any]:
        pieces = [text] if _spelling(text) in held else text.split(",")
        return [v for piece in pieces for v in held.get(_spelling(piece), [piece.strip()])]

    return {role: [v for text in texts for v in values(text)] for role, texts in typed.items()}


def _spelling(code: object) -> float | str:
    from smarterlearn.trial import as_number

    word, number = str(code).strip().casefold(), as_number(code)
    return {"true": 1.0, "false": 0.0}.get(word, word) if number is None else number
