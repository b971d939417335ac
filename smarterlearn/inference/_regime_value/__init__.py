"""The arithmetic of a regime's value, shared by `SMARTERValue`, `QLearner.score` and validation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smarterlearn.inference._regime_value._evaluate import ask, evaluate
from smarterlearn.inference._regime_value._settings import Settings, covariates_of
from smarterlearn.inference._regime_value._variance import influence, sandwich
from smarterlearn.trial._arrays import Trial
from smarterlearn.trial._columns import Floats
from smarterlearn.trial._regime import Regime


@dataclass(frozen=True)
class RegimeValues:
    """Values of regimes; NaN for one that nobody with an outcome followed."""

    estimate: Floats
    #: People by regimes: each person's share of the estimate's error.
    influence: Floats
    #: The plain sandwich, with influence values summed by cluster if there are clusters.
    covariance: Floats
    #: The outcome models in words; empty if nobody dropped out.
    note: str


def regime_values(trial: Trial, regimes: Sequence[Regime]) -> RegimeValues:
    """The SMARTer estimator with the design's probabilities and the "auto" outcome model.

    It is made for small folds, so it never warns and makes do: covariates with blanks are left out
    of the outcome model, and so are columns that the fold does not determine.
    """
    models = ("auto",) * len(trial.stages)
    settings = Settings("smarter", models, covariates_of(trial.design), lenient=True)
    result = evaluate(ask(trial, {str(r): regime for r, regime in enumerate(regimes)}), settings)
    values = influence(result.sample, result.solutions, result.assignment)
    by_person = values.level
    if (row := result.row) is not None:
        gaps = np.nan_to_num(trial.y - result.sample.trial.y[row])
        by_person = values.level[:, row] + values.slope[:, row] * gaps
    note = "; ".join(dict.fromkeys(result.models.values()))
    return RegimeValues(result.estimate, by_person.T, sandwich(result.sample, values), note)
