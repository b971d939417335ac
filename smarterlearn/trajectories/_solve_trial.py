"""From a checked trial to a solved model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from smarterlearn._messages import Argument, Kind, Words, listing
from smarterlearn._models import as_generator, assignment_probabilities
from smarterlearn._options import Correlation
from smarterlearn._types import Floats, Ints
from smarterlearn.inference import is_skewed
from smarterlearn.trajectories._gee._equations import EstimatingEquations
from smarterlearn.trajectories._gee._paths import (
    cluster_correlation,
    flat_variances,
    is_binary,
    visit_paths,
)
from smarterlearn.trajectories._gee._replication import ReplicatedBlock, replicate
from smarterlearn.trajectories._gee._scoring import solve
from smarterlearn.trajectories._gee._working_covariance import WorkingCovariance
from smarterlearn.trajectories._mean._model import MeanModel
from smarterlearn.trajectories._results._fit import TrajectoryFit
from smarterlearn.trajectories._results._notes import assignment_columns, convergence, model_notes
from smarterlearn.trajectories._settings import MeanSettings
from smarterlearn.trial import Trial

if TYPE_CHECKING:
    from smarterlearn.trajectories._estimator import WeightedReplicatedGEE


def solve_trial(
    estimator: "WeightedReplicatedGEE", settings: MeanSettings, trial: Trial
) -> TrajectoryFit:
    """Weight, replicate and solve. Enrichment participants are left out."""
    notes = []
    late = np.count_nonzero(trial.entry)
    if late:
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
    given = estimator.propensity
    models = given.values() if isinstance(given, Mapping) else ()
    classified = not all(isinstance(each, str | None) for each in models)
    seed = int(as_generator(estimator.random_state).integers(2**31)) if classified else 0
    assignment = assignment_probabilities(trial, given, seed=seed)
    weights, cluster = 1 / np.prod(assignment.probabilities, axis=0), _clusters(trial)
    among = _among_people(estimator.correlation, settings.rho, trial, weights, notes)
    blocks = replicate(trial, model, baseline, weights, cluster if among else None)
    notes += _check_followed(model, blocks, cluster)
    working = WorkingCovariance.initial(
        estimator.correlation,
        estimator.variance,
        settings.rho,
        model.schedule.nominal,
        len(model.choices.names),
        among,
    )
    equations = EstimatingEquations(
        blocks, settings.family, working, np.zeros(len(model.names)), cluster
    )
    solution = solve(equations, model.names, _advice(trial), estimator.solver)
    notes += convergence(solution, estimator.solver)
    assigned = assignment_columns(trial, given, assignment)
    notes[:0] = model_notes(model, solution, assigned)
    incomplete = model.choices.incomplete(trial, ~np.isnan(trial.y))
    if incomplete:
        notes.append(
            f"Biased for {listing(incomplete)}: nobody with a final outcome received one of the "
            "options that it picks."
        )
    if model.covariates.constant:
        notes.append(f"Left out, as the same for everyone: {listing(model.covariates.constant)}.")
    notes += [*assignment.notes, *estimator._baseline.notes]
    if classified:
        notes.append("Probabilities from a classifier count as known.")
    fit = TrajectoryFit(
        model,
        baseline,
        solution,
        estimator.cov_type,
        assignment.scores,
        tuple(notes),
        weighted_by=assigned,
    )
    return _with_noise(fit, trial, estimator._skewed)


def _with_noise(fit: TrajectoryFit, trial: Trial, skewed: bool | None) -> TrajectoryFit:
    """Add what intervals need to know of the outcomes, beyond their residuals."""
    outcomes, family = trial.outcomes, fit.equations.family
    flat, icc, event = None, 0.0, None
    corrected = fit.cov_type == "small_sample"
    binary = family.name in ("binomial", "gaussian") and is_binary(outcomes)
    clustered = trial.cluster is not None
    if (corrected and binary) or (clustered and fit.solution.boundary):
        paths = visit_paths(trial, fit.model.schedule)
        flat = flat_variances(outcomes, paths) if binary else None
        icc = cluster_correlation(fit.equations, paths) if clustered else 0.0
    if corrected and family.name == "gaussian":
        logged = is_skewed(outcomes) if skewed is None else skewed
    else:
        logged = family.range == (0, np.inf)
    if logged:
        positive = outcomes[outcomes > 0]
        event = float(positive.mean()) if len(positive) else 1.0
    return replace(fit, flat=flat, icc=icc, event=event)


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


def _among_people(
    correlation: Correlation, rho: Floats | None, trial: Trial, weights: Floats, notes: list[str]
) -> bool:
    """Whether to correlate the people of a cluster. If that was asked for in vain, say so."""
    if trial.cluster is None or len(trial.outcome_names) > 1 or correlation == "independence":
        return False
    seen = ~np.isnan(trial.y)
    _, first, codes, sizes = np.unique(
        trial.cluster[seen], return_index=True, return_inverse=True, return_counts=True
    )
    paths, weights = trial.path_codes()[seen], weights[seen]
    if correlation != "exchangeable":
        reason = "each person has one outcome"
        remedy: Words = (
            "Use " + Argument("correlation", "exchangeable") + " for a cluster's people."
        )
    elif (paths != paths[first][codes]).any() or not np.allclose(weights, weights[first][codes]):
        # Which people share a copy would then depend on their response, and so would their weights.
        reason = (
            "people of one cluster differ in their treatment path or their weight, and correlating "
            "them would bias the means"
        )
        remedy = "Leave it out: the standard errors allow for the clusters all the same."
    elif rho is not None and 1 + (sizes.max() - 1) * rho <= 0:
        raise Kind.ARGUMENT.error(
            f"With a cluster of {sizes.max()} people, rho must be above "
            f"{-1 / (sizes.max() - 1):.3g}, but is {rho:g}."
        )
    else:
        return True
    notes.append("The working correlation is independence.")
    Kind.ARGUMENT.warn(Argument("correlation", correlation) + f" is not used: {reason}.", remedy)
    return False


def _check_followed(
    model: MeanModel, blocks: list[ReplicatedBlock], cluster: Ints | None
) -> list[str]:
    """Refuse regimes that nobody followed, and warn of those that one unit did."""
    names = model.choices.names
    counts = sum(np.bincount(block.regimes.ravel(), minlength=len(names)) for block in blocks)
    if not np.all(counts):
        raise Kind.TOO_FEW.error(
            f"Nobody with an outcome followed {listing(np.array(names)[counts == 0])}, so the "
            "mean there cannot be estimated.",
            "Check the coding of the treatments, or take options that nobody got out of the "
            "design.",
        )
    if cluster is not None:
        cells = [(cluster[b.people, None] * len(names) + b.regimes).ravel() for b in blocks]
        counts = np.bincount(np.unique(np.concatenate(cells)) % len(names))
    alone = np.array(names)[np.equal(counts, 1)]
    if not alone.size:
        return []
    problem = (
        f"Only one {'person' if cluster is None else 'cluster'} with an outcome followed "
        f"{listing(alone)}, which shows no spread: intervals that involve it are too narrow."
    )
    if cluster is not None:
        Kind.TOO_FEW.warn(problem, "Compare the first stage's options, with main_effect().")
    return [problem]


def _advice(trial: Trial) -> str:
    """What to do about a model that is not of full rank."""
    unseen = np.isnan(trial.outcomes).all(axis=0)
    if unseen.any():
        names = [trial.outcome_names[j] for j in np.flatnonzero(unseen)]
        return (
            f"Nobody randomized at the first stage has the outcome {listing(names)}. Leave it out, "
            "or impute it from enrichment participants (smarterlearn.impute)."
        )
    return "Remove one of these terms, or use a simpler trajectory."
