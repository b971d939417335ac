"""What every result says about the model behind it, and about how the fit ended."""

from collections.abc import Sequence

import numpy as np

from smarterlearn._messages import Argument, ByFrontEnd, Kind, listing
from smarterlearn._models import Assignment, Formula, model_frame
from smarterlearn._types import Column, PropensityModels
from smarterlearn.inference import NAMED, adjustment_note
from smarterlearn.trajectories._gee._equations import GEESolution, Solver
from smarterlearn.trajectories._gee._working_covariance import WorkingCovariance
from smarterlearn.trajectories._mean._formula import FormulaCurve
from smarterlearn.trajectories._mean._model import MeanModel
from smarterlearn.trial import Trial, structure

_TAKEOVER = "The batched solver took over from statsmodels, which found no root."


def model_notes(
    model: MeanModel, working: WorkingCovariance | None, assigned: Sequence[Column]
) -> list[str]:
    """The shape of trajectory that is assumed, and what the means are adjusted for.

    `assigned` holds the covariates of the estimated probabilities of treatment. An ordinal model
    has no `working` covariance to speak of.
    """
    columns, detail = model.adjusted_for, ""
    if assigned:
        if columns:
            detail = f"; the probabilities of treatment use {listing(assigned, NAMED)}"
        else:
            columns, detail = list(assigned), ", through the estimated probabilities of treatment"
    if working is None:
        return [*_shape(model, "free cuts and odds ratios"), adjustment_note(columns, detail)]
    curve, visits = model.curve, model.schedule.nominal
    shared = len(visits) > 1 and model.schedule.latest[0] <= min(model.choices.starts, default=0)
    if shared and _first_visit_correlated(working) and not isinstance(curve, FormulaCurve):
        detail += f"; the first visit enters through the {working.correlation} working correlation"
    notes = [*_shape(model), adjustment_note(columns, detail)]
    if isinstance(curve, FormulaCurve) and curve.offset_variables:
        notes.append("Means include the offset, averaged over the participants.")
    if working.among_people:
        notes.append(f"A cluster's people have a working correlation of {working.rho:.3g}.")
    return notes


def _first_visit_correlated(working: WorkingCovariance) -> bool:
    return working.rho is not None and bool(working.scheduled[0, 1:].any())


def _shape(model: MeanModel, free: str = "a free mean") -> list[str]:
    curve, single = model.curve, len(model.schedule.nominal) == 1
    if isinstance(curve, FormulaCurve):
        return [f"{'Mean model' if single else 'Trajectory'}: assumes the formula {curve.text!r}."]
    if curve.by_visit:
        if single:
            return []
        return [f"Trajectory: saturated, {free} at each visit; no assumed shape."]
    inner = ", ".join(f"{time:g}" for time in curve.joins[1:-1])
    joins = f", joined at time {inner}" if inner else ""
    if curve.degree == 1:
        return [f"Trajectory: piecewise, which assumes straight lines{joins}."]
    return [f"Trajectory: assumes splines of degree {curve.degree}{joins}."]


def assignment_columns(
    trial: Trial, propensity: PropensityModels | None, assignment: Assignment
) -> tuple[Column, ...]:
    """The covariates that a fitted model of treatment read, and that varied among its people."""
    design, used = trial.design, set()
    for k in assignment.tables:
        model = (propensity or {}).get(design.stages[k].treatment)
        read: Sequence[Column] = structure.history_columns(design, k)
        if isinstance(model, str):
            read = Formula(model, "The propensity model").columns_among(read)
        frame = model_frame(trial, read, trial.stages[k].randomized)
        used |= {column for column in read if frame[column].nunique() > 1}
    declared = dict.fromkeys(column for stage in design.stages for column in stage.covariates)
    return tuple(column for column in declared if column in used)


def _takeover(solution: GEESolution, asked: Solver) -> list[str]:
    """Say so if the batched solver stood in for statsmodels, and give the note."""
    if asked == "batched" or solution.solver != "batched":
        return []
    # A fit that did not converge has its own warning, which names the solvers.
    if solution.converged:
        Kind.CONVERGENCE.warn(
            "statsmodels did not find the root, so the batched solver, which can shorten a step, "
            "took over and found it.",
            "The results hold. "
            + ByFrontEnd("To use that solver from the start, set solver='batched'.", elsewhere=""),
        )
    return [_TAKEOVER]


def convergence(solution: GEESolution, asked: Solver) -> list[str]:
    """Warn of a fit that has no root or ends on a boundary, and give the notes that say so."""
    if solution.converged:
        return [*_takeover(solution, asked), *_correlation_at_an_end(solution.equations.working)]
    solvers = _takeover(solution, asked)
    remedy = "Use a simpler mean model or working covariance."
    independence = ""
    if solution.equations.working.rho is None:
        independence = " These results assume independence."
    if not solution.boundary:
        Kind.CONVERGENCE.warn(
            " ".join(
                ["The fit did not converge, and its standard errors are unreliable.", *solvers]
            ),
            remedy + independence,
        )
        return ["The fit did not converge.", *solvers]
    family = solution.equations.family
    ends = "0 or 1" if family.name == "binomial" else "0" if family.confined else "0 or infinity"
    if family.confined:
        cause = (
            f"Most often every outcome is {ends} for some regime, visit or level of a covariate. "
            "The means hold, but some coefficients are infinite."
        )
    else:
        cause = "The equations have no root there, so estimates and standard errors are unreliable."
        remedy = f"Use the {'logit' if family.name == 'binomial' else 'log'} link."
    problem = f"The fit did not converge: it ends on a boundary, with fitted means of {ends}."
    Kind.CONVERGENCE.warn(" ".join([problem, cause, *solvers]), remedy + independence)
    return [problem, *solvers]


def ordinal_convergence(solution: GEESolution, asked: Solver) -> list[str]:
    """The same for the proportional odds model."""
    solvers = _takeover(solution, asked)
    if solution.converged:
        return solvers
    problem = "The fit did not converge."
    if solution.boundary:
        problem = (
            "The fit did not converge: the ratings of some regime, visit or level of a covariate "
            "do not overlap with the others', so some odds ratio is infinite."
        )
    Kind.CONVERGENCE.warn(
        " ".join([problem, *solvers]),
        "probabilities() and win_odds() still hold. For odds ratios use fewer covariates or "
        "visits, or " + Argument("trajectory", "saturated") + " if a visit has one level.",
    )
    return [problem, *solvers]


def _correlation_at_an_end(working: WorkingCovariance) -> list[str]:
    if not working.clipped:
        return []
    if working.parameter.ndim:
        problem = "The estimate of rho is on its boundary: it was shrunk to stay positive definite."
    else:
        problem = f"The estimate of rho is held at {working.rho:.3g}, the boundary of its range."
    # Outcomes that are in truth uncorrelated reach a boundary of 0 in half of all trials.
    if np.any(working.parameter):
        Kind.CONVERGENCE.warn(
            problem,
            "Check that no visit repeats another. Otherwise fix rho, or choose another "
            + Argument("correlation")
            + ": a wrong one costs only precision.",
        )
    return [problem]
