"""The precision of a stage's errors, up to their common variance."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from smarterlearn._types import TINY, Floats, Ints

#: The variance within clusters counts as at least this share of that between them. It keeps their
#: ratio finite where a cluster's people all have one outcome.
_MIN_WITHIN = 1e-3


@dataclass
class Precision:
    """The inverse of diag(1 / weights) plus `shared` between any two people of a cluster."""

    weights: Floats
    #: Codes from 0 with none unused, or None.
    cluster: Ints | None = None
    shared: float = 0.0
    #: By cluster, what Sherman and Morrison's formula takes off; None for independent people.
    pull: Floats | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        if self.cluster is not None and self.shared > 0:
            self.pull = self.shared / (1 + self.shared * np.bincount(self.cluster, self.weights))
            people = np.arange(len(self.cluster))
            self._members = sparse.csr_array((self.weights, (self.cluster, people)))

    def times(self, values: Floats) -> Floats:
        """The precision matrix times a vector, or times each column of a matrix."""
        product = (self.weights * values.T).T
        if self.pull is None:
            return product
        return product - self._members.T @ (self.pull * (self._members @ values).T).T

    def clusters(self) -> list[tuple[float, Ints]]:
        """Each cluster's `pull` and rows."""
        if self.pull is None:
            return []
        rows = np.split(self._members.indices, self._members.indptr[1:-1])
        return list(zip(self.pull, rows, strict=True))


def shared_variance(
    residuals: Floats, weights: Floats, cluster: Ints | None, used: float = 0.0
) -> float:
    """The variance between clusters over that within them, by the analysis of variance.

    The degrees of freedom that the fit has `used` are charged to the clusters, up to half theirs.
    """
    if cluster is None:
        return 0.0
    count = cluster.max() + 1
    if not 1 < count < len(cluster):
        return 0.0
    sizes = np.bincount(cluster, weights)
    means = np.bincount(cluster, weights * residuals) / sizes
    within = weights @ (residuals - means[cluster]) ** 2 / (len(cluster) - count)
    between = sizes @ (means - sizes @ means / sizes.sum()) ** 2
    between /= max(count - 1 - used, (count - 1) / 2)
    typical = (sizes.sum() - sizes @ sizes / sizes.sum()) / (count - 1)
    return float(max(between - within, 0) / typical / max(within, _MIN_WITHIN * between, TINY))
