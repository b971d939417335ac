"""Tells a design file from a plan, as one is easily chosen in the other's place."""

import tomllib
from typing import Literal

from smarterlearn._messages import Kind

#: A design file or a plan has a few kilobytes, so a larger file is something else.
MAX_TOML_BYTES = 100_000

FileKind = Literal["data", "design", "plan"]

_WORDS: dict[FileKind, str] = {
    "data": "the data",
    "design": "a design file",
    "plan": "an analysis plan",
}
_PLACES: dict[FileKind, str] = {
    "design": "Load it in step 2 of the Analyse tab.",
    "plan": "Load it in step 3 of the Analyse tab.",
}


def _kind(contents: bytes) -> FileKind | None:
    if len(contents) > MAX_TOML_BYTES:
        return None
    try:
        keys = tomllib.loads(contents.decode("utf-8-sig"))
    except (ValueError, RecursionError):
        return None
    if "stage" in keys:
        return "design"
    return "plan" if "outcome" in keys or "analysis" in keys else None


def refuse_other_kind(contents: bytes, wanted: FileKind) -> None:
    """Refuse a design file or a plan where something else is wanted."""
    found = _kind(contents)
    if found is not None and found != wanted:
        raise Kind.FILE.error(f"This is {_WORDS[found]}, and not {_WORDS[wanted]}.", _PLACES[found])
