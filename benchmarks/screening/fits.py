"""Whole fits to clean trials, for the warnings that an estimator adds to the checks of a table."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.screening.trials import CLEAN, Recipe, Rng, simulate
from smarterlearn import QLearner, SMARTDesign, SMARTERValue, SMARTSurvival, WeightedReplicatedGEE
from smarterlearn.datasets import make_survival

SIZES = (60, 100, 150, 300, 600)
_RECIPES = [recipe for recipe in CLEAN.values() if recipe.visits == 1 and not recipe.sizes]
_WEEKS = np.array([0, 4, 8, 12, 16])


def _value(n: int, rng: Rng, **settings: str) -> None:
    recipe = _RECIPES[rng.integers(len(_RECIPES))]
    if "method" not in settings:
        # Given covariates, the default method always says that it modelled the dropouts by them.
        recipe = replace(recipe, covariates=())
    design, table, (outcome,) = simulate(recipe, n, rng)
    SMARTERValue(design, **settings).fit(table, table[outcome]).main_effect().summary()


def _learner(n: int, rng: Rng) -> None:
    design, table, (outcome,) = simulate(Recipe(), n, rng)
    QLearner(design).fit(table, table[outcome]).describe()


def _intercurrent(n: int, rng: Rng) -> None:
    _, table, (outcome,) = simulate(Recipe(), n, rng)
    died = rng.random(n) < 0.05
    table = table.assign(R2=table["R2"].mask(died), A2=table["A2"].mask(died))
    table["why"] = np.where(died, "Died", None)
    design = SMARTDesign.nonresponders_rerandomized(
        [0, 1], [0, 1], response="R2", intercurrent="why"
    )
    SMARTERValue(design).fit(table, table[outcome].mask(died, 30))


def _lines(n: int, rng: Rng) -> None:
    """Each regime's mean is a line with a bend at week 8, as the default model has it."""
    _, table, _ = simulate(Recipe(), n, rng)
    first, second = (table[column].fillna(0.5).to_numpy() - 0.5 for column in ("A1", "A2"))
    mean = np.outer(0.1 + 0.04 * first, _WEEKS) + np.outer(0.05 * second, (_WEEKS - 8).clip(0))
    own = rng.normal(size=(n, 1)) + np.outer(rng.normal(0, 0.05, n), _WEEKS)
    design = SMARTDesign.nonresponders_rerandomized([0, 1], [0, 1], response="R2", start=8)
    model = WeightedReplicatedGEE(design, times=list(_WEEKS))
    model.fit(table, mean + own + rng.normal(size=mean.shape))


def _survival(n: int, rng: Rng) -> None:
    trial = make_survival(n, random_state=rng)
    model = SMARTSurvival(trial.design, decision_times=trial.decision_times)
    model.fit(trial.data, trial.y).restricted_mean(12)


FITS: dict[str, Callable[[int, Rng], None]] = {
    "SMARTERValue, no covariates": _value,
    "SMARTERValue, aipw": partial(_value, method="aipw"),
    "SMARTERValue, aipw, pooled": partial(_value, method="aipw", outcome_model="pooled"),
    "SMARTERValue, with deaths": _intercurrent,
    "WeightedReplicatedGEE, true lines": _lines,
    "SMARTSurvival": _survival,
    "QLearner": _learner,
}
