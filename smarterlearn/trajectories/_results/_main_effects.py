"""Main effects, as averages over the embedded regimes that pick each option of a stage."""

import numpy as np

from smarterlearn._options import Scale
from smarterlearn._types import Column, Floats
from smarterlearn.inference import (
    Comparison,
    Estimates,
    StageOption,
    combine,
    contents,
    edited,
    no_main_effect,
)
from smarterlearn.trajectories._mean._choices import RegimeChoices
from smarterlearn.trajectories._results._fit import TrajectoryFit
from smarterlearn.trial import SMARTDesign, structure


def _shares(choices: RegimeChoices, option: StageOption) -> Floats:
    """By regime: the chance of drawing it, if every choice but this one is left to chance."""
    k, branches = option.k, structure.branches(choices.design.stages[option.k])
    fixed = [branches[b] for b in option.option_set.branches]
    shares = np.zeros(len(choices.names))
    for r, plan in enumerate(choices._plans):
        if {plan[k][b] for b in fixed if b in plan[k]} == {option.label}:
            chances = [
                branch.probabilities[branch.labels.index(label)]
                for j, picks in enumerate(plan)
                for branch, label in picks.items()
                if j != k or branch not in fixed
            ]
            shares[r] = np.prod(chances)
    return shares / shares.sum()


def _comparison(design: SMARTDesign, k: int, scale: Scale = "difference") -> Comparison:
    """All the options of stage `k`: the model has a mean for each, whoever was randomized."""
    comparison = Comparison.of_options(design, design.stages[k].treatment, scale=scale)
    if not comparison.groups:
        raise no_main_effect(design.stages[k], by_design=True)
    return comparison


def _position(design: SMARTDesign, stage: Column | None) -> int:
    return 0 if stage is None else structure.position(design, stage)


def option_means(fit: TrajectoryFit, by_regime: Estimates, stage: Column | None) -> Estimates:
    """The average of a summary over the regimes that pick each option."""
    choices, design = fit.model.choices, fit.model.choices.design
    k = _position(design, stage)
    comparison = _comparison(design, k)
    note = f"Over the regimes that pick each option of {design.stages[k].treatment}"
    if len(design.stages) > 1:
        note += ", with their other choices in the design's proportions"
    if k:
        note += (
            ". These are means of everyone under those regimes, not only of those who face this "
            "choice, among whom the options differ by more"
        )
    weights = np.array([_shares(choices, option) for option in comparison.options.values()])
    means = combine(by_regime, comparison.groups, weights)
    title, *others = contents(means).notes
    return edited(means, notes=(title, f"{note}.", *others), counts=fit.followers(weights > 0))


def main_effect(
    fit: TrajectoryFit, by_regime: Estimates, stage: Column | None, scale: Scale
) -> Estimates:
    """The contrasts of `option_means`, for options that are offered to the same people."""
    design, means = fit.model.choices.design, option_means(fit, by_regime, stage)
    return _comparison(design, _position(design, stage), scale).contrasts(means)
