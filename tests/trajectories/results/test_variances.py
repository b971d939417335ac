"""Variances and degrees of freedom against their definitions, with n by n matrices."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from smarterlearn import SMARTDesign, Stage, WeightedReplicatedGEE
from smarterlearn.datasets import make_autism
from smarterlearn.inference._variance import _sandwich
from smarterlearn.trajectories._gee import _replication
from tests.trajectories.helpers import (
    CLUSTERED,
    DESIGN,
    REGIMES,
    TIMES,
    VISITS,
    ar1,
    assert_same,
    fit,
    least_squares,
    long_rows,
    make_table,
    piecewise_rows,
    whitened,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*(outcomes are missing|fewer than 5 people)")


@pytest.mark.parametrize(("design", "sites"), [(DESIGN, None), (CLUSTERED, 16)])
def test_cr3_is_the_jackknife(design, sites):
    table = make_table(50, missed=0.15, sites=sites)
    labels, matrix, y = whitened(table, ar1(0.5))
    weights = labels["weight"].to_numpy()
    full = least_squares(matrix, y, weights)
    changes = np.array(
        [
            least_squares(matrix, y, weights * (labels["site"] != s).to_numpy()) - full
            for s in range(50)
        ]
    )
    model = fit(table, design, correlation="ar1", rho=0.5, cov_type="CR3")
    np.testing.assert_allclose(model.coefficients_.estimate, full, rtol=1e-9)
    np.testing.assert_allclose(model.coefficients_.covariance, changes.T @ changes, atol=1e-12)


def test_the_series_for_large_trials_is_exact(monkeypatch):
    table = make_table(4000, missed=0.1)
    series = fit(table, correlation="ar1").auc()
    monkeypatch.setattr(_sandwich, "_SERIES_LEVERAGE", 0)
    assert_same(series, fit(table, correlation="ar1").auc(), 1e-11)


@pytest.mark.parametrize("cov_type", ["small_sample", "CR2"])
def test_block_size_changes_nothing(monkeypatch, cov_type):
    table = make_table(1100, missed=0.001)
    whole = fit(table, correlation="ar1", variance="visit", cov_type=cov_type).auc().pairwise()
    monkeypatch.setattr(_replication, "BLOCK_CELLS", 1)
    pieces = fit(table, correlation="ar1", variance="visit", cov_type=cov_type).auc().pairwise()
    assert_same(pieces, whole)
    np.testing.assert_allclose(pieces.df, whole.df, rtol=1e-9)


@pytest.mark.parametrize(("design", "sites"), [(DESIGN, None), (CLUSTERED, 16)])
def test_default_df_treat_copies_as_the_same_outcomes(design, sites):
    table = make_table(50, missed=0.15, sites=sites)
    labels, matrix, _ = whitened(table, ar1(0.5))
    estimator = np.linalg.solve(matrix.T * labels["weight"].to_numpy() @ matrix, matrix.T)
    estimator *= labels["weight"].to_numpy()
    errors = pd.get_dummies(labels["person"] * 4 + labels["visit"]).to_numpy(float)
    residuals = errors - matrix @ estimator @ errors
    units = pd.get_dummies(labels["site"]).to_numpy(float).T
    influences = np.einsum("jr,pr,re->pje", units, estimator, residuals, optimize=True)
    gram = influences @ influences.mT
    expected = np.trace(gram, axis1=1, axis2=2) ** 2 / (gram**2).sum(axis=(1, 2))
    model = fit(table, design, correlation="ar1", rho=0.5)
    np.testing.assert_allclose(model.coefficients_.df, expected, rtol=1e-9)


def test_estimated_weights_follow_the_formula():
    table = make_table(120)
    again = (table["R"] == 0).to_numpy()
    scores, probability = np.zeros((120, 5)), np.ones(120)
    stages = [("A1", ["x"], np.ones(120, dtype=bool), [0, 1]), ("A2", ["x", "z"], again, [2, 3, 4])]
    for treatment, columns, rows, at in stages:
        exog, got = sm.add_constant(table.loc[rows, columns]), table.loc[rows, treatment] == 1
        fitted = sm.Logit(got, exog).fit(disp=0, tol=1e-13).predict()
        probability[rows] *= np.where(got, fitted, 1 - fitted)
        scores[np.ix_(rows, at)] = exog.mul(got - fitted, axis=0)
    labels, matrix = long_rows(table)
    weights = 1 / probability[labels["person"]]
    beta = least_squares(matrix, labels["y"], weights)
    rows = matrix * (weights * (labels["y"].to_numpy() - matrix @ beta))[:, None]
    u = pd.DataFrame(rows).groupby(labels["person"]).sum().to_numpy()
    middle = u.T @ u - u.T @ scores @ np.linalg.solve(scores.T @ scores, scores.T @ u)
    bread = np.linalg.inv(matrix.T * weights @ matrix)
    model = fit(table, propensity={"A1": "x", "A2": "x + z"}, cov_type="sandwich")
    np.testing.assert_allclose(model.coefficients_.estimate, beta, rtol=1e-8)
    np.testing.assert_allclose(model.coefficients_.covariance, bread @ middle @ bread, atol=1e-11)


@pytest.mark.parametrize(
    "settings",
    [{}, {"family": "binomial"}, {"family": "poisson", "formula": "x * A1 + time * (A1 + A2)"}],
)
def test_default_variance_matches_a_jackknife_that_averages_afresh(settings):
    table = make_table(120, family=settings.get("family", "gaussian"))
    if not settings:
        table[VISITS] = table[VISITS].add(5 * table["x"], axis=0)
    model = fit(table, **settings)
    default, fixed, full = model.mean(), fit(table, cov_type="CR3", **settings).mean(), model.mean()
    trial = model.set_params(cov_type="sandwich")._read(table, table[VISITS])
    refits = [model._fit_trial(trial.take(np.arange(120) != i)).mean() for i in range(120)]
    jackknife = np.sqrt(sum((each.estimate - full.estimate) ** 2 for each in refits))
    np.testing.assert_allclose(default.std_error, jackknife, rtol=0.02)
    assert "count as fixed" in repr(fixed)
    assert "count as fixed" not in repr(default)
    if not settings:
        assert (fixed.std_error < 0.6 * jackknife).all()


def test_effect_size_is_the_papers():
    table = make_table(150)
    model = fit(table, cov_type="CR3")
    sizes, areas = model.effect_size(), model.auc().estimate
    own = np.trapezoid(table[VISITS], TIMES)
    variances = []
    for a1, a2 in REGIMES[:2]:
        weights = (table["A1"] == a1) * np.where(table["R"] == 1, 2, 4 * (table["A2"] == a2))
        variances.append(np.cov(own, aweights=weights, ddof=0))
    expected = (areas.iloc[0] - areas.iloc[1]) / np.sqrt(np.mean(variances))
    assert sizes.estimate["(1, 1) - (1, -1)"] == pytest.approx(expected, rel=1e-10)


def test_effect_size_variance_is_the_sum_of_squared_derivatives_by_weight():
    table = make_table(60).assign(p=0.5)
    design = SMARTDesign([Stage("A1", [1, -1], probability="p"), DESIGN.stages[1]])
    model = fit(table, design, cov_type="sandwich")
    sizes, trial, squares = model.effect_size(), model._read(table, table[VISITS]), 0
    for person in np.eye(60):
        first = replace(trial.stages[0], probability=0.5 / (1 + 1e-6 * person))
        moved = model._fit_trial(replace(trial, stages=(first, trial.stages[1]))).effect_size()
        squares += ((moved.estimate - sizes.estimate) / 1e-6) ** 2
    np.testing.assert_allclose(sizes.std_error, np.sqrt(squares), rtol=1e-6)


def test_a_person_who_alone_decides_a_coefficient_breaks_nothing():
    table = make_table(60).assign(rare=np.arange(60) == 7)
    for cov_type in ("small_sample", "CR2", "CR3"):
        with_it = fit(table, covariates=["x", "rare"], cov_type=cov_type).auc().pairwise()
        without = fit(table, cov_type=cov_type).auc().pairwise()
        np.testing.assert_allclose(with_it.std_error, without.std_error, rtol=0.15)
        assert (with_it.df > 5).all()


def test_means_are_averages_over_covariates():
    table = make_table(family="binomial")
    model = fit(table, family="binomial")
    beta, x = model.coefficients_.estimate.to_numpy(), table["x"] - table["x"].mean()
    grid = np.linspace(0, 8, 4001)
    curve = np.mean([1 / (1 + np.exp(-piecewise_rows(grid, 1, -1, v) @ beta)) for v in x], axis=0)
    assert model.mean().estimate["(1, -1)"] == pytest.approx(curve[-1], rel=1e-12)
    assert model.auc().estimate["(1, -1)"] == pytest.approx(np.trapezoid(curve, grid), rel=1e-7)


def test_default_intervals_cover_in_a_trial_of_61():
    covered = []
    for seed in range(250):
        trial = make_autism(61, random_state=seed)
        model = WeightedReplicatedGEE(trial.design, times=trial.times, correlation="ar1")
        model._fit_trial(model._read(trial.data, trial.data[trial.outcomes]))
        truth = np.trapezoid(trial.trajectories, trial.times)
        truth = truth[[0, 0, 1]] - truth[[1, 2, 2]]
        table = model.auc().pairwise().summary()
        covered.append((table["ci_low"] <= truth) & (truth <= table["ci_high"]))
    assert (np.abs(np.mean(covered, axis=0) - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 250)).all()
