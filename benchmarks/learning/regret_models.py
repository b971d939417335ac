"""How a trial with a known best regime is drawn, and how a regime's regret is worked out."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from smarterlearn import SMARTDesign, Stage, datasets

#: The people on whom a regime is judged, and the points at which a later error is averaged.
POPULATION, NODES = 3000, 24
Mean = Callable[[Any], Any]


def sign(condition: Any) -> Any:
    """1 where true, else -1."""
    return np.where(condition, 1.0, -1.0)


@dataclass
class Generator:
    """A trial, as functions of `s`, which holds x1, x2, ..., A1, Z2, A2, Z3, ... so far."""

    p: int
    #: The means of Z2, Z3, ... and last of Y.
    means: list[Mean]
    options: tuple[tuple[int, ...], ...] = ((1, -1),) * 3
    #: Turns the standard normal covariates, columns by people, into the trial's.
    covariates: Callable[[Any], Any] = lambda x: x
    #: Draws Y from its mean.
    outcome: Callable[[Any, Any, Any], Any] = lambda mean, s, rng: rng.normal(mean)
    #: The log odds of the first option at each stage, if treatment is chosen.
    chosen: list[Mean] | None = None
    #: Who is not randomized again, and has A2 = 0.
    responds: Mean | None = None
    #: The log odds that Y is seen.
    seen: Mean | None = None
    #: The people in a cluster, who share their treatments.
    cluster: int = 1
    #: The standard deviation of the intermediate errors, and other names for columns.
    spread: float = 1.0
    names: dict[str, str] = field(default_factory=dict)

    @cached_property
    def design(self) -> SMARTDesign:
        stages = []
        for k, options in enumerate(self.options[: len(self.means)]):
            known = [f"Z{k + 1}"] if k else [f"x{j + 1}" for j in range(self.p)]
            settings: dict[str, Any] = {"covariates": [self.names.get(c, c) for c in known]}
            offered: Any = list(options)
            if k == 1 and self.responds:
                offered, settings["given"] = {0: offered, 1: None}, "R"
            stages.append(Stage(f"A{k + 1}", offered, observational=bool(self.chosen), **settings))
        return SMARTDesign(stages, cluster="site" if self.cluster > 1 else None)

    def _baseline(self, n: int, rng: np.random.Generator) -> dict[str, Any]:
        x = self.covariates(rng.standard_normal((self.p, n)))
        return {f"x{j + 1}": column for j, column in enumerate(x)}

    def _given(self, s: dict[str, Any], k: int, treatment: Any) -> dict[str, Any]:
        if k != 1 or not self.responds:
            return s | {f"A{k + 1}": treatment}
        response = self.responds(SimpleNamespace(**s))
        return s | {"A2": np.where(response, 0, treatment)}

    def _table(self, s: dict[str, Any]) -> pd.DataFrame:
        table = pd.DataFrame(s)
        if self.responds and "Z2" in s:
            table["R"] = self.responds(SimpleNamespace(**s)).astype(int)
        return table.rename(columns=self.names)

    def draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        """A trial of `n` people, whose outcome is the column Y."""
        s = self._baseline(n, rng) | {"site": np.arange(n) // self.cluster}
        for k, mean in enumerate(self.means):
            treatment = rng.choice(self.options[k], n)[s["site"]]
            if self.chosen:
                treatment = sign(rng.random(n) < expit(self.chosen[k](SimpleNamespace(**s))))
            s = self._given(s, k, treatment)
            expected = mean(SimpleNamespace(**s)) + np.zeros(n)
            if k + 1 < len(self.means):
                s[f"Z{k + 2}"] = rng.normal(expected, self.spread)
        y = self.outcome(expected, SimpleNamespace(**s), rng)
        if self.seen:
            y = np.where(rng.random(n) < expit(self.seen(SimpleNamespace(**s))), y, np.nan)
        return self._table(s | {"Y": y})

    def _q(self, s: dict[str, Any], k: int) -> Any:
        """Options by people: the mean outcome with the best treatment thereafter."""
        nodes = ndtri((np.arange(NODES) + 0.5) / NODES)
        nodes, q = nodes * self.spread / nodes.std(), []
        for option in self.options[k]:
            given = self._given(s, k, option)
            mean = self.means[k](SimpleNamespace(**given)) + np.zeros(POPULATION)
            if k + 1 < len(self.means):
                later = [self._q(given | {f"Z{k + 2}": mean + e}, k + 1) for e in nodes]
                mean = np.max(later, axis=1).mean(axis=0)
            q.append(mean)
        return np.array(q)

    @cached_property
    def _paths(self) -> dict[tuple[int, ...], tuple[pd.DataFrame, Any]]:
        """After each run of earlier options: everyone's history, and each option's shortfall."""
        rng = np.random.default_rng(0)
        baseline, paths = self._baseline(POPULATION, rng), {}
        errors = self.spread * rng.standard_normal((len(self.means), POPULATION))
        for k in range(len(self.means)):
            for path in itertools.product(*self.options[:k]):
                s = baseline
                for j, option in enumerate(path):
                    s = self._given(s, j, option)
                    s[f"Z{j + 2}"] = self.means[j](SimpleNamespace(**s)) + errors[j]
                q = self._q(s, k)
                paths[path] = self._table(s), q.max(axis=0) - q
        return paths

    def regret(self, regime: Any) -> float:
        """What the regime loses against the best one, over what random choices lose."""
        lost, at_random, following = 0.0, 0.0, {(): np.ones(POPULATION, dtype=bool)}
        for path, (table, shortfall) in self._paths.items():
            k, rows = len(path), np.flatnonzero(following[path])
            at_random += shortfall.mean() / np.prod([len(o) for o in self.options[:k]])
            choice = np.full(POPULATION, np.nan)
            if len(rows):
                choice[rows] = regime.rules[f"A{k + 1}"](table.iloc[rows])
                choice[rows] = np.nan_to_num(choice[rows], nan=self.options[k][0])
            for option, gaps in zip(self.options[k], shortfall, strict=True):
                following[*path, option] = choice == option
                lost += gaps[choice == option].sum() / POPULATION
        return lost / at_random


class Enriched:
    """A setting of `make_smarter`, with an enrichment sample as large as the trial."""

    def __init__(self, setting: int) -> None:
        self.setting, self.truth = setting, datasets.make_smarter(setting=setting, random_state=0)
        self.design = self.truth.design

    def draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        return datasets.make_smarter(n, n, setting=self.setting, random_state=rng).data

    def regret(self, regime: Any) -> float:
        best = self.truth.value(self.truth.regimes[0])
        return (best - self.truth.value(regime)) / (best - self.truth.values.mean())


class AppendixE(Generator):
    """`make_learning`, with an enrichment sample as large as the trial."""

    @cached_property
    def design(self) -> SMARTDesign:
        return datasets.make_learning().design

    def draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        return datasets.make_learning(n, n, random_state=rng).data
