"""The terms of the default stage model that the design alone decides."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from smarterlearn._models._formulas._formula import encode_labels
from smarterlearn._models._regression._rank import independent_columns
from smarterlearn._types import Column, Floats, Ints, Label, Mask
from smarterlearn.trial import (
    SMARTDesign,
    Stage,
    StageArrays,
    Trial,
    Values,
    label_text,
    structure,
    tree,
)

#: A convention that bounds time and memory. Beyond it, aliased terms are found from the data.
_MAX_PATHS = 20_000


@dataclass(frozen=True)
class OptionSet:
    """The histories of a stage that share one set of options; none, for those with no choice."""

    branches: tuple[int, ...]
    #: Positions in the stage's labels, in the order of the first history.
    options: tuple[int, ...]
    #: The histories in words.
    text: str


def option_sets(stage: Stage) -> list[OptionSet]:
    """Group a stage's histories by their options, those with no choice last."""
    branches, labels = structure.branches(stage), structure.labels(stage)
    groups: dict[frozenset[Label], list[int]] = {}
    for b, branch in sorted(enumerate(branches), key=lambda pair: not pair[1].randomized):
        groups.setdefault(frozenset(branch.labels if branch.randomized else ()), []).append(b)
    found = []
    for offered, group in groups.items():
        options = tuple(map(labels.index, branches[group[0]].labels if offered else ()))
        text = " or ".join(structure.describe(stage, branches[b]) for b in group if offered)
        found.append(OptionSet(tuple(group), options, text if offered else "no choice"))
    return found


@dataclass(frozen=True)
class Factor:
    """A function of the stage's history and treatment that multiplies the main effects."""

    parts: tuple[str, ...]
    #: Of shape (n_histories, n_labels + 1), with a last column for "no treatment".
    table: Floats


def _factors(stage: Stage, present: list[OptionSet]) -> list[Factor]:
    """A constant, an indicator of each further option set, and each set's treatment contrasts."""
    shape = len(structure.branches(stage)), len(structure.labels(stage)) + 1
    indicators, contrasts = [Factor((), np.ones(shape))], []
    several_choices = sum(1 for option_set in present if option_set.options) > 1
    for option_set in present:
        inside = np.isin(np.arange(shape[0]), option_set.branches)
        if option_set != present[0]:
            indicators.append(
                Factor((f"[{option_set.text}]",), np.outer(inside, np.ones(shape[1])))
            )
        if not option_set.options:
            continue
        where = (f"[{option_set.text}]",) if several_choices else ()
        labels = tuple(structure.labels(stage)[option] for option in option_set.options)
        coded = encode_labels(np.arange(len(labels)), labels)
        for name, values in expand(stage.treatment, coded):
            row = np.zeros(shape[1])
            row[list(option_set.options)] = values
            contrasts.append(Factor((name, *where), np.outer(inside, row)))
    return indicators + contrasts


def dummies(codes: Ints | Floats, count: int, first: int = 1) -> Mask:
    """Rows by levels from `first` to `count` - 1. A blank, coded -1 or NaN, is at none of them."""
    return codes[:, None] == np.arange(first, count)


def expand(
    column: Column, values: Values, levels: Sequence[Label] | None = None
) -> list[tuple[str, Floats]]:
    """A column as numbers: itself, or a dummy for each of `levels` after the first."""
    if not isinstance(values, pd.Categorical):
        return [(str(column), values)]
    levels = list(values.categories if levels is None else levels)[1:]
    positions = {level: i for i, level in enumerate(values.categories)}
    blank = np.where(values.codes < 0, np.nan, 0.0)
    return [
        (f"{column}[T.{label_text(level)}]", (values.codes == positions.get(level, -2)) + blank)
        for level in levels
    ]


def _skeleton(design: SMARTDesign, k: int, branches: set[int]) -> Trial | None:
    """One imaginary person on each path into these histories of stage `k`; None if too many."""
    stages = design.stages[: k + 1]
    paths = list(itertools.islice(tree.paths(stages), _MAX_PATHS + 1))
    if len(paths) > _MAX_PATHS:
        return None
    listed = structure.branches(stages[k])
    paths = [path for path in paths if listed.index(path[k].branch) in branches]
    arrays = []
    for j, stage in enumerate(design.stages):
        history = treatment = np.full(len(paths), -1)
        if j <= k:
            codes = {label: i for i, label in enumerate(structure.labels(stage))}
            history = np.array([structure.branches(stage).index(path[j].branch) for path in paths])
            treatment = np.array([codes.get(path[j].label, -1) for path in paths])  # type: ignore[arg-type]
        chose = treatment >= 0
        arrays.append(StageArrays(history, chose, treatment, chose, np.ones(len(paths))))
    entry: Ints = np.zeros(len(paths), dtype=np.intp)
    index, outcomes = pd.RangeIndex(len(paths)), np.empty((len(paths), 0))
    return Trial(design, index, tuple(arrays), entry, {}, outcomes, (), None)


@dataclass(frozen=True)
class TermLayout:
    """Which products of a factor and a main effect can be told apart in a large enough trial."""

    factors: list[Factor]
    #: By column (None for the intercept): factors by that column's dummies, or by one.
    free: dict[Column | None, Mask] | None

    def allows(self, factor: int, column: Column | None, dummy: int) -> bool:
        if self.free is None:
            return True
        free = self.free[column][factor]
        return bool(free[dummy if len(free) > 1 else 0])


@lru_cache(maxsize=128)
def layout(
    design: SMARTDesign, k: int, columns: tuple[Column, ...], choice: bool, no_choice: bool
) -> TermLayout:
    """The layout of stage `k` for people with a choice, without one, or both."""
    stage = design.stages[k]
    present = [
        option_set
        for option_set in option_sets(stage)
        if (choice if option_set.options else no_choice)
    ]
    factors = _factors(stage, present)
    people = _skeleton(design, k, {b for option_set in present for b in option_set.branches})
    if people is None:
        return TermLayout(factors, None)
    arrays = people.stages[k]
    values = np.column_stack([f.table[arrays.history, arrays.treatment] for f in factors])
    free: dict[Column | None, Mask] = {}
    owners: list[Column | None] = [None]
    mains = [np.ones(people.n)]
    for column in columns:
        coded = people.coded(column)
        if coded is None:
            # A covariate varies freely, so it can only be aliased with its own products.
            free[column] = independent_columns(values * people.applies(column)[:, None])[:, None]
            continue
        for _, dummy in expand(column, encode_labels(*coded)):
            owners.append(column)
            mains.append(dummy)
    products = values[:, :, None] * np.column_stack(mains)[:, None, :]
    keep = independent_columns(products.reshape(people.n, -1)).reshape(len(factors), -1)
    free |= {owner: keep[:, [other == owner for other in owners]] for owner in owners}
    return TermLayout(factors, free)
