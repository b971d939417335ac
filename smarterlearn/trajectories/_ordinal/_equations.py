"""The proportional odds model (McCullagh, 1980) as a binomial GEE on the indicators of its cuts.

Each copy has a row per visit and cut, which is 1 if the rating lies above the cut. With the working
correlation that the intercepts imply, the equations are those of the weighted multinomial fit.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from scipy import special

from smarterlearn._types import Floats, Ints
from smarterlearn.trajectories._gee._equations import (
    EstimatingEquations,
    GEESolution,
    Solver,
    check_rank,
    inverse_root,
)
from smarterlearn.trajectories._gee._family import read_family
from smarterlearn.trajectories._gee._replication import ReplicatedBlock
from smarterlearn.trajectories._gee._scoring import StartingPoint, solve_nonlinear
from smarterlearn.trajectories._gee._working_covariance import WorkingCovariance

#: Two intercepts nearer than this are as good as one: their rows' correlation has no inverse.
_LEAST_GAP = 1e-10


@dataclass(frozen=True)
class Cuts:
    """The rows of one copy. A cut lies between two neighbouring levels that were observed."""

    #: By row: its visit, the positions of the levels below and above it, and its intercept.
    visit: Ints
    below: Ints
    above: Ints
    intercept: Ints
    #: By visit: the position of the lowest level.
    lowest: Floats

    @classmethod
    def of(cls, outcomes: Floats, *, by_visit: bool) -> Self:
        """The cuts of some ratings: each visit's own, or the same for all."""
        sets = outcomes.T if by_visit else [outcomes] * outcomes.shape[1]
        seen = [np.unique(values[~np.isnan(values)]).astype(np.intp) for values in sets]
        counts = [max(len(levels) - 1, 0) for levels in seen]
        own = np.concatenate([np.arange(count) for count in counts])
        return cls(
            visit=np.repeat(np.arange(len(seen)), counts),
            below=np.concatenate([levels[:-1] for levels in seen]),
            above=np.concatenate([levels[1:] for levels in seen]),
            intercept=np.arange(len(own)) if by_visit else own,
            lowest=np.array([levels[0] if len(levels) else np.nan for levels in seen], dtype=float),
        )

    @property
    def count(self) -> int:
        """The number of intercepts. They come first among the coefficients."""
        return int(self.intercept.max()) + 1

    def design(self, by_visit: Floats, columns: Ints) -> Floats:
        """The intercepts, then some `columns` of a model matrix whose rows are visits."""
        design = np.empty((*by_visit.shape[:2], len(self.visit), self.count + len(columns)))
        design[..., : self.count] = np.eye(self.count)[self.intercept]
        design[..., self.count :] = by_visit[..., columns][:, :, self.visit]
        return design

    def stacked(self, block: ReplicatedBlock, columns: Ints) -> ReplicatedBlock:
        """A block of visits as a block of cuts, with some `columns` of its model matrix."""
        return replace(
            block,
            design=self.design(block.design, columns),
            outcomes=(block.outcomes[..., self.visit] > self.below).astype(float),
            observed=None if block.observed is None else block.observed[..., self.visit],
            times=block.times[:, self.visit],
        )

    def in_order(self, coefficients: Floats) -> bool:
        """Whether each visit's intercepts fall from cut to cut."""
        steps = np.diff(coefficients[self.intercept])
        return bool((steps[np.diff(self.visit) == 0] < -_LEAST_GAP).all())

    def correlation(self, coefficients: Floats) -> Floats:
        """The multinomial correlation of one visit's rows. Visits are independent."""
        intercepts = coefficients[self.intercept]
        same_visit = self.visit[:, None] == self.visit
        return same_visit * np.exp(-np.abs(intercepts[:, None] - intercepts) / 2)

    def expected_position(self, coefficients: Floats, linear: Floats) -> Floats:
        """The mean position, from predictors without intercepts whose last axis is the visits."""
        exceeds = special.expit(linear[..., self.visit] + coefficients[self.intercept])
        by_visit = self.visit[:, None] == np.arange(len(self.lowest))
        return self.lowest + (exceeds * (self.above - self.below)) @ by_visit


@dataclass(frozen=True, kw_only=True)
class OrdinalEquations(EstimatingEquations):
    """Estimating equations whose working correlation follows from their intercepts."""

    cuts: Cuts

    halves_steps: ClassVar[bool] = True

    def admissible(self) -> bool:
        return self.cuts.in_order(self.coefficients)

    def reweighted(self) -> "OrdinalEquations":
        correlation = self.cuts.correlation(self.coefficients)
        return replace(self, working=replace(self.working, parameter=correlation))


def solve_ordinal(
    blocks: list[ReplicatedBlock],
    cuts: Cuts,
    cluster: Ints | None,
    regimes: int,
    names: list[str],
    advice: str,
    solver: Solver,
) -> GEESolution:
    """Find the root for blocks of cuts, from the intercepts of all ratings together."""
    above = sum(block.by_regime(block.outcomes, regimes).sum(axis=0) for block in blocks)
    seen = sum(block.by_regime(np.ones(1), regimes).sum(axis=0) for block in blocks)
    coefficients = np.zeros(len(names))
    shares = np.bincount(cuts.intercept, above) / np.bincount(cuts.intercept, seen)
    coefficients[: cuts.count] = special.logit(shares)
    rows = np.arange(len(cuts.visit), dtype=float)
    correlation, variances = cuts.correlation(coefficients), np.ones((regimes, len(rows)))
    working = WorkingCovariance("unstructured", "pooled", False, rows, correlation, variances)
    family = read_family("binomial")
    equations = OrdinalEquations(blocks, family, working, coefficients, cluster, cuts=cuts)
    check = partial(check_rank, names=names, advice=advice)
    return solve_nonlinear(StartingPoint(equations, 0.0, check), solver)


def efficient_scores(equations: EstimatingEquations, extra: Floats) -> Floats:
    """People by added columns: their scores at 0, less what the fitted coefficients explain.

    `extra` is regimes by rows by added columns. People without an outcome are left at 0, and those
    after the last who has one are left out.
    """
    size = len(equations.coefficients)
    people = max(int(block.people.max()) for block in equations.blocks) + 1
    scores = np.zeros((people, size + extra.shape[2]))
    information = np.zeros((size, scores.shape[1]))
    for block in equations.blocks:
        for units in replace(equations, blocks=[block]).widened(extra).people():
            scores[units.index] = units.scores(units.residuals)
            weighted = units.weighted.reshape(-1, scores.shape[1])
            information += weighted[:, :size].T @ units.design.reshape(weighted.shape)
    root = inverse_root(information[:, :size])
    return scores[:, size:] - scores[:, :size] @ root @ (root.T @ information[:, size:])
