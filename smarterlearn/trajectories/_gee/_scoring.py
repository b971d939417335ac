"""Finding the root from a constant mean: the steps that both solvers share, and the batched one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from smarterlearn._messages import Kind
from smarterlearn._models import INTERCEPT
from smarterlearn._types import Floats
from smarterlearn.trajectories._gee._equations import (
    EstimatingEquations,
    GEESolution,
    Solver,
    Totals,
    check_rank,
    inverse_root,
)
from smarterlearn.trajectories._gee._family import Family
from smarterlearn.trajectories._gee._replication import grand_mean, total_weight

#: A convention: it bounds the time spent on a fit that circles its root.
MAX_ITERATIONS = 200
#: The last step moves the fitted values by less than this, in residual SDs or by the starting
#: point's `size`. It leaves three digits to spare under the 1e-8 to which the solvers must agree.
TOLERANCE = 1e-11
#: A fit is running off to a boundary once the information in the direction of its next step has
#: fallen to this share. Under a logit or log link, so have the fitted means that the step moves.
_VANISHED = 1e-10
#: A linear predictor within this of the end of its range is on the boundary. A convention.
_EDGE = 1e-6
#: Rounding puts a floor under a squared step: this share of the coefficients' squared size.
_ROUNDING = 1e-31
#: A step that has stopped shrinking has reached that floor if it is below this. In least squares
#: the squared step is held against shares of the residuals' and the coefficients' squared sizes.
_STALLED = 1e-8
_STALLED_RESIDUALS = 1e-14
_STALLED_COEFFICIENTS = 1e-24
#: Beyond this condition number squared times the signal-to-noise ratio, one solve of the normal
#: equations leaves fewer digits than `TOLERANCE` asks for.
_ILL_CONDITIONED = 1e8
#: After this many iterations, a step above this share of the last is circling the root.
_PATIENCE = 20
_SHRINKAGE = 0.8


@dataclass(frozen=True)
class StartingPoint:
    """The equations at a constant mean, against which progress is measured without units."""

    equations: EstimatingEquations
    #: The constant, on the scale of the link.
    level: float
    #: Takes the information, and refuses a model that is not of full rank.
    check: Callable[[Floats], None]

    @cached_property
    def totals(self) -> Totals:
        totals = self.equations.totals()
        self.check(totals.information)
        return totals

    def size(self, equations: EstimatingEquations, step: Floats) -> float:
        """The root mean square change in the linear predictors; relative under a power link."""
        squares = 0.0
        for block in equations.blocks:
            change = block.shift(step)
            if equations.family.power:
                change = change / np.where(block.seen, block.linear(equations.coefficients), 1)
            squares += float(np.sum(block.row_weights * change**2))
        return float(np.sqrt(squares / total_weight(equations.blocks)))

    def on_boundary(
        self, equations: EstimatingEquations, information: Floats, step: Floats
    ) -> bool:
        """Whether some fitted mean has reached an end of the family's range."""
        family = equations.family
        before = step @ self.totals.information @ step
        if not family.power and step @ information @ step < _VANISHED * before:
            return True
        for linear in () if family.confined else equations.predictors():
            margin = _EDGE * (linear if family.power else 1)
            if not (family.admits(linear - margin) and family.admits(linear + margin)):
                return True
            if family.power and np.abs(np.log(linear / self.level)).max() > -np.log(_VANISHED):
                return True
        return False


def solve(
    equations: EstimatingEquations, names: list[str], advice: str, solver: Solver
) -> GEESolution:
    """Alternate Fisher scoring with moment estimates of the working covariance.

    A model that is not linear is fitted under independence first, because a correlation cannot be
    estimated around a runaway mean.
    """
    linear, working = equations.family.linear, equations.working
    check = partial(check_rank, names=names, advice=advice)
    start = _start(equations if linear else equations.independent(), names, check)
    finder = None
    if solver != "batched":
        from smarterlearn.trajectories._gee._statsmodels import StatsmodelsFinder

        finder = StatsmodelsFinder(equations)

    def solve_from(point: EstimatingEquations) -> GEESolution:
        found = finder(point, start) if finder else None
        return found or (_least_squares(start) if linear else _fisher_scoring(point, start))

    solution = solve_from(start.equations)
    if (
        linear
        or not solution.converged
        or (working.constant and working.correlation == "independence")
    ):
        return solution
    correlated = solve_from(replace(solution.equations, working=working).reweighted())
    return correlated if correlated.converged else replace(solution, converged=False)


