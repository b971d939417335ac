import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from smarterlearn import InputError, SMARTDesign, SMARTERValue, TrialWarning, WeightedReplicatedGEE
from smarterlearn.datasets import make_adhd, make_autism, make_smarter
from smarterlearn.impute import MultipleImputation, missing_information, pool

TRIAL = make_autism(200, dropout=0.3, selective_dropout=1, random_state=0)
LARGE = make_autism(600, dropout=0.3, random_state=0)
ENRICHED = make_autism(200, 400, dropout=0.5, random_state=0)
GEE = WeightedReplicatedGEE(TRIAL.design, times=TRIAL.times, solver="batched")
VALUE = SMARTERValue(TRIAL.design)


def fit(estimator=GEE, data=TRIAL.data, y=None, **settings):
    model = MultipleImputation(estimator, **{"n_imputations": 4, "random_state": 0} | settings)
    return model.fit(data, data[TRIAL.outcomes] if y is None else y)


def assert_same(a, b, rtol=1e-9):
    assert list(a.estimate.index) == list(b.estimate.index)
    assert_allclose(a.summary().assign(df=a.df), b.summary().assign(df=b.df), rtol=rtol, atol=1e-12)


def test_results_are_the_pooled_fits_to_the_completed_data():
    before = TRIAL.data.copy()
    model = fit()
    pd.testing.assert_frame_equal(TRIAL.data, before)
    fits = [clone(GEE).fit(data, data[TRIAL.outcomes]) for data in model.completed_data()]
    assert_same(model.coefficients_, pool(f.coefficients_ for f in fits))
    assert_same(model.auc(12).pairwise(), pool(f.auc(12).pairwise() for f in fits))
    assert_same(model.change(), pool(f.change() for f in fits))
    assert_same(model.effect_size(), pool(f.effect_size() for f in fits))
    assert_same(model.pool(lambda f: f.mean(24)), model.mean(24))
    curves = model.curves().set_index(["time", "regime"])
    assert_allclose(curves.loc[12.0], model.mean(12).summary().drop(columns="p_value"))
    assert_allclose(model.predict(TRIAL.data), np.mean([f.predict(TRIAL.data) for f in fits], 0))
    assert_allclose(model.observed_means(), np.mean([f.observed_means() for f in fits], 0))
    assert model.missing_["n_missing"]["Y36"] == TRIAL.y.isna().sum()
    assert "Rubin's rules over 4 imputations" in repr(model.auc())


def test_earlier_visits_help_a_regime_value():
    model = fit(VALUE, times=TRIAL.times)
    fits = [clone(VALUE).fit(data, data["Y36"]) for data in model.completed_data()]
    assert_same(model.values_, pool(f.values_ for f in fits))
    assert_same(model.main_effect("A2"), pool(f.main_effect("A2") for f in fits))
    assert "had to be predicted" not in repr(model.values_)
    assert 0 < model.score(TRIAL.data.dropna(), TRIAL.data.dropna()[TRIAL.outcomes]) < 1
    assert not hasattr(model, "auc")
    assert not hasattr(model, "coefficients_")
    assert not hasattr(fit(), "values_")


def test_one_outcome_with_enrichment_recovers_the_values():
    trial = make_smarter(n=2000, m=2000, completion=0.5, random_state=0)
    model = fit(SMARTERValue(trial.design), trial.data, trial.y, n_resamples=30)
    assert (np.abs(model.values_.estimate - trial.values) < 3 * model.values_.std_error).all()


def test_complete_data_give_the_estimators_own_result():
    data = make_autism(200, random_state=0).data
    model = fit(data=data)
    assert len(model.estimators_) == 1
    assert model.missing_.empty
    assert_same(model.auc(), clone(GEE).fit(data, data[TRIAL.outcomes]).auc())


def test_enrichment_brings_the_bootstrap_and_narrower_intervals():
    model = fit(data=ENRICHED.data, n_imputations=10, n_resamples=50)
    alone = fit(data=ENRICHED.data.query("not enriched"), n_imputations=10)
    with pytest.warns(TrialWarning, match="Rubin's rules overstate"):
        rubin = fit(data=ENRICHED.data, n_imputations=10, variance="rubin")
    ours, without, stated = (m.mean().pairwise().std_error.iloc[0] for m in (model, alone, rubin))
    assert ours < stated < without
    assert_allclose(model.mean().estimate, rubin.mean().estimate)
    assert "bootstrap of 50 resamples" in repr(model.auc())
    assert "400 enrichment participants inform" in repr(model.auc())
    assert_same(model.pool(lambda f: f.auc()), model.auc())
    assert_same(pickle.loads(pickle.dumps(model)).auc(), model.auc())
    assert missing_information(model.auc()).between(0, 1).all()


@pytest.mark.filterwarnings("ignore:These treatment paths have fewer")
def test_resamples_with_an_empty_path_are_counted():
    data = make_autism(61, dropout=0.2, random_state=0).data
    data = data.drop(data.index[data["A2"] == 1][1:])
    gee = clone(GEE).set_params(propensity={"A2": "1"})
    with pytest.warns(TrialWarning, match=r"\d+ of 40 resamples have no fit"):
        model = fit(gee, data, variance="bootstrap", n_resamples=40)
    assert "of 40 resamples gave no result and are left out" in repr(model.auc())


