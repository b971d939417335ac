"""Main effects, as averages over the embedded regimes that pick each option of a stage."""

from itertools import combinations

import numpy as np

from smarterlearn._messages import Kind
from smarterlearn._models import OptionSet, option_sets
from smarterlearn._types import Column, Floats
from smarterlearn.inference import Estimates, build_estimates, combine, compare, contents
from smarterlearn.trajectories._choices import Choices
from smarterlearn.trajectories._fit import TrajectoryFit
from smarterlearn.trial import label_text, structure


def _shares(choices: Choices, k: int, menu: OptionSet, option: int) -> Floats:
    """By regime: the chance of drawing it, if every choice but this one is left to chance."""
    stage = choices.design.stages[k]
    fixed = [structure.branches(stage)[b] for b in menu.branches]
    shares = np.zeros(len(choices.names))
    for r, plan in enumerate(choices._plans):
        if {plan[k][b] for b in fixed if b in plan[k]} == {structure.labels(stage)[option]}:
            chances = [
                branch.probabilities[branch.labels.index(label)]
                for j, picks in enumerate(plan)
                for branch, label in picks.items()
                if j != k or branch not in fixed
            ]
            shares[r] = np.prod(chances)
    return shares / shares.sum()


def _offered(choices: Choices, stage: Column | None) -> tuple[int, list[OptionSet]]:
    """A stage's position, and its sets of options."""
    design = choices.design
    k = 0 if stage is None else structure.position(design, stage, "stage")
    if not (found := [menu for menu in option_sets(design.stages[k]) if menu.options]):
        raise Kind.TOO_FEW.error(
            f"Nobody is randomized at stage {design.stages[k].treatment!r}, so it has no main "
            "effect.",
            "Name another stage.",
            column=design.stages[k].treatment,
        )
    return k, found


def option_means(fit: TrajectoryFit, by_regime: Estimates, stage: Column | None) -> Estimates:
    """The average of a summary over the regimes that pick each option."""
    choices = fit.model.choices
    k, found = _offered(choices, stage)
    own = choices.design.stages[k]
    shares = {
        f"{own.treatment} = {label_text(structure.labels(own)[option])}"
        + f" | {menu.text}" * (len(found) > 1): _shares(choices, k, menu, option)
        for menu in found
        for option in menu.options
    }
    note = f"Over the regimes that pick each option of {own.treatment}"
    if len(choices.design.stages) > 1:
        note += ", with their other choices in the design's proportions"
    if k:
        note += (
            ". These are means of everyone under those regimes, not only of those who face this "
            "choice, among whom the options differ by more"
        )
    weights = np.array(list(shares.values()))
    means = contents(combine(by_regime, list(shares), weights))
    notes = means.notes[0], f"{note}.", *means.notes[1:]
    counts = fit.followers(weights > 0)
    return build_estimates(**means._replace(notes=notes, counts=counts)._asdict())


def main_effect(
    fit: TrajectoryFit, by_regime: Estimates, stage: Column | None, scale: str
) -> Estimates:
    """Each pair of options that are offered to the same people."""
    k, found = _offered(fit.model.choices, stage)
    own = fit.model.choices.design.stages[k]
    options = [(m, label_text(structure.labels(own)[o])) for m in found for o in m.options]
    kind = "" if scale == "difference" else f", {str(scale).replace('_', ' ')}"
    pairs = {
        f"{own.treatment}: {a} vs {b}{f' | {menu.text}' * (len(found) > 1)}{kind}": (i, j)
        for (i, (menu, a)), (j, (other, b)) in combinations(enumerate(options), 2)
        if menu == other
    }
    effects = compare(option_means(fit, by_regime, stage), list(pairs.values()), scale)
    return build_estimates(**contents(effects)._replace(names=list(pairs))._asdict())
