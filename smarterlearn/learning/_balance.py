"""The chances of each option, as the learners use them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smarterlearn._models import Assignment, option_sets
from smarterlearn._types import Floats
from smarterlearn.trial import Trial, structure


@dataclass(frozen=True)
class Balance:
    """Once people are weighted by `weights`, each option has the chance in `shares`."""

    #: People by labels; 0 for those who were not randomized.
    shares: Floats
    weights: Floats


def balance(trial: Trial, k: int, assignment: Assignment, propensity: Any) -> Balance:
    """The probabilities themselves, unweighted, wherever those of all the options are known.

    A probability column gives only that of the option received. With three options or more,
    weighting by its inverse makes them all equally likely instead.
    """
    stage, arrays = trial.design.stages[k], trial.stages[k]
    received, weights = assignment.probabilities[k], np.ones(trial.n)
    if stage.probability is None or (propensity or {}).get(stage.treatment) is not None:
        return Balance(
            np.where(arrays.randomized[:, None], assignment.shares(trial, k), 0), weights
        )
    shares = np.zeros((trial.n, len(structure.labels(stage))))
    for menu in (menu for menu in option_sets(stage) if menu.options):
        rows = np.flatnonzero(arrays.randomized & np.isin(arrays.history, menu.branches))
        offered = np.ix_(rows, np.array(menu.options))
        if len(menu.options) == 2:
            shares[offered] = 1 - received[rows, None]
            shares[rows, arrays.treatment[rows]] = received[rows]
        else:
            shares[offered] = 1 / len(menu.options)
            weights[rows] = 1 / (len(menu.options) * received[rows])
    return Balance(shares, weights)
