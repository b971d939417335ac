"""Estimated probabilities of assignment among three or more options."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from smarterlearn import InputError, SMARTDesign, Stage, TrialWarning
from smarterlearn._models._propensity._assignment import assignment_probabilities
from smarterlearn.datasets import make_extend
from smarterlearn.trial import read_trial


@pytest.fixture
def three_arms():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=200), "A": rng.choice(list("abc"), 200)})
    return table, read_trial(SMARTDesign([Stage("A", list("abc"), covariates=["x"])]), table)


def test_a_formula_is_the_multinomial_logit(three_arms):
    table, trial = three_arms
    received = trial.stages[0].treatment
    fit = sm.MNLogit(received, sm.add_constant(table["x"].to_numpy())).fit(disp=0)
    ours, scores = (
        assignment_probabilities(trial, {"A": "x"}),
        fit.model.score_obs(fit.params.ravel("F")),
    )
    np.testing.assert_allclose(ours.probabilities[0], fit.predict()[np.arange(200), received])
    np.testing.assert_allclose(
        ours.scores @ ours.inverse_information @ ours.scores.T,
        scores @ fit.cov_params() @ scores.T,
        atol=1e-10,
    )


def test_histories_with_their_own_options_get_their_own_model():
    simulated = make_extend(random_state=0)
    data, trial = simulated.data, read_trial(simulated.design, simulated.data)
    shares = data.groupby("A2")["R"].transform("size") / data.groupby("R")["R"].transform("size")
    np.testing.assert_allclose(
        assignment_probabilities(trial, {"A2": "R"}).probabilities[1], shares
    )
    with pytest.raises(InputError, match="'R', which is not yet known"):
        assignment_probabilities(trial, {"A1": "R"})


def test_perfect_prediction_is_reported(three_arms):
    table, trial = three_arms
    separated = read_trial(trial.design, table.assign(x=table["x"] + 50 * (table["A"] == "a")))
    with pytest.warns(TrialWarning, match="did not converge"):
        assignment_probabilities(separated, {"A": "x"})
