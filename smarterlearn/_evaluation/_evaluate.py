"""Point estimation of regime values: chooses the outcome models, and runs the method."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from smarterlearn._evaluation._covariates import no_choice_covariates
from smarterlearn._evaluation._estimand import Estimand, Evaluation
from smarterlearn._evaluation._methods import method_for
from smarterlearn._evaluation._methods._base import Method
from smarterlearn._evaluation._outcome_models._builder import ModelBuilder
from smarterlearn._evaluation._outcome_models._cells import (
    EmptyCellError,
    choice_factors,
    cross_classify,
    path_factors,
    stratum,
    sums_by_code,
)
from smarterlearn._evaluation._settings import (
    DEFAULT_LINEAR,
    ValueSettings,
    check_blanks,
    is_learner,
    resolve_auto,
    used_covariates,
    why_not_cells,
)
from smarterlearn._evaluation._shift import with_odds_ratios, with_offset
from smarterlearn._evaluation._solve import (
    InfluenceTerm,
    PointEstimate,
    Sample,
    adherence,
    per_person,
    policy_shares,
    trial_weights,
)
from smarterlearn._evaluation._steps import Policy, regression_steps
from smarterlearn._messages import Argument, InputError, Kind, Phrase
from smarterlearn._models import Assignment, assignment_probabilities, estimates_probabilities
from smarterlearn._types import Column, Floats, Ints, Mask


def evaluate(
    estimand: Estimand, settings: ValueSettings, choosers_only: bool = False
) -> Evaluation:
    """Value each candidate. If lenient, one that nobody with an outcome followed gets NaN.

    With `choosers_only`, no method uses a stage's covariates for those without a choice there.
    """
    trial, method = estimand.trial, method_for(settings, estimand.trial)
    if not method.needs_models(trial):
        bare = replace(settings, models=("cells",) * len(trial.stages), strata=())
        return _evaluate(estimand, bare)
    settings = check_blanks(trial, settings)
    no_choice = no_choice_covariates(trial) if method.reads_no_choice and not choosers_only else ()
    if no_choice:
        # Where these covariates leave a model without data, the result's notes say so.
        with suppress(InputError):
            return _choose_models(estimand, replace(settings, no_choice=no_choice))
    return _choose_models(estimand, settings)


def _choose_models(estimand: Estimand, settings: ValueSettings) -> Evaluation:
    """`evaluate` with cell means for "auto" if they will do, and else with the linear model."""
    if "auto" not in settings.models:
        return _evaluate(estimand, settings)
    method, reason = method_for(settings, estimand.trial), why_not_cells(estimand.trial, settings)
    if method.cross_fits and any(map(is_learner, settings.models)):
        reason = "the models are cross-fitted"
    if not reason:
        try:
            return _evaluate(estimand, resolve_auto(settings, "cells"))
        except EmptyCellError as error:
            reason = error.cell
    return replace(_evaluate(estimand, resolve_auto(settings, DEFAULT_LINEAR)), fallback=reason)


def _merge_rows(
    estimand: Estimand, settings: ValueSettings, covariates: set[Column]
) -> tuple[Estimand, Ints, Floats, Floats]:
    """Merge people who differ only in their outcomes, which is all that cell means need.

    Returns the merged estimand, each person's row in it, and each row's count and sum of
    squares.
    """
    trial, stages = estimand.trial, len(estimand.trial.stages)
    missing = np.isnan(trial.y)
    factors = [*path_factors(trial, stages), (missing, 2), (trial.entry, stages)]
    factors += [stratum(trial, c, c in settings.no_choice) for c in settings.strata]
    for k, stage in enumerate(trial.design.stages[1:], 1):
        if covariates & set(stage.covariates):
            factors.append((trial.seen(k, covariates), 2))
    if settings.no_choice:
        steps = regression_steps(trial, covariates, no_choice=settings.no_choice)
        factors += [(step.reached, 2) for step in steps]
    for candidate in estimand.candidates.values():
        if isinstance(candidate, Policy) and candidate.tailored:
            factors += choice_factors(trial, candidate, stages)
    if trial.cluster is not None:
        factors.append((trial.cluster, trial.cluster.max() + 1))
    row, count = cross_classify(factors, trial.n)  # type: ignore[arg-type]
    example = np.empty(count, dtype=np.intp)
    example[row] = np.arange(trial.n)
    counts = np.bincount(row).astype(float)
    # Measuring from one member's outcome keeps equal outcomes equal, and large ones precise.
    anchor = trial.y[example]
    gaps = trial.y - anchor[row]
    shift = sums_by_code(row, gaps) / counts
    scatter = np.nan_to_num(sums_by_code(row, (gaps - shift[row]) ** 2))
    merged = estimand.take(example)
    small = replace(merged.trial, outcomes=(anchor + shift)[:, None])
    return replace(merged, trial=small), row, counts, scatter


def _assignment(estimand: Estimand, settings: ValueSettings) -> Assignment:
    """The propensity scores. An observational stage that a main effect leaves open needs none."""
    stages = [
        k
        for k, stage in enumerate(estimand.trial.design.stages)
        if k == estimand.start
        or (k > estimand.start and not (estimand.one_stage and stage.observational))
    ]
    return assignment_probabilities(
        estimand.trial,
        settings.propensity,
        seed=settings.seed,
        stages=stages,
        lenient=settings.lenient,
    )


def _evaluate(estimand: Estimand, settings: ValueSettings) -> Evaluation:
    """`evaluate`, once "auto" has been resolved."""
    design, method = estimand.trial.design, method_for(settings, estimand.trial)
    covariates = used_covariates(design, settings) | estimand.ruled_covariates()
    known = not estimates_probabilities(design, settings.propensity)
    known = known and all(stage.probability is None for stage in design.stages)
    asked, row = estimand, None
    counts, scatter = np.ones(estimand.trial.n), np.zeros(estimand.trial.n)
    if estimand.trial.sample_weight is not None:
        counts, known = estimand.trial.sample_weight / estimand.trial.sample_weight.mean(), False
        estimand = replace(estimand, trial=replace(estimand.trial, sample_weight=counts))
    if known and method.merges and all(model == "cells" for model in settings.models):
        no_choice = tuple(column for column in settings.no_choice if column in settings.strata)
        settings = replace(settings, no_choice=no_choice)
        estimand, row, counts, scatter = _merge_rows(estimand, settings, covariates)
    else:
        covariates |= method.covariates(estimand.trial)
    trial, assignment = estimand.trial, _assignment(estimand, settings)
    steps = regression_steps(trial, covariates, estimand.start, no_choice=settings.no_choice)
    sample = Sample(trial, counts, scatter, assignment.probabilities, steps, row is not None)
    check_rank = not settings.lenient and estimand.start == 0 and estimand.subgroup is None
    builder = ModelBuilder(trial, method.modelled_steps(trial, steps), settings, check_rank)
    solver = method(estimand, sample, builder)
    found = [_value(estimand, solver, policy, settings.lenient) for policy in solver.policies]
    solutions, people = [solution for solution, _ in found], np.array([rows for _, rows in found])
    if trial.sample_weight is not None:
        sample, solutions = per_person(sample, solutions)
    cell_models = dict(enumerate(solver.common, len(steps) - len(solver.common)))
    return Evaluation(
        asked,
        sample,
        row,
        solutions,
        assignment,
        settings,
        builder.texts,
        people,
        covariates=frozenset(builder.kept),
        dropped=frozenset(builder.offered - builder.kept),
        dropout_covariates=frozenset(solver.dropout_covariates()),
        notes=tuple(solver.notes()),
        cell_models=cell_models if sample.merged else {},
    )


def _value(
    estimand: Estimand, method: Method, policy: Policy, lenient: bool
) -> tuple[PointEstimate, Mask]:
    """A policy's value, and who carries weight in it."""
    sample = method.sample
    shares = policy_shares(sample, policy)
    follows = adherence(sample.steps, shares)[-1]
    weights = method.weights(sample, follows)
    if weights.any() and (follows * sample.steps[-1].stayed).any():
        solution, offset = method.estimate(policy, shares, weights), estimand.offset
        if offset is not None and estimand.on_odds:
            completion = method.completion(policy, shares)
            solution = with_odds_ratios(solution, completion, weights, np.exp(offset))
        elif offset is not None:
            solution = with_offset(solution, sample, trial_weights(sample, follows), offset)
        return solution, weights > 0
    if lenient:
        blank = np.full(sample.trial.n, np.nan)
        return PointEstimate(np.nan, [InfluenceTerm(blank, blank, None, False)]), weights > 0
    if isinstance(estimand.candidates[policy.name], Policy) and not policy.tailored:
        raise Kind.TOO_FEW.error(
            f"The mean under {policy.name} cannot be estimated: nobody who was randomized to it "
            "can be followed to an outcome.",
            "Compare the regimes in values_ instead.",
        )
    who, other = method.unfollowed
    raise Kind.TOO_FEW.error(
        f"Regime {policy.name!r} cannot be valued: nobody {who}.",
        Phrase("Leave it out by listing the others in {}, or {}.", Argument("regimes", ...), other),
    )
