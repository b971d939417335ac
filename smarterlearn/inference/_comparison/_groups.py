"""What is compared: groups, their pairs, the names of both, and the scale."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Self

import numpy as np

from smarterlearn._messages import InputError, Kind
from smarterlearn._models import OptionSet, option_sets
from smarterlearn._options import SCALE, Scale
from smarterlearn._types import Column, Label
from smarterlearn.inference._estimates import Estimates, edited, pair_names
from smarterlearn.trial import SMARTDesign, Stage, Trial, label_text, structure


@dataclass(frozen=True)
class StageOption:
    """A treatment of one stage, within the histories that share a set of options."""

    design: SMARTDesign
    #: The stage's position in the design.
    k: int
    option_set: OptionSet
    label: Label
    #: Whether the stage has other sets of options, from which names must tell this one.
    among_others: bool

    @property
    def treatment(self) -> Column:
        """The stage's treatment column."""
        return self.design.stages[self.k].treatment

    @property
    def code(self) -> int:
        """The label's position among the stage's, as a `Trial` holds treatments."""
        return structure.labels(self.design.stages[self.k]).index(self.label)

    @property
    def suffix(self) -> str:
        """The histories that are offered this option, where a name needs them."""
        return f" | {self.option_set.text}" if self.among_others else ""

    @property
    def name(self) -> str:
        """The row of this option's mean or curve, as in "A2 = 1 | R = 0"."""
        return f"{self.treatment} = {label_text(self.label)}{self.suffix}"


@dataclass(frozen=True)
class Comparison:
    """Named groups, and the pairs of them that are contrasted on one scale.

    A group is a regime or an option of one stage. An estimator supplies an estimate for each
    group, and `contrasts` turns those into an estimate for each pair.
    """

    groups: tuple[str, ...]
    #: By the name of its row, a pair's first and second group.
    pairs: dict[str, tuple[str, str]]
    scale: Scale = "difference"
    #: By the name of its group; empty where regimes are compared.
    options: dict[str, StageOption] = field(default_factory=dict)

    @classmethod
    def of_options(
        cls,
        design: SMARTDesign,
        treatment: Column,
        trial: Trial | None = None,
        scale: Scale = "difference",
    ) -> Self:
        """The main effect of a stage: each pair of options that are offered to the same people.

        With a `trial`, only the sets of options among which somebody was randomized count.
        There may be none, and then there are no groups.
        """
        SCALE.check(scale)
        k = structure.position(design, treatment)
        offered = [option_set for option_set in option_sets(design.stages[k]) if option_set.options]
        if trial is not None:
            offered = [option_set for option_set in offered if _was_used(option_set, trial, k)]
        labels = structure.labels(design.stages[k])
        options = [
            StageOption(design, k, option_set, labels[code], among_others=len(offered) > 1)
            for option_set in offered
            for code in option_set.options
        ]
        pairs = {
            _effect_name(first, second, scale): (first.name, second.name)
            for first, second in combinations(options, 2)
            if first.option_set == second.option_set
        }
        by_name = {option.name: option for option in options}
        return cls(tuple(by_name), pairs, scale, by_name)

    @classmethod
    def of_regimes(cls, names: Iterable[str], scale: Scale = "difference") -> Self:
        """Every regime against each later one, in the rows of `Estimates.pairwise`."""
        SCALE.check(scale)
        groups = tuple(names)
        pairs = list(combinations(groups, 2))
        return cls(groups, dict(zip(pair_names(pairs, scale), pairs, strict=True)), scale)

    @property
    def positions(self) -> list[tuple[int, int]]:
        """Each pair as the positions of its two groups."""
        position = {name: g for g, name in enumerate(self.groups)}
        return [(position[first], position[second]) for first, second in self.pairs.values()]

    def among(self, groups: Sequence[str]) -> Self:
        """The part of this comparison that is between some of its groups, under the same names."""
        pairs = {name: pair for name, pair in self.pairs.items() if set(pair) <= set(groups)}
        options = {name: option for name, option in self.options.items() if name in groups}
        return type(self)(tuple(groups), pairs, self.scale, options)

    def blocks(self, trial: Trial | None = None) -> list[Self]:
        """A comparison for each set of groups that were randomized against each other.

        Regimes make one block, and a stage's options one for each set of options. With a `trial`,
        the sets among which nobody was randomized are left out.
        """
        if not self.options:
            return [self] if self.groups else []
        members: dict[OptionSet, list[str]] = {}
        for name, option in self.options.items():
            if trial is None or _was_used(option.option_set, trial, option.k):
                members.setdefault(option.option_set, []).append(name)
        return [self.among(groups) for groups in members.values()]

    def contrasts(self, means: Estimates, *, disjoint: bool = False) -> Estimates:
        """The pairs' estimates, from `means` that hold each group under its name.

        If the groups are `disjoint`, so that nobody is in two, each pair's `n` is the sum of its
        groups'. Otherwise it is not known.
        """
        rows = [(means._position(a), means._position(b)) for a, b in self.pairs.values()]
        counts = None
        if disjoint and means._counts is not None:
            counts = means._counts[rows].sum(axis=1)
        return edited(means._compare(rows, self.scale), names=list(self.pairs), counts=counts)


def _was_used(option_set: OptionSet, trial: Trial, k: int) -> bool:
    """Whether somebody was randomized among a set of options."""
    arrays = trial.stages[k]
    return bool(np.isin(arrays.history[arrays.randomized], option_set.branches).any())


def _effect_name(first: StageOption, second: StageOption, scale: Scale) -> str:
    """The row of a main effect, as in "A2: 1 vs -1 | R = 0, odds ratio"."""
    labels = f"{label_text(first.label)} vs {label_text(second.label)}"
    name = f"{first.treatment}: {labels}{first.suffix}"
    return name if scale == "difference" else f"{name}, {scale.replace('_', ' ')}"


def no_main_effect(stage: Stage, *, by_design: bool = False) -> InputError:
    """The error for a stage at which nobody was randomized, or `by_design` ever is."""
    verb = "is" if by_design else "was"
    return Kind.TOO_FEW.error(
        f"Nobody {verb} randomized at stage {stage.treatment!r}, so it has no main effect.",
        "Name another stage.",
        column=stage.treatment,
    )


def population_note(design: SMARTDesign, k: int, *, observational: bool, detail: str = "") -> str:
    """Say among whom the options of stage `k` are compared. `detail` ends the sentence.

    Later treatments fall as randomized, or as given if some are `observational`.
    """
    stage = design.stages[k]
    note = f"Among those {'treated' if stage.observational else 'randomized'} at {stage.treatment}"
    if k < len(design.stages) - 1:
        note += f", later treatments as {'given' if observational else 'randomized'}"
    return f"{note}{detail}."
