"""The groups that are compared: embedded regimes, or averages of those that pick an option."""

from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from smarterlearn._estimator import RegimesLike
from smarterlearn._messages import Argument, Kind, Phrase
from smarterlearn._options import Scale
from smarterlearn._types import Column, Floats, Label
from smarterlearn.inference import Comparison, OptionsLike, StageOption, no_main_effect
from smarterlearn.trajectories._mean._choices import RegimeChoices
from smarterlearn.trajectories._results._predict import regime_position
from smarterlearn.trial import Regime, label_text, structure

#: Admits 100 regimes. A convention: the covariance of 5000 pairs already takes 200 MB.
_MAX_PAIRS = 5000


@dataclass(frozen=True)
class RegimeGroups:
    """A comparison whose groups are weighted averages of the embedded regimes."""

    comparison: Comparison
    #: Groups by regimes. Each row adds up to 1.
    shares: Floats
    #: Columns that span the true values that the groups can have.
    span: Floats | None
    notes: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.comparison.groups

    @property
    def pair_names(self) -> list[str]:
        return [f"{first} / {second}" for first, second in self.comparison.pairs.values()]

    @property
    def differences(self) -> Floats:
        """Pairs by groups: 1 for a pair's first group, and -1 for its second."""
        first, second = np.array(self.comparison.positions).T
        identity = np.eye(len(self.names))
        return identity[first] - identity[second]

    def paired(self) -> Self:
        """These groups, unless they make no pair or too many."""
        if not 1 <= len(self.comparison.pairs) <= _MAX_PAIRS:
            raise Kind.ARGUMENT.error(
                f"Pairs need from 2 to 100 groups, but there are {len(self.names)}.",
                Phrase("List those to compare in {}, or name a stage.", Argument("regimes")),
            )
        return self


def regime_groups(
    choices: RegimeChoices,
    stage: Column | None,
    regimes: RegimesLike | None = None,
    options: OptionsLike | None = None,
    reference: Regime | Label | None = None,
) -> RegimeGroups:
    """Some or all of the regimes; or with a `stage`, its options."""
    if stage is not None and regimes is None:
        return option_groups(choices, stage, "ratio", options, cast("Label | None", reference))
    if stage is not None or options is not None:
        raise Kind.ARGUMENT.error(
            Phrase(
                "Give either {} or a {}, with any of its {}.",
                *map(Argument, ("regimes", "stage", "options")),
            )
        )
    names, rows = choices.names, list(range(len(choices.names)))
    if regimes is not None:
        named = structure.named_regimes(choices.design, regimes)
        names, rows = list(named), [regime_position(choices, regime) for regime in named.values()]
    if isinstance(reference, Regime) and regime_position(choices, reference) in rows:
        reference = names[rows.index(regime_position(choices, reference))]
    comparison = Comparison.of_regimes(names, "ratio", reference=cast("str | None", reference))
    span = None if choices.span is None else choices.span[rows]
    return RegimeGroups(comparison, np.eye(len(choices.names))[rows], span)


def option_groups(
    choices: RegimeChoices,
    stage: Column | None,
    scale: Scale = "difference",
    options: OptionsLike | None = None,
    reference: Label | None = None,
) -> RegimeGroups:
    """The options of a stage, by default the first. The model has them whoever was randomized."""
    design = choices.design
    k = 0 if stage is None else structure.position(design, stage)
    treatment = design.stages[k].treatment
    comparison = Comparison.of_options(
        design, treatment, scale=scale, options=options, reference=reference
    )
    if not comparison.groups:
        raise no_main_effect(design.stages[k], by_design=True)
    _check_offered_to_all(choices, k, comparison)
    note = f"Over the regimes that pick each option of {treatment}"
    if len(design.stages) > 1:
        note += ", with their other choices in the design's proportions"
    if k:
        note += (
            ". These are means of everyone under those regimes, not only of those who face this "
            "choice, among whom the options differ by more"
        )
    held = [
        f"{label_text(option.label)} is {' or '.join(map(label_text, option.grouped))}."
        for option in comparison.options.values()
        if option.grouped
    ]
    shares = np.array([_shares(choices, option) for option in comparison.options.values()])
    span = None if choices.span is None else shares @ choices.span
    return RegimeGroups(comparison, shares, span, (f"{note}.", *held))


def _check_offered_to_all(choices: RegimeChoices, k: int, comparison: Comparison) -> None:
    """Listed options ask for those who could have had each, and a regime's mean is of everyone."""
    if comparison.eligible is None:
        return
    stage = choices.design.stages[k]
    wanted = [b for b, branch in enumerate(structure.branches(stage)) if branch.randomized or not k]
    if set(wanted) - set(comparison.eligible.branches):
        raise Kind.UNSUPPORTED.error(
            Phrase(
                "Only some histories of stage {!r} offer all of these {} ({}), and a model of the "
                "regimes' trajectories cannot be restricted to those people.",
                stage.treatment,
                Argument("options"),
                comparison.eligible.text,
            ),
            "Compare the options on one outcome, with SMARTERValue.",
            column=stage.treatment,
        )


def _shares(choices: RegimeChoices, option: StageOption) -> Floats:
    """By regime: the chance of drawing it, if every choice but this one is left to chance."""
    k, branches = option.k, structure.branches(choices.design.stages[option.k])
    fixed = [branches[b] for b in option.option_set.branches]
    shares = np.zeros(len(choices.names))
    for r, plan in enumerate(choices._plans):
        picked = {plan[k][branch] for branch in fixed if branch in plan[k]}
        if not picked or not picked <= set(option.labels):
            continue
        shares[r] = 1
        for j, picks in enumerate(plan):
            for branch, label in picks.items():
                chances = dict(zip(branch.labels, branch.probabilities, strict=True))
                shares[r] *= chances[label]
                if j == k and branch in fixed:
                    shares[r] /= sum(chances.get(member, 0.0) for member in option.labels)
    return shares / shares.sum()
