"""Degrees of freedom of weighted means in a trial of clusters.

Under a working model in which cluster means are independent with variances Ω, the clusters'
corrected influences on a contrast are M times those means, and have covariance P = MΩM'. The
estimated variance then has tr(P)² / tr(P²) degrees of freedom (Bell and McCaffrey, 2002; Imbens and
Kolesár, 2016). P is diagonal but for a part of low rank, so the work is linear in the clusters.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from smarterlearn._types import Floats

#: A cluster with this share of a mean is all of it, and leaves no residual. The margin is about
#: the root of machine precision.
_WHOLE = 1 - 1e-8
#: A contrast whose squared weights cancel to this share of their sum is 0 for any outcomes.
_CANCELLED = 1e-20
#: Eigenvalues below this share of the largest working variance are rounding error.
_SINGULAR = 1e-12


class _Block(NamedTuple):
    """The clusters by clusters matrix diag(own) + left right'."""

    own: Floats
    left: Floats
    right: Floats

    @property
    def shared(self) -> Floats:
        return np.einsum("gp,gp->g", self.left, self.right)

    def trace_with(self, other: "_Block") -> float:
        """The trace of the product of two such matrices."""
        low = np.sum((self.right.T @ other.left) * (self.left.T @ other.right))
        return float(self.own @ (other.own + other.shared) + other.own @ self.shared + low)


@dataclass(frozen=True)
class ClusterDf:
    """Satterthwaite degrees of freedom for the CR2-type variance of weighted means."""

    #: Means by clusters.
    weights: Floats
    #: The working variance of each cluster's mean outcome, up to a factor.
    variances: Floats

    def _block(self, first: Floats, second: Floats) -> _Block:
        """The covariance between the clusters' influences on two contrasts."""
        used = (first != 0) | (second != 0)
        w, omega = self.weights[used].T, self.variances[:, None]
        corrected = w * (w < _WHOLE) / np.sqrt(1 - np.minimum(w, _WHOLE))
        a, b = corrected * first[used], corrected * second[used]
        da, db = a.sum(axis=1, keepdims=True), b.sum(axis=1, keepdims=True)
        left = np.hstack([a @ (w.T @ (omega * w)) - da * omega * w, -a])
        return _Block((omega * da * db)[:, 0], left, np.hstack([b, db * omega * w]))

    def _varies(self, contrast: Floats) -> bool:
        spread = np.sum((contrast @ self.weights) ** 2)
        return bool(spread > _CANCELLED * np.sum(contrast**2 @ self.weights**2))

    def __call__(self, contrasts: Floats) -> Floats:
        df = np.full(len(contrasts), np.inf)
        for i, contrast in enumerate(contrasts):
            if self._varies(contrast):
                block = self._block(*[contrast / np.abs(contrast).max()] * 2)
                squares = block.trace_with(block)
                df[i] = np.sum(block.own + block.shared) ** 2 / squares if squares > 0 else 1
        return np.clip(df, 1, np.where(np.isinf(df), np.inf, max(len(self.variances) - 1, 1)))

    def hotelling(self, contrasts: Floats) -> float:
        """Degrees of freedom of the Wishart distribution nearest to the estimated covariance."""
        if not any(map(self._varies, contrasts)):
            return np.inf
        mean = np.zeros((len(contrasts),) * 2)
        for s, t in combinations_with_replacement(range(len(contrasts)), 2):
            block = self._block(contrasts[s], contrasts[t])
            mean[s, t] = mean[t, s] = np.sum(block.own + block.shared)
        sizes, axes = np.linalg.eigh(mean)
        live = sizes > _SINGULAR * (contrasts**2 @ self.weights**2 @ self.variances).max()
        if not live.any():
            return 1.0
        unit = (axes[:, live] / np.sqrt(sizes[live])).T @ contrasts
        own, variance = [self._block(row, row) for row in unit], 0.0
        for s, t in combinations_with_replacement(range(len(unit)), 2):
            block = self._block(unit[s], unit[t])
            cells = 1 if s == t else 2
            variance += cells * (block.trace_with(block) + own[s].trace_with(own[t]))
        return len(unit) * (len(unit) + 1) / variance
