"""The model of dropout on awkward data, and the warning without it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smarterlearn import InputError, SMARTDesign, SMARTSurvival, Stage, TrialWarning
from smarterlearn.datasets import make_survival
from smarterlearn.survival import censoring_coefficients
from tests.survival.helpers import CODES, COMPETING, TWO_STAGES, fit_competing

LOST = COMPETING["status"] == "lost"


def figures(model):
    return model.cumulative_incidence(12).summary()


def fit(data, design=TWO_STAGES, **settings):
    model = SMARTSurvival(design, decision_times={"A2": "decision_time"}, event_codes=CODES)
    return model.set_params(**settings).fit(data, data[["time", "status"]])


def test_selective_dropout_draws_a_warning_that_its_remedy_ends():
    with pytest.warns(TrialWarning, match="depends on 'x1', 'x3'.*censoring_covariates"):
        fit(COMPETING)
    assert fit(COMPETING, censoring_covariates=["x1", "x3"]).n_dropouts_ == LOST.sum()


def test_clusters_are_warned_too():
    design = SMARTDesign(TWO_STAGES.stages, cluster="id")
    with pytest.warns(TrialWarning, match="not available for clusters"):
        fit(COMPETING, design)


def test_dropout_that_depends_on_response_is_found_and_corrected():
    trial = make_survival(6000, random_state=0)
    data = trial.data.copy()
    leaving = data["decision_time"] + np.random.default_rng(1).exponential(8, len(data))
    lost = (data["R"] == 0) & (leaving < data["time"])
    data["status"] = np.select([lost, data["event"] == 1], ["lost", "relapse"], "completed")
    data["time"] = data["time"].mask(lost, leaving)
    with pytest.warns(TrialWarning, match="depends on .*'R'"):
        naive = fit(data)
    with pytest.warns(TrialWarning, match="Nothing was truncated"):
        weighted = fit(data, censoring_covariates="R")
    whole = SMARTSurvival(trial.design, decision_times=trial.decision_times).fit(
        trial.data, trial.y
    )
    bias, left = (
        (model.survival(18).estimate - whole.survival(18).estimate).mean()
        for model in (naive, weighted)
    )
    assert abs(left) < bias / 2


def test_being_last_seen_at_a_decision_is_no_sign_of_selective_dropout():
    data = make_survival(600, random_state=0).data
    data["time"] = np.ceil(data["time"] / 6) * 6
    data["decision_time"] = data["decision_time"] * 0 + 6
    gone = (data.index % 4 == 0) & (data["time"] > 6)
    data.loc[gone, ["time", "event"]] = 6, 0
    data.loc[data["time"] == 6, ["decision_time", "R", "x3", "A2"]] = np.nan
    data["status"] = np.where(data["event"] == 1, "relapse", "lost")
    assert fit(data).n_dropouts_ is None


def test_units_levels_and_the_order_of_rows_change_nothing():
    expected = figures(fit_competing(censoring_covariates=["x1", "x3"]))
    moved = COMPETING.assign(x1=COMPETING["x1"] * 1e6 + 1e9).sample(frac=1, random_state=0)
    assert_allclose(figures(fit_competing(moved, censoring_covariates=["x3", "x1"])), expected)
    high = COMPETING["x1"] > 0
    numbers, words = (
        figures(fit_competing(COMPETING.assign(x1=values), censoring_covariates="x1"))
        for values in (1.0 * high, np.where(high, "high", "low"))
    )
    assert_allclose(numbers, words)


def test_without_the_role_all_censoring_is_modelled():
    codes = {"event": "relapse", "competing": "death", "censored": ["completed", "lost"]}
    model = fit_competing(event_codes=codes, censoring_covariates="x1")
    assert model.n_dropouts_ == COMPETING["status"].isin(codes["censored"]).sum()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (
            COMPETING.assign(
                status=COMPETING["status"].mask(LOST & (LOST.cumsum() > 9), "completed")
            ),
            "only 9 dropouts",
        ),
        (COMPETING.assign(status=COMPETING["status"].mask(LOST, "completed")), "only 0 dropouts"),
        (COMPETING.assign(x1=1.0 * LOST), "separates"),
    ],
)
def test_a_model_that_cannot_be_fitted_keeps_the_paths(data, message):
    with pytest.warns(TrialWarning, match=message):
        model = fit_competing(data, censoring_covariates=["x1", "x3"])
    assert_allclose(figures(model), figures(fit_competing(data, censoring_covariates="R")))
    assert "treatment path alone" in repr(model.survival(12))
    assert not censoring_coefficients(model)


def test_refused():
    with pytest.raises(InputError, match="no covariate of the design"):
        fit_competing(censoring_covariates=["id"])
    with pytest.raises(InputError, match="clusters"):
        fit_competing(
            design=SMARTDesign(TWO_STAGES.stages, cluster="id"), censoring_covariates="x1"
        )
    with pytest.raises(InputError, match="Pseudo-outcomes assume"):
        fit_competing(censoring_covariates="x1").pseudo_outcomes(12)
    row = COMPETING["x3"].first_valid_index()
    for column in ("x1", "x3"):
        data = COMPETING.assign(**{column: COMPETING[column].mask(COMPETING.index == row)})
        with pytest.raises(InputError, match="model of dropout needs it") as caught:
            fit_competing(data, censoring_covariates=["x1", "x3"])
        assert (caught.value.column, caught.value.rows) == (column, [row])


def test_a_later_stage_has_its_own_people_and_clock():
    again = COMPETING.dropna(subset="A2")
    found = fit_competing(censoring_covariates=["x1", "x3"]).by_option("A2")
    design = SMARTDesign(
        [Stage("A2", {1: [1, -1], -1: [1, -1]}, given="A1", covariates=["x1", "x3"])]
    )
    y = pd.concat([(again["time"] - again["decision_time"]).round(2), again["status"]], axis=1)
    alone = SMARTSurvival(design, [], event_codes=CODES, censoring_covariates=["x1", "x3"])
    assert_allclose(figures(found), figures(alone.fit(again, y).by_option()))
