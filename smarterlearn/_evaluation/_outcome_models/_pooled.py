"""The pooled outcome model: an intercept for each treatment path, and one slope per covariate."""

import numpy as np

from smarterlearn._evaluation._outcome_models._cells import (
    cross_classify,
    history_codes,
    path_factors,
)
from smarterlearn._evaluation._outcome_models._linear import GroupMatrices, option_groups
from smarterlearn._evaluation._steps import RegressionStep
from smarterlearn._models import independent_columns
from smarterlearn._types import TINY, Floats, Ints, Mask
from smarterlearn.trial import Trial

#: Beyond the paths' intercepts, the slopes need this many informants each. A convention.
_PEOPLE_PER_SLOPE = 2
#: A history that lost all of so many people did not do so by chance, and cannot borrow an intercept
#: from the others. A convention.
_TOO_MANY_TO_BORROW = 10


def _nearest_paths(trial: Trial, step: RegressionStep, examples: Ints, of_path: Ints) -> Mask:
    """Histories by informed paths: flags those that share the longest start with each history.

    `examples` holds a row with each history, and `of_path` the history of each path.
    """
    factors = [(codes[examples], size) for codes, size in path_factors(trial, step.stage + 1)[:-1]]
    shared = np.zeros((len(examples), len(of_path)), dtype=np.intp)
    for length in range(1, len(factors) + 1):
        start, _ = cross_classify(factors[:length], len(examples))
        shared += start[:, None] == start[of_path]
    return np.asarray(shared == shared.max(axis=1, keepdims=True, initial=0))


def pooled_matrices(
    trial: Trial, step: RegressionStep, counts: Floats, covariates: Floats, strict: bool
) -> tuple[list[GroupMatrices], bool]:
    """Everyone's columns in one group, and whether there were people enough for the `covariates`.

    An option that nobody with some history informs gets the mean of that history's intercepts.
    A history that nobody informs gets that of its `_nearest_paths`; if `strict`, a large one is an
    error.
    """
    rows = np.flatnonzero(step.reached)
    if not len(rows):
        return [], True
    options = sorted({option for _, offered in option_groups(trial, step) for option in offered})
    codes, informs = history_codes(trial, step.stage)[rows], (counts * step.informs)[rows]
    _, first, history, people = np.unique(
        codes, return_index=True, return_inverse=True, return_counts=True
    )
    sizes = np.zeros((history.max() + 1, step.width))
    np.add.at(sizes, (history, step.option[rows]), informs)
    of_path, option_of_path = np.nonzero(sizes)
    lost = ((sizes.sum(axis=1) == 0) & (people >= _TOO_MANY_TO_BORROW)) | (len(of_path) == 0)
    mix = _nearest_paths(trial, step, rows[first], of_path) * sizes[sizes > 0]
    mix = mix / np.maximum(mix.sum(axis=1, keepdims=True), TINY)
    intercepts = np.repeat(mix[None], step.width, axis=0)
    intercepts[option_of_path, of_path] = np.eye(len(of_path))
    observed = np.hstack([intercepts[step.option[rows], history], covariates[rows]])[informs > 0]
    slopes = covariates[rows][:, :0]
    if informs.any():
        slopes = covariates[rows][:, independent_columns(observed)[len(of_path) :]]
    enough = slopes.shape[1] * _PEOPLE_PER_SLOPE <= len(observed) - len(of_path)
    shared = [slopes] if enough else []
    if strict and lost.any():
        shared.append(1.0 * lost[history, None])
    matrices = np.array([np.hstack([intercepts[option, history], *shared]) for option in options])
    return [GroupMatrices(rows, options, matrices, strict)], enough
