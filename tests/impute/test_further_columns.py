"""Auxiliary columns, and outcomes that are made of several visits."""

import numpy as np
import pytest
from scipy import special

from smarterlearn import InputError, SMARTDesign, SMARTERValue, WeightedReplicatedGEE
from smarterlearn.impute import MultipleImputation, pool
from tests.trajectories.helpers import DESIGN, TIMES, VISITS, assert_same, make_table

PLAIN = SMARTDesign.nonresponders_rerandomized(start=2)
QUICK = {"n_imputations": 3, "n_iterations": 2, "random_state": 0}


def leaving_on_a_second_outcome(n=3000):
    """People with a high `early` leave before their response, and with a high `late` after it."""
    table, rng = make_table(n), np.random.default_rng(1)
    table["early"], table["late"] = (
        table["Y1"] + rng.normal(0, 0.3, n),
        table["Y3"] + rng.normal(0, 0.3, n),
    )
    table["y"] = table["Y3"] + table["early"]
    whole = table.copy()
    for column, lost in (("late", ["y"]), ("early", ["R", "A2", "late", "y"])):
        table.loc[rng.random(n) < special.expit(2 * whole[column] - 2), lost] = np.nan
    return whole, table


@pytest.mark.parametrize("estimator", [SMARTERValue(PLAIN), WeightedReplicatedGEE(PLAIN)])
def test_auxiliary_columns_remove_the_bias_of_leaving(estimator):
    whole, table = leaving_on_a_second_outcome()
    truth = SMARTERValue(PLAIN).fit(whole, whole["y"]).option_means().estimate
    errors = [
        MultipleImputation(estimator, auxiliary=listed, **QUICK)
        .fit(table, table["y"])
        .option_means()
        .estimate
        - truth
        for listed in (None, ["late", "early"])
    ]
    assert (errors[0] < -0.4).all()
    assert (errors[1].abs() < 0.12).all()


def test_auxiliary_columns_adjust_nothing():
    whole, table = leaving_on_a_second_outcome(200)
    value = SMARTERValue(DESIGN, method="aipw")
    model = MultipleImputation(value, auxiliary=["early", "late", "x"], **QUICK)
    assert_same(model.fit(whole, whole["y"]).values_, value.fit(whole, whole["y"]).values_)
    model.fit(table, table["y"])
    assert list(model.missing_.index) == ["R", "A2", "late", "y"]
    assert "models use 'x', 'z', 'early', 'late'" in repr(model.values_)
    with pytest.raises(InputError):
        model.subgroups("early")
    with pytest.raises(InputError, match="'lat'"):
        model.set_params(auxiliary=["lat"]).fit(table, table["y"])


def test_visit_weights_pool_each_persons_own_summary():
    table, weights = make_table(150, missed=0.15), [0, 0.25, 0.75, 0]
    model = MultipleImputation(SMARTERValue(DESIGN), times=TIMES, visit_weights=weights, **QUICK)
    model.fit(table, table[VISITS])
    fits = [SMARTERValue(DESIGN).fit(t, t[VISITS] @ weights) for t in model.completed_data()]
    assert_same(model.values_, pool(fit.values_ for fit in fits))
    assert "0.25 * Y1 + 0.75 * Y2" in repr(model.main_effect())
    observed = table[["Y1", "Y2"]] @ weights[1:3]
    assert model.score(table, table[VISITS]) == pytest.approx(model.score(table, observed))
    for settings in ({"visit_weights": [1, 1]}, {"visit_weights": [0] * 4}, {"times": None}):
        with pytest.raises(InputError, match="visit_weights"):
            model.set_params(**{"visit_weights": weights, **settings}).fit(table, table[VISITS])


@pytest.mark.parametrize("correlation", ["independence", "unstructured"])
def test_changes_from_baseline_need_no_warning(correlation):
    table = make_table(150, missed=0.05)
    changes = table[VISITS].sub(table["Y0"], axis=0)
    gee = WeightedReplicatedGEE(
        DESIGN, times=TIMES, trajectory="saturated", correlation=correlation, covariates=[]
    )
    model = MultipleImputation(gee, **QUICK).fit(table, changes)
    np.testing.assert_allclose(model.mean(0).estimate, 0, atol=1e-8)
    assert np.isfinite(model.mean().summary()).all(axis=None)


def test_the_auxiliary_columns_of_a_value_go_to_the_imputation():
    _, table = leaving_on_a_second_outcome(200)
    listed = ["early", "late"]
    inner = MultipleImputation(SMARTERValue(PLAIN, auxiliary=listed), **QUICK)
    outer = MultipleImputation(SMARTERValue(PLAIN), auxiliary=listed, **QUICK)
    assert_same(inner.fit(table, table["y"]).values_, outer.fit(table, table["y"]).values_)
    assert inner.estimator.auxiliary == listed
    assert "Unadjusted" in repr(inner.values_)
    effects = inner.subgroups("A1", "A2", options=[1, -1], reference=1)
    np.testing.assert_allclose(effects.estimate, -inner.subgroups("A1", "A2").estimate)
