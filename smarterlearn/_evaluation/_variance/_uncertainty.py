"""What the intervals of some values are built from, given the kind of outcome."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smarterlearn._evaluation._estimand import Evaluation
from smarterlearn._evaluation._variance._sandwich import (
    influence,
    on_outcomes,
    sandwich,
    small_sample,
)
from smarterlearn._types import Floats
from smarterlearn.inference import DfRule, OutcomeWeights, Support, is_skewed

#: Whole numbers are taken for counts if one lies between 0 and this. A convention: amounts in whole
#: units of money seldom do.
_SMALL_COUNT = 10


class OutcomeKind(NamedTuple):
    #: "binary"; "count" or "amount" if skewed; else "plain".
    name: str
    #: The mean of the outcomes that are not 0.
    event: float = 1.0


def outcome_kind(y: Floats) -> OutcomeKind:
    if not any((np.abs(part * (1 - part)) > 0).any() for part in (y[:100], y)):
        return OutcomeKind("binary")
    if not is_skewed(y):
        return OutcomeKind("plain")
    positive = y[y > 0]
    counts = positive.min() < _SMALL_COUNT and (positive == np.round(positive)).all()
    return OutcomeKind("count" if counts else "amount", float(positive.mean()))


class Uncertainty(NamedTuple):
    covariance: Floats
    df: DfRule | None
    scale: str
    support: Support | None
    #: The part of the covariance that is there for paths with no events, or nothing else.
    flat: Floats


def uncertainty(
    result: Evaluation, outcome: OutcomeKind | None = None, corrected: bool = True
) -> Uncertainty:
    """The small-sample covariance or the plain sandwich. `outcome` is by default read here."""
    sample, solutions, assignment = result.sample, result.solutions, result.assignment
    (kind, event), df = outcome or outcome_kind(result.estimand.trial.y), None
    if corrected:
        covariance, df = small_sample(sample, solutions, assignment, result.compared)
    else:
        covariance = sandwich(sample, influence(sample, solutions, assignment))
    flat = np.zeros_like(covariance)
    if kind == "plain":
        return Uncertainty(covariance, df, "identity", None, flat)
    weights = on_outcomes(sample, solutions, result.compared)
    support = weights.support()
    if kind == "binary":
        flat = weights.flat_paths() if corrected else flat
        return Uncertainty(covariance + flat, df, "probability", support, flat)
    variation = _variation(result, weights) if kind == "amount" and corrected else 0.0
    support = replace(support, event=event, variation=variation)
    return Uncertainty(covariance, df, "positive", support, flat)


def _variation(result: Evaluation, weights: OutcomeWeights) -> float:
    """The coefficient of variation within paths, less what an adjusting model explains."""
    sample, (first, *others) = result.sample, result.solutions[0].terms
    last = [term for term in others if term.of_outcome and not first.of_outcome]
    squares = sample.counts @ last[0].residual ** 2 + sample.scatter.sum() if last else np.inf
    return weights.variation(float(squares))
