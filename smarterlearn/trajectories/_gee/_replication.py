"""Each participant, copied once for every regime that they agree with."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.trajectories._mean._model import BaselineData, MeanModel
from smarterlearn.trial import Trial

#: The most numbers in one block's model matrix: 1 MB of them, to stay in the processor's cache.
BLOCK_CELLS = 2**17
#: But a block holds at least this many people, or Python's loop over blocks would cost more.
_LEAST_PEOPLE = 256


@dataclass(frozen=True)
class ReplicatedBlock:
    """People who have the same number of copies, stacked."""

    #: Their rows in the trial.
    people: Ints
    #: People by copies: the regime of each.
    regimes: Ints
    #: People by copies by visits by coefficients.
    design: Floats
    #: People by 1 by visits; 0 where missing.
    outcomes: Floats
    #: People by 1 by visits; None if no visit was missed.
    observed: Mask | None
    weights: Floats
    #: People by visits, or one row if everyone has the same times.
    times: Floats
    #: People by copies by visits: what the formula adds to the linear predictor.
    offset: Floats | None = None
    #: Where a cluster's people are correlated: the size of each cluster, whose people are adjacent.
    sizes: Ints | None = None

    @property
    def seen(self) -> Mask:
        """People by copies by visits: which rows exist."""
        return np.broadcast_to(True if self.observed is None else self.observed, self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.design.shape[:3]

    @cached_property
    def row_weights(self) -> Floats:
        """People by 1 by visits; 0 where missing."""
        observed = np.ones(self.outcomes.shape) if self.observed is None else self.observed
        return self.weights[:, None, None] * observed

    @cached_property
    def patterns(self) -> tuple[Mask, Ints]:
        """The distinct sets of visits attended, and each person's position among them."""
        observed = np.ascontiguousarray(self.seen[:, 0])
        keys = observed.view(f"V{observed.shape[1]}")[:, 0]
        _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
        return observed[first], codes

    @cached_property
    def weight(self) -> float:
        """The sum of the weights of the observed rows."""
        return float(self.row_weights.sum() * self.shape[1])

    @cached_property
    def equal_weights(self) -> bool:
        return bool((self.weights == self.weights[0]).all())

    def shift(self, step: Floats) -> Floats:
        """The change in the linear predictors when the coefficients move."""
        return (self.design.reshape(-1, len(step)) @ step).reshape(self.shape)

    def linear(self, coefficients: Floats) -> Floats:
        shift = self.shift(coefficients)
        return shift if self.offset is None else shift + self.offset

    def by_cluster(self, values: Floats) -> Floats:
        """Add up an array's rows, one per person, within the clusters."""
        assert self.sizes is not None
        return np.add.reduceat(values, np.cumsum(self.sizes) - self.sizes)

    def by_regime(self, values: Floats, count: int) -> Floats:
        """Regimes by visits: weighted totals of values that are people by copies by visits."""
        visits = self.shape[2]
        cells = self.regimes[..., None] * visits + np.arange(visits)
        weighted = np.broadcast_to(values * self.row_weights, self.shape)
        totals = np.bincount(cells.ravel(), weighted.ravel(), count * visits)
        return np.asarray(totals, dtype=float).reshape(count, visits)


class RebuiltBlocks(Sequence[ReplicatedBlock]):
    """Blocks that make their model matrices anew at each use, so that many fits can be kept."""

    def __init__(
        self, blocks: Sequence[ReplicatedBlock], design: Callable[[ReplicatedBlock], Floats]
    ) -> None:
        #: The blocks with no columns in their model matrices.
        self.outlines = [replace(block, design=np.empty((*block.shape, 0))) for block in blocks]
        self._design = design

    def __len__(self) -> int:
        return len(self.outlines)

    def __getitem__(self, index: Any) -> Any:
        outline = self.outlines[index]
        return replace(outline, design=self._design(outline))


def outlines(blocks: Sequence[ReplicatedBlock]) -> Sequence[ReplicatedBlock]:
    """The blocks, for a use that does not need their model matrices."""
    return blocks.outlines if isinstance(blocks, RebuiltBlocks) else blocks


