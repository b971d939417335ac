"""Augmented inverse probability weighting, after Bang and Robins (2005)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from smarterlearn._evaluation._estimand import Estimand, Evaluation
from smarterlearn._evaluation._inverse_weights import InverseWeights
from smarterlearn._evaluation._methods._base import Method
from smarterlearn._evaluation._methods._cross_fitting import CrossFittedModel, cross_fit
from smarterlearn._evaluation._outcome_models._builder import ModelBuilder
from smarterlearn._evaluation._settings import blank_covariates, covariates_of, is_learner
from smarterlearn._evaluation._solve import (
    InfluenceTerm,
    OutcomeModel,
    PointEstimate,
    Sample,
    StepFit,
    adherence,
    backward_pass,
    model_term,
)
from smarterlearn._evaluation._steps import Policy, RegressionStep
from smarterlearn._messages import TrialWarning, listing
from smarterlearn._types import Column, Floats
from smarterlearn.trial import Trial


class AIPWMethod(Method):
    """The doubly robust estimator: the first model's mean plus each step's weighted residuals."""

    title = "augmented inverse probability weighting"
    cross_fits = adjusts = True

    def __init__(self, estimand: Estimand, sample: Sample, builder: ModelBuilder) -> None:
        learners = any(map(is_learner, builder.settings.models[estimand.start :]))
        if learners:
            builder.settings = replace(builder.settings, lenient=True)
        super().__init__(estimand, sample, builder)
        self.inverse: InverseWeights | None = None
        self.crossed: dict[str, list[StepFit]] = {}
        # Residuals sum to zero within cells, so weights that are constant there add nothing.
        if not sample.merged:
            self.inverse = InverseWeights(sample, self.covariates(sample.trial))
            # A model that saw someone's outcome would leave part of a learned policy's optimism in.
            held = [policy for policy in self.policies if learners or policy.out_of_fold]
            if held:
                self.crossed = cross_fit(sample, builder, held, estimand.folds)

    def estimate(self, policy: Policy, shares: Sequence[Floats], weights: Floats) -> PointEstimate:
        sample, inverse = self.sample, self.inverse
        trial, counts = sample.trial, sample.counts
        fits = self.crossed.get(policy.name)
        models: Sequence[OutcomeModel] = (
            [CrossFittedModel(trial.n)] * len(shares) if fits else self.models(policy)
        )
        fits = fits or backward_pass(trial.y, models, shares)
        equal = (trial.entry == 0) / (counts @ (trial.entry == 0))
        by_value, terms, gains = counts * equal, [], []
        follows = adherence(sample.steps, shares)
        for s, (step, model, fit) in enumerate(zip(sample.steps, models, fits, strict=True)):
            weight = inverse.by_step[s].weight * follows[s] if inverse else np.zeros(trial.n)
            gradient = by_value[:, None] * shares[s]
            gradient[np.arange(trial.n), step.option] -= counts * weight
            terms.append(
                model_term(sample, step, model, fit, weight + model.target_gradient(gradient))
            )
            gains.append(counts * weight * terms[-1].residual)
            by_value = counts * terms[-1].coefficient
        estimate = float(counts * equal @ fits[0].value + np.sum(gains))
        terms.insert(0, InfluenceTerm(equal, fits[0].value - estimate, None, False))
        nuisance, by_probability = inverse.influence(gains) if inverse else (0.0, {})
        return PointEstimate(estimate, terms, by_probability, nuisance)

    @staticmethod
    def needs_models(trial: Trial) -> bool:
        return True

    @staticmethod
    def modelled_steps(trial: Trial, steps: list[RegressionStep]) -> list[RegressionStep]:
        return steps

    @staticmethod
    def covariates(trial: Trial) -> set[Column]:
        """The weights use every covariate that they can, whatever the outcome models leave out."""
        return set(covariates_of(trial.design)) - set(blank_covariates(trial))

    @staticmethod
    def remarks(trial: Trial, result: Evaluation) -> Iterator[str | TrialWarning]:
        if result.sample.merged:
            return
        blank = blank_covariates(trial)
        if blank:
            yield f"The weights do without {listing(blank)}, where there are blanks."
