import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.learning.enrichment import BEST, learn
from benchmarks.learning.trials import TILTED, TWO_STAGES, noise_trial, tilted_trial
from smarterlearn import InputError, QLearner, SMARTERValue, TrialWarning
from tests.learning.helpers import (
    BEST_BY_SITE,
    DESIGN,
    FORMULAS,
    TEXT,
    TEXT_FORMULAS,
    make_table,
    slow_fit,
    text_table,
)


def fit(data, estimator=None, design=DESIGN, **settings):
    return QLearner(design, estimator, **settings).fit(data, data["Y"])


@pytest.mark.parametrize("reward", [False, True])
@pytest.mark.parametrize(("m", "dropout"), [(0, 0), (0, 0.3), (100, 0.3), (200, 1)])
def test_agrees_with_the_slow_way(reward, m, dropout):
    data = make_table(m=m, dropout=dropout)
    learner = fit(data, formulas=FORMULAS, rewards={"A1": "Y1"} if reward else None)
    for stage, expected in slow_fit(data, reward).items():
        np.testing.assert_allclose(learner.coefficients_[stage], expected, rtol=1e-9)


def test_the_default_model_has_every_interaction_with_the_treatment():
    data = make_table()
    written = fit(data, formulas={"A1": "X1 * A1", "A2": "(X1 + A1 + X2) * A2"})
    for stage, coefficients in fit(data).coefficients_.items():
        expected = written.coefficients_[stage]
        pd.testing.assert_series_equal(coefficients.sort_index(), expected.sort_index())


def test_a_scaled_linear_pipeline_gives_the_least_squares_coefficients():
    data = make_table()
    learner = fit(data, make_pipeline(StandardScaler(), Ridge(1e-9)))
    for stage, expected in fit(data).coefficients_.items():
        np.testing.assert_allclose(learner.coefficients_[stage], expected, atol=1e-8)


def test_lower_is_better_mirrors_greater():
    data = make_table()
    high = fit(data)
    low = QLearner(DESIGN, greater_is_better=False).fit(data, -data["Y"])
    pd.testing.assert_frame_equal(low.predict(data), high.predict(data))
    pd.testing.assert_frame_equal(low.q_values(data, "A1"), -high.q_values(data, "A1"))
    assert low.score(data, -data["Y"]) == pytest.approx(high.score(data, data["Y"]))


def test_predict_covers_dropouts_and_leaves_out_those_without_a_choice():
    data = make_table()
    learner = fit(data)
    advice, q = learner.predict(data), learner.q_values(data, "A2")
    assert advice["A1"].notna().all()
    pd.testing.assert_series_equal(advice["A2"].notna(), data["R"] == 0, check_names=False)
    assert list(advice["A2"].dropna()) == list(q.dropna().idxmax(axis=1))
    effects = learner.effects(data, "A2")["estimate"]
    np.testing.assert_allclose(effects, (q[-1] - q[1]).dropna())
    baseline = learner.predict(data[["X1"]].iloc[[7]])
    assert baseline.loc[7, "A1"] == advice.loc[7, "A1"]
    assert baseline["A2"].isna().all()


def test_ties_go_to_the_first_option_listed():
    data = text_table().assign(Y=1.0)
    with pytest.warns(TrialWarning, match="every option is tied"):
        advice = fit(data, design=TEXT).predict(data)
    assert advice.drop_duplicates().to_numpy().tolist() == [["drug", "stay"]]


@pytest.mark.parametrize("model", [None, Ridge(), RandomForestRegressor(30, min_samples_leaf=5)])
def test_text_labels_categories_and_three_options(model):
    data = text_table()
    advice = fit(data, model, TEXT, doubly_robust=True, random_state=0).predict(data)
    assert list(advice["first"]) == list(data["site"].map(BEST_BY_SITE))
    assert ((advice["second"] == "switch") == (data["score"] > 5)).mean() > 0.9


def test_an_effect_that_the_later_model_leaves_out_is_pointed_out_with_its_remedies():
    data = text_table()
    best = list(data["site"].map(BEST_BY_SITE))
    with pytest.warns(TrialWarning, match="'second' leaves out 'site.*rule for 'first' cannot see"):
        assert list(fit(data, design=TEXT).predict(data)["first"]) != best
    for remedy in ({"doubly_robust": True}, {"formulas": TEXT_FORMULAS}):
        assert list(fit(data, design=TEXT, **remedy).predict(data)["first"]) == best
    assert (
        list(fit(data, RandomForestRegressor(30), TEXT, random_state=0).predict(data)["first"])
        == best
    )


def test_no_effect_is_pointed_out_in_noise(recwarn):
    rng = np.random.default_rng(0)
    for _ in range(50):
        fit(noise_trial(200, rng), design=TWO_STAGES)
    assert not recwarn.list


def test_a_classifier_serves_the_last_stage():
    data = text_table(1500)
    data["Y"] = 1.0 * (data["Y"] > 1.5)
    learner = fit(data, LogisticRegression(max_iter=1000), TEXT, formulas=TEXT_FORMULAS)
    q = learner.q_values(data, "second")
    assert ((q > 0) & (q < 1)).all(axis=None)
    assert list(learner.estimators_) == ["second"]
    assert list(learner.predict(data)["first"]) == list(data["site"].map(BEST_BY_SITE))


