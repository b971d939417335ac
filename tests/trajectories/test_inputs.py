"""Blank baselines, observational stages, and visits in another order."""

import numpy as np
import pytest
from scipy import special

from smarterlearn import InputError, SMARTDesign, Stage, WeightedReplicatedGEE
from tests.trajectories.helpers import DESIGN, VISITS, assert_same, fit, make_table


@pytest.mark.parametrize("settings", [{}, {"covariates": ["w"]}, {"formula": "time * A1 + x"}])
def test_a_blank_baseline_gets_the_mean(settings):
    table = make_table().assign(w=lambda t: t["x"] ** 2)
    table.loc[:2, ["x", "w"]] = np.nan
    with pytest.raises(InputError, match="missing"):
        fit(table, **settings)
    filled = table.fillna(table[["x", "w"]].mean())
    model, expected = fit(table, missing_baseline="mean", **settings), fit(filled, **settings)
    assert_same(model.auc(), expected.auc())
    assert "filled, over all arms: 3 of" in repr(model.auc())
    np.testing.assert_allclose(model.predict(table[:2]), expected.predict(filled[:2]))
    assert model.score(table, table[VISITS]) == pytest.approx(expected.score(filled, table[VISITS]))


def test_an_observational_stage_is_weighted_by_its_fitted_probabilities():
    rng, table = np.random.default_rng(0), make_table(3000)
    chosen = np.where(rng.random(3000) < special.expit(0.7 * table["z"]), 1, -1)
    table["A2"] = np.where(table["R"] == 0, chosen, np.nan)
    y = table["z"] + rng.normal(size=3000)

    def model(observational, **settings):
        second = Stage(
            "A2", {0: [1, -1], 1: None}, given="R", covariates=["z"], observational=observational
        )
        return WeightedReplicatedGEE(SMARTDesign([Stage("A1", [1, -1]), second]), **settings)

    fitted = model(True).fit(table, y)
    assert_same(fitted.mean(), model(False, propensity={"A2": "A1 + z"}).fit(table, y).mean())
    effect = fitted.main_effect("A2")
    assert abs(effect.estimate.iloc[0]) < 2.5 * effect.std_error.iloc[0] < 0.2
    assert "Adjusted for 'z'" in repr(effect)
    assert np.isfinite(fitted.score(table, y))


def test_visits_are_matched_by_name():
    table = make_table().rename(columns={"Y2": "Y5", "Y3": "Y12", "Y1": "Y2"})
    names, model = ["Y0", "Y2", "Y5", "Y12"], WeightedReplicatedGEE(DESIGN, times=[0, 2, 5, 12])
    with pytest.raises(InputError, match="'Y12' would be taken for time 2"):
        model.fit(table, table[sorted(names)])
    model.fit(table, table[names])
    assert model.score(table, table[sorted(names)]) == model.score(table, table[names])
    with pytest.raises(InputError, match="DataFrame"):
        model.predict(table.to_numpy())
