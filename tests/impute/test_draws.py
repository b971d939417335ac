import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from smarterlearn._models._regression._mixed import (
    PredictorRows,
    _Equations,
    generalized_mixed,
    linear_mixed,
)
from smarterlearn.impute._draws import ImputationTask, draw

FLAT = np.full(3, 1e-9)


def problem(n=120, clusters=0, seed=0):
    rng = np.random.default_rng(seed)
    matrix = np.column_stack([np.ones(n), rng.normal(size=(n, 2))])
    return (
        rng,
        PredictorRows(matrix, np.arange(n) % max(clusters, 1), clusters),
        matrix @ [0.5, 1, -0.5],
    )


def test_linear_draws_follow_the_posterior_of_least_squares():
    rng, rows, mean = problem(n=30)
    y = mean + 2 * rng.normal(size=30)
    ols, fit = sm.OLS(y, rows.matrix).fit(), linear_mixed(rows, y, FLAT, None)
    assert_allclose(fit.predict(rows), ols.fittedvalues, atol=1e-7)
    assert_allclose(fit.scale, ols.scale, rtol=1e-7)
    slopes = np.array(
        [linear_mixed(rows, y, FLAT, rng).parameters.coefficients[1:] for _ in range(3000)]
    )
    assert_allclose(slopes.mean(axis=0), ols.params[1:], atol=4 * ols.bse.max() / np.sqrt(3000))
    assert_allclose(slopes.var(axis=0), ols.bse[1:] ** 2 * 27 / 25, rtol=0.1)


def test_counts_agree_with_quasi_poisson():
    rng, rows, linked = problem()
    y = rng.negative_binomial(2, 2 / (2 + np.exp(linked))).astype(float)
    glm = sm.GLM(y, rows.matrix, family=sm.families.Poisson()).fit(scale="X2")
    fit = generalized_mixed(rows, y, FLAT, None, binary=False)
    assert_allclose(np.exp(fit.predict(rows)), glm.fittedvalues, rtol=1e-4)
    assert_allclose(fit.scale, glm.scale, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:'C' was deprecated:FutureWarning")  # From scikit-learn 1.10.
def test_logistic_agrees_with_scikit_learn():
    rng, rows, linked = problem()
    y = np.zeros(120)
    y[np.argsort(linked + rng.logistic(size=120))[60:]] = 1  # half are events, so no offset
    theirs = LogisticRegression(C=0.5, fit_intercept=False, tol=1e-10).fit(rows.matrix, y)
    fit = generalized_mixed(rows, y, np.full(3, 8.0), None, binary=True)
    assert_allclose(fit.parameters.coefficients, theirs.coef_[0], atol=1e-4)


def test_rare_events_are_not_inflated_by_drawing_the_model():
    rng = np.random.default_rng(0)
    rows, y = PredictorRows(np.ones((40, 1)), np.zeros(40, int)), (np.arange(40) < 3).astype(float)
    draws = [
        generalized_mixed(rows, y, FLAT[:1], rng, binary=True).predict(rows)[0] for _ in range(600)
    ]
    assert np.mean(expit(draws)) == pytest.approx(3 / 40, abs=0.006)
    assert np.std(expit(draws)) == pytest.approx(np.sqrt(3 * 37 / 40**2 / 41), rel=0.15)


def test_cluster_effects_are_those_of_a_ridge_on_indicators():
    rng, rows, mean = problem(clusters=15)
    weights, penalty = rng.uniform(0.5, 2, 120), np.array([0.1, 1, 3])
    y = mean + rng.normal(size=15)[rows.cluster] + rng.normal(size=120)
    equations = _Equations(rows, weights, penalty, 0.7)
    centre = equations.centre(rng)
    found = equations.solve(y, centre)

    full = np.hstack([rows.matrix, np.eye(15)[rows.cluster]])
    ridge = np.diag(np.r_[penalty, np.full(15, 1 / 0.7)])
    inverse = np.linalg.inv(full.T * weights @ full + ridge)
    expected = inverse @ (
        full.T @ (weights * y) + ridge @ np.r_[centre.coefficients, centre.effects]
    )
    assert_allclose(np.r_[found.coefficients, found.effects], expected, atol=1e-10)
    assert_allclose(equations.residual_df(), 120 - np.trace(full @ inverse @ full.T * weights))


def test_random_intercepts_agree_with_a_mixed_model():
    rng, rows, mean = problem(n=400, clusters=40)
    y = mean + rng.normal(size=40)[rows.cluster] + rng.normal(size=400)
    mixed, fit = sm.MixedLM(y, rows.matrix, rows.cluster).fit(), linear_mixed(rows, y, FLAT, None)
    assert_allclose(fit.predict(rows), mixed.fittedvalues, atol=0.05)
    assert_allclose(fit.scale, mixed.scale, rtol=0.02)


def test_matching_among_equal_predictions_uses_every_donor():
    rng = np.random.default_rng(0)
    known, wanted = (
        PredictorRows(np.eye(2)[np.arange(n) % 2], np.zeros(n, int)) for n in (60, 2000)
    )
    values = np.arange(60.0) + 1000 * (np.arange(60) % 2)
    drawn = draw(
        "matching", ImputationTask(known, values, wanted, np.full(2, 1e-9), rng, proper=False)
    )
    assert set(drawn) == set(values)
    assert np.mean((drawn > 500) == np.arange(2000) % 2) == 1
