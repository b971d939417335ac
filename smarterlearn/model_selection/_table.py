"""Cross-validated doubly robust values, with their covariance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from smarterlearn._doubly_robust import Choices, Evaluator, NuisanceModels, weights_of
from smarterlearn._evaluation import outcome_kind
from smarterlearn._messages import TrialWarning
from smarterlearn._types import TINY, Floats, Ints
from smarterlearn.inference import Estimates, OutcomeWeights, build_estimates
from smarterlearn.learning import Pricing
from smarterlearn.trial import Trial

LEARNED, BEST_EMBEDDED, USUAL_CARE = "learned", "best embedded", "usual care"
VARIANCE_METHOD = "small-sample sandwich, inflated for the dependence between folds"

#: The most leverage that the correction of one person's or cluster's residual allows for.
_MAX_LEVERAGE = 0.5


class HeldOut(NamedTuple):
    """What held-out people add to each row of the table, each of shape (n_rows, n_people)."""

    outcomes: Floats
    costs: Floats
    outcome_weights: Floats


@dataclass(frozen=True)
class FoldValues:
    """Values one fold's learned regime and the others, by models of its raw training rows."""

    trial: Trial
    #: The choices of the fixed regimes for everyone in the trial, by name.
    fixed: Mapping[str, Sequence[Ints]]
    #: Which of `BEST_EMBEDDED` and `USUAL_CARE` follow them.
    further: Sequence[str]
    models: NuisanceModels
    pricing: Pricing

    @property
    def names(self) -> list[str]:
        return [LEARNED, *self.fixed, *self.further]

    def __call__(
        self, train: Ints, test: Ints, learned: Ints, price: float
    ) -> tuple[HeldOut, dict[int, Floats]]:
        """`learned` holds the choices for the training rows, then for the test rows.

        Also returns the test rows' probabilities of each option at the observational stages.
        """
        rows, held, costs = np.append(train, test), slice(len(train), None), self.pricing.costs
        evaluator = Evaluator(self.trial.take(rows), np.arange(len(rows)) < len(train), self.models)
        regimes: list[Choices] = [list(learned)]
        regimes += [[choice[rows] for choice in choices] for choices in self.fixed.values()]
        if BEST_EMBEDDED in self.further:
            regimes.append(evaluator.best_embedded(self.pricing.sign, costs, price))
        if USUAL_CARE in self.further:
            regimes.append(None)
        table = np.zeros((3, len(regimes), len(test)))
        for r, choices in enumerate(regimes):
            found = evaluator.outcome(choices)
            table[0, r], table[2, r] = found.values[held], found.outcome_weights[held]
            if costs is not None:
                table[1, r] = evaluator.cost(choices, costs).values[held]
        return HeldOut(*table), {k: shares[held] for k, shares in evaluator.propensities().items()}


def inflate_for_folds(covariance: Floats, names: Sequence[str]) -> Floats:
    """Allow for dependent folds in the variance of the first estimate.

    Each fold's outcomes also shape the other folds' rules, so the folds' errors are correlated
    through the part of the influence function that changes with the training data. To second
    order their covariances add at most that part's variance once more. This is no larger than the
    variance about any fixed function, here the fixed regimes' mean influence, which is added.
    """
    fixed = np.array([False, *(name != USUAL_CARE for name in names[1:])])
    contrast = np.where(fixed, -1 / fixed.sum(), 0.0)
    contrast[0] = 1
    inflated = covariance.copy()
    inflated[0, 0] += contrast @ covariance @ contrast
    return inflated


def mean_and_covariance(trial: Trial, contributions: Floats) -> tuple[Floats, Floats]:
    """Each row's mean over the trial's own participants, and their HC2-type covariance."""
    own, weights = trial.entry == 0, weights_of(trial)
    weights = weights / (weights @ own)
    estimate = contributions @ weights
    influence, leverage = (contributions - np.outer(estimate, own)) * weights, weights * own
    if trial.cluster is not None:
        influence = np.array([np.bincount(trial.cluster, row) for row in influence])
        leverage = np.bincount(trial.cluster, leverage)
    return estimate, influence / (1 - np.minimum(leverage, _MAX_LEVERAGE)) @ influence.T


def mean_estimates(
    trial: Trial,
    names: Sequence[str],
    contributions: Floats,
    outcome_weights: Floats | None,
    notes: Sequence[str | TrialWarning],
    *,
    plain: bool = False,
    greater_is_better: bool | None = None,
) -> Estimates:
    """The table of some contributions. Unless `plain`, its intervals suit the kind of outcome.

    Without `outcome_weights` it is one of costs, for which everyone counts.
    """
    estimate, covariance = mean_and_covariance(trial, contributions)
    units = np.arange(trial.n) if trial.cluster is None else trial.cluster
    extras: dict[str, Any] = {"df": max(len(np.unique(units[trial.entry == 0])) - 1, 1)}
    if outcome_weights is not None:
        seen, (kind, event) = ~np.isnan(trial.y), outcome_kind(trial.y)
        shares = (outcome_weights * weights_of(trial))[:, seen]
        shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), TINY)
        rows = trial.y[seen], np.unique(trial.path_codes()[seen], return_inverse=True)[1]
        outcomes = OutcomeWeights(shares, *rows, np.unique(units[seen], return_inverse=True)[1])

        extras = {"df": outcomes.cluster_df(), "counts": (outcome_weights > 0).sum(axis=1)}
        if kind == "binary" and not plain:
            estimate, covariance = np.clip(estimate, 0, 1), covariance + outcomes.flat_paths()
            extras |= {"scale": "probability", "support": outcomes.support()}
        elif kind != "plain" and not plain and (estimate >= 0).all():
            extras |= {"scale": "positive", "support": replace(outcomes.support(), event=event)}
    return build_estimates(
        names,
        estimate,
        inflate_for_folds(covariance, names),
        method=VARIANCE_METHOD,
        notes=notes,
        greater_is_better=greater_is_better,
        **extras,
    )
