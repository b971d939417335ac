"""scikit-learn outcome models, and their cross-fitting."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._evaluation._columns import known_columns, standard_matrices
from smarterlearn._evaluation._regression import Columns, LinearModel, groups, taken
from smarterlearn._evaluation._solve import Fitted, Model, Sample, backward
from smarterlearn._evaluation._steps import RegressionStep
from smarterlearn._messages import InputError
from smarterlearn._models import seed_unset
from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.trial import Trial

FOLDS = 5


class LearnerModel:
    """A scikit-learn model. Its error is taken to be that of least squares on the same columns."""

    def __init__(
        self, trial: Trial, step: RegressionStep, counts: Floats, learner: Any, seed: int
    ) -> None:
        self.trial, self.step, self.learner, self.seed = trial, step, learner, seed
        self.informs = step.informs & (counts > 0)
        self.groups, linear = [], []
        for rows, options in groups(trial, step):
            matrices, features = standard_matrices(trial, step, rows, options, trial.columns)
            stacked = matrices.reshape(-1, matrices.shape[2])
            frame = pd.DataFrame(stacked[:, 1:], columns=features.names[1:])
            self.groups.append((rows, options, frame))
            linear.append(Columns(rows, options, np.nan_to_num(matrices)))
        self.proxy = LinearModel(trial, step, counts, linear, lenient=True)
        self.latest: tuple[Floats, Floats] | None = None

    def predict(self, target: Floats, unknown: float = 0.0) -> Floats:
        """People by options. The last stage has one target for all regimes, and is fitted once."""
        if self.latest is not None and self.latest[0] is target:
            return self.latest[1]
        table = self.proxy.predict(target, unknown)
        for rows, options, frame in self.groups:
            at = np.flatnonzero(self.informs[rows])
            values = target[rows[at]]
            if frame.shape[1] and len(at) > 1 and np.ptp(values) > 0:
                own = taken(self.step, rows[at], options) * len(rows) + at
                try:
                    fitted = self._fit_predict(frame.iloc[own], values, frame)
                except ValueError:
                    known = known_columns(self.trial, self.step, rows)
                    self.trial.require(known, self.step.reached, "the outcome model")
                    raise
                table[rows[:, None], options] = fitted.reshape(len(options), -1).T
        self.latest = target, table
        return table

    def _fit_predict(self, features: pd.DataFrame, target: Floats, new: pd.DataFrame) -> Floats:
        from sklearn.base import clone, is_classifier
        from sklearn.utils.validation import has_fit_parameter

        model = seed_unset(clone(self.learner), lambda: self.seed)
        if not is_classifier(model):
            return np.asarray(model.fit(features, target).predict(new), dtype=float)
        if np.isin(target, (0, 1)).all():
            return model.fit(features, target.astype(int)).predict_proba(new)[:, 1]
        if target.min() < 0 or target.max() > 1 or not has_fit_parameter(model, "sample_weight"):
            treatment = self.trial.design.stages[self.step.stage].treatment
            raise InputError(
                f"The outcome model of {treatment!r} is a classifier, which needs an outcome of 0 "
                "and 1 and, before the last stage, a sample_weight in its fit. Use a regressor "
                "for that stage."
            )
        # A probability is fitted as one event and one non-event that share a person's weight.
        events, weights = np.repeat([1, 0], len(target)), np.concatenate([target, 1 - target])
        model.fit(pd.concat([features, features]), events, sample_weight=weights)
        return model.predict_proba(new)[:, 1]

    def pull(self, gradient: Floats) -> Floats:
        return self.proxy.pull(gradient)

    def leverage(self) -> Floats:
        return self.proxy.leverage()


class HeldOut:
    """Stands for a cross-fitted model, on which nobody's own outcome has any influence."""

    def __init__(self, n: int) -> None:
        self.n = n

    def pull(self, gradient: Floats) -> Floats:
        return np.zeros(self.n)

    def leverage(self) -> Floats:
        return np.zeros(self.n)


def assign_folds(trial: Trial, seed: int) -> Ints:
    """Folds that spread each treatment path evenly, or that keep clusters whole."""
    rng = np.random.default_rng(seed)
    if trial.cluster is not None:
        return rng.permutation(trial.cluster.max() + 1)[trial.cluster] % FOLDS
    order = np.lexsort((rng.permutation(trial.n), np.isnan(trial.y), trial.path_codes()))
    return np.argsort(order) % FOLDS


def _one_fold(
    sample: Sample, build: Callable[[Floats], list[Model]], shares: Sequence[Any], held: Mask
) -> list[list[Fitted]]:
    models = build(sample.counts * ~held)
    chains = (backward(sample.trial.y, models, share) for share in shares)
    return [[Fitted(f.target[held], f.table[held], f.value[held]) for f in c] for c in chains]


def cross_fit(
    sample: Sample,
    build: Callable[[Floats], list[Model]],
    shares: Sequence[Sequence[Floats]],
    folds: Ints,
    n_jobs: int | None,
) -> list[list[Fitted]]:
    """For each policy, everyone's predictions from a whole chain that was fitted without them."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    held = [folds == fold for fold in np.unique(folds)]
    jobs = (delayed(_one_fold)(sample, build, shares, rows) for rows in held)
    running = Parallel(n_jobs=n_jobs, return_as="generator")(jobs)
    parts = list(tqdm(running, total=len(held), desc="Cross-fitting", delay=2, leave=False))
    back = np.argsort(np.argsort(folds, kind="stable"))

    def join(pieces: Sequence[Fitted]) -> Fitted:
        arrays = zip(*((p.target, p.table, p.value) for p in pieces), strict=True)
        return Fitted(*(np.concatenate(a)[back] for a in arrays))

    return [[join(s) for s in zip(*policy, strict=True)] for policy in zip(*parts, strict=True)]
