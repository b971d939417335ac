"""What a method of valuing regimes supplies. A new one is a file, and a row in `METHODS`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

from smarterlearn._evaluation._completion import Completion
from smarterlearn._evaluation._estimand import Estimand, Evaluation
from smarterlearn._evaluation._outcome_models._builder import ModelBuilder
from smarterlearn._evaluation._solve import OutcomeModel, PointEstimate, Sample, trial_weights
from smarterlearn._evaluation._steps import Policy, RegressionStep
from smarterlearn._messages import TrialWarning, Words
from smarterlearn._types import Column, Floats
from smarterlearn.trial import Trial


class Method(ABC):
    """One method at work on one sample. By default it fits no outcome models."""

    #: The estimator in words, for the notes under a result.
    title: ClassVar[str]
    #: Whether scikit-learn outcome models are cross-fitted.
    cross_fits: ClassVar[bool] = False
    #: Whether the outcome models' covariates adjust the comparison of arms.
    adjusts: ClassVar[bool] = False
    #: Whether, under cell means, it can merge people who differ only in their outcomes.
    merges: ClassVar[bool] = True
    #: Whether it uses a stage's covariates for those without a choice, where it lost some of them.
    reads_no_choice: ClassVar[bool] = False
    #: For a regime that cannot be valued: what nobody did, and what to try.
    unfollowed: ClassVar[tuple[str, Words]] = (
        "followed it from the start, or nobody to the end",
        "check its rules",
    )

    def __init__(self, estimand: Estimand, sample: Sample, builder: ModelBuilder) -> None:
        self.sample, self.builder, self.policies = sample, builder, estimand.policies()
        self.common = builder(sample.counts)

    @abstractmethod
    def estimate(self, policy: Policy, shares: Sequence[Floats], weights: Floats) -> PointEstimate:
        """The value of a policy that somebody followed, given its `policy_shares` and `weights`."""

    def models(self, policy: Policy) -> list[OutcomeModel]:
        """A policy's outcome models, one for each of `modelled_steps`."""
        return self.builder.tailored(self.common, self.sample.counts, policy)

    def completion(self, policy: Policy, shares: Sequence[Floats]) -> Completion:
        """The outcomes, with the dropouts' predicted under a policy and its `policy_shares`."""
        steps = self.builder.steps
        modelled = shares[len(shares) - len(steps) :]
        return Completion(self.sample, steps, self.models(policy), modelled)

    def notes(self) -> list[str]:
        """What a result should say of the models that the method fitted for itself."""
        return []

    def dropout_covariates(self) -> set[Column]:
        """The columns that made up for dropouts and joiners, beside the outcome models' own."""
        return set()

    @staticmethod
    def needs_models(trial: Trial) -> bool:
        """Whether any outcome model is needed for these data."""
        return False

    @staticmethod
    def modelled_steps(trial: Trial, steps: list[RegressionStep]) -> list[RegressionStep]:
        """The last steps, which need an outcome model."""
        return []

    @staticmethod
    def covariates(trial: Trial) -> set[Column]:
        """The covariates that the method reads, beside those of the outcome models."""
        return set()

    @staticmethod
    def weights(sample: Sample, follows: Floats) -> Floats:
        """The normalized weights of a policy's followers."""
        return trial_weights(sample, follows)

    @staticmethod
    def remarks(trial: Trial, result: Evaluation) -> Iterator[str | TrialWarning]:
        """Notes for under the result, and warnings for a user's own fit."""
        yield from ()
