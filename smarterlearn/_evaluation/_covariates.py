"""Covariates as numbers: with their gaps, near the origin, and for people without a choice."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from smarterlearn._evaluation._settings import covariates_of
from smarterlearn._models import dummies
from smarterlearn._types import Column, Floats, Mask
from smarterlearn.trial import Trial, Values, structure

#: A covariate whose mean is this many times its SD is centred. Further out, its products with a
#: treatment can hardly be told from the treatment itself.
_FAR_FROM_ORIGIN = 1e3


def gap_columns(values: Values, rows: Mask, penalized: bool = False) -> Floats:
    """A covariate as centred columns for some rows, and 0 elsewhere.

    A blank takes the mean, and an indicator of the blanks comes last. For a `penalized` fit, each
    of three or more levels has a column, so that it does not matter which is first.
    """
    blank = pd.isna(values)
    known = rows & ~blank
    if not known.any():
        return np.empty((len(rows), 0))
    if isinstance(values, pd.Categorical):
        count = len(values.categories)
        numbers = dummies(values.codes, count, 0 if penalized and count > 2 else 1).astype(float)
    else:
        numbers = values[:, None]
    centred = np.where(known[:, None], numbers - numbers[known].mean(axis=0), 0)
    return np.column_stack([centred, rows & blank]) if (rows & blank).any() else centred


def varies(values: Values, rows: Mask) -> bool:
    """Whether a covariate differs among some rows. A blank counts as a value."""
    numbers = (values.codes if isinstance(values, pd.Categorical) else values)[rows]
    return bool((numbers != numbers[:1]).any() and not np.isnan(numbers).all())


def near_origin(trial: Trial, covariates: Iterable[Column]) -> Trial:
    """The trial with those covariates centred whose origin would cost a linear model its digits."""
    centred = {}
    for column in covariates:
        values = trial.columns[column]
        if isinstance(values, np.ndarray):
            known = values[trial.applies(column) & ~np.isnan(values)]
            if len(known) and abs(known.mean()) > _FAR_FROM_ORIGIN * known.std() > 0:
                centred[column] = values - known.mean()
    return replace(trial, columns=trial.columns | centred) if centred else trial


def stage_covariates(trial: Trial, k: int, among: Collection[Column]) -> list[Column]:
    """Those of some columns that are first known at stage `k`, and are no part of its histories."""
    stage = trial.design.stages[k]
    own = set(stage.covariates) - set(structure.tailoring(stage))
    return [column for column in among if column in own]


def without_choice(trial: Trial, column: Column) -> Mask:
    """Who was assessed at the stage of a covariate, and had no choice there."""
    for stage, arrays in zip(trial.design.stages, trial.stages, strict=True):
        if column in stage.covariates:
            return (arrays.history >= 0) & ~trial.applies(column)
    return np.zeros(trial.n, dtype=bool)


def no_choice_covariates(trial: Trial) -> tuple[Column, ...]:
    """The recorded covariates of each group without a choice that lost someone after assessment."""
    lost, found = np.isnan(trial.y), []
    if not lost.any():
        return ()
    for k in range(1, len(trial.stages)):
        recorded = {
            column: without_choice(trial, column) & ~pd.isna(trial.columns[column])
            for column in stage_covariates(trial, k, covariates_of(trial.design))
        }
        if any((rows & lost).any() for rows in recorded.values()):
            found += [c for c, rows in recorded.items() if varies(trial.columns[c], rows)]
    return tuple(found)


def no_choice_columns(trial: Trial, columns: Iterable[Column]) -> Floats:
    """The `gap_columns` of some covariates, for those without a choice at their stages."""
    parts = [gap_columns(trial.columns[c], without_choice(trial, c)) for c in columns]
    return np.hstack([np.empty((trial.n, 0)), *parts])