def test_a_path_without_outcomes_is_reported():
    data = TRIAL.data.assign(Y36=TRIAL.y.mask(TRIAL.data["A2"] == 1))
    with pytest.warns(TrialWarning, match="nobody has 'Y36' measured"):
        fit(data=data)


def test_unknown_transition_times_are_asked_for():
    trial = make_adhd(200, dropout=0.3, random_state=0)
    with pytest.warns(TrialWarning, match="transition_times={'A2'"):
        fit(SMARTERValue(trial.design), trial.data, trial.data[trial.outcomes], times=trial.times)


def test_the_estimators_warnings_come_once():
    with pytest.warns(TrialWarning, match="degree=3 has no effect") as caught:
        fit(clone(GEE).set_params(degree=3))
    assert len(caught) == 1


def test_results_do_not_depend_on_workers_scale_or_table_type():
    settings = {"variance": "bootstrap", "n_resamples": 10}
    expected = fit(**settings).auc()
    with parallel_config("loky"):
        assert_same(fit(n_jobs=2, **settings).auc(), expected)
    table = pl.DataFrame({name: column.to_numpy() for name, column in TRIAL.data.items()})
    assert_same(fit(data=table, **settings).auc(), expected)
    for factor, shift in [(1e8, 0), (1e-8, 0), (1, 1e6)]:
        data = TRIAL.data.copy()
        data[TRIAL.outcomes] = data[TRIAL.outcomes] * factor + shift
        found = fit(data=data, **settings).auc().pairwise()
        assert_allclose(found.estimate / factor, expected.pairwise().estimate, rtol=1e-5)
        assert_allclose(found.std_error / factor, expected.pairwise().std_error, rtol=1e-5)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_outcomes_stay_in_their_familys_range(family):
    data, visits = TRIAL.data.copy(), TRIAL.data[TRIAL.outcomes]
    discrete = 1.0 * (visits > 40) if family == "binomial" else (visits / 8).round().clip(0)
    data[TRIAL.outcomes] = discrete.mask(visits.isna())
    model = fit(clone(GEE).set_params(family=family), data)
    values = model.completed_data()[0][TRIAL.outcomes].to_numpy()
    assert_array_equal(values, np.clip(values.round(), 0, 1 if family == "binomial" else None))
    assert ("logit scale" in repr(model.mean())) == (family == "binomial")


def test_own_visit_times_and_covariates_outside_the_design():
    rng, data = np.random.default_rng(0), TRIAL.data.copy()
    data["t24"] = (24 + rng.uniform(-3, 3, 200) + 0 * data["Y24"]).to_numpy()
    data["t36"] = (36 + rng.uniform(-3, 3, 200) + 0 * data["Y36"]).to_numpy()
    data["site"] = rng.choice(["a", "b", None], 200, p=[0.5, 0.4, 0.1])
    gee = clone(GEE).set_params(times=[0, 12, "t24", "t36"], covariates=["age", "site"])
    model = fit(gee, data, variance="bootstrap", n_resamples=20)
    assert "site" in model.missing_.index
    assert "t36" not in model.missing_.index
    areas = model.auc(average=True)
    assert (np.abs(areas.estimate - [39.5, 40.83, 46]) < 3 * areas.std_error).all()


@pytest.mark.filterwarnings("ignore:The means at the visits do not follow")
def test_pipelines_and_searches():
    model = MultipleImputation(GEE, n_imputations=2, random_state=0)
    with pytest.raises(NotFittedError):
        model.auc()
    grid = {"multipleimputation__estimator__formula": ["1", "time"]}
    search = GridSearchCV(make_pipeline(model), grid, cv=2, error_score="raise")
    search.fit(LARGE.data, LARGE.data[LARGE.outcomes])
    assert list(search.best_params_.values()) == ["time"]
    assert not hasattr(GEE, "coefficients_")


NO_START = SMARTERValue(SMARTDesign.one_arm_rerandomized())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimator": make_pipeline(GEE)}, "wrap the last step only"),
        ({"variance": "rubins"}, "Did you mean 'rubin'"),
        ({"n_imputations": 1}, "n_imputations must be a whole number of at least 2"),
        ({"times": [0, 1, 2, 3]}, "its own times"),
        ({"estimator": VALUE}, "y has 4 columns .* but times is None"),
        ({"estimator": NO_START, "times": TRIAL.times}, "Stage 'A2' has no start"),
        ({"models": {"Y37": "normal"}}, "Did you mean 'Y36'"),
        ({"models": {"A2": "categorical"}}, "drawn from the design's probabilities"),
        ({"models": "pmm"}, "Choose one of 'normal'"),
        ({"models": {"Y24": 3}}, "a scikit-learn regressor"),
        ({"models": {"R": "normal"}}, "holds categories"),
        ({"models": {"Y24": "count"}}, "Counts are whole numbers"),
        ({"transition_times": "week"}, "must be a dict"),
        ({"transition_times": {"A2": "age"}}, "not a covariate of stage 'A2'"),
        ({"transition_times": {"A2": "Y12"}}, "is an outcome"),
        ({"data": TRIAL.data.assign(age=np.nan)}, "'age' is missing for everyone"),
    ],
)
def test_clear_errors(settings, message):
    with pytest.raises(InputError, match=message):
        fit(**settings)


def test_only_estimates_are_pooled():
    with pytest.raises(InputError, match="returns a DataFrame"):
        fit().pool(lambda f: f.auc().summary())
