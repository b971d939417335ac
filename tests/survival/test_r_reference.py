"""Against R's survival package: stored output on simulated trials, and a public trial."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smarterlearn import SMARTDesign, SMARTSurvival, Stage, TrialWarning
from tests.survival.helpers import OUTCOME, fit, three_stage_design

FOLDER = Path(__file__).parents[1] / "reference"
STORED = json.loads((FOLDER / "survival.json").read_text("utf-8"))


def agree(model, expected):
    close = {"rtol": 0, "atol": 1e-9}
    assert list(model.counts().index) == expected["regimes"]
    for at in expected["survival"]:
        result, curves = model.survival(at["time"]), model.curves([at["time"]])
        assert_allclose(result.estimate, at["estimate"], **close)
        assert_allclose(result.covariance, at["covariance"], **close)
        assert_allclose(curves["std_error"], np.sqrt(np.diag(at["covariance"])), **close)
    means = model.restricted_mean(expected["restricted_mean"]["horizon"])
    assert_allclose(means.estimate, expected["restricted_mean"]["estimate"], **close)
    assert_allclose(means.covariance, expected["restricted_mean"]["covariance"], **close)
    assert_allclose(model.median()["estimate"], expected["median"], **close)
    ratios = model.hazard_ratios()
    assert_allclose(np.log(ratios.estimate), expected["hazard_ratios"]["log_estimate"], **close)
    assert_allclose(
        ratios.std_error / ratios.estimate, expected["hazard_ratios"]["se_of_log"], **close
    )
    for test in expected["logrank"]:
        ours = model.logrank(test["regimes"])
        assert_allclose([ours.statistic, ours.df], [test["chisq"], test["df"]], **close)


def two_stages(data, design, column):
    model = SMARTSurvival(design, decision_times={"A2": column}, cov_type="sandwich")
    return model.fit(data, data[OUTCOME])


def simulated():
    data = pd.read_csv(FOLDER / "sim_survival.csv")
    return two_stages(data, SMARTDesign.nonresponders_rerandomized(), "decision_time")


def test_two_stages():
    agree(simulated(), STORED["sim_survival"])


@pytest.mark.filterwarnings("ignore:These treatment paths")
@pytest.mark.parametrize(
    ("name", "cluster"), [("survival_stages", None), ("survival_clusters", "site")]
)
def test_three_stages_with_ties_and_leavers(name, cluster):
    data = pd.read_csv(FOLDER / f"{name}.csv").assign(g="p")
    model = fit(data, three_stage_design(cluster), STORED[name]["regimes"], cov_type="sandwich")
    agree(model, STORED[name])


def test_the_shared_simulation(reference):
    agree(simulated(), reference("survival_sim")["results"])


def test_calgb_8923(shared, reference):
    data, expected = pd.read_csv(shared / "data" / "calgb8923.csv"), reference("survival_calgb8923")
    design = SMARTDesign([Stage("A1", [0, 1]), Stage("A2", {1: [0, 1], 0: None}, given="R")])
    agree(two_stages(data, design, "response_time"), expected["results"])
    data["response_time"] = data["response_time"].where(data["A2"].notna())
    with pytest.warns(TrialWarning, match="'response_time' is blank in rows .* and 31 more"):
        ignored = two_stages(data, design, "response_time")
    agree(ignored, expected["results_leavers_ignored"])
