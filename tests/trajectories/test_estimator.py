"""Prediction, scoring, tables for plots, and what bad input gets."""

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import r2_score

from smarterlearn import InputError, Regime, SMARTDesign, Stage, TrialWarning, WeightedReplicatedGEE
from smarterlearn.datasets import make_autism
from tests.trajectories.helpers import (
    DESIGN,
    OWN_TIMES,
    TIMES,
    VISITS,
    assert_same,
    fit,
    least_squares,
    long_rows,
    make_table,
    piecewise_rows,
)

missed_visits = pytest.mark.filterwarnings("ignore:.*outcomes are missing")


def test_predict():
    table = make_table()
    model = fit(table)
    beta = model.coefficients_.estimate.to_numpy()
    new = pd.DataFrame({"x": 1.0, "A1": [1, 1, None], "R": [0, 1, None], "A2": [-1, -1, None]})

    def curve(*regimes):
        x = 1 - table["x"].mean()
        return np.mean([piecewise_rows(TIMES, *regime, x) @ beta for regime in regimes], axis=0)

    expected = [curve((1, -1)), curve((1, 0)), curve((0, 0))]
    np.testing.assert_allclose(model.predict(new), expected)
    np.testing.assert_allclose(model.predict(new[["x"]].head(1)), [curve((0, 0))])
    for regime in ("(-1, 1)", Regime({"A1": -1, "A2": 1}, name="mine")):
        np.testing.assert_allclose(model.predict(new, regime=regime), [curve((-1, 1))] * 3)
    with pytest.raises(InputError, match="embedded regimes only"):
        model.predict(new, regime=Regime({"A1": 1, "A2": lambda history: 1}))
    with pytest.raises(InputError, match="'x' is missing"):
        model.predict(new[["A1"]])


def test_predictions_average_to_the_regime_means():
    table = make_table(family="poisson").assign(group=np.resize(["u", "v", "w"], 80))
    model = fit(table, family="poisson", formula="time * A1 * x + A2:time", covariates=["group"])
    predicted = model.predict(table, regime="(1, -1)")[:, -1].mean()
    assert predicted == pytest.approx(model.mean().estimate["(1, -1)"], rel=1e-12)
    with pytest.raises(InputError, match=r"'new' in row.*not seen in fitting"):
        model.predict(table.assign(group="new"))


def test_one_outcome_predicts_a_vector():
    table = make_table()
    model = WeightedReplicatedGEE(DESIGN).fit(table, table["Y3"])
    assert model.predict(table).shape == (80,)
    assert model.times_ is None
    for call in (model.auc, model.change, model.curves, model.effect_size):
        with pytest.raises(InputError, match="two or more visits"):
            call()
    with pytest.raises(InputError, match="leave out time"):
        model.mean(8)


@missed_visits
def test_score_is_weighted_r_squared_on_replicated_rows():
    table = make_table(missed=0.2)
    model, own = fit(table), np.linspace(0, 2, 80)
    rows, matrix = long_rows(table)
    fitted = matrix @ model.coefficients_.estimate.to_numpy()
    expected = r2_score(rows["y"], fitted, sample_weight=rows["weight"] * own[rows["person"]])
    assert model.score(table, table[VISITS], own) == pytest.approx(expected)
    with pytest.raises(InputError, match="same visits"):
        model.score(table, table["Y3"])


def test_people_who_left_count_for_every_regime_that_they_agree_with():
    table = make_table()
    table.loc[:9, ["A2", "Y2", "Y3"]] = np.nan
    table.loc[:4, "R"] = np.nan
    table.loc[10, VISITS] = np.nan
    rows, matrix = long_rows(table)
    with pytest.warns(TrialWarning, match="24 of 320 outcomes are missing.*smarterlearn.impute"):
        model = fit(table)
    expected = least_squares(matrix, rows["y"], rows["weight"].to_numpy())
    np.testing.assert_allclose(model.coefficients_.estimate, expected)


