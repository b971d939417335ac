"""Stages at which people chose their treatment."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from benchmarks.coverage.trials import Setting
from smarterlearn import SMARTDesign, SMARTERValue, Stage
from tests.value.helpers import quiet


@pytest.fixture(scope="module")
def leaving():
    setting = Setting("normal", 200, "covariate")
    return setting.design, setting.draw(True, np.random.default_rng(0))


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
