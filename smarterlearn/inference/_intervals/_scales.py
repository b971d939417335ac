"""The scales on which intervals are built, so that they stay inside an estimate's range."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from smarterlearn._types import Floats
from smarterlearn.inference._intervals._support import Support


@dataclass(frozen=True)
class IntervalScale:
    """A link from an estimate's range to the real line, for delta-method intervals."""

    forward: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    low: float
    high: float
    #: The value that p-values test against.
    null: float
    note: str

    def inside(self, estimate: Floats) -> NDArray[np.bool_]:
        return (estimate > self.low) & (estimate < self.high)

    def interval(self, estimate: Floats, margin: Floats) -> tuple[Floats, Floats]:
        """Limits for a margin on the natural scale; cut to the range at or beyond its ends."""
        with np.errstate(all="ignore"):
            centre, reach = self.forward(estimate), margin * self.slope(estimate)
            low, high = (
                np.where(
                    self.inside(estimate),
                    self.inverse(centre + sign * reach),
                    np.clip(estimate + sign * margin, self.low, self.high),
                )
                for sign in (-1, 1)
            )
        return low, high

    def distance(self, estimate: Floats, value: float) -> Floats:
        """How far each estimate lies above `value`, as a margin that `interval` would need."""
        point = np.asarray(value)
        with np.errstate(all="ignore"):
            mapped = (self.forward(estimate) - self.forward(point)) / self.slope(estimate)
            return np.where(self.inside(estimate) & self.inside(point), mapped, estimate - point)

    def statistic(self, estimate: Floats, std_error: Floats) -> Floats:
        """The t statistic that agrees with `interval`.

        Without any variance it is 0 at the null value, and elsewhere unknown.
        """
        distance = self.distance(estimate, self.null)
        with np.errstate(all="ignore"):
            return np.where(std_error > 0, distance / std_error, np.where(distance == 0, 0, np.nan))

    def infer(
        self, estimate: Floats, std_error: Floats, support: Support | None
    ) -> tuple[Floats, Callable[[Floats, Floats], tuple[Floats, Floats]]]:
        """The statistics, and a function from critical values and their tails to limits.

        With a `support`, an estimate at an end of its range gets exact limits.
        """
        size = self.statistic(estimate, std_error)
        if support is None:
            return size, lambda critical, _: self.interval(estimate, critical * std_error)
        none = support.eventless(estimate, std_error)
        ceiling = min(self.high, support.ceiling)
        top = ceiling if np.isfinite(ceiling) else 1.0
        every = support.eventless(top - estimate, std_error) & np.isfinite(ceiling) & ~none

        def limits(critical: Floats, tail: Floats) -> tuple[Floats, Floats]:
            # The floor rests on all the outcomes, so it takes the normal quantile.
            least = -special.ndtri(tail) * support.floored(estimate, std_error)
            margin = np.fmax(critical * std_error, least if support.variation else 0)
            low, high = self.interval(estimate, margin)
            above, below = (
                np.minimum(support.upper_limit(value, margin, tail), ceiling)
                for value in (estimate, top - estimate)
            )
            return (
                np.select([none, every], [0.0, top - below], low),
                np.select([none, every], [above, top], high),
            )

        return np.select([none, every], [0.0, np.inf], size), limits

    def notes(self, estimate: Floats, std_error: Floats, support: Support | None) -> list[str]:
        notes = [self.note] if self.note else []
        if support is not None:
            if support.variation:
                notes.append("The limits allow for the relative spread that all paths show.")
            ceiling = min(self.high, support.ceiling)
            if support.eventless(np.minimum(estimate, ceiling - estimate), std_error).any():
                notes.append("An estimate at an end of its range has exact binomial limits.")
        return notes


SCALES = {
    "identity": IntervalScale(np.asarray, np.ones_like, np.asarray, -np.inf, np.inf, 0, ""),
    "probability": IntervalScale(
        special.logit,
        lambda p: 1 / (p * (1 - p)),
        special.expit,
        low=0,
        high=1,
        null=0,
        note="Probabilities; intervals on the logit scale.",
    ),
    "win_probability": IntervalScale(
        special.logit,
        lambda p: 1 / (p * (1 - p)),
        special.expit,
        low=0,
        high=1,
        null=0.5,
        note="Probabilities; intervals and p-values (against 0.5) on the logit scale.",
    ),
    "positive": IntervalScale(
        np.log,
        np.reciprocal,
        np.exp,
        low=0,
        high=np.inf,
        null=0,
        note="Means of a skewed outcome; intervals on the log scale.",
    ),
    "risk_difference": IntervalScale(
        np.arctanh,
        lambda d: 1 / (1 - d**2),
        np.tanh,
        low=-1,
        high=1,
        null=0,
        note="Risk differences; intervals and p-values on the inverse hyperbolic tangent scale.",
    ),
    "ratio": IntervalScale(
        np.log,
        np.reciprocal,
        np.exp,
        low=0,
        high=np.inf,
        null=1,
        note="Ratios; intervals and p-values (against 1) on the log scale.",
    ),
}


def scale_of_combination(scale: str, weights: Floats) -> str:
    """Averages keep the scale of means, and differences of probabilities are risk differences."""
    if scale == "positive" and (weights >= 0).all():
        return scale
    if scale != "probability":
        return "identity"
    plus, minus = np.maximum(weights, 0).sum(axis=1), np.maximum(-weights, 0).sum(axis=1)
    if np.allclose(plus, 1) and np.allclose(minus, 0):
        return "probability"
    return "risk_difference" if np.allclose(plus, 1) and np.allclose(minus, 1) else "identity"
