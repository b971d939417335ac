"""The SMARTer estimator of Liu, Wang and Zeng."""

from collections.abc import Iterator, Sequence

import numpy as np

from smarterlearn._evaluation._estimand import Evaluation
from smarterlearn._evaluation._methods._base import Method
from smarterlearn._evaluation._settings import DEFAULT_LINEAR, is_learner
from smarterlearn._evaluation._solve import PointEstimate, backward_pass, model_term, weighted_mean
from smarterlearn._evaluation._steps import Policy, RegressionStep
from smarterlearn._messages import Argument, Kind, TrialWarning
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
        sample, steps, models = self.sample, self.builder.steps, self.models(policy)
        shares = shares[len(shares) - len(steps) :]
        fits = backward_pass(sample.trial.y, models, shares)
        filled, demands = sample.trial.y, []
        for step, share, fit in zip(steps, shares, fits, strict=True):
            used = np.where(step.passed[:, None], np.eye(step.width)[step.option], share)
            filled = np.where(step.left, (fit.table * used).sum(axis=1), filled)
            demands.append((sample.counts * weights * step.left)[:, None] * used)
        solution = weighted_mean(sample, weights, filled, True)
        by_value = np.zeros(sample.trial.n)
        for s, (step, model, fit) in enumerate(zip(steps, models, fits, strict=True)):
            coefficient = model.target_gradient(by_value[:, None] * shares[s] + demands[s])
            solution.terms.append(model_term(sample, step, model, fit, coefficient))
            by_value = sample.counts * coefficient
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
