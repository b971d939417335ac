"""Tables that print with notes under them."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import listing
from smarterlearn._types import Floats
from smarterlearn.inference._printing._index import index_of

#: A convention, and pandas's own default.
_MAX_ROWS = 60


def table_text(table: pd.DataFrame, notes: Sequence[str]) -> str:
    return "\n".join([table.to_string(max_rows=_MAX_ROWS), *notes])


def table_html(table: pd.DataFrame, notes: Sequence[str]) -> str:
    return f"{table.to_html(max_rows=_MAX_ROWS)}<p>{'<br>'.join(map(html.escape, notes))}</p>"


class NotedTable(pd.DataFrame):
    """A DataFrame that prints the sentences in ``attrs["notes"]``."""

    def __repr__(self) -> str:
        return table_text(self, self.attrs.get("notes", ()))

    def _repr_html_(self) -> str:
        return table_html(self, self.attrs.get("notes", ()))


def ratio_table(names: list[Any], estimate: Floats, low: Floats, high: Floats) -> pd.DataFrame:
    """The table of `Estimates.per`, with a note on the rows whose limits are infinite."""
    table = NotedTable({"estimate": estimate, "ci_low": low, "ci_high": high}, index_of(names))
    unbounded = [name for name, limit in zip(names, high, strict=True) if np.isinf(limit)]
    note = (
        f"The effect's interval holds 0 for {listing(unbounded)}, so the ratio's limits are "
        "infinite. Net benefit still has an interval."
    )
    table.attrs["notes"] = [note] if unbounded else []
    return table
