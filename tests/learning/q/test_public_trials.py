"""Agreement with DynTxRegime and qLearn, on the public files."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.learning.trials import NONREGULAR, NONREGULAR_FORMULAS, RESPONDERS
from smarterlearn import QLearner, SMARTDesign, Stage
from tests.learning.q.test_r_reference import agree


def test_bmi(shared, reference):
    data = pd.read_csv(shared / "data/bmi.csv")
    design = SMARTDesign(
        [
            Stage("A1", ["CD", "MR"], covariates=["gender", "race", "parentBMI", "baselineBMI"]),
            Stage("A2", ["CD", "MR"], covariates=["month4BMI"]),
        ]
    )
    formulas = {
        "A1": "race + baselineBMI + (gender + parentBMI) * A1",
        "A2": "gender + (parentBMI + month4BMI) * A2",
    }
    y = -100 * (data["month12BMI"] - data["baselineBMI"]) / data["baselineBMI"]
    learner = QLearner(design, formulas=formulas).fit(data, y)
    agree(learner, data, reference("qlearning_bmi")["results"])


def test_adhd(shared, reference):
    data = pd.read_csv(shared / "data/adhd_dtrlearn2.csv")
    design = SMARTDesign(
        [
            Stage("a1", [1, -1], covariates=["o11", "o12", "o13", "o14"]),
            Stage("a2", {0: [1, -1], 1: None}, given="r", covariates=["o21", "o22"]),
        ]
    )
    formulas = {
        "a1": "o11 + o12 + o14 + o13 * a1",
        "a2": "o11 + o12 + o13 + o14 + o21 + (a1 + o22) * a2",
    }
    learner = QLearner(design, formulas=formulas).fit(data, data["y"])
    agree(learner, data, reference("qlearning_adhd")["results"])


def test_three_stages(shared, reference):
    data = pd.read_csv(shared / "data/sim_3stage_3arm.csv")
    design = SMARTDesign([Stage(f"A{k}", list("abc"), covariates=[f"X{k}"]) for k in (1, 2, 3)])
    formulas = {"A1": "X1 * A1", "A2": "X1 + X2 * A2", "A3": "X1 + X2 + X3 * A3"}
    learner = QLearner(design, formulas=formulas, rewards={"A1": "Y1", "A2": "Y2"})
    learner.fit(data, data[["Y1", "Y2", "Y3"]].sum(axis=1))
    agree(learner, data, reference("qlearning_three_stages")["results"])


@pytest.mark.parametrize("tuning", [0.05, 0.1])
def test_resample_size(shared, reference, tuning):
    data = pd.read_csv(shared / "data/sim_responders.csv")
    expected = reference("qlearning_resample_size")["results"]
    learner = QLearner(RESPONDERS, formulas=NONREGULAR_FORMULAS).fit(data, data["Y"])
    resamples = learner.bootstrap(10, tuning=tuning, random_state=0).resamples
    assert resamples.loc["A1", "nonregularity"] == pytest.approx(expected["p_hat"], rel=1e-12)
    assert list(resamples["size"]) == [expected[f"m_xi_{tuning}"], 400]


def test_the_nine_models_are_those_of_the_reference(reference):
    cases = reference("qlearning_nonregular_examples")["results"]
    assert list(cases) == list(NONREGULAR)
    for name, case in cases.items():
        model = NONREGULAR[name]
        assert [*model.gamma, *model.delta] == [*case["gamma"], *case["delta"]]
        np.testing.assert_allclose(
            model.first_stage, list(case["true_stage1"].values()), atol=1e-10
        )
