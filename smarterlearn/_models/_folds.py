"""Stratified folds, and cross-fitting on them.

scikit-learn's stratified splitters warn of strata smaller than the number of folds, or refuse
them, and rare treatment paths are the rule in a SMART.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from smarterlearn._models._parallel import run_parallel
from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.trial import Trial

Result = TypeVar("Result")

#: A convention: each fit sees four fifths of the trial, at five times the work of one fit.
FOLDS = 5


def _deal(count: int, *keys: Ints | Mask) -> Ints:
    """Go round the folds, with people sorted by the last key first."""
    return np.argsort(np.lexsort(keys)) % count


def assign_folds(trial: Trial, seed: int, count: int = FOLDS) -> Ints:
    """Folds for nuisance models, which spread each treatment path evenly or keep clusters whole."""
    rng = np.random.default_rng(seed)
    if trial.cluster is not None:
        return rng.permutation(trial.cluster.max() + 1)[trial.cluster] % count
    return _deal(count, rng.permutation(trial.n), np.isnan(trial.y), trial.path_codes())


def balanced_folds(
    trial: Trial, unit: Ints | None, count: int, rng: np.random.Generator | None
) -> Ints:
    """Folds for scoring, alike in entry, path and dropout, which keep each `unit` whole."""
    path = trial.path_codes()
    missing = np.isnan(trial.y) if trial.outcome_names else 0
    cell = (trial.entry * (path.max() + 1) + path) * 2 + missing
    size = trial.n if unit is None else int(unit.max()) + 1
    order = np.arange(size) if rng is None else rng.permutation(size)
    if unit is None:
        return _deal(count, np.argsort(order), cell)
    strata = np.unique(cell, return_inverse=True)[1]
    table = np.zeros((size, strata.max() + 1))
    np.add.at(table, (unit, strata), 1)
    people = np.column_stack([table, table.sum(axis=1)])
    shares = people / people.sum(axis=0)
    held, fold = np.zeros((count, people.shape[1])), np.empty(size, dtype=np.intp)
    # Each unit, largest first, goes to the fold that is shortest of people like its own.
    for u in order[np.argsort(-people[order, -1], kind="stable")]:
        fold[u] = np.argmin(held @ shares[u])
        held[fold[u]] += people[u]
    return fold[unit]


def run_folds(task: Callable[[Mask], Result], folds: Ints, n_jobs: int | None) -> list[Result]:
    """Call `task` with the rows that each fold holds out, in the order of the folds' numbers."""
    held = [folds == fold for fold in np.unique(folds)]
    return run_parallel(task, held, n_jobs=n_jobs, description="Cross-fitting")


def join_folds(pieces: Sequence[Floats], folds: Ints) -> Floats:
    """One array in row order, from an array for each fold's held-out rows."""
    return np.concatenate(pieces)[np.argsort(np.argsort(folds, kind="stable"))]
