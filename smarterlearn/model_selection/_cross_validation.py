"""The cross-validated value of a way of learning a regime."""

import numbers
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from smarterlearn.inference._df import FixedDf
from smarterlearn.inference._estimates import Estimates
from smarterlearn.inference._parallel import as_generator
from smarterlearn.learning import QLearner
from smarterlearn.learning._score import with_known_levels
from smarterlearn.model_selection._pooling import Value, inflated_covariance, pool, values_of
from smarterlearn.model_selection._scorer import unwrap
from smarterlearn.model_selection._split import SMARTKFold
from smarterlearn.trial._arrays import Trial
from smarterlearn.trial._columns import Ints, as_frame
from smarterlearn.trial._design import SMARTDesign, check_design
from smarterlearn.trial._messages import InputError, TrialWarning, listing, warn
from smarterlearn.trial._provenance import warn_if_learned_from
from smarterlearn.trial._read import read_trial
from smarterlearn.trial._screen import screen

LEARNED = "learned"


@dataclass(frozen=True)
class _Fold:
    """A fold's value or the reason why it has none, and the warnings on the way."""

    result: Value | InputError
    caught: list[Warning]


def cross_val_value(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    cv: Any = 5,
    regimes: Any = None,
    random_state: Any = None,
    n_jobs: int | None = None,
) -> Estimates:
    """Estimate the value of what a learner learns, beside that of the embedded regimes.

    Each fold values the regime learned from the other folds, by the SMARTer estimator on its own
    rows alone. The folds are dependent, so the variance of the result is inflated.

    Parameters
    ----------
    estimator : QLearner, or a Pipeline or search that ends in one
        It is cloned and fitted once per fold, any tuning included.
    X : DataFrame or array
    y : Series or array
    cv : int, splitter or list of (train, test) positions
        A number means that many folds of `SMARTKFold`. No row may be in two test folds.
    regimes : list of Regime or str, optional
        The fixed regimes to compare with; by default the embedded ones.
    random_state : int, Generator or None
        Seeds the folds if `cv` is a number, and a learner that has no seed of its own.
    n_jobs : int, optional
        Folds to fit at once. Results do not depend on it.

    Returns
    -------
    Estimates
        The value named "learned", then those of the fixed regimes, on the outcome's own scale.

    Examples
    --------
    >>> from smarterlearn.datasets import make_learning
    >>> trial = make_learning(n=400, random_state=0)
    >>> values = cross_val_value(QLearner(trial.design), trial.data, trial.y, random_state=0)
    >>> values.best_set()
    ['learned']
    """
    design, rng = _design_of(estimator), as_generator(random_state)
    trial = read_trial(design, X, y)
    screen(trial)
    named = design._named_regimes(regimes)
    if LEARNED in named:
        raise InputError(f"The name {LEARNED!r} is taken. Use Regime(regime.rules, name=...).")
    for regime in named.values():
        warn_if_learned_from(regime, trial)
    fixed = dict(zip(named, values_of(trial, list(named.values())), strict=True))
    notes = []
    if unfollowed := [name for name, value in fixed.items() if np.isnan(value.estimate)]:
        problem = f"Nobody with an outcome followed {listing(unfollowed)}"
        if regimes is not None or len(unfollowed) == len(fixed):
            raise InputError(f"{problem}. List other regimes in regimes=.")
        warn(problem := f"{problem}, which the table leaves out.")
        notes.append(problem)
        fixed = {name: value for name, value in fixed.items() if name not in unfollowed}
    if isinstance(cv, numbers.Real):
        cv = SMARTKFold(design, cv, random_state=rng)  # type: ignore[arg-type]
    splits = _splits(cv, X, y, trial)
    folds = _run(_seeded(estimator, rng), as_frame(X), trial.y, splits, n_jobs)
    valued = [(t, f.result) for (_, t), f in zip(splits, folds, strict=True) if _has_value(f)]
    notes += _report(folds)
    learned = pool(valued, trial.n)  # type: ignore[arg-type]
    covariance, df = inflated_covariance(learned, list(fixed.values()), trial.cluster)
    return Estimates._build(
        [LEARNED, *fixed],
        np.array([learned.estimate, *(value.estimate for value in fixed.values())]),
        covariance,
        method="small-sample sandwich, inflated for the dependence between folds",
        df=FixedDf(df),
        scale="probability" if np.isin(trial.y[~np.isnan(trial.y)], (0, 1)).all() else "identity",
        notes=[f"{LEARNED!r} is cross-validated over {len(splits)} folds.", *notes],
    )


