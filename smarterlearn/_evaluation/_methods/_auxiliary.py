"""One estimator whoever is missing: predict, analyse as complete data, and correct.

The correction makes it doubly robust (Bang and Robins, 2005), and is 0 if nobody is missing.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from smarterlearn._evaluation._auxiliary import AuxiliaryChain, after_last_decision
from smarterlearn._evaluation._completion import Completion
from smarterlearn._evaluation._estimand import Estimand, Evaluation
from smarterlearn._evaluation._methods._aipw import AIPWMethod, augmented_mean
from smarterlearn._evaluation._methods._base import Method
from smarterlearn._evaluation._methods._smarter import SMARTerMethod
from smarterlearn._evaluation._outcome_models._builder import ModelBuilder
from smarterlearn._evaluation._solve import (
    PointEstimate,
    Sample,
    StepFit,
    adherence,
    backward_pass,
    weighted_mean,
)
from smarterlearn._evaluation._steps import Policy, RegressionStep
from smarterlearn._messages import TrialWarning, listing
from smarterlearn._types import Column, Floats
from smarterlearn.trial import Trial, structure

_ALLOWANCE = ", with a doubly robust allowance for missing outcomes"


class AuxiliaryMethod(Method):
    """A subclass says how the completed outcomes are analysed."""

    merges = False

    def __init__(self, estimand: Estimand, sample: Sample, builder: ModelBuilder) -> None:
        super().__init__(estimand, sample, builder)
        ruled = estimand.ruled_covariates()
        self.chain = AuxiliaryChain(sample, builder.settings, estimand.start, ruled)

    @abstractmethod
    def analyse(
        self, policy: Policy, outcomes: Floats, weights: Floats
    ) -> tuple[PointEstimate, Floats]:
        """The value if `outcomes` had all been observed, and its derivative by each of them."""

    def completion(self, policy: Policy, shares: Sequence[Floats]) -> Completion:
        own = [policy.shares(self.sample.trial, step) for step in self.chain.steps]
        return Completion(self.sample, self.chain.steps, self.chain.models, own)

    def dropout_covariates(self) -> set[Column]:
        return self.chain.predictors

    def estimate(self, policy: Policy, shares: Sequence[Floats], weights: Floats) -> PointEstimate:
        counts, chain, completion = self.sample.counts, self.chain, self.completion(policy, shares)
        analysed, by_outcome = self.analyse(policy, completion.outcomes, weights)
        followed = _treatment_weights(self.sample, chain.steps, completion.shares)
        stayed = np.cumprod([chance for chance, _ in chain.retention], axis=0)
        inverse = np.divide(followed, stayed, out=np.zeros_like(followed), where=followed > 0)
        terms = completion.terms(by_outcome, list(inverse - followed))
        residuals = counts * np.array([term.residual for term in terms])
        gains = (inverse - followed) * residuals
        correction = float(gains.sum())
        nuisance = analysed.nuisance - np.full(len(counts), correction / counts.sum())
        for (_, fits), gain in zip(chain.retention, _from_here(inverse * residuals), strict=True):
            for fit in fits:
                nuisance -= fit.influence(gain[fit.rows] * special.expit(-fit.logit), len(counts))
        by_probability = {
            k: gradient + analysed.by_probability[k]
            for k, gradient in _by_probability(chain.steps, gains).items()
        }
        return PointEstimate(
            analysed.estimate + correction, [*analysed.terms, *terms], by_probability, nuisance
        )

    @staticmethod
    def remarks(trial: Trial, result: Evaluation) -> Iterator[str | TrialWarning]:
        left = ~trial.stages[-1].passed
        late = after_last_decision(trial, result.settings.auxiliary or ())
        unused = [c for c in late if (left & ~pd.isna(trial.columns[c])).any()]
        if unused:
            yield (
                f"Those who left before {trial.design.stages[-1].treatment} are predicted without "
                f"{listing(unused)}: a column that the design does not declare follows it."
            )


class AuxiliarySMARTer(AuxiliaryMethod):
    """The weighted mean of the completed outcomes."""

    title = SMARTerMethod.title + _ALLOWANCE

    def __init__(self, estimand: Estimand, sample: Sample, builder: ModelBuilder) -> None:
        super().__init__(estimand, sample, builder)
        builder.texts.update(self.chain.texts)

    def analyse(
        self, policy: Policy, outcomes: Floats, weights: Floats
    ) -> tuple[PointEstimate, Floats]:
        return weighted_mean(self.sample, weights, outcomes, True), self.sample.counts * weights


class AuxiliaryAIPW(AuxiliaryMethod):
    """The augmented estimator of the completed outcomes."""

    title = AIPWMethod.title + _ALLOWANCE
    adjusts = True

    def analyse(
        self, policy: Policy, outcomes: Floats, weights: Floats
    ) -> tuple[PointEstimate, Floats]:
        sample, steps, models = self.sample, self.builder.steps, self.models(policy)
        shares = [policy.shares(sample.trial, step) for step in steps]
        fits: list[StepFit] = []
        target = outcomes
        for step, model, share in reversed(list(zip(steps, models, shares, strict=True))):
            fits = backward_pass(target, [model], [share]) + fits
            target = np.where(step.reached, fits[0].value, outcomes)
        followed = list(_treatment_weights(sample, steps, shares))
        estimate, terms, gains = augmented_mean(sample, steps, models, fits, shares, followed)
        # Each person's outcome is the target of the last stage that they got beyond.
        by_outcome = np.zeros(sample.trial.n)
        for step, term in zip(steps, terms[1:], strict=True):
            by_outcome = np.where(step.reached, sample.counts * term.coefficient, by_outcome)
        return PointEstimate(estimate, terms, _by_probability(steps, np.array(gains))), by_outcome

    def notes(self) -> list[str]:
        return [f"Missing outcomes are predicted by the {self.chain.text}."]

    @staticmethod
    def needs_models(trial: Trial) -> bool:
        return True

    @staticmethod
    def modelled_steps(trial: Trial, steps: list[RegressionStep]) -> list[RegressionStep]:
        """One for each stage, on everyone who got beyond its decision."""
        found = []
        for k in (step.stage for step in steps if step.decides):
            passed, option = trial.stages[k].passed, trial.stages[k].treatment + 1
            width = len(structure.labels(trial.design.stages[k])) + 1
            found.append(RegressionStep(k, True, passed, passed, passed, passed, option, width))
        return found


def _treatment_weights(
    sample: Sample, steps: Sequence[RegressionStep], shares: Sequence[Floats]
) -> Floats:
    """By step, its informants' inverse probabilities of following a policy so far, over n."""
    chances = [
        sample.probabilities[s.stage] if s.decides else np.ones(len(s.option)) for s in steps
    ]
    weights = np.array(adherence(steps, shares)) / np.cumprod(chances, axis=0)
    return weights * np.array([step.informs for step in steps]) / sample.counts.sum()


def _from_here(by_step: Floats) -> Floats:
    """Each step's row plus those of the later steps."""
    return np.cumsum(by_step[::-1], axis=0)[::-1]


def _by_probability(steps: Sequence[RegressionStep], gains: Floats) -> dict[int, Floats]:
    """The derivative of the steps' weighted residuals by each stage's log probabilities."""
    pairs = zip(steps, _from_here(gains), strict=True)
    return {step.stage: -gain for step, gain in pairs if step.decides}
