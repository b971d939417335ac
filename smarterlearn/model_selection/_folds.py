"""Everyone's recommendations from a regime that was learned without them."""

import numbers
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from smarterlearn._messages import InputError, TrialWarning
from smarterlearn._types import Floats, Ints
from smarterlearn.learning import QLearner, with_known_levels
from smarterlearn.model_selection._nesting import innermost, unwrap
from smarterlearn.model_selection._split import SMARTKFold
from smarterlearn.trial import Trial, follow, read_trial

Splits = list[tuple[Ints, Ints]]


def read_splits(cv: Any, X: Any, y: Any, trial: Trial, rng: np.random.Generator) -> Splits:
    """Training and test rows, checked to be such that each test row is new to its regime."""
    if isinstance(cv, numbers.Real):
        cv = SMARTKFold(trial.design, cv, random_state=rng)  # type: ignore[arg-type]
    if isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
        raise InputError(f"cv must be a number of folds, a splitter or a list, but is {cv!r}.")
    rows = np.arange(trial.n)
    splits = [(rows[a], rows[b]) for a, b in (cv.split(X, y) if hasattr(cv, "split") else cv)]
    unit = rows if trial.cluster is None else trial.cluster
    if not splits or np.bincount(np.concatenate([test for _, test in splits])).max() > 1:
        raise InputError("cv must give test folds that share no row, as SMARTKFold does.")
    if any(np.isin(unit[test], unit[train]).any() for train, test in splits):
        what = "row" if trial.cluster is None else "cluster"
        raise InputError(f"cv trains and tests on the same {what}. Use SMARTKFold.")
    return splits


@dataclass(frozen=True)
class _Fold:
    #: Stages by test rows, or the reason why there is no regime.
    choice: Ints | InputError
    caught: list[Warning]


def _fold(estimator: Any, X: pd.DataFrame, y: Floats, train: Ints, test: Ints) -> _Fold:
    choice: Ints | InputError
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            learner, rows = unwrap(clone(estimator).fit(X.iloc[train], y[train]), X.iloc[test])
            trial = with_known_levels(read_trial(learner.design, rows), learner.regime_)
            choice = np.array(follow(trial, learner.regime_).choice)
        except InputError as error:
            choice = error
    return _Fold(choice, [w.message for w in caught if isinstance(w.message, Warning)])


def _seeded(estimator: Any, rng: np.random.Generator) -> Any:
    """A copy whose learner, and any search's `SMARTKFold`, have seeds."""
    estimator = clone(estimator)
    for part in innermost(estimator), getattr(estimator, "cv", None):
        if isinstance(part, QLearner | SMARTKFold) and part.random_state is None:
            part.random_state = int(rng.integers(2**31))
    return estimator


def out_of_fold(
    estimator: Any,
    X: pd.DataFrame,
    trial: Trial,
    splits: Splits,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[Ints, Ints, list[str]]:
    """The choices (stages by people), each row's fold (-1 if it has none), and any problems."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    seeded = _seeded(estimator, rng)
    jobs = (delayed(_fold)(seeded, X, trial.y, train, test) for train, test in splits)
    results = Parallel(n_jobs=n_jobs, return_as="generator")(jobs)
    folds = list(tqdm(results, total=len(splits), desc="Folds", delay=2, leave=False))
    choice, fold_of = np.full((len(trial.stages), trial.n), -1), np.full(trial.n, -1)
    errors, problems = [], []
    for number, ((_, test), fold) in enumerate(zip(splits, folds, strict=True)):
        if isinstance(fold.choice, InputError):
            errors.append(fold.choice)
        else:
            choice[:, test], fold_of[test] = fold.choice, number
    if len(errors) == len(folds):
        raise errors[0]
    if errors:
        problems.append(f"{len(errors)} of {len(folds)} folds failed: {errors[0]}")
    if not (covered := fold_of >= 0).all():
        problems.append(f"All values rest on the {covered.sum()} of {trial.n} people held out.")
    ours = [[w for w in fold.caught if isinstance(w, TrialWarning)] for fold in folds]
    if warned := [caught[-1] for caught in ours if caught]:
        problems.append(f"{len(warned)} of {len(folds)} folds gave warnings, such as: {warned[0]}")
    for category, message in dict.fromkeys((type(w), str(w)) for f in folds for w in f.caught):
        if not issubclass(category, TrialWarning):
            warnings.warn(message, category, stacklevel=3)
    return choice, fold_of, problems