def _innermost(estimator: Any) -> Any:
    while not hasattr(estimator, "design"):
        if not isinstance(estimator, Pipeline) and not hasattr(estimator, "estimator"):
            raise InputError(
                "estimator must be a QLearner, or a Pipeline or search that ends in one, but is "
                f"a {type(estimator).__name__}. Value a fixed Regime with SMARTERValue."
            )
        estimator = estimator[-1] if isinstance(estimator, Pipeline) else estimator.estimator
    return estimator


def _design_of(estimator: Any) -> SMARTDesign:
    return check_design(_innermost(estimator).design)


def _seeded(estimator: Any, rng: np.random.Generator) -> Any:
    """A copy whose learner, and any search's `SMARTKFold`, have seeds."""
    estimator = clone(estimator)
    for part in _innermost(estimator), getattr(estimator, "cv", None):
        if isinstance(part, QLearner | SMARTKFold) and part.random_state is None:
            part.random_state = int(rng.integers(2**31))
    return estimator


def _splits(cv: Any, X: Any, y: Any, trial: Trial) -> list[tuple[Ints, Ints]]:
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


def _run(
    estimator: Any, X: pd.DataFrame, y: Any, splits: list[tuple[Ints, Ints]], n_jobs: int | None
) -> list[_Fold]:
    from joblib import Parallel, delayed
    from tqdm import tqdm

    jobs = (delayed(_fold)(estimator, X, y, train, test) for train, test in splits)
    results = Parallel(n_jobs=n_jobs, return_as="generator")(jobs)
    return list(tqdm(results, total=len(splits), desc="Folds", delay=2, leave=False))


def _fold(estimator: Any, X: pd.DataFrame, y: Any, train: Ints, test: Ints) -> _Fold:
    result: Value | InputError
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            learner, rows = unwrap(clone(estimator).fit(X.iloc[train], y[train]), X.iloc[test])
            trial = with_known_levels(read_trial(learner.design, rows, y[test]), learner.regime_)
            (result,) = values_of(trial, [learner.regime_])
        except InputError as error:
            result = error
    return _Fold(result, [w.message for w in caught if isinstance(w.message, Warning)])


def _has_value(fold: _Fold) -> bool:
    return isinstance(fold.result, Value) and not np.isnan(fold.result.estimate)


def _report(folds: list[_Fold]) -> list[str]:
    """Raise if no fold has a value; else warn once about all that happened, and give the notes."""
    errors = [fold.result for fold in folds if isinstance(fold.result, InputError)]
    if not any(map(_has_value, folds)):
        raise (errors or [InputError("Nobody with an outcome followed their fold's regime.")])[0]
    notes, total = [], len(folds)
    if errors:
        notes.append(f"{len(errors)} of {total} folds failed and are left out: {errors[0]}")
    if empty := total - len(errors) - sum(map(_has_value, folds)):
        notes.append(f"In {empty} of {total} folds nobody with an outcome followed the regime.")
    ours = [[w for w in fold.caught if isinstance(w, TrialWarning)] for fold in folds]
    if warned := [caught for caught in ours if caught]:
        notes.append(f"{len(warned)} of {total} folds gave warnings, such as: {warned[0][-1]}")
    if notes:
        warn(" ".join(notes))
    others = dict.fromkeys((type(w), str(w)) for fold in folds for w in fold.caught)
    for category, message in others:
        if not issubclass(category, TrialWarning):
            warnings.warn(message, category, stacklevel=3)
    return notes
