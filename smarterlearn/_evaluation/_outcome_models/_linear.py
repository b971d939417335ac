"""Least-squares outcome models, fitted apart for each set of options and for those with none."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from smarterlearn._evaluation._outcome_models._cells import describe_empty_cell, step_columns
from smarterlearn._evaluation._steps import RegressionStep
from smarterlearn._messages import Argument, InputError, Kind, RowList
from smarterlearn._models import independent_columns, option_sets, qr_factor
from smarterlearn._types import TINY, Floats, Ints, Mask
from smarterlearn.trial import Trial

#: A prediction is undetermined if an aliased column departs there from its relation to the others
#: by this share of its size. It is far above the rounding error of the QR factorization.
_UNDETERMINED = 1e-6


def option_groups(trial: Trial, step: RegressionStep) -> Iterator[tuple[Ints, list[int]]]:
    """The people who share a set of options, or have none, each with the options open to them."""
    for option_set in option_sets(trial.design.stages[step.stage]):
        rows = step.reached & np.isin(trial.stages[step.stage].history, option_set.branches)
        if rows.any():
            yield np.flatnonzero(rows), [o + 1 for o in option_set.options if step.decides] or [0]


def option_taken(step: RegressionStep, rows: Ints, options: list[int]) -> Ints:
    """The position in `options` of what each of the rows took; 0 for those who took none."""
    positions = np.zeros(step.width, dtype=np.intp)
    positions[options] = range(len(options))
    return positions[step.option[rows]]


@dataclass(frozen=True)
class GroupMatrices:
    """A group's model matrix under each option."""

    rows: Ints
    options: list[int]
    #: Of shape (n_options, n_people, n_columns).
    matrices: Floats
    #: Whether a prediction that the data do not determine is an error.
    strict: bool = False

    def observed(self, step: RegressionStep) -> Floats:
        """The matrix at the options taken; for those who took none, at the first."""
        return self.matrices[option_taken(step, self.rows, self.options), np.arange(len(self.rows))]


@dataclass(frozen=True)
class _Basis:
    """A group's columns in a basis that is orthonormal over its informants."""

    columns: GroupMatrices
    matrices: Floats
    #: At the options taken; 0 for those who do not inform the fit.
    observed: Floats
    #: Of shape (n_options, n_people).
    undetermined: Mask


def _orthonormalize(columns: GroupMatrices, step: RegressionStep, weights: Floats) -> _Basis:
    """Orthonormalize a group's columns by weighted QR, leaving out the aliased ones."""
    weights = weights[columns.rows]
    observed = columns.observed(step) * (weights > 0)[:, None]
    shape = columns.matrices.shape[:2]
    if not weights.any():
        return _Basis(columns, np.zeros((*shape, 0)), observed[:, :0], np.ones(shape, dtype=bool))
    factor = qr_factor(observed * np.sqrt(weights)[:, None])
    kept = independent_columns(factor)
    inverse = np.linalg.inv(qr_factor(factor[:, kept]))
    matrices, basis = columns.matrices[..., kept] @ inverse, observed[:, kept] @ inverse
    undetermined = np.zeros(shape, dtype=bool)
    if columns.strict and not kept.all():
        dropped = columns.matrices[..., ~kept]
        gap = dropped - matrices @ (basis.T * weights @ observed[:, ~kept])
        undetermined = (np.abs(gap) > _UNDETERMINED * np.abs(dropped).max(axis=(0, 1))).any(axis=2)
    return _Basis(columns, matrices, basis, undetermined)


class LinearModel:
    """Least squares on all arms. A column that the earlier ones determine is left out."""

    def __init__(
        self,
        trial: Trial,
        step: RegressionStep,
        counts: Floats,
        columns: Sequence[GroupMatrices],
        lenient: bool,
    ) -> None:
        """If `lenient`, a group that nobody informs gets the mean of everyone who does."""
        self.trial, self.step, self.weights = trial, step, counts * step.informs
        self.blocks = [_orthonormalize(group, step, self.weights) for group in columns]
        self.orphans = np.zeros(trial.n, dtype=bool)
        if lenient and self.weights.any():
            for block in self.blocks:
                self.orphans[block.columns.rows] = block.observed.shape[1] == 0

    def predict(self, target: Floats, unknown: float = 0.0) -> Floats:
        """Fitted values of shape (n_people, n_options); `unknown` where the data say nothing."""
        table = np.zeros((self.trial.n, self.step.width))
        weighted = self.weights * np.where(self.weights > 0, target, 0)
        for block in self.blocks:
            rows = block.columns.rows
            fitted = block.matrices @ (weighted[rows] @ block.observed)
            table[rows[:, None], block.columns.options] = np.where(
                block.undetermined, unknown, fitted
            ).T
        if self.orphans.any():
            table[self.orphans] = weighted.sum() / self.weights.sum()
        return table

    def target_gradient(self, gradient: Floats) -> Floats:
        """Turn a derivative by the entries of `predict` into one by each person's target."""
        coefficient = np.zeros(self.trial.n)
        for block in self.blocks:
            rows = block.columns.rows
            part = gradient[rows[:, None], block.columns.options].T
            lacking = block.undetermined & (part != 0) & ~self.orphans[rows]
            if lacking.any():
                option, row = np.argwhere(lacking)[0]
                raise self._undetermined(block, rows[row], block.columns.options[option])
            coefficient[rows] = block.observed @ np.tensordot(part, block.matrices, 2)
        if self.orphans.any():
            coefficient += gradient[self.orphans].sum() / self.weights.sum() * self.step.informs
        return coefficient

    def _undetermined(self, block: _Basis, row: int, option: int) -> InputError:
        trial, step = self.trial, self.step
        treatment = trial.design.stages[step.stage].treatment
        if block.observed.shape[1] == 0:
            path = [c for c in step_columns(trial, step) if trial.coded(c) is not None]
            ipw = Argument("method", "ipw")
            return Kind.TOO_FEW.error(
                f"The outcome model of {treatment!r} has no data for some dropouts: "
                f"{describe_empty_cell(trial, step, path, row, option)}.",
                "Leave covariates that were not measured out of strata, add an enrichment sample "
                "with that history, or use " + ipw + " to analyse those who completed.",
            )
        return Kind.RANK.error(
            f"The outcome model of {treatment!r} is not of full rank: the people who inform it "
            "do not determine its prediction " + RowList([trial.index[row]], "for") + ".",
            "Use fewer terms, merge rare levels, or use outcome_model='auto'.",
        )

    def leverage(self) -> Floats:
        """Each person's leverage, or that of their cluster's mean."""
        leverage = np.zeros(self.trial.n)
        for block in self.blocks:
            rows, basis = block.columns.rows, block.observed
            if self.trial.cluster is None:
                own = 1.0 if self.trial.sample_weight is None else self.weights[rows]
                leverage[rows] = own * (basis**2).sum(axis=1)
                continue
            cluster, weights = self.trial.cluster[rows], self.weights[rows]
            squares = sum(np.bincount(cluster, weights * column) ** 2 for column in basis.T)
            leverage[rows] = (squares / np.maximum(np.bincount(cluster, weights), TINY))[cluster]
        return leverage * self.step.informs
