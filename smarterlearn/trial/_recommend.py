"""A regime's recommendations for a table, or for one person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind
from smarterlearn._types import Column, TableLike
from smarterlearn.trial._arrays import labels_of
from smarterlearn.trial._design import _structure as structure
from smarterlearn.trial._design._design import SMARTDesign
from smarterlearn.trial._design._regime import Regime
from smarterlearn.trial._follow import RuleFunction, follow
from smarterlearn.trial._reading._columns import get_column
from smarterlearn.trial._reading._frames import as_frame
from smarterlearn.trial._reading._read import read_trial

#: A table, or one person's values by column.
TableOrPerson: TypeAlias = TableLike | Mapping[Any, Any] | pd.Series


def is_person(X: object) -> bool:
    """Whether `X` is one person's values, and not a table."""
    return isinstance(X, pd.Series | Mapping)


def as_table(X: Any) -> pd.DataFrame:
    """A table as it is, and one person as a table of one row."""
    if not is_person(X):
        return as_frame(X)
    for column, value in X.items():
        if np.ndim(value):
            raise Kind.SHAPE.error(
                f"X is one person's values, but {column!r} holds several.",
                "For several people, pass pandas.DataFrame(X).",
                column=column,
            )
    name = getattr(X, "name", None)
    return pd.DataFrame([dict(X.items())], index=[0 if name is None else name])


def like_input(table: pd.DataFrame, X: object) -> Any:
    """A table of results, or its one row as a Series if `X` was one person."""
    if not is_person(X):
        return table
    cells = [table[column].tolist()[0] for column in table]
    return pd.Series(cells, table.columns, dtype=object, name=getattr(X, "name", None))


@dataclass(frozen=True)
class _WithoutAbsent:
    """A function that is not shown blanks in place of the columns that the table lacks."""

    rule: RuleFunction
    absent: Sequence[Column]

    def __call__(self, history: pd.DataFrame) -> object:
        given = history.drop(columns=self.absent, errors="ignore")
        try:
            return self.rule(given)
        except (KeyError, AttributeError, NameError):
            if given.shape == history.shape:
                raise
            # If it runs with the blanks, one of those columns is what it lacked.
            self.rule(history)
            for column in history.columns.difference(given.columns, sort=False):
                try:
                    self.rule(history.drop(columns=column))
                except (KeyError, AttributeError, NameError):
                    get_column(given, column, "read by the regime's rule")
            raise


def recommend(regime: Regime, X: TableOrPerson, design: SMARTDesign) -> Any:
    """The result of `Regime.predict`."""
    table = as_table(X)
    regime._check_keys(design.stages)
    # A learned rule reads the table itself, as it knows which columns it can do without.
    rules: dict[Column, Any] = dict(regime.rules)
    learned = {t: rule.recommend(table) for t, rule in rules.items() if hasattr(rule, "recommend")}
    columns = {stage.treatment: np.full(len(table), np.nan) for stage in design.stages}
    if len(learned) < len(rules):
        trial = read_trial(design, table, partial=True)
        absent = [c for c in trial.columns if c not in table.columns]
        for treatment, rule in rules.items():
            if callable(rule):
                rules[treatment] = _WithoutAbsent(rule, absent)
        choices = follow(trial, Regime(rules, regime.name)).choice
        for stage, choice in zip(design.stages, choices, strict=True):
            columns[stage.treatment] = labels_of(choice, structure.labels(stage))
    return like_input(pd.DataFrame(columns | learned, index=table.index), X)
