"""Permutation importance of the variables that drive a stage's choice."""

import numpy as np
import pandas as pd

from smarterlearn._models import option_sets
from smarterlearn.learning._stage_model import FittedStage
from smarterlearn.trial import Trial


def importances(
    model: FittedStage, trial: Trial, n_repeats: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Decide from a shuffled column, then judge the decision by the true history.

    A variable that only predicts the outcome changes no choice, and so scores 0.
    """
    rows = model.decidable(trial)
    frame, history = model.features.frame(trial, rows), trial.stages[model.k].history[rows]
    q = model.open_to(model.q(trial, rows), trial, rows)
    closed = np.where(np.isnan(q), np.nan, 0.0)
    weights = None if trial.sample_weight is None else trial.sample_weight[rows]
    regret, picks, people = model.regret(q), model.pick(q, history), np.arange(len(rows))
    groups = [
        np.flatnonzero(np.isin(history, option_set.branches))
        for option_set in option_sets(model.stage)
    ]
    totals = np.zeros((frame.shape[1], 2))
    for _ in range(n_repeats):
        order = people.copy()
        for group in groups:
            order[group] = rng.permutation(group)
        for j, column in enumerate(frame.columns):
            shuffled = frame.copy(deep=False)
            shuffled[column] = frame[column].array[order]
            blind = model.pick(model.net(model.q_of(shuffled, history)) + closed, history)
            totals[j] += np.average([regret[people, blind], blind != picks], 1, weights)
    table = pd.DataFrame(totals / n_repeats, frame.columns, ["value_lost", "choices_changed"])
    return table.sort_values("value_lost", ascending=False, kind="stable")
