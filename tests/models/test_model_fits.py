"""The fits, model calls, folds and parallel work that all estimators share."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from smarterlearn import TrialWarning
from smarterlearn._messages import Kind
from smarterlearn._models._folds import join_folds, run_folds
from smarterlearn._models._parallel import run_parallel
from smarterlearn._models._regression._logistic import logistic
from smarterlearn._models._sklearn._adapter import fit_mean, predict_mean

RNG = np.random.default_rng(0)
MATRIX = np.column_stack([np.ones(300), RNG.normal(size=(300, 2))])
TABLE = pd.DataFrame(MATRIX[:, 1:], columns=["a", "b"])
CLASSES, WEIGHTS, SHARES = RNG.integers(3, size=300), RNG.exponential(size=300), RNG.random(300)


def test_weights_and_offset_agree_with_statsmodels():
    event, family = CLASSES == 1, sm.families.Binomial()
    theirs = sm.GLM(event, MATRIX, family, offset=SHARES, var_weights=WEIGHTS).fit(tol=1e-13)
    ours = logistic(MATRIX, event, WEIGHTS, offset=SHARES)
    assert_allclose(ours.coefficients, theirs.params, atol=1e-9)
    assert_allclose(np.linalg.inv(ours.information), theirs.cov_params(), atol=1e-7)


def test_multinomial_fit_agrees_with_statsmodels():
    theirs, ours = sm.MNLogit(CLASSES, MATRIX).fit(disp=False), logistic(MATRIX, CLASSES)
    assert_allclose(ours.probabilities, theirs.predict(), atol=1e-9)
    assert_allclose(ours.information, -theirs.model.hessian(theirs.params), atol=1e-7)
    assert_allclose(ours.scores(MATRIX), theirs.model.score_obs(theirs.params), atol=1e-8)


def test_ridge_agrees_with_scikit_learn_under_separation():
    event = MATRIX[:, 1] > 0
    theirs = LogisticRegression(C=2, solver="newton-cholesky", tol=1e-12).fit(TABLE, event)
    ours = logistic(MATRIX, event, ridge=np.array([0, 0.5, 0.5]))
    assert_allclose(ours.coefficients, [*theirs.intercept_, *theirs.coef_[0]], atol=1e-7)


@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_the_end_of_a_pipeline(routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        model = make_pipeline(StandardScaler(), LinearRegression())
        found = predict_mean(fit_mean(model, TABLE, SHARES, WEIGHTS), TABLE)
    assert_allclose(found, sm.WLS(SHARES, MATRIX, WEIGHTS).fit().fittedvalues)


def test_a_classifier_in_a_pipeline_fits_probabilities():
    model = make_pipeline(StandardScaler(), LogisticRegression(C=1e12, tol=1e-10))
    expected = sm.GLM(SHARES, MATRIX, sm.families.Binomial()).fit().fittedvalues
    assert_allclose(predict_mean(fit_mean(model, TABLE, SHARES), TABLE), expected, atol=1e-6)


def test_folds_are_joined_in_row_order():
    assert_allclose(join_folds(run_folds(SHARES.__getitem__, CLASSES, None), CLASSES), SHARES)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_workers_get_the_configuration_and_return_their_warnings(n_jobs):
    def task(item):
        Kind.TOO_FEW.warn("Few.", column="A1")
        return item, sklearn.get_config()["assume_finite"]

    with sklearn.config_context(assume_finite=True), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = run_parallel(task, range(3), n_jobs=n_jobs, description="")
    assert found == [(0, True), (1, True), (2, True)]
    ours = {(w.message.kind, w.message.column) for w in caught if w.category is TrialWarning}
    assert ours == {("too_few", "A1")}
