"""A user's outcome model of one stage: cells, a formula or a scikit-learn model."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from smarterlearn._doubly_robust._history import weights_of
from smarterlearn._messages import Kind, listing
from smarterlearn._models import (
    Formula,
    StageFeatures,
    encode_labels,
    fit_mean,
    fresh_model,
    is_classifier_model,
    model_frame,
    model_table,
    option_sets,
    predict_mean,
    takes_weights,
)
from smarterlearn._types import Column, Floats, Ints, Mask, ModelOrFormula, SklearnModel
from smarterlearn.trial import Trial, structure

#: As in `SMARTERValue`: with more values in a column, cells are too thin for their means.
_MAX_LEVELS = 10


def filled_frame(trial: Trial, columns: Iterable[Column], rows: Ints, train: Mask) -> pd.DataFrame:
    """Some rows' columns as a model reads them, with blanks at the training mean or first level."""
    frame = model_frame(trial, columns, rows)
    for column in frame.columns[frame.isna().any()]:
        series = frame[column]
        if series.dtype == "category" and len(series.cat.categories):
            frame[column] = series.fillna(series.cat.categories[0])
        else:
            numbers = series.astype(float)
            frame[column] = numbers.fillna(np.nan_to_num(numbers[train[rows]].mean()))
    return frame


def stated_outcomes(
    trial: Trial,
    k: int,
    reached: Mask,
    fitted: Mask,
    target: Floats,
    model: ModelOrFormula,
    seed: int,
) -> Floats:
    """Predictions of shape (n_people, n_labels + 1), with a last column for having no choice.

    Each set of options has its own fit to the rows `fitted`. Where it has none, they are NaN.
    """
    stage, arrays = trial.design.stages[k], trial.stages[k]
    table = np.full((trial.n, len(structure.labels(stage)) + 1), np.nan)
    for option_set in option_sets(stage):
        rows = np.flatnonzero(reached & np.isin(arrays.history, option_set.branches))
        if fitted[rows].sum() < 2 or np.ptp(target[rows[fitted[rows]]]) == 0:
            continue
        options = list(option_set.options) or [-1]
        group = _Group(trial, k, rows, fitted, options, target)
        if not isinstance(model, str):
            predicted = group.by_model(model, seed)
        else:
            predicted = group.by_cells() if model == "cells" else group.by_formula(model)
        table[np.ix_(rows, np.array(options))] = predicted.reshape(len(options), -1).T
    return table


class _Group:
    """The people who share a set of options, once under each option."""

    def __init__(
        self, trial: Trial, k: int, rows: Ints, fitted: Mask, options: list[int], target: Floats
    ) -> None:
        self.trial, self.k, self.rows, self.fitted = trial, k, rows, fitted
        self.stage = trial.design.stages[k]
        self.title = f"The outcome model of {self.stage.treatment!r}"
        self.stacked, self.given = np.tile(rows, len(options)), np.repeat(options, len(rows))
        received = trial.stages[k].treatment[self.stacked]
        #: The stacked rows that are fitted.
        self.own = np.flatnonzero(fitted[self.stacked] & (received == self.given))
        self.target = target[self.stacked[self.own]]
        self.weights = weights_of(trial)[self.stacked[self.own]]
        self.known = structure.history_columns(trial.design, k)

    def _frame(self, columns: Iterable[Column]) -> pd.DataFrame:
        return filled_frame(self.trial, columns, self.stacked, self.fitted)

    def by_cells(self) -> Floats:
        frame = self._frame(self.known)
        many = [column for column in frame if frame[column].nunique() > _MAX_LEVELS]
        if many:
            raise Kind.MODEL.error(
                f"{self.title} is 'cells', but {listing(many)} has over {_MAX_LEVELS} values.",
                "Leave outcome_model out, or give a formula.",
            )
        codes = np.column_stack([self.given, *(pd.factorize(frame[c])[0] for c in frame)])
        cell = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
        sums, sizes = (
            np.bincount(cell[self.own], values, cell.max() + 1)
            for values in (self.weights * self.target, self.weights)
        )
        return (sums / np.where(sizes > 0, sizes, np.nan))[cell]

    def by_formula(self, text: str) -> Floats:
        """Least squares on the options, and on the formula's terms that are known by this stage."""
        design, formula = self.trial.design, Formula(text, self.title)
        frame = self._frame(formula.columns_among(structure.columns(design)))
        if self.stage.treatment in frame:
            frame[self.stage.treatment] = encode_labels(self.given, structure.labels(self.stage))
        matrix = formula.fit_transform(frame)
        known = formula.positions_reading_only({*map(str, self.known), str(self.stage.treatment)})
        matrix = matrix[:, known] - matrix[self.own][:, known].mean(axis=0)
        scale = np.abs(matrix).max(axis=0, initial=0)
        options = self.given[:, None] == np.unique(self.given)
        matrix = np.hstack([options, matrix / np.where(scale > 0, scale, 1)])
        root, level = np.sqrt(self.weights), self.target.mean()
        solved = np.linalg.lstsq(matrix[self.own] * root[:, None], (self.target - level) * root)
        return level + matrix @ solved[0]

    def by_model(self, model: SklearnModel, seed: int) -> Floats:
        trial, model = self.trial, fresh_model(model, lambda: seed)
        binary, shares = np.isin(self.target, (0, 1)).all(), np.abs(self.target - 0.5).max() <= 0.5
        if is_classifier_model(model) and not (binary or (shares and takes_weights(model))):
            raise Kind.MODEL.error(
                f"{self.title} is a classifier, which needs an outcome of 0 and 1 and, before the "
                "last stage, a sample_weight in its fit.",
                "Use a regressor for that stage.",
            )
        features = StageFeatures(trial.design, self.k, title=self.title, prune=False, blanks=True)
        features.fit_transform(trial, self.rows)
        frame = self._frame(features.columns)
        matrix = features.matrix(frame, trial.stages[self.k].history[self.stacked], self.given)
        if matrix.shape[1] == 1:
            return np.full(len(matrix), np.average(self.target, weights=self.weights))
        table = model_table(model, matrix[:, 1:], features.names[1:], frame, self.title)
        weights = None if trial.sample_weight is None else self.weights
        return predict_mean(fit_mean(model, table.iloc[self.own], self.target, weights), table)
