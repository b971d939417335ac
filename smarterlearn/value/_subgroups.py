"""One comparison at each level of a column, and the test that it is the same at all."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from smarterlearn._evaluation import Estimand, ValueAnalysis
from smarterlearn._messages import Identifying, InputError, Kind, prefixed
from smarterlearn._options import Scale
from smarterlearn._types import Column, Floats, Label, Mask
from smarterlearn.inference import (
    Comparison,
    Estimates,
    Levels,
    SubgroupComparison,
    compare,
    contents,
    edited,
    read_levels,
)
from smarterlearn.trial import Regime, Values
from smarterlearn.value._joined import (
    EvaluatedMeans,
    SmallestPartDf,
    WelchDf,
    join,
    shares_clusters,
)
from smarterlearn.value._main_effects import MainEffect, options_estimand

#: Applies a fit's way of borrowing to a function that gives means.
Borrow = Callable[[Callable[[Estimand], Estimates], Estimand], Estimates]


class _FittedBlock(NamedTuple):
    """Groups that were randomized against each other, with their means."""

    comparison: Comparison
    means: EvaluatedMeans


@dataclass(frozen=True)
class SubgroupAnalysis:
    """How to compare the options of one stage or, if `effect` is None, an estimand's regimes."""

    analysis: ValueAnalysis
    effect: MainEffect | None
    scale: Scale
    #: Columns that span the regimes' true values.
    span: Floats | None = None
    #: The regime that the others are compared with.
    reference: Label | None = None

    def people(self, whole: Estimand) -> Mask:
        """Who enters the comparison."""
        if self.effect is None:
            return whole.trial.entry == 0
        eligible = self.effect.comparison(whole.trial).membership(whole.trial).eligible
        return whole.trial.stages[self.effect.k].randomized & eligible

    def blocks(self, part: Estimand, whole: Estimand) -> list[_FittedBlock]:
        """The means in `part` of a trial, under the names that they have in the `whole`."""
        if self.effect is None:
            means = self.analysis.run(part)
            regimes = regime_comparison(contents(means[0]).names, self.scale, self.reference)
            # Means that have no ratio are refused here, where the error can name their level.
            regimes.contrasts(means[0])
            return [_FittedBlock(regimes, means)]
        comparison = self.effect.comparison(whole.trial, self.scale)
        return [
            _FittedBlock(block, self.analysis.run(options_estimand(part, block)))
            for block in comparison.blocks(part.trial)
        ]


def regime_comparison(names: Iterable[str], scale: Scale, reference: object) -> Comparison:
    """The pairs of some regimes, with the `reference` as a user may give it."""
    if not isinstance(reference, str | Regime | None):
        reference = str(reference)
    return Comparison.of_regimes(names, scale, reference=reference)


def fitted_rows(
    by: Column | pd.Series | pd.Categorical, kept: Mask | None, index: pd.Index
) -> Column | pd.Series | pd.Categorical:
    """A column of the user's table, without the rows that a weight of 0 left out of the fit."""
    if kept is None or not isinstance(by, pd.Series | pd.Categorical) or len(by) != len(kept):
        return by
    return by[kept] if isinstance(by, pd.Categorical) or by.index[kept].equals(index) else by


def _by_level(
    question: SubgroupAnalysis, levels: Levels, whole: Estimand
) -> list[tuple[int, _FittedBlock]]:
    found, people = [], question.people(whole)
    for level in range(len(levels.texts)):
        part = whole.take(np.flatnonzero(whole.subgroup == level))
        try:
            if not people[whole.subgroup == level].any():
                raise Kind.TOO_FEW.error("Nobody there was randomized.")
            found += [(level, block) for block in question.blocks(part, whole)]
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


def _means(blocks: list[_FittedBlock], prefixes: list[str]) -> Estimates:
    parts = [block.means for block in blocks]
    separate = [means for means, _ in parts]
    # Levels that share clusters are paired, so their degrees of freedom do not add up.
    paired = shares_clusters(parts)
    df = SmallestPartDf(separate) if paired else WelchDf(tuple(separate))
    names = [f"{p}{n}" for p, m in zip(prefixes, separate, strict=True) for n in contents(m).names]
    return edited(join(parts, df), names=names)


def _effects(
    means: Estimates, blocks: list[_FittedBlock], names: list[str], scale: Scale
) -> Estimates:
    """The pairs of all blocks, from their `means` in a row."""
    pairs, counts, start = [], [], 0
    for comparison, (_, evaluation) in blocks:
        pairs += [(start + i, start + j) for i, j in comparison.positions]
        counts += [evaluation.people(pair) for pair in comparison.positions]
        start += len(comparison.groups)
    return edited(compare(means, pairs, scale), names=names, counts=np.array(counts))


def subgroups(
    whole: Estimand,
    question: SubgroupAnalysis,
    borrow: Borrow,
    by: Column | pd.Series | pd.Categorical,
    unfilled: Mapping[Column, Values],
) -> Estimates:
    """Repeat the comparison within each level of `by`, with outcome models of its own."""
    effect, scale = question.effect, question.scale
    everyone = question.blocks(whole, whole)
    levels = read_levels(
        whole.trial, by, effect.k if effect else 0, question.people(whole), unfilled
    )
    split = replace(whole, subgroup=levels.codes)
    found = _by_level(question, levels, split)
    layout = SubgroupComparison(
        levels,
        overall=[pair for block in everyone for pair in block.comparison.pairs],
        blocks=[(level, block.comparison) for level, block in found],
    )
    interaction = layout.interaction(
        question.span if scale == "difference" else None,
        remedy="The main effect already has a row for each set of options.",
    )

    def level_means(estimand: Estimand) -> Estimates:
        own = found if estimand is split else _by_level(question, levels, estimand)
        return _means([block for _, block in own], [f"{levels.name(i)}: " for i, _ in own])

    def overall_means(estimand: Estimand) -> Estimates:
        own = everyone if estimand is whole else question.blocks(estimand, estimand)
        return _means(own, [""] * len(own))

    means = borrow(level_means, split)
    effects = _effects(means, [block for _, block in found], layout.names, scale)
    overall = _effects(borrow(overall_means, whole), everyone, layout.overall, scale)
    notes = layout.notes
    if effect is not None:
        notes += effect.notes(whole.trial)
    return edited(
        effects,
        notes=(*notes, *levels.notes, *contents(effects).notes),
        subgroups=layout.describe(interaction, overall, means),
    )
