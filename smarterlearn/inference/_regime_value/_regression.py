"""Least-squares outcome models, fitted apart for those with and without a choice."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smarterlearn.inference._regime_value._cells import step_columns, uninformed
from smarterlearn.inference._regime_value._steps import Step
from smarterlearn.trial._arrays import Trial
from smarterlearn.trial._columns import Floats, Ints, Mask
from smarterlearn.trial._messages import InputError
from smarterlearn.trial._stage import Column

_ALIASED = 1e-9


def main_effects(trial: Trial, step: Step, covariates: Collection[Column]) -> Floats:
    """The history as numbers and dummies, with 0 where a covariate is blank or plays no part."""
    parts = [np.empty((trial.n, 0))]
    for column in step_columns(trial, step):
        if (coded := trial.coded(column)) is not None:
            parts.append(coded[0][:, None] == np.arange(1, len(coded[1])))
            parts += [(coded[0] < 0)[:, None]] if (step.reached & (coded[0] < 0)).any() else []
        elif column in covariates:
            values, applies = trial.columns[column], trial.applies(column)[:, None]
            if isinstance(values, pd.Categorical):
                parts.append(
                    (values.codes[:, None] == np.arange(1, len(values.categories))) & applies
                )
            else:
                parts.append(np.where(applies, np.nan_to_num(values)[:, None], 0))
    return np.hstack(parts, dtype=float)


def groups(trial: Trial, step: Step) -> Iterator[tuple[Ints, list[int]]]:
    """Those with a choice and those without, each with the options that are open to them."""
    choice = trial.stages[step.stage].has_choice
    options = list(range(1, step.width)) if step.decides else [0]
    for rows, open_to in ((step.reached & choice, options), (step.reached & ~choice, [0])):
        if rows.any():
            yield np.flatnonzero(rows), open_to


def independent(matrix: Floats) -> Mask:
    """The columns that the earlier ones do not determine."""
    triangle = np.linalg.qr(matrix, mode="r")
    basis, kept = np.empty((len(triangle), 0)), np.zeros(matrix.shape[1], dtype=bool)
    for j, column in enumerate(triangle.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if (size := np.linalg.norm(rest)) > _ALIASED * np.linalg.norm(column):
            basis, kept[j] = np.column_stack([basis, rest / size]), True
    return kept


@dataclass(frozen=True)
class Columns:
    """A group's model matrix under each option."""

    rows: Ints
    options: list[int]
    #: Options by people by columns.
    matrices: Floats
    #: Whether a prediction that the data do not determine is an error.
    strict: bool = False

    def observed(self, step: Step) -> Floats:
        """The matrix at the options taken; for those who took none, at the first."""
        taken = np.maximum(step.option[self.rows] - self.options[0], 0)
        return self.matrices[taken, np.arange(len(self.rows))]


@dataclass(frozen=True)
class _Block:
    """A group's columns in a basis that is orthonormal over its informants."""

    columns: Columns
    matrices: Floats
    #: At the options taken; 0 for those who do not inform the fit.
    observed: Floats
    #: Options by people.
    undetermined: Mask


def _block(columns: Columns, step: Step, weights: Floats) -> _Block:
    weights = weights[columns.rows]
    observed = columns.observed(step) * (weights > 0)[:, None]
    shape = columns.matrices.shape[:2]
    if not weights.any():
        return _Block(columns, np.zeros((*shape, 0)), observed[:, :0], np.ones(shape, dtype=bool))
    triangle = np.linalg.qr(observed * np.sqrt(weights)[:, None], mode="r")
    kept = independent(triangle)
    inverse = np.linalg.pinv(np.linalg.qr(triangle[:, kept], mode="r"), rcond=0)
    matrices, basis = columns.matrices[..., kept] @ inverse, observed[:, kept] @ inverse
    undetermined = np.zeros(shape, dtype=bool)
    if columns.strict and not kept.all():
        dropped = columns.matrices[..., ~kept]
        gap = dropped - matrices @ (basis.T * weights @ observed[:, ~kept])
        undetermined = (np.abs(gap) > 1e-6 * np.abs(dropped).max(axis=(0, 1))).any(axis=2)
    return _Block(columns, matrices, basis, undetermined)


class LinearModel:
    """Least squares on all arms. A column that the earlier ones determine is left out."""

    def __init__(
        self, trial: Trial, step: Step, counts: Floats, columns: Sequence[Columns], lenient: bool
    ) -> None:
        """If `lenient`, a group that nobody informs gets the mean of everyone who does."""
        self.trial, self.step, self.weights = trial, step, counts * step.informs
        self.blocks = [_block(group, step, self.weights) for group in columns]
        self.orphans = np.zeros(trial.n, dtype=bool)
        if lenient and self.weights.any():
            for block in self.blocks:
                self.orphans[block.columns.rows] = block.observed.shape[1] == 0

    def predict(self, target: Floats, unknown: float = 0.0) -> Floats:
        """People by options: the fitted values, or `unknown` where the data say nothing."""
        table = np.zeros((self.trial.n, self.step.width))
        weighted = self.weights * np.where(self.weights > 0, target, 0)
        for block in self.blocks:
            rows = block.columns.rows
            fitted = block.matrices @ (weighted[rows] @ block.observed)
            table[np.ix_(rows, block.columns.options)] = np.where(
                block.undetermined, unknown, fitted
            ).T
        if self.orphans.any():
            table[self.orphans] = weighted.sum() / self.weights.sum()
        return table

    def pull(self, gradient: Floats) -> Floats:
        """Turn a derivative by the entries of `predict` into one by each person's target."""
        coefficient = np.zeros(self.trial.n)
        for block in self.blocks:
            rows = block.columns.rows
            part = gradient[np.ix_(rows, block.columns.options)].T
            if (lacking := block.undetermined & (part != 0) & ~self.orphans[rows]).any():
                option, row = np.argwhere(lacking)[0]
                raise self._undetermined(block, rows[row], block.columns.options[option])
            coefficient[rows] = block.observed @ np.tensordot(part, block.matrices, 2)
        if self.orphans.any():
            coefficient += gradient[self.orphans].sum() / self.weights.sum() * self.step.informs
        return coefficient

    def _undetermined(self, block: _Block, row: int, option: int) -> InputError:
        trial, step = self.trial, self.step
        treatment = trial.design.stages[step.stage].treatment
        if block.observed.shape[1] == 0:
            path = [c for c in step_columns(trial, step) if trial.coded(c) is not None]
            return InputError(
                f"The outcome model of {treatment!r} has no data for some dropouts: "
                f"{uninformed(trial, step, path, row, option)}. Add an enrichment sample with that "
                "history, or use method='ipw' to analyse those who completed."
            )
        return InputError(
            f"The outcome model of {treatment!r} is not of full rank: the people who inform it do "
            f"not determine its prediction for row {trial.index[row]!r}. Use fewer terms, merge "
            "rare levels, or use outcome_model='auto'."
        )

    def leverage(self) -> Floats:
        """Each person's leverage, or that of their cluster's mean."""
        leverage = np.zeros(self.trial.n)
        for block in self.blocks:
            rows, basis = block.columns.rows, block.observed
            if self.trial.cluster is None:
                leverage[rows] = (basis**2).sum(axis=1)
                continue
            cluster, weights = self.trial.cluster[rows], self.weights[rows]
            squares = sum(np.bincount(cluster, weights * column) ** 2 for column in basis.T)
            leverage[rows] = (squares / np.maximum(np.bincount(cluster, weights), 1))[cluster]
        return leverage * self.step.informs
