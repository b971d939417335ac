"""From a checked trial to a solved model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from smarterlearn._messages import Argument, Kind, Words, listing
from smarterlearn._models import Assignment, as_generator, assignment_probabilities
from smarterlearn._options import Correlation, GEECovType
from smarterlearn._types import Column, Floats, Ints
from smarterlearn.inference import is_skewed
from smarterlearn.trajectories._gee._equations import EstimatingEquations, GEESolution
from smarterlearn.trajectories._gee._paths import (
    cluster_correlation,
    flat_variances,
    is_binary,
    visit_paths,
)
from smarterlearn.trajectories._gee._replication import ReplicatedBlock, replicate
from smarterlearn.trajectories._gee._scoring import solve
from smarterlearn.trajectories._gee._working_covariance import WorkingCovariance
from smarterlearn.trajectories._mean._model import BaselineData, MeanModel
from smarterlearn.trajectories._ordinal._equations import Cuts, solve_ordinal
from smarterlearn.trajectories._ordinal._fit import (
    OrdinalFit,
    Ratings,
    coefficient_names,
    has_own_cuts,
    slope_columns,
)
from smarterlearn.trajectories._ordinal._order import LevelOrder
from smarterlearn.trajectories._results._fit import TrajectoryFit
from smarterlearn.trajectories._results._notes import (
    assignment_columns,
    convergence,
    model_notes,
    ordinal_convergence,
)
from smarterlearn.trajectories._settings import MeanSettings, is_ordinal
from smarterlearn.trial import Trial

if TYPE_CHECKING:
    from smarterlearn.trajectories._estimator import WeightedReplicatedGEE


@dataclass(frozen=True)
class _Replicated:
    """A trial's weighted copies, ready for either family's equations."""

    #: Without enrichment participants.
    trial: Trial
    model: MeanModel
    baseline: BaselineData
    assignment: Assignment
    weights: Floats
    cluster: Ints | None
    blocks: list[ReplicatedBlock]
    #: Whether a cluster's people are correlated.
    among_people: bool
    #: What results say of the people, and of their weights.
    people_notes: list[str]
    weight_notes: list[str]
    #: The covariates of the estimated probabilities of treatment.
    weighted_by: tuple[Column, ...]

    def fitted(
        self, solution: GEESolution, cov_type: GEECovType, shape: list[str], ending: list[str]
    ) -> TrajectoryFit:
        """The fit, whose notes tell of the model's `shape` and of the solver's `ending`."""
        constant = self.model.covariates.constant
        notes = [*shape, *self.people_notes, *ending, *self.bias_notes]
        if constant:
            notes.append(f"Left out, as the same for everyone: {listing(constant)}.")
        return TrajectoryFit(
            self.model,
            self.baseline,
            solution,
            cov_type,
            self.assignment.scores,
            (*notes, *self.weight_notes),
            weighted_by=self.weighted_by,
            sample_weight=self.trial.sample_weight,
        )

    @property
    def bias_notes(self) -> list[str]:
        incomplete = self.model.choices.incomplete(self.trial, ~np.isnan(self.trial.y))
        if not incomplete:
            return []
        return [
            f"Biased for {listing(incomplete)}: nobody with a final outcome received one of the "
            "options that it picks."
        ]


def _replicated(
    estimator: "WeightedReplicatedGEE", settings: MeanSettings, trial: Trial
) -> _Replicated:
    """Weight and replicate. Enrichment participants are left out."""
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
    if not is_ordinal(estimator):
        settings.family.check(trial)
    model = settings.mean_model(trial)
    baseline = model.baseline(trial)
    given = estimator.propensity
    models = given.values() if isinstance(given, Mapping) else ()
    classified = not all(isinstance(each, str | None) for each in models)
    seed = int(as_generator(estimator.random_state).integers(2**31)) if classified else 0
    assignment = assignment_probabilities(trial, given, seed=seed)
    weights, cluster = 1 / np.prod(assignment.probabilities, axis=0), _clusters(trial)
    weight_notes = [*assignment.notes, *estimator._baseline.notes]
    if classified:
        weight_notes.append("Probabilities from a classifier count as known.")
    if trial.sample_weight is not None:
        weights = weights * trial.sample_weight
        weight_notes.append("Weighted by sample_weight, which counts as known.")
    among = _among_people(estimator.correlation, settings.rho, trial, weights, notes)
    blocks = replicate(trial, model, baseline, weights, cluster if among else None)
    notes += _check_followed(model, blocks, cluster)
    return _Replicated(
        trial=trial,
        model=model,
        baseline=baseline,
        assignment=assignment,
        weights=weights,
        cluster=cluster,
        blocks=blocks,
        among_people=among,
        people_notes=notes,
        weight_notes=weight_notes,
        weighted_by=assignment_columns(trial, given, assignment),
    )


def solve_trial(
    estimator: "WeightedReplicatedGEE", settings: MeanSettings, trial: Trial
) -> TrajectoryFit:
    """Fit a model of the mean."""
    copies = _replicated(estimator, settings, trial)
    model = copies.model
    working = WorkingCovariance.initial(
        estimator.correlation,
        estimator.variance,
        settings.rho,
        model.schedule.nominal,
        len(model.choices.names),
        copies.among_people,
    )
    equations = EstimatingEquations(
        copies.blocks, settings.family, working, np.zeros(len(model.names)), copies.cluster
    )
    solution = solve(equations, model.names, _advice(copies.trial), estimator.solver)
    shape = model_notes(model, solution.equations.working, copies.weighted_by)
    fit = copies.fitted(
        solution, estimator.cov_type, shape, convergence(solution, estimator.solver)
    )
    return _with_noise(fit, copies.trial, estimator._skewed)


def solve_ordinal_trial(
    estimator: "WeightedReplicatedGEE", settings: MeanSettings, trial: Trial, order: LevelOrder
) -> OrdinalFit:
    """Fit the proportional odds model to a trial whose outcomes are positions in the `order`."""
    copies = _replicated(estimator, settings, trial)
    trial, model, advice = copies.trial, copies.model, _advice(copies.trial)
    order.check(trial)
    cuts = Cuts.of(trial.outcomes, by_visit=has_own_cuts(model))
    if np.isnan(cuts.lowest).any():
        raise Kind.RANK.error("The saturated model needs ratings at every visit.", advice)
    if not len(cuts.visit):
        raise Kind.OUTCOME.error(
            "At each visit everyone has the same level, so there is nothing to compare.",
            "Check that these are the right columns.",
        )
    columns = slope_columns(model, cuts)
    names = coefficient_names(model, cuts, columns, order)
    blocks, regimes = [cuts.stacked(b, columns) for b in copies.blocks], len(model.choices.names)
    solution = solve_ordinal(blocks, cuts, copies.cluster, regimes, names, advice, estimator.solver)
    shape = model_notes(model, None, copies.weighted_by)
    ending = ordinal_convergence(solution, estimator.solver)
    stacked = replace(
        copies.fitted(solution, estimator.cov_type, shape, ending), stacked_names=names
    )
    notes = *copies.people_notes, *copies.bias_notes, *copies.weight_notes
    ratings = Ratings(order, trial.outcomes, model.choices.agreement(trial), copies.weights, notes)
    return OrdinalFit(stacked, cuts, columns, ratings)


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
