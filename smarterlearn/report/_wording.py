"""Errors and warnings as a report words them."""

from collections.abc import Callable
from dataclasses import dataclass, fields

from smarterlearn._messages import (
    Argument,
    ByFrontEnd,
    FileWording,
    Identifying,
    RowList,
    Wording,
    counted,
    plain,
)
from smarterlearn.io import Source

#: Words a message for a document.
Word = Callable[[object], str]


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

    def text(self, part: object) -> str:
        return super().text(_through(self.front_end, part))


def _through(front_end: str, part: object) -> object:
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
        return f"{rows.preposition} {counted(len(rows.labels), 'row')}".lstrip()

    def identifying(self, part: Identifying) -> str:
        return part.stand_in

    def argument(self, argument: Argument) -> str:
        return self.inner.argument(argument)

    def text(self, part: object) -> str:
        return super().text(_through(self.inner.front_end, part))


def without_rows(message: object, wording: Wording | None = None) -> str:
    """A message without its lists of rows and quoted cells.

    In a message that is plain text, nothing marks where a list of rows ends, so it is shown only
    up to where one could begin.
    """
    if isinstance(message, str):
        start = message.partition(" rows ")[0].partition(" row ")[0]
        if start != message:
            return f"{start} rows… (The rest is left out here, as it may name participants.)"
    return AnonymousWording(wording or ReportWording()).text(message)
