"""What `analyze` does by default, and what its options change."""

import pickle

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

from smarterlearn import (
    ALearner,
    AutoLearner,
    InputError,
    QLearner,
    SMARTDesign,
    SMARTERValue,
    SMARTSurvival,
    Stage,
    WeightedReplicatedGEE,
)
from smarterlearn._messages import recorded
from smarterlearn.datasets import make_smarter, make_survival
from smarterlearn.impute import MultipleImputation
from smarterlearn.report import analyze, document_of

VISITS, TIMES = ["Y0", "Y4", "Y12"], [0, 4, 12]


def assert_same(found, expected):
    np.testing.assert_allclose(found.summary(), expected.summary(), rtol=1e-9)


def plain_values(design, data):
    with recorded():
        return SMARTERValue(design).fit(data, data["Y12"]).values_


def shown(report):
    return " ".join(repr(report).split())


def methods(report):
    return document_of(report).sections["Methods"][0].text


@pytest.fixture(scope="module")
def missed(make_trial):
    data = make_trial()
    return data.assign(Y12=data["Y12"].mask(data["Y4"] > 16))


def test_trajectories_are_free_unless_lines_are_asked_for(design, make_trial):
    data = make_trial().assign(Y8=lambda data: data["Y12"] + 3 + data["cost"] % 3)
    visits, times = ["Y0", "Y4", "Y8", "Y12"], [0, 4, 8, 12]
    for settings, shape in ({}, "saturated"), ({"trajectory": "piecewise"}, "piecewise"):
        report = analyze(design, data, visits, times=times, learner="none", **settings)
        with recorded() as misfit:
            gee = WeightedReplicatedGEE(design, times=times, trajectory=shape)
            gee.fit(data, data[visits])
        assert report.warnings == list(map(str, misfit))
        assert bool(misfit) == (shape == "piecewise")
        assert_same(report.estimates["average over time"], gee.auc(average=True))
        assert ("free mean at every visit" in methods(report)) == (shape == "saturated")
    assert "because the curves are adjusted for age and the values unadjusted" in shown(report)
    assert "the curves are held to straight lines" in shown(report)


def test_missed_visits_are_imputed_for_curves_and_values(design, missed, assert_reproduced):
    report = analyze(design, missed, VISITS, times=TIMES, learner="none")
    model = MultipleImputation(SMARTERValue(design), times=TIMES, random_state=0)
    assert_same(report.estimates["value"], model.fit(missed, missed[VISITS]).values_)
    assert not report.warnings
    assert "Missed visits are imputed" in shown(report)
    assert_reproduced(report, data=missed)
    paths = report.tables["paths"]
    assert paths["Dropouts"].astype(int).sum() == missed["Y12"].isna().sum()
    assert report.tables["missing"].iloc[-1, -1].startswith(f"{missed['Y12'].isna().sum()} (")


@pytest.mark.parametrize("settings", [{"impute": False}, {"impute": True}, {"method": "smarter"}])
def test_an_explicit_choice_keeps_the_values_as_they_were(design, missed, settings):
    report = analyze(design, missed, VISITS, times=TIMES, learner="none", **settings)
    assert_same(report.estimates["value"], plain_values(design, missed))
    assert report.to_dict()["settings"]["impute"] == settings.get("impute", True)
    assert "while the values predict dropouts' outcomes" in shown(report)


def test_blank_covariates_are_filled_on_request(design, missed, assert_reproduced):
    data = missed.assign(age=missed["age"].mask(missed.index < 4))
    with pytest.raises(InputError, match=r"'age' is missing.*missing_baseline='mean'"):
        analyze(design, data, "Y12")
    report = analyze(design, data, "Y12", missing_baseline="mean")
    filled = data.fillna({"age": data["age"].mean()})
    assert_same(report.estimates["value"], plain_values(design, filled))
    assert "4 of age given the mean of all arms" in shown(report)
    assert not any("is missing" in message for message in report.warnings)
    assert_reproduced(report, data=data)


def test_adjusting_for_baseline_is_offered_and_does_what_was_said(design, make_trial):
    data = make_trial()
    plain = analyze(design, data, VISITS, times=TIMES, learner="none")
    adjusted = analyze(design, data, VISITS, times=TIMES, learner="none", adjust_baseline=True)
    wider = SMARTDesign([Stage("A1", [1, -1], covariates=["age", "Y0"]), design.stages[1]])
    expected = SMARTERValue(wider, method="aipw").fit(data, data["Y12"])
    assert_same(adjusted.estimates["value"], expected.values_)
    errors = [r.estimates["main effect of A1"].std_error.item() for r in (adjusted, plain)]
    assert "Unadjusted. Adjusting for age and Y0 would narrow" in shown(plain)
    said = int(shown(plain).partition("by about ")[2].partition("% (adjust_baseline=True)")[0])
    assert said == pytest.approx(100 * (1 - errors[0] / errors[1]), abs=0.5)
    assert "Adjusting" not in shown(adjusted)
    assert "adjusted for age and Y0" in methods(adjusted)
    assert "unstructured working correlation" in methods(adjusted)
    assert "Adjusting" not in shown(analyze(design, data, "Y12", learner="none"))