@missed_visits
def test_visits_after_a_missing_randomization_warn():
    table = make_table()
    row = table.index[table["R"] == 0][0]
    table.loc[row, ["A2", "Y3"]] = np.nan
    with pytest.warns(TrialWarning, match=f"'A2' has no treatment in row {row}"):
        fit(table)


def test_enrichment_participants_stay_out():
    trial = make_autism(150, 40, random_state=0)
    model = WeightedReplicatedGEE(trial.design, times=trial.times, solver="batched")
    with pytest.warns(TrialWarning, match="40 enrichment participants"):
        enriched = model.fit(trial.data, trial.data[trial.outcomes]).auc()
    score = model.score(trial.data, trial.data[trial.outcomes])
    own = trial.data[~trial.data["enriched"]]
    assert_same(enriched, model.fit(own, own[trial.outcomes]).auc())
    assert model.score(own, own[trial.outcomes]) == pytest.approx(score)


def test_a_baseline_outcome_is_not_its_own_default_covariate():
    trial = make_autism(random_state=0)
    model = WeightedReplicatedGEE(trial.design, times=trial.times, solver="batched")
    for y in (trial.data[trial.outcomes], trial.data[trial.outcomes].to_numpy()):
        assert "Y0" not in model.fit(trial.data, y).coefficients_.estimate
    assert "Y0" in model.set_params(times=None).fit(trial.data, trial.y).coefficients_.estimate


@pytest.mark.parametrize("name", ["time", "regime", "PHQ-9"])
def test_covariates_with_awkward_names(name):
    table = make_table()
    design = SMARTDesign.nonresponders_rerandomized(baseline=[name], start=2)
    renamed = table.rename(columns={"x": name})
    assert_same(fit(renamed, design).auc(), fit(table).auc())
    if name == "PHQ-9":
        ours = fit(renamed, design, formula="time * `PHQ-9` + A1")
        assert_same(ours.auc(), fit(table, formula="time * x + A1").auc())
    else:
        with pytest.raises(InputError, match="Rename the column"):
            fit(renamed, design, formula=f"A1 + {name}")


def test_time_is_a_covariate_in_a_formula_without_times():
    table = make_table().rename(columns={"x": "time"})
    design = SMARTDesign.nonresponders_rerandomized(baseline=["time"])
    means = [
        WeightedReplicatedGEE(design, formula=formula).fit(table, table["Y3"]).mean()
        for formula in (None, "A1 * A2 + time")
    ]
    assert_same(*means)


def test_columns_that_the_design_does_not_mention():
    table = make_table().assign(w=np.sin(np.arange(80)))
    declared = fit(table, formula="time * A1 + w", covariates=["w"])
    with pytest.warns(TrialWarning, match="uses 'w', which the design does not mention"):
        assert_same(fit(table, formula="time * A1 + w").auc(), declared.auc())
    assert_same(fit(table, formula="time * A1", covariates=["w"]).auc(), declared.auc())


def test_an_array_with_columns_by_position():
    table = make_table()
    stages = [Stage(1, [1, -1], covariates=[0]), Stage(3, {0: [1, -1], 1: None}, given=2, start=2)]
    X, y = table[["x", "A1", "R", "A2"]].to_numpy(), table[VISITS].to_numpy()
    model = WeightedReplicatedGEE(SMARTDesign(stages), times=TIMES).fit(X, y)
    np.testing.assert_allclose(model.predict(X), fit(table).predict(table))


def test_tables_for_plots():
    model = fit(make_table())
    curves = model.curves().set_index(["regime", "time"])
    assert {0, 2, 5, 8} <= set(curves.loc["(1, 1)"].index)
    expected = model.mean(5).summary().loc["(1, -1)"].drop("p_value")
    np.testing.assert_allclose(curves.loc[("(1, -1)", 5.0)], expected)
    assert model.observed_means().shape == (4, 4)


