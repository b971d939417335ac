"""Groups without events, and the default horizon."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smarterlearn import SMARTDesign, SMARTSurvival, Stage
from smarterlearn.datasets import make_survival
from smarterlearn.survival import default_horizon

ONE_STAGE = SMARTDesign([Stage("A", ["a", "b"])])
TRIAL = make_survival(300, random_state=1)


def two_arms(first, second, **settings):
    """Each arm is a list of times and one of events."""
    arms = pd.DataFrame({"A": ["a"] * len(first[0]) + ["b"] * len(second[0])})
    return SMARTSurvival(ONE_STAGE, **settings).fit(arms, np.hstack([first, second]).T)


def variance(k):
    return (k + 1) / (k + 2) ** 2 / k


SOME = np.arange(1, 21), np.arange(20) % 2
NONE = [5, 6, *[20] * 8], [0] * 10


def test_a_group_without_events_has_the_variance_of_those_at_risk():
    model = two_arms(SOME, NONE)
    for result, scale in ((model.survival(15), 1), (model.restricted_mean(15), 15)):
        table = result.summary()
        assert_allclose(table.iloc[1, 1] ** 2, scale**2 * variance(8))
        assert_allclose(table.iloc[1, 2:4], [scale * 0.025 ** (1 / 8), scale])
        difference = result.pairwise()
        assert_allclose(difference.std_error**2, (table["std_error"] ** 2).sum())
        assert_allclose(difference.df, result.df.iloc[0])
        assert "uncertainty of '(b)'" in repr(result)
    lost = model.time_lost(15).summary()
    assert_allclose(
        15 - lost.iloc[:, [0, 3, 2]], model.restricted_mean(15).summary().iloc[:, [0, 2, 3]]
    )


def test_time_0_and_the_plain_sandwich_get_nothing():
    assert not two_arms(SOME, NONE).survival(0).std_error.any()
    means = two_arms(SOME, NONE, cov_type="sandwich").restricted_mean(15)
    assert means.std_error.iloc[1] == 0
    assert "no width" in repr(means)


def test_those_with_a_competing_event_are_known_not_to_have_had_the_event():
    codes = {"event": 1, "competing": 2, "censored": 0}
    model = two_arms(SOME, ([5, 6, *[20] * 8], [2, 2, *[0] * 8]), event_codes=codes)
    limit = 1 - 0.025 ** (1 / 10)
    assert_allclose(model.cumulative_incidence(15).summary().iloc[1, 2:4], [0, limit])
    assert_allclose(model.curves([5.5, 15], incidence=True)["ci_high"][2:], limit)


def test_regimes_without_events_correlate_as_their_weights_do():
    data = TRIAL.data.assign(event=TRIAL.data["event"] * (TRIAL.data["A1"] == -1))
    model = SMARTSurvival(TRIAL.design, decision_times=TRIAL.decision_times)
    with pytest.warns(UserWarning, match="Censoring before the end"):
        model.fit(data, data[["time", "event"]])
    present = data.query("A1 == 1 and time >= 12")
    weights = np.array([np.where(present["R"] == 1, 1, 2 * (present["A2"] == a)) for a in (1, -1)])
    lengths = np.linalg.norm(weights, axis=1)
    roots = np.sqrt(variance((weights.sum(axis=1) / lengths) ** 2)) / lengths
    expected = np.outer(roots, roots) * (weights @ weights.T)
    assert_allclose(model.survival(12).covariance.iloc[:2, :2], expected)
    # Before any decision they are one group.
    assert model.survival(1).contrast("(1, 1)", "(1, -1)").std_error.item() == 0


def test_a_small_level_without_events_is_no_proof_of_interaction():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"A": ["a", "b"] * 150, "site": ["small"] * 8 + ["large"] * 292})
    time = np.where(data["site"] == "small", 50, rng.exponential(np.tile([20, 10], 150)))
    model = SMARTSurvival(ONE_STAGE).fit(data, np.column_stack([time, time != 50]))
    for settings, scale in (({"time": 10}, 1), ({"horizon": 10}, 10)):
        found = model.subgroups(data["site"], **settings)
        assert_allclose(found.std_error["site = small"] ** 2, 2 * scale**2 * variance(4))
        assert found.test_equal().p_value > 0.2
        assert "site = small. Too few events" in repr(found)


def test_the_default_horizon_is_the_last_step_with_enough_at_risk():
    time = np.arange(1.0, 101)
    assert default_horizon(two_arms((time, time <= 80), (time, time > 0))) == 80
    assert (
        default_horizon(two_arms((time * 3.3, time > 0), (time * 4, time > 0)).by_option()) == 300
    )
    assert default_horizon(two_arms((time[:20], [1] * 20), (time[:30], [1] * 30))) == 17


@pytest.mark.parametrize("last_event", [0, 5, 45])
def test_the_default_horizon_does_not_end_with_one_arms_early_events(last_event):
    time = np.arange(1.0, 101)
    assert default_horizon(two_arms((time, time <= last_event), (time, time > 0))) == 91
