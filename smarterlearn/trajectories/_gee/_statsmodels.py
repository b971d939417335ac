"""The root as `statsmodels.GEE` finds it.

statsmodels loops over its groups in Python, so one group here is a whole block of people, and the
covariance structure applies all their inverse working covariances at once. A missed visit stays as
a row of weight 0. The sandwich of such a fit is over blocks, and is not used.
"""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from statsmodels.genmod.cov_struct import CovStruct
from statsmodels.genmod.families import links
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.tools.sm_exceptions import ModelWarning

from smarterlearn._messages import recorded
from smarterlearn._types import TINY, Floats
from smarterlearn.trajectories._gee._equations import EstimatingEquations, GEESolution
from smarterlearn.trajectories._gee._replication import stacked_design, total_weight
from smarterlearn.trajectories._gee._scoring import MAX_ITERATIONS, TOLERANCE, StartingPoint

#: A root is accepted if the next step is no more than this many times the batched solver's last.
_SLACK = 10
#: A step below this, in the units of `TOLERANCE`, is near a root and not running away from one.
_NEAR = 1e-5
#: Shares of the coefficients' squared size below which rounding hides a score, and a step.
_SCORE_ROUNDING = 1e-28
_STEP_ROUNDING = 1e-7
#: The most steps that are halved for statsmodels, before the batched solver takes over.
_RESTARTS = 20


class _OutOfRangeError(Exception):
    """A step has taken a fitted mean where the family has none. `GEE.fit` never shortens one."""

    def __init__(self, coefficients: Floats | None = None) -> None:
        #: Where the step ended, if that is known.
        self.coefficients = coefficients


class StackedCovariance(CovStruct):
    """The working covariance of a block of people, each over their own weight."""

    def __init__(self, equations: EstimatingEquations) -> None:
        super().__init__()
        self.equations = equations
        #: By block, if a caller has put a dict here: its information, from the first solve.
        self.information: dict[int, Floats] | None = None

    def initialize(self, model: GEE) -> None:
        """Keep no reference to the model, whose copies of the rows can then go with the fit."""

    def update(self, params: Floats) -> None:
        equations = replace(self.equations, coefficients=np.array(params))
        if not np.isfinite(params).all():
            raise _OutOfRangeError
        if not equations.admissible():
            raise _OutOfRangeError(equations.coefficients)
        self.equations = equations.reweighted()
        self.dep_params = self.equations.working.rho

    def covariance_matrix_solve(
        self, expval: Floats, index: int, stdev: Floats, rhs: Sequence[Floats]
    ) -> list[Floats]:
        equations, block = self.equations, self.equations.blocks[index]
        deviation = None
        if not equations.family.linear:
            if not (stdev.min() > 0 and stdev.max() < np.inf):
                raise _OutOfRangeError
            deviation = stdev.reshape(block.shape)
        sides = [side.reshape(*block.shape, *side.shape[1:]) for side in rhs]
        solved = equations.working.solve(block, sides, deviation)
        solved = [new.reshape(old.shape) for new, old in zip(solved, rhs, strict=True)]
        if self.information is not None and index not in self.information:
            pairs = zip(rhs, solved, strict=True)
            self.information[index] = next(old.T @ new for old, new in pairs if old.ndim == 2)
        return solved


class StackedGEE(GEE):
    """statsmodels' GEE for rows in the order of their groups, whose rank is checked elsewhere.

    The overrides only save time and memory: each gives what statsmodels' own method would.
    """

    def __init__(self, endog: Floats, exog: Floats, sizes: list[int], **settings: Any) -> None:
        self._bounds = list(pairwise(accumulate(sizes, initial=0)))
        groups = np.repeat(np.arange(len(sizes), dtype=np.min_scalar_type(len(sizes))), sizes)
        # The covariance structure has the visit times. Without any, statsmodels would make some.
        time = np.zeros(len(endog), dtype=np.int8)
        super().__init__(endog, exog, groups, time, hasconst=False, **settings)

    def initialize(self) -> None:
        self.wnobs, columns = self.exog.shape
        self.df_model, self.df_resid = columns - 1, self.wnobs - columns

    def cluster_list(self, array: Floats) -> list[Floats]:
        return [array[start:end] for start, end in self._bounds]

    def mean_deriv(self, exog: Floats, lin_pred: Floats) -> Floats:
        if isinstance(self.family.link, links.Identity):
            return exog
        return super().mean_deriv(exog, lin_pred)


