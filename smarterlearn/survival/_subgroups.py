"""One comparison of survival at each level of a column."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smarterlearn._messages import Identifying, InputError, prefixed, warn
from smarterlearn._types import Floats, Ints
from smarterlearn.inference import Comparison, Estimates, Levels, SubgroupComparison, Subgroups
from smarterlearn.survival import _summaries
from smarterlearn.survival._groups import WeightedGroups
from smarterlearn.survival._measures import GroupValues, Measure


def _values(groups: WeightedGroups, measure: Measure | None) -> GroupValues:
    """Each group's measure, or without one its log hazard against the first group's."""
    groups.require_people()
    if measure is not None:
        return measure.of(groups)
    logs, influence = _summaries.log_ratios(groups, range(len(groups.names)))
    return GroupValues(np.append(0, logs), np.column_stack([np.zeros(groups.units), influence]))


@dataclass(frozen=True)
class _Pairs:
    """Every pair of one block's groups, first against second."""

    comparison: Comparison
    values: Floats
    influence: Floats
    allowance: Floats
    notes: tuple[str, ...]
    counts: list[int]
    #: Each pair's weights on the groups of all blocks.
    slopes: Floats


def _pairs(groups: WeightedGroups, block: list[int], measure: Measure | None) -> _Pairs:
    names = [groups.names[g] for g in block]
    # The rows of options too are named as those of `hazard_ratios` and `pairwise` are.
    comparison = Comparison.of_regimes(names, "ratio" if measure is None else "difference")
    pairs = comparison.positions
    own = replace(groups, names=names, weights=groups.weights[block])
    found = _values(own, measure)
    weights = np.subtract(*np.eye(len(block))[np.transpose(pairs)])
    counts = [own.sizes(pair)[0] for pair in pairs]
    slopes = weights @ np.eye(len(groups.names))[block]
    influence = found.influence @ weights.T
    allowance = (
        np.zeros(influence.shape) if found.allowance is None else found.allowance @ weights.T
    )
    values = weights @ found.values
    return _Pairs(comparison, values, influence, allowance, found.notes, counts, slopes)


def _effects(
    groups: WeightedGroups,
    parts: list[_Pairs],
    names: list[str],
    measure: Measure | None,
    *notes: str,
    subgroups: Subgroups | None = None,
) -> Estimates:
    values = np.concatenate([part.values for part in parts])
    influence = np.hstack([part.influence for part in parts])
    slopes = np.vstack([part.slopes for part in parts])
    if measure is None:
        values, influence, scale = np.exp(values), influence * np.exp(values), "ratio"
        slopes *= values[:, None]
        title = _summaries.ratio_note(groups)
    else:
        scale = "identity" if measure.area else "risk_difference"
        title = f"Differences in {measure.noun(groups.competing)}."
    counts = np.concatenate([part.counts for part in parts])
    return _summaries.estimates(
        groups,
        names,
        values,
        influence,
        title,
        *notes,
        slopes=slopes,
        allowance=np.hstack([part.allowance for part in parts]),
        scale=scale,
        counts=counts,
        subgroups=subgroups,
    )


def subgroups(
    groups_within: Callable[[Ints | None], WeightedGroups], levels: Levels, measure: Measure | None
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
    remarks = [note for part in everyone for note in part.notes]
    overall = _effects(whole, everyone, layout.overall, measure, *remarks)
    warn(*split.censoring_cautions)
    return _effects(
        split,
        [part for _, part in found],
        layout.names,
        measure,
        *layout.notes,
        *levels.notes,
        *(f"{levels.name(level)}. {note}" for level, part in found for note in part.notes),
        subgroups=layout.describe(interaction, overall),
    )