def design_of(model: MeanModel, baseline: BaselineData, block: ReplicatedBlock) -> Floats:
    """A block's model matrix."""
    return model.matrix(baseline.take(block.people), block.regimes)


def groups(agrees: Mask, cells: int, cluster: Ints | None = None) -> Iterator[tuple[Ints, Ints]]:
    """Batches of people with equally many copies, each of `cells` numbers, and their regimes.

    With `cluster`, those of one cluster stand together in one batch.
    """
    counts = agrees.sum(axis=1)
    for count in np.flatnonzero(np.bincount(counts)[1:]) + 1:
        members = np.flatnonzero(counts == count)
        size = max(BLOCK_CELLS // (int(count) * cells), _LEAST_PEOPLE)
        starts = np.arange(0, len(members), size)
        if cluster is not None:
            members = members[np.argsort(cluster[members], kind="stable")]
            starts = np.unique(np.searchsorted(cluster[members], cluster[members[starts]]))
        for start, end in pairwise([*starts, len(members)]):
            people = members[start:end]
            yield people, (np.flatnonzero(agrees[people]) % agrees.shape[1]).reshape(-1, count)


def replicate(
    trial: Trial,
    model: MeanModel,
    baseline: BaselineData,
    weights: Floats,
    cluster: Ints | None = None,
) -> list[ReplicatedBlock]:
    """Stack the copies of everyone who has an outcome; by `cluster` if its people are correlated.

    The blocks' model matrices are consecutive parts of one array.
    """
    observed = ~np.isnan(trial.outcomes)
    agrees = model.choices.agreement(trial)
    complete = observed.all()
    if not complete:
        agrees &= observed.any(axis=1, keepdims=True)
    whole = np.empty((np.count_nonzero(agrees), observed.shape[1], len(model.names)))
    blocks, used = [], 0
    for people, regimes in groups(agrees, whole.shape[1] * whole.shape[2], cluster):
        own = baseline.take(people)
        outcomes, seen = trial.outcomes[people, None], None
        if not complete and not observed[people].all():
            seen = observed[people, None]
            outcomes = np.where(seen, outcomes, 0.0)
        design = whole[used : used + regimes.size].reshape(*regimes.shape, *whole.shape[1:])
        used += regimes.size
        model.matrix(own, regimes, out=design)
        sizes = None if cluster is None else np.unique(cluster[people], return_counts=True)[1]
        rest = weights[people], own.times, model.offset(own, regimes), sizes
        blocks.append(ReplicatedBlock(people, regimes, design, outcomes, seen, *rest))
    return blocks


def stacked_design(blocks: Sequence[ReplicatedBlock]) -> Floats:
    """The rows of all the blocks' model matrices, uncopied if `replicate` has just made them."""
    whole, width = blocks[0].design.base, blocks[0].design.shape[3]
    if isinstance(whole, np.ndarray) and whole.ndim == 3 and whole.flags.c_contiguous:
        parts = [block.design.size for block in blocks if block.design.base is whole]
        if len(parts) == len(blocks) and sum(parts) == whole.size:
            return whole.reshape(-1, width)
    return np.concatenate([block.design.reshape(-1, width) for block in blocks])


def total_weight(blocks: Sequence[ReplicatedBlock]) -> float:
    """The sum of the weights of all observed rows."""
    return sum(block.weight for block in blocks)


def grand_mean(blocks: Sequence[ReplicatedBlock]) -> float:
    """The weighted mean outcome of all observed rows."""
    total = sum(np.sum(block.outcomes * block.row_weights) * block.shape[1] for block in blocks)
    return total / total_weight(blocks)


def observed_means(blocks: Sequence[ReplicatedBlock], count: int) -> Floats:
    """Regimes by visits: the weighted mean outcome, NaN where nobody was seen."""
    blocks = outlines(blocks)
    totals = sum(block.by_regime(block.outcomes, count) for block in blocks)
    weights = sum(block.by_regime(np.ones(1), count) for block in blocks)
    with np.errstate(invalid="ignore"):
        return np.divide(totals, weights)
