"""Filled baselines, and what a result says of its covariates and its people."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.coverage.trials import Setting
from smarterlearn import InputError, SMARTERValue
from tests.value.helpers import quiet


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
