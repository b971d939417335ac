"""Main effects, as values of regimes that fix one treatment and leave the others to chance."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import linalg

from smarterlearn._evaluation import Estimand, Policy, ValueAnalysis
from smarterlearn._messages import Kind
from smarterlearn._models import Menu, menus
from smarterlearn.inference import Estimates, build_estimates, compare, contents, contrast_df
from smarterlearn.trial import Trial, label_text, structure


def offered(trial: Trial, k: int) -> list[Menu]:
    """The sets of options among which somebody was randomized at stage `k`."""
    stage, arrays = trial.design.stages[k], trial.stages[k]
    found = [
        m for m in menus(stage) if np.isin(arrays.history[arrays.randomized], m.branches).any()
    ]
    if not found:
        raise Kind.TOO_FEW.error(
            f"Nobody was randomized at stage {stage.treatment!r}, so it has no main effect.",
            "Name another stage.",
            column=stage.treatment,
        )
    return found


def _estimand(trial: Trial, k: int, menu: Menu, suffix: str) -> Estimand:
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
        analysis.run(_estimand(trial, k, *pair))[0] for pair in zip(found, suffixes, strict=True)
    ]
    later = ", later treatments as randomized" if k < len(trial.stages) - 1 else ""
    note = f"Among those randomized at {trial.design.stages[k].treatment}{later}."
    inside = [contents(part) for part in parts]
    return build_estimates(
        [name for part in inside for name in part.names],
        np.concatenate([part.estimate for part in inside]),
        linalg.block_diag(*(part.covariance for part in inside)),
        method=inside[0].method,
        df=inside[0].df if len(parts) == 1 else _SeparateDf(parts),
        scale=inside[0].scale,
        notes=[note, *dict.fromkeys(line for part in inside for line in part.notes)],
    )


class _SeparateDf:
    """Estimates from separate groups: a contrast takes the fewest degrees of freedom among them."""

    def __init__(self, parts: list[Estimates]) -> None:
        self.parts = parts

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        pieces = np.split(weights, np.cumsum([len(part) for part in self.parts])[:-1], axis=1)
        return np.min([contrast_df(*pair) for pair in zip(self.parts, pieces, strict=True)], axis=0)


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
    effects = compare(option_means(trial, k, analysis), list(pairs.values()), scale)
    return build_estimates(**contents(effects)._replace(names=list(pairs))._asdict())
