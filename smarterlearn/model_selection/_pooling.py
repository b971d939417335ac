"""One value, and its variance, from the held-out values of several folds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smarterlearn.inference._regime_value import regime_values
from smarterlearn.trial._arrays import Trial
from smarterlearn.trial._columns import Floats, Ints
from smarterlearn.trial._follow import follow
from smarterlearn.trial._regime import Regime


@dataclass(frozen=True)
class Value:
    """A regime's value, with one entry per person in each array."""

    estimate: float
    influence: Floats
    #: The inverse probability weights of the trial's participants who followed the regime.
    weights: Floats


def values_of(trial: Trial, regimes: Sequence[Regime]) -> list[Value]:
    """The SMARTer estimates; NaN for a regime that nobody with an outcome followed."""
    found = regime_values(trial, regimes)
    weights = (trial.entry == 0) / np.prod([arrays.probability for arrays in trial.stages], axis=0)
    return [
        Value(float(estimate), influence, weights * follow(trial, regime).agrees[-1])
        for regime, estimate, influence in zip(
            regimes, found.estimate, found.influence.T, strict=True
        )
    ]


def pool(folds: Sequence[tuple[Ints, Value]], n: int) -> Value:
    """Weight each fold by its followers, which without dropouts is one weighted mean over all."""
    total = sum(value.weights.sum() for _, value in folds)
    estimate = sum(value.weights.sum() * value.estimate for _, value in folds) / total
    influence, weights = np.zeros((2, n))
    for rows, value in folds:
        within, between = value.weights.sum() * value.influence, value.estimate - estimate
        influence[rows] += (within + value.weights * between) / total
        weights[rows] += value.weights
    return Value(estimate, influence, weights)


def inflated_covariance(
    learned: Value, fixed: Sequence[Value], cluster: Ints | None
) -> tuple[Floats, Floats]:
    """The covariance of the learned value and the fixed ones, and their degrees of freedom.

    Each fold's outcomes also shape the other folds' rules, so the folds' errors are correlated
    through the part of the influence function that changes with the training data. To second
    order their covariances add at most that part's variance once more. It is no larger than the
    variance about any fixed function, here the fixed regimes' mean influence, which is added.
    """
    values = [learned, *fixed]
    unit = np.arange(len(learned.weights)) if cluster is None else cluster
    influence = np.array([np.bincount(unit, value.influence) for value in values])
    shares = np.array([np.bincount(unit, v.weights / v.weights.sum()) for v in values])
    # Residuals about a weighted mean are too small by one minus each unit's share of it.
    kept = np.maximum(1 - shares, 0.5)
    influence /= np.sqrt(kept)
    covariance = influence @ influence.T
    covariance[0, 0] += np.sum((influence[0] - influence[1:].mean(axis=0)) ** 2)
    df = (shares**2).sum(axis=1) ** 2 / (shares**4 / kept).sum(axis=1)
    return covariance, np.maximum(df, 1)
