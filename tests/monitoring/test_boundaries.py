"""Boundaries against rpact 4.4.0, mvtnorm, quadrature in R, and simulated Brownian motion."""

import json
import pickle

import numpy as np
import pytest
from scipy import optimize, stats

from smarterlearn import Estimates, InputError, SMARTSurvival
from smarterlearn.datasets import make_survival
from smarterlearn.inference import WaldTest
from smarterlearn.monitoring import Boundaries, _brownian
from smarterlearn.plotting import plot_boundaries

THIRDS = [1 / 3, 2 / 3, 1]
ONE_SIDED = {"alpha": 0.025, "two_sided": False, "spending": 2}


def contrast(z, error=1.0, df=None):
    return Estimates({"a - b": z * error}, [[error**2]], df)


@pytest.mark.parametrize(
    ("fractions", "settings", "critical", "inflation", "expected", "digits"),
    [
        (THIRDS, {}, [3.71030, 2.51143, 1.99305], 1.01279, 0.86557, 5),
        (THIRDS, {"spending": "pocock"}, [2.27943, 2.29491, 2.29594], 1.17034, 0.81936, 5),
        ([0.5, 1], ONE_SIDED, [2.49771, 2.01831], 1.02756, 0.86715, 5),
        (THIRDS, {"df": 3}, [19.58385, 10.94841, 8.01801], 1.0138, 0.8736, 4),
    ],
)
def test_reference_plans(fractions, settings, critical, inflation, expected, digits):
    plan = Boundaries(fractions, **settings)
    np.testing.assert_allclose(plan.table["critical"], critical, atol=1e-5, rtol=0)
    assert plan.inflation() == pytest.approx(inflation, abs=10**-digits)
    assert plan.expected_size() == pytest.approx(expected, abs=10**-digits)


def test_conditional_power_and_people_in_progress():
    plan = Boundaries(THIRDS)
    assert plan.conditional_power(contrast(1.5), 1) == pytest.approx(0.77671, abs=1e-5)
    assert plan.conditional_power(contrast(-1.5, 4), 1, -6) == pytest.approx(0.77671, abs=1e-5)
    assert plan.expected_size(in_progress=0.25) == pytest.approx(0.971, abs=5e-4)
    assert plan.conditional_power(contrast(1), 1, 50) == pytest.approx(1)
    drift, start = 0.3 / np.sqrt(2 / 3), 1.2 * np.sqrt(2 / 3)
    end, limit = stats.norm(start + drift / 3, np.sqrt(1 / 3)), plan.table["critical"][3]
    found = plan.conditional_power(contrast(1.2), 2, 0.3)
    assert found == pytest.approx(end.sf(limit) + end.cdf(-limit))


def test_a_ratio_works_on_the_log_scale():
    ratio = Estimates({"a": 2.0, "b": 3.0}, np.eye(2) / 10).contrast("a", "b", scale="ratio")
    error = ratio.std_error.iloc[0] / (2 / 3)
    logged, plan = contrast(np.log(2 / 3) / error, error), Boundaries(THIRDS)
    expected = plan.conditional_power(logged, 1, np.log(0.8))
    assert plan.conditional_power(ratio, 1, 0.8) == pytest.approx(expected)


@pytest.mark.parametrize(("df", "two_sided"), [(1, True), (1, False), (2, True), (5, True)])
def test_level_power_and_size_of_an_uneven_plan_with_an_overrun(df, two_sided):
    times, draws = np.array([0.2, 0.25, 0.7, 1.1]), 200_000
    plan = Boundaries(times, spending=1.5, df=df, two_sided=two_sided)
    steps = np.random.default_rng(0).normal(size=(df, draws, 4)) * np.diff(times, prepend=0) ** 0.5
    noise, critical = steps.cumsum(axis=2), plan.table["critical"].to_numpy()

    def stopped(drift):
        z = (noise + np.eye(df)[0, :, None, None] * drift * times) / np.sqrt(times)
        size = (z**2).sum(axis=0) if df > 1 else np.abs(z[0]) if two_sided else z[0]
        return np.maximum.accumulate(size >= critical, axis=1).mean(axis=0)

    np.testing.assert_allclose(stopped(0), plan.table["alpha_spent"], atol=0.0017)
    single = plan._single_drift(0.9)
    scale = plan.inflation(0.9) / 1.1
    shares = stopped(single * np.sqrt(scale))
    assert shares[-1] == pytest.approx(0.9, abs=0.0025)
    mean = scale * (1.1 - shares[:-1] @ np.diff(times))
    assert plan.expected_size(0.9) == pytest.approx(mean, abs=0.003)


@pytest.mark.parametrize("df", [1, 4, 40])
def test_a_finer_grid_changes_nothing(df, monkeypatch):
    times = [0.02, 0.05, 0.3, 0.31, 0.8, 0.99, 1]
    usual = Boundaries(times, df=df)
    monkeypatch.setattr(_brownian, "NODES_PER_SD", 2 * _brownian.NODES_PER_SD)
    finer = Boundaries(times, df=df)
    np.testing.assert_allclose(finer._critical, usual._critical, atol=1e-7, rtol=0)
    assert finer.inflation() == pytest.approx(usual.inflation(), abs=1e-7)


