"""The pooled model, covariates that a model cannot use, and rounding error."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from smarterlearn import InputError, SMARTDesign, SMARTERValue, Stage, TrialWarning
from tests.value.helpers import DESIGN, REGIMES, quiet, three_stages, visits_design, visits_trial

POOLED = {"method": "aipw", "outcome_model": "pooled"}


def test_with_one_stage_the_pooled_model_is_ancova():
    data = visits_trial(80)
    design = SMARTDesign([Stage("A1", [1, -1], covariates=["y0", "y4"])])
    effect = SMARTERValue(design, cov_type="sandwich", **POOLED).fit(data, data.y12).main_effect()
    ancova = smf.ols("y12 ~ C(A1) + y0 + y4", data).fit(cov_type="HC0")
    assert effect.estimate.item() == pytest.approx(ancova.params["C(A1)[T.1]"])
    assert effect.std_error.item() == pytest.approx(ancova.bse["C(A1)[T.1]"], rel=0.02)


def test_the_pooled_model_has_an_intercept_for_each_path():
    data = visits_trial(120).assign(
        path=lambda d: d.groupby(["A1", "R", "A2"], dropna=False).ngroup()
    )
    last = smf.ols("y12 ~ C(path) + y0", data).fit()
    paths = data[data["A2"] != -1].groupby(["A1", "R"])["path"].first()
    followed = data.assign(path=paths[list(zip(data["A1"], data["R"], strict=True))].to_numpy())
    first = smf.ols("value ~ C(A1) + y0", data.assign(value=last.predict(followed))).fit()
    model = SMARTERValue(visits_design(), strata=["y0"], **POOLED).fit(data, data["y12"])
    assert model.values_.estimate["(1, 1)"] == pytest.approx(
        first.predict(data.assign(A1=1)).mean()
    )
    assert_allclose(model.predict(data), last.fittedvalues)


@quiet
def test_the_pooled_model_takes_enrichment_and_three_stages():
    data = three_stages(6000, 0, False)
    pooled, default = (
        SMARTERValue(DESIGN, REGIMES, method="aipw", outcome_model=model).fit(data, data["Y"])
        for model in ("pooled", "auto")
    )
    assert_allclose(pooled.values_.estimate, default.values_.estimate, atol=0.1)
    assert (pooled.diagnostics().comparability["p_value"] > 0.001).all()


@quiet
def test_a_history_without_outcomes_borrows_from_its_arm_unless_it_is_large():
    data = visits_trial(120)
    y = data["y12"].mask((data["A1"] == 1) & (data["R"] == 1))
    with pytest.raises(InputError, match="do not determine its prediction"):
        SMARTERValue(visits_design(), **POOLED).fit(data, y)
    few = data.drop(data.index[y.isna()][2:])
    model = SMARTERValue(visits_design(), strata=[], **POOLED).fit(few, y[few.index])
    assert_allclose(model.predict(data[y.isna()][:2]), y[data["A1"] == 1].mean())


@quiet
@pytest.mark.parametrize("outcome_model", ["auto", "pooled", "A1 * y0 + y4"])
@pytest.mark.parametrize("auxiliary", [None, ["y0", "y4"]])
def test_a_covariates_origin_and_unit_do_not_matter(outcome_model, auxiliary):
    data = visits_trial(300, 0, (0, "y4"))
    model = SMARTERValue(
        visits_design(), method="aipw", outcome_model=outcome_model, auxiliary=auxiliary
    )
    expected = model.fit(data, data["y12"]).values_.summary()
    moved = data.assign(y0=data["y0"] + 1e8, y4=data["y4"] * 1e-12)
    assert_allclose(model.fit(moved, data["y12"]).values_.summary(), expected, atol=1e-5)


def test_covariates_that_are_left_out_are_not_said_to_adjust():
    data = visits_trial(100)
    names = [f"x{j}" for j in range(30)]
    data[names] = np.random.default_rng(1).normal(size=(100, 30))
    design = SMARTDesign([Stage("A1", [1, -1], covariates=names)])
    with pytest.warns(TrialWarning, match="too few people for 'x0'"):
        model = SMARTERValue(design, method="aipw").fit(data, data["y12"])
    assert model.adjusted_for_ == ()
    assert "Unadjusted for covariates" in repr(model.values_)
    assert SMARTERValue(design, **POOLED).fit(data, data["y12"]).adjusted_for_ == tuple(names)


@quiet
@pytest.mark.parametrize("seed", range(12))
def test_a_covariate_matters_exactly_when_a_result_says_so(seed):
    rng = np.random.default_rng(seed)
    data = visits_trial(int(rng.choice([24, 40, 150])), seed).assign(flat=1.0)
    data[["u", "v", "w"]] = rng.normal(size=(len(data), 3))
    second = Stage("A2", {0: [1, -1], 1: None}, given="R", covariates=["y4", "w"])
    design = SMARTDesign([Stage("A1", [1, -1], covariates=["y0", "flat", "u", "v"]), second])
    columns = ["y0", "flat", "u", "v", "y4", "w"]
    model = SMARTERValue(
        design,
        method=["aipw", "aipw", "smarter"][seed % 3],
        outcome_model=["auto", "pooled"][seed % 2],
        strata=[column for column in columns if rng.random() < 0.7],
    )
    values, adjusted = model.fit(data, data["y12"]).values_.estimate, model.adjusted_for_
    for column in columns:
        shuffled = data.assign(**{column: rng.permutation(data[column])})
        same = np.allclose(model.fit(shuffled, data["y12"]).values_.estimate, values, atol=1e-10)
        assert same == (column not in adjusted)


def test_a_result_names_the_covariates_that_it_left_unused():
    data = visits_trial(100)
    printed = repr(SMARTERValue(visits_design()).fit(data, data["y12"]).main_effect())
    assert "not used to adjust: 'y0', 'y4'. method='aipw'" in printed
    adjusted = SMARTERValue(visits_design(), **POOLED).fit(data, data["y12"])
    assert "not used" not in repr(adjusted.main_effect())


@quiet
@pytest.mark.parametrize("settings", [{}, POOLED, {"auxiliary": []}])
def test_rounding_error_makes_no_odds_ratio_and_breaks_no_tie(settings):
    for seed in range(5):
        data = visits_trial(70, seed, (0, "y4"))
        well = pd.Series(np.where(data["A1"] == 1, 1.0, data.index % 2)).mask(data["y12"].isna())
        model = SMARTERValue(visits_design(), strata=[], cov_type="sandwich", **settings)
        model.fit(data, well)
        assert list(model.values_.estimate[:2]) == [1, 1]
        assert model.values_.best_set()[:2] == ["(1, 1)", "(1, -1)"]
        assert set(model.predict(data[data["A1"] == 1])) == {1}
        with pytest.raises(InputError, match="strictly between"):
            model.main_effect(scale="odds_ratio")


@quiet
def test_a_cluster_that_is_alone_on_its_path_has_the_variance_of_a_mean():
    rng = np.random.default_rng(0)
    clinic = np.repeat(np.arange(21), 40)
    data = pd.DataFrame({"clinic": clinic, "A1": np.where(clinic == 0, 1, -1)})
    design = SMARTDesign([Stage("A1", [1, -1])], cluster="clinic")
    y = rng.normal(size=len(data)) + 0.3 * rng.normal(size=21)[clinic]
    values = SMARTERValue(design, **POOLED).fit(data, y).values_
    others = pd.Series(y).groupby(clinic).mean()[1:]
    assert_allclose(values.std_error, [others.std(), others.sem()])
