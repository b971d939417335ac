"""The weighted and replicated estimating equations, solved on stacked arrays.

The sum over people i, and over the regimes a that they agree with, of
w_i D_ia' V_a^-1 (y_i - mu_ia) is set to zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from smarterlearn._messages import Kind, listing
from smarterlearn._types import Floats, Ints
from smarterlearn.inference import Units
from smarterlearn.trajectories._copies import Block, grand_mean, total_weight
from smarterlearn.trajectories._family import Family
from smarterlearn.trajectories._working import Working

#: A convention: it bounds the time spent on a fit that circles its root.
_MAX_ITERATIONS = 200
#: The last step moves the fitted values by less than this, in residual SDs or on the link scale.
#: It leaves three digits to spare under the 1e-8 to which the solvers must agree.
_TOLERANCE = 1e-11
#: A linear predictor that has moved this far from its start is heading for infinity: on a logit or
#: log scale it is a factor of exp(25), or 7e10.
_RUNAWAY = 25


@dataclass(frozen=True)
class Equations:
    """The estimating equations at some coefficients and working covariance."""

    blocks: list[Block]
    family: Family
    working: Working
    coefficients: Floats
    #: Each person's cluster, numbered from 0 without gaps; None if people were randomized singly.
    cluster: Ints | None = None

    def pearson(self, block: Block) -> tuple[Floats, Floats | None]:
        """Pearson residuals (0 where missing), and what turns the design into their slopes."""
        linear = block.linear(self.coefficients)
        if self.family.linear:
            residuals, slopes = block.outcomes - linear, None
        else:
            mean = self.family.mean(linear)
            deviation = self.family.deviation(mean)
            residuals = (block.outcomes - mean) / deviation
            slopes = self.family.slope(linear) / deviation
        return residuals if block.observed is None else residuals * block.observed, slopes

    def reweighted(self) -> "Equations":
        """The equations with the working covariance estimated from the current residuals."""
        residuals = [self.pearson(block)[0] for block in self.blocks]
        return replace(self, working=self.working.updated(self.blocks, residuals))

    def people(self) -> Iterator[Units]:
        """Each person's rows, whitened by the working covariance."""
        for block in self.blocks:
            design, (residuals, scale) = block.design, self.pearson(block)
            if (precision := self.working.precision(block)) is not None:
                residuals = residuals * precision
                scale = precision if scale is None else scale * precision
            if scale is not None:
                design = design * scale[..., None]
            if (whitener := self.working.whitener(block)) is not None:
                design = whitener @ design
                if whitener.ndim == 2:
                    residuals = (residuals.reshape(-1, len(whitener)) @ whitener.T).reshape(
                        block.shape
                    )
                else:
                    residuals = residuals @ whitener[:, 0].mT
            yield Units(block.people, design, residuals, block.weights[:, None, None])

    def units(self) -> Iterator[Units]:
        """The whitened rows of each independent unit: a person, or a cluster."""
        return self.people() if self.cluster is None else _clusters(self, self.cluster)

    def totals(self) -> tuple[Floats, Floats, float]:
        """The information, the score and the weighted sum of squared whitened residuals."""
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
        return information, score, squares


def _clusters(equations: Equations, cluster: Ints) -> Iterator[Units]:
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
    scale = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    values, axes = np.linalg.eigh(information / np.outer(scale, scale))
    return axes / np.sqrt(np.maximum(values, 1e-15)) / scale[:, None]


def check_rank(information: Floats, names: list[str], advice: str) -> None:
    """Refuse a model whose columns the observed rows cannot tell apart."""
    scale = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    scaled = information / np.outer(scale, scale)
    if np.linalg.eigvalsh(scaled)[0] > 1e-12:
        return
    for j, name in enumerate(names):
        values, axes = np.linalg.eigh(scaled[: j + 1, : j + 1])
        if values[0] <= 1e-12:
            others = [names[i] for i in range(j) if abs(axes[i, 0]) > 1e-4]
            fault = f"is a combination of {listing(others)}" if others else "is zero"
            problem = f"The model is not of full rank: in the observed rows, {name!r} {fault}."
            raise Kind.RANK.error(problem, advice)


