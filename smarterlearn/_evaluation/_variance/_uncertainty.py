"""The covariance, degrees of freedom and scale of values' intervals, by the kind of outcome."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from smarterlearn._evaluation._estimand import Evaluation
from smarterlearn._evaluation._variance._sandwich import (
    Influence,
    influence,
    outcome_weights,
    sandwich,
    small_sample,
)
from smarterlearn._types import Floats
from smarterlearn.inference import (
    DfRule,
    FitInfluence,
    InfluenceValues,
    OutcomeWeights,
    Support,
    is_skewed,
)

#: Whole numbers are taken for counts if one lies between 0 and this. A convention: amounts in whole
#: units of money seldom do.
_SMALL_COUNT = 10
#: So many first outcomes usually show that an outcome is not binary, without a pass over all.
_FIRST_ROWS = 100


class OutcomeKind(NamedTuple):
    """What an outcome's values say of its distribution, which sets the scale of intervals."""

    #: A skewed outcome is a "count" or an "amount".
    name: Literal["binary", "count", "amount", "plain"]
    #: The mean of the outcomes that are not 0.
    event: float = 1.0


def outcome_kind(y: Floats) -> OutcomeKind:
    """Classify outcomes of shape (n_people,), with NaN for dropouts."""
    if not any((np.abs(part * (1 - part)) > 0).any() for part in (y[:_FIRST_ROWS], y)):
        return OutcomeKind("binary")
    if not is_skewed(y):
        return OutcomeKind("plain")
    positive = y[y > 0]
    counts = positive.min() < _SMALL_COUNT and (positive == np.round(positive)).all()
    return OutcomeKind("count" if counts else "amount", float(positive.mean()))


class Uncertainty(NamedTuple):
    """All that intervals need beside the point estimates."""

    covariance: Floats
    df: DfRule | None
    scale: Literal["identity", "probability", "positive"]
    support: Support | None
    #: The part of the covariance that is there for paths with no events, or nothing else.
    flat: Floats
    influence: Influence


def uncertainty(
    result: Evaluation, outcome: OutcomeKind | None = None, corrected: bool = True
) -> Uncertainty:
    """The small-sample covariance or the plain sandwich. `outcome` is by default read here."""
    sample, solutions, assignment = result.sample, result.solutions, result.assignment
    kind, event = outcome or outcome_kind(result.estimand.trial.y)
    df = None
    if corrected:
        pooled = "pooled" in result.settings.models and not sample.merged
        covariance, df, values = small_sample(
            sample, solutions, assignment, result.compared, pooled
        )
    else:
        values = influence(sample, solutions, assignment)
        covariance = sandwich(sample, values)
    flat = np.zeros_like(covariance)
    if kind == "plain":
        return Uncertainty(covariance, df, "identity", None, flat, values)
    weights = outcome_weights(sample, solutions, result.compared)
    support = weights.support()
    if kind == "binary":
        flat = weights.flat_paths() if corrected else flat
        return Uncertainty(covariance + flat, df, "probability", support, flat, values)
    variation = (
        _coefficient_of_variation(result, weights) if kind == "amount" and corrected else 0.0
    )
    support = replace(support, event=event, variation=variation)
    return Uncertainty(covariance, df, "positive", support, flat, values)


def influence_values(result: Evaluation, found: Uncertainty) -> InfluenceValues:
    """What lets these values be added to those of another fit to the same table."""
    source = FitInfluence(result.estimand.people, found.covariance, found.influence.level)
    if result.row is not None:
        source = replace(
            source,
            slope=found.influence.slope,
            cell=result.row,
            outcome=result.estimand.trial.y,
            cell_means=result.sample.trial.y,
        )
    return InfluenceValues.of(source)


def _coefficient_of_variation(result: Evaluation, weights: OutcomeWeights) -> float:
    """The coefficient of variation within paths, less what an adjusting model explains."""
    sample, (first, *others) = result.sample, result.solutions[0].terms
    last = [term for term in others if term.of_outcome and not first.of_outcome]
    squares = sample.counts @ last[0].residual ** 2 + sample.scatter.sum() if last else np.inf
    return weights.variation(float(squares))
