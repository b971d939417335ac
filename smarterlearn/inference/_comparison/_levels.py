"""The subgroups that a column makes, among those who enter a comparison."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from smarterlearn._messages import Argument, Kind, Phrase, RowList, must_be, plain, suggestion, warn
from smarterlearn._types import Column, Floats, Ints, Label, Mask
from smarterlearn.trial import Trial, Values, label_text, missing_codes, read_covariate, structure


class Levels(NamedTuple):
    """The subgroups of one column."""

    column: Column
    #: Each person's position in `texts`; -1 for those in no subgroup.
    codes: Ints
    texts: tuple[str, ...]
    #: The label behind each text; None where a number was cut.
    values: tuple[Label | None, ...]
    notes: tuple[str, ...]

    def name(self, level: int) -> str:
        """A level in words, as in "sex = F" or "age > 30"."""
        if self.values[level] is None:
            return f"{self.column} {self.texts[level]}"
        return f"{self.column} = {self.texts[level]}"


class CommonCut(NamedTuple):
    """A number to cut at the median of `among`, whoever is compared."""

    by: Column | pd.Series | pd.Categorical
    among: Floats


def _check_timing(trial: Trial, column: Column | None, k: int, declared: bool) -> None:
    """Refuse a column that the treatment may have changed, or that the design cannot date."""
    design = trial.design
    known, treatment = structure.history_columns(design, k), design.stages[k].treatment
    every = *structure.history_columns(design, len(design.stages) - 1), design.stages[-1].treatment
    if column in known:
        return
    if column is not None and column in (*every, *trial.outcome_names):
        raise Kind.LEAKAGE.error(
            f"Subgroups of {column!r} would not be randomized comparisons: it is not yet known "
            f"when {treatment!r} is assigned.",
            "Use a column that was measured before, or compare the options of a later stage.",
            column=column,
        )
    if declared:
        raise Kind.NO_COLUMN.error(
            f"The design does not say when {column!r} was measured, so it cannot make subgroups.",
            f"If that was before {treatment!r} was assigned, add it to that stage's covariates, or "
            f"pass the column itself, as in data[{column!r}].{suggestion(column, known)}",
            column=column,
        )


def _aligned(by: pd.Series, index: pd.Index) -> pd.Series:
    if by.index.equals(index):
        return by
    if by.index.has_duplicates or not index.isin(by.index).all():
        raise Kind.ALIGNMENT.error(
            Argument("by") + " does not have one value for each row label of the fitted table.",
            "Take it from that table, with its index.",
        )
    return by.reindex(index)


def _read(
    trial: Trial, by: Column | pd.Series | pd.Categorical, k: int, unfilled: Mapping[Column, Values]
) -> tuple[Column, Values]:
    if isinstance(by, pd.Categorical):
        if len(by) != trial.n:
            raise Kind.ALIGNMENT.error(
                Argument("by") + f" has {len(by)} values, but the fitted table {trial.n} rows.",
                "Make it from a column of that table.",
            )
        by = pd.Series(by, index=trial.index)
    if isinstance(by, pd.Series):
        _check_timing(trial, by.name, k, declared=False)
        return "group" if by.name is None else by.name, read_covariate(_aligned(by, trial.index))
    by = plain(by)
    if not isinstance(by, str | int):
        raise must_be("by", "the name of one column, or a pandas Series", type(by).__name__)
    _check_timing(trial, by, k, declared=True)
    coded = trial.coded(by)
    if coded is not None:
        labels = [label for label in coded[1] if label is not None]
        position = np.array([*(-1 if v is None else labels.index(v) for v in coded[1]), -1])
        return by, pd.Categorical.from_codes(position[coded[0]], pd.Index(labels, dtype=object))
    values = unfilled.get(by, trial.columns[by]).copy()
    values[~trial.applies(by)] = np.nan
    return by, values


def _halves(column: Column, values: Floats, compared: Floats) -> Levels:
    """Ties at the median join the lower half, unless that would leave no upper one."""
    median = float(np.median(compared))
    strict = median == compared.max()
    upper = values >= median if strict else values > median
    sides = (compared < median, compared > median)
    # The printed cut must divide the people as the exact one does.
    texts = (f"{median:.{figures}g}" for figures in range(4, 18))
    cut = next(
        t for t in texts if np.array_equal(sides, (compared < float(t), compared > float(t)))
    )
    signs = ("<", ">=") if strict else ("<=", ">")
    codes, note = np.where(np.isnan(values), -1, upper), f"{column} is cut at its median."
    return Levels(column, codes, tuple(f"{sign} {cut}" for sign in signs), (None, None), (note,))


def common_cut(
    trial: Trial, by: Column | pd.Series | pd.Categorical, k: int, compared: Sequence[Mask]
) -> CommonCut | None:
    """One cut for several sets of `compared` people, if their own medians would differ."""
    column, values = _read(trial, by, k, {})
    if isinstance(values, pd.Categorical):
        return None
    known = [values[people & ~np.isnan(values)] for people in compared]
    cuts = {_halves(column, values, each).texts for each in known if len(np.unique(each)) > 2}
    return CommonCut(by, np.concatenate(known)) if len(cuts) > 1 else None


def read_levels(
    trial: Trial,
    by: Column | pd.Series | pd.Categorical | CommonCut,
    k: int,
    compared: Mask,
    unfilled: Mapping[Column, Values],
) -> Levels:
    """The levels of `by` among the `compared`, who were randomized at stage `k`.

    `unfilled` holds the baseline columns as they were before their blanks were filled.
    """
    by, among = by if isinstance(by, CommonCut) else (by, None)
    column, values = _read(trial, by, k, unfilled)
    blank = compared & pd.isna(values)
    known = values[compared & ~blank]
    found = pd.unique(known)
    if len(found) < 2:
        raise Kind.TOO_FEW.error(
            f"Column {column!r} has {'one value' if len(found) else 'no values'} among those in "
            "this comparison, so it makes no subgroups.",
            "Use another column.",
            column=column,
        )
    # The fit has screened the columns that it read.
    if isinstance(by, pd.Series) and isinstance(known, np.ndarray):
        warn(*missing_codes(column, known))
    if isinstance(values, pd.Categorical) or (len(found) == 2 and among is None):
        order = pd.Categorical(known).remove_unused_categories().categories
        labels = tuple(plain(label) for label in order)
        labels = tuple(int(v) if isinstance(v, float) and v.is_integer() else v for v in labels)
        codes = order.get_indexer(np.asarray(values))
        levels = Levels(column, codes, tuple(map(label_text, labels)), labels, ())
    else:
        levels = _halves(column, values, known if among is None else among)
    if not blank.any():
        return levels
    Kind.LEFT_OUT.warn(
        Phrase(
            "Column {!r} is blank {}, which no subgroup holds.", column, RowList(trial.index[blank])
        ),
        "Fill it in, or give the blanks a level of their own.",
        column=column,
    )
    return levels._replace(notes=(*levels.notes, f"{blank.sum()} with no {column} are left out."))
