"""The pooled outcome model: an intercept for each treatment path, and one slope per covariate."""

import numpy as np

from smarterlearn._evaluation._outcome_models._cells import history_codes
from smarterlearn._evaluation._outcome_models._linear import GroupMatrices, option_groups
from smarterlearn._evaluation._steps import RegressionStep
from smarterlearn._models import independent_columns
from smarterlearn._types import TINY, Floats
from smarterlearn.trial import Trial

#: Beyond the paths' intercepts, the slopes need this many informants each. A convention.
_PEOPLE_PER_SLOPE = 2


def pooled_matrices(
    trial: Trial, step: RegressionStep, counts: Floats, covariates: Floats, strict: bool
) -> tuple[list[GroupMatrices], bool]:
    """Everyone's columns in one group, and whether there were people enough for the `covariates`.

    An option that nobody with some history informs gets the mean of that history's intercepts.
    A history that nobody informs is an error if `strict`, and else gets the mean of them all.
    """
    rows = np.flatnonzero(step.reached)
    if not len(rows):
        return [], True
    options = sorted({option for _, offered in option_groups(trial, step) for option in offered})
    history, informs = history_codes(trial, step.stage)[rows], (counts * step.informs)[rows]
    sizes = np.zeros((history.max() + 1, step.width))
    np.add.at(sizes, (history, step.option[rows]), informs)
    of_path, option_of_path = np.nonzero(sizes)
    unseen = sizes.sum(axis=1, keepdims=True) == 0
    mix = ((np.arange(len(sizes))[:, None] == of_path) | unseen) * sizes[sizes > 0]
    mix /= np.maximum(mix.sum(axis=1, keepdims=True), TINY)
    intercepts = np.repeat(mix[None], step.width, axis=0)
    intercepts[option_of_path, of_path] = np.eye(len(of_path))
    observed = np.hstack([intercepts[step.option[rows], history], covariates[rows]])[informs > 0]
    slopes = covariates[rows][:, :0]
    if informs.any():
        slopes = covariates[rows][:, independent_columns(observed)[len(of_path) :]]
    enough = slopes.shape[1] * _PEOPLE_PER_SLOPE <= len(observed) - len(of_path)
    shared = [slopes] if enough else []
    if strict and unseen[history].any():
        shared.append(unseen[history])
    matrices = np.array([np.hstack([intercepts[option, history], *shared]) for option in options])
    return [GroupMatrices(rows, options, matrices, strict)], enough
