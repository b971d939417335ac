"""One comparison of survival at each level of a column."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from smarterlearn._messages import Identifying, InputError, Kind, prefixed
from smarterlearn._types import Floats, Ints
from smarterlearn.inference import Estimates, Levels, Subgroups, interaction_contrasts
from smarterlearn.survival import _summaries
from smarterlearn.survival._groups import Groups


@dataclass(frozen=True)
class Measure:
    """What is compared: survival at `time`, restricted means to `horizon`, or else hazards."""

    time: Any = None
    horizon: Any = None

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

    def of(self, groups: Groups) -> tuple[Floats, Floats]:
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

    names: tuple[str, ...]
    #: The number of groups in the block.
    size: int
    values: Floats
    influence: Floats
    counts: list[int]
    #: Each pair's weights on the groups of all blocks.
    slopes: Floats


def _pairs(groups: Groups, block: list[int], measure: Measure) -> _Pairs:
    names, pairs = [groups.names[g] for g in block], list(combinations(range(len(block)), 2))
    own = replace(groups, names=names, weights=groups.weights[block])
    values, influence = measure.of(own)
    weights = np.subtract(*np.eye(len(block))[np.transpose(pairs)])
    sign = "/" if measure.is_ratio else "-"
    labels = tuple(f"{names[a]} {sign} {names[b]}" for a, b in pairs)
    counts = [own.sizes(pair)[0] for pair in pairs]
    slopes = weights @ np.eye(len(groups.names))[block]
    return _Pairs(labels, len(block), weights @ values, influence @ weights.T, counts, slopes)


def _effects(
    groups: Groups, parts: list[_Pairs], names: list[str], measure: Measure, *notes: str, **how: Any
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
        **how,
    )


def subgroups(
    groups_within: Callable[[Ints | None], Groups], levels: Levels, measure: Measure
) -> Estimates:
    """Repeat a comparison within each level, with weights of its own."""
    whole = groups_within(None)
    everyone = [_pairs(whole, block, measure) for block in whole.blocks]
    compared = [name for part in everyone for name in part.names]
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
    parts = [part for _, part in found]
    interaction = interaction_contrasts([(part.names, part.size) for part in parts], whole.span)
    if not len(interaction):
        raise Kind.TOO_FEW.error(
            f"No two levels of {levels.column!r} were offered the same options.",
            "by_option already has a curve for each set of options.",
            column=levels.column,
        )
    rows = [(level, name) for level, part in found for name in part.names]
    texts, values, comparisons = zip(
        *((levels.texts[level], levels.values[level], name) for level, name in rows), strict=True
    )
    overall = _effects(whole, everyone, compared, measure)
    return _effects(
        split,
        parts,
        [levels.name(level) + f": {name}" * (len(compared) > 1) for level, name in rows],
        measure,
        *[f"{compared[0]}, within each subgroup."] * (len(compared) == 1),
        *levels.notes,
        subgroups=Subgroups(levels.column, texts, values, comparisons, interaction, overall, None),
    )
