"""The levels of an ordinal outcome, and each rating's position among them."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from smarterlearn._messages import (
    Argument,
    Identifying,
    Kind,
    Phrase,
    RowList,
    listing,
    must_be,
    plain,
    suggestion,
)
from smarterlearn._types import Column, Floats, Label, OutcomeLike, TableLike
from smarterlearn.trial import (
    UNLISTED,
    Trial,
    as_frame,
    as_number,
    distinct,
    is_blank,
    label_text,
    match_labels,
    structure,
)

#: Admits a scale from 0 to 100. A fit's memory grows with the square of the levels.
_MOST_LEVELS = 101
_ORDER = Argument("order")


def read_order(order: Iterable[Label] | None) -> tuple[Label, ...] | None:
    """Check the `order` setting."""
    if order is None:
        return None
    listed = isinstance(order, Iterable) and not isinstance(order, str | Set | Mapping)
    levels = tuple(map(plain, order)) if listed else ()
    if not listed or any(not isinstance(v, str | int | float) or is_blank(v) for v in levels):
        raise must_be("order", "a list of the outcome's levels, lowest first", order)
    texts = list(map(label_text, levels))
    repeated = [v for j, v in enumerate(levels) if v in levels[:j] or texts[j] in texts[:j]]
    if repeated:
        raise Kind.ARGUMENT.error(
            _ORDER + f" lists {listing(repeated)} more than once.", "List each level once."
        )
    if len(levels) < 2:
        raise must_be("order", "a list of two or more levels, lowest first", order)
    return levels


@dataclass(frozen=True)
class LevelOrder:
    """An outcome's levels, lowest first. Inside a fit, a rating is its position here, from 0."""

    levels: tuple[Label, ...]
    #: Whether the levels are simply the numbers that were found, among which a code may hide.
    found: bool = False
    #: The covariates that hold a visit's ratings.
    visits: tuple[Column, ...] = ()

    @classmethod
    def of(cls, y: OutcomeLike, order: tuple[Label, ...] | None) -> Self:
        """The given `order`, else an ordered categorical's categories, else the sorted numbers."""
        if order is not None:
            return cls(order)
        columns = [column for _, column in _frame(y).items()]
        ordered = [c for c in columns if isinstance(c.dtype, pd.CategoricalDtype) and c.cat.ordered]
        orders = list(dict.fromkeys(tuple(map(plain, c.cat.categories)) for c in ordered))
        if len(orders) > 1:
            raise Kind.OUTCOME.error(
                f"The visits have different categories: {listing(orders, 2)}.",
                "List all the levels in " + _ORDER + ", lowest first.",
            )
        return cls(orders[0]) if orders else cls(_sorted_numbers(columns), found=True)

    @property
    def names(self) -> list[str]:
        return list(map(label_text, self.levels))

    def positions(self, y: OutcomeLike, X: TableLike) -> pd.DataFrame:
        """The outcomes with a position in place of each level."""
        frame = _frame(y)
        index = frame.index
        if isinstance(X, pd.DataFrame) and not isinstance(y, pd.Series | pd.DataFrame):
            index = X.index if len(X) == len(frame) else index
        columns = [self._coded(column.set_axis(index)) for _, column in frame.items()]
        cells = np.array(columns).reshape(len(columns), len(index)).T
        return pd.DataFrame(cells, index, frame.columns)

    def _coded(self, column: pd.Series) -> Floats:
        codes = match_labels(column, self.levels)
        unlisted = codes == UNLISTED
        if unlisted.any():
            strangers = distinct(column[unlisted])[1]
            problem = Phrase(
                "The outcome {!r} holds {} {}, but its levels are {}.",
                column.name,
                Identifying(listing(strangers, 5), "other values"),
                RowList(column.index[unlisted]),
                listing(self.levels, 12),
            )
            remedy = "Correct those values, make them blank if they mean missing, or list them in "
            hint = suggestion(strangers[0], self.levels)
            raise Kind.UNLISTED_VALUE.error(
                problem, remedy + _ORDER + f".{hint}", column=column.name
            )
        return np.where(codes < 0, np.nan, codes)

    def noting_visits(self, trial: Trial) -> Self:
        """This order, knowing which of a trial's covariates are its visits under the same name."""
        stages, twins = trial.design.stages, []
        tailoring = {column for stage in stages for column in structure.tailoring(stage)}
        for name, positions in zip(trial.outcome_names, trial.outcomes.T, strict=True):
            if name in trial.columns and name not in tailoring:
                values = pd.Series(trial.columns[name])
                given = values.notna().to_numpy()
                if np.array_equal(match_labels(values, self.levels)[given], positions[given]):
                    twins.append(name)
        return replace(self, visits=tuple(twins))

    def with_visits_as_positions(self, trial: Trial) -> Trial:
        """Give positions to the covariates that are visits too, so that both are one variable."""
        coded = {
            name: self._coded(pd.Series(trial.columns[name], trial.index, name=name))
            for name in self.visits
        }
        return replace(trial, columns=trial.columns | coded)

    def check(self, trial: Trial) -> None:
        """Refuse an outcome with one level, or with so many that it is a measurement."""
        seen = np.unique(trial.outcomes[~np.isnan(trial.outcomes)]).astype(int)
        subject = f"The outcome {listing(trial.outcome_names)}"
        if len(seen) == 1:
            raise Kind.OUTCOME.error(
                f"{subject} has the single level {self.levels[seen[0]]!r}, so there is nothing to "
                "compare.",
                "Check that it is the right column.",
            )
        if len(seen) > _MOST_LEVELS:
            raise Kind.OUTCOME.error(
                f"{subject} has {len(seen)} levels, and an ordinal one may have {_MOST_LEVELS}.",
                "Analyse it as a measurement, with " + Argument("family", "gaussian") + ".",
            )

    def as_screened(self, trial: Trial) -> Trial:
        """The trial for the checks of its data, which should see a code such as 99 as it came."""
        outcomes = trial.outcomes - np.fmin.reduce(trial.outcomes, None, initial=np.inf)
        if self.found and len(self.levels) > 2:
            outcomes = np.append(self.levels, np.nan)[np.fmax(trial.outcomes, -1).astype(int)]
        return replace(trial, outcomes=outcomes)


def _frame(y: OutcomeLike) -> pd.DataFrame:
    if isinstance(y, pd.Series | pd.Categorical):
        series = pd.Series(y)
        return series.to_frame("y" if series.name is None else series.name)
    if hasattr(y, "columns"):
        return as_frame(y, "y")
    cells = np.asarray(y, dtype=object)
    if cells.ndim == 1:
        return pd.DataFrame({getattr(y, "name", None) or "y": cells})
    if cells.ndim != 2:
        raise Kind.SHAPE.error("y must be one column of outcomes, or one column per visit.")
    return pd.DataFrame(cells)


def _sorted_numbers(columns: list[pd.Series]) -> tuple[Label, ...]:
    numbers: set[float] = set()
    for column in columns:
        values = [value for value in distinct(column)[1] if not is_blank(value)]
        found = [as_number(value) for value in values]
        words = [v for v, x in zip(values, found, strict=True) if x is None or not np.isfinite(x)]
        if words:
            raise Kind.OUTCOME.error(
                f"The outcome {column.name!r} holds "
                + Identifying(listing(words), "text")
                + ", whose order is not known.",
                "List the levels in " + _ORDER + ", lowest first.",
                column=column.name,
            )
        numbers |= {number for number in found if number is not None}
    return tuple(int(number) if number.is_integer() else number for number in sorted(numbers))
