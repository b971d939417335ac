"""The same equations in statsmodels' GEE, with a covariance that is block-diagonal over copies."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.cov_struct import CovStruct
from statsmodels.genmod.generalized_estimating_equations import GEE, GEEResults, GEEResultsWrapper
from statsmodels.tools.sm_exceptions import ModelWarning

from smarterlearn._types import Floats
from smarterlearn.trajectories._solver import Equations, Root


class BlockDiagonal(CovStruct):
    """Visits are correlated within one copy of a participant, and never between copies.

    The model's `dep_data` holds each row's copy, regime and visit, and its `time` the visit's time.
    """

    def __init__(self, equations: Equations) -> None:
        super().__init__()
        self.equations = equations
        self.dep_params = equations.working.rho

    def update(self, params: Floats) -> None:
        self.equations = replace(self.equations, coefficients=np.array(params)).reweighted()
        self.dep_params = self.equations.working.rho

    def covariance_matrix(self, endog_expval: Floats, index: int) -> tuple[Floats, bool]:
        working, model = self.equations.working, self.model
        copy, regime, visit = model.dep_data[model.group_indices[model.group_labels[index]]].T
        if working.correlation == "car1":
            time = model.time_li[index][:, 0]
            within = working.parameter ** (np.abs(time[:, None] - time) / working.unit)
        else:
            within = self._scheduled()[visit[:, None], visit]
        spread = np.sqrt(working.variances[regime, visit] / working.variances.mean())
        return within * (copy[:, None] == copy) * spread[:, None] * spread, True

    def _scheduled(self) -> Floats:
        working = self.equations.working
        if getattr(self, "_made_for", None) is not working:
            self._made_for, self._matrix = working, working.matrices(working.times[None])[0]
        return self._matrix

    def summary(self) -> str:
        working = self.equations.working
        return f"Within each copy of a participant: {working.correlation}, rho = {working.rho}"


def _model(equations: Equations, names: list[str]) -> GEE:
    """One row per copy and observed visit, grouped by participant or cluster."""
    parts, copies = [], 0
    for block in equations.blocks:
        person, copy, visit = np.nonzero(block.seen)
        rows = block.people[person]
        numbers = copies + person * block.shape[1] + copy
        times = np.broadcast_to(block.times, block.outcomes[:, 0].shape)[person, visit]
        parts.append(
            (
                block.outcomes[person, 0, visit],
                block.design[person, copy, visit],
                rows if equations.cluster is None else equations.cluster[rows],
                np.where(np.isfinite(times), times, 0.0),
                block.weights[person],
                np.column_stack([numbers, block.regimes[person, copy], visit]),
            )
        )
        copies += block.regimes.size
    y, design, groups, times, weights, labels = map(np.concatenate, zip(*parts, strict=True))
    return GEE(
        pd.Series(y, name="y"),
        pd.DataFrame(design, columns=names),
        groups,
        time=times,
        family=equations.family.to_statsmodels(),
        cov_struct=BlockDiagonal(equations),
        dep_data=labels,
        weights=weights,
        update_dep=not equations.working.constant,
    )


def run_gee(solution: Root, names: list[str], iterations: int) -> Any:
    """Let statsmodels iterate from a solution, to a tolerance that suits the data's scale."""
    equations = solution.equations
    level = equations.coefficients**2 @ solution.information.diagonal()
    tolerance = np.sqrt(
        solution.information.trace() * (1e-20 * equations.totals()[2] + 1e-28 * level)
    )
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # The estimator reports a failure to converge itself, in its own terms.
        warnings.simplefilter("ignore", ModelWarning)
        model = _model(equations, names)
        return model.fit(iterations, tolerance, start_params=equations.coefficients)


def solve_with_statsmodels(start: Root, names: list[str]) -> tuple[Root, Any]:
    """Solve by statsmodels, which needs good starting values: its fit and the equations there."""
    results = run_gee(start, names, 100)
    equations = results.model.cov_struct.equations
    equations = replace(equations, coefficients=np.array(results.params)).reweighted()
    return Root(equations, equations.totals()[0], bool(results.converged)), results


class _Results(GEEResults):
    """A statsmodels result that shows the estimator's own standard errors."""

    def standard_errors(self, cov_type: str | None = None) -> Floats:
        if cov_type in (None, self.cov_type):
            return np.sqrt(np.diag(self.cov_params_default))
        return super().standard_errors(cov_type)

    def summary(self, *args: Any, **kwargs: Any) -> Any:
        summary = super().summary(*args, **kwargs)
        summary.add_extra_txt(self.smarterlearn_notes)
        return summary


def adopt(results: Any, solution: Root, covariance: Floats, cov_type: str, method: str) -> Any:
    """Give a statsmodels fit the estimator's coefficients and covariance, and say so."""
    fitted = results._results
    notes = [f"Standard errors are those of coefficients_: {method}."]
    if cov_type != "sandwich":
        notes.append("Intervals and p-values here are normal ones; coefficients_ uses t.")
    notes.append("cov_robust is the plain sandwich for known weights. Rows are replicated.")
    attributes = vars(fitted) | {
        "params": solution.equations.coefficients,
        "normalized_cov_params": covariance / (fitted.scale or 1),
        "cov_params_default": covariance,
        "cov_type": cov_type,
        "converged": solution.converged,
        "smarterlearn_notes": notes,
        "_cache": {},
    }
    own: Any = object.__new__(_Results)
    own.__dict__.update(attributes)
    return GEEResultsWrapper(own)
