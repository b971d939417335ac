"""Main effects, as values of regimes that fix one treatment and leave the others to chance."""

from dataclasses import dataclass, replace

import numpy as np

from smarterlearn._evaluation import Estimand, Policy, ValueAnalysis, adjustment
from smarterlearn._messages import Argument, Kind, warn
from smarterlearn._options import Scale
from smarterlearn._types import Floats, Label
from smarterlearn.inference import (
    Comparison,
    Estimates,
    OptionsLike,
    StageOption,
    contents,
    edited,
    no_main_effect,
    population_note,
)
from smarterlearn.trial import Trial, probability_table
from smarterlearn.value._joined import SmallestPartDf, join


@dataclass(frozen=True)
class MainEffect:
    """The options of stage `k` that are compared: all, or those listed."""

    k: int
    options: OptionsLike | None = None
    reference: Label | None = None

    def comparison(self, trial: Trial, scale: Scale = "difference") -> Comparison:
        """The options among which somebody was randomized, and their pairs."""
        stage = trial.design.stages[self.k]
        comparison = Comparison.of_options(
            trial.design,
            stage.treatment,
            trial,
            scale,
            options=self.options,
            reference=self.reference,
        )
        if not comparison.groups:
            raise no_main_effect(stage)
        if stage.observational and any(len(o.codes) > 1 for o in comparison.options.values()):
            raise Kind.UNSUPPORTED.error(
                "A group in " + Argument("options") + " mixes its treatments as the design "
                f"randomizes them, but stage {stage.treatment!r} is observational.",
                "Compare single treatments, or give each group one label in the data.",
                column=stage.treatment,
            )
        return comparison

    def notes(self, trial: Trial) -> list[str]:
        """Say whom the comparison describes."""
        chosen = any(stage.observational for stage in trial.design.stages[self.k + 1 :])
        population = population_note(trial.design, self.k, observational=chosen)
        if self.options is None:
            return [population]
        return [population, *self.comparison(trial).eligibility_notes(trial)]

    def means(self, analysis: ValueAnalysis, whole: Estimand, warns: bool = False) -> Estimates:
        """The mean outcome under each option. If it `warns`, then of covariates left out."""
        blocks = self.comparison(whole.trial).blocks()
        parts = [analysis.run(options_estimand(whole, block)) for block in blocks]
        for _, result in parts if warns else ():
            warn(*adjustment(result).cautions)
        separate = [means for means, _ in parts]
        df = contents(separate[0]).df if len(parts) == 1 else SmallestPartDf(separate)
        means = join(parts, df)
        return edited(means, notes=(*self.notes(whole.trial), *contents(means).notes))


def options_estimand(whole: Estimand, block: Comparison) -> Estimand:
    """The mean under each option of one set.

    Its people are those randomized among that set, and those who joined later with their history.
    """
    first, *_ = block.options.values()
    k, arrays = first.k, whole.trial.stages[first.k]
    offered = np.isin(arrays.history, first.option_set.branches)
    part = replace(whole, candidates={}).take(np.flatnonzero(offered & (arrays.treatment >= 0)))
    people = replace(part.trial, entry=np.where(part.trial.entry > k, part.trial.entry, 0))
    policies = {}
    for name, option in block.options.items():
        choice, chosen = [np.full(people.n, -1)] * len(people.stages), None
        if len(option.codes) == 1:
            choice[k] = np.full(people.n, option.code)
        else:
            chosen = {k: _shares_within(people, option)}
        policies[name] = Policy(name, tuple(choice), chosen=chosen)
    return replace(part, trial=people, candidates=policies, start=k, one_stage=True)


def _shares_within(people: Trial, group: StageOption) -> Floats:
    """Each person's chance of each treatment, given that it is in the group. Column 0 is none."""
    table = probability_table(people.design.stages[group.k])
    inside = table * np.isin(np.arange(table.shape[1]), group.codes)
    shares = np.roll(inside, 1, axis=1)[people.stages[group.k].history]
    return shares / shares.sum(axis=1, keepdims=True)
