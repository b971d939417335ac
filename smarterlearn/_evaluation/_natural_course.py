"""An observational stage that a policy leaves open takes its natural course."""

import numpy as np
from scipy import special

from smarterlearn._evaluation._inverse_weights import WEIGHT_RIDGE, history_effects
from smarterlearn._evaluation._settings import covariates_of
from smarterlearn._evaluation._steps import regression_steps
from smarterlearn._models import logistic, option_sets
from smarterlearn._types import Floats, Mask
from smarterlearn.trial import Trial


def natural_course(trial: Trial, start: int, among: Mask | bool = True) -> dict[int, Floats] | None:
    """People's own choices at each observational stage from `start` on; None if there is none.

    Those who left before a choice get the chances of people like them, from `among` the given.
    """
    tables = {
        k: _choice_probabilities(trial, k, among)
        for k, stage in enumerate(trial.design.stages)
        if k >= start and stage.observational
    }
    return tables or None


def _choice_probabilities(trial: Trial, k: int, among: Mask | bool) -> Floats:
    """Each person's probability of each option, of shape (n_people, 1 + n_labels).

    Column 0 is to have no choice. Those who left before choosing get a multinomial logit's.
    """
    step = next(s for s in regression_steps(trial, (), k) if s.decides)
    arrays, table = trial.stages[k], np.eye(step.width)[step.option]
    for option_set in option_sets(trial.design.stages[k]):
        group = np.isin(arrays.history, option_set.branches) & arrays.has_choice
        waiting, seen = group & (step.option == 0), group & arrays.randomized & among
        if not waiting.any():
            continue
        options, taken = np.unique(step.option[seen], return_inverse=True)
        table[waiting] = 0
        if len(options) < 2:
            options = options if len(options) else np.array(option_set.options) + 1
            table[np.ix_(waiting, options)] = 1 / len(options)
            continue
        features = history_effects(trial, step, covariates_of(trial.design))
        features = features[:, np.ptp(features[seen], axis=0) > 0]
        features = (features - features[seen].mean(axis=0)) / features[seen].std(axis=0)
        matrix = np.column_stack([np.ones(trial.n), features])
        weights = None if trial.sample_weight is None else trial.sample_weight[seen]
        ridge = np.where(np.arange(matrix.shape[1]), WEIGHT_RIDGE, 0)
        fit = logistic(matrix[seen], taken, weights, ridge=ridge)
        logits = matrix[waiting] @ fit.coefficients.reshape(len(options) - 1, -1).T
        table[np.ix_(waiting, options)] = special.softmax(np.pad(logits, [(0, 0), (1, 0)]), axis=1)
    return table
