import json

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import BaseEstimator

from smarterlearn import (
    Estimates,
    InputError,
    SMARTDesign,
    SMARTERValue,
    TrialWarning,
    WeightedReplicatedGEE,
)
from smarterlearn._messages import Kind
from smarterlearn.datasets import make_adhd
from smarterlearn.planning import simulate_power, simulate_trial, size_regimes
from tests.planning.helpers import NONRESPONDERS

PAIR = ("(1, 1)", "(-1, 1)")


class Mean(BaseEstimator):
    """A z test of one draw with known variance, whose every property can be worked out."""

    def __init__(self, limit=np.inf, random_state=None):
        self.limit = limit
        self.random_state = random_state

    def fit(self, X, y):
        if y > self.limit:
            raise ValueError(f"{y} is too large")
        self.values_ = Estimates({"mean": y}, [[1.0]])
        return self


def draw(rng):
    return None, rng.normal(2)


@pytest.mark.parametrize("two_sided", [True, False])
def test_figures_and_their_errors_match_theory(two_sided):
    count = 600
    result = simulate_power(
        draw, Mean(), truth=1.5, n_simulations=count, two_sided=two_sided, random_state=0
    )
    row = result.table.loc["mean"]
    power = stats.norm.sf(stats.norm.isf(0.025 if two_sided else 0.05) - 2)
    coverage = stats.norm.cdf(1.96 - 0.5) - stats.norm.cdf(-1.96 - 0.5)
    expected = {
        "power": (power, power * (1 - power)),
        "coverage": (coverage, coverage * (1 - coverage)),
        "bias": (0.5, 1),
        "sd": (1, 0.5),
    }
    for name, (value, variance) in expected.items():
        error = np.sqrt(variance / count)
        assert row[name] == pytest.approx(value, abs=3.5 * error)
        assert row[f"{name}_mcse"] == pytest.approx(error, rel=0.25)
    assert json.loads(json.dumps(result.to_dict()))["n_simulations"] == count


def test_failures_are_counted_and_count_against_power():
    everything = simulate_power(draw, Mean(), n_simulations=100, random_state=0).replicates
    with pytest.warns(TrialWarning, match="failed, most often with ValueError"):
        result = simulate_power(draw, Mean(limit=3), n_simulations=100, random_state=0)
    kept = everything[everything["estimate"] <= 3]
    assert list(result.failures.values()) == [result.n_failed] == [100 - len(kept)]
    assert result.table["power"].item() == kept["rejected"].sum() / 100
    assert f"failed in {result.n_failed}" in result.protocol()
    with pytest.raises(InputError, match="failed in all 5 replicates"):
        simulate_power(draw, Mean(limit=-9), n_simulations=5, random_state=0)


def test_unset_seeds_of_the_estimator_are_drawn_reproducibly():
    def run():
        return simulate_power(
            draw, Mean(), lambda m: m.random_state % 2 == 0, n_simulations=30, random_state=1
        )

    assert run().replicates.equals(run().replicates)
    assert 0 < run().table.loc["success", "power"] < 1


def test_a_planned_trial_reaches_its_power():
    plan = size_regimes(NONRESPONDERS, 0.4, effect=0.4, power=0.8)
    result = simulate_power(
        lambda rng: simulate_trial(
            NONRESPONDERS, 0.4, plan.n, means={1: 0.4, -1: 0}, random_state=rng
        ),
        SMARTERValue(NONRESPONDERS, list(PAIR)),
        truth=dict(zip(PAIR, (0.4, 0), strict=True)),
        n_simulations=300,
        random_state=0,
    )
    row = result.table.loc["(1, 1) - (-1, 1)"]
    for name, value in {"power": 0.8, "bias": 0, "coverage": 0.95}.items():
        assert row[name] == pytest.approx(value, abs=3 * row[f"{name}_mcse"])


def test_datasets_and_repeated_measures_need_no_adapter():
    trial = make_adhd(150, random_state=0)
    result = simulate_power(
        lambda rng: make_adhd(150, random_state=rng),
        WeightedReplicatedGEE(trial.design, times=trial.times),
        truth=trial.values,
        n_simulations=3,
        random_state=0,
    )
    assert len(result.table) == 6
    assert result.table["bias"].notna().all()


def small_study(**settings):
    design = SMARTDesign.nonresponders_rerandomized()
    return simulate_power(
        lambda rng: simulate_trial(design, 0.4, 40, random_state=rng),
        SMARTERValue(design),
        lambda model: {"pairs": model.values_.pairwise(), "all": model.values_.test_equal()},
        truth=0,
        n_simulations=12,
        random_state=5,
        **settings,
    )


def assert_same(result, serial):
    pd.testing.assert_frame_equal(result.replicates, serial.replicates, check_exact=True)
    pd.testing.assert_frame_equal(result.table, serial.table, check_exact=True)
    assert (result.failures, result.warnings) == (serial.failures, serial.warnings)


def test_threads_give_the_serial_results_and_warnings():
    serial = small_study()
    assert serial.warnings
    assert serial.table.index[-1] == "all"
    with joblib.parallel_config(backend="threading"):
        assert_same(small_study(n_jobs=2), serial)


def test_a_dask_cluster_gives_the_serial_results():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        result = small_study(n_jobs=-1)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) > 0
    assert_same(result, small_study())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"generator": lambda rng: 1}, "^generator must return"),
        ({"generator": pd.DataFrame()}, "^generator must be a function"),
        ({"estimator": Mean}, "^estimator"),
        ({"statistic": lambda model: 0.3}, "^statistic must return"),
        ({"truth": "big"}, "^truth"),
        ({"n_simulations": 1}, "^n_simulations"),
    ],
)
def test_impossible_input_names_its_argument(changes, message):
    with pytest.raises(InputError, match=message):
        simulate_power(**{"generator": draw, "estimator": Mean()} | changes)


def test_warnings_are_counted_by_kind_whatever_their_words():
    design = SMARTDesign.nonresponders_rerandomized()

    def statistic(model):
        Kind.WEIGHTS.warn("Large." if model.values_.estimate.iloc[0] > 0 else "Small.")
        Kind.RANK.warn("The same long opening, with nothing to tell it by.")
        Kind.TOO_FEW.warn("The same long opening, with nothing to tell it by at all.")
        return True

    result = simulate_power(
        lambda rng: simulate_trial(design, 0.4, 200, random_state=rng),
        SMARTERValue(design),
        statistic,
        n_simulations=8,
        random_state=0,
    )
    assert list(result.warnings.values()) == [8, 8, 8]
