"""Least squares Q-learning on many resamples at once.

A resample is a row of counts, so the model matrices never change. Each is turned into an
orthonormal basis once; a resample's normal equations are then close to the identity, and one
matrix product gives them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from smarterlearn._models import least_squares
from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.learning._dropouts import DropoutRegression
from smarterlearn.learning._induction import InductionStep
from smarterlearn.learning._q._q_function import QFunction
from smarterlearn.trial import Trial

#: Added to each diagonal, so that what a resample leaves open stays at the full sample's estimate.
#: The matrices are near the identity, so this lies well above rounding and far below `_SINGULAR`.
_RIDGE = 1e-11
#: A resample is singular if some direction has less than this share of its usual information.
#: A convention: 10,000 times `_RIDGE`, and below one person's share of any trial.
_SINGULAR = 1e-7
#: The most products of two columns that are stored: 80 MB. Beyond it they are formed when needed.
_MAX_PRODUCTS = 10_000_000
#: Effects within this quantile of zero, in standard errors, cannot be told from it (level 0.001).
#: The tests compare the share of ties that it gives with that of the R package qLearn.
_PRETEST_QUANTILE = 0.9995


class Projection:
    """One regression, ready to be solved under any counts. Solutions are in its own basis."""

    def __init__(self, matrix: Floats, target: Floats, weights: Floats | None = None) -> None:
        self.fit = least_squares(matrix, target, weights)
        self.weights = np.ones(len(matrix)) if weights is None else weights
        self.basis = np.ascontiguousarray(self.fit.whiten(matrix))
        self.anchor = self.fit.factor @ self.fit.coefficients
        self.fitted = matrix @ self.fit.coefficients
        self.products = None
        if self.basis.size * matrix.shape[1] <= _MAX_PRODUCTS:
            self.products = (self.basis[:, :, None] * self.basis[:, None]).reshape(len(matrix), -1)

    def grams(self, weights: Floats) -> Floats:
        """The weighted cross-products, of shape (n_resamples, n_columns, n_columns)."""
        width = len(self.anchor)
        if self.products is None:
            grams = np.array([self.basis.T * row @ self.basis for row in weights])
        else:
            grams = (weights @ self.products).reshape(-1, width, width)
        return grams + _RIDGE * np.eye(width)

    def solve(self, counts: Floats, target: Floats) -> tuple[Floats, Mask]:
        """Each resample's solution, and whether it was singular."""
        weights = counts * self.weights
        right = (weights * (target - self.fitted)) @ self.basis
        # Solving for one arbitrary vector too reveals a singular system at little cost.
        probe = np.broadcast_to(np.cos(np.arange(len(self.anchor)) ** 2), right.shape)
        solved = np.linalg.solve(self.grams(weights), np.stack([right, probe], axis=2))
        return self.anchor + solved[:, :, 0], np.abs(solved[:, :, 1]).max(axis=1) > 1 / _SINGULAR

    def coefficients(self, solutions: Floats) -> Floats:
        """Solutions as coefficients of the original columns."""
        moves = linalg.solve_triangular(self.fit.factor, (solutions - self.anchor).T)
        return self.fit.coefficients + moves.T


class _DropoutProjection:
    """A regression that predicts dropouts' targets, ready to be refitted under any counts."""

    def __init__(self, fill: DropoutRegression) -> None:
        count = len(fill.donors)
        self.donors, self.recipients = fill.donors, fill.recipients
        self.projection = Projection(fill.matrix[:count], fill.values[:count])
        self.basis = self.projection.fit.whiten(fill.matrix[count:])

    def apply(self, counts: Floats, values: Floats) -> Mask:
        solutions, singular = self.projection.solve(counts[:, self.donors], values[:, self.donors])
        values[:, self.recipients] = solutions @ self.basis.T
        return singular


