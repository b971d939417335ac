"""The user's words for columns, groups and times."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from smarterlearn._types import Column
from smarterlearn.inference import Comparison, StageOption
from smarterlearn.trial import Branch, Codebook, SMARTDesign, Stage, plan_of, structure


def joined(words: Iterable[object]) -> str:
    """Words as in "a, b and c"."""
    *others, last = [*map(str, words)] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def lower_first(text: str) -> str:
    return text[:1].lower() + text[1:]


def upper_first(text: str) -> str:
    return text[:1].upper() + text[1:]


@dataclass(frozen=True)
class Naming:
    """Words from a plan's ``[column]`` and an outcome's unit of time, where there are any."""

    codebook: Codebook = field(default_factory=Codebook)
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

    def history(self, stage: Stage, branch: Branch) -> list[str]:
        pairs = zip(structure.tailoring(stage), branch.history, strict=True)
        return [self.codebook.fact(column, value) for column, value in pairs]

    def path(self, name: str) -> str:
        """A run of facts such as "A1 = 1, R = 0", with the user's words where there are any."""
        words = {
            f"{column} = {code}": self.codebook.fact(column, code)
            for column, names in self.codebook.levels.items()
            for code in names
        }
        return ", ".join(words.get(fact, fact) for fact in str(name).split(", "))

    def groups(self, design: SMARTDesign, comparison: Comparison) -> dict[str, str]:
        """The words for each group of a comparison, by its name."""
        if comparison.options:
            return {name: self.option(option) for name, option in comparison.options.items()}
        return self.regimes(design, comparison.groups)

    def option(self, option: StageOption) -> str:
        """A treatment, with who is offered it if others are offered others."""
        words = (
            str(option.label)
            if option.grouped
            else self.codebook.option(option.treatment, option.label)
        )
        if not option.among_others:
            return words
        who = self.histories(option.design.stages[option.k], option.option_set.branches)
        return f"{words} ({who})"

    def histories(self, stage: Stage, positions: Sequence[int]) -> str:
        """Some of a stage's histories: by what they share if that sets them apart, else in full."""
        branches = structure.branches(stage)
        facts = [self.history(stage, branch) for branch in branches]
        own = [facts[b] for b in positions]
        shared = [fact for fact in own[0] if all(fact in others for others in own)]
        others = [
            facts[b]
            for b, branch in enumerate(branches)
            if b not in positions and branch.randomized
        ]
        if not any(set(shared) <= set(other) for other in others):
            return ", ".join(shared)
        rest = " or ".join(", ".join(f for f in history if f not in shared) for history in own)
        return "; ".join(filter(None, [", ".join(shared), rest]))

    def regimes(self, design: SMARTDesign, names: Iterable[str] | None = None) -> dict[str, str]:
        """Embedded regimes, by default all, with the user's words for their treatments."""
        names = list(structure.named_regimes(design) if names is None else names)
        plain = {name: name for name in names}
        if not any(stage.treatment in self.codebook.levels for stage in design.stages):
            return plain
        words = {}
        for name, regime in structure.named_regimes(design, names).items():
            plan = zip(design.stages, plan_of(design.stages, regime), strict=True)
            picks = [self.codebook.level(s.treatment, a) for s, own in plan for a in own.values()]
            words[name] = f"({', '.join(picks)})"
        return words if len(set(words.values())) == len(words) else plain