def solve_nonlinear(start: StartingPoint, solver: Solver) -> GEESolution:
    """Fisher scoring from a given start, for equations that bring their own working covariance."""
    found = None
    if solver != "batched":
        from smarterlearn.trajectories._gee._statsmodels import StatsmodelsFinder

        found = StatsmodelsFinder(start.equations)(start.equations, start)
    return found or _fisher_scoring(start.equations, start)


def _start(
    equations: EstimatingEquations, names: list[str], check: Callable[[Floats], None]
) -> StartingPoint:
    """Go to the coefficients that come nearest to a constant mean."""
    blocks, family = equations.blocks, equations.family
    level = constant = family.start(grand_mean(blocks))
    offsets = [float(np.sum(b.row_weights * b.offset)) for b in blocks if b.offset is not None]
    constant -= sum(offsets) / total_weight(blocks)
    coefficients = np.zeros(len(names))
    if names[0] == INTERCEPT:
        coefficients[0] = constant
    else:
        flat = [
            replace(b, outcomes=np.full(b.outcomes.shape, constant), offset=None) for b in blocks
        ]
        gram, score, _ = replace(
            equations.independent(),
            blocks=flat,
            family=Family("gaussian"),
            coefficients=coefficients,
        ).totals()
        check(gram)
        root = inverse_root(gram)
        coefficients = root @ (score @ root)
    equations = replace(equations, coefficients=coefficients)
    if not equations.admissible():
        raise Kind.MODEL.error(
            f"The fit cannot start: under this link, the model's nearest to a constant mean lies "
            f"outside the range of the {family.name} family.",
            "Give the formula an intercept, or use the log or logit link.",
        )
    return StartingPoint(equations, level, check)


def _least_squares(start: StartingPoint) -> GEESolution:
    """Iterated generalized least squares, for the linear model."""
    equations, (information, score, _) = start.equations, start.totals
    previous = np.inf
    for _ in range(MAX_ITERATIONS):
        root = inverse_root(information)
        equations = replace(equations, coefficients=equations.coefficients + root @ (score @ root))
        if equations.working.constant:
            return _refined(equations, information, root)
        equations = equations.reweighted()
        information, score, squares = equations.totals()
        step = np.sum((score @ inverse_root(information)) ** 2)
        level = equations.coefficients**2 @ information.diagonal()
        # A large common level, or nearly collinear columns, put a floor under the step.
        stalled = previous <= step <= _STALLED_RESIDUALS * squares + _STALLED_COEFFICIENTS * level
        if step <= TOLERANCE**2 * squares + _ROUNDING * level or stalled:
            return GEESolution(equations, information, True)
        previous = step
    return GEESolution(equations, information, False)


def _refined(equations: EstimatingEquations, information: Floats, root: Floats) -> GEESolution:
    """Take one more step where the normal equations have lost digits."""
    condition = (root**2).sum(axis=1) @ information.diagonal()
    equations = equations.reweighted()
    level = equations.coefficients**2 @ information.diagonal() / total_weight(equations.blocks)
    if condition**2 * level > _ILL_CONDITIONED * equations.working.variances[0, 0]:
        step = root @ (equations.totals().score @ root)
        equations = replace(equations, coefficients=equations.coefficients + step).reweighted()
    return GEESolution(equations, information, True)


def _fisher_scoring(equations: EstimatingEquations, start: StartingPoint) -> GEESolution:
    """Fisher scoring, with steps that are shortened if long or if they leave the link's range."""
    previous, boundary = np.inf, False
    for iteration in range(MAX_ITERATIONS):
        equations = equations.reweighted()
        information, score, _ = equations.totals()
        root = inverse_root(information)
        step = root @ (score @ root)
        boundary = start.on_boundary(equations, information, step)
        if boundary:
            break
        size = start.size(equations, step)
        if size <= TOLERANCE or previous <= size <= _STALLED:
            return GEESolution(equations, information, True)
        if not np.isfinite(size):
            break
        # Steps that stop shrinking are circling the root, and half a step lands nearer.
        circling = iteration > _PATIENCE and size > _SHRINKAGE * previous
        step *= min(0.5 if circling else 1, 1 / size)
        while not replace(equations, coefficients=equations.coefficients + step).admissible():
            step /= 2
        equations, previous = replace(equations, coefficients=equations.coefficients + step), size
    return GEESolution(equations, equations.totals().information, False, boundary)
