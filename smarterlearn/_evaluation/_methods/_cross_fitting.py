"""Cross-fitting: each person's predictions come from outcome models fitted without their fold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from smarterlearn._evaluation._outcome_models._builder import ModelBuilder
from smarterlearn._evaluation._solve import Sample, StepFit, backward_pass, policy_shares
from smarterlearn._evaluation._steps import Policy
from smarterlearn._models import assign_folds, join_folds, run_folds
from smarterlearn._types import Floats, Ints, Mask


@dataclass(frozen=True)
class CrossFittedModel:
    """Stands for a cross-fitted model, on which nobody's own outcome has any influence."""

    n: int

    def predict(self, target: Floats, unknown: float = 0.0) -> Floats:
        raise TypeError("Cross-fitted predictions come from `cross_fit`.")

    def target_gradient(self, gradient: Floats) -> Floats:
        return np.zeros(self.n)

    def leverage(self) -> Floats:
        return np.zeros(self.n)


def _one_fold(
    sample: Sample, build: ModelBuilder, shares: Sequence[Sequence[Floats]], held: Mask
) -> list[list[list[Floats]]]:
    """By policy and step, the fields of `StepFit` for the rows that are `held` out."""
    models = build(sample.counts * ~held)
    chains = (backward_pass(sample.trial.y, models, share) for share in shares)
    return [[[part[held] for part in fit] for fit in fits] for fits in chains]


def cross_fit(
    sample: Sample, builder: ModelBuilder, policies: Sequence[Policy], folds: Ints | None
) -> dict[str, list[StepFit]]:
    """By policy, the backward pass of everyone. Without `folds`, they are drawn from the seed."""
    folds = assign_folds(sample.trial, builder.settings.seed) if folds is None else folds
    shares = [policy_shares(sample, policy) for policy in policies]
    task = partial(_one_fold, sample, replace(builder, texts={}, offered=set(), kept=set()), shares)
    by_policy = zip(*run_folds(task, folds, builder.settings.n_jobs), strict=True)
    return {
        policy.name: [
            StepFit(*(join_folds(pieces, folds) for pieces in zip(*step, strict=True)))
            for step in zip(*by_fold, strict=True)
        ]
        for policy, by_fold in zip(policies, by_policy, strict=True)
    }
