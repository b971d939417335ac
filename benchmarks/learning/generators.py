"""Trials with a known best regime, and the regret of any regime in them.

A trial's covariates x1, x2, ... and the errors added to each intermediate outcome and to Y are
standard normal, and its treatments are 1 or -1 at equal odds, unless it says otherwise.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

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


def _uniform_pair(x: Any) -> Any:
    return np.vstack([2 * ndtr(x[:2]) - 1, x[2:]])


def _ring(s: Any) -> Any:
    r = s.x1**2 + s.x2**2
    return s.Z2 + s.A2 * ((r - 0.2) * (0.5 - r) + s.Z2)


def _correlated(x: Any) -> Any:
    for j in range(1, len(x)):
        x[j] = 0.6 * x[j - 1] + 0.8 * x[j]
    return x


def _clinical(x: Any) -> Any:
    """Two yes/no columns, a skewed one, a score from 0 to 4, and the rest as they are."""
    score = np.clip(np.round(2 + x[3]), 0, 4)
    return np.vstack([x[0] > 0, x[1] > 0.7, np.exp(0.8 * x[2]), score, x[4:]])


#: The first three are adapted from Zhao et al. (2015), Liu et al. (2018) and Wallace and Moodie
#: (2015).
STANDARD: dict[str, Any] = {
    "ring": Generator(10, [lambda s: 0.5 * s.x3 * s.A1, _ring], covariates=_uniform_pair),
    "chain": Generator(
        10,
        [
            lambda s: s.x1 * s.A1,
            lambda s: (s.Z2 + s.x2**2 + s.x3**2 - 0.8) * s.A2,
            lambda s: s.Z2 + s.Z3 + 2 * (s.Z3 + s.x3) * s.A3 + s.x4**2 + s.x5,
        ],
    ),
    "confounded": Generator(
        3,
        [
            lambda s: 0,
            lambda s: (
                np.exp(s.x1) + 0.3 * s.Z2**3 + (s.A1 * (1 + 2 * s.x1) + s.A2 * (1 + 2 * s.Z2)) / 4
            ),
        ],
        chosen=[lambda s: s.x1, lambda s: s.Z2],
    ),
    "constant": Generator(
        12,
        [
            lambda s: 0.5 * s.x2,
            lambda s: s.x1 + 0.5 * s.x2 + 0.3 * s.Z2 + 0.15 * (s.A1 - s.A2),
        ],
    ),
    "dense": Generator(
        8,
        [
            lambda s: 0.3 * (s.x1 - s.A1),
            lambda s: (
                0.3 * (s.x1 + s.x2 + s.x3 + s.x4 + s.Z2)
                + 0.1 * s.A1 * (s.x1 + s.x2 + s.x3 - s.x6 - s.x7 - s.x8)
                + 0.15 * s.A2 * (s.x3 + s.x4 + s.x5 - s.x6 - s.Z2)
            ),
        ],
        responds=lambda s: s.Z2 < -0.5,
    ),
    "four": Generator(
        5,
        [
            lambda s: 0.5 * s.x2 * (s.A1 == 1),
            lambda s: (
                s.x1
                + 0.6 * s.Z2
                + 0.7 * s.x3 * (s.A1 == 2)
                + 0.3 * (s.A1 == 4)
                + 0.6 * (s.x4 - s.Z2) * (s.A2 == 3)
                + 0.3 * (s.A2 == 1)
            ),
        ],
        options=((1, 2, 3, 4), (1, 2, 3)),
    ),
    "tree": Generator(
        5,
        [
            lambda s: 0.5 * s.x1,
            lambda s: (
                s.x1**2 / 2
                + 0.5 * s.Z2
                + 0.4 * s.A1 * sign((s.x1 > -0.5) & (s.x2 < 0.5))
                + 0.3 * s.A2 * sign(s.x3 > 0.6)
            ),
        ],
        seen=lambda s: 1 + s.Z2,
    ),
    "smooth": Generator(
        5,
        [
            lambda s: 0.6 * s.A1 * s.x2,
            lambda s: (
                np.sin(2 * s.x1)
                + s.x4 * s.x5
                + 0.5 * s.Z2
                + 0.2 * s.A1 * (s.x1**2 - 1)
                + 0.5 * s.A2 * np.sin(s.Z2 + s.x3)
            ),
        ],
    ),
    "SMARTer 1": Enriched(1),
    "SMARTer 2": Enriched(2),
    "appendix E": AppendixE(
        5,
        [lambda s: 1 + s.A1 * s.x1, lambda s: s.Z2 * (1 + s.A2)],
        spread=2.0,
        names={"x1": "S1", "Z2": "R1"} | {f"x{j + 1}": f"noise{j}" for j in range(1, 5)},
    ),
}

#: Other shapes and outcomes. With the standard trials, they guided `AutoLearner`'s constants.
VARIED: dict[str, Any] = {
    "binary": Generator(
        6,
        [
            lambda s: 0.4 * s.x1 + 0.3 * s.A1,
            lambda s: expit(
                0.8 * s.x1 + 0.5 * s.Z2 + s.A1 * (0.7 * s.x2 - 0.2) + 0.7 * s.A2 * (0.4 - s.Z2)
            ),
        ],
        outcome=lambda mean, s, rng: rng.binomial(1, mean),
        responds=lambda s: s.Z2 > 0.7,
    ),
    "counts": Generator(
        6,
        [
            lambda s: 0.5 * s.x2,
            lambda s: np.exp(
                0.7 + 0.5 * s.x1 + 0.2 * s.Z2 + 0.2 * s.A1 * s.x3 + 0.2 * s.A2 * (s.x4 + 0.4)
            ),
        ],
        outcome=lambda mean, s, rng: rng.poisson(mean * rng.gamma(4, 0.25, len(mean))),
    ),
    "clinical": Generator(
        8,
        [
            lambda s: 0.4 * s.A1 * s.x1 + 0.3 * s.x5,
            lambda s: (
                np.log(s.x3)
                + 0.4 * s.x4
                + 0.5 * s.Z2
                + s.A1 * (0.5 * (s.x3 > 1.3) - 0.3)
                + s.A2 * (0.3 * s.A1 + 0.6 * s.x2 - 0.15 * (s.x4 - 1))
            ),
        ],
        covariates=_clinical,
        responds=lambda s: s.Z2 > 0.5,
    ),
    "correlated": Generator(
        15,
        [
            lambda s: 0.5 * s.x1 + 0.2 * s.A1,
            lambda s: (
                0.3 * (s.x1 + s.x4 + s.x7 + s.x10 + s.x13 + s.Z2)
                + 0.07 * s.A1 * (s.x1 + s.x2 + s.x3 + s.x5 - s.x9 - s.x10 - s.x12 - s.x15)
                + s.A2 * (0.25 * s.x6 - 0.15 * s.x8 + 0.1 * s.x11 - 0.1 * s.Z2 + 0.05 * s.x2)
            ),
        ],
        covariates=_correlated,
    ),
    "wide": Generator(
        40,
        [
            lambda s: 0.5 * s.x7,
            lambda s: (
                s.x1
                + 0.5 * np.abs(s.x2)
                + 0.4 * s.Z2
                + 0.35 * s.A1 * (s.x33 - 0.3)
                + 0.4 * s.A2 * (np.abs(s.x21) - 0.8 + 0.4 * s.x1)
            ),
        ],
    ),
    "wave": Generator(
        4,
        [
            lambda s: 0.4 * s.x1 * s.A1,
            lambda s: (
                np.cos(s.x1 + s.x2)
                + 0.3 * s.Z2
                + 0.4 * s.A1 * np.sin(2 * s.x2)
                + s.A2 * (np.exp(-(s.x3**2 + s.x4**2) / 2) - 0.45) * 1.3
            ),
        ],
    ),
    "crossed": Generator(
        6,
        [
            lambda s: 0.5 * s.x3,
            lambda s: (
                np.maximum(s.x1, s.x2)
                + 0.4 * s.Z2
                + 0.35 * s.A1 * sign(s.x1 * s.x4 > 0)
                + 0.35 * s.A2 * sign((s.Z2 > 0.8) | (s.x5 < -0.7))
            ),
        ],
    ),
    "weak": Generator(
        6,
        [
            lambda s: 0.5 * s.x1 + 0.2 * s.A1,
            lambda s: (
                0.6 * s.x1 + 0.5 * s.Z2 + 0.05 * s.A1 * (1 + s.x2) + s.A2 * (0.1 + 0.15 * s.Z2)
            ),
        ],
        outcome=lambda mean, s, rng: mean + rng.standard_t(3, len(mean)) / np.sqrt(3),
    ),
}

#: Trials that played no part in choosing `AutoLearner`'s constants.
HELD_OUT: dict[str, Any] = {
    "clusters": Generator(
        5,
        [
            lambda s: 0.4 * s.x1,
            lambda s: (
                0.7 * s.x1 + 0.4 * s.Z2 + s.A1 * (0.1 + 0.3 * s.x2) + 0.25 * s.A2 * sign(s.Z2 > 0.3)
            ),
        ],
        cluster=10,
        outcome=lambda mean, s, rng: rng.normal(mean + rng.normal(0, 0.6, len(mean))[s.site]),
    ),
    "oblique": Generator(
        7,
        [
            lambda s: 0.3 * (s.x2 + s.A1),
            lambda s: (
                np.tanh(s.x1 + s.x3)
                + 0.3 * s.Z2
                + 0.35 * s.A1 * sign(s.x1 - s.x2 + s.x4 > 0.5)
                + 0.3 * s.A2 * (np.maximum(s.x5, s.Z2) - 0.6)
            ),
        ],
    ),
    "three doses": Generator(
        6,
        [
            lambda s: 0.3 * s.A1 * s.x1,
            lambda s: (
                s.x2**2 / 2 + 0.4 * s.Z2 - 0.3 * (s.A1 - s.x3) ** 2 - 0.4 * np.abs(s.A2 - s.Z2)
            ),
        ],
        options=((-1, 0, 1), (-1, 0, 1)),
    ),
    "costs": Generator(
        6,
        [
            lambda s: 0.5 * s.x1,
            lambda s: np.exp(
                0.4 * s.x1 + 0.2 * s.Z2 + 0.15 * s.A1 * (s.x2 + 0.5) - 0.15 * s.A2 * s.x3
            ),
        ],
        outcome=lambda mean, s, rng: mean * rng.lognormal(-0.18, 0.6, len(mean)),
    ),
    "selected": Generator(
        6,
        [
            lambda s: 0.5 * s.x2 + 0.3 * s.A1,
            lambda s: (
                s.x1
                + np.abs(s.x2)
                + 0.6 * s.Z2
                + 0.3 * s.A1 * (s.x3 - s.x1)
                + 0.3 * s.A2 * (1 - s.Z2**2 / 1.3)
            ),
        ],
        chosen=[lambda s: 0.7 * (s.x1 - s.x2), lambda s: 0.6 * (s.Z2 + s.x1)],
        seen=lambda s: 2 + s.x1,
    ),
    "three stages": Generator(
        8,
        [
            lambda s: 0.3 * s.A1 * (s.x1 + s.x2),
            lambda s: 0.5 * s.Z2 + 0.4 * s.A2 * sign(s.x3 > -0.3),
            lambda s: 0.5 * (s.x4 + s.x5 + s.Z2) + 0.7 * s.Z3 + 0.2 * s.A3 * (s.A2 + s.Z3 - s.x6),
        ],
        covariates=_correlated,
    ),
}
