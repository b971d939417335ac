"""Weights that the treatments received contradict."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from smarterlearn import SMARTDesign, Stage
from smarterlearn.trial import contradicted_weights, read_trial, structure
from smarterlearn.trial._screening._weights import _chernoff_bound
from tests.trial.helpers import make_design, make_table, said


def following_the_first(share, n=300):
    table = make_table(n)
    same = np.random.default_rng(1).random(n) < share
    return table.assign(A2=table["A2"] * 0 + np.where(same, table["A1"], -table["A1"]))


def test_arm_sizes_are_tested_within_each_earlier_path():
    table = following_the_first(0.9)
    sizes = table.query("A1 == 1")["A2"].value_counts()
    expected = f"'A2' when A1 = 1, R = 0, {{1: {sizes[1]}, -1: {sizes[-1]}}}"
    assert expected in said(make_design(), table)["arm_sizes"]


def test_a_design_that_says_so_is_not_questioned():
    options = {(a, 0): {a: 0.9, -a: 0.1} for a in (1, -1)} | {(1, 1): None, (-1, 1): None}
    design = SMARTDesign([Stage("A1", [1, -1]), Stage("A2", options, given=["A1", "R"])])
    assert not said(design, following_the_first(0.9))


def test_chosen_or_estimated_probabilities_are_not_tested():
    table, design = following_the_first(0.9), make_design(observational=True)
    assert not said(design, table)
    assert not said(design, table.assign(A2=table["A2"].mask(table.index % 5 > 0, 1)))
    assert not said(make_design(), table, design_probabilities=False)
    assert structure.observational(design) == ("A2",)


def test_a_third_treatment_may_not_follow_the_first():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(3, size=(600, 3)), columns=["A", "B", "C"])
    table["Y"] = rng.normal(size=600)
    design = SMARTDesign([Stage(name, [0, 1, 2]) for name in "ABC"])
    assert not said(design, table)
    table["C"] = table["C"].mask(table["C"] == table["A"], (table["A"] + 1) % 3)
    assert "'C' when A = " in said(design, table)["arm_sizes"]


def test_a_cluster_counts_as_one_draw():
    schools = make_table(30).assign(school=range(30))
    table = schools.loc[schools.index.repeat(40)].assign(Y=np.arange(1200) % 28, p=0.5)
    assert not said(make_design(cluster="school"), table)
    assert not said(make_design(cluster="school", probability="p"), table)


def with_chances(chances, n=400):
    """One stage, with everyone's chance of each option, and `p` as it should be."""
    rng = np.random.default_rng(0)
    table = make_table(n)
    chances = np.broadcast_to(chances(table), (n, np.shape(chances(table))[-1]))
    arm = (rng.random(n)[:, None] > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    design = SMARTDesign([Stage("A", range(chances.shape[1]), probability="p")])
    return design, table.assign(A=arm, p=chances[np.arange(n), arm], first=chances[:, 0])


CHANCES = {
    "4 to 1": lambda t: [0.8, 0.2],
    "by age": lambda t: special.softmax(np.outer(t["age"] - 45, [0.03, -0.03]), axis=1),
    "three arms": lambda t: [0.6, 0.3, 0.1],
    "four by age": lambda t: special.softmax(np.outer(t["age"] - 20, [0.03, 0, 0, 0]), axis=1),
}
MISTAKES = {
    "one option's": lambda t: t["first"],
    "the complement": lambda t: 1 - t["p"],
    "two stages' product": lambda t: t["p"] / 2,
    "all ones": lambda t: 1.0,
}


@pytest.mark.parametrize("chances", CHANCES)
def test_a_right_column_passes_even_rounded(chances):
    design, table = with_chances(CHANCES[chances])
    assert not said(design, table)
    assert not said(design, table.round({"p": 2}))


@pytest.mark.parametrize("mistake", MISTAKES)
@pytest.mark.parametrize("chances", CHANCES)
def test_a_wrong_column_is_questioned(chances, mistake):
    design, table = with_chances(CHANCES[chances])
    assert "column 'p'" in said(design, table.assign(p=MISTAKES[mistake]))["weights"]


def test_a_column_is_tested_within_earlier_paths():
    message = said(make_design(probability="p"), following_the_first(0.9).assign(p=0.5))["weights"]
    assert "when A1 = 1, R = 0" in message


def test_the_end_of_a_block_may_be_certain():
    first = np.random.default_rng(0).integers(2, size=100)
    table = make_table().assign(A=np.ravel([first, 1 - first], "F"), p=[0.5, 1] * 100)
    assert not said(SMARTDesign([Stage("A", [0, 1], probability="p")]), table)


@pytest.mark.parametrize(
    ("fitted", "warned"), [(0.5, False), (0.52, False), (0.8, True), (0.3, True)]
)
def test_a_model_too_sure_of_its_own_rows_is_questioned(fitted, warned):
    table = make_table(2000)
    trial = read_trial(make_design(), table, table["Y"])
    found = contradicted_weights(trial, 1, np.where(trial.stages[1].randomized, fitted, 1))
    assert ["propensity model of 'A2'" in str(message) for message in found] == [True] * warned


@pytest.mark.parametrize("heads", [10, 25, 55, 70])
def test_the_bound_is_never_below_the_exact_chance(heads):
    exact = 2 * min(stats.binom.cdf(heads, 100, 0.4), stats.binom.sf(heads - 1, 100, 0.4))
    assert exact <= _chernoff_bound(np.arange(100) < heads, np.full(100, 0.4)) < 100 * exact
