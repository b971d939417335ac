"""Main effects, as values of regimes that fix one treatment and leave the others to chance."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from smarterlearn._evaluation import Estimand, Policy, ValueAnalysis
from smarterlearn._messages import Kind
from smarterlearn._models import OptionSet, option_sets
from smarterlearn.inference import Estimates, compare, contents, contrast_df
from smarterlearn.trial import Trial, label_text, structure
from smarterlearn.value._joined import Part, edited, join, pieces

#: Comparisons by name, each as the positions of its two means.
Pairs = dict[str, tuple[int, int]]


def offered(trial: Trial, k: int) -> list[OptionSet]:
    """The sets of options among which somebody was randomized at stage `k`."""
    stage, arrays = trial.design.stages[k], trial.stages[k]
    found = [
        m
        for m in option_sets(stage)
        if np.isin(arrays.history[arrays.randomized], m.branches).any()
    ]
    if not found:
        raise Kind.TOO_FEW.error(
            f"Nobody was randomized at stage {stage.treatment!r}, so it has no main effect.",
            "Name another stage.",
            column=stage.treatment,
        )
    return found


def _estimand(whole: Estimand, k: int, menu: OptionSet, suffix: str) -> Estimand:
    """Those randomized among one set of options, and those who joined later with their history."""
    stage, arrays = whole.trial.design.stages[k], whole.trial.stages[k]
    rows = np.flatnonzero(np.isin(arrays.history, menu.branches) & (arrays.treatment >= 0))
    part = replace(whole, candidates={}).take(rows)
    people = replace(part.trial, entry=np.where(part.trial.entry > k, part.trial.entry, 0))
    policies = {}
    for option in menu.options:
        name = f"{stage.treatment} = {label_text(structure.labels(stage)[option])}{suffix}"
        choice = [np.full(people.n, option if j == k else -1) for j in range(len(people.stages))]
        policies[name] = Policy(name, tuple(choice))
    return replace(part, trial=people, candidates=policies, start=k, one_stage=True)


def option_parts(
    whole: Estimand, k: int, analysis: ValueAnalysis, only: list[OptionSet], named: bool
) -> list[Part]:
    """The means under each of `only` some sets of options, which are `named` if there are more."""
    return [analysis.run(_estimand(whole, k, m, f" | {m.text}" * named)) for m in only]


def population_note(trial: Trial, k: int) -> str:
    stage, *later = trial.design.stages[k:]
    how = "as given" if any(s.observational for s in later) else "as randomized"
    who = "treated" if stage.observational else "randomized"
    return f"Among those {who} at {stage.treatment}{f', later treatments {how}' * bool(later)}."


def option_means(k: int, analysis: ValueAnalysis, whole: Estimand) -> Estimates:
    """The mean outcome under each option of stage `k`, among those randomized to it."""
    found = offered(whole.trial, k)
    parts = option_parts(whole, k, analysis, found, len(found) > 1)
    df = contents(parts[0][0]).df if len(parts) == 1 else _SeparateDf([p for p, _ in parts])
    means = join(parts, df)
    return edited(means, notes=(population_note(whole.trial, k), *contents(means).notes))


class _SeparateDf:
    """Estimates from separate groups: a contrast takes the fewest degrees of freedom among them."""

    def __init__(self, parts: list[Estimates]) -> None:
        self.parts = parts

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        pairs = zip(self.parts, pieces(self.parts, weights), strict=True)
        return np.min([contrast_df(*pair) for pair in pairs], axis=0)


fewest_df = _SeparateDf


def option_pairs(trial: Trial, k: int, only: list[OptionSet], named: bool, scale: str) -> Pairs:
    """Each pair of options that were offered to the same people."""
    stage = trial.design.stages[k]
    options = [(m, label_text(structure.labels(stage)[o])) for m in only for o in m.options]
    kind = "" if scale == "difference" else f", {str(scale).replace('_', ' ')}"
    return {
        f"{stage.treatment}: {a} vs {b}{f' | {menu.text}' * named}{kind}": (i, j)
        for (i, (menu, a)), (j, (other, b)) in combinations(enumerate(options), 2)
        if menu == other
    }


def main_effect(means: Estimates, trial: Trial, k: int, scale: str) -> Estimates:
    """The comparisons of a stage's `option_means`."""
    found = offered(trial, k)
    pairs = option_pairs(trial, k, found, len(found) > 1, scale)
    counts = contents(means).counts
    people = None if counts is None else counts[list(pairs.values())].sum(axis=1)
    return edited(compare(means, list(pairs.values()), scale), names=list(pairs), counts=people)