def test_earlier_boundaries_stay_and_one_look_is_the_plain_test():
    before, after = Boundaries([0.3, 0.6, 1]), Boundaries([0.3, 0.6, 0.9, 1.2])
    np.testing.assert_allclose(after.table[:2], before.table[:2], rtol=1e-9)
    once = Boundaries([1])
    assert once.table["nominal_p"][1] == pytest.approx(0.05)
    assert (once.inflation(), once.expected_size()) == pytest.approx((1, 1))


def test_a_look_that_spends_nothing_adds_only_the_far_tail():
    """As in rpact, power with looks counts both tails, and that of one analysis the near one."""
    z = stats.norm.isf(0.025)
    both = optimize.brentq(lambda d: stats.norm.cdf([d - z, -d - z]).sum() - 0.8, 2, 4)
    expected = (both / (z + stats.norm.ppf(0.8))) ** 2
    assert Boundaries([0.001, 1]).inflation() == pytest.approx(expected, abs=1e-9)


def test_crossing_goes_by_the_p_value_and_the_side():
    plan, upper = Boundaries(THIRDS), Boundaries([0.5, 1], **ONE_SIDED)
    assert [plan.crossed(contrast(z), 2) for z in (2.52, -2.52, 2.5)] == [True, True, False]
    assert not plan.crossed(contrast(2.52, df=10), 2)
    assert [upper.crossed(contrast(z), 1) for z in (2.5, 2.49, -9)] == [True, False, False]
    joint = Boundaries(THIRDS, df=3)
    assert [joint.crossed(WaldTest(0, 3, p, 40), 3) for p in (0.045, 0.046)] == [True, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Boundaries([0.3, 0.6]), "the last, which is 1 or more"),
        (lambda: Boundaries([100, 200, 300]), "not counts or percentages"),
        (lambda: Boundaries([0.6, 0.3, 1]), "rising"),
        (lambda: Boundaries(3), "a list"),
        (lambda: Boundaries(THIRDS, alpha=0.95), "alpha"),
        (lambda: Boundaries(THIRDS, spending="pockock"), "Did you mean 'pocock'"),
        (lambda: Boundaries(THIRDS, df=3, two_sided=False), "no direction"),
        (lambda: Boundaries(THIRDS).crossed(WaldTest(9, 3, 0.03, np.inf), 1), "on 3 df"),
        (lambda: Boundaries(THIRDS, df=3).crossed(contrast(1), 1), "on 1 df"),
        (lambda: Boundaries(THIRDS).crossed(contrast(1), 0), "from 1 to 3"),
        (lambda: Boundaries(THIRDS).crossed(0.01, 1), "one contrast"),
        (lambda: Boundaries(THIRDS).crossed(Estimates([1, 2], np.eye(2)), 1), "2 estimates"),
        (lambda: Boundaries(THIRDS).conditional_power(contrast(1), 3), "before the last"),
        (lambda: Boundaries([1], **ONE_SIDED).crossed(WaldTest(9, 1, 0.003, 9), 1), "one-sided"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_log_rank_test_of_two_regimes_has_a_direction_and_a_scale():
    trial = make_survival(600, random_state=0)
    model = SMARTSurvival(trial.design, decision_times=trial.decision_times)
    model.fit(trial.data, trial.y)
    pair = ["(1, 1)", "(-1, -1)"]
    test, reverse = model.logrank(pair), model.logrank(pair[::-1])
    same = contrast(test.z, test.information**-0.5, test.df_denominator)
    plan, upper = Boundaries(THIRDS), Boundaries([1], alpha=test.p_value, two_sided=False)
    expected = plan.conditional_power(same, 1, np.log(0.7))
    assert plan.conditional_power(test, 1, 0.7) == pytest.approx(expected)
    assert (upper.crossed(test, 1), upper.crossed(reverse, 1)) == (test.z > 0, test.z < 0)


def test_a_plan_prints_pickles_and_turns_into_data():
    plan = pickle.loads(pickle.dumps(Boundaries(THIRDS)))
    assert "more time than participants" in plan.protocol()
    assert "0.000207" in repr(plan)
    assert [row["look"] for row in json.loads(json.dumps(plan.to_dict()))["table"]] == [1, 2, 3]


def test_the_plot_draws_each_look_at_its_p_value():
    from matplotlib.figure import Figure

    results = [contrast(1.5), contrast(-2.52, df=10)]
    ax = plot_boundaries(Boundaries(THIRDS), results, ax=Figure().subplots())
    drawn = [line.get_ydata() for line in ax.lines]
    np.testing.assert_allclose(drawn[0], [3.7103, 2.5114, 1.993], atol=1e-4)
    np.testing.assert_allclose(drawn[2], [1.5, stats.norm.ppf(stats.t.cdf(-2.52, 10))])
