"""Clusters in an allocation: what they cost, and how large they should be."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smarterlearn._compat import restore_state
from smarterlearn._messages import Argument, Kind, check_count, check_fraction
from smarterlearn.planning._allocation._optimize import Criterion, minimize_largest
from smarterlearn.planning._arguments import ByPath, Costs, Numbers
from smarterlearn.planning._checks import check_positive
from smarterlearn.planning._cluster_sizes import ClusterSizes
from smarterlearn.planning._errors import invalid, several

#: The search for a size ends here. A convention, far beyond any real cluster.
_LARGEST = 10**6
#: Two clusters are the fewest that give a path a variance, so fewer than three leave no margin.
_FEW_CLUSTERS = 3
#: A warning names at most this many paths, to stay readable.
_MAX_NAMED = 6


@dataclass(frozen=True)
class Clustering:
    """Whole clusters are assessed and randomized. `size` is None while it is to be chosen."""

    icc: float
    cost: float
    size: float | None
    chosen: bool = False
    cv: float = 0.0

    __setstate__ = restore_state

    @classmethod
    def read(
        cls,
        icc: float | None,
        cost: float | None,
        size: float | None,
        cv: float,
        *,
        n: int | None,
        costs: Costs | None,
        means: ByPath | None,
    ) -> Self | None:
        """Check the arguments on clusters against the others; None if there are no clusters."""
        if icc is None:
            if cost is None and size is None and not cv:
                return None
            raise invalid("icc", "is missing.", "Clusters need their intraclass correlation.")
        if means is not None:
            problem = "cannot be combined with icc, whose formula assumes equal spread."
            raise invalid("means", problem, "Leave it out, or use simulate_power.")
        icc = check_fraction("icc", icc, zero=True, one=True)
        if cost is not None:
            cost = check_positive("cluster_cost", cost, zero=True)
            if costs is None:
                raise invalid("costs", "is needed with a cluster's cost: one for each treatment.")
        cv = check_positive("cluster_cv", cv, zero=True)
        if size is not None:
            sizes = ClusterSizes.read(size, cv)
            size = sizes.mean
            if n is not None:
                sizes.clusters(check_count("n", n))
        elif icc == 0:
            reason = "with no correlation in a cluster, larger ones are always better."
            raise invalid("cluster_size", f"is needed: {reason}", "Give the size that you expect.")
        elif n is not None:
            reason = "for a fixed number of people, clusters of one are always best."
            remedy = "Give it, or give " + several("budget", "cluster_cost") + " to have it chosen."
            raise invalid("cluster_size", f"is needed: {reason}", remedy)
        elif cost is None:
            remedy = "Give it, or fix " + Argument("cluster_size") + "."
            raise invalid("cluster_cost", "is needed to choose the clusters' size.", remedy)
        return cls(icc, cost or 0.0, size, cv=cv)

    @property
    def people(self) -> float:
        return self.size or 1

    @property
    def sizes(self) -> ClusterSizes:
        return ClusterSizes(self.people, self.cv)

    @property
    def design_effect(self) -> float:
        return self.sizes.design_effect(self.icc)

    def price(self, per_person: float | None) -> float:
        """The expected cost of a cluster."""
        return self.cost + self.people * (per_person or 0)

    def applied_to(self, criterion: Criterion) -> Criterion:
        """The criterion with the design effect, and each person's share of a cluster's cost."""
        prices = criterion.prices
        if prices is not None:
            prices = prices + criterion.reach * self.cost / self.people
        return replace(criterion, loads=criterion.loads * self.design_effect, prices=prices)

    def candidates(self, criterion: Criterion, least: Numbers, floor: float) -> list[Self]:
        """The given size, or the whole numbers on either side of the best real one.

        The criterion is convex in the logs of the size and the probabilities, so one of those two
        is the best whole number.
        """
        if self.size is not None:
            return [self]

        def losses(points: NDArray[Any]) -> NDArray[Any]:
            probabilities, size = points[..., :-1], np.exp(points[..., -1:])
            dearer = 1 + self.cost / size / criterion.spent(probabilities)
            design_effect = 1 + ((1 + self.cv**2) * size - 1) * self.icc
            return criterion(probabilities) + np.log(dearer * design_effect) - least

        point = minimize_largest(losses, criterion.layout, floor, [(0, np.log(_LARGEST))])
        below = max(int(np.exp(point[-1])), 2 if self.cv else 1)
        return [replace(self, size=size, chosen=True) for size in (below, below + 1)]

    def assumptions(self) -> list[str]:
        notes = [self.sizes.sentence(self.icc)]
        if self.chosen:
            notes[0] += " That size gives most precision for the money."
        if self.cost or self.chosen:
            notes.append(f"Each cluster costs {self.cost:,g} besides its people's treatments.")
        return notes


def warn_of_thin_paths(expected: pd.Series) -> None:
    """Warn of paths that can occur, but expect too few clusters."""
    thin = expected[(expected > 0) & (expected < _FEW_CLUSTERS)]
    if len(thin):
        named = "; ".join(f"{path} ({count:.2g})" for path, count in thin.iloc[:_MAX_NAMED].items())
        if len(thin) > _MAX_NAMED:
            named += f"; and {len(thin) - _MAX_NAMED} more"
        Kind.TOO_FEW.warn(
            f"These treatment paths expect fewer than {_FEW_CLUSTERS} clusters: {named}.",
            "Their regimes will be poorly estimated. Plan more clusters, by making them smaller or "
            "spending more, and confirm the power by simulation.",
        )
