"""Limits for a mean whose own outcomes understate its noise: no events, or a tail not yet seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from smarterlearn._compat import restore_state
from smarterlearn._types import TINY, Floats, Mask

#: An estimate that is worth fewer events than this counts as having none. Under 1:1 randomization
#: in two stages one real event is worth more, so only a model or an imputation gets below it.
_NO_EVENT = 0.5
#: A convention: a skewness over 1 is commonly called high.
_SKEWED = 1.0
#: The relative error of a sample's SD is this over the root of its size, for a lognormal outcome
#: with a log SD of 1. A mean whose spread is lower by more than that is taken to be really so.
_REACH = 5.3
#: Fewer events than this are rounding error in an estimate of 0.
_ROUNDING = 1e-9


def is_skewed(outcome: Floats) -> bool:
    """Whether means belong on the log scale: never negative, not binary, and a long right tail."""
    if not np.nanmin(outcome, initial=np.inf) >= 0:
        return False
    seen = outcome[~np.isnan(outcome)]
    if ((seen == 0) | (seen == 1)).all() or np.ptp(seen) == 0:
        return False
    centred = (seen - seen.mean()) / np.ptp(seen)
    squares = centred * centred
    return bool(np.mean(squares * centred) > _SKEWED * squares.mean() ** 1.5)


@dataclass(frozen=True)
class Support:
    """How many outcomes some weighted means rest on, and what all outcomes together say of them."""

    #: The means' covariance if outcomes had variance 1. Its diagonal is one over Kish's size.
    gram: Floats
    #: The mean of the outcomes that are not 0.
    event: float = 1.0
    #: The outcomes' coefficient of variation, as a floor for each mean's own; 0 for no floor.
    variation: float = 0.0
    #: The top of the means' range where their scale has none, such as a restricted mean's horizon.
    ceiling: float = np.inf

    __setstate__ = restore_state

    def mapped(self, weights: Floats) -> "Support | None":
        """The support of averages of these means. Other combinations have none."""
        if (weights < 0).any() or not np.allclose(weights.sum(axis=1), 1):
            return None
        return replace(self, gram=weights @ self.gram @ weights.T)

    @property
    def size(self) -> Floats:
        return 1 / np.maximum(self.gram.diagonal(), TINY)

    def eventless(self, estimate: Floats, std_error: Floats) -> Mask:
        """A mean that is small beside the other arms', but well measured, does have events."""
        events = estimate / self.event * self.size
        return (events < _ROUNDING) | ((events < _NO_EVENT) & (2 * std_error > estimate))

    def upper_limit(self, estimate: Floats, margin: Floats, tail: Floats) -> Floats:
        """Clopper and Pearson's limit at the effective size.

        At an estimate of 0 it is 1 - tail ** (1 / size). A model can put an estimate beside 0, and
        its error may then reach further, by `margin`.
        """
        size = np.maximum(self.size, 1)
        events = np.clip(estimate / self.event * size, 0, _NO_EVENT)
        exact = self.event * special.betainccinv(events + 1, size - events, tail)
        return np.where(
            events + np.abs(estimate) > _ROUNDING, np.fmax(exact, estimate + margin), exact
        )

    def floored(self, estimate: Floats, std_error: Floats) -> Floats:
        """Raise errors to what the common coefficient of variation gives, as far as chance goes."""
        root = np.sqrt(self.size)
        return np.clip(self.variation * estimate / root, std_error, std_error * (1 + _REACH / root))


def mix_supports(parts: Sequence[Support | None], shares: Sequence[float]) -> Support | None:
    """The support of a weighted average of analyses, from those that have one."""
    known = [(p, share) for p, share in zip(parts, shares, strict=True) if p is not None and share]
    if not known:
        return None
    gram, event, variation = (
        np.average([getattr(p, name) for p, _ in known], 0, [share for _, share in known])
        for name in ("gram", "event", "variation")
    )
    return Support(gram, float(event), float(variation), max(p.ceiling for p, _ in known))
