"""Adaptive borrowing from an enrichment sample."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from smarterlearn import InputError, SMARTERValue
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
