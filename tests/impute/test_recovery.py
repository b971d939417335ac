"""Imputation gives back what the complete data would have said."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from benchmarks.imputation import coverage
from smarterlearn import SMARTDesign
from smarterlearn._models._parallel import run_seeded
from smarterlearn.datasets import make_adhd, make_autism
from tests.impute.helpers import completions, completions_of, regime_means

N = 20_000


def test_selective_dropout():
    trial = make_autism(N, dropout=0.23, selective_dropout=1, random_state=0)
    assert trial.y.mean() - make_autism(N, random_state=0).y.mean() > 1
    assert_allclose(regime_means(completions_of(trial)[0]), trial.trajectories, atol=0.6)


def test_missed_middle_visits_use_both_sides():
    trial = make_autism(N, rho=0.9, random_state=0)
    data, rng = trial.data.copy(), np.random.default_rng(0)
    data["Y24"] = data["Y24"].mask(rng.random(N) < expit((data["Y36"] - 58) / 8))
    data["Y12"] = data["Y12"].mask(rng.random(N) < 0.2)
    assert trial.data["Y24"].mean() - data["Y24"].mean() > 2
    found, complete = completions_of(trial, data=data)[0], completions_of(trial)[0]
    assert_allclose(regime_means(found), regime_means(complete), atol=0.2)
    assert_allclose(np.corrcoef(found.outcomes.T), np.corrcoef(complete.outcomes.T), atol=0.005)


def test_transition_times_tell_who_had_not_yet_moved():
    trial = make_adhd(N, dropout=0.4, random_state=0)
    responded = make_adhd(N, random_state=0).data["R"].mean()
    (plain,) = completions_of(trial)
    (timed,) = completions_of(trial, transitions={"A2": "stage1_length"})
    assert timed.stages[1].history.mean() == pytest.approx(responded, abs=0.01)
    assert plain.stages[1].history.mean() < responded - 0.03
    last_seen = trial.data[trial.outcomes].notna().sum(axis=1)
    late = trial.data["R"].isna() & timed.stages[1].has_choice
    assert (timed.columns["stage1_length"] >= last_seen)[late].all()
    assert_allclose(regime_means(timed), trial.trajectories, atol=0.07)


def two_visits(rng, draw):
    X = pd.DataFrame({"A1": rng.choice([1, -1], N), "R": rng.integers(2, size=N)})
    X["A2"] = np.where(X["R"] == 0, rng.choice([1, -1], N), np.nan)
    X["Y1"], X["Y2"] = draw(X["A1"], X["A1"] * X["A2"].fillna(0))
    left = rng.random(N) < np.where(X["Y1"] > X["Y1"].mean(), 0.6, 0.1)
    design = SMARTDesign.nonresponders_rerandomized(start=1)
    return design, X, X.assign(Y2=X["Y2"].mask(left))


@pytest.mark.parametrize("kind", ["normal", "categorical", "count", "matching"])
def test_slopes_and_effects_that_differ_by_path(kind):
    rng = np.random.default_rng(0)

    def draw(arm, path):
        if kind == "categorical":
            first = rng.binomial(1, 0.5, N)
            return first, rng.binomial(1, expit(path - 1 + (2 + arm) * first))
        if kind == "count":
            first = rng.poisson(3, N)
            mean = np.exp(path / 3) * (1 + first) ** (0.8 + arm / 5)
            return first, rng.poisson(rng.gamma(mean / 2, 2))
        first = rng.normal(size=N)
        return first, path + (1 + arm / 2) * first + rng.normal(size=N)

    design, full, X = two_visits(rng, draw)
    found, complete = (
        completions(design, d, d[["Y1", "Y2"]], times=[1, 2], models=kind)[0] for d in (X, full)
    )
    spread = full["Y2"].std()
    assert full["Y2"].mean() - X["Y2"].mean() > 0.09 * spread
    assert_allclose(regime_means(found), regime_means(complete), atol=0.04 * spread)
    assert found.y.std() == pytest.approx(spread, rel=0.03)


def test_enrichment_informs_only_what_follows_its_entry():
    trial = make_autism(N // 2, N // 2, dropout=0.4, random_state=0)
    data, late = trial.data.copy(), trial.data["enriched"]
    data.loc[~late, ["Y24", "Y36"]] = np.nan
    data = data.drop(data.index[late & (data["Y12"] > 45) & (data.index % 3 > 0)])
    assert_allclose(regime_means(completions_of(trial, data=data)[0]), trial.trajectories, atol=1)


def test_coverage_in_a_small_study():
    methods = {"imputation": coverage.Method({"n_imputations": 5})}
    study = coverage.Study(make_autism, 200, 0.23, 100, methods)
    results = run_seeded(
        lambda rng: coverage.replicate(study, rng)["imputation"],
        study.replicates,
        random_state=0,
        n_jobs=None,
        description="",
    )
    table = coverage.figures(np.array(results), coverage.truth(study))
    assert (table["bias"].abs() < 0.35 * table["SD"]).all()
    assert table["coverage"].mean() > 91
    assert_allclose(table["SE"], table["SD"], rtol=0.3)
