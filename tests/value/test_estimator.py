"""Choosing outcome models, predicting, resampling, and refusing bad settings."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

from benchmarks.values.trials import null_trial
from smarterlearn import InputError, QLearner, SMARTDesign, SMARTERValue, Stage, TrialWarning
from smarterlearn.datasets import make_autism, make_learning, make_smarter
from tests.value.helpers import DESIGN, REGIMES, quiet, three_stages

SMARTER = make_smarter(300, 200, setting=2, random_state=0)
LEARNING = make_learning(300, 300, random_state=0)
SMALL = SMARTDesign.nonresponders_rerandomized(baseline=["S"], enrichment="enriched")


def fit(trial, data=None, y=None, **settings):
    model = SMARTERValue(trial.design, **{"regimes": trial.regimes} | settings)
    return model.fit(trial.data if data is None else data, trial.y if y is None else y)


def test_auto_takes_cells_and_says_so():
    model = fit(SMARTER)
    assert model.outcome_model_ == {"A2": "cell means"}
    assert "Outcome model: cell means." in repr(model.values_)


def test_the_fallback_warns_only_where_it_imputes():
    with pytest.warns(TrialWarning, match="'S1'.*more than 10.*aipw"):
        assert "default linear model" in repr(fit(LEARNING).values_)
    fit(LEARNING, method="aipw")
    assert fit(make_learning(completion=1, random_state=0)).outcome_model_ == {}


def test_an_empty_cell_is_named():
    data = SMARTER.data
    data = data[~((data["S1"] == 2) & (data["S2"] == 1) & (data["A1"] == -1) & (data["A2"] == 1))]
    cell = "S1 = 2, A1 = -1, S2 = 1, A2 = 1 has an outcome"
    with pytest.raises(InputError, match=cell):
        fit(SMARTER, data, data["Y"], outcome_model="cells")
    with pytest.warns(TrialWarning, match=cell):
        fit(SMARTER, data, data["Y"])
    fit(SMARTER, data, data["Y"], outcome_model="cells", regimes="(1, 1)")
    fit(SMARTER, data, data["Y"], outcome_model="cells", strata=["S1"])


@quiet
def test_a_small_group_gets_a_smaller_model():
    trial = make_autism(61, dropout=0.15, random_state=1)
    model = fit(trial, y=trial.data[trial.outcomes[-1]])
    assert "without covariates" in model.outcome_model_["A2"]


@quiet
@pytest.mark.parametrize("method", ["smarter", "aipw"])
def test_equivalent_outcome_models_agree(method):
    saturated = fit(SMARTER, method=method, outcome_model="C(S1) * A1 * S2 * A2").values_
    assert_allclose(saturated.summary(), fit(SMARTER, method=method).values_.summary(), atol=1e-8)
    baseline = "S1 + noise1 + noise2 + noise3 + noise4"
    formulas = {"A1": f"({baseline}) * A1", "A2": f"({baseline} + A1 + R1) * A2"}
    default = fit(LEARNING, method=method).values_.summary()
    assert_allclose(fit(LEARNING, method=method, outcome_model=formulas).values_.summary(), default)
    if method == "smarter":
        assert_allclose(fit(LEARNING, outcome_model=LinearRegression()).values_.summary(), default)


def test_formulas_take_odd_names():
    data = LEARNING.data.rename(columns={"S1": "PHQ-9", "A2": "arm 2"})
    second = Stage("arm 2", [1, -1], covariates=["R1"], enrichment="enriched")
    design = SMARTDesign([Stage("A1", [1, -1], covariates=["PHQ-9"]), second])
    odd = SMARTERValue(design, outcome_model="center(`PHQ-9`) * A1 + R1 * `arm 2`")
    plain = fit(LEARNING, regimes=None, outcome_model="S1 * A1 + R1 * A2")
    assert_allclose(odd.fit(data, data["Y"]).values_.estimate, plain.values_.estimate)


def test_cross_fitting_keeps_a_memorizing_model_honest():
    """One nearest neighbour has no residuals in its own data; held out, they repair its bias."""
    trial = make_learning(1500, 1500, random_state=1)
    settings = {"method": "aipw", "outcome_model": KNeighborsRegressor(1), "random_state": 0}
    values = fit(trial, **settings).values_
    assert abs(values.estimate.item() - 4.04) < 3 * values.std_error.item()
    assert values.std_error.item() > fit(trial, method="aipw").values_.std_error.item()
    with pytest.warns(TrialWarning, match="flexible"):
        fit(LEARNING, outcome_model=KNeighborsRegressor(1))


def test_a_model_that_takes_blanks_gets_them():
    data = LEARNING.data.assign(noise1=LEARNING.data["noise1"].mask(lambda s: s.index % 9 == 0))
    trees = HistGradientBoostingRegressor(max_iter=3)
    model = fit(LEARNING, data, regimes="(1, 1)", method="aipw", outcome_model=trees)
    assert "do without 'noise1'" in repr(model.values_)
    for outcome_model in (Ridge(), "auto"):
        with pytest.raises(InputError, match="'noise1' is missing"):
            fit(LEARNING, data, regimes="(1, 1)", method="aipw", outcome_model=outcome_model)
    fit(LEARNING, data, regimes="(1, 1)", outcome_model="S1 * A1 + R1 * A2")


def test_binary_outcomes_stay_in_range():
    y = (SMARTER.y > 0).astype(float).mask(SMARTER.y.isna())
    for settings in (
        {},
        {"method": "aipw", "outcome_model": LogisticRegression(), "random_state": 0},
    ):
        model = fit(SMARTER, y=y, **settings)
        table, chances = model.values_.summary(), model.predict(SMARTER.data[:50])
        assert abs(table["estimate"].iloc[0] - 0.93) < 3 * table["std_error"].iloc[0]
        assert 0 < table["ci_low"].min() < table["ci_high"].max() < 1
        assert 0 <= chances.min() < chances.max() <= 1
    with pytest.raises(InputError, match="classifier"):
        fit(SMARTER, method="aipw", outcome_model=LogisticRegression())


@quiet
@pytest.mark.parametrize("settings", [{}, {"method": "aipw", "outcome_model": "X1 + A1 + A2 + A3"}])
def test_order_and_units_do_not_matter(settings):
    data = three_stages(700, 4, True)
    model = SMARTERValue(DESIGN, REGIMES, **settings)
    expected = clone(model).fit(data, data["Y"]).values_
    data = data.sample(frac=1, random_state=0)
    for factor, shift in ((1e8, 0), (1e-8, 0), (1, 1e6)):
        found = model.fit(data, factor * data["Y"] + shift).values_
        assert_allclose((found.estimate - shift) / factor, expected.estimate, atol=1e-7)
        assert_allclose(found.std_error / factor, expected.std_error, rtol=1e-7)
        assert_allclose(found.df, expected.df)


def test_predictions_are_cell_means_as_far_as_the_history_goes():
    data, model = SMARTER.data, pickle.loads(pickle.dumps(fit(SMARTER)))
    cells = data.groupby(["S1", "A1", "S2", "A2"])["Y"].mean()
    row = pd.DataFrame({"S1": [0], "A1": [1], "S2": [1], "A2": [-1]})
    assert model.predict(row) == pytest.approx(cells[0, 1, 1, -1])
    assert model.predict(row.drop(columns="A2")) == pytest.approx(cells[0, 1, 1].mean())
    assert model.predict(row, "(1, 1)") == pytest.approx(cells[0, 1, 1, 1])
    rate = data.query("S1 == 0 and A1 == -1 and not enriched")["S2"].mean()
    other_arm = (1 - rate) * cells[0, -1, 0, 1] + rate * cells[0, -1, 1, 1]
    assert model.predict(row, "(-1, 1)") == pytest.approx(other_arm)
    baseline = data.loc[~data["enriched"], ["S1"]]
    g_computation = fit(SMARTER, method="aipw").values_.estimate["optimal"]
    assert model.predict(baseline, "optimal").mean() == pytest.approx(g_computation)


@quiet
def test_a_prediction_does_not_depend_on_the_other_rows():
    data = three_stages(500, 5, False)
    assessed = data[data["X2"].notna() | (data["R"] != 0)]
    model = SMARTERValue(DESIGN, REGIMES).fit(assessed, assessed["Y"])
    rows = data.loc[data.isna().drop_duplicates().index]
    alone = [model.predict(rows.iloc[[i]]).item() for i in range(len(rows))]
    assert_allclose(model.predict(rows), alone)


def test_unknown_histories_at_prediction():
    data = SMARTER.data.assign(S1=SMARTER.data["S1"].map({0: "low", 1: "mid", 2: "high"}))
    model = fit(SMARTER, data, regimes=None)
    with pytest.raises(InputError, match=r"'top'.*not seen in fitting"):
        model.predict(pd.DataFrame({"S1": ["top"]}))
    with pytest.raises(InputError, match="'S1' is missing"):
        model.predict(pd.DataFrame({"S1": [None]}))
    with pytest.raises(InputError, match="cannot predict row 0"):
        fit(SMARTER, outcome_model="cells").predict(pd.DataFrame({"S1": [7]}))
    assert np.isfinite(fit(SMARTER).predict(pd.DataFrame({"S1": [1.5]}))).all()


@quiet
def test_per_stage_models_can_be_tuned():
    model = SMARTERValue(LEARNING.design, "(1, 1)", outcome_model={"A2": Ridge()})
    assert model.get_params()["outcome_model__A2__alpha"] == 1
    folds = KFold(2, shuffle=True, random_state=0)
    search = GridSearchCV(model, {"outcome_model__A2__alpha": [1e6, 1]}, cv=folds)
    assert search.fit(LEARNING.data, LEARNING.y).best_params_ == {"outcome_model__A2__alpha": 1}
    with pytest.raises(InputError, match="no such model"):
        model.set_params(outcome_model__A1__alpha=2)


def test_a_regime_learned_from_the_same_data_is_flagged():
    regime = QLearner(LEARNING.design).fit(LEARNING.data, LEARNING.y).regime_
    with pytest.warns(TrialWarning, match="learned from these same data"):
        pickle.dumps(fit(LEARNING, regimes=[regime], method="aipw"))
    fit(make_learning(random_state=1), regimes=[regime], method="aipw")


def test_the_bootstrap_agrees_with_the_sandwich():
    trial = make_smarter(random_state=0)
    values = fit(trial, cov_type="bootstrap", n_resamples=400, random_state=0).values_
    assert "bootstrap of 400" in repr(values)
    assert_allclose(values.std_error, fit(trial).values_.std_error, rtol=3.5 / np.sqrt(2 * 400))


@quiet
def test_random_results_depend_on_the_seed_and_not_on_the_workers():
    from joblib import parallel_config

    trees = {"method": "aipw", "outcome_model": DecisionTreeRegressor(max_features=2)}
    for settings in ({"cov_type": "bootstrap", "n_resamples": 10}, trees):
        first, other = (fit(SMARTER, random_state=s, **settings).values_ for s in (0, 1))
        with parallel_config("threading"):
            again = fit(SMARTER, random_state=0, n_jobs=2, **settings).values_
        assert first.std_error.equals(again.std_error)
        assert not first.std_error.equals(other.std_error)


def test_thin_resamples_are_counted():
    data = null_trial(np.random.default_rng(0), 30)
    model = SMARTERValue(SMALL, strata=[], cov_type="bootstrap", n_resamples=60, random_state=0)
    with pytest.warns(TrialWarning) as caught:
        model.fit(data, data["Y"])
    assert any("of 60 resamples had an empty cell" in str(w.message) for w in caught)
    assert "of 60 resamples" in repr(model.values_)


@quiet
def test_small_trials_are_covered():
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        data = null_trial(rng, 40)
        covered += list(
            SMARTERValue(SMALL).fit(data, data["Y"]).values_.summary()["p_value"] > 0.05
        )
    assert 0.92 < np.mean(covered) < 0.995


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "aipw "}, "Did you mean 'aipw'"),
        ({"cov_type": "boot"}, "cov_type"),
        ({"n_resamples": 1}, "at least 2"),
        ({"outcome_model": "cell"}, "Did you mean 'cells'"),
        ({"outcome_model": Ridge}, "scikit-learn model"),
        ({"outcome_model": "S1 + age"}, "'age', which the design does not mention"),
        ({"outcome_model": {"A1": "S2"}}, "'S2', which is not yet known"),
        ({"outcome_model": {"A3": "S1"}}, "treatment columns"),
        ({"outcome_model": {"A1": "cells", "A2": Ridge()}}, "mixes 'cells'"),
        ({"outcome_model": "S1 + I(2 * S1) + A2"}, "not of full rank"),
        ({"strata": ["s1"]}, "Did you mean 'S1'"),
        ({"propensity": "S1"}, "must be a dict"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(InputError, match=message):
        fit(SMARTER, **settings)


@quiet
def test_values_that_the_data_cannot_give_are_refused():
    data = SMARTER.data.query("not (A1 == -1 and A2 == 1)")
    with pytest.raises(InputError, match=r"Regime '\(-1, 1\)' cannot be valued"):
        fit(SMARTER, data, data["Y"])
    with pytest.raises(InputError, match="use method='smarter'"):
        fit(make_smarter(completion=0, random_state=0), method="ipw")
    data = null_trial(np.random.default_rng(0), 200)
    with pytest.raises(InputError, match="R = 1 has an outcome"):
        SMARTERValue(SMALL).fit(data, data["Y"].mask(data["R"] == 1))
