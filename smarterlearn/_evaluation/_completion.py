"""Outcomes completed by predictions, and the influence that goes through those."""

from collections.abc import Sequence

import numpy as np

from smarterlearn._evaluation._solve import (
    InfluenceTerm,
    OutcomeModel,
    Sample,
    backward_pass,
    model_term,
)
from smarterlearn._evaluation._steps import RegressionStep
from smarterlearn._types import Floats


class Completion:
    """Under one policy: each outcome, or its prediction from a dropout's last known history."""

    def __init__(
        self,
        sample: Sample,
        steps: Sequence[RegressionStep],
        models: Sequence[OutcomeModel],
        shares: Sequence[Floats],
    ) -> None:
        """`shares` holds the policy's treatment probabilities at each of the `steps`."""
        self.sample, self.steps, self.models, self.shares = sample, steps, models, shares
        self.fits = backward_pass(sample.trial.y, models, self.shares)
        self.outcomes = sample.trial.y
        #: By step: the options at which those who left there are predicted.
        self._options = []
        for step, share, fit in zip(steps, self.shares, self.fits, strict=True):
            used = np.where(step.passed[:, None], step.taken, share)
            self.outcomes = np.where(step.left, (fit.table * used).sum(axis=1), self.outcomes)
            self._options.append(used)

    def terms(
        self, gradient: Floats, weights: Sequence[Floats] | None = None
    ) -> list[InfluenceTerm]:
        """The influence through each model, on a quantity with this derivative by `outcomes`.

        The quantity may also hold each step's residuals, with these `weights`.
        """
        counts, terms = self.sample.counts, []
        by_value = np.zeros(len(counts))
        for s, (step, model) in enumerate(zip(self.steps, self.models, strict=True)):
            by_table = by_value[:, None] * self.shares[s]
            by_table += (gradient * step.left)[:, None] * self._options[s]
            if weights is None:
                coefficient = model.target_gradient(by_table)
            else:
                by_table -= (counts * weights[s])[:, None] * step.taken
                coefficient = weights[s] + model.target_gradient(by_table)
            terms.append(model_term(step, model, self.fits[s], coefficient, step is self.steps[-1]))
            by_value = counts * coefficient
        return terms
