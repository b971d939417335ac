"""From a checked trial to a solved model."""

from typing import Any

import numpy as np

from smarterlearn._messages import Kind, listing
from smarterlearn._models import assignment_probabilities
from smarterlearn._types import Ints
from smarterlearn.trajectories._copies import Block, replicate
from smarterlearn.trajectories._fit import TrajectoryFit
from smarterlearn.trajectories._mean import MeanModel
from smarterlearn.trajectories._settings import MeanSettings
from smarterlearn.trajectories._solver import Equations, solve
from smarterlearn.trajectories._working import Working
from smarterlearn.trial import Trial


def solve_trial(
    estimator: Any, settings: MeanSettings, trial: Trial, use_statsmodels: bool
) -> TrajectoryFit:
    """Weight, replicate and solve. Enrichment participants are left out."""
    notes = []
    if late := np.count_nonzero(trial.entry):
        notes.append(f"{late} enrichment participants are not used.")
        trial = trial.take(trial.entry == 0)
    if trial.n < 2 or np.isnan(trial.outcomes).all():
        raise Kind.TOO_FEW.error(
            f"{trial.n} sample(s) were randomized at the first stage, but the estimating "
            "equations need at least two such people, with outcomes.",
            "Enrichment participants alone count only through multiple imputation "
            "(smarterlearn.impute).",
        )
    settings.family.check(trial)
    model = settings.mean_model(trial)
    baseline = model.baseline(trial)
    assignment = assignment_probabilities(trial, estimator.propensity)
    blocks = replicate(trial, model, baseline, 1 / np.prod(assignment.probabilities, axis=0))
    _check_followed(model, blocks)
    working = Working.initial(
        estimator.correlation,
        estimator.variance,
        settings.rho,
        model.schedule.nominal,
        len(model.choices.names),
    )
    start = np.zeros(len(model.names))
    equations = Equations(blocks, settings.family, working, start, _clusters(trial))
    solution, results = solve(equations, model.names, _advice(trial)), None
    if use_statsmodels and solution.converged:
        from smarterlearn.trajectories._statsmodels import solve_with_statsmodels

        solution, results = solve_with_statsmodels(solution, model.names)
    if not solution.converged:
        notes.append("The fit did not converge.")
        Kind.CONVERGENCE.warn(
            "The fit did not converge, and its standard errors are unreliable. Most often every "
            "outcome is 0 (or 1) for some regime, visit or level of a covariate.",
            "Use a simpler mean model or working covariance. These results assume independence if "
            "rho_ is None.",
        )
    if incomplete := model.choices.incomplete(trial, ~np.isnan(trial.y)):
        notes.append(
            f"Biased for {listing(incomplete)}: nobody with a final outcome received one of the "
            "options that it picks."
        )
    if model.covariates.constant:
        notes.append(f"Left out, as the same for everyone: {listing(model.covariates.constant)}.")
    models = (estimator.propensity or {}).values()
    if not all(isinstance(propensity, str | None) for propensity in models):
        notes.append("Probabilities from a classifier count as known.")
    return TrajectoryFit(
        model, baseline, solution, estimator.cov_type, assignment.scores, tuple(notes), results
    )


def _clusters(trial: Trial) -> Ints | None:
    if trial.cluster is None:
        return None
    labels, codes = np.unique(trial.cluster, return_inverse=True)
    if len(labels) < 2:
        raise Kind.TOO_FEW.error(
            f"Column {trial.design.cluster!r} names one cluster; a variance needs more.",
            column=trial.design.cluster,
        )
    return codes


def _check_followed(model: MeanModel, blocks: list[Block]) -> None:
    names = model.choices.names
    counts = sum(np.bincount(block.regimes.ravel(), minlength=len(names)) for block in blocks)
    if not np.all(counts):
        raise Kind.TOO_FEW.error(
            f"Nobody with an outcome followed {listing(np.array(names)[counts == 0])}, so the "
            "mean there cannot be estimated.",
            "Check the coding of the treatments, or take options that nobody got out of the "
            "design.",
        )


def _advice(trial: Trial) -> str:
    """What to do about a model that is not of full rank."""
    if (unseen := np.isnan(trial.outcomes).all(axis=0)).any():
        names = [trial.outcome_names[j] for j in np.flatnonzero(unseen)]
        return (
            f"Nobody randomized at the first stage has the outcome {listing(names)}. Leave it out, "
            "or impute it from enrichment participants (smarterlearn.impute)."
        )
    return "Remove one of these terms, or use a simpler trajectory."