def test_adaptive_borrowing():
    trial = make_smarter(300, 300, enrichment_shift=0.4, random_state=0)
    report = analyze(trial.design, trial.data, "Y", borrowing="adaptive", learner="none")
    with recorded():
        model = SMARTERValue(trial.design, method="aipw", borrowing="adaptive")
        model.fit(trial.data, trial.y)
    assert_same(report.estimates["value"], model.values_)
    assert f"a weight of {model.borrowing_weight_:.2f}" in shown(report)


@pytest.mark.parametrize(("word", "kind"), [("auto", AutoLearner), ("a", ALearner)])
def test_a_learner_is_chosen_by_a_word_or_given(design, make_trial, assert_reproduced, word, kind):
    data = make_trial()
    rule = kind(design).fit(data, data["Y12"]).describe()
    for learner in word, kind(design):
        report = analyze(design, data, "Y12", learner=learner)
        assert report.to_dict()["learned_regime"] == rule
    assert rule in map(str, assert_reproduced(report, data=data))


def test_a_search_is_a_learner_too(design, make_trial, assert_reproduced):
    data = make_trial()
    search = GridSearchCV(QLearner(design), {"interactions": ["stage", "all"]}, cv=2)
    report = analyze(design, data, "Y12", learner=search)
    assert not hasattr(search, "best_estimator_")
    printed = assert_reproduced(report, data=data, your_learner=search)
    assert report.to_dict()["learned_regime"] in map(str, printed)


def test_an_observational_stage_is_never_called_randomized(make_trial):
    design = SMARTDesign([Stage("A1", [1, -1], covariates=["age"], observational=True)])
    report = analyze(design, make_trial(), "Y12")
    assert "A1 was chosen, not randomized" in shown(report)
    assert "holds every confounder" in methods(report)
    assert "adjusted for age" in methods(report)
    assert "p = 0.5" not in report.tables["stages"].to_string()
    assert "among those randomized" not in shown(report)


def test_a_survival_outcome(assert_reproduced):
    trial = make_survival(200, random_state=0)
    design, data, clocks = trial.design, trial.data, {"A2": "decision_time"}
    report = analyze(design, data, "time", event="event", decision_times=clocks, time_unit="months")
    model = SMARTSurvival(design, decision_times=clocks).fit(data, data[["time", "event"]])
    horizon = report.to_dict()["settings"]["horizon"]
    assert 10 <= model.curves([horizon])["at_risk"].min() <= 12
    assert_same(report.estimates["restricted mean"], model.restricted_mean(horizon))
    assert_same(report.estimates["survival"], model.survival(horizon))
    assert report.to_dict()["tests"]["log-rank"]["p_value"] == model.logrank().p_value
    assert f"{data['event'].sum()} events (event = 1)" in shown(report)
    assert "cross-validated value" in report.estimates
    assert_reproduced(report, data=data)
    assert pickle.loads(pickle.dumps(report)).to_html().count("<figure>") == 4


@pytest.mark.parametrize(
    ("outcomes", "settings", "message"),
    [
        ("Y12", {"trajectory": "spline"}, "trajectory= is for the trajectories"),
        ("Y12", {"horizon": 12}, "horizon= is for a survival outcome"),
        ("Y12", {"adjust_baseline": True, "method": "ipw"}, "needs method='aipw'"),
        ("Y12", {"borrowing": "adaptive", "method": "smarter"}, "needs method='aipw'"),
        ("Y12", {"learner": "outo"}, "Did you mean 'auto'"),
        ("Y12", {"learner": "auto", "doubly_robust": True}, "only with learner='q'"),
        ("Y12", {"learner": QLearner(SMARTDesign([Stage("A1", [1, -1])]))}, "another design"),
        ("weeks", {"event": "relapsed", "method": "aipw"}, "does not go with a survival"),
        ("weeks", {"event": "died"}, "no column 'died'"),
        ("weeks", {"event": "relapsed", "horizon": 500}, "500"),
        (["weeks", "relapsed"], {"event": "relapsed"}, "one column of times"),
    ],
)
def test_arguments_that_do_not_go_together(design, make_trial, outcomes, settings, message):
    with pytest.raises(InputError, match=message):
        analyze(design, make_trial(), outcomes, **settings)


def test_each_warning_is_given_once_under_the_columns_own_name(design, make_trial):
    data = make_trial()
    data.loc[:3, "Y12"] = -99
    for outcomes, settings in ("Y12", {}), (VISITS, {"times": TIMES}):
        (message,) = analyze(design, data, outcomes, **settings).warnings
        assert "'Y12' holds -99" in message


def test_a_limit_beside_zero_shows_its_side(design, make_trial):
    data = make_trial()
    high = SMARTERValue(design).fit(data, data["Y12"]).main_effect().summary()["ci_high"].item()
    data.loc[data["A1"] == 1, "Y12"] -= high + 0.0004
    row = analyze(design, data, "Y12", learner="none").tables["main_effects"].iloc[0]
    assert row["95% interval"].endswith("to -0.0004")
    assert float(row["p"]) < 0.05
