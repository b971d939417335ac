"""The sizes of randomized clusters, and the design effect that follows from them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from smarterlearn._messages import Argument, is_number, must_be
from smarterlearn._types import Ints
from smarterlearn.planning._checks import ROUNDING, check_positive
from smarterlearn.planning._errors import invalid

#: About the variance that is added by rounding sizes up or down at random.
_ROUNDING_VARIANCE = 1 / 6


@dataclass(frozen=True)
class ClusterSizes:
    """The mean number of people in a cluster, and its coefficient of variation."""

    mean: float = 1
    cv: float = 0.0

    @classmethod
    def read(cls, cluster_size: float, cluster_cv: float) -> Self:
        if not (is_number(cluster_size) and cluster_size >= 1):
            raise must_be("cluster_size", "a number of at least 1", cluster_size)
        cv = check_positive("cluster_cv", cluster_cv, zero=True)
        if cv and cluster_size == 1:
            problem = "must be 0 if " + Argument("cluster_size") + " is 1, as no cluster is empty."
            raise invalid("cluster_cv", problem)
        return cls(int(cluster_size) if cluster_size % 1 == 0 else float(cluster_size), cv)

    @property
    def equal(self) -> bool:
        return not self.cv and self.mean % 1 == 0

    def design_effect(self, icc: float) -> float:
        """That of a mean in which people count equally (Eldridge, Ashby and Kerry, 2006)."""
        return 1 + ((1 + self.cv**2) * self.mean - 1) * icc

    def people(self, clusters: int) -> int:
        """The expected number in so many clusters, rounded up."""
        return math.ceil(clusters * self.mean * (1 - ROUNDING))

    def clusters(self, n: int) -> int:
        """The number of clusters that `n` people make. Equal ones must come out whole."""
        if self.equal and n % self.mean:
            raise invalid("n", f"counts people, so must be a multiple of {self.mean}, but is {n}.")
        if self.people(int(n / self.mean)) == n:
            return int(n / self.mean)
        return max(round(n / self.mean), 1)

    def sentence(self, icc: float) -> str:
        """The clusters as an assumption."""
        sizes = f"{self.mean}"
        if not self.equal:
            sizes = f"{self.mean:g} on average, with a coefficient of variation of {self.cv:g},"
        return (
            f"Clusters of {sizes} are randomized, and respond, as a whole. The intraclass "
            f"correlation is {icc:g}, for a design effect of {self.design_effect(icc):.3g}."
        )

    def draw(self, n: int, rng: np.random.Generator) -> Ints:
        """The sizes of clusters that hold `n` people: one each, and gamma shares of the rest."""
        count = self.clusters(n) if n else 0
        if self.equal or not count:
            return np.full(count, int(self.mean))
        shares, variance = np.ones(count), (self.cv * self.mean) ** 2 - _ROUNDING_VARIANCE
        if variance > 0:
            shares = rng.dirichlet(shares * (self.mean - 1) ** 2 / variance)
        ends = np.rint(np.cumsum(shares) / shares.sum() * (n - count)).astype(int)
        return 1 + np.diff(ends, prepend=0)
