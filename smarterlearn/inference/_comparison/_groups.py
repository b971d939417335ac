"""What is compared: groups, their pairs, the names of both, and the scale."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from smarterlearn._messages import Argument, InputError, Kind, listing, plain, suggestion
from smarterlearn._models import OptionSet, option_sets
from smarterlearn._options import SCALE, Scale
from smarterlearn._types import Column, Floats, Ints, Label, Mask
from smarterlearn.inference._comparison._options import (
    OptionsLike,
    StageOption,
    find_label,
    listed_options,
)
from smarterlearn.inference._comparison._subgroups import OptionPair
from smarterlearn.inference._contents import pair_names
from smarterlearn.inference._estimates import Estimates, compare, edited
from smarterlearn.inference._named import position
from smarterlearn.trial import (
    Regime,
    SMARTDesign,
    Stage,
    Trial,
    label_text,
    probability_table,
    structure,
)


class Membership(NamedTuple):
    """Where each person stands in a comparison of one stage's options. Arrays have shape (n,)."""

    #: Treated at the stage, with a history that offered the options. That includes those who were
    #: given a treatment which is not compared, and those who joined later with such a history.
    eligible: Mask
    #: The position of their treatment's group; -1 if it is in none, or if they are not eligible.
    group: Ints
    #: The probability of their group given their history; 1 for those in no group.
    probability: Floats
    #: Their treatment's part of that probability, by the design. One over `probability` is this
    #: over the probability of the treatment, for which an estimate may therefore stand in.
    share: Floats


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
    #: If options were listed, the histories that offer every one of them.
    eligible: OptionSet | None = None
    #: The regime, label or named group that is second in every pair, if one was chosen.
    reference: Label | None = None

    @classmethod
    def of_options(
        cls,
        design: SMARTDesign,
        treatment: Column,
        trial: Trial | None = None,
        scale: Scale = "difference",
        *,
        options: OptionsLike | None = None,
        reference: Label | None = None,
    ) -> Self:
        """The main effect of a stage: each pair of options that are offered to the same people.

        With a `trial`, only the sets of options among which somebody was randomized count.
        There may be none, and then there are no groups. Listed `options` are compared among all
        whose history offers every one. With a `reference`, each other option is compared with it,
        and the sets of options that lack it are left out.
        """
        SCALE.check(scale)
        k = structure.position(design, treatment)
        if options is None:
            groups, eligible = _every_option(design, k, trial), None
        else:
            groups = listed_options(design, k, options)
            eligible = groups[0].option_set
            if trial is not None and not _was_used(eligible, trial, k):
                raise Kind.TOO_FEW.error(
                    f"Nobody was randomized at stage {treatment!r} with a history that offers all "
                    f"of {listing([option.label for option in groups], 12)}.",
                    "List fewer options, or others.",
                    column=treatment,
                )
        pairs = [(a, b) for a, b in combinations(groups, 2) if a.option_set == b.option_set]
        if reference is not None and groups:
            reference = _reference_option(reference, groups)
            controls = {option.option_set: option for option in groups if option.label == reference}
            groups = [option for option in groups if option.option_set in controls]
            pairs = [(a, controls[a.option_set]) for a in groups if a.label != reference]
        named = {_effect_name(a, b, scale): (a.name, b.name) for a, b in pairs}
        by_name = {option.name: option for option in groups}
        return cls(tuple(by_name), named, scale, by_name, eligible, reference)

    @classmethod
    def of_regimes(
        cls,
        names: Iterable[str],
        scale: Scale = "difference",
        *,
        reference: str | Regime | None = None,
    ) -> Self:
        """Each regime against each later one or a `reference`, as in `Estimates.pairwise`."""
        SCALE.check(scale)
        groups = tuple(names)
        if reference is None:
            control, pairs = None, list(combinations(groups, 2))
        else:
            control = reference.name if isinstance(reference, Regime) else reference
            if control is None or control not in groups:
                raise _unknown_reference(control, groups)
            pairs = [(name, control) for name in groups if name != control]
        named = dict(zip(pair_names(pairs, scale), pairs, strict=True))
        return cls(groups, named, scale, reference=control)

    def membership(self, trial: Trial) -> Membership:
        """Who is in each group of a stage's options, and with what probability."""
        k = next(iter(self.options.values())).k
        arrays, chances = trial.stages[k], probability_table(trial.design.stages[k])
        # The tables are histories by labels, with a last row and column for the code -1.
        offered = np.zeros(len(chances), dtype=bool)
        groups, shares = np.full(chances.shape, -1), np.ones(chances.shape)
        for g, option in enumerate(self.options.values()):
            offered[list(option.option_set.branches)] = True
            cells = np.ix_(option.option_set.branches, option.codes)
            groups[cells] = g
            shares[cells] = chances[cells] / chances[cells].sum(axis=1, keepdims=True)
        own = arrays.history, arrays.treatment
        group, share = groups[own], shares[own]
        probability = np.where((group >= 0) & arrays.randomized, arrays.probability / share, 1.0)
        eligible = offered[arrays.history] & (arrays.treatment >= 0)
        return Membership(eligible, group, probability, share)

    def eligibility_notes(self, trial: Trial) -> list[str]:
        """Say who could have had every listed option, and what each named group holds."""
        if self.eligible is None:
            return []
        options = list(self.options.values())
        count = np.sum(self.membership(trial).eligible & trial.stages[options[0].k].randomized)
        histories = f": {self.eligible.text}" if self.eligible.text else ""
        groups = [
            f"{label_text(option.label)} is {' or '.join(map(label_text, option.grouped))}."
            for option in options
            if option.grouped
        ]
        return [f"{count} could have had each of these options{histories}.", *groups]

    @property
    def positions(self) -> list[tuple[int, int]]:
        """Each pair as the positions of its two groups."""
        place = {name: g for g, name in enumerate(self.groups)}
        return [(place[first], place[second]) for first, second in self.pairs.values()]

    @property
    def option_pairs(self) -> dict[str, OptionPair]:
        """Each pair's options, by the name of its row; empty where regimes are compared."""
        return {
            name: _option_pair(self.options[first], self.options[second], self.scale)
            for name, (first, second) in self.pairs.items()
            if self.options
        }

    def among(self, groups: Sequence[str]) -> Self:
        """The part of this comparison that is between some of its groups, under the same names."""
        pairs = {name: pair for name, pair in self.pairs.items() if set(pair) <= set(groups)}
        options = {name: option for name, option in self.options.items() if name in groups}
        return replace(self, groups=tuple(groups), pairs=pairs, options=options)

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
        rows = [
            (position(means._names, a), position(means._names, b)) for a, b in self.pairs.values()
        ]
        counts = None
        if disjoint and means._counts is not None:
            counts = means._counts[rows].sum(axis=1)
        return edited(compare(means, rows, self.scale), names=list(self.pairs), counts=counts)