def test_results_carry_their_caveats():
    table = make_table().assign(x=1.0)
    table.loc[(table["A1"] == 1) & (table["R"] == 0), "A2"] = 1
    with pytest.warns(TrialWarning, match="paths|arm sizes"):
        text = repr(fit(table, propensity={"A1": LogisticRegression()}).mean())
    assert "Biased for '(1, -1)':" in text
    assert "same for everyone: 'x'" in text
    assert "classifier count as known" in text


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
@pytest.mark.parametrize(
    ("settings", "change", "message"),
    [
        ({"correlation": "AR(1)"}, {}, "Did you mean 'ar1'"),
        ({"family": "binomal"}, {}, "Did you mean 'binomial'"),
        ({"variance": "visits"}, {}, "Did you mean 'visit'"),
        ({"family": "binomial"}, {}, "'Y0' holds .* binomial family"),
        ({"family": "poisson"}, {}, "cannot be negative"),
        ({"times": None}, {}, "times is None"),
        ({"times": [0, 2, 8]}, {}, "times lists 3"),
        ({"times": [0, 5, 2, 8]}, {}, "must increase"),
        ({"times": "t1"}, {}, "times must list"),
        ({"times": [0, [1, 2], 3, 4]}, {}, "times must list"),
        ({"times": OWN_TIMES}, {"t2": np.nan}, "'t2' is missing"),
        ({"times": OWN_TIMES}, {"t2": 1}, "not later than the visit before"),
        ({"times": OWN_TIMES}, {"t2": "May"}, "visit times must be numbers"),
        ({"correlation": "ar1", "rho": 1}, {}, "between -1 and 1"),
        ({"correlation": "exchangeable", "rho": -0.5}, {}, "between -0.333 and 1"),
        ({"correlation": "unstructured", "rho": 0.5}, {}, "4 by 4 correlation matrix"),
        ({"knots": [9]}, {}, "strictly between"),
        ({"knots": 5}, {}, "list of times"),
        ({"knots": [3, 4]}, {}, "cannot determine"),
        ({"trajectory": "spline", "degree": 0}, {}, "degree must be a whole number"),
        ({"covariates": ["z"]}, {}, "'z' as a baseline covariate.*not yet known"),
        ({"covariates": ["A1"]}, {}, "is a treatment"),
        ({"formula": "time * R"}, {}, "'R' as a baseline covariate"),
        ({"covariates": ["Y1"]}, {}, "outcome measured after"),
        ({"formula": "time + Y2"}, {}, "outcome measured after"),
        ({"times": OWN_TIMES, "formula": "t2"}, {}, "time of a later visit"),
        ({"formula": "time + nope"}, {}, "no column 'nope'"),
        ({"formula": "0"}, {}, "no terms"),
        ({"formula": "A1 + regime"}, {}, "not of full rank"),
        ({"covariates": ["x", "w"]}, {"w": lambda t: 2 * t["x"]}, "'w' is a combination of 'x'"),
        ({"covariates": ["x"]}, {"x": 1}, "same for everyone"),
        ({}, {"x": lambda t: t["x"].mask(t.index == 3)}, r"'x' is missing \(NaN\) in row 3"),
        ({}, {"A1": 1}, r"Nobody with an outcome followed '\(-1, 1\)'"),
        ({}, {"Y2": np.nan, "Y3": np.nan}, "has the outcome 'Y2', 'Y3'"),
        ({"design": SMARTDesign.nonresponders_rerandomized()}, {}, "'A2' has no start"),
    ],
)
def test_clear_errors(settings, change, message):
    with pytest.raises(InputError, match=message):
        fit(make_table().assign(**change), **settings)


def test_times_outside_the_visits_are_refused():
    model = fit(make_table())
    with pytest.raises(InputError, match="from 0 to 8"):
        model.mean(9)
    with pytest.raises(InputError, match="must be before"):
        model.auc(5, 2)
    with pytest.raises(NotFittedError):
        WeightedReplicatedGEE(DESIGN).mean()
    assert not hasattr(WeightedReplicatedGEE(DESIGN), "results_")
