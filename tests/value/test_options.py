"""Adaptive borrowing, filled baselines, observational stages, and what a result says of itself."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from benchmarks.coverage.trials import Setting
from smarterlearn import InputError, SMARTDesign, SMARTERValue, Stage
from smarterlearn.datasets import make_smarter
from tests.value.helpers import quiet

ADAPTIVE = {"method": "aipw", "borrowing": "adaptive"}


@pytest.fixture(scope="module")
def shifted():
    return make_smarter(400, 600, enrichment_shift=0.4, random_state=0)


def own_rows(trial):
    return ~trial.data[trial.design.stages[1].enrichment].astype(bool)


@quiet
def test_adaptive_borrowing_blends_the_trial_with_the_pooled_fit(shifted):
    data, y, own = shifted.data, shifted.y, own_rows(shifted)
    alone = SMARTERValue(shifted.design, method="aipw").fit(data[own], y[own])
    pooled = SMARTERValue(shifted.design, method="aipw").fit(data, y)
    model = SMARTERValue(shifted.design, **ADAPTIVE).fit(data, y)
    test = pooled.diagnostics().comparability.iloc[0]
    w = (test.df - 2) / test.statistic
    assert_allclose(
        [model.borrowing_weight_, alone.borrowing_weight_, pooled.borrowing_weight_], [w, 0, 1]
    )
    for result in (
        lambda fit: fit.values_,
        lambda fit: fit.main_effect(),
        lambda fit: fit.main_effect("A2"),
        lambda fit: fit.subgroups("S1"),
    ):
        found, first, second = map(result, (model, alone, pooled))
        moved = w * (second.estimate - first.estimate)
        covariance = w * second.covariance + (1 - w) * first.covariance + np.outer(moved, moved)
        assert_allclose(found.estimate, first.estimate + moved)
        assert_allclose(found.covariance, covariance, atol=1e-14)
        assert_allclose(found.df, first.df)
        assert f"weight {w:.2f}" in repr(found)
    new = data[:5]
    assert_allclose(model.predict(new), w * pooled.predict(new) + (1 - w) * alone.predict(new))


def test_adaptive_borrowing_without_an_enrichment_sample_is_aipw(shifted):
    data, y = shifted.data[own_rows(shifted)], shifted.y[own_rows(shifted)]
    model = SMARTERValue(shifted.design, **ADAPTIVE).fit(data, y)
    plain = SMARTERValue(shifted.design, method="aipw").fit(data, y)
    assert model.values_.summary().equals(plain.values_.summary())
    assert model.borrowing_weight_ == 0


@quiet
def test_adaptive_borrowing_is_refused_where_nothing_can_be_checked(shifted):
    with pytest.raises(InputError, match="needs method='aipw'"):
        SMARTERValue(shifted.design, borrowing="adaptive").fit(shifted.data, shifted.y)
    nobody = make_smarter(300, 300, completion=0, random_state=0)
    with pytest.raises(InputError, match="Use borrowing='full'"):
        SMARTERValue(nobody.design, **ADAPTIVE).fit(nobody.data, nobody.y)
    lost = own_rows(shifted) & (shifted.data["A2"] == 1)
    with pytest.raises(InputError, match=r"cannot be valued.*Use borrowing='full'"):
        SMARTERValue(shifted.design, **ADAPTIVE).fit(shifted.data, shifted.y.mask(lost))


@quiet
def test_sensitivity_under_adaptive_borrowing_weighs_each_shift_afresh(shifted):
    model = SMARTERValue(shifted.design, shifted.regimes, **ADAPTIVE)
    table = model.fit(shifted.data, shifted.y).sensitivity("enrichment", [0.3, 1]).table
    refit = model.fit(shifted.data, shifted.y - 0.3 * ~own_rows(shifted)).values_.pairwise()
    assert_allclose(table.iloc[0, 2:].astype(float), refit.summary().iloc[0])


@quiet
@pytest.mark.parametrize("stage", ["A1", "A2"])
@pytest.mark.parametrize("outcome", ["normal", "rare"])
def test_sensitivity_follows_a_main_effect(stage, outcome):
    setting = Setting(outcome, 120, "path")
    data = setting.draw(True, np.random.default_rng(0))
    model = SMARTERValue(setting.design).fit(data, data.Y)
    table = model.sensitivity(shifts=[0, 0.2], where={stage: 1}, stage=stage).table
    effect = model.main_effect(stage).summary()
    assert set(table.contrast) == set(effect.index)
    assert_allclose(table.iloc[0, 2:].astype(float), effect.iloc[0])
    assert_allclose(np.diff(table.estimate), 0.2 * data.Y[data[stage] == 1].isna().mean())


@pytest.fixture(scope="module")
def leaving():
    setting = Setting("normal", 200, "covariate")
    return setting.design, setting.draw(True, np.random.default_rng(0))


def test_blank_baselines_take_the_mean_of_all_arms(leaving):
    design, data = leaving
    blank = data.assign(X=data.X.mask(data.index < 5))
    with pytest.raises(InputError, match="'X' is missing"):
        SMARTERValue(design, method="aipw").fit(blank, data.Y)
    model = SMARTERValue(design, method="aipw", missing_baseline="mean").fit(blank, data.Y)
    filled = blank.fillna({"X": blank.X.mean()})
    by_hand = SMARTERValue(design, method="aipw").fit(filled, data.Y)
    assert_allclose(model.values_.summary(), by_hand.values_.summary())
    assert_allclose(model.predict(blank[:8]), by_hand.predict(filled[:8]))
    assert "5 of 'X'" in repr(model.main_effect())


@quiet
@pytest.mark.parametrize(
    ("settings", "adjusted", "note"),
    [
        ({}, (), "Unadjusted for covariates; the allowance for missing outcomes uses 'X'."),
        ({"method": "ipw"}, (), "Unadjusted for covariates."),
        ({"method": "aipw"}, ("X",), "Adjusted for 'X'."),
        ({"method": "aipw", "strata": []}, (), "Unadjusted for covariates."),
        ({"method": "aipw", "outcome_model": "A1"}, (), "Unadjusted for covariates; the"),
        ({"method": "ipw", "propensity": {"A1": "X"}}, ("X",), "Adjusted for 'X', through"),
    ],
)
def test_every_result_says_what_it_is_adjusted_for(leaving, settings, adjusted, note):
    design, data = leaving
    model = SMARTERValue(design, **settings).fit(data, data.Y)
    assert model.adjusted_for_ == adjusted
    assert note in repr(model.values_.pairwise())
    assert note in repr(model.main_effect())


@quiet
def test_the_number_analysed_depends_on_the_method(leaving):
    design, data = leaving
    for method, rows in (("smarter", data), ("ipw", data.dropna(subset="Y"))):
        model = SMARTERValue(design, method=method).fit(data, data.Y)
        assert list(model.option_means().n) == list(rows.A1.value_counts()[[1, -1]])
        assert model.main_effect().n.iloc[0] == len(rows)
        assert model.values_.n["(1, 1)"] == np.sum((rows.A1 == 1) & (rows.A2 != -1))


CHOSEN = SMARTDesign(
    [
        Stage("A1", [1, -1], covariates=["X"]),
        Stage("A2", [1, -1], covariates=["Z"], observational=True),
    ]
)


def confounded(n, leaving=0.0):
    """The value of (a, b) is 0.5 a + b."""
    rng = np.random.default_rng(0)
    x, a1 = rng.normal(size=n), rng.choice([1, -1], n)
    z = 0.5 * a1 + rng.normal(size=n)
    a2 = np.where(rng.random(n) < expit(z), 1.0, -1.0)
    y = x + z + a2 + rng.normal(size=n)
    data = pd.DataFrame({"X": x, "A1": a1, "Z": z, "A2": a2, "Y": y, "complete": y})
    data.loc[rng.random(n) < leaving * expit(z), ["A2", "Y"]] = np.nan
    return data


@quiet
@pytest.mark.parametrize("method", ["smarter", "aipw"])
@pytest.mark.parametrize("leaving", [0, 0.5])
def test_an_observational_stage_is_weighted_by_a_logit_of_its_history(method, leaving):
    data = confounded(6000, leaving)
    model = SMARTERValue(CHOSEN, method=method).fit(data, data.Y)
    values = model.values_
    assert (abs(values.estimate - [1.5, -0.5, 0.5, -1.5]) < 3 * values.std_error).all()
    assert abs(model.main_effect("A2").estimate.iloc[0] - 2) < 0.15
    assert "A2 was chosen, not randomized" in repr(values)
    assert set(model.adjusted_for_) == {"X", "Z"}
    stated = SMARTERValue(CHOSEN, method=method, propensity={"A2": "X + A1 + Z"}).fit(data, data.Y)
    assert_allclose(values.summary(), stated.values_.summary(), atol=1e-9)
    # The first stage's main effect leaves the second to its natural course.
    means = model.option_means()
    assert (
        abs(means.estimate - data.groupby("A1").complete.mean()[[1, -1]].to_numpy()) < 0.07
    ).all()
    expected = model.predict(pd.DataFrame({"X": [0.0], "A1": [1], "Z": [1.0]}))
    assert_allclose(expected, 1 + (2 * expit(1) - 1), atol=0.12)


def test_a_randomized_main_effect_assumes_nothing_of_a_later_choice():
    data = confounded(300)
    means = SMARTERValue(CHOSEN).fit(data, data.Y).option_means()
    assert_allclose(means.estimate, data.groupby("A1").Y.mean()[[1, -1]])
    assert_allclose(means.std_error, data.groupby("A1").Y.sem()[[1, -1]])
    assert "not randomized" not in repr(means)