@dataclass(frozen=True)
class Root:
    """The equations at their root."""

    equations: Equations
    information: Floats
    converged: bool


def solve(equations: Equations, names: list[str], advice: str) -> Root:
    """Alternate Fisher scoring with moment estimates of the working covariance."""
    if not equations.family.linear:
        return _solve_nonlinear(equations, names, advice)
    information, score, _ = equations.totals()
    check_rank(information, names, advice)
    previous = np.inf
    for _ in range(_MAX_ITERATIONS):
        root = inverse_root(information)
        equations = replace(equations, coefficients=equations.coefficients + root @ (score @ root))
        if equations.working.constant:
            return _refined(equations, information, root)
        equations = equations.reweighted()
        information, score, squares = equations.totals()
        step = np.sum((score @ inverse_root(information)) ** 2)
        level = equations.coefficients**2 @ information.diagonal()
        # A large common level, or nearly collinear columns, put a floor under the step.
        stalled = previous <= step <= 1e-14 * squares + 1e-24 * level
        if step <= _TOLERANCE**2 * squares + 1e-31 * level or stalled:
            return Root(equations, information, True)
        previous = step
    return Root(equations, information, False)


def _refined(equations: Equations, information: Floats, root: Floats) -> Root:
    """Take one more step where the normal equations have lost digits."""
    condition = (root**2).sum(axis=1) @ information.diagonal()
    equations = equations.reweighted()
    level = equations.coefficients**2 @ information.diagonal() / total_weight(equations.blocks)
    if condition**2 * level > 1e8 * equations.working.variances[0, 0]:
        step = root @ (equations.totals()[1] @ root)
        equations = replace(equations, coefficients=equations.coefficients + step).reweighted()
    return Root(equations, information, True)


def _solve_nonlinear(equations: Equations, names: list[str], advice: str) -> Root:
    """Fit under independence first: a correlation cannot be estimated around a runaway mean."""
    blocks, working = equations.blocks, equations.working
    plain = Working.initial("independence", "pooled", None, working.times, len(working.variances))
    total, level = total_weight(blocks), equations.family.start(grand_mean(blocks))
    flat = [replace(block, outcomes=np.full(block.outcomes.shape, level)) for block in blocks]
    gram, score, _ = Equations(flat, Family("gaussian"), plain, equations.coefficients).totals()
    check_rank(gram, names, advice)
    root = inverse_root(gram)
    start = replace(equations, working=plain, coefficients=root @ (score @ root))
    solution = _score(start, gram / total, level)
    if not solution.converged or (working.constant and working.correlation == "independence"):
        return solution
    correlated = _score(replace(solution.equations, working=working), gram / total, level)
    return correlated if correlated.converged else replace(solution, converged=False)


def _score(equations: Equations, metric: Floats, level: float) -> Root:
    """Fisher scoring, with steps measured on the link scale by `metric`."""
    previous = np.inf
    for iteration in range(_MAX_ITERATIONS):
        equations = equations.reweighted()
        information, score, _ = equations.totals()
        root = inverse_root(information)
        step = root @ (score @ root)
        size = float(np.sqrt(step @ metric @ step)) / max(abs(level), 1)
        if size <= _TOLERANCE or previous <= size <= 1e-8:
            return Root(equations, information, True)
        # Steps that stop shrinking are circling the root, and half a step lands nearer.
        share = min(0.5 if iteration > 20 and size > 0.8 * previous else 1, 1 / size)
        moved = replace(equations, coefficients=equations.coefficients + share * step)
        reach = max(np.abs(b.linear(moved.coefficients) - level).max() for b in moved.blocks)
        if not reach <= _RUNAWAY * max(abs(level) / 5, 1):
            break
        equations, previous = moved, size
    return Root(equations, equations.totals()[0], False)
