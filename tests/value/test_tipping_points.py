"""Shifts of each pair's own first group, and shifts of the odds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smarterlearn import InputError, SMARTDesign, SMARTERValue, Stage
from smarterlearn.value._shifted import SensitivityTarget
from tests.value.helpers import (
    influence_values,
    numerical_influence,
    quiet,
    stored,
    visits_design,
    visits_trial,
)

pytestmark = quiet


def binary(n=400):
    data = visits_trial(n, 1, (0, "y4"))
    return data.assign(well=(data["y12"] + 0.2 * data["A1"] > 0).where(data["y12"].notna()) * 1.0)


def test_each_pair_shifts_its_own_first_group():
    rng, arms = np.random.default_rng(0), ["a", "b", "c"]
    data = pd.DataFrame({"A": rng.choice(arms, 300)})
    y = (rng.normal(size=300) + 0.4 * (data["A"] == "c")).mask(rng.random(300) < 0.3)
    model = SMARTERValue(SMARTDesign([Stage("A", arms)])).fit(data, y)
    asked = {"shifts": [-3, 0, 3], "stage": "A"}
    own = model.sensitivity(where="first", **asked)
    for pair, first in zip(own.tipping_points.index, "aab", strict=True):
        by_hand = model.sensitivity(where={"A": first}, **asked)
        assert_allclose(own.tipping_points.loc[pair], by_hand.tipping_points.loc[pair])
    assert own.tipping_points["tips_above"].notna().all()
    of_regimes = model.sensitivity(shifts=[-3, 0, 3], where="first")
    assert_allclose(of_regimes.table.iloc[:, 1:], own.table.iloc[:, 1:])
    listed = model.sensitivity(shifts=[1], where="first", options=arms, reference="a").table
    moved = listed["estimate"] - model.main_effect(reference="a").estimate.to_numpy()
    assert_allclose(moved, y.isna().groupby(data["A"]).mean()[["b", "c"]])


def test_odds_ratios_agree_with_r_where_some_died_or_declined():
    data, expected = stored("intercurrent")
    stages = [Stage("A1", [1, -1]), Stage("A2", {0: [1, -1], 1: None}, given="R")]
    model = SMARTERValue(SMARTDesign(stages, intercurrent="why"), cov_type="sandwich")
    model.fit(data, data["well"].mask(data["why"] == "Died", 0))
    ratios = [row["odds_ratio"] for row in expected["tipping"]]
    table = model.sensitivity(shifts=ratios, stage="A1", where="first", scale="odds_ratio").table
    assert list(table["shift"]) == ratios
    assert_allclose(table["estimate"], [row["estimate"] for row in expected["tipping"]])


def test_the_p_value_is_alpha_at_the_tipping_odds_ratio():
    data = binary()
    model = SMARTERValue(visits_design(), auxiliary=["y0", "y4"]).fit(data, data["well"])
    asked = {"stage": "A1", "where": "first", "scale": "odds_ratio"}
    found = model.sensitivity(**asked)
    assert_allclose(found.table["shift"].iloc[[0, 10, -1]], [0.01, 1, 100])
    assert_allclose(found.table.iloc[10, 2:].astype(float), model.main_effect().summary().iloc[0])
    ratio = found.tipping_points.iloc[0, 2:].dropna().iloc[0]
    assert 0.01 < ratio < 100
    there = model.sensitivity(shifts=[ratio], **asked).table
    assert there["p_value"].item() == pytest.approx(0.05, rel=1e-4)
    assert "from 0.01 to 100" in repr(found)
    assert found.plot().get_xscale() == "log"


@pytest.mark.parametrize("settings", [{}, {"method": "aipw"}, {"auxiliary": ["y0", "y4", "y8"]}])
def test_influence_values_follow_the_chain_rule(settings):
    data = binary(300)
    model = SMARTERValue(visits_design(), cov_type="sandwich", **settings)

    def shifted(weights=None):
        model.fit(data, data["well"], weights)
        target = SensitivityTarget(model._estimand, model._analysis, None, None)
        return target.odds_curve(data["A1"].to_numpy() == 1)(np.log(4))

    rows = data[data["A1"] == 1].groupby(["R", "well"], dropna=False).head(1).index
    expected = numerical_influence(shifted, data, rows)
    assert_allclose(influence_values(shifted())[:, rows], expected, rtol=0.01, atol=2e-5)


@pytest.mark.parametrize(
    ("outcome", "method", "asked", "words"),
    [
        ("y12", "smarter", {}, "outcome of 0 and 1"),
        ("well", "ipw", {}, "predicted risks"),
        ("well", "smarter", {"shifts": [0, 2]}, "odds ratios above 0"),
        ("well", "smarter", {"where": "second"}, "or 'first'"),
    ],
)
def test_refusals(outcome, method, asked, words):
    data = binary(200)
    model = SMARTERValue(visits_design(), method=method).fit(data, data[outcome])
    with pytest.raises(InputError, match=words):
        model.sensitivity(scale="odds_ratio", **asked)
