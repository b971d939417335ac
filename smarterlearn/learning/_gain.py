"""What one option gains over another, as a sum of named terms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from smarterlearn._types import Floats

#: A term is a rescaled column if it departs from a line by less than this share of its range.
_ON_A_LINE = 1e-9


@dataclass(frozen=True)
class Term:
    """A coefficient times a function of the history, with that function's value for some people."""

    name: str
    coefficient: float
    values: Floats
    #: Whether it holds the indicator of a level, for which a threshold would read badly.
    indicator: bool = False

    @property
    def size(self) -> float:
        """The most that it adds to anyone's gain, or takes from it."""
        return abs(self.coefficient) * float(np.abs(self.values).max(initial=0) or 1.0)


@dataclass(frozen=True)
class Gain:
    """A constant and further terms."""

    constant: float
    terms: Sequence[Term]

    def values(self, count: int) -> Floats:
        """The gains of `count` people, added up in the order in which a reader would."""
        total = np.full(count, self.constant)
        for term in self.terms:
            total += term.coefficient * term.values
        return total


def collect(columns: Iterable[tuple[Sequence[str], float, Floats]], frame: pd.DataFrame) -> Gain:
    """Add up a model's columns, each with its factors, its coefficient and its values in `frame`.

    A column such as ``scale(age)`` is put in the units of the data, since nobody could work it out.
    """
    constant, terms = 0.0, dict[str, Term]()
    known = set(map(str, frame.columns))
    for factors, coefficient, values in columns:
        if not factors:
            constant += coefficient
            continue
        names = [factor if factor in known else _readable(factor, frame) for factor in factors]
        term = Term(" * ".join(names), coefficient, values, names != list(factors))
        if len(factors) == 1 and factors[0] not in known and not term.indicator:
            shift, term = _in_own_units(term, frame)
            constant += shift
        if term.name in terms:
            term = replace(term, coefficient=term.coefficient + terms[term.name].coefficient)
        terms[term.name] = term
    return Gain(constant, list(terms.values()))


def level_of(factor: str, column: object, categorical: bool = True) -> str | None:
    """The level of `column` that a factor marks, as "north" for ``site[T.north]``; else None."""
    for name in (f"C({column})", str(column)) if categorical else (f"C({column})",):
        if factor.startswith(f"{name}[") and factor.endswith("]"):
            return factor[len(name) + 1 : -1].removeprefix("T.")
    return None


def _readable(factor: str, frame: pd.DataFrame) -> str:
    """The indicator of a column's level as ``[site = north]``; any other factor as it is."""
    for column, series in frame.items():
        level = level_of(factor, column, series.dtype == "category")
        if level is not None:
            return f"[{column} = {level}]"
    return factor


def _in_own_units(term: Term, frame: pd.DataFrame) -> tuple[float, Term]:
    """A term that only shifts and scales a column, as a constant and a multiple of that column."""
    if len(np.unique(term.values)) > 2:
        low, high = term.values.argmin(), term.values.argmax()
        width = term.values[high] - term.values[low]
        for column, series in frame.select_dtypes("number").items():
            x = series.to_numpy(float)
            if x[high] != x[low]:
                slope = width / (x[high] - x[low])
                line = term.values[low] + slope * (x - x[low])
                if np.abs(term.values - line).max() <= _ON_A_LINE * width:
                    shift = term.coefficient * (term.values[low] - slope * x[low])
                    return shift, Term(str(column), term.coefficient * slope, x)
    return 0.0, term
