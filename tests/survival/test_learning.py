"""Pseudo-outcomes, and the learners that take them."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smarterlearn import (
    ALearner,
    AutoLearner,
    InputError,
    QLearner,
    SMARTDesign,
    SMARTERValue,
    SMARTSurvival,
    Stage,
)
from smarterlearn.datasets import make_survival
from smarterlearn.survival import learning_design
from tests.survival.helpers import TIMES, fit, three_stage_design, three_stage_trial


def pseudo(trial, horizon=24):
    model = SMARTSurvival(trial.design, decision_times=trial.decision_times)
    return model.fit(trial.data, trial.y).pseudo_outcomes(horizon)


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_the_equation_term_by_term():
    data, horizon = three_stage_trial(200, 4), 20.25
    time, event = data["time"].to_numpy(), data["event"].to_numpy() == 1
    left = (
        (data["R2"] == 0) & data["A2"].isna() | (data["R3"] == 0) & data["A3"].isna()
    ).to_numpy()
    grid = np.arange(0, horizon, 0.25)
    later, now = time[:, None] > grid, time[:, None] == grid
    censored = now & ~(event | left)[:, None]
    hazard = censored.sum(axis=0) / (later | censored).sum(axis=0)
    uncensored = np.cumprod(1 - hazard)
    survival = np.cumprod(1 - (now & event[:, None]).sum(axis=0) / (later | now).sum(axis=0))
    to_live = 0.25 * np.cumsum(survival[::-1])[::-1] / survival
    expected = (0.25 * later + to_live * (censored - (later | censored) * hazard)) @ (
        1 / uncensored
    )
    assert left.any()
    assert_allclose(fit(data).pseudo_outcomes(horizon), np.where(left, np.nan, expected))


def test_without_censoring_they_are_the_restricted_times():
    X = pd.DataFrame({"A": [0, 1] * 6}, index=list("abcdefghijkl"))
    y = pd.DataFrame({"time": np.arange(12.0), "event": 1}, index=X.index)
    model = SMARTSurvival(SMARTDesign([Stage("A", [0, 1])])).fit(X, y)
    for horizon in (6.5, 100):
        found = model.pseudo_outcomes(horizon)
        pd.testing.assert_series_equal(found, y["time"].clip(upper=horizon), check_names=False)


def test_their_mean_under_a_regime_is_its_restricted_mean():
    trial = make_survival(40_000, random_state=0)
    values = SMARTERValue(trial.design).fit(trial.data, pseudo(trial, 24)).values_
    assert (abs(values.estimate - trial.values) < 3.5 * values.std_error).all()


# The first stage's effect depends on x1, which the second stage's model must carry back.
LEARNERS = partial(QLearner, interactions="all"), ALearner, partial(AutoLearner, random_state=0)


@pytest.mark.parametrize("learner", LEARNERS, ids=["q", "a", "auto"])
def test_every_learner_finds_the_known_rule(learner):
    trial = make_survival(2000, tailoring=0.5, random_state=0)
    regime = learner(trial.design).fit(trial.data, pseudo(trial)).regime_
    # The best rules give 1 below x1 = 0.4 and below x3 = 0.5.
    history = pd.DataFrame({"x1": [-1.0, 1.5], "x2": 0})
    assert list(regime.rules["A1"](history)) == [1, -1]
    history = history.assign(x1=0.0, A1=1, R=0, x3=[-1.0, 1.5], decision_time=4.0)
    assert list(regime.rules["A2"](history)) == [1, -1]
    assert trial.value(regime) > trial.values.max() + 0.5


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_a_design_is_completed_for_learners():
    trial = make_survival(50, random_state=0)
    short = SMARTDesign.nonresponders_rerandomized(baseline=["x1", "x2"], intermediate=["x3"])
    for design in (short, trial.design):
        assert learning_design(design, trial.decision_times) == trial.design
    by_arm = learning_design(SMARTDesign.one_arm_rerandomized(start=3))
    assert list(by_arm.stages[1].options)[-2:] == [(1, None), (-1, None)]
    data = three_stage_trial(900, 0, step=0)
    model, design = fit(data), learning_design(three_stage_design(), TIMES)
    values = SMARTERValue(design, method="ipw").fit(data, model.pseudo_outcomes(15)).values_
    assert list(values.estimate.index) == list(model.counts().index)
    with pytest.raises(InputError, match="true/false column"):
        learning_design(SMARTDesign([Stage("A1", [0, 1]), Stage("A2", [0, 1])]))
