"""One comparison at each level of a column, and the test that it is the same at all."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from smarterlearn._evaluation import Estimand, ValueAnalysis
from smarterlearn._messages import Identifying, InputError, Kind, prefixed
from smarterlearn._types import Column, Floats, Mask
from smarterlearn.inference import (
    Estimates,
    Levels,
    Subgroups,
    compare,
    contents,
    interaction_contrasts,
    read_levels,
)
from smarterlearn.trial import Values
from smarterlearn.value import _main_effects
from smarterlearn.value._joined import Part, WelchDf, edited, join, shares_clusters

#: Applies a fit's way of borrowing to a function that gives means.
Borrow = Callable[[Callable[[Estimand], Estimates], Estimand], Estimates]


class _NamedMeans(NamedTuple):
    """Means that are compared with one another, and the names of their pairs."""

    means: Part
    names: tuple[str, ...]


@dataclass(frozen=True)
class SubgroupQuestion:
    """The options of one stage or, if `stage` is None, an estimand's regimes."""

    analysis: ValueAnalysis
    stage: int | None
    scale: str
    #: Columns that span the regimes' true values.
    span: Floats | None = None

    def people(self, whole: Estimand) -> Mask:
        if self.stage is None:
            return whole.trial.entry == 0
        return whole.trial.stages[self.stage].randomized

    def blocks(self, part: Estimand, whole: Estimand) -> list[_NamedMeans]:
        if self.stage is None:
            means = self.analysis.run(part)
            rows = contents(compare(means[0], _pairs(means), self.scale)).names
            return [_NamedMeans(means, tuple(rows))]
        k, trial = self.stage, part.trial
        named, only = (
            len(_main_effects.offered(whole.trial, k)) > 1,
            _main_effects.offered(trial, k),
        )
        parts = _main_effects.option_parts(part, k, self.analysis, only, named)
        names = [tuple(_main_effects.option_pairs(trial, k, [m], named, self.scale)) for m in only]
        return [_NamedMeans(*pair) for pair in zip(parts, names, strict=True)]


def _pairs(means: Part) -> list[tuple[int, int]]:
    return list(combinations(range(len(means[0])), 2))


def _by_level(
    comparison: SubgroupQuestion, levels: Levels, whole: Estimand
) -> list[tuple[int, _NamedMeans]]:
    found = []
    for level in range(len(levels.texts)):
        part = whole.take(np.flatnonzero(whole.subgroup == level))
        try:
            if not comparison.people(part).any():
                raise Kind.TOO_FEW.error("Nobody there was randomized.")
            found += [(level, block) for block in comparison.blocks(part, whole)]
        except InputError as error:
            where = Identifying(f"Where {levels.name(level)}", f"At one level of {levels.column}")
            raise _in_subgroup(where, error, levels.column) from None
    return found


def _in_subgroup(where: Identifying, error: InputError, column: Column) -> InputError:
    if error.kind != Kind.TOO_FEW:
        return prefixed(where + ": ", error)
    problem = where + ", too few people can be compared. " + error.problem
    return Kind.TOO_FEW.error(
        problem, "Merge the small levels, or use another column.", column=column
    )


def _means(blocks: list[_NamedMeans], prefixes: list[str]) -> Estimates:
    parts = [block.means for block in blocks]
    separate = [means for means, _ in parts]
    # Levels that share clusters are paired, so their degrees of freedom do not add up.
    paired = shares_clusters(parts)
    df = _main_effects.fewest_df(separate) if paired else WelchDf(tuple(separate))
    names = [f"{p}{n}" for p, m in zip(prefixes, separate, strict=True) for n in contents(m).names]
    return edited(join(parts, df), names=names)


def _effects(
    means: Estimates, blocks: list[_NamedMeans], names: list[str], scale: str
) -> Estimates:
    pairs, counts, start = [], [], 0
    for block in blocks:
        pairs += [(start + i, start + j) for i, j in _pairs(block.means)]
        counts += [block.means[1].people(pair) for pair in _pairs(block.means)]
        start += len(block.means[0])
    return edited(compare(means, pairs, scale), names=names, counts=np.array(counts))


def subgroups(
    whole: Estimand,
    comparison: SubgroupQuestion,
    borrow: Borrow,
    by: object,
    unfilled: Mapping[Column, Values],
) -> Estimates:
    """Repeat the comparison within each level of `by`, with outcome models of its own."""
    k, scale = comparison.stage, comparison.scale
    everyone = comparison.blocks(whole, whole)
    levels = read_levels(whole.trial, by, k or 0, comparison.people(whole), unfilled)
    split = replace(whole, subgroup=levels.codes)
    found = _by_level(comparison, levels, split)
    blocks = [block for _, block in found]
    interaction = interaction_contrasts(
        [(block.names, len(block.means[0])) for block in blocks],
        comparison.span if scale == "difference" else None,
    )
    if not len(interaction):
        raise Kind.TOO_FEW.error(
            f"No two levels of {levels.column!r} were offered the same options.",
            "The main effect already has a row for each set of options.",
            column=levels.column,
        )

    def level_means(estimand: Estimand) -> Estimates:
        own = found if estimand is split else _by_level(comparison, levels, estimand)
        return _means([block for _, block in own], [f"{levels.name(i)}: " for i, _ in own])

    def overall_means(estimand: Estimand) -> Estimates:
        own = everyone if estimand is whole else comparison.blocks(estimand, estimand)
        return _means(own, [""] * len(own))

    compared = [name for block in everyone for name in block.names]
    rows = [(level, name) for level, block in found for name in block.names]
    names = [levels.name(level) + f": {name}" * (len(compared) > 1) for level, name in rows]
    means = borrow(level_means, split)
    effects = _effects(means, blocks, names, scale)
    texts, values = zip(*((levels.texts[i], levels.values[i]) for i, _ in rows), strict=True)
    overall = _effects(borrow(overall_means, whole), everyone, compared, scale)
    comparisons = tuple(name for _, name in rows)
    notes = [f"{compared[0]}, within each subgroup."] * (len(compared) == 1)
    notes += [] if k is None else [_main_effects.population_note(whole.trial, k)]
    return edited(
        effects,
        notes=(*notes, *levels.notes, *contents(effects).notes),
        subgroups=Subgroups(levels.column, texts, values, comparisons, interaction, overall, means),
    )
