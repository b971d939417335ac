"""Adaptive borrowing: between the trial alone and the trial with its enrichment samples."""

from collections.abc import Callable

import numpy as np

from smarterlearn._evaluation._comparability import compare_samples
from smarterlearn._evaluation._estimand import Estimand, Evaluation
from smarterlearn._messages import Argument, InputError, Kind, Phrase, Words
from smarterlearn.inference import Estimates, build_estimates, contents, mix_supports

_NEEDS_TRIAL = Argument("borrowing", "adaptive") + " checks an enrichment sample against the trial"
#: James and Stein's shrinkage compares a chi-squared statistic with its degrees of freedom less 2.
_JAMES_STEIN_OFFSET = 2


def _cannot_check_error(reason: Words | InputError) -> InputError:
    return Kind.COMPARABILITY.error(
        Phrase("{} alone, which cannot be done here. {}", _NEEDS_TRIAL, reason),
        "Use " + Argument("borrowing", "full") + ", which assumes that the samples are comparable.",
    )


def borrowing_weight(result: Evaluation) -> float:
    """The share of the pooled estimate: one minus a positive-part James-Stein factor."""
    tests = [test for test in compare_samples(result) if test.df]
    if not tests:
        raise _cannot_check_error(
            "The samples have no history and treatment in common with outcomes."
        )
    statistic = sum(test.statistic for test in tests)
    threshold = max(sum(test.df for test in tests) - _JAMES_STEIN_OFFSET, 1)
    return float(threshold / max(statistic, threshold))


def trial_alone(estimate_with: Callable[[Estimand], Estimates], estimand: Estimand) -> Estimates:
    """The same result without the enrichment samples."""
    try:
        return estimate_with(estimand.take(np.flatnonzero(estimand.trial.entry == 0)))
    except InputError as error:
        raise _cannot_check_error(error) from None


def blend_estimates(alone: Estimates, pooled: Estimates, weight: float) -> Estimates:
    """Move the trial's estimates towards the pooled ones, and count the move as possible bias."""
    own, both = contents(alone), contents(pooled)
    if own.names != both.names:
        raise _cannot_check_error("Some of the options were only offered in the enrichment sample.")
    moved = weight * (both.estimate - own.estimate)
    covariance = weight * both.covariance + (1 - weight) * own.covariance + np.outer(moved, moved)
    note = (
        f"Adaptive borrowing: weight {weight:.2f} on the fit with the enrichment sample, "
        f"{1 - weight:.2f} on the trial alone."
    )
    differ = [f"The trial alone. {n}" for n in own.notes if n not in both.notes]
    blended = own._replace(
        estimate=own.estimate + moved,
        covariance=covariance,
        notes=(*both.notes, *differ, note),
        support=mix_supports([own.support, both.support], [1 - weight, weight]),
        counts=both.counts,
        influence=None,
    )
    return build_estimates(**blended._asdict())
