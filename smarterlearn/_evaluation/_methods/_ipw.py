"""Inverse probability weighting of those who completed the trial."""

from collections.abc import Sequence

from smarterlearn._evaluation._methods._base import Method
from smarterlearn._evaluation._solve import PointEstimate, Sample, trial_weights, weighted_mean
from smarterlearn._evaluation._steps import Policy
from smarterlearn._messages import Argument
from smarterlearn._types import Floats


class IPWMethod(Method):
    """The Hájek estimator: the normalized weighted mean of the observed outcomes."""

    title = "weighted mean of those who completed the trial"
    unfollowed = (
        "in the trial both followed it and has an outcome",
        "use " + Argument("method", "smarter"),
    )

    def estimate(self, policy: Policy, shares: Sequence[Floats], weights: Floats) -> PointEstimate:
        return weighted_mean(self.sample, weights, self.sample.trial.y, True)

    @staticmethod
    def weights(sample: Sample, follows: Floats) -> Floats:
        return trial_weights(sample, follows * sample.steps[-1].stayed)