class StatsmodelsFinder:
    """Runs `GEE.fit`, and accepts its answer by a criterion that has no units."""

    def __init__(self, equations: EstimatingEquations) -> None:
        blocks = equations.blocks
        outcomes = [np.repeat(block.outcomes, block.shape[1], axis=1).ravel() for block in blocks]
        offsets = [block.offset.ravel() for block in blocks if block.offset is not None]
        self._structure = StackedCovariance(equations)
        # The estimator speaks for itself of links and of convergence. Least squares raises neither.
        plain = equations.family.linear and equations.working.constant
        self._quietly: Any = nullcontext if plain else partial(recorded, ModelWarning)
        with self._quietly():
            self._model = StackedGEE(
                np.concatenate(outcomes),
                stacked_design(blocks),
                [math.prod(block.shape) for block in blocks],
                family=equations.family.to_statsmodels(),
                cov_struct=self._structure,
                offset=np.concatenate(offsets) if offsets else None,
            )

    def __call__(self, equations: EstimatingEquations, start: StartingPoint) -> GEESolution | None:
        """The root, or None where statsmodels does not find it."""
        if equations.family.linear and equations.working.constant:
            return self._least_squares(equations, start)
        # `ctol` bounds the length of the score, which has the units of the outcome and the columns.
        information = start.totals.information
        if equations.family.linear:
            level = float(equations.coefficients**2 @ information.diagonal())
            squares = (TOLERANCE / _SLACK) ** 2 * start.totals.squares + _SCORE_ROUNDING * level
        else:
            unit = equations.family.unit(start.level)
            squares = (TOLERANCE / _SLACK * unit) ** 2 * total_weight(equations.blocks)
        tolerance = max(float(np.sqrt(information.trace() * squares)), TINY)
        for _ in range(2):
            results = self._fit(equations, tolerance)
            if results is None:
                return None
            equations = replace(self._structure.equations, coefficients=np.array(results.params))
            solution, size = _checked(equations, start)
            if size <= _SLACK * TOLERANCE:
                return solution
            if not size <= _NEAR:
                return None
            # Columns in large units have dominated the length of the score.
            equations, tolerance = solution.equations, tolerance * TOLERANCE / size
        return None

    def _least_squares(
        self, equations: EstimatingEquations, start: StartingPoint
    ) -> GEESolution | None:
        """Linear equations take one step, and more only to win back digits lost to rounding."""
        parts = self._structure.information = {}
        for _ in range(3):
            results = self._fit(equations, np.inf)
            if results is None:
                return None
            information = np.sum(list(parts.values()), axis=0)
            information = (information + information.T) / 2
            start.check(information)
            equations = replace(equations, coefficients=np.array(results.params))
            blocks, working = equations.blocks, equations.working
            residuals = [equations.pearson(block)[0] for block in blocks]
            score = np.zeros(len(information))
            for block, r in zip(blocks, residuals, strict=True):
                score += working.solve(block, [r], None)[0].ravel() @ block.design.reshape(
                    r.size, -1
                )
            equations = replace(equations, working=working.updated(blocks, residuals))
            solution = GEESolution(equations, information, True, solver="statsmodels")
            if _linear_step(solution, score) <= _SLACK * TOLERANCE:
                return solution
        return None

    def _fit(
        self, equations: EstimatingEquations, tolerance: float, restarts: int = _RESTARTS
    ) -> Any:
        self._structure.equations = equations
        self._model.update_dep = not equations.working.constant
        try:
            with self._quietly(), np.errstate(all="ignore"):
                results = self._model.fit(
                    maxiter=MAX_ITERATIONS // 2,
                    ctol=tolerance,
                    start_params=equations.coefficients,
                    scale=1.0,
                )
        except _OutOfRangeError as error:
            if error.coefficients is None or not (equations.halves_steps and restarts):
                return None
            shortened = _halved(self._structure.equations, error.coefficients)
            return self._fit(shortened, tolerance, restarts - 1)
        except np.linalg.LinAlgError:
            return None
        return results if results is not None and results.converged else None


def _halved(equations: EstimatingEquations, target: Floats) -> EstimatingEquations:
    """Go towards `target`, by a step that is halved until it is admissible."""
    step = target - equations.coefficients
    while not replace(equations, coefficients=equations.coefficients + step).admissible():
        step = step / 2
    return replace(equations, coefficients=equations.coefficients + step).reweighted()


def _linear_step(solution: GEESolution, score: Floats) -> float:
    """How far the next step would move the fitted values, in residual SDs."""
    equations, information = solution.equations, solution.information
    squares = equations.working.variances.mean() * total_weight(equations.blocks)
    # A large common level, or nearly collinear columns, put a floor under the step.
    squares += _STEP_ROUNDING * equations.coefficients**2 @ information.diagonal()
    return float(np.sqrt(np.sum((score @ solution.inverse_root) ** 2) / max(squares, TINY)))


def _checked(equations: EstimatingEquations, start: StartingPoint) -> tuple[GEESolution, float]:
    """The equations at statsmodels' answer, and the size of the step that is left to take."""
    if not equations.admissible():
        return GEESolution(equations, start.totals.information, False), np.inf
    equations = equations.reweighted()
    information, score, _ = equations.totals()
    found = GEESolution(equations, information, True, solver="statsmodels")
    if equations.family.linear:
        return found, _linear_step(found, score)
    step = found.inverse_root @ (score @ found.inverse_root)
    at_edge = start.on_boundary(equations, information, step)
    return found, np.inf if at_edge else start.size(equations, step)
