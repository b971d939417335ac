"""The SMARTer estimator of Liu, Wang and Zeng."""

from collections.abc import Iterator, Sequence

import numpy as np

from smarterlearn._evaluation._covariates import no_choice_covariates
from smarterlearn._evaluation._estimand import Evaluation
from smarterlearn._evaluation._methods._base import Method
from smarterlearn._evaluation._settings import DEFAULT_LINEAR, covariates_of, is_learner
from smarterlearn._evaluation._solve import PointEstimate, weighted_mean
from smarterlearn._evaluation._steps import Policy, RegressionStep
from smarterlearn._messages import Argument, Kind, TrialWarning, listing
from smarterlearn._types import Floats, ModelOrFormula
from smarterlearn.inference import CompleteDataNote
from smarterlearn.trial import Trial

_AIPW = Argument("method", "aipw")


def _is_flexible(model: ModelOrFormula) -> bool:
    """Whether an outcome model is a scikit-learn model from outside a `linear_model` package."""
    return is_learner(model) and "linear_model" not in type(model).__module__


class SMARTerMethod(Method):
    """The weighted mean, with each dropout's outcome predicted from their last known history."""

    title = "SMARTer weighted mean"

    def estimate(self, policy: Policy, shares: Sequence[Floats], weights: Floats) -> PointEstimate:
        completion = self.completion(policy, shares)
        solution = weighted_mean(self.sample, weights, completion.outcomes, True)
        solution.terms.extend(completion.terms(self.sample.counts * weights))
        return solution

    @staticmethod
    def needs_models(trial: Trial) -> bool:
        return bool((np.isnan(trial.y) & (trial.entry == 0)).any())

    @staticmethod
    def modelled_steps(trial: Trial, steps: list[RegressionStep]) -> list[RegressionStep]:
        leaving = (s for s, step in enumerate(steps) if (step.left & (trial.entry == 0)).any())
        return steps[next(leaving, len(steps)) :]

    @staticmethod
    def remarks(trial: Trial, result: Evaluation) -> Iterator[str | TrialWarning]:
        used = [result.settings.models[k] for k in result.models]
        if not used:
            yield CompleteDataNote("No outcome had to be predicted.")
        ignored = no_choice_covariates(trial) if used else ()
        if ignored:
            yield (
                f"Dropouts who had no choice are predicted without their {listing(ignored)}. To "
                f"use it, pass auxiliary={list(covariates_of(trial.design))!r}."
            )
        if result.fallback and DEFAULT_LINEAR in used:
            yield Kind.MISSPECIFIED.warning(
                f"Dropouts' outcomes were predicted by a linear model, because {result.fallback}.",
                "The values are biased if that model is wrong; " + _AIPW + " guards against that.",
            )
        if any(map(_is_flexible, used)):
            yield Kind.MISSPECIFIED.warning(
                "With " + Argument("method", "smarter") + ", the bias of a flexible outcome model "
                "passes into the values, and their standard errors treat it as linear.",
                "Use " + _AIPW + ", which cross-fits it.",
            )
