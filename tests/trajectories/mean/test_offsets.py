"""Offsets in a formula, beside tests/reference/trajectories_geepack.R."""

import json

import numpy as np
import pytest

from smarterlearn import InputError, WeightedReplicatedGEE
from tests.trajectories.helpers import assert_same, fit, make_table
from tests.trajectories.test_r_reference import FOLDER, PEOPLE, agree, read, solvers

pytestmark = pytest.mark.filterwarnings("ignore:.*(outcomes are missing|fewer than 5)")

R = json.loads((FOLDER / "trajectories_geepack.json").read_text())
RATES = "time + x + time:A1 + offset(log(days * (1 + time)))"


@solvers
def test_an_offset_over_visits_is_geepacks(solver):
    settings = {"family": "poisson", "correlation": "ar1", "rho": 0.4, "cov_type": "sandwich"}
    agree(
        fit(read("counts"), PEOPLE, formula=RATES, solver=solver, **settings).coefficients_,
        R["visits"],
    )


def test_means_areas_and_predictions_include_the_offset():
    table = read("counts")
    model = fit(table, PEOPLE, formula=RATES, family="poisson")
    b0, time, x, effect = model.coefficients_.estimate

    def counts(t):
        return table["days"] * (1 + t) * np.exp(b0 + (time + effect) * t + x * table["x"])

    np.testing.assert_allclose(model.predict(table, "(1, 1)")[:, 2], counts(5))
    assert model.mean(3).estimate["(1, 1)"] == pytest.approx(counts(3).mean())
    grid = np.linspace(0, 8, 401)
    area = np.trapezoid([counts(t).mean() for t in grid], grid)
    assert model.auc().estimate["(1, 1)"] == pytest.approx(area, rel=1e-5)
    assert "Adjusted for 'x'." in repr(model.mean())
    assert "offset" in repr(model.mean())


def test_a_linear_models_offset_is_taken_from_the_outcome():
    table = make_table()
    design, settings = PEOPLE, {"formula": "A1 * A2", "covariates": []}
    change = WeightedReplicatedGEE(design, **settings).fit(table, table["Y3"] - table["x"])
    model = WeightedReplicatedGEE(design, formula="A1 * A2 + offset(x)").fit(table, table["Y3"])
    assert_same(model.coefficients_, change.coefficients_)


def test_a_blank_exposure_is_never_filled():
    table = read("counts")
    table.loc[3, "days"] = np.nan
    with pytest.raises(InputError, match="'days' is missing"):
        fit(table, PEOPLE, formula=RATES, family="poisson", missing_baseline="mean")


def test_get_prediction_adds_the_offset_of_the_fitted_rows():
    results = fit(read("counts"), PEOPLE, formula=RATES, family="poisson").results_
    np.testing.assert_allclose(results.get_prediction().predicted_mean, results.fittedvalues)
    np.testing.assert_allclose(results.get_prediction(which="mean").predicted, results.fittedvalues)
    low, high = results.get_prediction().conf_int().T
    np.testing.assert_allclose(np.sqrt(low * high), results.fittedvalues)
