"""Putting a regime to use: predictions, pipelines, absent columns and realistic options."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, cross_val_score, permutation_test_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from smarterlearn import (
    ALearner,
    AutoLearner,
    CovariateTransformer,
    InputError,
    QLearner,
    Regime,
    SMARTDesign,
    SMARTERValue,
    Stage,
    TrialWarning,
)
from smarterlearn.model_selection import SMARTKFold, cross_val_value, value_scorer
from tests.learning.helpers import DESIGN, TEXT, make_table, text_table

DATA, NEW = make_table(m=0), make_table(m=0, seed=1)
RAW, RAW_NEW = (t.assign(X1=60 + 10 * t["X1"], X2=100 + t["X2"]) for t in (DATA, NEW))


@pytest.mark.parametrize("cls", [QLearner, ALearner, AutoLearner])
def test_a_regime_predicts_as_its_learner_for_a_table_or_one_person(cls):
    learner = cls(DESIGN).fit(DATA, DATA["Y"])
    regime, expected = pickle.loads(pickle.dumps(learner.regime_)), learner.predict(NEW)
    pd.testing.assert_frame_equal(regime.predict(NEW), expected)
    row = NEW.dropna().iloc[0]
    for model in learner, regime:
        assert list(model.predict(row)) == list(expected.loc[row.name])
        first = model.predict({"X1": row["X1"]})
        assert first["A1"] == expected.loc[row.name, "A1"]
        assert pd.isna(first["A2"])
    for model in learner, regime, learner.simplify():
        for column in "X2", "R":
            with pytest.raises(InputError, match=column):
                model.predict(NEW.rename(columns={column: "renamed"}))


def test_embedded_regimes_know_their_design_and_others_ask():
    person = {"A1": 1, "R": 0, "X1": 0, "X2": 2}
    assert list(DESIGN.embedded_regimes()[1].predict(person)) == [1, -1]
    own = Regime({"A1": 1, "A2": lambda h: np.where(h["X2"] > h["X1"], -1, 1)})
    with pytest.raises(InputError, match="does not know its design"):
        own.predict(person)
    assert list(own.predict(person, DESIGN)) == [1, -1]
    with pytest.raises(InputError, match="X1"):
        own.predict({"A1": 1, "R": 0, "X2": 2}, DESIGN)


ORDINARY = make_column_transformer(
    (StandardScaler(), ["X1", "X2"]), remainder="passthrough", verbose_feature_names_out=False
).set_output(transform="pandas")


@pytest.mark.parametrize("step", [CovariateTransformer(DESIGN, StandardScaler()), ORDINARY])
def test_a_fitted_pipeline_is_a_regime(step):
    pipeline = make_pipeline(clone(step), QLearner(DESIGN))
    with pytest.raises(InputError, match="not fitted"):
        Regime(pipeline)
    pipeline.fit(RAW, RAW["Y"])
    regime = pickle.loads(pickle.dumps(Regime(FrozenEstimator(pipeline))))
    pd.testing.assert_frame_equal(regime.predict(RAW_NEW), pipeline.predict(RAW_NEW))
    assert regime.predict({"X1": RAW_NEW["X1"][0]})["A1"] == pipeline.predict(RAW_NEW)["A1"][0]
    plain = QLearner(DESIGN).fit(RAW, RAW["Y"])
    found, expected = (
        clone(SMARTERValue(DESIGN, [each], method="ipw")).fit(RAW_NEW, NEW["Y"]).values_.estimate
        for each in (pipeline, plain.regime_)
    )
    pd.testing.assert_series_equal(found, expected)
    with pytest.warns(TrialWarning, match="outside the range"):
        pipeline[-1].predict(RAW_NEW)


def test_a_frozen_learner_warns_on_its_own_rows_only():
    frozen = FrozenEstimator(QLearner(DESIGN).fit(DATA, DATA["Y"]))
    with pytest.warns(TrialWarning, match="same data"):
        cross_val_score(
            frozen, DATA, DATA["Y"], cv=SMARTKFold(DESIGN, 2), scoring=value_scorer(DESIGN)
        )
    assert "learned" in cross_val_value(frozen, NEW, NEW["Y"], cv=2, random_state=0).estimate
    assert frozen.estimator.random_state is None


def test_limits_for_one_person_where_they_are_honest():
    for cls in ALearner, QLearner:
        learner = cls(DESIGN, random_state=0).fit(DATA, DATA["Y"])
        effect = learner.effects({"X1": 0, "A1": 1, "R": 0, "X2": 1}, "A2", alpha=0.01).iloc[0]
        assert effect["ci_low"] < -2.4 < effect["ci_high"] < 0
    with pytest.raises(InputError, match="Use ALearner"):
        AutoLearner(DESIGN).fit(DATA, DATA["Y"]).effects(NEW, "A2", alpha=0.05)


@pytest.mark.parametrize("cls", [QLearner, ALearner, AutoLearner])
def test_a_barred_group_is_described_and_min_probability_spares_it(cls):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.uniform(20, 90, 800), "first": rng.integers(2, size=800)})
    old = X["age"] > 75
    X["A"] = rng.integers(2, size=800) * ~old
    stages = [Stage("first", [0, 1], covariates=["age"]), Stage("A", [0, 1], observational=True)]
    y = 2 * X["A"] + rng.normal(size=800)
    with pytest.warns(TrialWarning, match=r"age > 7[45].* got 'A' = 1"):
        cls(SMARTDesign(stages)).fit(X, y)
    learner = cls(SMARTDesign(stages), min_probability=0.05).fit(X, y)
    for model in learner, learner.regime_, learner.simplify():
        advice = model.predict(X)["A"]
        assert not advice[old].any()
        assert advice[X["age"] < 70].all()
    assert learner._steps[0].target[old].mean() == pytest.approx(0, abs=0.4)


def test_a_search_warns_once_and_prints_shortly():
    data = make_table(m=0)
    data.loc[:9, "X1"] = -999
    grid = {"doubly_robust": [False, True]}
    search = GridSearchCV(QLearner(DESIGN), grid, cv=SMARTKFold(DESIGN, 2, random_state=0))
    for _ in range(2):
        with pytest.warns(TrialWarning) as caught:
            search.fit(data, data["Y"])
        assert [w.message.kind for w in caught].count("missing_code") == 1
    assert repr(make_pipeline(QLearner(DESIGN))).count("\n") <= 1
    assert repr(DESIGN).count("\n") > 5


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_a_permutation_test_takes_a_pandas_outcome():
    data = text_table(200)
    settings = {"cv": SMARTKFold(TEXT, 2, random_state=0), "n_permutations": 2}
    found, expected = (
        permutation_test_score(QLearner(TEXT), data, y, **settings)[1]
        for y in (data["Y"], data["Y"].to_numpy())
    )
    np.testing.assert_allclose(found, expected)


def test_an_absent_earlier_treatment_does_not_just_give_blanks():
    learner = QLearner(DESIGN).fit(DATA, DATA["Y"])
    for model in learner, learner.regime_, learner.simplify():
        with pytest.raises(InputError, match="no column 'A1'"):
            model.predict(NEW.rename(columns={"A1": "arm"}))
        with pytest.warns(TrialWarning, match="no column 'A1'"):
            model.predict({"X1": 0, "arm": 1, "R": 0, "X2": 1})


@pytest.mark.parametrize("sites", [(1, 2), ("1", "2")])
def test_an_encoder_does_not_make_up_an_absent_column(sites):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"site": rng.choice(sites, 200), "A": rng.integers(2, size=200)})
    y = X["A"] * np.where(X["site"] == sites[1], 1, -1) + rng.normal(size=200) / 10
    encoder = make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore", sparse_output=False), ["site"]),
        remainder="passthrough",
        verbose_feature_names_out=False,
    ).set_output(transform="pandas")
    learner = QLearner(SMARTDesign([Stage("A", [0, 1], covariates=["site_2"])]))
    regime = Regime(make_pipeline(encoder, learner).fit(X, y))
    assert [regime.predict({"site": site})["A"] for site in sites] == [0, 1]
    with pytest.raises(InputError, match="site"):
        regime.predict(X.rename(columns={"site": "centre"}))


def test_a_frozen_search_is_valued_as_its_winner():
    grid = {"costs": [{"A1": {1: 0, -1: 1}, "A2": {1: 0, -1: 1}}]}
    search = GridSearchCV(QLearner(DESIGN), grid, cv=SMARTKFold(DESIGN, 2, random_state=0))
    search.fit(DATA, DATA["Y"])
    found, expected = (
        cross_val_value(FrozenEstimator(each), NEW, NEW["Y"], cv=2, random_state=0).estimate
        for each in (search, search.best_estimator_)
    )
    pd.testing.assert_series_equal(found, expected)
    with pytest.warns(TrialWarning, match="other 'costs'"):
        cross_val_value(search, NEW, NEW["Y"], cv=2, random_state=0)
