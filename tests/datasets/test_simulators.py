import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from smarterlearn import InputError, Regime, datasets
from smarterlearn.trial import read_trial
from smarterlearn.trial._follow import follow

MAKERS = [getattr(datasets, name) for name in datasets.__all__ if name.startswith("make_")]
STUDIES = [datasets.make_autism, datasets.make_adhd, datasets.make_extend]


def weighted_means(trial, regime):
    """Inverse-probability-weighted means at each visit, with standard errors."""
    arrays = read_trial(trial.design, trial.data, trial.data[trial.outcomes], visits=True)
    weights = follow(arrays, regime).agrees[-1] / np.prod([s.probability for s in arrays.stages], 0)
    weights /= weights.sum()
    means = weights @ arrays.outcomes
    return means, np.sqrt(weights**2 @ (arrays.outcomes - means) ** 2)


@pytest.mark.parametrize("make", MAKERS)
def test_a_seed_fixes_the_trial_and_it_pickles(make):
    trial = pickle.loads(pickle.dumps(make(random_state=1)))
    pd.testing.assert_frame_equal(trial.data, make(random_state=1).data)
    assert not trial.data.equals(make(random_state=2).data)
    assert list(trial.values.index) == [r.name for r in trial.design.embedded_regimes()]


@pytest.mark.parametrize("make", STUDIES)
def test_true_trajectories_are_those_of_the_data(make):
    trial = make(100_000, random_state=0)
    for regime in trial.regimes:
        means, errors = weighted_means(trial, regime)
        assert np.all(np.abs(means - trial.trajectories.loc[regime.name]) < 4 * errors)
    np.testing.assert_allclose(trial.values, trial.trajectories.iloc[:, -1])


@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (datasets.make_smarter, {}),
        (datasets.make_smarter, {"setting": 2}),
        (datasets.make_learning, {}),
    ],
)
def test_true_values_are_those_of_the_data(make, settings):
    trial = make(100_000, 0, completion=1, random_state=0, **settings)
    for regime in [*trial.regimes, *trial.design.embedded_regimes()]:
        mean, error = weighted_means(trial, regime)
        assert abs(mean - trial.value(regime)) < 4 * error


def test_published_values():
    for setting, expected in ((1, [5 / 3, 0]), (2, [1.654, 0.5])):
        trial = datasets.make_smarter(setting=setting)
        assert [trial.value(r) for r in trial.regimes] == pytest.approx(expected, abs=5e-4)

    def gain(s):
        return 4 * ((1 + s) * stats.norm.cdf((1 + s) / 2) + 2 * stats.norm.pdf((1 + s) / 2))

    best = integrate.quad(lambda s: gain(s) * stats.norm.pdf(s), 0, 12)[0]
    trial = datasets.make_learning()
    assert round(best, 2) == 4.04
    assert trial.value(trial.regimes[0]) == pytest.approx(best, abs=0.025)


def test_value_of_a_tailored_regime_with_repeated_measures():
    trial = datasets.make_extend(100_000, random_state=0)

    def second(history):
        heavy = history["heavy_drinking"] > 0.6
        return np.where(history["R"] == 1, np.where(heavy, "TDM", "UC"), "NTX")

    regime = Regime({"A1": "stringent", "A2": second})
    means, errors = weighted_means(trial, regime)
    assert abs(means[-1] - trial.value(regime)) < 4 * errors[-1]
    assert trial.value(regime) > trial.values["(stringent, TDM, NTX)"]


@pytest.mark.parametrize("make", STUDIES)
def test_dropouts_leave_at_every_point_and_enrichment_stays(make):
    trial = make(4000, 500, dropout=0.3, random_state=0)
    arrays = read_trial(trial.design, trial.data, trial.data[trial.outcomes], visits=True)
    second, gone = arrays.stages[1], np.isnan(arrays.y)
    assert gone[:4000].mean() == pytest.approx(0.3, abs=0.03)
    assert not gone[4000:].any()
    assert (second.history < 0).any()
    assert (second.has_choice & (second.treatment < 0)).any()
    assert (gone & second.randomized).any()


def test_violations_move_the_data_as_stated():
    def data(**settings):
        return datasets.make_smarter(20_000, 20_000, random_state=0, **settings).data

    plain, shifted = data(), data(enrichment_shift=0.5)
    change = 0.5 * plain["enriched"] * plain["A2"] * (1 - plain["S1"])
    np.testing.assert_allclose(shifted["Y"] - plain["Y"], change, atol=1e-12)
    stayers = data(informative_dropout=0.8).query("not enriched")["Y"]
    assert stayers.mean() > plain.query("not enriched")["Y"].mean() + 0.5
    tilted = data(scenario=2).query("enriched and S1 < 2")
    assert (tilted["A1"] == 1).mean() == pytest.approx(0.622, abs=0.015)


@pytest.mark.parametrize(
    "settings", [{"n": 0}, {"m": -1}, {"completion": 1.2}, {"setting": 3}, {"random_state": "a"}]
)
def test_impossible_settings_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        datasets.make_smarter(**settings)
