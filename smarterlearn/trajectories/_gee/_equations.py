"""The weighted and replicated estimating equations, on stacked arrays.

The sum over people i, and over the regimes a that they agree with, of
w_i D_ia' V_a^-1 (y_i - mu_ia) is set to zero.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np

from smarterlearn._messages import Kind, listing
from smarterlearn._types import TINY, Floats, Ints
from smarterlearn.inference import Units
from smarterlearn.trajectories._gee._family import Family
from smarterlearn.trajectories._gee._replication import ReplicatedBlock
from smarterlearn.trajectories._gee._working_covariance import WorkingCovariance

Solver = Literal["auto", "statsmodels", "batched"]

#: An eigenvalue of the scaled information this small is rounding error: the columns are aliased.
_ALIASED = 1e-12
#: A column with a loading above this in such a direction is named as part of the combination.
_INVOLVED = 1e-4
#: Eigenvalues are raised to a few times machine precision, so that a fit on a boundary has a root.
_LEAST_EIGENVALUE = 1e-15


class Totals(NamedTuple):
    """Sums over all rows."""

    information: Floats
    score: Floats
    #: The weighted sum of squared whitened residuals.
    squares: float


@dataclass(frozen=True)
class EstimatingEquations:
    """The estimating equations at some coefficients and working covariance."""

    blocks: Sequence[ReplicatedBlock]
    family: Family
    working: WorkingCovariance
    coefficients: Floats
    #: Each person's cluster, numbered from 0 without gaps; None if people were randomized singly.
    cluster: Ints | None = None

    #: Whether statsmodels starts again from half a step that is not admissible.
    halves_steps: ClassVar[bool] = False

    def predictor(self, block: ReplicatedBlock) -> Floats:
        """The linear predictors. A missed visit's never leaves the range of the link."""
        linear = block.linear(self.coefficients)
        if block.observed is None or self.family.confined:
            return linear
        return np.where(block.observed, linear, self.family.start(0.5))

    def pearson(self, block: ReplicatedBlock) -> tuple[Floats, Floats | None]:
        """Pearson residuals (0 where missing), and what turns the design into their slopes."""
        linear = self.predictor(block)
        if self.family.linear:
            residuals, slopes = block.outcomes - linear, None
        else:
            mean = self.family.mean(linear)
            deviation = self.family.deviation(mean)
            residuals = (block.outcomes - mean) / deviation
            slopes = self.family.slope(linear) / deviation
        return residuals if block.observed is None else residuals * block.observed, slopes

    def predictors(self) -> Iterator[Floats]:
        """Block by block, the linear predictors of the observed rows."""
        return (block.linear(self.coefficients)[block.seen] for block in self.blocks)

    def admissible(self) -> bool:
        """Whether every observed row has a mean within the family's range."""
        return self.family.confined or all(map(self.family.admits, self.predictors()))

    def independent(self) -> "EstimatingEquations":
        """The equations under independence, with one variance."""
        times, regimes = self.working.times, len(self.working.variances)
        return replace(
            self, working=WorkingCovariance.initial("independence", "pooled", None, times, regimes)
        )

    def reweighted(self) -> "EstimatingEquations":
        """The equations with the working covariance estimated from the current residuals."""
        residuals = [self.pearson(block)[0] for block in self.blocks]
        return replace(self, working=self.working.updated(self.blocks, residuals))

    def widened(self, columns: Floats) -> Self:
        """The equations with more columns, which are given as regimes by rows by columns."""
        blocks = [
            replace(block, design=np.concatenate([block.design, columns[block.regimes]], axis=3))
            for block in self.blocks
        ]
        start = np.r_[self.coefficients, np.zeros(columns.shape[2])]
        return replace(self, blocks=blocks, coefficients=start)

    def people(self) -> Iterator[Units]:
        """Each person's rows, whitened by the working covariance."""
        for block in self.blocks:
            design, (residuals, scale) = block.design, self.pearson(block)
            precision = self.working.precision(block)
            if precision is not None:
                residuals = residuals * precision
                scale = precision if scale is None else scale * precision
            if scale is not None:
                design = design * scale[..., None]
            design, residuals = self.working.whiten(block, [design, residuals])
            yield Units(block.people, design, residuals, block.weights[:, None, None])

    def units(self) -> Iterator[Units]:
        """The whitened rows of each independent unit: a person, or a cluster."""
        return self.people() if self.cluster is None else _clusters(self, self.cluster)

    def totals(self) -> Totals:
        """The information D'V⁻¹D, the score and the residual sum of squares, all weighted."""
        size = len(self.coefficients)
        information, score, squares = np.zeros((size, size)), np.zeros(size), 0.0
        for units in self.people():
            root = np.sqrt(units.weights)
            design = (units.flat(units.design).reshape(len(root), -1) * root[:, 0]).reshape(
                -1, size
            )
            residuals = (units.residuals * root).ravel()
            information += design.T @ design
            score += residuals @ design
            squares += float(residuals @ residuals)
        return Totals(information, score, squares)


def _clusters(equations: EstimatingEquations, cluster: Ints) -> Iterator[Units]:
    """Join the rows of a cluster's members, in batches of clusters of one size."""
    copies = max(block.shape[1] for block in equations.blocks)
    visits, size = equations.blocks[0].design.shape[2:]
    design = np.zeros((len(cluster), copies, visits, size))
    residuals, weights = np.zeros(design.shape[:3]), np.zeros((len(cluster), 1, visits))
    for units in equations.people():
        own = units.index, slice(units.design.shape[1])
        design[own], residuals[own] = units.design, units.residuals
        weights[units.index] = units.weights
    order, sizes = np.argsort(cluster, kind="stable"), np.bincount(cluster)
    firsts = np.cumsum(sizes) - sizes
    for members in np.unique(sizes):
        index = np.flatnonzero(sizes == members)
        rows = order[firsts[index, None] + np.arange(members)]
        joined = (
            a[rows].swapaxes(1, 2).reshape(len(index), a.shape[1], -1, *a.shape[3:])
            for a in (design, residuals, weights)
        )
        yield Units(index, *joined)


def inverse_root(information: Floats) -> Floats:
    """A matrix R with R' information R = I, whatever the scales of the columns."""
    scale = np.sqrt(np.maximum(information.diagonal(), TINY))
    values, axes = np.linalg.eigh(information / np.outer(scale, scale))
    return axes / np.sqrt(np.maximum(values, _LEAST_EIGENVALUE)) / scale[:, None]


def check_rank(information: Floats, names: list[str], advice: str) -> None:
    """Refuse a model whose columns the observed rows cannot tell apart."""
    scale = np.sqrt(np.maximum(information.diagonal(), TINY))
    scaled = information / np.outer(scale, scale)
    if np.linalg.eigvalsh(scaled)[0] > _ALIASED:
        return
    for j, name in enumerate(names):
        values, axes = np.linalg.eigh(scaled[: j + 1, : j + 1])
        if values[0] <= _ALIASED:
            others = [names[i] for i in range(j) if abs(axes[i, 0]) > _INVOLVED]
            fault = f"is a combination of {listing(others)}" if others else "is zero"
            problem = f"The model is not of full rank: in the observed rows, {name!r} {fault}."
            raise Kind.RANK.error(problem, advice)


@dataclass(frozen=True)
class GEESolution:
    """The estimating equations at their root, with the information matrix there."""

    equations: EstimatingEquations
    information: Floats
    converged: bool
    #: Whether it failed to converge because fitted means reached an end of their range.
    boundary: bool = False
    solver: Solver = "batched"

    @cached_property
    def inverse_root(self) -> Floats:
        return inverse_root(self.information)
