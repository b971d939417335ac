"""Missing outcomes that are predicted from auxiliary columns."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import Ridge

from smarterlearn import InputError, SMARTDesign, SMARTERValue, Stage, TrialWarning
from tests.value.helpers import (
    DESIGN,
    REGIMES,
    influence_values,
    numerical_influence,
    quiet,
    stored,
    three_stages,
    visits_design,
    visits_trial,
)

pytestmark = quiet
VISITS = ["y0", "y4", "y8"]
METHODS = [{}, {"method": "aipw", "strata": ["y0"]}]
THREE_STAGES = SMARTDesign(
    [
        Stage("A1", {1: 0.6, -1: 0.4}, covariates=["X1"]),
        Stage("A2", {0: [1, -1], 1: None}, given="R", covariates=["X2"]),
        Stage("A3", {1: 0.4, -1: 0.6}, covariates=["X3"]),
    ]
)


def fit(data, auxiliary=VISITS, y="y12", **settings):
    return SMARTERValue(visits_design(), auxiliary=auxiliary, **settings).fit(data, data[y])


def plain_difference(data):
    means = data.groupby("A1")["complete"].mean()
    return means[1] - means[-1]


def agrees(found, expected):
    assert found.estimate.item() == pytest.approx(expected["estimate"], abs=0.01 * expected["se"])
    assert found.std_error.item() == pytest.approx(expected["se"], rel=0.01)


def test_estimates_and_errors_agree_with_r():
    data, expected = stored("dropout")
    settings = {"auxiliary": ["y0", "y4"], "cov_type": "sandwich"}
    plain, adjusted = (fit(data, **settings, **method) for method in METHODS)
    pair = "(1, 1)", "(-1, -1)"
    agrees(plain.main_effect("A1"), expected["A1"])
    agrees(plain.main_effect("A2"), expected["A2"])
    agrees(plain.values_.contrast(*pair), expected["(1, 1) - (-1, -1)"])
    agrees(adjusted.main_effect("A1"), expected["A1_adjusted_for_y0"])
    agrees(adjusted.values_.contrast(*pair), expected["(1, 1) - (-1, -1) adjusted_for_y0"])
    cost = fit(data, y="cost", **settings).values_.contrast(*pair)
    agrees(cost, expected["cost_effectiveness"]["cost"])
    for benefit in expected["cost_effectiveness"]["net_benefit"]:
        agrees(benefit["worth"] * plain.values_.contrast(*pair) - cost, benefit)


@pytest.mark.parametrize("settings", [*METHODS, {**METHODS[1], "outcome_model": "pooled"}])
def test_auxiliary_columns_adjust_nothing_and_one_blank_changes_little(settings):
    data = visits_trial(300)
    without, complete = fit(data, None, **settings), fit(data, **settings)
    assert_allclose(complete.values_.summary(), without.values_.summary())
    data.loc[(data["R"] == 1).idxmax(), "y12"] = np.nan
    blank = fit(data, **settings)
    assert blank.adjusted_for_ == complete.adjusted_for_ == tuple(settings.get("strata", ()))
    assert_allclose(blank.main_effect("A2").summary(), without.main_effect("A2").summary())
    assert_allclose(blank.values_.std_error, without.values_.std_error, rtol=0.03)
    assert_allclose(blank.values_.estimate, without.values_.estimate, atol=0.02)
    assert "'y4', 'y8'" in repr(blank.values_)


@pytest.mark.parametrize("settings", METHODS)
@pytest.mark.parametrize("leaving", [(1, "y4"), (0, "y4"), (0, "y8")])
def test_leaving_that_depends_on_a_visit_leaves_no_bias(leaving, settings):
    data = visits_trial(8000, 1, leaving)
    truth = fit(data, None, "complete", **settings).main_effect().estimate.item()
    assert fit(data, [], **settings).main_effect().estimate.item() - truth > 0.05
    assert fit(data, **settings).main_effect().estimate.item() == pytest.approx(truth, abs=0.025)


def test_the_correction_survives_a_wrong_outcome_model():
    data = visits_trial(20000, 2, (0, "y4"))
    data["complete"] += data["y4"] ** 2
    data["y12"] += data["y4"] ** 2
    assert fit(data).main_effect().estimate.item() == pytest.approx(
        plain_difference(data), abs=0.03
    )


def test_a_visit_counts_for_those_who_left_before_their_response():
    data = visits_trial(8000, 3)
    leaves = np.random.default_rng(0).random(len(data)) < expit(-1 - data["y4"])
    data.loc[leaves & (data["A1"] == 1), ["R", "A2", "y8", "y12"]] = np.nan
    assert fit(data).main_effect().estimate.item() == pytest.approx(
        plain_difference(data), abs=0.03
    )


def test_one_stage_matches_the_textbook_formula():
    """With one binary column both models are saturated, so it is a post-stratified mean."""
    data = visits_trial(400, 4, (0, "y8")).assign(high=lambda d: np.where(d.y8 > 0, "y", "n"))
    design = SMARTDesign([Stage("A1", [1, -1])])
    values = SMARTERValue(design, auxiliary=["high"]).fit(data, data["y12"]).values_
    filled = data.groupby(["A1", "high"])["y12"].transform("mean")
    assert_allclose(values.estimate, filled.groupby(data["A1"]).mean()[[1, -1]], atol=1e-9)


def every_kind_of_blank():
    data = three_stages(1100, 5, False).query("not (joined2 or joined3)").reset_index(drop=True)
    rng = np.random.default_rng(0)
    late = data["Y"].fillna(0) + rng.normal(size=len(data))
    data["late"] = late.where(data["A3"].notna() & (rng.random(len(data)) < 0.8))
    data["site"] = pd.Series(rng.choice(["a", "b", "c"], len(data))).mask(data.index % 9 == 0)
    data["empty"] = np.nan
    return data


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "aipw", "strata": ["X1", "X2"]},
        {"method": "aipw", "outcome_model": "pooled", "propensity": {"A1": "X1", "A3": "X3"}},
    ],
)
def test_influence_values_are_derivatives_through_every_fit(settings):
    data = every_kind_of_blank()
    auxiliary = ["X1", "X2", "X3", "site", "empty", "late"]
    model = SMARTERValue(
        THREE_STAGES, REGIMES, auxiliary=auxiliary, cov_type="sandwich", **settings
    )

    def values(weights=None):
        return model.fit(data, data["Y"], weights).values_

    rows = data.drop(columns="site").isna().drop_duplicates().index[::2]
    # The weak penalty of the fits of staying does not grow with a person's weight.
    expected = numerical_influence(values, data, rows)
    assert_allclose(influence_values(values())[:, rows], expected, rtol=0.01, atol=3e-5)


def test_copies_within_clusters_add_no_information():
    data = visits_trial(300, 6, (0, "y8")).assign(site=np.arange(300))
    doubled = pd.concat([data] * 2, ignore_index=True)
    twice = SMARTERValue(visits_design(cluster="site"), auxiliary=VISITS).fit(doubled, doubled.y12)
    assert_allclose(twice.values_.std_error, fit(data).values_.std_error, rtol=5e-3)


def test_every_result_of_a_fit_uses_the_auxiliary_columns():
    data = visits_trial(500, 7, (0, "y8"))
    data["well"] = (data["y12"] > 0).where(data["y12"].notna())
    model = pickle.loads(pickle.dumps(fit(data, y="well")))
    older = pd.Series(data.index % 2 == 0, name="older")
    alone = fit(data[older], y="well").main_effect(scale="ratio").estimate.item()
    by_level = model.subgroups(older, scale="ratio")
    assert by_level.estimate.iloc[1] == pytest.approx(alone)
    tipping = model.sensitivity(stage="A1", where="first").tipping_points
    assert tipping["estimate"].item() == pytest.approx(model.main_effect().estimate.item())
    assert model.diagnostics().regimes["completers"].min() > 100
    resampled = fit(data, y="well", cov_type="bootstrap", n_resamples=60, random_state=0)
    assert_allclose(resampled.values_.std_error, model.values_.std_error, rtol=0.3)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"method": "ipw"}, "leaves those people out"),
        ({"auxiliary": ["y12"]}, "the outcome itself"),
        ({"auxiliary": ["y9"]}, "no column 'y9'"),
        ({"auxiliary": ["y4", "y4"]}, "twice"),
        ({"outcome_model": "y0"}, "would have no part"),
        ({"method": "aipw", "outcome_model": Ridge()}, "scikit-learn"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(InputError, match=words):
        fit(visits_trial(100), **settings)


def test_enrichment_is_refused():
    data = three_stages(300, 0, False)
    with pytest.raises(InputError, match="enrichment sample"):
        SMARTERValue(DESIGN, auxiliary=[]).fit(data, data["Y"])


@pytest.mark.parametrize("outcome_model", ["auto", "pooled", "y0 + y4 + A1 + A2", Ridge()])
def test_aipw_predicts_those_without_a_choice_from_their_covariates(outcome_model):
    data = visits_trial(6000, 8, (1, "y4"))
    data.loc[data.index[data["y12"].notna() & (data["R"] == 1)][:20], "y4"] = np.nan
    data.loc[data.index[data["R"] == 1][-20:], ["y4", "y12"]] = np.nan
    settings = {"method": "aipw", "outcome_model": outcome_model, "random_state": 0}
    truth = fit(data, None, "complete", **settings).main_effect().estimate.item()
    assert fit(data, None, **settings).main_effect().estimate.item() == pytest.approx(
        truth, abs=0.03
    )


def test_cells_of_those_without_a_choice_are_split_by_their_covariates():
    data = visits_trial(600, 9, (1, "y4")).assign(y4=lambda d: (d["y4"] > 0) * 1.0)
    model = fit(data, None, method="aipw", strata=["y4"])
    followers = data[(data["A1"] == 1) & (data["A2"] != -1)]
    means = followers.groupby(["R", "y4"])["y12"].mean()
    shares = data[data["A1"] == 1].groupby(["R", "y4"]).size()
    assert model.values_.estimate["(1, 1)"] == pytest.approx(np.average(means, weights=shares))


def test_cells_that_those_covariates_would_leave_empty_do_without_them():
    data = visits_trial(300, 9, (1, "y4")).assign(y4=lambda d: (d["y4"] > 0) * 1.0)
    data.loc[data["y12"].isna().idxmax(), "y4"] = 2
    with pytest.warns(TrialWarning, match="without their 'y4'"):
        model = fit(data, None, method="aipw", strata=["y4"], outcome_model="cells")
    unrecorded = data.assign(y4=data["y4"].where(data["R"] == 0))
    expected = fit(unrecorded, None, method="aipw", strata=["y4"], outcome_model="cells")
    assert_allclose(model.values_.summary(), expected.values_.summary())


def test_smarter_does_without_those_covariates_and_names_the_remedy():
    data = visits_trial(300, 9, (1, "y4"))
    values = fit(data, None).values_
    unrecorded = fit(data.assign(y4=data["y4"].where(data["R"] == 0)), None).values_
    assert_allclose(values.summary(), unrecorded.summary())
    assert "auxiliary=['y0', 'y4']" in repr(values)
    assert "auxiliary" not in repr(unrecorded)


@pytest.mark.parametrize("settings", [{"auxiliary": VISITS}, {"auxiliary": None, "method": "aipw"}])
def test_a_missing_code_among_those_without_a_choice_is_questioned(settings):
    data = visits_trial(300, 9, (1, "y4"))
    data.loc[data.index[data["R"] == 1][:4], "y4"] = -99
    with pytest.warns(TrialWarning, match="'y4' holds -99"):
        fit(data, **settings)


def test_a_later_stage_is_adjusted_for_its_own_covariates():
    data = visits_trial(400, 10, (0, "y8"))
    plain = fit(data, regimes=[]).main_effect("A2")
    adjusted = fit(data, regimes=[], method="aipw", strata=["y4"]).main_effect("A2")
    assert "Adjusted for 'y4'; the allowance for missing outcomes uses 'y0', 'y8'" in repr(adjusted)
    assert adjusted.std_error.item() < 0.85 * plain.std_error.item()


def test_the_order_of_a_columns_levels_does_not_matter():
    data = visits_trial(600, 11, (0, "y8"))
    codes = np.arange(600) % 3
    first, second = (
        fit(data.assign(site=np.array(list(labels))[codes]), ["y4", "site"]).values_.summary()
        for labels in ("abc", "cab")
    )
    assert_allclose(first, second, atol=1e-9)


def test_a_blank_that_nobody_with_an_outcome_has_is_no_gap():
    data = visits_trial(2000)
    data[["y4", "y8", "y12", "complete"]] += 3 * data[["A1"]].to_numpy()
    data.loc[data.index % 5 < 2, ["y4", "y8", "y12"]] = np.nan
    effect = fit(data).main_effect("A1")
    assert abs(effect.estimate.item() - plain_difference(data)) < 3 * effect.std_error.item()
