"""Main effects, as values of regimes that fix one treatment and leave the others to chance."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import linalg

from smarterlearn._evaluation import Estimand, Policy
from smarterlearn._messages import InputError
from smarterlearn._models import Menu, menus
from smarterlearn.inference import Estimates
from smarterlearn.trial import Trial, label_text, structure
from smarterlearn.value._analysis import ValueAnalysis


def offered(trial: Trial, k: int) -> list[Menu]:
    """The sets of options among which somebody was randomized at stage `k`."""
    stage, arrays = trial.design.stages[k], trial.stages[k]
    found = [
        m for m in menus(stage) if np.isin(arrays.history[arrays.randomized], m.branches).any()
    ]
    if not found:
        raise InputError(
            f"Nobody was randomized at stage {stage.treatment!r}, so it has no main effect. Name "
            "another stage."
        )
    return found


def _question(trial: Trial, k: int, menu: Menu, suffix: str) -> Estimand:
    """Those randomized among one set of options, and those who joined later with their history."""
    stage, arrays = trial.design.stages[k], trial.stages[k]
    people = trial.take(np.isin(arrays.history, menu.branches) & (arrays.treatment >= 0))
    people = replace(people, entry=np.where(people.entry > k, people.entry, 0))
    policies = {}
    for option in menu.options:
        name = f"{stage.treatment} = {label_text(structure.labels(stage)[option])}{suffix}"
        choice = [np.full(people.n, option if j == k else -1) for j in range(len(trial.stages))]
        policies[name] = Policy(name, tuple(choice))
    return Estimand(people, policies, start=k)


def option_means(trial: Trial, k: int, analysis: ValueAnalysis) -> Estimates:
    """The mean outcome under each option of stage `k`, among those randomized to it."""
    found = offered(trial, k)
    suffixes = [f" | {menu.text}" * (len(found) > 1) for menu in found]
    parts = [
        analysis.run(_question(trial, k, *pair))[0] for pair in zip(found, suffixes, strict=True)
    ]
    later = ", later treatments as randomized" if k < len(trial.stages) - 1 else ""
    note = f"Among those randomized at {trial.design.stages[k].treatment}{later}."
    return Estimates._build(
        [name for part in parts for name in part._names],
        np.concatenate([part._values for part in parts]),
        linalg.block_diag(*(part._covariance for part in parts)),
        method=parts[0]._method,
        df=parts[0]._rule if len(parts) == 1 else _SeparateDf(parts),
        scale=parts[0]._scale,
        notes=[note, *dict.fromkeys(line for part in parts for line in part._notes)],
    )


class _SeparateDf:
    """Estimates from separate groups: a contrast takes the fewest degrees of freedom among them."""

    def __init__(self, parts: list[Estimates]) -> None:
        self.parts = parts

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        pieces = np.split(weights, np.cumsum([len(part) for part in self.parts])[:-1], axis=1)
        return np.min([p._df_of(w) for p, w in zip(self.parts, pieces, strict=True)], axis=0)


def main_effect(trial: Trial, k: int, analysis: ValueAnalysis, scale: str) -> Estimates:
    """Each pair of options that were offered to the same people."""
    stage, found = trial.design.stages[k], offered(trial, k)
    options = [
        (menu, label_text(structure.labels(stage)[o])) for menu in found for o in menu.options
    ]
    kind = "" if scale == "difference" else f", {str(scale).replace('_', ' ')}"
    pairs = {
        f"{stage.treatment}: {a} vs {b}{f' | {menu.text}' * (len(found) > 1)}{kind}": (i, j)
        for (i, (menu, a)), (j, (other, b)) in combinations(enumerate(options), 2)
        if menu == other
    }
    effects = option_means(trial, k, analysis)._compare(list(pairs.values()), scale)
    effects._names = list(pairs)
    return effects
