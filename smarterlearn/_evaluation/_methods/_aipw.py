"""Augmented inverse probability weighting, after Bang and Robins (2005)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from smarterlearn._evaluation._covariates import no_choice_covariates
from smarterlearn._evaluation._estimand import Estimand, Evaluation
from smarterlearn._evaluation._inverse_weights import InverseWeights
from smarterlearn._evaluation._methods._base import Method
from smarterlearn._evaluation._methods._cross_fitting import CrossFittedModel, cross_fit
from smarterlearn._evaluation._outcome_models._builder import ModelBuilder
from smarterlearn._evaluation._settings import (
    blank_covariates,
    covariates_of,
    is_learner,
    used_covariates,
)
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
from smarterlearn._messages import Argument, Kind, TrialWarning, listing
from smarterlearn._types import Column, Floats
from smarterlearn.trial import Trial


class AIPWMethod(Method):
    """The doubly robust estimator: the first model's mean plus each step's weighted residuals."""

    title = "augmented inverse probability weighting"
    cross_fits = adjusts = reads_no_choice = True

    def __init__(self, estimand: Estimand, sample: Sample, builder: ModelBuilder) -> None:
        learners = any(map(is_learner, builder.settings.models[estimand.start :]))
        if learners:
            builder.settings = replace(builder.settings, lenient=True)
        super().__init__(estimand, sample, builder)
        self.inverse: InverseWeights | None = None
        self.crossed: dict[str, list[StepFit]] = {}
        # Residuals sum to zero within cells, so weights that are constant there add nothing.
        if not sample.merged:
            covariates = self.covariates(sample.trial)
            self.inverse = InverseWeights(sample, covariates, builder.settings.no_choice)
            # A model that saw someone's outcome would leave part of a learned policy's optimism in.
            held = [policy for policy in self.policies if learners or policy.out_of_fold]
            if held:
                self.crossed = cross_fit(sample, builder, held, estimand.folds)

    def estimate(self, policy: Policy, shares: Sequence[Floats], weights: Floats) -> PointEstimate:
        sample, inverse = self.sample, self.inverse
        trial = sample.trial
        fits = self.crossed.get(policy.name)
        models: Sequence[OutcomeModel] = (
            [CrossFittedModel(trial.n)] * len(shares) if fits else self.models(policy)
        )
        fits = fits or backward_pass(trial.y, models, shares)
        follows = adherence(sample.steps, shares)
        by_step = [
            inverse.by_step[s].weight * follows[s] if inverse else np.zeros(trial.n)
            for s in range(len(shares))
        ]
        estimate, terms, gains = augmented_mean(sample, sample.steps, models, fits, shares, by_step)
        nuisance, by_probability = inverse.influence(gains) if inverse else (0.0, {})
        return PointEstimate(estimate, terms, by_probability, nuisance)

    def dropout_covariates(self) -> set[Column]:
        return self.inverse.covariates if self.inverse else set()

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
        settings = result.settings
        read = used_covariates(trial.design, settings) - set(settings.no_choice)
        ignored = [column for column in no_choice_covariates(trial) if column in read]
        if ignored:
            problem = (
                f"Dropouts who had no choice are predicted without their {listing(ignored)}, "
                "which would leave the outcome model without data for some of them."
            )
            yield problem
            yield Kind.TOO_FEW.warning(problem, "List it in " + Argument("auxiliary") + ".")
        if result.sample.merged or settings.auxiliary is not None:
            return
        blank = blank_covariates(trial)
        if blank:
            yield f"The weights do without {listing(blank)}, where there are blanks."


def augmented_mean(
    sample: Sample,
    steps: Sequence[RegressionStep],
    models: Sequence[OutcomeModel],
    fits: Sequence[StepFit],
    shares: Sequence[Floats],
    weights: Sequence[Floats],
) -> tuple[float, list[InfluenceTerm], list[Floats]]:
    """The first step's mean prediction plus each step's residuals under its `weights`.

    Also returns its influence terms, and each step's weighted residuals.
    """
    trial, counts = sample.trial, sample.counts
    equal = (trial.entry == 0) / (counts @ (trial.entry == 0))
    by_value, terms, gains = counts * equal, [], []
    for step, model, fit, share, weight in zip(steps, models, fits, shares, weights, strict=True):
        gradient = (by_value * step.reached)[:, None] * share
        gradient[np.arange(trial.n), step.option] -= counts * weight
        coefficient = weight + model.target_gradient(gradient)
        terms.append(model_term(step, model, fit, coefficient, step is steps[-1]))
        gains.append(counts * weight * terms[-1].residual)
        by_value = counts * coefficient
    estimate = float(counts * equal @ fits[0].value + np.sum(gains))
    return estimate, [InfluenceTerm(equal, fits[0].value - estimate, None, False), *terms], gains
