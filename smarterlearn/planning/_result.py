"""What every planning result can do: print, state its assumptions, and turn into plain data."""

import functools
import html
import math
import textwrap
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from smarterlearn._messages import plain
from smarterlearn.trial import SMARTDesign

#: From this share up, a percentage with one decimal would read 100.0.
_ROUNDS_TO_ALL = 0.9995
_wrap = functools.partial(textwrap.fill, width=88, break_on_hyphens=False)


def percent(share: float) -> str:
    """A share as a percentage, which reads 100% only if it is exactly 1."""
    if _ROUNDS_TO_ALL <= share < 1:
        return "over 99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def _plain_data(value: object) -> Any:
    if isinstance(value, pd.DataFrame):
        value = (value.reset_index() if value.index.name else value).to_dict("records")
    if isinstance(value, dict):
        return {str(key): _plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain_data(item) for item in value]
    value = plain(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _number(value: float) -> str:
    return f"{value:.3f}" if abs(value) < 10 else f"{value:,.1f}"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result:
    """A finding in words, tables that go with it, and the assumptions behind it."""

    assumptions: tuple[str, ...]
    _finding: str = field(repr=False)

    def protocol(self) -> str:
        """Write the finding and its assumptions as one paragraph, for a trial protocol."""
        return " ".join(
            [self._finding, "The calculation assumes the following.", *self.assumptions]
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as plain data for JSON: no design, and None for infinity."""
        public = {f.name: getattr(self, f.name) for f in fields(self) if f.name[0] != "_"}
        data = {k: v for k, v in public.items() if not isinstance(v, SMARTDesign)}
        return _plain_data({"finding": self._finding, **data})

    def _tables(self) -> list[pd.DataFrame]:
        return []

    def __repr__(self) -> str:
        tables = [
            table.to_string(index=bool(table.index.name), float_format=_number, index_names=False)
            for table in self._tables()
        ]
        bullets = [
            _wrap(text, initial_indent="- ", subsequent_indent="  ") for text in self.assumptions
        ]
        finding = _wrap(self._finding)
        return "\n\n".join([finding, *tables, "\n".join(["Assumptions:", *bullets])])

    def _repr_html_(self) -> str:
        tables = "".join(
            table.to_html(index=bool(table.index.name), float_format=_number, index_names=False)
            for table in self._tables()
        )
        bullets = "".join(f"<li>{html.escape(text)}</li>" for text in self.assumptions)
        return f"<p>{html.escape(self._finding)}</p>{tables}<p>Assumptions:</p><ul>{bullets}</ul>"
