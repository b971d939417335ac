import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from benchmarks.learning.trials import NONREGULAR, NONREGULAR_FORMULAS, TWO_STAGES
from smarterlearn import InputError, QLearner, SMARTDesign, TrialWarning
from smarterlearn.inference import sampling_units
from smarterlearn.learning._q import _bootstrap
from smarterlearn.learning._q._resamples import Resampler
from tests.learning.helpers import (
    DESIGN,
    FORMULAS,
    TEXT,
    TEXT_FORMULAS,
    make_table,
    slow_fit,
    text_table,
)


def population_of(learner):
    return _bootstrap.SamplingFrame(*sampling_units(learner._trial))


@pytest.mark.parametrize("reward", [False, True])
def test_each_resample_is_a_refit_on_the_rows_drawn(reward):
    data = make_table()
    learner = QLearner(DESIGN, formulas=FORMULAS, rewards={"A1": "Y1"} if reward else None)
    population = population_of(learner.fit(data, data["Y"]))
    counts = population.counts(population.draw([250, 90], 3, np.random.default_rng(0)))
    assert (counts[:, data["late"]].sum(axis=1) == 90).all()
    resampler = Resampler(learner._trial, learner._steps, False)
    for k, refit in resampler.refit(counts, 0).items():
        found = resampler.decisions[k].projection.coefficients(refit.solutions)
        drawn = (data.loc[data.index.repeat(row.astype(int))] for row in counts)
        expected = [slow_fit(rows, reward)[f"A{k + 1}"] for rows in drawn]
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_clusters_are_drawn_whole():
    design = SMARTDesign(TWO_STAGES.stages, cluster="site")
    sites = NONREGULAR["6"].draw(60, np.random.default_rng(0)).rename_axis("site")
    data = pd.concat([sites, sites.assign(Y=sites["Y"] + 1)]).reset_index()
    population = population_of(QLearner(design).fit(data, data["Y"]))
    counts = population.counts(population.draw([60], 5, np.random.default_rng(0)))
    np.testing.assert_array_equal(counts[:, :60], counts[:, 60:])


def test_limits_are_quantiles_of_twice_the_estimate_less_the_draws():
    data = make_table()
    learner = QLearner(DESIGN, formulas=FORMULAS).fit(data, data["Y"])
    result = learner.bootstrap(200, random_state=0)
    reflected = 2 * learner.coefficients_["A1"].to_numpy() - result._draws[0].coefficients
    limits = result.summary(0.1).loc["A1", ["ci_low", "ci_high"]]
    np.testing.assert_allclose(limits.T, np.quantile(reflected, [0.05, 0.95], axis=0))
    effect = result.effects(pd.DataFrame({"X1": [1.5]}), "A1").iloc[0]
    expected = np.quantile(reflected @ [0, 0, -2, -3], [0.025, 0.975])
    np.testing.assert_allclose(effect[["ci_low", "ci_high"]], expected)
    assert "200 resamples" in repr(result)


def test_results_do_not_depend_on_workers():
    data = make_table()
    learners = (QLearner(DESIGN, random_state=0, n_jobs=n).fit(data, data["Y"]) for n in (1, 2))
    pd.testing.assert_frame_equal(*(learner.bootstrap().summary() for learner in learners))


@pytest.mark.parametrize("name", ["1", "3"])
def test_coverage_in_small(name):
    rng, model, covered = np.random.default_rng(0), NONREGULAR[name], []
    for _ in range(60):
        data = model.draw(300, rng)
        learner = QLearner(TWO_STAGES, formulas=NONREGULAR_FORMULAS).fit(data, data["Y"])
        _, low, high = learner.bootstrap(200, random_state=rng).summary().loc[("A1", "A1")]
        covered.append(low <= model.first_stage[2] <= high)
    # Three Monte Carlo errors below 95%.
    assert np.mean(covered) > 0.86


def test_the_double_bootstrap_takes_the_smallest_tuning_that_covers(monkeypatch):
    monkeypatch.setattr(_bootstrap, "_OUTER", 20)
    data = NONREGULAR["5"].draw(150, np.random.default_rng(0))
    learner = QLearner(TWO_STAGES, formulas=NONREGULAR_FORMULAS).fit(data, data["Y"])
    result = learner.bootstrap(50, tuning="double_bootstrap", random_state=0)
    assert result.tuning in _bootstrap.TUNING_GRID
    share, size, _ = result.resamples.loc["A1"]
    assert size == np.ceil(150 ** ((1 + result.tuning * (1 - share)) / (1 + result.tuning)))
    monkeypatch.setattr(_bootstrap, "_coverage", lambda r, p, tuning, rng: [0.89 + tuning])
    assert learner.bootstrap(50, tuning="double_bootstrap").tuning == 0.075


@pytest.mark.parametrize("sign", [1, -1])
def test_best_sets_hold_what_cannot_be_told_from_the_best(sign):
    data = text_table()
    learner = QLearner(TEXT, formulas=TEXT_FORMULAS, greater_is_better=sign > 0).fit(
        data, sign * data["Y"]
    )
    patients = pd.DataFrame({"site": "north", "first": "talk", "score": [0, 5, 10, np.nan]})
    sets = learner.bootstrap(random_state=0).best_sets(patients)
    assert list(sets["first"]) == [("talk",)] * 4
    low, middle, high, unknown = sets["second"]
    assert (low, set(middle), high) == (("stay",), {"stay", "switch"}, ("switch",))
    assert middle[0] == learner.predict(patients)["second"][1]
    assert pd.isna(unknown)


def test_singular_resamples_are_counted_and_reported():
    data = make_table(24, 0, dropout=0)
    with pytest.warns(TrialWarning):
        learner = QLearner(DESIGN).fit(data, data["Y"])
    with pytest.warns(TrialWarning, match="resamples had too few distinct people"):
        result = learner.bootstrap(200, random_state=0)
    assert result.resamples["n_singular"].min() > 0
    assert np.isfinite(result.summary()).all(axis=None)
    assert "left a coefficient of A1 open" in repr(result)


def test_mistakes():
    data = make_table()
    with pytest.raises(InputError, match="needs least squares"):
        QLearner(DESIGN, Ridge()).fit(data, data["Y"]).bootstrap()
    with pytest.raises(InputError, match="double_bootstrap"):
        QLearner(DESIGN).fit(data, data["Y"]).bootstrap(tuning="double")
