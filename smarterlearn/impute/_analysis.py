"""Imputing a trial, or a resample of it, and fitting the wrapped estimator to the result."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from smarterlearn._compat import restore_state
from smarterlearn._estimator import TrialEstimator, fitted_copy
from smarterlearn._messages import InputError, Kind, TrialWarning, recorded, sort_of
from smarterlearn._types import Floats
from smarterlearn.impute._chain import MissingnessPattern, impute
from smarterlearn.inference import resample
from smarterlearn.trial import Trial

#: Two are the fewest that tell the noise of imputation from that of sampling, and for a given
#: amount of work the most precise (von Hippel and Bartlett, 2021).
PER_RESAMPLE = 2


@dataclass
class ImputedFits:
    """The fits to one imputation, or to those of one resample."""

    fits: list[Any] = field(default_factory=list)
    #: The completed trial; not kept for a resample.
    trial: Trial | None = None
    warnings: list[Warning] = field(default_factory=list)
    #: The visits that were imputed for a path on which nobody had them measured.
    unsupported: frozenset[str] = frozenset()
    #: Why there are no fits.
    failure: InputError | str | None = None


def tally(replicates: Sequence[ImputedFits]) -> list[tuple[Warning, int]]:
    """Each sort of warning once, with the number of replicates that raised it."""
    examples: dict[Hashable, Warning] = {}
    counts: Counter[Hashable] = Counter()
    for replicate in replicates:
        # Several of one sort in one replicate differ in more than their figures.
        seen: Counter[Hashable] = Counter()
        for message in replicate.warnings:
            seen[sort_of(message)] += 1
            key = sort_of(message), seen[sort_of(message)]
            examples.setdefault(key, message)
            counts[key] += 1
    return [(examples[key], count) for key, count in counts.items()]


def weighted_visits(outcomes: Floats, weights: Floats) -> Floats:
    """Each person's weighted sum of visits; NaN if one that counts was missed."""
    if outcomes.shape[1] != len(weights):
        raise Kind.SHAPE.error(
            f"y has {outcomes.shape[1]} column(s), but visit_weights lists {len(weights)}.",
            "Give a time and a weight for each column of y.",
        )
    return outcomes[:, weights != 0] @ weights[weights != 0]


def with_weighted_outcome(trial: Trial, weights: Floats | None) -> Trial:
    """The trial with the weighted sum of its visits as the one outcome, if there are weights."""
    if weights is None:
        return trial
    outcomes = weighted_visits(trial.outcomes, weights)[:, None]
    return replace(trial, outcomes=outcomes, outcome_names=("y",))


def lightened(fit: TrialEstimator) -> object:
    """What is kept of the fit to a resample."""
    return fit._lightened()


@dataclass(frozen=True)
class ImputedAnalysis:
    """An estimator, and the trial whose imputations it is fitted to."""

    estimator: TrialEstimator
    pattern: MissingnessPattern
    n_iterations: int
    #: By visit: its part in the outcome of an estimator that takes one. None for the last alone.
    visit_weights: Floats | None = None

    __setstate__ = restore_state

    def _fit(self, estimator: TrialEstimator, completed: Trial) -> TrialEstimator:
        """A copy of the estimator, fitted to what it takes of a completed trial."""
        trial = self.pattern.layout.without_auxiliary(completed)
        trial = with_weighted_outcome(trial, self.visit_weights)
        return fitted_copy(estimator, estimator._analysed_part(trial))

    def once(self, rng: np.random.Generator) -> ImputedFits:
        """One proper imputation."""
        with recorded(TrialWarning) as caught:
            imputation = impute(self.pattern, rng, self.n_iterations)
            fit = self._fit(self.estimator, imputation.trial)._compacted()
        return ImputedFits([fit], imputation.trial, caught, imputation.unsupported)

    def resampled(self, keep: Callable[[Any], Any], rng: np.random.Generator) -> ImputedFits:
        """One resample, imputed twice; `keep` takes from each fit what is wanted.

        Resampling carries the uncertainty of the imputation models, so they are not drawn as well.
        """
        estimator = self.estimator._for_resamples()
        pattern = MissingnessPattern(self.pattern.layout, resample(self.pattern.trial, rng))
        replicate = ImputedFits()
        with recorded() as replicate.warnings:
            try:
                for _ in range(PER_RESAMPLE):
                    imputation = impute(pattern, rng, self.n_iterations, proper=False)
                    replicate.fits.append(keep(self._fit(estimator, imputation.trial)))
                    replicate.unsupported |= imputation.unsupported
            except InputError as error:
                replicate.fits, replicate.failure = [], error.with_traceback(None)
        return replicate
