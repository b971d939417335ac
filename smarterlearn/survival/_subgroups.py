"""One comparison of survival at each level of a column."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smarterlearn._messages import Identifying, InputError, prefixed
from smarterlearn._types import Floats, Ints
from smarterlearn.inference import Comparison, Estimates, Levels, SubgroupComparison, Subgroups
from smarterlearn.survival import _summaries
from smarterlearn.survival._groups import WeightedGroups


@dataclass(frozen=True)
class Measure:
    """What is compared: survival at `time`, restricted means to `horizon`, or else hazards."""

    time: float | None = None
    horizon: float | None = None

    @property
    def is_ratio(self) -> bool:
        return self.time is None and self.horizon is None

    @property
    def note(self) -> str:
        if self.time is not None:
            return f"Differences in survival beyond {self.time:g}."
        if self.horizon is not None:
            return f"Differences in restricted means to {self.horizon:g}."
        return "Hazard ratios, each an average over follow-up."

    def of(self, groups: WeightedGroups) -> tuple[Floats, Floats]:
        """Each group's value, which for hazards is a logarithm, and the influence on it."""
        groups.require_people()
        if self.time is not None:
            return _summaries.survival_at(groups, _summaries.check_time(groups, "time", self.time))
        if self.horizon is not None:
            horizon = _summaries.check_time(groups, "horizon", self.horizon, zero=False)
            return _summaries.restricted_means(groups, horizon)
        logs, influence = _summaries.log_ratios(groups, range(len(groups.names)))
        return np.append(0, logs), np.column_stack([np.zeros(groups.units), influence])


@dataclass(frozen=True)
class _Pairs:
    """Every pair of one block's groups, first against second."""

    comparison: Comparison
    values: Floats
    influence: Floats
    counts: list[int]
    #: Each pair's weights on the groups of all blocks.
    slopes: Floats


def _pairs(groups: WeightedGroups, block: list[int], measure: Measure) -> _Pairs:
    names = [groups.names[g] for g in block]
    # The rows of options too are named as those of `hazard_ratios` and `pairwise` are.
    comparison = Comparison.of_regimes(names, "ratio" if measure.is_ratio else "difference")
    pairs = comparison.positions
    own = replace(groups, names=names, weights=groups.weights[block])
    values, influence = measure.of(own)
    weights = np.subtract(*np.eye(len(block))[np.transpose(pairs)])
    counts = [own.sizes(pair)[0] for pair in pairs]
    slopes = weights @ np.eye(len(groups.names))[block]
    return _Pairs(comparison, weights @ values, influence @ weights.T, counts, slopes)


def _effects(
    groups: WeightedGroups,
    parts: list[_Pairs],
    names: list[str],
    measure: Measure,
    *notes: str,
    subgroups: Subgroups | None = None,
) -> Estimates:
    values = np.concatenate([part.values for part in parts])
    influence = np.hstack([part.influence for part in parts])
    slopes = np.vstack([part.slopes for part in parts])
    scale = "identity" if measure.time is None else "risk_difference"
    if measure.is_ratio:
        values, influence, scale = np.exp(values), influence * np.exp(values), "ratio"
        slopes *= values[:, None]
    counts = np.concatenate([part.counts for part in parts])
    return _summaries.estimates(
        groups,
        names,
        values,
        influence,
        measure.note,
        *notes,
        slopes=slopes,
        scale=scale,
        counts=counts,
        subgroups=subgroups,
    )


def subgroups(
    groups_within: Callable[[Ints | None], WeightedGroups], levels: Levels, measure: Measure
) -> Estimates:
    """Repeat a comparison within each level, with weights of its own."""
    whole = groups_within(None)
    everyone = [_pairs(whole, block, measure) for block in whole.blocks]
    found: list[tuple[int, _Pairs]] = []
    where = Identifying(f"At one level of {levels.column}", f"At one level of {levels.column}")
    try:
        split = groups_within(levels.codes + 1)
        for block in (block for block in split.blocks if split.sizes(block)[0]):
            level = block[0] // len(whole.names)
            where = Identifying(f"Where {levels.name(level)}", where.stand_in)
            found.append((level, _pairs(split, block, measure)))
    except InputError as error:
        raise prefixed(where + ": ", error) from None
    layout = SubgroupComparison(
        levels,
        overall=[pair for part in everyone for pair in part.comparison.pairs],
        blocks=[(level, part.comparison) for level, part in found],
    )
    interaction = layout.interaction(
        whole.span, remedy="by_option already has a curve for each set of options."
    )
    overall = _effects(whole, everyone, layout.overall, measure)
    return _effects(
        split,
        [part for _, part in found],
        layout.names,
        measure,
        *layout.notes,
        *levels.notes,
        subgroups=layout.describe(interaction, overall),
    )
