"""What imputation offers around each estimator, and what it refuses."""

import warnings

import numpy as np
import pandas as pd
import pytest

from smarterlearn import (
    ALearner,
    AutoLearner,
    InputError,
    SMARTDesign,
    SMARTERValue,
    SMARTSurvival,
    Stage,
    TrialWarning,
    WeightedReplicatedGEE,
)
from smarterlearn.datasets import make_autism
from smarterlearn.impute import MultipleImputation
from tests.common.helpers import DESIGN, make_table

ONE_STAGE = SMARTDesign([Stage("A1", [1, -1], covariates=["age"])])
FEW = {"n_imputations": 3, "n_resamples": 10, "random_state": 0}


@pytest.mark.parametrize(
    ("estimator", "remedy"),
    [
        (AutoLearner(DESIGN), "handles dropouts itself"),
        (ALearner(DESIGN), "handles dropouts itself"),
        (SMARTSurvival(DESIGN), "censored"),
        (SMARTERValue(DESIGN, method="aipw", borrowing="adaptive"), "one or the other"),
    ],
)
def test_what_cannot_be_pooled_is_refused_with_its_remedy(estimator, remedy):
    table = make_table()
    with pytest.raises(InputError, match=remedy):
        MultipleImputation(estimator).fit(table, table["Y"])


@pytest.mark.parametrize("variance", ["rubin", "bootstrap"])
def test_subgroups_are_cut_where_the_observed_values_are(variance):
    table = make_table(300, 0)
    table["age"] = table["age"].mask(table.index < 6)
    model = MultipleImputation(SMARTERValue(DESIGN), variance=variance, **FEW)
    model.fit(table, table["Y"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = model.subgroups("age")
    assert [warning.message.kind for warning in caught] == ["left_out"]
    assert f"{table['age'].median():.4g}" in found.estimate.index[0]
    # The effect of A1 is twice the age, whose halves have means of -0.8 and 0.8.
    np.testing.assert_allclose(found.estimate, [-1.6, 1.6], atol=0.75)
    assert found.test_equal().p_value < 0.01
    if variance == "rubin":
        with pytest.warns(TrialWarning, match="knew nothing of 'odd'"):
            model.subgroups(pd.Series(table.index % 2, name="odd"))


def test_main_effects_of_the_curves_are_pooled():
    trial = make_autism(150, dropout=0.2, random_state=0)
    gee = WeightedReplicatedGEE(trial.design, times=trial.times)
    model = MultipleImputation(gee, **FEW).fit(trial.data, trial.data[trial.outcomes])
    each = [fit.main_effect(summary="average").estimate for fit in model.estimators_]
    np.testing.assert_allclose(model.main_effect(summary="average").estimate, np.mean(each, axis=0))


def test_counts_are_imputed_in_proportion_to_their_exposure():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"A1": np.resize([1, -1], 1000), "age": rng.normal(size=1000)})
    table["weeks"] = rng.lognormal(1, 1, 1000)
    left = (table["weeks"] > 5) & (rng.random(1000) < 0.7)
    y = pd.Series(rng.poisson(2 * table["weeks"]), name="Y").mask(left)
    design = SMARTDesign([Stage("A1", [1, -1], covariates=["weeks"])])
    gee = WeightedReplicatedGEE(design, family="poisson", formula="A1 + offset(log(weeks))")
    completed = MultipleImputation(gee, **FEW).fit(table, y).completed_data()[0]
    assert completed["Y"][left].sum() / table["weeks"][left].sum() == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("cls", [SMARTERValue, WeightedReplicatedGEE])
def test_rare_events_and_skewed_counts_keep_their_kind_of_limits(cls):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"A1": np.resize([1, -1], 60), "age": rng.normal(size=60)})
    left = table.index % 5 == 0
    rare = pd.Series((table["A1"] == 1) * rng.binomial(1, 0.2, 60)).mask(left)
    counts = pd.Series(rng.poisson(rng.gamma(0.3, 8, 60))).mask(left)
    for y in (rare, counts) if cls is SMARTERValue else (counts,):
        model = MultipleImputation(cls(ONE_STAGE), **FEW).fit(table, y)
        found = (model.values_ if cls is SMARTERValue else model.mean()).summary()
        assert (found["ci_low"] >= 0).all()
        assert (found["ci_high"] + found["ci_low"] > 2 * found["estimate"] + 0.01).all()


@pytest.mark.parametrize("variance", ["rubin", "bootstrap"])
def test_subgroups_have_one_cut_where_those_at_the_stage_are_imputed(variance):
    table = make_table(300, 0)
    table["R"] = table["R"].mask(table["Y"].isna() & table["A2"].isna())
    model = MultipleImputation(SMARTERValue(DESIGN), variance=variance, **FEW)
    model.fit(table, table["Y"])
    ages = [completed.loc[completed["R"] == 0, "age"] for completed in model.completed_data()]
    assert len({age.median() for age in ages}) > 1
    found = model.subgroups("age", "A2")
    halves = (table["age"] > pd.concat(ages).median()).rename("age")
    by_hand = [fit.subgroups(halves, "A2").estimate for fit in model.estimators_]
    np.testing.assert_allclose(found.estimate, np.mean(by_hand, axis=0))
    assert found.estimate.index[0].startswith("age <= ")
