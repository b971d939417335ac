"""Iterated conditional expectations for a regime's value, and their influence function.

A value is computed by a backward pass through the outcome models. Its derivative by each person's
weight, which is that person's influence, takes one forward pass (reverse-mode differentiation).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from smarterlearn._evaluation._steps import Policy, RegressionStep, at_option
from smarterlearn._types import Floats
from smarterlearn.trial import Trial


class OutcomeModel(Protocol):
    """An outcome model of one step."""

    def predict(self, target: Floats, unknown: float = 0.0) -> Floats:
        """Fit to `target`, and give fitted values of shape (n_people, n_options)."""

    def target_gradient(self, gradient: Floats) -> Floats:
        """Turn a derivative by the entries of `predict` into one by each person's target."""

    def leverage(self) -> Floats:
        """The diagonal of the hat matrix, of shape (n_people,)."""


@dataclass(frozen=True)
class Sample:
    """A trial whose rows may each stand for several people who differ only in their outcomes."""

    trial: Trial
    counts: Floats
    #: The sum of squares of each row's outcomes about their mean, which is `trial.y`.
    scatter: Floats
    probabilities: Sequence[Floats]
    steps: Sequence[RegressionStep]
    #: Whether such people were merged, as they are for cell means with known probabilities.
    merged: bool


@dataclass(frozen=True)
class InfluenceTerm:
    """One part of an influence function: a coefficient times a residual."""

    coefficient: Floats
    residual: Floats
    #: The outcome model that the residual is from; None for the final mean.
    model: OutcomeModel | None
    #: Whether the residual holds the observed outcome, for those who have one.
    of_outcome: bool


@dataclass(frozen=True)
class PointEstimate:
    """A value. Its first term is the final mean, and the others are the outcome models'."""

    estimate: float
    terms: list[InfluenceTerm]
    #: The derivative by the log of each stage's assignment probabilities.
    by_probability: dict[int, Floats] = field(default_factory=dict)
    #: Each person's influence through the models of dropout and enrichment.
    nuisance: Floats | float = 0.0


class StepFit(NamedTuple):
    """One step of the backward pass."""

    target: Floats
    #: The fitted values, of shape (n_people, n_options).
    table: Floats
    #: The table at the policy's pick.
    value: Floats


def backward_pass(
    y: Floats, models: Sequence[OutcomeModel], shares: Sequence[Floats], unknown: float = 0.0
) -> list[StepFit]:
    """Sequential regression: fit each step to the value of the next, last step first."""
    fits = []
    for model, share in zip(reversed(models), reversed(shares), strict=True):
        table = model.predict(y, unknown)
        fits.append(StepFit(y, table, np.where(share > 0, table * share, 0).sum(axis=1)))
        y = fits[-1].value
    return fits[::-1]


def adherence(steps: Sequence[RegressionStep], shares: Sequence[Floats]) -> list[Floats]:
    """After each step, the chance that the policy gives the treatments received so far."""
    chances = [np.ones(len(shares[0]))]
    for step, share in zip(steps, shares, strict=True):
        chances.append(chances[-1] * np.where(step.option > 0, at_option(share, step), 1))
    return chances[1:]


def trial_weights(sample: Sample, follows: Floats) -> Floats:
    """The normalized weights of those who entered at the first stage; all 0 if nobody follows."""
    weights = follows * (sample.trial.entry == 0)
    for probability in sample.probabilities:
        weights /= probability
    return weights / (sample.counts @ weights or 1)


def weighted_mean(sample: Sample, weights: Floats, values: Floats, observed: bool) -> PointEstimate:
    """The Hájek mean of `values` under `trial_weights`, with its influence function.

    `observed` says whether the values hold the observed outcomes.
    """
    values = np.where(weights > 0, values, 0)
    estimate = float(sample.counts * weights @ values)
    term = InfluenceTerm(weights, values - estimate, None, observed)
    gradient = -sample.counts * weights * term.residual
    return PointEstimate(
        estimate, [term], dict.fromkeys(range(len(sample.probabilities)), gradient)
    )


def model_term(
    step: RegressionStep, model: OutcomeModel, fit: StepFit, coefficient: Floats, last: bool
) -> InfluenceTerm:
    """The part of an influence function that goes through one outcome model, perhaps the `last`."""
    # A flexible model's own residuals are too small, so those of its linear proxy stand in.
    table = model.proxy.predict(fit.target) if hasattr(model, "proxy") else fit.table
    residual = np.where(step.informs, fit.target - at_option(table, step), 0)
    return InfluenceTerm(coefficient, residual, model, last)


def per_person(
    sample: Sample, solutions: Sequence[PointEstimate]
) -> tuple[Sample, list[PointEstimate]]:
    """Move sampling weights from a sample's counts into each person's influence.

    They enter estimates as counts do, but a person stays one unit of the variance.
    """
    weights = sample.counts
    scaled = [
        replace(
            solution,
            terms=[replace(t, coefficient=weights * t.coefficient) for t in solution.terms],
            nuisance=weights * solution.nuisance,
        )
        for solution in solutions
    ]
    return replace(sample, counts=np.ones(len(weights))), scaled


def policy_shares(sample: Sample, policy: Policy) -> list[Floats]:
    """For each step, the policy's treatment probabilities, of shape (n_people, n_options)."""
    return [policy.shares(sample.trial, step) for step in sample.steps]
