"""Sampling weights, which count in estimates as repeated rows do, but not in variances."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from smarterlearn import InputError, SMARTDesign, SMARTERValue, Stage
from tests.value.helpers import (
    influence_values,
    numerical_influence,
    quiet,
    visits_design,
    visits_trial,
)

pytestmark = quiet
DATA = visits_trial(300, 0, (0, "y4"))
DATA.loc[DATA.index % 4 == 0, ["y8", "y12"]] = np.nan
WEIGHTS = np.random.default_rng(1).integers(0, 4, 300)
SETTINGS = [
    {},
    {"strata": []},
    {"method": "ipw", "propensity": {"A1": "y0"}},
    {"method": "aipw"},
    {"method": "aipw", "outcome_model": "pooled", "auxiliary": ["y0", "y4", "y8"]},
]


@pytest.mark.parametrize("settings", [*SETTINGS, {"outcome_model": LinearRegression()}])
def test_whole_numbers_give_the_estimates_of_repeated_rows(settings):
    model = SMARTERValue(visits_design(), **settings)
    repeated = DATA.loc[DATA.index.repeat(WEIGHTS)].reset_index(drop=True)

    def results(model):
        return (
            *model.values_.estimate,
            model.main_effect("A2").estimate.item(),
            *model.predict(DATA),
        )

    expected = results(model.fit(repeated, repeated["y12"]))
    # Only the fits of staying are penalized.
    tolerance = 1e-3 if settings.get("method") == "aipw" else 1e-8
    assert_allclose(results(model.fit(DATA, DATA["y12"], WEIGHTS)), expected, atol=tolerance)


@pytest.mark.parametrize("settings", SETTINGS)
def test_a_persons_influence_is_their_weight_times_the_derivative_by_it(settings):
    model = SMARTERValue(visits_design(), cov_type="sandwich", **settings)

    def values(factors=1):
        return model.fit(DATA, DATA["y12"], factors * (WEIGHTS + 0.5)).values_

    rows = DATA[DATA["A1"] == 1].isna().drop_duplicates().index
    found = influence_values(values())
    assert_allclose(found[:, rows], numerical_influence(values, DATA, rows), rtol=0.01, atol=2e-5)
    assert_allclose(values().covariance, found @ found.T)


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("cluster", [None, "site"])
def test_equal_weights_change_nothing(settings, cluster):
    data = DATA.assign(site=DATA.groupby(["A1", "A2"], dropna=False).ngroup() * 9 + DATA.index % 9)
    model = SMARTERValue(visits_design(cluster=cluster), **settings)
    expected = model.fit(data, data["y12"]).values_.summary()
    assert_allclose(model.fit(data, data["y12"], np.full(300, 7)).values_.summary(), expected)


@pytest.mark.parametrize(("ours", "theirs"), [("sandwich", "HC0"), ("small_sample", "HC2")])
def test_one_stage_is_weighted_least_squares(ours, theirs):
    model = SMARTERValue(SMARTDesign([Stage("A1", [-1, 1])]), cov_type=ours)
    values = model.fit(DATA, DATA["complete"], WEIGHTS + 0.5).values_
    arms = pd.get_dummies(DATA["A1"]) * 1.0
    expected = sm.WLS(DATA["complete"], arms, WEIGHTS + 0.5).fit(cov_type=theirs)
    assert_allclose(values.estimate, expected.params)
    assert_allclose(values.std_error, expected.bse)


def test_subgroups_leave_out_those_without_weight():
    model, kept = SMARTERValue(visits_design()), DATA[WEIGHTS > 0]
    expected = model.fit(kept, kept["y12"], WEIGHTS[WEIGHTS > 0]).subgroups(kept["y0"] > 0)
    model.fit(DATA, DATA["y12"], WEIGHTS)
    for by in (DATA["y0"] > 0, pd.Categorical(DATA["y0"] > 0)):
        assert_allclose(model.subgroups(by).summary(), expected.summary())
    assert expected.n.sum() == len(kept)


def test_refusals():
    with pytest.raises(InputError, match="bootstrap"):
        SMARTERValue(visits_design(), cov_type="bootstrap").fit(DATA, DATA["y12"], WEIGHTS)
    with pytest.raises(InputError, match="sensitivity analysis cannot"):
        SMARTERValue(visits_design()).fit(DATA, DATA["y12"], WEIGHTS).sensitivity()
