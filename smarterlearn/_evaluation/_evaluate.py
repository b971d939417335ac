"""From a trial, some regimes and the settings to values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smarterlearn._evaluation import _solve
from smarterlearn._evaluation._carry import Carry
from smarterlearn._evaluation._cells import (
    EmptyCellError,
    choice_factors,
    cross,
    path_factors,
    stratum,
    totals,
)
from smarterlearn._evaluation._learners import HeldOut, assign_folds, cross_fit
from smarterlearn._evaluation._models import ModelBuilder
from smarterlearn._evaluation._settings import (
    FALLBACK,
    ValueSettings,
    blank_covariates,
    covariates_of,
    is_learner,
    used_covariates,
    why_not_cells,
)
from smarterlearn._evaluation._solve import PointEstimate, Sample, Term
from smarterlearn._evaluation._steps import Policy, chain
from smarterlearn._messages import InputError
from smarterlearn._models import Assignment, assignment_probabilities
from smarterlearn._types import Column, Floats, Ints
from smarterlearn.trial import Regime, Trial, follow, structure

#: A regime of constants, or any regime already applied to everyone in the trial.
Candidate = Regime | Policy


@dataclass(frozen=True)
class Estimand:
    """Whose values are wanted, in which trial."""

    trial: Trial
    candidates: Mapping[str, Candidate]
    #: The first stage that counts. Everyone with entry 0 must have been treated there.
    start: int = 0
    #: Added to each dropout's predicted outcome. It may depend on the treatment path only.
    offset: Floats | None = None
    #: For cross-fitting; drawn from the seed if not given.
    folds: Ints | None = None

    def take(self, rows: Ints) -> "Estimand":
        candidates = {
            name: c.take(rows) if isinstance(c, Policy) else c
            for name, c in self.candidates.items()
        }
        offset = None if self.offset is None else self.offset[rows]
        folds = None if self.folds is None else self.folds[rows]
        return Estimand(self.trial.take(rows), candidates, self.start, offset, folds)

    def policies(self) -> list[Policy]:
        return [
            c if isinstance(c, Policy) else Policy(name, follow(self.trial, c).choice)
            for name, c in self.candidates.items()
        ]

    def ruled_covariates(self) -> set[Column]:
        """The covariates without which some rule cannot decide."""
        tailored = any(isinstance(c, Policy) and c.tailored for c in self.candidates.values())
        return set(covariates_of(self.trial.design)) if tailored else set()


def ask(trial: Trial, regimes: Mapping[str, Regime]) -> Estimand:
    """Call each function rule once, on the whole trial."""
    candidates: dict[str, Candidate] = dict(regimes)
    for name, regime in regimes.items():
        if not structure.is_constant(regime):
            candidates[name] = Policy(name, follow(trial, regime).choice, tailored=True)
    return Estimand(trial, candidates)


@dataclass(frozen=True)
class Evaluation:
    """Values, with all that their variances need."""

    sample: Sample
    #: Each person's row of `sample`; None if it has one row per person.
    row: Ints | None
    solutions: list[PointEstimate]
    assignment: Assignment
    #: As used: "auto" is decided, and if nothing was predicted the strata are dropped.
    settings: ValueSettings
    #: The outcome model of each stage that needed one, in words.
    models: dict[int, str]
    #: Why "auto" did not take cells; empty if it did, or if nothing was "auto".
    fallback: str = ""

    @property
    def estimate(self) -> Floats:
        return np.array([solution.estimate for solution in self.solutions])


def decide(settings: ValueSettings, choice: str) -> ValueSettings:
    """The settings with `choice` in place of "auto"."""
    return replace(settings, models=tuple(choice if m == "auto" else m for m in settings.models))


def check_blanks(trial: Trial, settings: ValueSettings) -> ValueSettings:
    """Refuse blank covariates that a model of ours needs; if lenient, do without them."""
    ours = replace(settings, models=tuple("1" if is_learner(m) else m for m in settings.models))
    used = used_covariates(trial.design, ours)
    blank = [column for column in blank_covariates(trial) if column in used]
    if settings.lenient:
        return replace(settings, strata=tuple(c for c in settings.strata if c not in blank))
    for stage, arrays in zip(trial.design.stages, trial.stages, strict=True):
        trial.require(
            [c for c in stage.covariates if c in blank], arrays.passed, "the outcome model"
        )
    return settings


def evaluate(question: Estimand, settings: ValueSettings) -> Evaluation:
    """Value each candidate. If lenient, one that nobody with an outcome followed gets NaN."""
    trial = question.trial
    imputes = settings.method == "smarter" and (np.isnan(trial.y) & (trial.entry == 0)).any()
    if not imputes and settings.method != "aipw":
        bare = replace(settings, models=("cells",) * len(trial.stages), strata=())
        return _evaluate(question, bare)
    settings = check_blanks(trial, settings)
    if "auto" not in settings.models:
        return _evaluate(question, settings)
    reason = why_not_cells(trial, settings.strata)
    if settings.method == "aipw" and any(map(is_learner, settings.models)):
        reason = "the models are cross-fitted"
    if not reason:
        try:
            return _evaluate(question, decide(settings, "cells"))
        except EmptyCellError as error:
            reason = error.cell
    return replace(_evaluate(question, decide(settings, FALLBACK)), fallback=reason)


def _merge_rows(
    question: Estimand, settings: ValueSettings, covariates: set[Column]
) -> tuple[Estimand, Ints, Floats, Floats]:
    """Merge people who differ only in their outcomes, which is all that cell means need."""
    trial, stages = question.trial, len(question.trial.stages)
    missing = np.isnan(trial.y)
    factors = [*path_factors(trial, stages), (missing, 2), (trial.entry, stages)]
    factors += [stratum(trial, column) for column in settings.strata]
    for k, stage in enumerate(trial.design.stages[1:], 1):
        factors += [(trial.seen(k, covariates), 2)] if covariates & set(stage.covariates) else []
    for candidate in question.candidates.values():
        if isinstance(candidate, Policy) and candidate.tailored:
            factors += choice_factors(trial, candidate, stages)
    if trial.cluster is not None:
        factors.append((trial.cluster, trial.cluster.max() + 1))
    row, count = cross(factors, trial.n)  # type: ignore[arg-type]
    example = np.empty(count, dtype=np.intp)
    example[row] = np.arange(trial.n)
    counts = np.bincount(row).astype(float)
    # Measuring from one member's outcome keeps equal outcomes equal, and large ones precise.
    anchor = trial.y[example]
    gaps = trial.y - anchor[row]
    shift = totals(row, gaps) / counts
    scatter = np.nan_to_num(totals(row, (gaps - shift[row]) ** 2))
    merged = question.take(example)
    small = replace(merged.trial, outcomes=(anchor + shift)[:, None])
    return replace(merged, trial=small), row, counts, scatter


def _assignment(question: Estimand, settings: ValueSettings) -> Assignment:
    trial, propensity = question.trial, settings.propensity
    if question.start and propensity:
        earlier = [stage.treatment for stage in trial.design.stages[: question.start]]
        propensity = {name: model for name, model in propensity.items() if name not in earlier}
    assignment = assignment_probabilities(trial, propensity)
    counted = (np.ones(trial.n),) * question.start + assignment.probabilities[question.start :]
    return replace(assignment, probabilities=counted)


def _evaluate(question: Estimand, settings: ValueSettings) -> Evaluation:
    design = question.trial.design
    covariates = used_covariates(design, settings) | question.ruled_covariates()
    known = not settings.propensity and all(stage.probability is None for stage in design.stages)
    row, counts, scatter = None, np.ones(question.trial.n), np.zeros(question.trial.n)
    if known and all(model == "cells" for model in settings.models):
        question, row, counts, scatter = _merge_rows(question, settings, covariates)
    elif settings.method == "aipw":
        # The weights use every covariate that they can, whatever the outcome models leave out.
        blank = set(blank_covariates(question.trial))
        covariates |= set(covariates_of(design)) - blank
    trial, assignment = question.trial, _assignment(question, settings)
    steps = chain(trial, covariates, question.start)
    sample = Sample(trial, counts, scatter, assignment.probabilities, steps)
    first = 0 if settings.method == "aipw" else len(steps)
    if settings.method == "smarter":
        leaving = [s for s, step in enumerate(steps) if (step.left & (trial.entry == 0)).any()]
        first = min(leaving, default=first)
    checked = not settings.lenient and question.start == 0
    builder = ModelBuilder(trial, steps[first:], settings, check_rank=checked)
    carry = None
    if settings.method == "aipw" and row is None:
        carry = Carry(trial, steps, counts, assignment.probabilities, covariates - blank)
    solutions = _solutions(question, settings, sample, builder, carry)
    return Evaluation(sample, row, solutions, assignment, settings, builder.texts)


def _solutions(
    question: Estimand,
    settings: ValueSettings,
    sample: Sample,
    builder: ModelBuilder,
    carry: Carry | None,
) -> list[PointEstimate]:
    policies = question.policies()
    learners = any(map(is_learner, settings.models[question.start :]))
    if learners and carry is not None:
        builder.settings = replace(settings, lenient=True)
    common = builder(sample.counts)
    # A model that saw someone's outcome would leave part of a learned policy's optimism in.
    held = [p for p in policies if carry is not None and (learners or p.out_of_fold)]
    crossed = _cross_fitted(question, sample, builder, held) if held else {}
    solutions = []
    for policy in policies:
        shares = _solve.policy_shares(sample, policy)
        follows = _solve.adherence(sample.steps, shares)[-1]
        weights = _solve.trial_weights(sample, follows, completers=settings.method == "ipw")
        if not weights.any() or not (follows * sample.steps[-1].stayed).any():
            solutions.append(_unfollowed(question, policy, sample, settings))
            continue
        models: list[Any]
        if (fits := crossed.get(policy.name)) is None:
            models = builder.tailored(common, sample.counts, policy)
        else:
            models = [HeldOut(sample.trial.n)] * len(sample.steps)
        if settings.method == "aipw":
            solution = _solve.augmented(sample, shares, models, carry, fits)
        else:
            solution = _solve.smarter(sample, weights, shares, models)
        if question.offset is not None:
            solution = _with_offset(solution, sample, follows, question.offset)
        solutions.append(solution)
    return solutions


def _cross_fitted(
    question: Estimand, sample: Sample, builder: ModelBuilder, policies: Sequence[Policy]
) -> dict[str, list[_solve.Fitted]]:
    settings, folds = builder.settings, question.folds
    folds = assign_folds(sample.trial, settings.seed) if folds is None else folds
    shares = [_solve.policy_shares(sample, policy) for policy in policies]
    fits = cross_fit(sample, replace(builder, texts={}), shares, folds, settings.n_jobs)
    return {policy.name: fit for policy, fit in zip(policies, fits, strict=True)}


def _unfollowed(
    question: Estimand, policy: Policy, sample: Sample, settings: ValueSettings
) -> PointEstimate:
    if settings.lenient:
        blank = np.full(sample.trial.n, np.nan)
        return PointEstimate(np.nan, [Term(blank, blank, None, False)])
    if isinstance(question.candidates[policy.name], Policy) and not policy.tailored:
        raise InputError(
            f"The mean under {policy.name} cannot be estimated: nobody who was randomized to it "
            "can be followed to an outcome. Compare the regimes in values_ instead."
        )
    if settings.method == "ipw":
        who, remedy = "in the trial both followed it and has an outcome", "use method='smarter'"
    else:
        who, remedy = "followed it from the start, or nobody to the end", "check its rules"
    raise InputError(
        f"Regime {policy.name!r} cannot be valued: nobody {who}. Leave it out by listing the "
        f"others in regimes=, or {remedy}."
    )


def _with_offset(
    solution: PointEstimate, sample: Sample, follows: Floats, offset: Floats
) -> PointEstimate:
    """Add the weighted mean of the dropouts' offsets, and its influence."""
    weights = _solve.trial_weights(sample, follows)
    extra = _solve.weighted_mean(sample, weights, offset * ~sample.steps[-1].stayed, False)
    gradients = {k: g + solution.by_probability.get(k, 0) for k, g in extra.by_probability.items()}
    terms = [*solution.terms, *extra.terms]
    return PointEstimate(solution.estimate + extra.estimate, terms, gradients, solution.nuisance)
