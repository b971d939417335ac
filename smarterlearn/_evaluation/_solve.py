"""The three estimators of one regime's value, each with its exact first derivative.

A value is computed by a backward pass through the outcome models. Its derivative by each person's
weight, which is that person's influence, takes one forward pass (reverse-mode differentiation).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from smarterlearn._evaluation._carry import Carry
from smarterlearn._evaluation._steps import Policy, RegressionStep, at_option
from smarterlearn._types import Floats
from smarterlearn.trial import Trial


class Model(Protocol):
    """An outcome model of one step."""

    def predict(self, target: Floats, unknown: float = 0.0) -> Floats: ...
    def pull(self, gradient: Floats) -> Floats: ...
    def leverage(self) -> Floats: ...


@dataclass(frozen=True)
class Sample:
    """A trial whose rows may each stand for several people who differ only in their outcomes."""

    trial: Trial
    counts: Floats
    #: The sum of squares of each row's outcomes about their mean, which is `trial.y`.
    scatter: Floats
    probabilities: Sequence[Floats]
    steps: Sequence[RegressionStep]


@dataclass(frozen=True)
class Term:
    """One part of an influence function: a coefficient times a residual."""

    coefficient: Floats
    residual: Floats
    #: The outcome model that the residual is from; None for the final mean.
    model: Model | None
    #: Whether the residual holds the observed outcome, for those who have one.
    of_outcome: bool


@dataclass(frozen=True)
class PointEstimate:
    """A value. Its first term is the final mean, and the others are the outcome models'."""

    estimate: float
    terms: list[Term]
    #: The derivative by the log of each stage's assignment probabilities.
    by_probability: dict[int, Floats] = field(default_factory=dict)
    #: Each person's influence through the models of dropout and enrichment.
    nuisance: Floats | float = 0.0


@dataclass(frozen=True)
class Fitted:
    """One step of the backward pass."""

    target: Floats
    #: People by options.
    table: Floats
    #: The table at the policy's pick.
    value: Floats


def backward(
    y: Floats, models: Sequence[Model], shares: Sequence[Floats], unknown: float = 0.0
) -> list[Fitted]:
    """Fit each step to the value of the next, last step first."""
    fits = []
    for model, share in zip(reversed(models), reversed(shares), strict=True):
        table = model.predict(y, unknown)
        fits.append(Fitted(y, table, np.where(share > 0, table * share, 0).sum(axis=1)))
        y = fits[-1].value
    return fits[::-1]


def adherence(steps: Sequence[RegressionStep], shares: Sequence[Floats]) -> list[Floats]:
    """After each step, the chance that the policy gives the treatments received so far."""
    chances = [np.ones(len(shares[0]))]
    for step, share in zip(steps, shares, strict=True):
        chances.append(chances[-1] * np.where(step.option > 0, at_option(share, step), 1))
    return chances[1:]


def trial_weights(sample: Sample, follows: Floats, completers: bool = False) -> Floats:
    """The normalized weights of those who entered at the first stage; all 0 if nobody follows."""
    weights = follows * (sample.trial.entry == 0)
    if completers:
        weights *= sample.steps[-1].stayed
    for probability in sample.probabilities:
        weights /= probability
    return weights / (sample.counts @ weights or 1)


def weighted_mean(sample: Sample, weights: Floats, values: Floats, observed: bool) -> PointEstimate:
    """The mean of `values` under `trial_weights`."""
    values = np.where(weights > 0, values, 0)
    estimate = float(sample.counts * weights @ values)
    term = Term(weights, values - estimate, None, observed)
    gradient = -sample.counts * weights * term.residual
    return PointEstimate(
        estimate, [term], dict.fromkeys(range(len(sample.probabilities)), gradient)
    )


def smarter(
    sample: Sample, weights: Floats, shares: Sequence[Floats], models: Sequence[Model]
) -> PointEstimate:
    """The weighted mean, with each dropout's outcome predicted from their last known history.

    `models` are those of the last steps, as far back as anyone left.
    """
    first = len(sample.steps) - len(models)
    steps, shares = sample.steps[first:], shares[first:]
    fits = backward(sample.trial.y, models, shares)
    filled, demands = sample.trial.y, []
    for step, share, fit in zip(steps, shares, fits, strict=True):
        used = np.where(step.passed[:, None], np.eye(step.width)[step.option], share)
        filled = np.where(step.left, (fit.table * used).sum(axis=1), filled)
        demands.append((sample.counts * weights * step.left)[:, None] * used)
    solution = weighted_mean(sample, weights, filled, True)
    by_value = np.zeros(sample.trial.n)
    for step, share, model, fit, demand in zip(steps, shares, models, fits, demands, strict=True):
        coefficient = model.pull(by_value[:, None] * share + demand)
        solution.terms.append(_model_term(sample, step, model, fit, coefficient))
        by_value = sample.counts * coefficient
    return solution


def augmented(
    sample: Sample,
    shares: Sequence[Floats],
    models: Sequence[Model],
    carry: Carry | None,
    fits: Sequence[Fitted] | None = None,
) -> PointEstimate:
    """The mean of the first model over the trial, plus each step's weighted residuals.

    Residuals sum to zero within cells, so with weights that are constant there, `carry` is None.
    """
    counts, n = sample.counts, sample.trial.n
    fits = fits or backward(sample.trial.y, models, shares)
    weights = (sample.trial.entry == 0) / (counts @ (sample.trial.entry == 0))
    by_value, terms, gains = counts * weights, [], []
    follows = adherence(sample.steps, shares)
    for s, (step, model, fit) in enumerate(zip(sample.steps, models, fits, strict=True)):
        weight = np.zeros(n) if carry is None else carry.links[s].weight * follows[s]
        gradient = by_value[:, None] * shares[s]
        gradient[np.arange(n), step.option] -= counts * weight
        terms.append(_model_term(sample, step, model, fit, weight + model.pull(gradient)))
        gains.append(counts * weight * terms[-1].residual)
        by_value = counts * terms[-1].coefficient
    estimate = float(counts * weights @ fits[0].value + np.sum(gains))
    terms.insert(0, Term(weights, fits[0].value - estimate, None, False))
    if carry is None:
        return PointEstimate(estimate, terms)
    nuisance, by_probability = carry.pull(gains)
    return PointEstimate(estimate, terms, by_probability, nuisance)


def _model_term(
    sample: Sample, step: RegressionStep, model: Model, fit: Fitted, coefficient: Floats
) -> Term:
    # A flexible model's own residuals are too small, so those of its linear proxy stand in.
    table = model.proxy.predict(fit.target) if hasattr(model, "proxy") else fit.table
    residual = np.where(step.informs, fit.target - at_option(table, step), 0)
    return Term(coefficient, residual, model, step is sample.steps[-1])


def policy_shares(sample: Sample, policy: Policy) -> list[Floats]:
    return [policy.shares(sample.trial, step) for step in sample.steps]
