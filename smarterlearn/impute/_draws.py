"""Draws of one column's missing values, given its predictors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy import special

from smarterlearn._models import (
    PredictorRows,
    class_probabilities,
    fit_model,
    fresh_model,
    generalized_mixed,
    linear_mixed,
    predict_mean,
)
from smarterlearn._types import Floats, Ints, Mask, ModelOrFormula, SklearnModel

ModelName = Literal["normal", "count", "categorical", "matching"]
MODELS = get_args(ModelName)
ImputationModel = ModelName | SklearnModel
#: One model for all the outcomes, or one for each of some columns.
ImputationModels = ImputationModel | Mapping[Any, ModelOrFormula]

#: Matching picks one of the donors this near in rank of predicted mean. A convention: fewer
#: repeat the same donors, and more match worse.
_DONORS = 5
#: Predictions within this share of the outcome's SD differ only by the order of a sum, and tie.
_TIED = 1e-9
#: Added to a classifier's probabilities, to decide where it gives 0 to every level that is open.
_FLOOR = 1e-12


@dataclass(frozen=True)
class ImputationTask:
    """What is known about one column, and for whom it is wanted."""

    known: PredictorRows
    values: Floats
    wanted: PredictorRows
    penalty: Floats
    rng: np.random.Generator
    #: Whether the model's parameters are drawn too. Inside a bootstrap resample they need not be.
    proper: bool
    #: People by levels, for the known and the wanted: the levels open to each. None for numbers.
    open_levels: tuple[Mask, Mask] | None = None
    #: For the known and the wanted: the columns that a scikit-learn model asks for by name.
    named: tuple[pd.DataFrame, pd.DataFrame] | None = None

    def tables(self) -> list[Any]:
        """What a scikit-learn model is given, for the known and the wanted."""
        matrices = [self.known.matrix, self.wanted.matrix]
        if self.named is None:
            return matrices
        return [
            pd.DataFrame(matrix).add_prefix("predictor_").join(frame.reset_index(drop=True))
            for matrix, frame in zip(matrices, self.named, strict=True)
        ]

    @property
    def source(self) -> np.random.Generator | None:
        """What draws the parameters."""
        return self.rng if self.proper else None


def draw(model: ImputationModel, task: ImputationTask) -> Floats:
    """Values for the wanted rows, from a model in `MODELS` or a scikit-learn estimator."""
    if task.open_levels is not None:
        if isinstance(model, str):
            shares = _nested_logits(task, *task.open_levels)
        else:
            shares = _classifier(model, task, *task.open_levels)
        return pick(shares, task.rng.random(len(shares))).astype(float)
    if model == "normal":
        fit = linear_mixed(task.known, task.values, task.penalty, task.source)
        return task.rng.normal(fit.predict(task.wanted), np.sqrt(fit.scale))
    return _counts(task) if model == "count" else _matching(model, task)


def pick(shares: Floats, uniform: Floats) -> Ints:
    """For each row, the column at which its running share passes a uniform number."""
    running = shares.cumsum(axis=1)
    return (running <= uniform[:, None] * running[:, -1:]).sum(axis=1)


def _counts(task: ImputationTask) -> Floats:
    """Negative binomial counts whose variance is a fitted multiple of their mean."""
    fit = generalized_mixed(task.known, task.values, task.penalty, task.source, binary=False)
    # A log-linear model that feeds on its own draws could otherwise run away over many visits.
    mean = np.exp(np.minimum(fit.predict(task.wanted), np.log(2 * task.values.max() + 1)))
    if fit.scale > 1:
        mean = task.rng.gamma(mean / (fit.scale - 1), fit.scale - 1)
    return task.rng.poisson(mean).astype(float)


def _nested_logits(task: ImputationTask, known: Mask, wanted: Mask) -> Floats:
    """Continuation-ratio logits: each level against all later ones, where both are open."""
    shares, left = np.zeros(wanted.shape), np.ones(len(wanted))
    for level in range(wanted.shape[1]):
        chance = wanted[:, level].astype(float)
        unsure = np.flatnonzero(wanted[:, level] & wanted[:, level + 1 :].any(axis=1))
        if len(unsure):
            choice = known[:, level] & known[:, level + 1 :].any(axis=1)
            rows = np.flatnonzero(choice & (task.values >= level))
            events = (task.values[rows] == level).astype(float)
            people = task.known.take(rows)
            fit = generalized_mixed(people, events, task.penalty, task.source, binary=True)
            chance[unsure] = special.expit(fit.predict(task.wanted.take(unsure)))
        shares[:, level] = left * chance
        left = left * (1 - chance)
    return shares


def _resampled(task: ImputationTask) -> ImputationTask:
    """The task with a bootstrap sample of the known rows, which makes any model's draws proper."""
    if not task.proper:
        return task
    size = len(task.values)
    unit = np.arange(size)
    if task.known.n_clusters:
        unit = np.unique(task.known.cluster, return_inverse=True)[1]
    units = unit.max() + 1
    copies = np.bincount(task.rng.integers(units, size=units), minlength=units)
    rows = np.repeat(np.arange(size), copies[unit])
    named = None if task.named is None else (task.named[0].iloc[rows], task.named[1])
    return replace(task, known=task.known.take(rows), values=task.values[rows], named=named)


def _seeded(model: SklearnModel, task: ImputationTask) -> SklearnModel:
    """A copy of a scikit-learn model. A seed of its own would repeat in every imputation."""
    return fresh_model(model, lambda: task.rng.integers(2**31), reseed=True)


def _classifier(model: SklearnModel, task: ImputationTask, known: Mask, wanted: Mask) -> Floats:
    task = _resampled(task)
    levels, count = task.values.astype(int), wanted.shape[1]
    # With one level nothing is fitted, so no seed is drawn.
    seeded = _seeded(model, task) if np.ptp(levels) else model
    seen, new = task.tables()
    shares = class_probabilities(seeded, seen, levels, new, count)
    return (shares + _FLOOR) * wanted


def _matching(model: ImputationModel, task: ImputationTask) -> Floats:
    """Predictive mean matching: the observed value of someone with a similar prediction."""
    task = _resampled(task)
    if isinstance(model, str):
        fit = linear_mixed(task.known, task.values, task.penalty, None)
        donors, targets = fit.predict(task.known), fit.predict(task.wanted)
    else:
        tables = task.tables()
        fitted = fit_model(_seeded(model, task), tables[0], task.values)
        donors, targets = (predict_mean(fitted, table) for table in tables)
    unit = _TIED * (task.values.std() or 1.0)
    donors, targets = (np.round((p - task.values.mean()) / unit) for p in (donors, targets))
    order = np.argsort(donors, kind="stable")
    donors = donors[order]

    reach, uniform = min(_DONORS, len(donors)), task.rng.random((2, len(targets)))
    low, high = donors.searchsorted(targets), donors.searchsorted(targets, "right")
    first = np.clip((low + high - reach) / 2, 0, len(donors) - reach)
    near = donors[(first + uniform[0] * reach).astype(int)]
    # Donors with equal predictions are equally near.
    low, high = donors.searchsorted(near), donors.searchsorted(near, "right")
    return task.values[order[(low + uniform[1] * (high - low)).astype(int)]]
