"""Errors and warnings as a report words them."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from smarterlearn._messages import (
    Argument,
    ByFrontEnd,
    FileWording,
    Identifying,
    RowList,
    Wording,
    plain,
)
from smarterlearn.io import Source

#: Words a message for a document.
Word = Callable[[Any], str]


class ReportWording(Wording):
    """For the analyst, who has the data and needs to find the rows."""

    front_end = "report"


class PlanWording(FileWording):
    """Names arguments as the keys of a plan."""

    front_end = "plan"

    def argument(self, argument: Argument) -> str:
        name = {"outcomes": "columns", "covariates": "adjust"}.get(argument.name, argument.name)
        value = plain(argument.value)
        if value is not None and value is not ...:
            name += f" = {str(value).lower() if isinstance(value, bool) else repr(value)}"
        reading = argument.name in [field.name for field in fields(Source)]
        return f"{name} (under [read])" if reading else name

    def text(self, part: Any) -> str:
        return super().text(_through(self.front_end, part))


def _through(front_end: str, part: Any) -> Any:
    """A part in a front end's words. A plan falls back on the page's, as the page writes plans."""
    if not isinstance(part, ByFrontEnd):
        return part
    front_ends = (front_end, "page", "report") if front_end in ("plan", "page") else (front_end,)
    return next(
        (part.front_ends[name] for name in front_ends if name in part.front_ends), part.elsewhere
    )


@dataclass(frozen=True)
class AnonymousWording(Wording):
    """A front end's words for a document, which is passed around and so must identify nobody."""

    inner: Wording

    def rows(self, rows: RowList) -> str:
        count = len(rows.labels)
        return f"{rows.preposition} {count} row{'s' * (count > 1)}".lstrip()

    def identifying(self, part: Identifying) -> str:
        return part.stand_in

    def argument(self, argument: Argument) -> str:
        return self.inner.argument(argument)

    def text(self, part: Any) -> str:
        return super().text(_through(self.inner.front_end, part))


def without_rows(message: Any, wording: Wording | None = None) -> str:
    """A message without its lists of rows and quoted cells.

    Older pickles hold plain text. Nothing in it marks where a list of rows ends, so it is shown
    only up to where one could begin.
    """
    if isinstance(message, str):
        start = message.partition(" rows ")[0].partition(" row ")[0]
        if start != message:
            return f"{start} rows… (The rest is left out here, as it may name participants.)"
    return AnonymousWording(wording or ReportWording()).text(message)
