"""The groups that a comparison is between, offered under the user's names for the treatments."""

from functools import cached_property

from smarterlearn._analysis import Naming
from smarterlearn._types import Column, Label
from smarterlearn.trial import Codebook, SMARTDesign, plan_of, structure

#: For each of a regime's choices: the stage, its tailoring columns, their values, and the option.
RegimeKey = tuple[tuple[object, ...], ...]

#: A stage with more options than this is named without them, to keep a menu's line short.
_OPTIONS_NAMED = 4


class TrialGroups:
    """A design's options and regimes, each with what it means and with its words."""

    def __init__(self, design: SMARTDesign, codebook: Codebook) -> None:
        self._design, self._codebook = design, codebook

    @cached_property
    def regime_names(self) -> dict[RegimeKey, str]:
        """The name that a plan has for each regime. It changes with the design, unlike the key."""
        stages = self._design.stages
        return {
            tuple(
                (stage.treatment, stage.given, branch.history, label)
                for stage, picks in zip(stages, plan_of(stages, regime), strict=True)
                for branch, label in picks.items()
            ): name
            for name, regime in structure.named_regimes(self._design).items()
        }

    @cached_property
    def regimes(self) -> list[tuple[RegimeKey, str]]:
        words = Naming(self._codebook).regimes(self._design)
        return [(key, words[name]) for key, name in self.regime_names.items()]

    def options(self, treatment: Column) -> list[tuple[Label, str]]:
        stage = self._design.stages[structure.position(self._design, treatment)]
        return [(a, self._codebook.level(treatment, a)) for a in structure.labels(stage)]

    def arms(self, treatment: Column) -> list[tuple[Label, str]]:
        """The options with their stage, as two stages may share their codes."""
        stage = self._codebook.label(treatment)
        return [(a, f"{words} ({stage})") for a, words in self.options(treatment)]

    def stage_words(self, treatment: Column) -> str:
        """A comparison of this stage's options, in words."""
        words, options = (
            f"The options of {self._codebook.label(treatment)}",
            self.options(treatment),
        )
        if len(options) > _OPTIONS_NAMED:
            return words
        return f"{words}: {', '.join(name for _, name in options)}"
