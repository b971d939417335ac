"""`ALearner` against DTRreg, its equations written out, and a known truth."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

from smarterlearn import ALearner, InputError, SMARTDesign, Stage, TrialWarning
from smarterlearn.learning import effects_with_intervals
from tests.learning.helpers import BEST_BY_SITE, TEXT, text_table

FOLDER = Path(__file__).parents[2] / "reference"
METHODS = pytest.mark.parametrize("method", ["dwols", "gestimation"])


def one_stage(options=(0, 1), covariates=("x",), cluster=None, **settings):
    stage = Stage("A", options, covariates=list(covariates), **settings)
    return SMARTDesign([stage], cluster=cluster)


def table(n=200, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "w", "Y"])
    return data.assign(A=np.arange(n) % 2)


@METHODS
@pytest.mark.parametrize("observational", [True, False])
def test_it_equals_dtrreg(method, observational):
    data = pd.read_csv(FOLDER / "sim_chosen.csv")
    design = SMARTDesign(
        [Stage(f"A{k}", [0, 1], covariates=[f"X{k}"], observational=observational) for k in (1, 2)]
    )
    own = {"A1": "X1", "A2": "X2"}
    learner = ALearner(design, method, blip=own, propensity=own, treatment_free={"A2": "X1 * A1"})
    choices = learner.fit(data, data["Y"]).predict(data)
    for stage, expected in json.loads((FOLDER / "alearning.json").read_text())[method].items():
        found = learner.blips_[stage]
        assert list(found.estimate.index) == [f"{stage}[T.1]", f"{own[stage]}:{stage}[T.1]"]
        np.testing.assert_allclose(found.estimate, expected["blip"], rtol=1e-8)
        np.testing.assert_allclose(found.std_error, expected["std_error"], rtol=1e-8)
        assert choices[stage].sum() == expected["given_1"]
    assert "not valid" in repr(learner.blips_["A1"])
    assert ("confounder" in repr(learner.blips_["A2"])) == observational


@METHODS
def test_three_unequal_options_in_clusters_solve_the_equations(method):
    rng, p = np.random.default_rng(0), np.array([0.5, 0.3, 0.2])
    arm = rng.choice(3, 60, p=p).repeat(4)
    data = table(240).assign(A=np.array(["c", "a", "b"])[arm], site=np.arange(240) // 4)
    design = one_stage(dict(zip("cab", p, strict=True)), ["x", "w"], "site")
    learner = ALearner(design, method, blip={"A": "x:w + x"}, treatment_free={"A": "w"})
    found = learner.fit(data, data["Y"]).blips_["A"]

    b = np.column_stack([np.ones(240), data["x"] * data["w"], data["x"]])
    x = np.column_stack([data["w"], b, *(b * (arm == a)[:, None] for a in (1, 2))])
    z = np.column_stack([data["w"], b, *(b * ((arm == a) - p[a])[:, None] for a in (1, 2))])
    z = x / p[arm, None] if method == "dwols" else z
    theta = np.linalg.solve(z.T @ x, z.T @ data["Y"])
    influence = np.linalg.solve(z.T @ x, z.T * (data["Y"].to_numpy() - x @ theta)).T
    covariance = 60 * np.cov(influence.reshape(60, 4, -1).sum(axis=1).T)
    assert list(found.estimate.index[:4]) == ["A[T.a]", "x:w:A[T.a]", "x:A[T.a]", "A[T.b]"]
    np.testing.assert_allclose(found.estimate, theta[4:])
    np.testing.assert_allclose(found.covariance, covariance[4:, 4:])

    limits = effects_with_intervals(learner, data.head(1), "A", 0.1, None).iloc[1]
    expected = found.contrast(dict(zip(found.estimate.index[3:], b[0], strict=True))).summary(0.1)
    np.testing.assert_allclose(limits, expected[["estimate", "ci_low", "ci_high"]].iloc[0])


@METHODS
@pytest.mark.filterwarnings("ignore:Extreme weights")
def test_either_right_model_is_enough(method):
    data = table(20_000)
    data["A"] = np.random.default_rng(1).binomial(1, expit(0.8 * data["x"]))
    data["Y"] += data["x"] ** 2 + data["A"] * (0.5 + data["x"])

    def errors(**models):
        learner = ALearner(one_stage(observational=True), method, **models)
        found = learner.fit(data, data["Y"]).blips_["A"]
        return np.abs(found.estimate - [0.5, 1]).max()

    assert errors() < 0.15
    assert errors(propensity={"A": "1"}, treatment_free={"A": "I(x**2)"}) < 0.15
    assert errors(propensity={"A": "1"}) > 0.5


@METHODS
@pytest.mark.filterwarnings("ignore:Extreme weights")
def test_a_probability_column_with_three_options_balances_them(method):
    data, rng = table(20_000), np.random.default_rng(1)
    p = softmax(np.outer(np.tanh(data["x"]), [0, 0.8, -0.8]), axis=1)
    data["A"] = (rng.random((20_000, 1)) > p.cumsum(axis=1)).sum(axis=1)
    data["p"] = p[data.index, data["A"]]
    data["Y"] += data["x"] ** 2 + (data["A"] == 2) * data["x"]
    learner = ALearner(one_stage([0, 1, 2], probability="p"), method).fit(data, data["Y"])
    np.testing.assert_allclose(learner.blips_["A"].estimate, [0, 0, 0, 1], atol=0.2)


def test_text_labels_are_described_exactly():
    data = text_table()
    learner = ALearner(TEXT, blip={"second": "score"}).fit(data, data["Y"])
    assert (learner.predict(data)["first"] == data["site"].map(BEST_BY_SITE)).all()
    constant, slope = learner.blips_["second"].estimate
    assert f"give switch if score > {-constant / slope:.6g}" in learner.describe("second")
    assert "[site = south]" in learner.describe("first")


def test_histories_with_other_options_get_their_own_blips():
    data = table(400).assign(R=np.arange(400) // 200)
    data["B"] = np.array([["add", "switch"], ["stay", "stop"]])[data["R"], data.index // 2 % 2]
    second = Stage("B", {0: ["add", "switch"], 1: ["stay", "stop"]}, given="R")
    design = SMARTDesign([Stage("A", [0, 1], covariates=["x"]), second])
    found = ALearner(design).fit(data, data["Y"]).blips_["B"].estimate
    part = data[data["R"] == 1]
    alone = SMARTDesign([Stage("B", ["stay", "stop"], covariates=["x", "A"])])
    expected = ALearner(alone).fit(part, part["Y"]).blips_["B"].estimate
    assert list(found.index[3:]) == [f"{name}:[R = 1]" for name in expected.index]
    np.testing.assert_allclose(found[3:], expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "dwol"}, "Did you mean 'dwols'"),
        ({"blip": "x"}, "blip must be a dict"),
        ({"blip": {"B": "x"}}, "stages go by their treatment columns"),
        ({"blip": {"A": "x * A"}}, "Name the history only"),
        ({"treatment_free": {"A": "w"}}, "does not mention"),
        ({"blip": {"A": "x + I(2 * x)"}}, "not of full rank"),
        ({"blip": {"A": "0"}}, "no terms"),
    ],
)
def test_bad_settings_are_named(settings, message):
    data = table()
    with pytest.raises(InputError, match=message):
        ALearner(one_stage(), **settings).fit(data, data["Y"])


def test_a_term_that_nobody_determines_is_left_out_unless_it_was_asked_for():
    data = table().assign(x=["rare"] + ["common"] * 199)
    with pytest.warns(TrialWarning, match=r"leaves out 'x\[T.rare\]:A"):
        learner = ALearner(one_stage()).fit(data, data["Y"])
    assert list(learner.blips_["A"].estimate.index) == ["A[T.1]"]
    with pytest.raises(InputError, match="do not determine"):
        ALearner(one_stage(), blip={"A": "x"}).fit(data, data["Y"])


def test_an_exact_fit_claims_no_precision():
    data = table(4)
    with pytest.warns(TrialWarning) as caught:
        blips = ALearner(one_stage()).fit(data, data["Y"]).blips_["A"]
    assert any("exactly" in str(w.message) for w in caught)
    assert blips.summary()["ci_low"].isna().all()
    assert "A[T.1]" in repr(blips)
