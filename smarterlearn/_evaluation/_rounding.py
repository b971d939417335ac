"""Rounding error, which must neither move an estimate off 0 or 1 nor break a tie."""

import numpy as np

from smarterlearn._types import Floats

#: The error of a computed mean is below these shares of the outcomes' size and of their range.
_OF_SIZE, _OF_RANGE = 1e-14, 1e-12


def _rounding_error(low: float, high: float) -> float:
    return _OF_SIZE * max(abs(low), abs(high)) + _OF_RANGE * (high - low)


def without_rounding_error(means: Floats, y: Floats) -> Floats:
    """Make equal the means of `y` that differ by rounding alone, from each other or its ends."""
    low, high = float(np.fmin.reduce(y)), float(np.fmax.reduce(y))
    error, order = _rounding_error(low, high), np.argsort(means)
    ordered = means[order]
    starts = ~(np.diff(ordered, prepend=-np.inf) <= error)
    tied = ordered[starts][np.cumsum(starts) - 1]
    cleaned = np.empty_like(means)
    cleaned[order] = np.where(ordered - tied <= error, tied, ordered)
    for exact in (0.0, low, high):
        cleaned[np.abs(cleaned - exact) <= error] = exact
    return cleaned


def without_rounding_variance(covariance: Floats, y: Floats) -> Floats:
    """Set to 0 the variances of means of `y` whose residuals are nothing but rounding error."""
    error = _rounding_error(float(np.fmin.reduce(y)), float(np.fmax.reduce(y)))
    real = ~(covariance.diagonal() <= error**2)
    return covariance if real.all() else covariance * np.outer(real, real)
