"""Other software's results on public files, and the published simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.values.trials import THREE_STAGES, three_stage_trial, three_stage_value
from smarterlearn import Regime, SMARTDesign, SMARTERValue, Stage
from smarterlearn.datasets import make_smarter
from tests.value.helpers import quiet

pytestmark = quiet


def test_g_computation_matches_smartar(shared, reference):
    data, case = pd.read_csv(shared / "data/codiacs.csv"), reference("value_codiacs")["cases"][0]
    design = SMARTDesign([Stage("A1", [0, 1]), Stage("A2", {0: [0, 1], 1: [0, 1]}, given="O2")])
    values = SMARTERValue(design, method="aipw").fit(data, data["Y"]).values_
    assert_allclose(values.estimate, [row["value"] for row in case["values"]], rtol=1e-12)
    assert values.test_equal().df == case["global"][0]["df"]
    # SMARTAR divides the variance between response groups by n, where we divide it by n - 1.
    expected = np.array(case["covariance"])
    for a1 in (0, 1):
        arm, rows = data[data["A1"] == a1], slice(4 * a1, 4 * a1 + 4)
        means, rate, n = arm.groupby(["O2", "A2"])["Y"].mean(), arm["O2"].mean(), len(arm)
        gaps = np.array([means[1, b] - means[0, a] for a in (0, 1) for b in (0, 1)])
        expected[rows, rows] += np.outer(gaps, gaps) * rate * (1 - rate) * (1 / (n - 1) - 1 / n)
    assert_allclose(values.covariance, expected, atol=1e-10)


def test_doubly_robust_value_matches_polle(shared, reference):
    data = pd.read_csv(shared / "data/sim_confounded.csv")
    expected = reference("value_doubly_robust")["results"]
    design = SMARTDesign([Stage(f"A{k}", [0, 1], covariates=[f"X{k}"]) for k in (1, 2)])
    model = SMARTERValue(
        design,
        Regime({"A1": lambda h: 1 * (h["X1"] > 0), "A2": lambda h: 1 * (h["X2"] > 0.2)}),
        method="aipw",
        outcome_model={"A1": "X1 * A1", "A2": "X1 * A1 + X2 * A2"},
        propensity={"A1": "X1", "A2": "X2"},
        cov_type="sandwich",
    ).fit(data, data["Y"])
    assert model.values_.estimate.item() == pytest.approx(expected["dr_value"], abs=1e-8)
    assert model.predict(data[["X1"]], "regime 1").mean() == pytest.approx(expected["or_value"])
    # polle treats the four fitted models as known; ours allows for their error.
    assert model.values_.std_error.item() == pytest.approx(expected["dr_se"], rel=0.05)


def test_without_dropouts_it_matches_geepack(shared, reference):
    data = pd.read_csv(shared / "data/adhd_2020.csv")
    expected = reference("gee_adhd2020_end")["results"]["end_of_study"]
    model = SMARTERValue(SMARTDesign.nonresponders_rerandomized(), cov_type="sandwich")
    values = model.fit(data, data["Y"]).values_
    for ours, theirs in ((values, "by_regime"), (values.pairwise(), "contrasts")):
        table = pd.DataFrame(expected[theirs])[["estimate", "se"]]
        assert_allclose(ours.summary()[["estimate", "std_error"]], table, atol=1e-8)


@pytest.mark.parametrize("method", ["smarter", "ipw", "aipw"])
def test_a_real_trial_runs_as_pandas_reads_it(shared, method):
    data = pd.read_csv(shared / "data/ctn0030.csv")
    arms = ["Outpatient BUP + EMM", "Outpatient BUP + SMM"]
    first = Stage("treatment1", arms, covariates=["age", "is_male"])
    design = SMARTDesign([first, Stage("treatment2", {1: arms, 0: None}, given="rerandomized")])
    y = data["opioid_positive_tests_24wk"]
    model = SMARTERValue(design, method=method).fit(data, y)
    weights = (data["treatment1"] == arms[0]) * (
        1 - data["rerandomized"] + 2 * (data["treatment2"] == arms[0])
    )
    tolerance = model.values_.std_error.iloc[0] if method == "aipw" else 1e-10
    plain = np.average(y, weights=weights)
    assert model.values_.estimate.iloc[0] == pytest.approx(plain, abs=tolerance)
    assert model.values_.test_equal().df == 3
    assert 0 < model.score(data, y) < 1


@pytest.mark.parametrize(
    ("completion", "m", "spreads"),
    [
        (0, 400, (0.107, 0.148, 0.106)),
        (0, 800, (0.080, 0.110, 0.077)),
        (0, 1600, (0.058, 0.078, 0.055)),
        (0.5, 400, (0.084, 0.114, 0.073)),
        (0.5, 800, (0.079, 0.104, 0.063)),
        (0.5, 1600, (0.070, 0.100, 0.050)),
    ],
)
def test_simulation_agrees_with_a_separate_implementation(completion, m, spreads):
    """`spreads` are its standard deviations, from 2,000 trials, of the three quantities."""
    runs, count = [], 60
    for seed in range(count):
        trial = make_smarter(800, m, completion=completion, random_state=m + seed)
        smarter, aipw = (
            SMARTERValue(trial.design, trial.regimes, method=method)
            .fit(trial.data, trial.y)
            .values_
            for method in ("smarter", "aipw")
        )
        runs.append(
            [(e._values[0], e.std_error.iloc[0]) for e in (smarter, smarter.pairwise(), aipw)]
        )
    estimate, std_error = np.transpose(runs, (2, 0, 1))
    assert (np.abs(estimate.mean(axis=0) - 5 / 3) < 3.5 * np.array(spreads) / np.sqrt(count)).all()
    assert_allclose(std_error.mean(axis=0), spreads, rtol=3.5 / np.sqrt(2 * 2000))
    assert_allclose(estimate.std(axis=0, ddof=1), spreads, rtol=3.5 / np.sqrt(2 * count))


@pytest.mark.parametrize(
    ("separate", "settings"),
    [
        (False, {}),
        (False, {"method": "aipw"}),
        (False, {"method": "aipw", "outcome_model": "A1 + A2 + A3"}),
        (True, {}),
        (True, {"method": "aipw", "outcome_model": "A1 + A2 + A3"}),
    ],
)
def test_three_stages_recover_the_truth(separate, settings):
    """If `separate`, nobody was randomized twice: three trials combine into one estimate."""
    data = three_stage_trial(np.random.default_rng(0), (20_000,) * 3, separate)
    model = SMARTERValue(THREE_STAGES, ["(1, 1, 1)", "(-1, -1, 1)"], **settings)
    values = model.fit(data, data["Y"]).values_
    truth = np.array([three_stage_value(1, 1, 1), three_stage_value(-1, -1, 1)])
    assert (values.std_error < 0.1).all()
    assert (np.abs(values.estimate - truth) < 3.5 * values.std_error).all()


def test_dropout_that_depends_on_the_second_treatment_leaves_no_bias():
    trial = make_smarter(40_000, 0, completion=1, random_state=0)
    leaves = (trial.data["S1"] == 0) & (trial.data["A2"] == 1) & (trial.data.index % 4 > 0)
    values = SMARTERValue(trial.design, "(1, 1)").fit(trial.data, trial.y.mask(leaves)).values_
    assert abs(values.estimate.item()) < 3.5 * values.std_error.item()
