"""Errors and warnings as a report words them."""

from typing import Any

from smarterlearn._messages import Identifying, RowList, Wording


class ReportWording(Wording):
    """For the analyst, who has the data and needs to find the rows."""

    door = "report"


class AnonymousWording(ReportWording):
    """For the page, which is passed around and so must identify nobody."""

    def rows(self, rows: RowList) -> str:
        count = len(rows.labels)
        return f"{rows.preposition} {count} row{'s' * (count > 1)}".lstrip()

    def identifying(self, part: Identifying) -> str:
        return part.stand_in


def without_rows(message: Any) -> str:
    """A message without its lists of rows and quoted cells.

    Older pickles hold plain text. Nothing in it marks where a list of rows ends, so it is shown
    only up to where one could begin.
    """
    if isinstance(message, str):
        start = message.partition(" rows ")[0].partition(" row ")[0]
        if start != message:
            return f"{start} rows… (The rest is left out here, as it may name participants.)"
    return AnonymousWording().text(message)
