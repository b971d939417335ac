"""Margins and cost-effectiveness, against the stored results of R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from smarterlearn import SMARTDesign, SMARTERValue, Stage
from smarterlearn.inference import CostEffect, contents

REFERENCE = Path(__file__).parents[1] / "reference"


def stored(name):
    results = json.loads((REFERENCE / f"estimands_{name}.json").read_text())["results"]
    return pd.read_csv(REFERENCE / f"sim_{name}.csv"), results


def test_p_values_at_a_margin():
    data, results = stored("eligibility")
    offered = {"all": list("ABCD"), "no C": list("ABD"), "no D": list("ABC")}
    design = SMARTDesign([Stage("A1", offered, given="open")])
    model = SMARTERValue(design, [], cov_type="sandwich").fit(data, data["y"])
    for pair in results["pairs"]:
        effect = model.main_effect(options=pair["options"])
        found = [effect.summary(margin=m)["p_margin"].item() for m in ((-0.5, None), (-1, 1))]
        expected = [pair["p_margin_above_minus_half"], pair["p_margin_within_one"]]
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_cost_effectiveness_with_blanks_in_different_people():
    data, results = stored("dropout")
    expected = results["cost_effectiveness"]
    design = SMARTDesign.nonresponders_rerandomized(start=4, baseline=["y0"], intermediate=["y4"])
    model = SMARTERValue(design, auxiliary=["y0", "y4"], cov_type="sandwich")
    cost, effect = (
        model.fit(data, data[y]).values_.contrast("(1, 1)", "(-1, -1)") for y in ("cost", "y12")
    )
    joint = CostEffect(contents(cost), contents(effect))
    assert joint.covariance.item() == pytest.approx(expected["covariance_with_effect"], rel=0.01)
    ratio = cost.per(effect).iloc[0]
    np.testing.assert_allclose(ratio, [expected["icer"], *expected["fieller"]], rtol=0.01)
    for row in expected["net_benefit"]:
        benefit = row["worth"] * effect - cost
        assert benefit.estimate.item() == pytest.approx(row["estimate"], abs=0.01 * row["se"])
        assert benefit.std_error.item() == pytest.approx(row["se"], rel=0.01)
        chance = joint.acceptability([row["worth"]]).item()
        assert chance == pytest.approx(row["acceptability"], abs=0.005)
