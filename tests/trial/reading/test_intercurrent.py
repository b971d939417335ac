"""Each reason for an intercurrent event acts as another response with no further choice."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smarterlearn import (
    ALearner,
    AutoLearner,
    InputError,
    QLearner,
    Regime,
    SMARTDesign,
    SMARTERValue,
    SMARTSurvival,
    Stage,
    TrialWarning,
    WeightedReplicatedGEE,
    planning,
)
from smarterlearn.impute import MultipleImputation
from smarterlearn.io import design_from_toml, design_to_toml
from smarterlearn.model_selection import cross_val_value
from smarterlearn.trial import missed_decisions, read_trial, structure

REFERENCE = Path(__file__).parents[2] / "reference"
ARMS = [1, -1]
REASONS = {"Died": None, "Declined": None}


def designs(second, given="R", by_hand=None, **settings):
    """A design with a column of reasons, and one whose response `S` lists them."""
    first = Stage("A1", ARMS, covariates=["x"])
    shared = {"covariates": ["z"], "start": 4}
    coded = Stage("A2", (by_hand or second) | REASONS, given="S", **shared)
    return (
        SMARTDesign(
            [first, Stage("A2", second, given=given, **shared)], intercurrent="why", **settings
        ),
        SMARTDesign([first, coded], **settings),
    )


def trial(n=500, everyone=False, dropouts=True, size=1, seed=0):
    """The dead have no response, and those who declined have no second treatment."""
    rng = np.random.default_rng(seed)
    site = np.arange(n) // size
    data = pd.DataFrame({"site": site, "x": rng.normal(size=n), "z": rng.normal(size=n)})
    data["A1"], data["A2"] = rng.choice([1.0, -1.0], (2, n))[:, site]
    data["R"] = rng.binomial(1, 0.4, n).astype(float)
    due = everyone | (data["R"] == 0)
    data["y0"] = data["x"] + rng.normal(size=n)
    data["Y"] = data["x"] + data["R"] + 0.5 * data["A1"] + due * data["A2"] * data["z"]
    data["Y"] += rng.normal(size=n)
    draw = rng.random(n)
    died, declined = draw < 0.08 + 0.04 * data["A1"], due & (draw > 0.85)
    data.loc[died, "Y"] -= 3
    data["why"] = np.select([died, declined], ["Died", "Declined"], None)
    data.loc[died, "R"] = np.nan
    data.loc[died | declined | ~due, ["A2", "z"]] = np.nan
    data["S"] = data["R"].astype(object).where(data["why"].isna(), data["why"])
    later = (draw > 0.4) & (draw < 0.45)
    data.loc[later, "why"] = "Died"
    if dropouts:
        data.loc[rng.random(n) < 0.1, "Y"] = np.nan
        data.loc[(draw > 0.5) & (draw < 0.55), ["R", "S", "A2", "z", "Y"]] = np.nan
    return data


def assert_same(found, expected):
    assert list(found.estimate.index) == list(expected.estimate.index)
    pd.testing.assert_frame_equal(found.summary(), expected.summary(), rtol=1e-7)
    assert_allclose(found.covariance, expected.covariance, atol=1e-10)


SHAPES = {
    "non-responders": (designs({0: ARMS, 1: None}), {}),
    "everyone": (designs({1: ARMS, 0: ARMS}), {"everyone": True}),
    "clusters": (designs({0: ARMS, 1: None}, cluster="site"), {"size": 5}),
    "no given": (designs(ARMS, None, {"due": ARMS}), {"everyone": True}),
}


@pytest.fixture(params=SHAPES)
def case(request):
    (design, by_hand), settings = SHAPES[request.param]
    data = trial(**settings)
    if design.stages[1].given is None:
        data["S"] = data["S"].where(data["S"].isin(list(REASONS)), "due")
    return design, by_hand, data


def test_the_reference_with_missing_as_failure():
    data = pd.read_csv(REFERENCE / "sim_intercurrent.csv")
    expected = json.loads((REFERENCE / "estimands_intercurrent.json").read_text())["results"]
    design = SMARTDesign.nonresponders_rerandomized(intercurrent="why")
    y = data["well"].mask(data["why"] == "Died", 0).fillna(0)
    data.loc[missed_decisions(design, data)[:, -1] & data["why"].isna(), "why"] = "Left"
    values = SMARTERValue(design, method="ipw", cov_type="sandwich").fit(data, y).values_
    assert list(values.estimate.index) == expected["failure"]["regimes"]
    assert_allclose(values.estimate, expected["failure"]["estimate"], atol=1e-10)
    assert_allclose(values.covariance, expected["failure"]["covariance"], atol=1e-10)


@pytest.mark.filterwarnings("ignore:Dropouts. outcomes were predicted")
@pytest.mark.parametrize("method", ["smarter", "ipw", "aipw"])
def test_values_equal_coding_the_reasons_as_responses(case, method):
    *both, data = case
    found, expected = (SMARTERValue(d, method=method).fit(data, data["Y"]) for d in both)
    assert_same(found.values_, expected.values_)
    assert found.values_.test_equal().p_value == pytest.approx(
        expected.values_.test_equal().p_value
    )
    for stage in ("A1", "A2"):
        assert_same(found.main_effect(stage), expected.main_effect(stage))
    assert_allclose(found.predict(data), expected.predict(data), atol=1e-8)
    assert_allclose(pickle.loads(pickle.dumps(found)).predict(data), found.predict(data))


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_the_gee_equals_coding_the_reasons_as_responses(case):
    *both, data = case
    y = data[["y0", "Y"]]
    found, expected = (
        WeightedReplicatedGEE(d, times=[0, 8], trajectory="saturated").fit(data, y) for d in both
    )
    assert_same(found.mean(), expected.mean())
    assert found.score(data, y) == pytest.approx(expected.score(data, y))
    assert_allclose(found.predict(data), expected.predict(data))


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_survival_equals_coding_the_reasons_as_responses(case):
    *both, data = case
    y = pd.DataFrame({"time": 4.1 + np.exp(data["y0"]), "event": data["Y"].notna()})
    found, expected = (SMARTSurvival(design).fit(data, y) for design in both)
    assert_same(found.survival(5), expected.survival(5))
    assert_same(found.hazard_ratios(), expected.hazard_ratios())


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
@pytest.mark.parametrize("learner", [QLearner, ALearner])
def test_learned_rules_equal_coding_the_reasons_as_responses(case, learner):
    *both, data = case
    found, expected = (learner(design).fit(data, data["Y"]) for design in both)
    pd.testing.assert_frame_equal(found.predict(data), expected.predict(data))
    assert found.score(data, data["Y"]) == pytest.approx(expected.score(data, data["Y"]))
    assert "why" not in found.describe()


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_a_fitted_learner_meets_reasons_that_it_has_not_seen():
    (design, _), data = SHAPES["non-responders"][0], trial(300)
    seen = data[data["why"] != "Declined"]
    learner = QLearner(design, formulas={"A2": "A2 * z"}).fit(seen, seen["Y"])
    assert learner.predict(data)["A2"][data["why"] == "Declined"].isna().all()
    assert np.isfinite(learner.score(data, data["Y"]))
    assert np.isfinite(
        cross_val_value(QLearner(design), data, data["Y"], random_state=0).estimate
    ).all()


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_the_automatic_learner_gives_no_choice_to_those_who_stopped():
    (design, _), data = SHAPES["non-responders"][0], trial(150)
    learner = AutoLearner(design, random_state=0).fit(data, data["Y"])
    assert learner.predict(data)["A2"][data["S"].isin(list(REASONS))].isna().all()
    assert "why" not in learner.describe()


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_imputation_keeps_the_reasons_and_agrees_with_coding_them(case):
    *both, data = case
    found, expected = (
        MultipleImputation(SMARTERValue(d), n_imputations=5, random_state=0).fit(data, data["Y"])
        for d in both
    )
    difference = found.values_.estimate - expected.values_.estimate
    assert (difference.abs() < 0.5 * expected.values_.std_error).all()


@pytest.mark.filterwarnings("ignore:Dropouts. outcomes were predicted")
@pytest.mark.parametrize("method", ["smarter", "ipw", "aipw"])
def test_three_stages_with_reasons_at_both_later_ones(method):
    data, rng = trial(1500, dropouts=False), np.random.default_rng(1)
    reached = data["A2"].notna()
    data["R2"] = np.where(reached, rng.binomial(1, 0.4, len(data)), np.nan)
    data["A3"] = np.where(data["R2"] == 0, rng.choice(ARMS, len(data)), np.nan)
    stops = reached & (rng.random(len(data)) < 0.15)
    data.loc[stops, ["R2", "A3", "why"]] = np.nan, np.nan, "Died"
    data["S2"] = data["R2"].astype(object).mask(stops, "Died")
    data.loc[rng.random(len(data)) < 0.1, "Y"] = np.nan
    third = {(0, 0): ARMS, (0, 1): None, (1, None): None}
    coded = third | {(0, "Died"): None} | {(reason, None): None for reason in REASONS}
    design, by_hand = SHAPES["non-responders"][0]
    stages = [*design.stages, Stage("A3", third, given=["R", "R2"])]
    both = (
        structure.replaced(design, stages=stages),
        SMARTDesign([*by_hand.stages, Stage("A3", coded, given=["S", "S2"])]),
    )
    found, expected = (SMARTERValue(d, method=method).fit(data, data["Y"]) for d in both)
    assert_same(found.values_, expected.values_)
    assert_same(found.main_effect("A3"), expected.main_effect("A3"))


def test_regimes_keep_their_names_and_the_keys_of_their_rules():
    data = trial(everyone=True)
    second = Stage("A2", {1: ARMS, -1: ARMS}, given="A1", start={1: 4, -1: 6})
    design = SMARTDesign([Stage("A1", ARMS), second], intercurrent="why")
    inner = read_trial(design, data, data["Y"]).design
    assert inner.embedded_regimes() == design.embedded_regimes()
    assert structure.declared(inner) == design
    own = Regime({"A1": 1, "A2": {1: -1}}, name="own")
    values = SMARTERValue(design, regimes=[own, "(1, -1)"]).fit(data, data["Y"]).values_
    assert values.estimate["own"] == values.estimate["(1, -1)"]


@pytest.mark.parametrize("column", ["R", "A2"])
def test_the_error_for_a_blank_advises_the_column_of_reasons(column):
    data = trial(dropouts=False)
    blank = data["S"] == ("Died" if column == "R" else "Declined")
    data = data[blank | ~data["S"].isin(list(REASONS))]
    with pytest.raises(InputError, match="intercurrent='why'") as caught:
        SMARTERValue(SMARTDesign.nonresponders_rerandomized()).fit(data, data["Y"])
    error = caught.value
    assert (error.kind, error.column, error.rows) == ("blank", column, list(blank[blank].index))
    assert "None" not in str(error)
    design = SMARTDesign.nonresponders_rerandomized(intercurrent="why")
    found = SMARTERValue(design, method="ipw").fit(data, data["Y"]).values_.estimate["(1, 1)"]
    weights = (data["A1"] == 1) * data["A2"].map({1: 2, -1: 0}).fillna(1)
    assert found == pytest.approx(np.average(data["Y"], weights=weights))


def test_a_reason_does_not_excuse_a_blank_response_before_a_treatment():
    data = trial(dropouts=False)
    data.loc[data.index[data["A2"].notna()][0], ["R", "why"]] = np.nan, "Died"
    with pytest.raises(InputError, match="give the reason in column 'why', and leave"):
        SMARTERValue(SHAPES["non-responders"][0][0]).fit(data, data["Y"])


def test_a_reason_without_any_outcome_is_refused():
    data = trial()
    data.loc[data["S"] == "Died", "Y"] = np.nan
    with pytest.raises(InputError, match=r"reason 'Died' in rows .* none of these people"):
        SMARTERValue(SHAPES["non-responders"][0][0]).fit(data, data["Y"])


def test_a_listed_blank_history_with_known_and_blank_outcomes_draws_a_warning():
    data = trial().query("S != 'Declined'")
    stages = [Stage("A1", ARMS), Stage("A2", {0: ARMS, 1: None, None: None}, given="R")]
    with pytest.warns(TrialWarning, match="lists a blank 'R' as a history"):
        SMARTERValue(SMARTDesign(stages)).fit(data, data["Y"])
    complete = data.dropna(subset="Y")
    SMARTERValue(SMARTDesign(stages)).fit(complete, complete["Y"])


def test_missed_decisions_marks_each_stage_and_raises_nothing():
    data = pd.DataFrame({"A1": [1, 1, 1, None, 1], "R": [1, 0, None, 0, 0]})
    data["A2"] = [None, None, None, 1, -1]
    found = missed_decisions(SMARTDesign.nonresponders_rerandomized(), data)
    assert found.tolist() == [[0, 0], [0, 1], [0, 1], [1, 1], [0, 0]]


def test_the_setting_survives_files_pickles_cuts_and_planning():
    design = SMARTDesign.nonresponders_rerandomized(intercurrent="why")
    assert design != SMARTDesign.nonresponders_rerandomized()
    assert design_from_toml(design_to_toml(design)) == pickle.loads(pickle.dumps(design)) == design
    assert design.through("A1") == SMARTDesign(design.stages[:1], intercurrent="why")
    X, y = planning.simulate_trial(design, 0.4, 200, means=0, variances=1, random_state=0)
    assert len(SMARTERValue(design).fit(X, y).values_.estimate) == 4


def test_the_column_of_reasons_has_no_other_role():
    with pytest.raises(InputError, match="'R' is both a tailoring column"):
        SMARTDesign.nonresponders_rerandomized(intercurrent="R")
