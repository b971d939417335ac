"""Agreement with R on simulated trials, from the output stored in tests/reference.

`POLLE` is what polle returned. `R` is the output of value.R, in which `end_of_study` comes from
geepack and the rest is written out in base R.
"""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smarterlearn import Regime, SMARTDesign, SMARTERValue, Stage

pytestmark = pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")

FOLDER = Path(__file__).parents[1] / "reference"
R = json.loads((FOLDER / "value.json").read_text())
POLLE = json.loads((FOLDER / "packages.json").read_text())["doubly_robust"]["results"]


def read(name):
    return pd.read_csv(FOLDER / f"{name}.csv")


def test_g_computation_matches_base_r():
    """The formulas are SMARTAR's, but with n - 1 for n in the variance of a response rate."""
    data, expected = read("value_paths"), R["g_computation"]
    design = SMARTDesign([Stage("A1", [0, 1]), Stage("A2", {0: [0, 1], 1: [0, 1]}, given="R")])
    values = SMARTERValue(design, method="aipw").fit(data, data["Y"]).values_
    assert_allclose(values.estimate, expected["estimate"], rtol=1e-12)
    assert_allclose(values.covariance, expected["covariance"], atol=1e-10)
    assert values.test_equal().df == expected["df"]


@pytest.fixture(scope="module")
def doubly_robust():
    data = read("sim_confounded")
    return SMARTERValue(
        SMARTDesign([Stage(f"A{k}", [0, 1], covariates=[f"X{k}"]) for k in (1, 2)]),
        Regime({"A1": lambda h: 1 * (h["X1"] > 0), "A2": lambda h: 1 * (h["X2"] > 0.2)}),
        method="aipw",
        outcome_model={"A1": "X1 * A1", "A2": "X1 * A1 + X2 * A2"},
        propensity={"A1": "X1", "A2": "X2"},
        cov_type="sandwich",
    ).fit(data, data["Y"])


def test_doubly_robust_value_matches_polle(doubly_robust):
    values = doubly_robust.values_
    assert values.estimate.item() == pytest.approx(POLLE["dr_value"], abs=1e-8)
    predicted = doubly_robust.predict(read("sim_confounded")[["X1"]], "regime 1")
    assert predicted.mean() == pytest.approx(POLLE["or_value"])
    # polle treats the four fitted models as known; ours allows for their error.
    assert values.std_error.item() == pytest.approx(POLLE["dr_se"], rel=0.05)


def test_doubly_robust_standard_error_matches_a_stacked_sandwich_in_base_r(doubly_robust):
    expected = R["doubly_robust"]["stacked_se"]
    assert doubly_robust.values_.std_error.item() == pytest.approx(expected, rel=1e-8)


def test_without_dropouts_it_matches_geepack():
    data = read("sim_responders")
    model = SMARTERValue(SMARTDesign.nonresponders_rerandomized(), cov_type="sandwich")
    values = model.fit(data, data["Y"]).values_
    for ours, theirs in ((values, "by_regime"), (values.pairwise(), "contrasts")):
        table = pd.DataFrame(R["end_of_study"][theirs])
        assert_allclose(ours.summary()[table.columns], table, atol=1e-8)


@pytest.mark.parametrize("method", ["smarter", "ipw", "aipw"])
def test_counts_with_text_labels_match_weighted_means_in_base_r(method):
    data, arms = read("value_counts"), ["Drug + counselling", "Drug + usual care"]
    first = Stage("treatment1", arms, covariates=["age", "male"])
    design = SMARTDesign([first, Stage("treatment2", {1: arms, 0: None}, given="rerandomized")])
    model = SMARTERValue(design, method=method).fit(data, data["visits"])
    values = model.values_
    # "aipw" adjusts for the covariates, so it is another estimate of the same values.
    tolerance = values.std_error if method == "aipw" else 1e-10
    assert (abs(values.estimate - R["weighted_means"]) <= tolerance).all()
    assert values.test_equal().df == 3
    assert 0 < model.score(data, data["visits"]) < 1
