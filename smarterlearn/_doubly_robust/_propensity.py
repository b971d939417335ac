"""The probability of each option, estimated from some rows for any others."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from smarterlearn._doubly_robust._history import HistoryScaler, weights_of
from smarterlearn._doubly_robust._selection import SelectedRegression, logit_shares
from smarterlearn._doubly_robust._stated import filled_frame
from smarterlearn._messages import Kind
from smarterlearn._models import (
    Formula,
    class_probabilities,
    fresh_model,
    logistic,
    model_table,
    option_sets,
)
from smarterlearn._types import Floats, Ints, Mask, ModelOrFormula
from smarterlearn.trial import Trial, probability_table, structure

#: Inside squares and hinges z is held within this of 0, or one outlier would get no chance at all.
_Z_LIMIT = 2.0
#: On columns of unit size: just enough to keep a formula's logit finite under separation.
_FORMULA_RIDGE = 1e-6


def design_shares(trial: Trial, k: int, rows: Ints) -> Floats:
    """The design's probabilities, of shape (n_rows, n_labels)."""
    return probability_table(trial.design.stages[k])[trial.stages[k].history[rows], :-1]


def _groups(trial: Trial, k: int, train: Mask) -> list[tuple[tuple[int, ...], Ints]]:
    """For each set of options that a training row was treated among: its histories, those rows."""
    arrays, groups = trial.stages[k], []
    for option_set in option_sets(structure.declared(trial.design).stages[k]):
        rows = train & arrays.randomized & np.isin(arrays.history, option_set.branches)
        if rows.any():
            groups.append((option_set.branches, np.flatnonzero(rows)))
    return groups


def _terms(scaler: HistoryScaler, z: Floats) -> Floats:
    return np.column_stack([np.ones(len(z)), z, scaler.further_terms(z, _Z_LIMIT)])


@dataclass(frozen=True)
class OptionLogit:
    """The default model of the choice among one set of options."""

    branches: tuple[int, ...]
    #: The options that somebody got.
    options: Ints
    scaler: HistoryScaler
    coefficients: Floats


@dataclass(frozen=True)
class DefaultPropensity:
    """The default models of one stage. They hold none of the training rows."""

    k: int
    logits: tuple[OptionLogit, ...]

    @classmethod
    def fit(cls, trial: Trial, k: int, train: Mask) -> Self:
        columns, logits = structure.history_columns(structure.declared(trial.design), k), []
        for branches, rows in _groups(trial, k, train):
            scaler = HistoryScaler.of(trial, columns, rows)
            z = scaler.transform(trial, rows)
            options, received = np.unique(trial.stages[k].treatment[rows], return_inverse=True)
            units = None if trial.cluster is None else len(np.unique(trial.cluster[rows]))
            weights = weights_of(trial)[rows]
            regression = SelectedRegression(_terms(scaler, z), 1, z.shape[1], weights, units)
            logits.append(OptionLogit(branches, options, scaler, regression.logit(received)))
        return cls(k, tuple(logits))

    def shares(self, trial: Trial, rows: Ints) -> Floats:
        """Probabilities of shape (n_rows, n_labels); the design's where there is no model."""
        table = design_shares(trial, self.k, rows)
        for logit in self.logits:
            at = np.flatnonzero(np.isin(trial.stages[self.k].history[rows], logit.branches))
            matrix = _terms(logit.scaler, logit.scaler.transform(trial, rows[at]))
            table[at] = 0
            table[np.ix_(at, logit.options)] = logit_shares(matrix, logit.coefficients)
        return table


def stated_shares(
    trial: Trial, k: int, train: Mask, rows: Ints, model: ModelOrFormula, seed: int
) -> Floats:
    """The probabilities of `rows`, by a user's formula or classifier, fitted to `train`."""
    arrays, table = trial.stages[k], design_shares(trial, k, rows)
    title = f"The propensity model of {trial.design.stages[k].treatment!r}"
    columns = structure.history_columns(trial.design, k)
    for branches, fitted in _groups(trial, k, train):
        at = np.flatnonzero(np.isin(arrays.history[rows], branches))
        own = np.searchsorted(rows[at], fitted)
        options, received = np.unique(arrays.treatment[fitted], return_inverse=True)
        frame = filled_frame(trial, columns, rows[at], train)
        weights = None if trial.sample_weight is None else trial.sample_weight[fitted]
        if len(options) == 1:
            shares = np.ones((len(at), 1))
        elif isinstance(model, str):
            formula = Formula(model, title)
            structure.check_known(trial.design, formula.columns_among(columns), k, title)
            shares = _formula_shares(formula.fit_transform(frame), own, received, weights)
        elif not columns:
            remedy = "Declare covariates, or give the formula '1'."
            raise Kind.MODEL.error(f"{title} has no columns to use.", remedy)
        else:
            coded = pd.get_dummies(frame, drop_first=True, dtype=float)
            given = model_table(model, coded.to_numpy(float), list(map(str, coded)), frame, title)
            copy, count = fresh_model(model, lambda: seed), len(options)
            shares = class_probabilities(copy, given.iloc[own], received, given, count, weights)
        table[at] = 0
        table[np.ix_(at, options)] = shares
    return table


def _formula_shares(matrix: Floats, own: Ints, received: Ints, weights: Floats | None) -> Floats:
    sizes = np.linalg.norm(matrix, axis=0)
    axes, lengths, _ = np.linalg.svd(matrix / np.where(sizes > 0, sizes, 1), full_matrices=False)
    basis = axes[:, lengths > np.finfo(float).eps * len(matrix)] * np.sqrt(len(matrix))
    fit = logistic(basis[own], received, weights, ridge=_FORMULA_RIDGE)
    return logit_shares(basis, fit.coefficients.reshape(int(received.max()), -1).T)