def test_models_that_take_blanks_select_by_name_or_take_no_weights():
    data = make_table(dropout=0)
    blanks = data.assign(X1=data["X1"].mask(data.index < 10))
    boosted = fit(blanks, HistGradientBoostingRegressor(max_iter=20))
    assert boosted.predict(blanks)["A1"].notna().all()
    with pytest.raises(InputError, match="'X1'"):
        fit(blanks, Ridge())

    chosen = make_column_transformer(("passthrough", ["A2", "X2:A2"]))
    selective = fit(data, [("A2", make_pipeline(chosen, Ridge()))])
    assert selective.coefficients_["A2"]["X2:A2"] == pytest.approx(1, abs=0.3)
    assert selective.coefficients_["A2"]["X1"] == 0
    assert fit(data, KNeighborsRegressor(), doubly_robust=True).predict(data).shape == (400, 2)


def test_per_stage_parameters():
    shared = Ridge()
    learner = QLearner(DESIGN, shared).set_params(estimator__A1__alpha=1e9)
    assert shared.alpha == learner.get_params()["estimator__A2__alpha"] == 1
    data = make_table()
    learner.fit(data, data["Y"])
    assert abs(learner.coefficients_["A1"]["X1:A1"]) < 1e-5 < learner.coefficients_["A2"]["X2:A2"]
    with pytest.raises(InputError, match="estimator__<treatment>__<name>"):
        learner.set_params(estimator__A3__alpha=1)


def test_the_seed_fixes_a_forest():
    data, forest = make_table(), RandomForestRegressor(5)
    first, same, other = (fit(data, forest, random_state=s).q_values(data, "A1") for s in (0, 0, 1))
    assert first.equals(same)
    assert not first.equals(other)


def test_doubly_robust_effects_survive_a_wrong_main_effect():
    data = tilted_trial(50_000, np.random.default_rng(0))
    robust = fit(data, design=TILTED, doubly_robust=True)
    with pytest.warns(TrialWarning, match="leaves out 'X1:A1'"):
        plain = fit(data, design=TILTED)
    np.testing.assert_allclose(robust.coefficients_["A2"][["A2", "X2:A2"]], [0.5, 1], atol=0.04)
    assert robust.coefficients_["A1"]["X1:A1"] == pytest.approx(0.5, abs=0.04)
    assert plain.coefficients_["A2"]["X2:A2"] > 1.3
    with pytest.raises(InputError, match="takes no sample_weight"):
        fit(data[:200], KNeighborsRegressor(), TILTED, doubly_robust=True)
    with pytest.raises(InputError, match="needs its main effect"):
        fit(
            text_table(),
            None,
            TEXT,
            formulas={"second": "C(second) + score:I(second == 'switch')"},
            doubly_robust=True,
        )


def test_score_is_the_regimes_value_and_the_regime_goes_into_smarter_value():
    train, test = make_table(dropout=0), make_table(dropout=0, m=0, seed=1)
    learner = fit(train)
    advice = learner.predict(test)
    follows = (advice["A1"] == test["A1"]) & ((test["R"] == 1) | (advice["A2"] == test["A2"]))
    expected = np.average(test["Y"], weights=follows * (4 - 2 * test["R"]))
    assert learner.score(test, test["Y"]) == pytest.approx(expected, rel=1e-12)
    value = SMARTERValue(DESIGN, [pickle.loads(pickle.dumps(learner.regime_))])
    assert value.fit(test, test["Y"]).values_.estimate["learned"] == pytest.approx(expected)
    shuffled = train.sample(frac=1, random_state=0)
    with pytest.warns(TrialWarning, match="learned from these same data"):
        value.fit(shuffled, shuffled["Y"])


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
@pytest.mark.parametrize(("dropout", "enrichment"), [(0.5, "random"), (1, "baseline")])
def test_appendix_e_in_small(dropout, enrichment):
    rng = np.random.default_rng(0)
    assert round(BEST, 2) == 4.04
    assert np.mean([learn(dropout, enrichment, rng) for _ in range(30)]) >= 3.9


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"formulas": {"A1": "X2 * A1"}}, "'X2'"),
        ({"formulas": {"A1": "X1"}}, "does not mention 'A1'"),
        ({"formulas": {"A1": "X1 * A1 + I(2 * X1)"}}, "not of full rank"),
        ({"formulas": {"a1": "X1 * A1"}}, "'A1'"),
        ({"formulas": "X1 * A1"}, "dict by treatment column"),
        ({"rewards": {"A1": "X1"}}, "known by then"),
        ({"rewards": {"A1": "X2", "A2": "R"}}, "not the sum of the rewards"),
        ({"estimator": Ridge}, r"Write Ridge\(\)"),
        ({"estimator": [("A1", LogisticRegression())]}, "only the last stage"),
        ({"estimator": LogisticRegression()}, "Code the outcome as 0 and 1"),
        ({"greater_is_better": "no"}, "True or False"),
    ],
)
def test_mistakes(settings, message):
    with pytest.raises(InputError, match=message):
        fit(noise_trial(100, np.random.default_rng(0)), design=TWO_STAGES, **settings)


def test_a_level_not_seen_in_fitting():
    learner = fit(text_table(), design=TEXT, formulas=TEXT_FORMULAS)
    with pytest.raises(InputError, match=r"'site' holds 'east'.*not seen in fitting"):
        learner.predict(pd.DataFrame({"site": ["north", "east"]}))
