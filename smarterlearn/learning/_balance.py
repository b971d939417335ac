"""The probability of each option, as the doubly robust learners use it."""

from dataclasses import dataclass

import numpy as np

from smarterlearn._doubly_robust import weights_of
from smarterlearn._models import Assignment, option_sets
from smarterlearn._types import Floats, PropensityModels
from smarterlearn.trial import Trial, structure


@dataclass(frozen=True)
class OptionProbabilities:
    """Once people are weighted by `weights`, each option has the chance in `shares`."""

    #: Of shape (n_people, n_labels); 0 for those who were not randomized.
    shares: Floats
    weights: Floats


def option_probabilities(
    trial: Trial, k: int, assignment: Assignment, propensity: PropensityModels | None
) -> OptionProbabilities:
    """The probabilities themselves, unweighted, wherever those of all the options are known.

    A probability column gives only that of the option received. With three options or more,
    weighting by its inverse makes them all equally likely instead.
    """
    stage, arrays = trial.design.stages[k], trial.stages[k]
    received, weights = assignment.probabilities[k], weights_of(trial).copy()
    if stage.probability is None or (propensity or {}).get(stage.treatment) is not None:
        return OptionProbabilities(
            np.where(arrays.randomized[:, None], assignment.shares(trial, k), 0), weights
        )
    shares = np.zeros((trial.n, len(structure.labels(stage))))
    for option_set in option_sets(stage):
        if not option_set.options:
            continue
        rows = np.flatnonzero(arrays.randomized & np.isin(arrays.history, option_set.branches))
        offered = np.ix_(rows, np.array(option_set.options))
        if len(option_set.options) == 2:
            shares[offered] = 1 - received[rows, None]
            shares[rows, arrays.treatment[rows]] = received[rows]
        else:
            shares[offered] = 1 / len(option_set.options)
            weights[rows] /= len(option_set.options) * received[rows]
    return OptionProbabilities(shares, weights)
