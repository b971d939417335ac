"""Main effects, as values of regimes that fix one treatment and leave the others to chance."""

from dataclasses import replace

import numpy as np

from smarterlearn._evaluation import Estimand, Policy, ValueAnalysis
from smarterlearn._options import Scale
from smarterlearn.inference import (
    Comparison,
    Estimates,
    contents,
    edited,
    no_main_effect,
    population_note,
)
from smarterlearn.trial import Trial
from smarterlearn.value._joined import SmallestPartDf, join


def stage_comparison(trial: Trial, k: int, scale: Scale = "difference") -> Comparison:
    """The options of stage `k` among which somebody was randomized."""
    stage = trial.design.stages[k]
    comparison = Comparison.of_options(trial.design, stage.treatment, trial, scale)
    if not comparison.groups:
        raise no_main_effect(stage)
    return comparison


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
        codes = [option.code if j == k else -1 for j in range(len(people.stages))]
        policies[name] = Policy(name, tuple(np.full(people.n, code) for code in codes))
    return replace(part, trial=people, candidates=policies, start=k, one_stage=True)


def population(trial: Trial, k: int) -> str:
    """The note on whom the main effect of stage `k` describes."""
    later = trial.design.stages[k + 1 :]
    return population_note(trial.design, k, observational=any(s.observational for s in later))


def option_means(k: int, analysis: ValueAnalysis, whole: Estimand) -> Estimates:
    """The mean outcome under each option of stage `k`, among those randomized to it."""
    blocks = stage_comparison(whole.trial, k).blocks()
    parts = [analysis.run(options_estimand(whole, block)) for block in blocks]
    separate = [means for means, _ in parts]
    means = join(parts, contents(separate[0]).df if len(parts) == 1 else SmallestPartDf(separate))
    return edited(means, notes=(population(whole.trial, k), *contents(means).notes))


def main_effect(means: Estimates, trial: Trial, k: int, scale: Scale) -> Estimates:
    """The contrasts of a stage's `option_means`."""
    return stage_comparison(trial, k, scale).contrasts(means, disjoint=True)
