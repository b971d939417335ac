import pickle
import re

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor

from benchmarks.learning.trials import TWO_STAGES, curved_trial
from smarterlearn import QLearner, Regime, SMARTERValue, TrialWarning
from tests.learning.helpers import DESIGN, FORMULAS, TEXT, TEXT_FORMULAS, make_table, text_table


@pytest.mark.parametrize("greater", [True, False])
def test_a_threshold_in_words_is_the_rule_applied(greater):
    data = make_table()
    learner = QLearner(DESIGN, formulas=FORMULAS, greater_is_better=greater).fit(data, data["Y"])
    pattern = r"A2, when R = 0:\n  give -1 if (X2 [<>] \S+), otherwise 1"
    condition = re.fullmatch(pattern, learner.describe("A2"))[1]
    choosers = data[data["R"] == 0]
    assert list(choosers.eval(condition)) == list(learner.predict(choosers)["A2"] == -1)


def test_a_score_in_words_is_the_treatment_effect():
    data = make_table(dropout=0).query("R == 0")
    learner = QLearner(DESIGN).fit(data, data["Y"])
    score = data.eval(learner.describe("A2").partition("score =")[2].strip())
    np.testing.assert_allclose(score, learner.effects(data, "A2")["estimate"], atol=0.005)


def test_three_options_and_categories_in_words():
    data = text_table()
    learner = QLearner(TEXT, formulas=TEXT_FORMULAS).fit(data, data["Y"])
    q = learner.q_values(data, "first")
    scores = dict(re.findall(r"    (\w+): (.*)", learner.describe("first")))
    assert list(scores) == ["drug", "talk", "both"]
    for label in ("talk", "both"):
        score = data.eval(re.sub(r"\[site = (\w+)\]", r"(site == '\1')", scores[label]))
        np.testing.assert_allclose(score, q[label] - q["drug"], atol=0.005)


def test_a_tree_approximates_a_forest_and_is_a_regime():
    rng = np.random.default_rng(0)
    data = curved_trial(1500, rng)
    forest = RandomForestRegressor(20, min_samples_leaf=10)
    learner = QLearner(TWO_STAGES, forest, random_state=0).fit(data, data["Y"])
    tree = learner.simplify()
    assert isinstance(tree, Regime)
    thresholds = re.findall(r"X2 <= (\S+):", str(tree))
    np.testing.assert_allclose(sorted(map(float, thresholds)), [-1, 1], atol=0.25)
    assert "an approximation" in learner.describe("A2")
    with pytest.warns(TrialWarning, match="learned from these same data"):
        SMARTERValue(TWO_STAGES, [pickle.loads(pickle.dumps(tree))]).fit(data, data["Y"])


def test_value_lost_is_the_true_loss_when_the_models_are_right():
    rng = np.random.default_rng(0)
    data, fresh = curved_trial(5000, rng), curved_trial(50_000, rng)
    formulas = {"A1": "I(X1**2) * A1", "A2": "I(X1**2) * A1 + I(X2**2) * A2"}
    learner = QLearner(TWO_STAGES, formulas=formulas).fit(data, data["Y"])
    stump = learner.simplify(1)
    values = SMARTERValue(TWO_STAGES, [learner.regime_, stump]).fit(fresh, fresh["Y"]).values_
    assert stump.value_lost == pytest.approx(
        values.contrast("learned", "tree").estimate.item(), rel=0.1
    )
    tree = learner.simplify(2)
    assert tree.value_lost < 0.01
    assert tree.agreement.min() > 0.99


def test_only_variables_that_change_the_choice_are_important():
    data = make_table()
    learner = QLearner(DESIGN, formulas=FORMULAS).fit(data, data["Y"])
    table = learner.importances(random_state=0).loc["A2"]
    assert table.index[0] == "X2"
    assert table.loc["X2", "choices_changed"] == pytest.approx(0.5, abs=0.1)
    assert (table.drop("X2") == 0).all(axis=None)
