"""Shortcuts to completed trials and to plain weighted means."""

import numpy as np

from smarterlearn import SMARTERValue
from smarterlearn.impute._chain import impute
from smarterlearn.impute._setup import ImputationSettings, read_pattern
from smarterlearn.trial._follow import follow


def completions(design, X, y, count=1, *, times=None, models=None, transitions=None, seed=0):
    """Completed trials, without fitting any estimator."""
    settings = ImputationSettings(times, None, (), models, transitions)
    pattern = read_pattern(SMARTERValue(design), X, y, settings)
    rng = np.random.default_rng(seed)
    return [impute(pattern, rng, 5).trial for _ in range(count)]


def completions_of(trial, count=1, data=None, **settings):
    data = trial.data if data is None else data
    return completions(
        trial.design, data, data[trial.outcomes], count, times=trial.times, **settings
    )


def regime_means(trial):
    """Regimes by visits, for a trial without blanks."""
    trial = trial.take(trial.entry == 0)
    weights = 1 / np.prod([stage.probability for stage in trial.stages], axis=0)
    return np.array(
        [
            np.average(trial.outcomes, axis=0, weights=weights * follow(trial, regime).agrees[-1])
            for regime in trial.design.embedded_regimes()
        ]
    )
