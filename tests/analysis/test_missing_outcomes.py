"""A plan fixes its estimator, whoever is missing."""

import numpy as np
import pytest
from scipy import stats

from smarterlearn import SMARTERValue
from smarterlearn.datasets import make_autism
from tests.analysis.plans import (
    DESIGN,
    VISITS,
    numbers,
    primary,
    reference,
    run,
    simulated,
    trial,
    words,
)

THREE_VISITS = {"columns": ["y0", "y4", "y12"], "times": [0, 4, 12]}
PAIR = {"regimes": ["(1, 1)", "(-1, -1)"]}


@pytest.mark.parametrize(
    ("name", "analysis"),
    [
        ("A1", {}),
        ("A1_adjusted_for_y0", {"adjust": ["y0"]}),
        ("(1, 1) - (-1, -1)", {"compare": PAIR}),
        ("(1, 1) - (-1, -1) adjusted_for_y0", {"compare": PAIR, "adjust": ["y0"]}),
        ("A2", {"compare": {"stage": "A2"}}),
        ("week_4", {"at": 4, "missing": "complete"}),
    ],
)
def test_plans_agree_with_r(name, analysis, assert_reproduced):
    data, expected = simulated("dropout"), reference("estimands_dropout")[name]
    report = run(data, THREE_VISITS, **analysis)
    ((estimate, std_error),) = primary(report)
    assert estimate == pytest.approx(expected["estimate"], abs=0.01 * expected["se"])
    # R's variance is the plain sandwich, and a plan's is corrected for small samples.
    assert 1 <= std_error / expected["se"] < 1.06
    assert_reproduced(report, data=data)


def test_one_blank_outside_a_comparison_leaves_it_as_it_was():
    data = trial()
    before = run(data, VISITS, compare={"stage": "A2"})
    data.loc[data["R"].idxmax(), "y12"] = np.nan
    after = run(data, VISITS, compare={"stage": "A2"})
    assert primary(after) == pytest.approx(primary(before), rel=1e-3)
    assert "Adjusted for" not in words(after)


@pytest.mark.parametrize("adjust", [[], ["age"]])
def test_with_nothing_to_predict_from_the_estimate_is_that_of_aipw(adjust):
    data = trial()
    data.loc[:29, "y12"] = np.nan
    design = type(DESIGN).nonresponders_rerandomized(baseline=adjust)
    expected = SMARTERValue(design, method="aipw").fit(data, data["y12"]).main_effect()
    assert primary(run(data, {"columns": ["y12"]}, adjust=adjust)) == pytest.approx(
        numbers(expected), rel=1e-9
    )


def test_change_is_each_persons_own(assert_reproduced):
    data = trial()
    change = data["y12"] - data["y0"]
    usual = stats.ttest_ind(change[data["A1"] == 1], change[data["A1"] == -1]).confidence_interval()
    report = run(data, VISITS, summary="change")
    found = report.estimates["primary 1"].summary().iloc[0]
    assert [found["ci_low"], found["ci_high"]] == pytest.approx(list(usual), abs=0.03)
    assert_reproduced(report, data=data)


@pytest.mark.parametrize("missing", ["model", "impute"])
def test_another_outcome_predicts_who_is_missing(missing, assert_reproduced):
    data, rng = trial(1500), np.random.default_rng(1)
    truth = primary(run(data, {"columns": ["y12"]}))[0, 0]
    data["mood"] = data["y12"] + rng.normal(size=len(data))
    data.loc[
        (data["A1"] == 1) & (rng.random(len(data)) < stats.norm.cdf((18 - data["mood"]) / 5)), "y12"
    ] = np.nan
    mood = {"name": "Mood", "columns": ["mood"], "better": "higher"}
    assert primary(run(data, {"columns": ["y12"]}, missing=missing))[0, 0] > truth + 0.8
    report = run(data, {"columns": ["y12"]}, others=[mood], auxiliary=["Mood"], missing=missing)
    assert primary(report)[0, 0] == pytest.approx(truth, abs=0.2)


def test_with_enrichment_the_covariates_do_not_depend_on_blanks():
    made = make_autism(200, 80, random_state=1)
    data, outcome = made.data.copy(), {"columns": list(made.outcomes), "times": list(made.times)}
    sentences = []
    for _ in range(2):
        note = run(data, outcome, made.design).tables["primary"].attrs["note"]
        sentences.append(note.split(".")[0])
        data.loc[data["A2"].first_valid_index(), "Y12"] = data.loc[0, "Y36"] = np.nan
    assert sentences[0] == sentences[1]
    assert "Y12" in sentences[0]


def test_a_pooled_model_is_the_estimators(assert_reproduced):
    data, design = trial(), type(DESIGN).nonresponders_rerandomized(baseline=["y0"])
    model = SMARTERValue(design, method="aipw", outcome_model="pooled").fit(data, data["y12"])
    report = run(data, VISITS, adjust=["y0"], outcome_model="pooled", sensitivity=["unadjusted"])
    assert primary(report) == pytest.approx(numbers(model.main_effect()))
    assert "an intercept for each treatment path" in words(report)
    assert_reproduced(report, data=data)
