"""The groups that a comparison is between, and the words that a report has for them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from smarterlearn._models import OptionSet, option_sets
from smarterlearn._types import Column, Label
from smarterlearn.trial import Codebook, SMARTDesign, Trial, follow, label_text, structure, tree


@dataclass(frozen=True)
class Option:
    """A treatment of one stage, within the histories that share a set of options."""

    design: SMARTDesign
    k: int
    menu: OptionSet
    label: Label
    #: Whether the stage has other sets of options, from which names must tell this one.
    among_others: bool

    @property
    def treatment(self) -> Column:
        return self.design.stages[self.k].treatment

    @property
    def suffix(self) -> str:
        return f" | {self.menu.text}" * self.among_others

    @property
    def name(self) -> str:
        """As the estimators' `option_means` name it."""
        return f"{self.treatment} = {label_text(self.label)}{self.suffix}"


def options(design: SMARTDesign, treatment: Column, trial: Trial | None = None) -> list[Option]:
    """A stage's options; with a trial, only the sets among which somebody was randomized."""
    k = structure.position(design, treatment)
    found = [menu for menu in option_sets(design.stages[k]) if menu.options]
    if trial is not None:
        reached = trial.stages[k].history[trial.stages[k].randomized]
        found = [menu for menu in found if np.isin(reached, menu.branches).any()]
    labels = structure.labels(design.stages[k])
    return [Option(design, k, m, labels[o], len(found) > 1) for m in found for o in m.options]


def option_pairs(found: Sequence[Option]) -> dict[str, tuple[Option, Option]]:
    """The options that are offered to the same people, under the names of their main effects."""
    return {
        f"{a.treatment}: {label_text(a.label)} vs {label_text(b.label)}{a.suffix}": (a, b)
        for a, b in combinations(found, 2)
        if a.menu == b.menu
    }


def followers(trial: Trial, names: Iterable[str], among: Any = True) -> int:
    """How many who entered at the first stage never departed from one of these regimes."""
    regimes = structure.named_regimes(trial.design, list(names)).values()
    agree = np.any([follow(trial, regime).agrees[-1] for regime in regimes], axis=0)
    return int((agree & (trial.entry == 0) & among).sum())


def joined(words: Iterable[Any]) -> str:
    """Words as in "a, b and c"."""
    *others, last = [*map(str, words)] or [""]
    return f"{', '.join(others)} and {last}" if others else last


@dataclass(frozen=True)
class Naming:
    """The user's words for columns, codes, the outcome and time, where there are any."""

    codebook: Codebook = field(default_factory=Codebook)
    outcome: str | None = None
    time_unit: str | None = None

    def columns(self, columns: Iterable[Column]) -> str:
        return joined(map(self.codebook.label, columns))

    def time(self, time: float) -> str:
        if self.time_unit is None:
            return f"time {time:g}"
        return f"{time:g} {self.time_unit.removesuffix('s') if time == 1 else self.time_unit}"

    def period(self, start: float, end: float) -> str:
        if self.time_unit is None:
            return f"from time {start:g} to {end:g}"
        return f"from {start:g} to {self.time(end)}"

    def axis(self, words: str) -> str:
        return words if self.time_unit is None else f"{words} ({self.time_unit})"

    def history(self, stage: Any, branch: Any, leave_out: Column | None = None) -> list[str]:
        pairs = zip(structure.tailoring(stage), branch.history, strict=True)
        return [self.codebook.fact(column, value) for column, value in pairs if column != leave_out]

    def path(self, name: str) -> str:
        """A run of facts such as "A1 = 1, R = 0", with the user's words where there are any."""
        words = {
            f"{column} = {code}": self.codebook.fact(column, code)
            for column, names in self.codebook.levels.items()
            for code in names
        }
        return ", ".join(words.get(fact, fact) for fact in str(name).split(", "))

    def option(self, option: Option) -> str:
        words = self.codebook.option(option.treatment, option.label)
        return words + self._among(option)

    def _among(self, option: Option) -> str:
        stage = option.design.stages[option.k]
        branches = [structure.branches(stage)[b] for b in option.menu.branches]
        who = " or ".join(", ".join(self.history(stage, branch)) for branch in branches)
        return f" ({who})" * option.among_others

    def effect(self, a: Option, b: Option) -> str:
        """A pair of options, as in "A1: 1 vs -1"."""
        first, second = (self.codebook.level(a.treatment, option.label) for option in (a, b))
        return f"{self.codebook.label(a.treatment)}: {first} vs {second}{self._among(a)}"

    def regimes(self, design: SMARTDesign, names: Iterable[str]) -> dict[str, str]:
        """Embedded regimes, with the user's words for their treatments."""
        found = {name: name for name in names}
        if not any(stage.treatment in self.codebook.levels for stage in design.stages):
            return found
        words = {}
        for name, regime in structure.named_regimes(design, list(found)).items():
            plan = zip(design.stages, tree.plan_of(design.stages, regime), strict=True)
            picks = [self.codebook.level(s.treatment, a) for s, own in plan for a in own.values()]
            words[name] = f"({', '.join(picks)})"
        return words if len(set(words.values())) == len(words) else found
