"""`QLearner(interactions="all")` against the formulas that it stands for."""

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, QLearner, SMARTDesign, Stage, TrialWarning
from smarterlearn.datasets import make_smarter
from tests.learning.helpers import DESIGN, TEXT, make_table, text_table


def same(design, data, formulas, **settings):
    found = QLearner(design, interactions="all", **settings).fit(data, data["Y"])
    expected = QLearner(design, formulas=formulas, **settings).fit(data, data["Y"])
    for stage in design.stages:
        ours, theirs = (each.q_values(data, stage.treatment) for each in (found, expected))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-8)
    return found, expected


def test_with_responders_dropouts_and_the_bootstrap():
    found, expected = same(DESIGN, make_table(), {"A2": "(X1 + A1 + X2) * A2 + X1:A1"})
    assert found.describe() == expected.describe()
    ours, theirs = (each.bootstrap(20, random_state=0).summary() for each in (found, expected))
    pd.testing.assert_frame_equal(ours.loc["A1"], theirs.loc["A1"])


def test_with_categories():
    same(TEXT, text_table(), {"second": "(site + first + score) * second + site:first"})


def test_with_three_stages_and_options_that_depend_on_the_history():
    rng, n = np.random.default_rng(0), 900
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "Y"])
    data = data.assign(A=rng.choice([1, 2], n), R=rng.choice(3, n), C=rng.choice([0, 1], n))
    offered = {0: ["stay", "add"], 1: ["stay", "stop"], 2: None}
    data["B"] = [offered[r] and rng.choice(offered[r]) for r in data["R"]]
    stages = [Stage("A", [1, 2], covariates=["x"]), Stage("B", offered, given="R")]
    learner = QLearner(SMARTDesign([*stages, Stage("C", [0, 1])]), interactions="all")
    q = learner.fit(data, data["Y"]).q_values(data, "C").to_numpy()[data.index, data["C"]]

    def crossed(left, right):
        return [np.asarray(a * b, dtype=float) for a in left for b in right]

    x, a, r, b = (data[name] for name in ("x", "A", "R", "B"))
    mains = [x**0, x, a, r == 1, r == 2, b == "add", b == "stop"]
    second = crossed([x**0, x, a], [r == 1, b == "add", b == "stop"])
    matrix = np.column_stack([*crossed(mains, [1, data["C"]]), x * a, *second])
    np.testing.assert_allclose(q, matrix @ np.linalg.lstsq(matrix, data["Y"], rcond=None)[0])


def test_it_finds_the_regime_that_the_default_warns_of_missing():
    trial = make_smarter(random_state=0)
    with pytest.warns(TrialWarning, match="interactions='all'"):
        default = QLearner(trial.design).fit(trial.data, trial.y)
    wide = QLearner(trial.design, interactions="all").fit(trial.data, trial.y)
    assert trial.value(default.regime_) < 1.4
    assert trial.value(wide.regime_) == pytest.approx(5 / 3)
    with pytest.raises(InputError, match="Choose one of 'stage', 'all'"):
        wide.set_params(interactions="every").fit(trial.data, trial.y)
