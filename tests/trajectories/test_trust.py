"""Rare events, counts, blank baselines, observational stages, main effects, and what notes say."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from smarterlearn import (
    InputError,
    SMARTDesign,
    SMARTERValue,
    Stage,
    TrialWarning,
    WeightedReplicatedGEE,
)
from smarterlearn.datasets import make_autism
from smarterlearn.impute import MultipleImputation
from tests.trajectories.helpers import (
    CLUSTERED,
    DESIGN,
    TIMES,
    VISITS,
    assert_same,
    fit,
    make_schools,
    make_table,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*(outcomes are missing|fewer than 5)")

FREE = {"trajectory": "saturated", "covariates": []}


def followers(table, a1, a2):
    rows = table[(table["A1"] == a1) & (table["A2"] != -a2)]
    weights = 4.0 - 2 * rows["R"]
    return rows, weights / weights.sum()


@pytest.mark.parametrize("solver", ["batched", "auto"])
@pytest.mark.parametrize("level", [0, 1])
def test_a_regime_whose_outcomes_are_all_alike_gets_exact_limits(solver, level):
    table = make_table(family="binomial")
    table.loc[table["A1"] == 1, "Y3"] = level
    with pytest.warns(TrialWarning, match="boundary"):
        model = fit(table, family="binomial", solver=solver, **FREE)
    weights = followers(table, 1, 1)[1]
    reach = 1 - 0.025 ** (weights @ weights)
    row = model.mean().summary().loc["(1, 1)"]
    expected = [1, 1 - reach, 1] if level else [0, 0, reach]
    np.testing.assert_allclose(row[["estimate", "ci_low", "ci_high"]], expected, atol=1e-5)
    assert (model.mean().pairwise().std_error > 0.01).all()


@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_a_path_whose_outcomes_are_all_alike_adds_noise(family):
    table = make_table(120, family="binomial")
    path = (table["A1"] == 1) & (table["A2"] == 1)
    table.loc[path, "Y3"] = 0
    chance, weights = 0.5 / (path.sum() + 1), followers(table, 1, 1)[1]
    added = chance * (1 - chance) * np.sum(weights[path] ** 2)
    default, plain = (
        fit(table, family=family, cov_type=kind, **FREE).mean() for kind in ("small_sample", "CR3")
    )
    np.testing.assert_allclose(
        default.covariance - plain.covariance, np.diag([added, 0, 0, 0]), atol=1e-10
    )


def test_clusters_without_events_count_for_less_than_their_people():
    table = make_schools(40)
    table.loc[table["A1"] == 1, "well"] = 0
    limits = []
    for design in (CLUSTERED, SMARTDesign.nonresponders_rerandomized()):
        model = WeightedReplicatedGEE(design, family="binomial", covariates=[])
        with pytest.warns(TrialWarning):
            limits.append(model.fit(table, table["well"]).mean().summary().loc["(1, 1)", "ci_high"])
    assert limits[0] > limits[1] > 0


def test_means_of_counts_get_limits_on_the_log_scale():
    model = fit(make_table(family="poisson"), family="poisson")
    for means in (model.mean(), model.auc(), model.option_means(summary="average")):
        factor = np.exp(stats.t.ppf(0.975, means.df) * means.std_error / means.estimate)
        np.testing.assert_allclose(means.summary()["ci_high"], means.estimate * factor)
        assert "log scale" in repr(means)
    for others in (model.change(), model.mean().pairwise()):
        table = others.summary()
        np.testing.assert_allclose(table["ci_low"] + table["ci_high"], 2 * table["estimate"])


def test_counts_that_are_all_0_get_an_upper_limit():
    table = make_table(family="poisson")
    table.loc[table["A1"] == 1, "Y3"] = 0
    with pytest.warns(TrialWarning, match="boundary"):
        row = fit(table, family="poisson", **FREE).mean().summary().loc["(1, 1)"]
    assert row["estimate"] == row["ci_low"] == 0
    assert 0.1 < row["ci_high"] < 1


def test_a_skewed_outcome_keeps_the_log_scale_under_imputation():
    table = make_table(missed=0.1)
    assert "log scale" not in repr(fit(table).mean())
    table[VISITS] = np.exp(table[VISITS] / 1.5)
    model = fit(table, **FREE)
    assert "log scale" in repr(model.mean())
    imputed = MultipleImputation(model, n_imputations=3, random_state=0).fit(table, table[VISITS])
    assert "log scale" in repr(imputed.mean())


@pytest.mark.parametrize(
    ("settings", "shape", "adjusted"),
    [
        ({}, "straight lines, joined at time 2.", "Adjusted for 'x'."),
        (FREE, "no assumed shape", "Unadjusted for covariates."),
        (
            {"trajectory": "spline", "correlation": "ar1"},
            "splines of degree 2",
            "first visit enters",
        ),
        ({"formula": "time * A1 * x"}, "the formula 'time * A1 * x'", "Adjusted for 'x'."),
        ({**FREE, "propensity": {"A2": "z"}}, "saturated", "Adjusted for 'z', through"),
    ],
)
def test_every_result_names_its_shape_and_adjustment(settings, shape, adjusted):
    model = fit(make_table(), **settings)
    for result in (
        model.coefficients_,
        model.auc().pairwise(),
        model.effect_size(),
        model.main_effect(),
    ):
        assert shape in repr(result)
        assert adjusted in repr(result)


@pytest.mark.parametrize("settings", [{}, {"covariates": ["w"]}, {"formula": "time * A1 + x"}])
def test_a_blank_baseline_gets_the_mean(settings):
    table = make_table().assign(w=lambda t: t["x"] ** 2)
    table.loc[:2, ["x", "w"]] = np.nan
    with pytest.raises(InputError, match="missing"):
        fit(table, **settings)
    filled = table.fillna(table[["x", "w"]].mean())
    model, expected = fit(table, missing_baseline="mean", **settings), fit(filled, **settings)
    assert_same(model.auc(), expected.auc())
    assert "filled, over all arms: 3 of" in repr(model.auc())
    np.testing.assert_allclose(model.predict(table[:2]), expected.predict(filled[:2]))
    assert model.score(table, table[VISITS]) == pytest.approx(expected.score(filled, table[VISITS]))


def test_an_observational_stage_is_weighted_by_its_fitted_probabilities():
    rng, table = np.random.default_rng(0), make_table(3000)
    chosen = np.where(rng.random(3000) < special.expit(0.7 * table["z"]), 1, -1)
    table["A2"] = np.where(table["R"] == 0, chosen, np.nan)
    y = table["z"] + rng.normal(size=3000)

    def model(observational, **settings):
        second = Stage(
            "A2", {0: [1, -1], 1: None}, given="R", covariates=["z"], observational=observational
        )
        return WeightedReplicatedGEE(SMARTDesign([Stage("A1", [1, -1]), second]), **settings)

    fitted = model(True).fit(table, y)
    assert_same(fitted.mean(), model(False, propensity={"A2": "A1 + z"}).fit(table, y).mean())
    effect = fitted.main_effect("A2")
    assert abs(effect.estimate.iloc[0]) < 2.5 * effect.std_error.iloc[0] < 0.2
    assert "Adjusted for 'z'" in repr(effect)
    assert np.isfinite(fitted.score(table, y))


def test_visits_are_matched_by_name():
    table = make_table().rename(columns={"Y2": "Y5", "Y3": "Y12", "Y1": "Y2"})
    names, model = ["Y0", "Y2", "Y5", "Y12"], WeightedReplicatedGEE(DESIGN, times=[0, 2, 5, 12])
    with pytest.raises(InputError, match="'Y12' would be taken for time 2"):
        model.fit(table, table[sorted(names)])
    model.fit(table, table[names])
    assert model.score(table, table[sorted(names)]) == model.score(table, table[names])
    with pytest.raises(InputError, match="DataFrame"):
        model.predict(table.to_numpy())


def test_main_effects_average_the_regimes():
    model = fit(make_table())
    for summary, by_regime in {
        "final": model.mean(),
        "average": model.auc(average=True),
        "change": model.change(),
    }.items():
        for stage, signs in {"A1": [1, 1, -1, -1], "A2": [1, -1, 1, -1]}.items():
            expected = by_regime.contrast(pd.Series(signs, by_regime.estimate.index) / 2)
            found = model.main_effect(stage, summary=summary)
            np.testing.assert_allclose(found.summary(), expected.summary())
    assert list(model.option_means().n) == [40, 40]
    with pytest.raises(InputError, match="average"):
        model.main_effect(summary="averge")


def test_a_main_effect_follows_the_designs_proportions():
    second = Stage("A2", {0: {1: 0.8, -1: 0.2}, 1: None}, given="R", start=2)
    table = make_table(2000)
    table["A2"] *= np.where(
        table["A2"] == 1, 1, np.random.default_rng(0).choice([1, -1], 2000, p=[0.4, 0.6])
    )
    table["Y3"] += 3 * table["A2"].fillna(0)
    design = SMARTDesign([Stage("A1", [1, -1]), second])
    means = fit(table, design, times=TIMES, **FREE).option_means()
    np.testing.assert_allclose(means.estimate, table.groupby("A1")["Y3"].mean()[[1, -1]], atol=0.1)
    assert list(means.estimate.index) == list(
        SMARTERValue(design).fit(table, table["Y3"]).option_means().estimate.index
    )


def test_a_main_effect_where_one_arm_is_randomized_again():
    trial = make_autism(100, random_state=0)
    model = WeightedReplicatedGEE(trial.design, times=trial.times).fit(
        trial.data, trial.data[trial.outcomes]
    )
    means = model.mean()
    first = means.contrast({"(1, 1)": 0.5, "(1, -1)": 0.5, "(-1)": -1})
    np.testing.assert_allclose(model.main_effect().summary(), first.summary())
    second = means.contrast("(1, 1)", "(1, -1)", scale="ratio")
    np.testing.assert_allclose(model.main_effect("A2", scale="ratio").summary(), second.summary())
