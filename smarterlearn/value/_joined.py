"""One result from the means of separate groups of people."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from smarterlearn._evaluation import Evaluation, cluster_influence, influence
from smarterlearn._types import Floats
from smarterlearn.inference import (
    DfRule,
    Estimates,
    InfluenceValues,
    build_estimates,
    contents,
    contrast_df,
)

#: Eigenvalues below this share of the largest are rounding error.
_SINGULAR = 1e-12
#: Some means, and the evaluation behind them.
EvaluatedMeans = tuple[Estimates, Evaluation]


def pieces(parts: Sequence[Estimates], weights: Floats) -> list[Floats]:
    """The columns of some contrasts that belong to each part."""
    return np.split(weights, np.cumsum([len(part) for part in parts])[:-1], axis=1)


@dataclass(frozen=True)
class SmallestPartDf:
    """For contrasts of separate groups: the fewest degrees of freedom among the groups' own."""

    parts: Sequence[Estimates]

    def __call__(self, weights: Floats) -> Floats:
        pairs = zip(self.parts, pieces(self.parts, weights), strict=True)
        return np.min([contrast_df(*pair) for pair in pairs], axis=0)


@dataclass(frozen=True)
class WelchDf:
    """For contrasts of independent groups: Welch's formula on each group's own figure."""

    parts: tuple[Estimates, ...]

    def __call__(self, weights: Floats) -> Floats:
        pairs = list(zip(self.parts, pieces(self.parts, weights), strict=True))
        variances = np.array([np.sum(w @ contents(p).covariance * w, axis=1) for p, w in pairs])
        df = np.array([contrast_df(*pair) for pair in pairs])
        noise = np.sum(variances**2 / df, axis=0)
        return np.divide(variances.sum(axis=0) ** 2, noise, out=df.min(axis=0), where=noise > 0)


def shares_clusters(parts: Sequence[EvaluatedMeans]) -> bool:
    """Whether some cluster has people in more than one of the groups."""
    found = [result.sample.trial.cluster for _, result in parts]
    codes = [code for cluster in found if cluster is not None for code in np.unique(cluster)]
    return len(set(codes)) < len(codes)


def _power(matrix: Floats, exponent: float) -> Floats:
    sizes, axes = np.linalg.eigh(matrix)
    live = sizes > _SINGULAR * sizes.max()
    return axes[:, live] * sizes[live] ** exponent @ axes[:, live].T


def _between(parts: Sequence[EvaluatedMeans]) -> Floats:
    """The covariance between groups, from the correlation of their clusters' influences."""
    roots = []
    for means, result in parts:
        plain = influence(result.sample, result.solutions, result.assignment)
        own = cluster_influence(result.sample, plain)
        roots.append(_power(contents(means).covariance, 0.5) @ _power(own @ own.T, -0.5) @ own)
    width = max(root.shape[1] for root in roots)
    stacked = np.vstack([np.pad(root, [(0, 0), (0, width - root.shape[1])]) for root in roots])
    return stacked @ stacked.T - linalg.block_diag(*(root @ root.T for root in roots))


def join(parts: Sequence[EvaluatedMeans], df: DfRule) -> Estimates:
    """The parts' estimates in a row. They are independent unless they share clusters."""
    inside = [contents(means) for means, _ in parts]
    covariance = linalg.block_diag(*(part.covariance for part in inside))
    if shares_clusters(parts):
        covariance = covariance + _between(parts)
    supports = [part.support for part in inside if part.support is not None]
    support = None
    if supports:
        gram = linalg.block_diag(*(part.gram for part in supports))
        support = replace(supports[0], gram=gram, variation=min(s.variation for s in supports))
    return build_estimates(
        [name for part in inside for name in part.names],
        np.concatenate([part.estimate for part in inside]),
        covariance,
        method=inside[0].method,
        df=df,
        scale=inside[0].scale,
        notes=list(dict.fromkeys(line for part in inside for line in part.notes)),
        support=support,
        counts=np.concatenate([result.counts for _, result in parts]),
        influence=InfluenceValues.stacked([part.influence for part in inside], covariance),
    )