def _every_option(design: SMARTDesign, k: int, trial: Trial | None) -> list[StageOption]:
    """Each option of stage `k`, within the histories that share its whole set of options."""
    offered = [option_set for option_set in option_sets(design.stages[k]) if option_set.options]
    if trial is not None:
        offered = [option_set for option_set in offered if _was_used(option_set, trial, k)]
    labels = structure.labels(design.stages[k])
    return [
        StageOption(design, k, option_set, labels[code], among_others=len(offered) > 1)
        for option_set in offered
        for code in option_set.options
    ]


def _reference_option(given: object, options: list[StageOption]) -> Label:
    """The label or the group's name that `given` stands for. A row's name will do too."""
    labels = list(dict.fromkeys(option.label for option in options))
    label = find_label(given, labels)
    if label is None and isinstance(given, str):
        label = {option.name: option.label for option in options}.get(given)
    if label is None:
        raise _unknown_reference(given, labels)
    return label


def _unknown_reference(given: object, known: Sequence[Label]) -> InputError:
    return Kind.ARGUMENT.error(
        Argument("reference") + f" is {plain(given)!r}, which is not among those compared.",
        f"Choose from {listing(known, 12)}.{suggestion(given, known)}",
    )


def _was_used(option_set: OptionSet, trial: Trial, k: int) -> bool:
    """Whether somebody was randomized among a set of options."""
    arrays = trial.stages[k]
    return bool(np.isin(arrays.history[arrays.randomized], option_set.branches).any())


def _option_pair(first: StageOption, second: StageOption, scale: Scale) -> OptionPair:
    named_scale = "" if scale == "difference" else f", {scale.replace('_', ' ')}"
    return OptionPair(first.treatment, first.label, second.label, first.suffix + named_scale)


def _effect_name(first: StageOption, second: StageOption, scale: Scale) -> str:
    """The row of a main effect, as in "A2: 1 vs -1 | R = 0, odds ratio"."""
    pair = _option_pair(first, second, scale)
    return f"{pair.treatment}: {label_text(pair.first)} vs {label_text(pair.second)}{pair.detail}"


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
