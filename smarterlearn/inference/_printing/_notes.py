"""Notes that the printed results of several estimators share."""

from collections.abc import Collection

from smarterlearn._messages import listing
from smarterlearn._types import Column

#: The covariates that a note names before it counts the rest: a convention.
NAMED = 30


class CompleteDataNote(str):
    """A note that holds for each completed trial, but would mislead under a pooled result."""

    __slots__ = ()


def adjustment_note(columns: Collection[Column], detail: str = "") -> str:
    """Say whether a result is adjusted, and for what. `detail` ends the sentence."""
    text = f"Adjusted for {listing(columns, NAMED)}" if columns else "Unadjusted for covariates"
    return f"{text}{detail}."
