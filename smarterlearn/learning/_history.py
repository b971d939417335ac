"""A stage's history as a matrix of main effects, for the learners that model effects directly."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from smarterlearn._types import Column, Floats, Label
from smarterlearn.trial import label_text, now_text_error, unseen_error


@dataclass(frozen=True)
class HistoryColumns:
    """A number as itself and a category as dummies. Blanks stay NaN."""

    #: For each of the history's columns, its known levels and those with a dummy; None if numeric.
    coding: dict[Column, tuple[list[Label], list[Label]] | None]

    @classmethod
    def of(cls, frame: pd.DataFrame, *, every_level: bool = False) -> Self:
        """The first level seen gets no dummy, unless `every_level` and there are over two."""
        coding: dict[Column, tuple[list[Label], list[Label]] | None] = {}
        for column, series in frame.items():
            coding[column] = None
            values = series.array
            if isinstance(values, pd.Categorical):
                seen = list(values.remove_unused_categories().categories)
                marked = seen if every_level and len(seen) > 2 else seen[1:]
                coding[column] = list(values.categories), marked
        return cls(coding)

    @property
    def sources(self) -> list[Column]:
        """The history's column behind each of the matrix's."""
        return [c for c, levels in self.coding.items() for _ in (levels[1] if levels else [None])]

    @property
    def names(self) -> list[str]:
        """As a formula would name them."""
        return [
            f"{column}[T.{label_text(level)}]" if levels else str(column)
            for column, levels in self.coding.items()
            for level in (levels[1] if levels else [None])
        ]

    def transform(self, frame: pd.DataFrame) -> Floats:
        """The matrix of any rows. A level that was not known in fitting is an error."""
        columns = [np.empty((len(frame), 0))]
        for column, levels in self.coding.items():
            values = frame[column].array
            if levels is None:
                if any(isinstance(level, str) for level in getattr(values, "categories", ())):
                    raise now_text_error(column, values.categories)
                columns.append(np.asarray(values, dtype=float))
                continue
            values, (known, marked) = pd.Categorical(values), levels
            unseen = np.array([*(level not in known for level in values.categories), False])
            rows = unseen[values.codes]
            if rows.any():
                raise unseen_error(column, values, frame.index, rows, known)
            table = [[level == mark for mark in marked] for level in values.categories]
            columns.append(np.array([*table, [np.nan] * len(marked)], dtype=float)[values.codes])
        return np.column_stack(columns)
