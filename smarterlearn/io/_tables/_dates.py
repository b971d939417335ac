"""Dates, times and durations, which SPSS, SAS and Stata store as numbers with a display format.

pyreadstat's own conversion fails on a code such as 99999999, and drops a duration's whole days.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_DAY, _SECOND, _MILLISECOND = timedelta(days=1), timedelta(seconds=1), timedelta(milliseconds=1)
_ORIGINS = {"SPSS": datetime(1582, 10, 14)} | dict.fromkeys(["SAS", "Stata"], datetime(1960, 1, 1))


@dataclass(frozen=True)
class _Format:
    pattern: str
    kind: Literal["date", "datetime", "time"]
    unit: timedelta


_WIDTH = r"[\d.]*"
#: The first that matches counts.
_FORMATS = {
    "SPSS": [
        _Format(f"(DATETIME|YMDHMS){_WIDTH}", "datetime", _SECOND),
        _Format(f"[AEJS]?DATE{_WIDTH}", "date", _SECOND),
        _Format(f"D?TIME{_WIDTH}", "time", _SECOND),
    ],
    "SAS": [
        _Format(
            f"(DATETIME|DATEAMPM|MDYAMPM|DTDATE|(E|B|IS)8601D[TN]){_WIDTH}", "datetime", _SECOND
        ),
        _Format(
            f"(DATE|WEEKDAT[EX]|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|(E|B|IS)8601DA){_WIDTH}",
            "date",
            _DAY,
        ),
        _Format(f"(TIME|HHMM|TOD|TIMEAMPM|(E|B|IS)8601TM){_WIDTH}", "time", _SECOND),
    ],
    "Stata": [
        _Format(r"%-?t[cC]_?H[Hh]:MM(:SS)?", "time", _MILLISECOND),
        _Format(r"%-?t[cC].*", "datetime", _MILLISECOND),
        _Format(r"%-?t?d.*", "date", _DAY),
    ],
}


def with_dates(
    values: NDArray[Any], package: str, display: str, codes: Collection[Any]
) -> NDArray[Any]:
    """A column as its display format shows it. `codes`, and numbers that are no date, stay."""
    form = next((f for f in _FORMATS[package] if re.fullmatch(f.pattern, display)), None)
    if form is None:
        return values
    positions, cells = pd.factorize(values, use_na_sentinel=False)
    spans = [None if cell in codes else _span(cell, form.unit) for cell in cells.tolist()]
    origin = _ORIGINS[package]
    is_clock = all(timedelta(0) <= span < _DAY for span in spans if span is not None)
    shown = cells.astype(object)
    for i, span in enumerate(spans):
        if span is None:
            continue
        if form.kind == "time":
            shown[i] = (origin + span).time() if is_clock else span
        elif datetime.min - origin <= span <= datetime.max - origin:
            shown[i] = (origin + span).date() if form.kind == "date" else origin + span
    return shown[positions]


def _span(cell: object, unit: timedelta) -> timedelta | None:
    if not isinstance(cell, int | float) or np.isnan(cell):
        return None
    try:
        return cell * unit
    except OverflowError:
        return None
