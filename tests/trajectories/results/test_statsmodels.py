"""The statsmodels result: each member is right for weighted, replicated rows, or refuses."""

import pickle

import numpy as np
import pytest
from statsmodels.genmod.generalized_estimating_equations import GEEResultsWrapper

from smarterlearn import InputError
from smarterlearn.trajectories._results._statsmodels import _VALID
from tests.trajectories.helpers import fit, long_rows, make_table

pytestmark = pytest.mark.filterwarnings("ignore:.*(outcomes are missing|fewer than 5 people)")


@pytest.mark.parametrize("solver", ["batched", "auto"])
def test_results_show_our_standard_errors_and_pickle(solver):
    model = fit(make_table(), correlation="ar1", solver=solver)
    assert "results" not in vars(model._fit)
    results = model.results_
    assert isinstance(results, GEEResultsWrapper)
    np.testing.assert_allclose(results.bse, model.coefficients_.std_error)
    np.testing.assert_allclose(results.cov_params(), model.coefficients_.covariance)
    np.testing.assert_allclose(results.t_test(np.eye(8)).sd, model.coefficients_.std_error)
    assert list(results.params.index) == list(model.coefficients_.estimate.index)
    text = str(results.summary())
    assert "those of coefficients_" in text
    assert "Skew" not in text
    restored = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(restored.results_.bse, results.bse)
    np.testing.assert_array_equal(restored.auc().df, model.auc().df)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(results)).bse, results.bse)


def test_rows_and_predictions():
    table = make_table(family="poisson", missed=0.1)
    model = fit(table, family="poisson", correlation="ar1")
    results, (rows, matrix) = model.results_, long_rows(table)
    means = np.exp(matrix @ model.coefficients_.estimate)
    np.testing.assert_allclose(np.sort(results.fittedvalues), np.sort(means))
    pearson = (rows["y"] - means) / np.sqrt(means)
    np.testing.assert_allclose(np.sort(results.resid_pearson), np.sort(pearson))
    variances = np.diag(matrix[:5] @ model.coefficients_.covariance.to_numpy() @ matrix[:5].T)
    np.testing.assert_allclose(
        results.get_prediction(matrix[:5]).se_mean, means[:5] * np.sqrt(variances)
    )


def test_every_member_answers_or_names_what_to_use():
    results = fit(make_table(), correlation="ar1").results_
    refused = {}
    for name in [name for name in dir(results) if not name.startswith("_")]:
        try:
            if callable(member := getattr(results, name)) and name not in _VALID:
                member()
        except InputError as error:
            refused[name] = str(error)
    assert all("Use " in text or "estimator" in text for text in refused.values())
    wrong = {"qic", "aic", "llf", "deviance", "pearson_chi2", "cov_naive", "get_margeff"}
    assert wrong | {"sensitivity_params", "plot_added_variable", "get_influence"} <= refused.keys()
    assert not refused.keys() & _VALID


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda results: results.qic(scale=1.0), r"qic\(\)"),
        (lambda results: results.sensitivity_params(0.1, 0.8, 2), "rho="),
        (lambda results: results.standard_errors("naive"), "cov_params"),
        (lambda results: results.conf_int(cov_type="bias_reduced"), "CR3"),
    ],
)
def test_refusals_name_the_alternative(call, advice):
    with pytest.raises(InputError, match=advice):
        call(fit(make_table()).results_)
