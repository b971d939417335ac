"""Rounding error, which must neither move an estimate off 0 or 1 nor break a tie."""

from typing import NamedTuple, Self

import numpy as np

from smarterlearn._types import Floats

#: The error of a computed mean is below these shares of the outcomes' size and of their range.
_OF_SIZE, _OF_RANGE = 1e-14, 1e-12


class Rounding(NamedTuple):
    """The range of some outcomes, and the rounding error of their means."""

    low: float
    high: float
    error: float

    @classmethod
    def of(cls, y: Floats) -> Self:
        low, high = float(np.fmin.reduce(y)), float(np.fmax.reduce(y))
        return cls(low, high, _OF_SIZE * max(abs(low), abs(high)) + _OF_RANGE * (high - low))

    def means(self, means: Floats) -> Floats:
        """Make equal what differs by rounding alone from another mean, from 0 or from an end."""
        exact = 0.0, self.low, self.high
        everything = np.sort(np.concatenate([means, exact]))
        gaps = everything[1:] - everything[:-1]
        if not ((gaps > 0) & (gaps <= self.error)).any():
            return means
        order = np.argsort(means)
        ordered, cleaned = means[order], np.empty_like(means)
        starts = ~(np.diff(ordered, prepend=-np.inf) <= self.error)
        tied = ordered[starts][np.cumsum(starts) - 1]
        cleaned[order] = np.where(ordered - tied <= self.error, tied, ordered)
        for value in exact:
            cleaned[np.abs(cleaned - value) <= self.error] = value
        return cleaned

    def covariance(self, covariance: Floats) -> Floats:
        """Set to 0 the variances of means whose residuals are nothing but rounding error."""
        idle = covariance.diagonal() <= self.error**2
        return covariance * np.outer(~idle, ~idle) if idle.any() else covariance
