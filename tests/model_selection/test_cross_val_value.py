import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.learning.selection import NOISE, on_noise, tune
from smarterlearn import CovariateTransformer, InputError, QLearner, SMARTERValue, TrialWarning
from smarterlearn.model_selection import SMARTKFold, cross_val_value, value_scorer
from tests.learning.helpers import DESIGN, make_table

LEARNER = QLearner(DESIGN)


def test_the_learned_value_is_the_weighted_mean_of_out_of_fold_followers():
    data = make_table(m=0, dropout=0)
    splits = list(SMARTKFold(DESIGN, random_state=0).split(data, data["Y"]))
    advice = pd.concat(
        clone(LEARNER).fit(data.iloc[train], data["Y"].iloc[train]).predict(data.iloc[test])
        for train, test in splits
    ).sort_index()
    follows = (advice["A1"] == data["A1"]) & ((data["R"] == 1) | (advice["A2"] == data["A2"]))
    values = cross_val_value(LEARNER, data, data["Y"], cv=splits)
    expected = np.average(data["Y"], weights=follows * (4 - 2 * data["R"]))
    assert values.estimate["learned"] == pytest.approx(expected, rel=1e-12)
    fixed = SMARTERValue(DESIGN).fit(data, data["Y"]).values_
    pd.testing.assert_frame_equal(values.summary().iloc[1:], fixed.summary())


def test_with_dropouts_tailoring_is_found_and_workers_change_nothing():
    data = make_table(1000, 300)
    one, two = (cross_val_value(LEARNER, data, data["Y"], random_state=0, n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.summary(), two.summary())
    assert one.best_set() == ["learned"]
    x = np.random.default_rng(0).normal(size=1_000_000)
    best = 0.4 + np.abs(0.5 - 0.8 * x).mean() + 0.6 * np.abs(0.2 + x).mean()
    assert abs(one.estimate["learned"] - best) < 3 * one.std_error["learned"]


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
@pytest.mark.parametrize("n", [40, 300])
def test_with_dropouts_values_move_with_the_outcome_and_fixed_ones_are_aipws(n):
    data = make_table(n, 20)
    plain, shifted = (
        cross_val_value(LEARNER, data, data["Y"] + shift, random_state=0) for shift in (0, 1000)
    )
    np.testing.assert_allclose(shifted.estimate - 1000, plain.estimate, atol=1e-7)
    np.testing.assert_allclose(shifted.std_error, plain.std_error, rtol=1e-7)
    fixed = SMARTERValue(DESIGN, method="aipw").fit(data, data["Y"]).values_
    pd.testing.assert_series_equal(plain.estimate.iloc[1:], fixed.estimate)
    pd.testing.assert_frame_equal(plain.covariance.iloc[1:, 1:], fixed.covariance)


def test_pipelines_and_searches_are_refitted_in_each_fold():
    data = make_table()
    plain = cross_val_value(LEARNER, data, data["Y"], random_state=0).estimate
    scaled = make_pipeline(CovariateTransformer(DESIGN, StandardScaler()), LEARNER)
    found = cross_val_value(scaled, data, data["Y"], random_state=0).estimate
    pd.testing.assert_series_equal(found, plain)
    grid = {"estimator__A2__alpha": [1, 10]}
    search = GridSearchCV(QLearner(DESIGN, Ridge()), grid, cv=SMARTKFold(DESIGN, 2))
    tuned = cross_val_value(search, data, data["Y"], cv=3, random_state=0)
    assert tuned.estimate.idxmax() == "learned"


def test_a_fold_without_a_regime_is_counted_and_reported():
    data = make_table(m=0, dropout=0.3)
    finished, rows = data["Y"].notna().to_numpy(), np.arange(300)
    splits = [(rows[100:], rows[:100]), (rows[:200][~finished[:200]], rows[200:])]
    with pytest.warns(TrialWarning, match="1 of 2 folds failed.*100 of 300 people"):
        values = cross_val_value(LEARNER, data, data["Y"], cv=splits)
    assert "1 of 2 folds failed" in " ".join(repr(values).split())


@pytest.mark.parametrize(
    ("estimator", "cv", "message"),
    [
        (LEARNER, ShuffleSplit(test_size=0.5), "share no row"),
        (LEARNER, [(np.arange(400), np.arange(50))], "trains and tests on the same row"),
        (LEARNER, "five", "number of folds"),
        (Ridge(), 5, "must be a QLearner"),
    ],
)
def test_mistakes(estimator, cv, message):
    data = make_table()
    with pytest.raises(InputError, match=message):
        cross_val_value(estimator, data, data["Y"], cv=cv)


@pytest.mark.filterwarnings("ignore:Dropouts' outcomes were predicted")
@pytest.mark.parametrize("method", ["smarter", "aipw", "ipw"])
def test_the_scorer_values_any_regime(method):
    train, test = make_table(), make_table(seed=1)
    learner = clone(LEARNER).fit(train, train["Y"])
    value = SMARTERValue(DESIGN, [learner.regime_, "(1, -1)"], method=method).fit(test, test["Y"])
    scorer = value_scorer(DESIGN, method=method)
    scores = [scorer(each, test, test["Y"]) for each in (learner, "(1, -1)")]
    np.testing.assert_allclose(scores, value.values_.estimate)
    lower = value_scorer(DESIGN, method=method, greater_is_better=False)
    assert lower(learner.regime_, test, test["Y"]) == -scores[0]


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_on_noise_an_overfitting_learner_gets_an_honest_value():
    rng = np.random.default_rng(0)
    found = np.array([on_noise(*NOISE["nearest neighbour, n = 200"], rng) for _ in range(30)])
    apparent, value, _, rejects, *_ = found.T
    assert apparent.mean() > 0.5
    assert abs(value.mean()) < 3 * value.std() / 30**0.5
    assert rejects.mean() < 0.05 + 3 * (0.05 * 0.95 / 30) ** 0.5


def test_a_search_prefers_the_flexible_learner_when_the_rule_is_not_linear():
    picked, its_value, linear_value = tune(600, np.random.default_rng(0))
    assert picked
    assert its_value > linear_value + 0.5
