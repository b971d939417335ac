"""Agreement with R on simulated trials, from the output stored in tests/reference.

`PACKAGES` is what DynTxRegime and qLearn returned. `BASE_R` is the output of learning.R, which
calls neither: it writes Q-learning out with lm(), and checks itself against `PACKAGES`.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from smarterlearn import QLearner, SMARTDesign, Stage

FOLDER = Path(__file__).parents[2] / "reference"
BASE_R = json.loads((FOLDER / "learning.json").read_text())
PACKAGES = json.loads((FOLDER / "packages.json").read_text())
RESPONDERS = SMARTDesign.nonresponders_rerandomized(baseline=["X1"], intermediate=["X2"])


def read(name):
    return pd.read_csv(FOLDER / f"{name}.csv")


def r_name(term):
    """A coefficient's factors, spelled as R does."""
    term = term.replace("[T.", "").replace("]", "").replace("Intercept", "(Intercept)")
    return frozenset(term.split(":"))


def agree(learner, data, results):
    """Coefficients, how often each option is recommended ("0" for no choice), and the value."""
    recommended = learner.predict(data)
    for k, stage in enumerate(learner.design.stages, 1):
        expected, treatment = results[f"stage{k}"], stage.treatment
        ours = {r_name(term): value for term, value in learner.coefficients_[treatment].items()}
        theirs = {frozenset(t.split(":")): value for t, value in expected["coefficients"].items()}
        assert ours == pytest.approx(theirs, rel=1e-8, abs=1e-10)
        labels = recommended[treatment].map(lambda a: a if isinstance(a, str) else f"{a:.0f}")
        counts = labels.replace("nan", "0").value_counts().to_dict()
        assert counts == {label: n for label, n in expected["recommended_counts"].items() if n}
    best = learner.q_values(data, learner.design.stages[0].treatment).max(axis=1)
    assert best.mean() == pytest.approx(results["stage1"]["estimated_value"], rel=1e-8)


def test_text_labels_match_base_r():
    data, arms = read("learning_labels"), ["diet", "exercise"]
    first = Stage("A1", arms, covariates=["male", "smoker", "age", "weight0"])
    design = SMARTDesign([first, Stage("A2", arms, covariates=["weight4"])])
    formulas = {"A1": "smoker + weight0 + (male + age) * A1", "A2": "male + (age + weight4) * A2"}
    y = 100 * (data["weight0"] - data["weight12"]) / data["weight0"]
    agree(QLearner(design, formulas=formulas).fit(data, y), data, BASE_R["labels"])


@pytest.mark.parametrize("filled", [False, True])
def test_responders_match_base_r(filled):
    """If `filled`, responders carry a second treatment that means nothing."""
    data = read("sim_responders")
    if filled:
        data["A2"] = np.where(data["R"] == 1, (-1) ** np.arange(len(data)), data["A2"])
    learner = QLearner(RESPONDERS, formulas={"A1": "X1 * A1", "A2": "X1 + (A1 + X2) * A2"})
    agree(learner.fit(data, data["Y"]), data, BASE_R["responders"])


def test_three_stages_with_rewards_match_dyntxregime():
    data = read("sim_3stage_3arm")
    design = SMARTDesign([Stage(f"A{k}", list("abc"), covariates=[f"X{k}"]) for k in (1, 2, 3)])
    formulas = {"A1": "X1 * A1", "A2": "X1 + X2 * A2", "A3": "X1 + X2 + X3 * A3"}
    learner = QLearner(design, formulas=formulas, rewards={"A1": "Y1", "A2": "Y2"})
    learner.fit(data, data[["Y1", "Y2", "Y3"]].sum(axis=1))
    agree(learner, data, PACKAGES["three_stages"]["results"])


@pytest.mark.parametrize("tuning", [0.05, 0.1])
def test_resample_size_matches_qlearn(tuning):
    data, expected = read("sim_responders"), PACKAGES["resample_size"]["results"]
    formulas = {"A1": "X1 * A1", "A2": "X1 * A1 + X2 + A2 + X2:A2 + A1:A2"}
    learner = QLearner(RESPONDERS, formulas=formulas).fit(data, data["Y"])
    resamples = learner.bootstrap(10, tuning=tuning, random_state=0).resamples
    assert resamples.loc["A1", "nonregularity"] == pytest.approx(expected["p_hat"], rel=1e-12)
    assert list(resamples["size"]) == [expected[f"m_xi_{tuning}"], len(data)]
