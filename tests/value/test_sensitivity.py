"""Shifts of dropouts and of an enrichment sample, and tipping points."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.coverage.trials import Setting
from smarterlearn import InputError, SMARTERValue
from tests.value.fitted_trial import TRIAL, fit
from tests.value.helpers import quiet

DATA = TRIAL.data


@pytest.mark.parametrize("method", ["smarter", "aipw"])
def test_shifting_enrichment_is_refitting_on_corrected_outcomes(method):
    result = fit(method=method).sensitivity("enrichment", [-1, 0.3, 2], where={"A2": 1})
    corrected = TRIAL.y - 0.3 * (DATA["enriched"] & (DATA["A2"] == 1))
    expected = fit(y=corrected, method=method).values_.pairwise().summary()
    found = result.table.query("shift == 0.3").set_index("contrast").drop(columns="shift")
    assert_allclose(found, expected, atol=1e-10)


def test_shifting_dropouts_moves_a_value_by_their_weight():
    model = fit(regimes="(1, -1)", cov_type="sandwich")
    table = model.sensitivity(shifts=[0, 2, 1e6]).table
    share = model.diagnostics().regimes["dropout_weight"].item()
    assert table["estimate"][1] - table["estimate"][0] == pytest.approx(2 * share, abs=1e-6)
    # Under a huge shift, only the uncertainty about that weight is left.
    left = 1.0 * DATA["Y"].isna()
    weights = (DATA["A1"] == 1) * (2 * left + 4 * DATA.eval("A2 == -1 and not enriched"))
    std_error = np.linalg.norm(weights * (left - share)) / weights.sum()
    assert table["std_error"][2] == pytest.approx(1e6 * std_error, rel=1e-4)


def test_the_tipping_point_is_where_the_interval_meets_zero():
    model = fit(regimes=TRIAL.regimes)
    result = model.sensitivity(shifts=np.linspace(-6, 6, 5), where={"A1": 1})
    tipping = result.tipping_points.iloc[0]
    assert tipping["tips_below"] < 0
    assert np.isnan(tipping["tips_above"])
    there = model.sensitivity(shifts=[tipping["tips_below"]], where={"A1": 1}).table
    assert there["ci_low"].item() == pytest.approx(0, abs=1e-7)
    assert "dropouts with A1 = 1" in repr(result)
    assert len(model.sensitivity().table) == 21


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shifted": "dropout"}, "Did you mean 'dropouts'"),
        ({"shifts": 2}, "must list numbers"),
        ({"shifts": [0]}, "not all 0"),
        ({"where": {"S1": 1}}, "only treatment and tailoring columns"),
        ({"where": {"A1": 0}}, "its labels are 1, -1"),
        ({"where": {"A2": 1}}, "no dropouts with A2 = 1"),
        ({"alpha": 5}, "alpha"),
    ],
)
def test_bad_sensitivity_arguments_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        fit().sensitivity(**arguments)


@quiet
@pytest.mark.parametrize("stage", ["A1", "A2"])
@pytest.mark.parametrize("outcome", ["normal", "rare"])
def test_sensitivity_follows_a_main_effect(stage, outcome):
    setting = Setting(outcome, 120, "path")
    data = setting.draw(True, np.random.default_rng(0))
    model = SMARTERValue(setting.design).fit(data, data.Y)
    table = model.sensitivity(shifts=[0, 0.2], where={stage: 1}, stage=stage).table
    effect = model.main_effect(stage).summary()
    assert set(table.contrast) == set(effect.index)
    assert_allclose(table.iloc[0, 2:].astype(float), effect.iloc[0])
    assert_allclose(np.diff(table.estimate), 0.2 * data.Y[data[stage] == 1].isna().mean())
