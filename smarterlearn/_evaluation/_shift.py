"""What a shift in the dropouts' predicted outcomes adds to a value."""

from dataclasses import replace

import numpy as np

from smarterlearn._evaluation._completion import Completion
from smarterlearn._evaluation._solve import PointEstimate, Sample, weighted_mean
from smarterlearn._types import Floats

#: A predicted risk is kept this far from 0 and 1, where no odds ratio could move it. A convention.
_LEAST_RISK = 0.001


def with_offset(
    solution: PointEstimate, sample: Sample, weights: Floats, offset: Floats
) -> PointEstimate:
    """Add the weighted mean of the dropouts' offsets, and its influence."""
    extra = weighted_mean(sample, weights, offset * ~sample.steps[-1].stayed, False)
    gradients = {k: g + solution.by_probability.get(k, 0) for k, g in extra.by_probability.items()}
    terms = [*solution.terms, *extra.terms]
    return PointEstimate(solution.estimate + extra.estimate, terms, gradients, solution.nuisance)


def with_odds_ratios(
    solution: PointEstimate, completion: Completion, weights: Floats, ratios: Floats
) -> PointEstimate:
    """Multiply the odds of each dropout's predicted risk, and follow that through the models."""
    sample, predicted = completion.sample, np.nan_to_num(completion.outcomes)
    risk = np.clip(predicted, _LEAST_RISK, 1 - _LEAST_RISK)
    divisor = 1 + (ratios - 1) * risk
    slope = np.where(risk == predicted, ratios / divisor**2 - 1, 0)
    terms = list(solution.terms)
    for term in completion.terms(sample.counts * weights * slope):
        # One model's residuals make one term, so that a person whom it fits exactly counts once.
        same = next((t for t, old in enumerate(terms) if old.model is term.model), None)
        if same is None:
            terms.append(term)
        else:
            terms[same] = replace(term, coefficient=term.coefficient + terms[same].coefficient)
    offset = ratios * risk / divisor - risk
    return with_offset(replace(solution, terms=terms), sample, weights, offset)
