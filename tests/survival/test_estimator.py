"""What a user asks of a fit, in scikit-learn's tools and outside them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from smarterlearn import InputError, Regime, SMARTDesign, SMARTSurvival, Stage, TrialWarning
from smarterlearn.datasets import make_survival
from smarterlearn.inference import contents
from tests.survival.helpers import OUTCOME, fit, three_stage_trial

TRIAL = make_survival(300, random_state=1)
DATA = TRIAL.data
ONE_STAGE = SMARTDesign([Stage("A", ["a", "b"])])


def fitted(data=DATA, design=TRIAL.design, y=None, **settings):
    model = SMARTSurvival(design, decision_times=TRIAL.decision_times).set_params(**settings)
    return model.fit(data, data[OUTCOME] if y is None else y)


def plain(arms, time, event, **settings):
    model = SMARTSurvival(ONE_STAGE, **settings)
    return model.fit(pd.DataFrame({"A": list(arms)}), np.column_stack([time, event]))


def figures(model, unit=1):
    means = model.restricted_mean(24 * unit).summary().iloc[:, :4] / unit
    tables = model.survival(12 * unit).summary(), means, model.hazard_ratios().summary()
    return np.concatenate([*(t.to_numpy().ravel() for t in tables), [model.logrank().p_value]])


MODEL = fitted()


def test_one_stage_gives_kaplan_and_meiers_curve_with_greenwoods_error():
    model = plain("aaaaabbbbb", [0, 2, 2, 3, 5] * 2, [1, 1, 0, 1, 0] * 2, cov_type="sandwich")
    curve = model.curves().query("regime == 'a' or regime == '(a)'")
    assert curve["time"].tolist() == [0, 2, 3, 5]
    assert curve["at_risk"].tolist() == [5, 4, 2, 1]
    assert_allclose(curve["estimate"], [0.8, 0.6, 0.3, 0.3])
    greenwood = np.cumsum([1 / 20, 1 / 12, 1 / 2, 0])
    assert_allclose(curve["std_error"], curve["estimate"] * np.sqrt(greenwood))
    assert_allclose(model.restricted_mean(4).estimate, 2 * 0.8 + 0.6 + 0.3)


def test_medians_on_a_flat_stretch_and_never_reached():
    model = plain("aaaaaabbbbbb", [1, 2, 3, 7, 8, 9] * 2, [1] * 6 + [1, 0, 0, 0, 0, 0])
    assert model.median()["estimate"].tolist() == [5, np.inf]
    assert model.median()["ci_high"].iloc[1] == np.inf


def test_the_first_event_does_not_set_a_small_trials_median_limit():
    time = np.tile(np.arange(1, 41), 2)
    assert (plain("a" * 40 + "b" * 40, time, np.ones(80)).median()["ci_low"] > 10).all()


def test_survival_of_0_or_1_has_exact_limits():
    model = plain("a" * 10 + "b" * 10, [*range(1, 11), *[20] * 10], [1] * 10 + [0] * 10)
    limit = 0.025 ** (1 / 10)
    assert_allclose(
        model.survival(15).summary()[["ci_low", "ci_high"]], [[0, 1 - limit], [limit, 1]]
    )
    assert_allclose(model.curves([15])[["ci_low", "ci_high"]], [[0, 1 - limit], [limit, 1]])
    assert model.logrank().z > 0
    with pytest.raises(InputError, match=r"'\(b\)' has no events"):
        model.hazard_ratios()


def test_an_infinite_hazard_ratio_is_refused():
    with pytest.raises(InputError, match="0 or infinite"):
        plain("aaaaabbbbb", range(1, 11), np.ones(10)).hazard_ratios()


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_unit_of_time_and_the_order_of_rows_change_nothing(unit):
    data = DATA.assign(time=DATA["time"] * unit, decision_time=DATA["decision_time"] * unit)
    data = data.sample(frac=1, random_state=0).set_axis(["same"] * len(data))
    covariates = ["x1", "x3", "decision_time"]
    expected = figures(fitted(covariates=covariates))
    assert_allclose(figures(fitted(data, covariates=covariates), unit), expected, rtol=1e-8)


def test_forms_of_input():
    import polars as pl

    records = np.empty(len(DATA), [("status", bool), ("days", float)])
    records["status"], records["days"] = DATA["event"], DATA["time"]
    before, frame = DATA.copy(), pl.DataFrame(DATA.to_dict("list"), nan_to_null=True)
    models = [
        fitted(y=records),
        fitted(y=DATA[OUTCOME].to_numpy()),
        fitted(frame),
        fitted(DATA.convert_dtypes()),
        fitted(DATA.assign(event=DATA["event"] == 1, A2=DATA["A2"].mask(DATA["R"] == 1, 1))),
        fitted(design=SMARTDesign.nonresponders_rerandomized()),
    ]
    for model in models:
        assert_allclose(figures(model), figures(MODEL))
    pd.testing.assert_frame_equal(DATA, before)


@pytest.mark.parametrize("origin", [None, 1])
def test_a_stage_without_a_column_uses_its_start(origin):
    data = DATA[(DATA["time"] > 4) == DATA["R"].notna()]
    data = data.assign(decision_time=data["R"] * 0 + 4)
    later = Stage("A2", {0: [1, -1], 1: None}, given="R", start=4 + (origin or 0))
    design = SMARTDesign([Stage("A1", [1, -1], start=origin), later])
    assert_allclose(figures(fitted(data, design, decision_times=None)), figures(fitted(data)))


@pytest.mark.parametrize(
    ("design", "rank"),
    [
        (SMARTDesign.everyone_rerandomized(), 5),
        (SMARTDesign.nonresponders_rerandomized(), 3),
        (SMARTDesign.one_arm_rerandomized(), 2),
    ],
)
def test_global_tests_have_the_rank_of_the_design(design, rank):
    data = DATA.assign(A2=DATA["A2"].mask(DATA["R"] == 1, DATA.index % 2 * 2 - 1))
    model = fitted(data, design)
    tests = model.logrank(), model.survival(12).test_equal(), model.restricted_mean(24).test_equal()
    assert [test.df for test in tests] == [rank] * 3


@pytest.mark.filterwarnings("ignore:Censoring before the end")
def test_regimes_that_cannot_differ_yet():
    assert MODEL.survival(1.5).test_equal().df == 1
    early = DATA.assign(event=DATA["event"] * (DATA["time"] < 2))
    model = fitted(early)
    assert model.logrank().df == 1
    assert model.hazard_ratios().summary().iloc[0].tolist() == [1, 0, 1, 1, 1]
    with pytest.raises(InputError, match="nothing to test"):
        model.logrank(["(1, 1)", "(1, -1)"])


def test_the_reference_only_renames_hazard_ratios():
    other = MODEL.hazard_ratios(TRIAL.regimes[2]).summary().loc["(1, -1) / (-1, 1)"]
    same = MODEL.hazard_ratios().contrast("(1, -1) / (1, 1)", "(-1, 1) / (1, 1)", scale="ratio")
    assert_allclose(same.summary().iloc[0], other, rtol=1e-7)


def test_logrank_information_is_that_of_the_log_hazard_ratio():
    trial = make_survival(20_000, random_state=0)
    model = fitted(
        trial.data.assign(A1=np.roll(trial.data["A1"], 1)), regimes=["(1, 1)", "(-1, 1)"]
    )
    test, ratio = model.logrank(), model.hazard_ratios("(-1, 1)").summary().iloc[0]
    assert_allclose(test.z / np.sqrt(test.information), np.log(ratio["estimate"]), rtol=0.01)
    assert_allclose(test.information**-0.5, ratio["std_error"] / ratio["estimate"], rtol=0.01)
    assert test.events == model.counts()["events"].sum()
    assert repr(test).startswith("Weighted log-rank test: F(1, ")


def by_x3(history):
    return np.where(history["x3"] < 0.5, 1, -1)


def test_a_large_trial_recovers_the_truth_of_any_regime():
    trial = make_survival(40_000, tailoring=0.5, random_state=0)
    regimes = [*trial.regimes, Regime({"A1": 1, "A2": by_x3}, "tailored")]
    plain, adjusted = (
        fitted(trial.data, regimes=regimes, covariates=c) for c in ([], ["x1", "x3"])
    )
    for model in (plain, adjusted):
        means, survival = model.restricted_mean(24), model.survival(12)
        assert (abs(means.estimate - [*map(trial.value, regimes)]) < 3.5 * means.std_error).all()
        assert (abs(survival.estimate - trial.survival(12)) / survival.std_error).max() < 3.5
    assert (adjusted.restricted_mean(24).std_error < plain.restricted_mean(24).std_error).all()


def test_an_observational_stage_is_reweighted():
    trial, rng = make_survival(30_000, random_state=2), np.random.default_rng(0)
    data = trial.data
    # Keeping half of each kind of person, by a chance that depends on x3 and A2, confounds A2.
    due = data[data["R"] == 0]
    keep = rng.random(len(due)) < 1 / (1 + np.exp(-due["x3"] * due["A2"]))
    data = pd.concat([due[keep], data[data["R"] != 0].iloc[::2]])
    first, second = trial.design.stages
    chosen = Stage("A2", {0: [1, -1], 1: None}, given="R", covariates="x3", observational=True)
    means = fitted(data, SMARTDesign([first, chosen])).restricted_mean(24)
    assert (abs(means.estimate - trial.values) < 3.5 * means.std_error).all()
    assert "Observational" in repr(means)
    naive = fitted(data, SMARTDesign([first, second])).restricted_mean(24)
    assert (abs(naive.estimate - trial.values) > 3.5 * naive.std_error).any()


def test_a_later_observational_stage_leaves_the_first_stages_arms_alone():
    chosen = Stage("A2", {0: [1, -1], 1: None}, given="R", covariates="x3", observational=True)
    model = fitted(design=SMARTDesign([TRIAL.design.stages[0], chosen]))
    assert_allclose(figures(model.by_option()), figures(MODEL.by_option()))


def test_small_paths_fall_back_and_say_so():
    notes = " ".join(fitted(DATA[:110], covariates=["x1", "x2", "x3"]).notes_)
    assert "Adjusted for 'x1', 'x2', 'x3'." in notes
    assert (
        "observed shares are used for A2 after A1 = 1, R = 0, without covariates: too few" in notes
    )
    separated = fitted(DATA.assign(x3=DATA["A2"] * 3 + DATA["x3"].abs() / 9), covariates="x3")
    assert "separation" in repr(separated.survival(12))


def test_blank_baselines_are_refused_or_filled():
    data = DATA.assign(x1=DATA["x1"].mask(DATA.index < 3))
    assert_allclose(figures(fitted(data)), figures(MODEL))
    with pytest.raises(InputError, match=r"'x1' is missing .* rows 0, 1, 2"):
        fitted(data, covariates=["x1"])
    model = fitted(data, covariates=["x1"], missing_baseline="mean")
    filled = fitted(data.fillna({"x1": data["x1"].mean()}), covariates=["x1"])
    assert_allclose(figures(model), figures(filled))
    assert len(model.notes_) == len(filled.notes_) + 1
    with pytest.warns(TrialWarning, match="no subgroup holds"):
        assert model.subgroups("x1").n.sum() == len(data) - 3


def test_counts():
    counts, arm = MODEL.counts().loc["(1, -1)"], DATA[DATA["A1"] == 1]
    followers = arm[arm["A2"] != 1]
    expected = [len(arm), len(followers), followers["event"].sum(), followers["time"].max()]
    assert counts.tolist() == expected
    assert MODEL.horizon_ == MODEL.counts()["follow_up"].min()


def test_options_are_a_one_stage_trial_from_their_decision():
    second = DATA.dropna(subset="A2")
    for stage, data in (("A1", DATA), ("A2", second.eval("time = time - decision_time"))):
        alone = SMARTSurvival(SMARTDesign([Stage(stage, [1, -1])])).fit(data, data[OUTCOME])
        assert_allclose(figures(MODEL.by_option(stage)), figures(alone))
    assert list(MODEL.by_option().hazard_ratios().estimate.index) == ["A1 = -1 / A1 = 1"]
    assert "with time from that decision" in repr(MODEL.by_option("A2"))


@pytest.mark.filterwarnings("ignore:These treatment paths")
def test_options_reweight_those_who_stay():
    data = three_stage_trial(600, 0, step=0, leave=0.3)
    arm = data[data["A1"] == "a"]
    weights = pd.Series(1.0, arm.index)
    grid, hazard = np.sort(arm["time"][(arm["event"] == 1) & (arm["time"] <= 10)]), []
    second = arm["A2"][arm["R2"] == 0].notna().mean()
    third = arm["A3"].notna().groupby([arm["A2"].fillna(""), arm["R3"]]).transform("mean")
    for time in grid:
        weights = (arm["time"] >= time) / np.where((arm["R2"] == 0) & (arm["t2"] < time), second, 1)
        weights /= np.where((arm["R3"] == 0) & (arm["t3"] < time), third, 1)
        hazard.append(weights[arm["time"] == time].sum() / weights.sum())
    found = fit(data).by_option().survival(10).estimate["A1 = a"]
    assert_allclose(found, np.prod(1 - np.array(hazard)))


def test_options_offered_to_different_people_are_not_compared():
    data = DATA.assign(A2=DATA["A2"].mask(DATA["R"] == 1, DATA.index % 2 + 2))
    options = fitted(data, SMARTDesign.everyone_rerandomized(responders=[2, 3])).by_option("A2")
    ratios = options.hazard_ratios()
    assert list(ratios.estimate.index) == [
        "A2 = 3 | R = 1 / A2 = 2 | R = 1",
        "A2 = -1 | R = 0 / A2 = 1 | R = 0",
    ]
    assert_allclose(ratios.estimate.iloc[1], MODEL.by_option("A2").hazard_ratios().estimate)
    assert options.logrank().df == 2
    with pytest.raises(InputError, match="offered to the same people"):
        options.logrank(["A2 = 3 | R = 1", "A2 = 1 | R = 0"])


def test_subgroups_are_fits_to_each_level():
    leaves = (DATA["R"] == 0) & (DATA.index % (3 + 4 * DATA["x2"]) == 0)
    data = DATA.mask(leaves, DATA.assign(A2=np.nan, time=DATA["decision_time"], event=0), axis=0)
    model, pair = fitted(data, cov_type="sandwich"), ["(1, 1)", "(-1, -1)"]
    parts = [fitted(part, regimes=pair, cov_type="sandwich") for _, part in data.groupby("x2")]
    arms = "A1 = 1", "A1 = -1"
    cases = [
        ({}, lambda m: m.by_option().hazard_ratios(arms[1])),
        ({"stage": "A2"}, lambda m: m.by_option("A2").hazard_ratios("A2 = -1")),
        ({"time": 12}, lambda m: m.by_option().survival(12).contrast(*arms)),
        ({"regimes": pair, "horizon": 20}, lambda m: m.restricted_mean(20).contrast(*pair)),
    ]
    for settings, result in cases:
        found = model.subgroups("x2", **settings)
        assert list(found.estimate.index) == ["x2 = 0", "x2 = 1"]
        assert_allclose(found.summary(), pd.concat(result(m).summary() for m in parts), rtol=1e-7)
        assert_allclose(contents(found).subgroups.overall.summary(), result(model).summary())
    ratios = model.subgroups("x2")
    z = np.diff(np.log(ratios.estimate)) / np.linalg.norm(ratios.std_error / ratios.estimate)
    assert_allclose(ratios.test_equal().statistic, z**2)
    assert ratios.n.tolist() == data["x2"].value_counts().sort_index().tolist()
    assert model.subgroups(data["x1"], regimes=TRIAL.regimes).test_equal().df == 3
    with pytest.raises(InputError, match="not yet known"):
        model.subgroups("R")
    with pytest.raises(InputError, match=r"Where x2 = \d: time reaches"):
        model.subgroups("x2", time=model.by_option().horizon_)


def test_predict():
    means = MODEL.restricted_mean(MODEL.horizon_).estimate
    rows = pd.DataFrame(
        {"A1": [1, 1, -1, np.nan], "R": [0, 1, 0, np.nan], "A2": [-1, *[np.nan] * 3]}
    )
    expected = [means.iloc[1], means.iloc[:2].mean(), means.iloc[2:].mean(), means.mean()]
    assert_allclose(MODEL.predict(rows), expected)
    assert_allclose(MODEL.predict(rows[:1], "(-1, 1)"), means["(-1, 1)"])
    shortest = MODEL.counts()["follow_up"].idxmin()
    one = fitted(regimes=[shortest])
    for regime in TRIAL.regimes:
        assert_allclose(one.predict(rows, regime), means[regime.name])


def test_score_is_the_mean_squared_gap_between_curves():
    assert MODEL.score(DATA, TRIAL.y) == 0
    model = plain("aaaaabbbbb", [1, 4, 4, 4, 4] * 2, [1, 0, 0, 0, 0] * 2)
    X, y = pd.DataFrame({"A": list("aab")}), [[2, 1], [3, 0], [1, 0]]
    assert_allclose(model.score(X, y), -(0.2**2 + 2 * 0.3**2 + 3 * 0.2**2) / 8)
    assert_allclose(model.score(X, y, [1, 4, 1]), -(0.2**2 + 3 * 0.2**2) / 8)
    with pytest.warns(TrialWarning, match=r"Nobody in these rows follows '\(b\)'"):
        assert_allclose(model.score(X[:2], y[:2]), -(0.2**2 + 2 * 0.3**2) / 4)


@pytest.mark.parametrize("routing", [False, True])
def test_scikit_learns_tools(routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        scores = cross_val_score(
            make_pipeline(clone(MODEL)), DATA, TRIAL.y, cv=3, error_score="raise"
        )
        search = GridSearchCV(clone(MODEL), {"covariates": [[], ["x1"]]}, cv=3, error_score="raise")
        search.fit(DATA, TRIAL.y)
    assert ((scores > -0.1) & (scores < 0)).all()
    assert_allclose(search.cv_results_["mean_test_score"][0], scores.mean())
    assert search.predict(DATA[:2]).shape == (2,)


def test_pickles():
    model = fitted(covariates=["x1"])
    for thing in (model, model.by_option("A2")):
        assert_allclose(figures(pickle.loads(pickle.dumps(thing))), figures(thing))
    for result in (model.survival(12), model.logrank(), model.subgroups("x2")):
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_an_unfitted_model_says_so():
    model = clone(MODEL)
    for call in (model.logrank, model.curves, model.by_option, lambda: model.predict(DATA)):
        with pytest.raises(NotFittedError):
            call()


def test_the_simulators_quadrature_agrees_with_its_population():
    constant = TRIAL.value("(1, -1)")
    assert_allclose(TRIAL.value(Regime({"A1": 1, "A2": lambda _: -1})), constant, atol=0.05)
    pd.testing.assert_frame_equal(make_survival(300, random_state=1).data, DATA)
