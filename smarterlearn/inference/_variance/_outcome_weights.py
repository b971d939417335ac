"""Estimates as weighted sums of outcomes, and what the weights say where residuals say little."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smarterlearn._types import TINY, Floats, Ints
from smarterlearn.inference._intervals._support import Support
from smarterlearn.inference._variance._cluster_df import ClusterDf

#: A mean of binary outcomes this near to 0 or 1 is there, but for rounding.
_AT_END = 1e-12


@dataclass(frozen=True)
class OutcomeWeights:
    """The weights that some estimates put on the observed outcomes."""

    #: Estimates by rows: the derivative of each estimate by one outcome of the row.
    weights: Floats
    #: One entry per row, none of them missing.
    outcome: Floats
    #: Codes from 0. Rows with one code have one expected outcome, covariates aside.
    path: Ints
    #: Codes from 0 of the independent units, if a unit can hold several outcomes.
    cluster: Ints | None = None
    #: If rows stand for several outcomes: how many, and their sum of squares about `outcome`.
    counts: Floats | None = None
    scatter: Floats | None = None
    #: Between two outcomes of a cluster. By default it is estimated.
    correlation: float | None = None

    @cached_property
    def _counts(self) -> Floats:
        return np.ones(len(self.outcome)) if self.counts is None else self.counts

    def _means(self, codes: Ints) -> tuple[Floats, Floats, float]:
        """Each row's group's size and mean, and the sum of squares within the groups."""
        sizes = np.bincount(codes, self._counts).astype(float)[codes]
        means = np.bincount(codes, self._counts * self.outcome)[codes] / sizes
        inside = 0.0 if self.scatter is None else self.scatter.sum()
        return sizes, means, float(self._counts @ (self.outcome - means) ** 2 + inside)

    @cached_property
    def icc(self) -> float:
        """The correlation within clusters, by analysis of variance of the clusters of each path."""
        if self.cluster is None or self.correlation is not None:
            return self.correlation or 0.0
        pairs = self.cluster * (self.path.max() + 1) + self.path
        sizes, means, within = self._means(np.unique(pairs, return_inverse=True)[1])
        path_sizes, path_means, _ = self._means(self.path)
        total, groups, paths = (self._counts @ (1 / s) for s in (sizes**0, sizes, path_sizes))
        # These counts are whole numbers but for rounding, so below a half means no df at all.
        if total - groups < 0.5 or groups - paths < 0.5:
            return 0.0
        noise = within / (total - groups)
        between = self._counts @ (means - path_means) ** 2 - (groups - paths) * noise
        shared = max(float(between), 0.0) / (total - self._counts @ (sizes / path_sizes))
        return float(shared / (shared + noise)) if shared else 0.0

    def _by_cluster(self, weights: Floats) -> Floats:
        assert self.cluster is not None
        return np.array([np.bincount(self.cluster, self._counts * row) for row in weights])

    def _covariance(self, weights: Floats) -> Floats:
        """Of these weighted sums, if the outcomes have variance 1."""
        own = weights * self._counts @ weights.T
        if not self.icc:
            return own
        sums = self._by_cluster(weights)
        return (1 - self.icc) * own + self.icc * sums @ sums.T

    def flat_paths(self) -> Floats:
        """The covariance to add for paths whose binary outcomes are all 0, or all 1.

        Their residuals hold no noise. With x events among k people they are given that of the
        probability (x + 1/2) / (k + 1), which is the posterior mean under Jeffreys's prior.
        """
        sizes, means, _ = self._means(self.path)
        chance = 0.5 / (sizes + 1) * ((means < _AT_END) | (means > 1 - _AT_END))
        return self._covariance(self.weights * np.sqrt(chance * (1 - chance)))

    def support(self) -> Support:
        """For estimates that are means, of an outcome that is never negative."""
        return Support(self._covariance(self.weights))

    def variation(self, squares: float = np.inf) -> float:
        """The coefficient of variation within paths, pooled, and at most that of all outcomes.

        `squares` is the residual sum of squares of a model, if it leaves less than the paths do.
        """
        sizes, means, within = self._means(self.path)
        total, mean, overall = self._means(np.zeros_like(self.path))
        if not (within > 0 and mean[0] > 0):
            return 0.0
        # The square of a path's mean exceeds that of its expectation by the mean's variance.
        own = (self.outcome - means) ** 2 * self._counts + (
            0 if self.scatter is None else self.scatter
        )
        expected = self._counts @ (means**2 * (1 - 1 / sizes)) - own @ (1 / sizes)
        squared = min(within / max(float(expected), TINY), overall / (total[0] - 1) / mean[0] ** 2)
        return float(np.sqrt(squared * min(squares / within, 1)))

    def cluster_df(self) -> ClusterDf:
        """For estimates that are means, in a trial of clusters."""
        sizes = self._by_cluster(np.ones((1, len(self.path))))[0]
        weights = self._by_cluster(self.weights)[:, sizes > 0]
        return ClusterDf(weights, self.icc + (1 - self.icc) / sizes[sizes > 0])