class _DecisionStage:
    """A stage's regression, with the basis of each option for those who have a choice."""

    def __init__(self, trial: Trial, step: InductionStep, model: QFunction) -> None:
        self.rows, self.sign = step.rows, model.sign
        self.choosers = model.decidable(trial)
        history = trial.stages[model.k].history[self.choosers]
        options = dict(model.matrices(model.features.frame(trial, self.choosers), history))
        matrices = np.array(list(options.values()))
        received = np.searchsorted(list(options), trial.stages[model.k].treatment[step.rows])
        observed = matrices[received, np.searchsorted(self.choosers, step.rows)]
        self.projection = Projection(observed, step.target[step.rows], step.weights)
        #: The columns that involve the treatment.
        self.effects = (matrices != matrices[0]).any(axis=(0, 1))
        self.options = np.array([self.projection.fit.whiten(matrix) for matrix in matrices])
        # Added to the signed Q-values, this takes off any costs and bars options that are not open.
        shifts = model.net(np.where(model.available[history], 0.0, np.nan))
        shifts = model.open_to(shifts, trial, self.choosers)[:, list(options)]
        self.barred = np.where(np.isnan(shifts), -np.inf, self.sign * shifts).T

    def best(self, solutions: Floats) -> Floats:
        """The best Q-value of each person with a choice, of shape (n_resamples, n_choosers)."""
        best = np.full((len(solutions), len(self.choosers)), -np.inf)
        for basis, barred in zip(self.options, self.barred, strict=True):
            np.maximum(best, (self.sign * solutions) @ basis.T + barred, out=best)
        return self.sign * best

    def tied_share(self, counts: Floats, unit: Ints, solution: Floats, target: Floats) -> float:
        """The share whose best option cannot be told from the runner-up, by an HC1 sandwich.

        With clusters, its factor and the degrees of freedom of the test count those.
        """
        projection, own = self.projection, counts[self.rows]
        if len(self.options) < 2 or not counts[self.choosers].any():
            return 0.0
        m, clusters = own.sum(), own[np.unique(unit[self.rows], return_index=True)[1]].sum()
        if m <= len(solution) or clusters < 2:
            return 1.0
        factor, critical = m / (m - len(solution)), special.ndtri(_PRETEST_QUANTILE)
        if clusters < m:
            factor *= (m - 1) / m * clusters / (clusters - 1)
            critical = special.stdtrit(clusters - 1, _PRETEST_QUANTILE)
        residuals = (target - projection.basis @ solution) * projection.weights * np.sqrt(own)
        scores = np.zeros((unit.max() + 1, len(solution)))
        np.add.at(scores, unit[self.rows], projection.basis * residuals[:, None])
        influence = np.linalg.solve(projection.grams(own[None] * projection.weights)[0], scores.T)
        covariance = influence @ influence.T * factor
        q, people = self.sign * self.options @ solution + self.barred, np.arange(len(self.choosers))
        second, first = np.argsort(q, axis=0)[-2:]
        gap = self.options[first, people] - self.options[second, people]
        variance = np.maximum(np.einsum("ij,ij->i", gap @ covariance, gap), 0)
        tied = q[first, people] - q[second, people] <= critical * np.sqrt(variance)
        return float(np.average(tied, weights=counts[self.choosers]))


@dataclass(frozen=True)
class Refit:
    """One stage's fits to a batch of resamples."""

    solutions: Floats
    #: Resamples by fitted rows.
    target: Floats
    #: Whether this regression, or one that it rests on, was singular.
    singular: Mask


class Resampler:
    """The backward induction of `steps`, for any batch of counts."""

    def __init__(self, trial: Trial, steps: Sequence[InductionStep], doubly_robust: bool) -> None:
        self.outcome, self.doubly_robust = steps[-1].target, doubly_robust
        self.decisions = {
            k: _DecisionStage(trial, step, step.model)
            for k, step in enumerate(steps)
            if isinstance(step.model, QFunction)
        }
        self.fillers = [[_DropoutProjection(fill) for fill in step.fills] for step in steps]
        self.fixed_charges = [step.fixed_charges for step in steps]
        self.rewards = [step.reward for step in steps]
        self.reward_fillers = [
            [_DropoutProjection(fill) for fill in step.reward_fills] for step in steps
        ]

    def refit(self, counts: Floats, first: int) -> dict[int, Refit]:
        """Fit the stages from the last back to `first`. `counts` is resamples by people."""
        values = np.broadcast_to(self.outcome, counts.shape)
        singular, refits = np.zeros(len(counts), dtype=bool), {}
        for k in reversed(range(first, len(self.rewards))):
            decision = self.decisions.get(k)
            if decision is not None:
                target = values[:, decision.rows]
                solutions, failed = decision.projection.solve(counts[:, decision.rows], target)
                singular = singular | failed
                refits[k] = Refit(solutions, target, singular)
            if k == first:
                break
            values = values.copy()
            if decision is not None:
                values[:, decision.choosers] = decision.best(solutions)
                if self.doubly_robust:
                    values[:, decision.rows] += target - solutions @ decision.projection.basis.T
            for filler in self.fillers[k]:
                singular = singular | filler.apply(counts, values)
            charges, reward = self.fixed_charges[k], self.rewards[k]
            if charges is not None:
                values -= charges
            if reward is not None:
                rewards = np.tile(reward, (len(counts), 1))
                for filler in self.reward_fillers[k]:
                    singular = singular | filler.apply(counts, rewards)
                values += rewards
        return refits

    def nonregularity(self, counts: Floats, unit: Ints) -> dict[int, float]:
        """For each stage, the largest share of near ties at a later one, under these counts."""
        refits = self.refit(counts[None], min(self.decisions))
        shares = {
            k: decision.tied_share(counts, unit, refits[k].solutions[0], refits[k].target[0])
            for k, decision in list(self.decisions.items())[1:]
        }
        return {
            k: max((p for j, p in shares.items() if j > k), default=0.0) for k in self.decisions
        }
