"""Someone who follows a printed rule gives the learner's treatments."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from smarterlearn import ALearner, AutoLearner, QLearner, SMARTDesign, Stage

pytestmark = pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")

DESIGN = SMARTDesign([Stage("A", ["a", "b"], covariates=["u", "v"])])
THREE = SMARTDesign([Stage("A", ["a", "b", "c"], covariates=["u", "v"])])


def by_hand(text, data):
    """Work out the printed linear rule of one stage."""
    text = re.sub(r"\n {8}", " ", text)
    if found := re.search(r"give (\w+) to everyone", text):
        return np.full(len(data), found[1])
    if "option with the" in text:
        scores = {a: data.eval(f"{s} + 0 * u") for a, s in re.findall(r"    (\w+): (.*)", text)}
        return pd.DataFrame(scores).idxmax(axis=1).to_numpy()
    one, condition, other = re.search(r"give (\w+) if (.*), otherwise (\w+)", text).groups()
    if condition == "this score is above 0":
        condition = re.search(r"score = (.*)", text)[1] + " > 0"
    return np.where(data.eval(condition), one, other)


def walk(lines, row):
    """Follow a printed tree for one person."""
    if found := re.fullmatch(r"\s*give (\w+) to everyone", lines[0]):
        return found[1]
    other = lines.index(next(x for x in lines if x.startswith(lines[0].split("if")[0] + "other")))
    name, threshold = re.search(r"if (\w+) <= (\S+):", lines[0]).groups()
    branch = lines[:other] if row[name] <= float(threshold) else lines[other:]
    return branch[0].split()[-1] if "give" in branch[0] else walk(branch[1:], row)


def table(origin, scale, options="ab", seed=0):
    rng = np.random.default_rng(seed)
    u, v = rng.normal(size=(2, 300))
    data = pd.DataFrame({"u": origin + scale * u, "v": v, "A": rng.choice(list(options), 300)})
    return data, (data["A"] == "b") * (u + v) - (data["A"] == "c") * u + rng.normal(size=300)


@pytest.mark.parametrize(("origin", "scale"), [(2020, 2), (1.7e9, 1e4), (1, 1e-6), (0, 1e-9)])
@pytest.mark.parametrize(
    "learner",
    [
        QLearner(DESIGN),
        QLearner(THREE),
        QLearner(DESIGN, formulas={"A": "u * A"}),
        QLearner(DESIGN, formulas={"A": "(scale(u) + v) * C(A, contr.sum)"}),
        QLearner(DESIGN, Ridge(solver="svd")),
        ALearner(THREE),
        ALearner(DESIGN, blip={"A": "center(u)"}),
    ],
)
def test_a_linear_rule_at_any_origin_and_scale(learner, origin, scale):
    options = learner.design.stages[0].options
    data, y = table(origin, scale, options)
    text = learner.fit(data, y).describe()
    assert (by_hand(text, data) == learner.predict(data)["A"]).all()
    new, _ = table(origin, scale, options, seed=1)
    assert (by_hand(text, new) == learner.predict(new)["A"]).mean() > 0.99


@pytest.mark.parametrize(("origin", "scale"), [(1.7e9, 10), (0, 1e-9)])
def test_a_tree_at_any_origin_and_scale(origin, scale):
    data, y = table(origin, scale)
    tree = AutoLearner(DESIGN).fit(data, y).simplify()
    lines = str(tree).splitlines()[1:-2]
    assert [walk(lines, row) for _, row in data.iterrows()] == list(tree.rules["A"](data))


@pytest.mark.parametrize("cls", [QLearner, ALearner])
@pytest.mark.parametrize("slope", [0, 1 / 3])
def test_rounded_digits_break_no_tie(cls, slope):
    data, _ = table(0, 1)
    data["u"], data["v"] = np.resize([0, 1 / 3, 1], 300), np.resize([0, 1, 2, 3], 300)
    gain = data["u"] - 1 / 3 + slope * (data["v"] - 2)
    learner = cls(DESIGN).fit(data, (data["A"] == "b") * gain)
    expected = np.where(gain > 1e-9, "b", "a")
    assert (learner.predict(data)["A"] == expected).all()
    assert (by_hand(learner.describe(), data) == expected).all()


@pytest.mark.parametrize("cls", [QLearner, ALearner, AutoLearner])
def test_a_covariate_far_from_zero_breaks_no_tie(cls):
    data, _ = table(1e7, 3)
    learner = cls(DESIGN).fit(data, 0.7 * (data["u"] - 1e7) + data["v"])
    assert set(learner.predict(data)["A"]) == {"a"}
    assert "give a to everyone" in learner.describe()


def test_each_history_keeps_its_own_order_in_a_tie():
    design = SMARTDesign([Stage("A", {0: ["a", "b"], 1: ["b", "a"]}, given="R", covariates=["v"])])
    data = table(0, 1)[0].assign(R=np.resize([0, 1], 300))
    expected = "A, when R = 0:\n  give a to everyone\nA, when R = 1:\n  give b to everyone"
    assert QLearner(design).fit(data, np.full(300, 0.1)).describe() == expected


@pytest.mark.parametrize("cls", [QLearner, ALearner])
def test_a_column_keeps_a_name_that_looks_like_a_term(cls):
    data, y = table(0, 1)
    design = SMARTDesign([Stage("A", ["a", "b"], covariates=["dose[mg]", "LDL:HDL"])])
    text = cls(design).fit(data.rename(columns={"u": "dose[mg]", "v": "LDL:HDL"}), y).describe()
    assert "* dose[mg]" in text
    assert "* LDL:HDL" in text
