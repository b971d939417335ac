"""The two solvers, the working covariances, and the statsmodels result."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.genmod.generalized_estimating_equations import GEEResults

from smarterlearn import TrialWarning
from tests.trajectories.helpers import (
    CLUSTERED,
    OWN_TIMES,
    VISITS,
    assert_same,
    fit,
    long_rows,
    make_table,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*(outcomes are missing|fewer than 5 people)")

CORRELATIONS = ["independence", "exchangeable", "ar1", "car1", "unstructured"]


def agree_with_statsmodels(table, *design, **settings):
    batched = fit(table, *design, cov_type="sandwich", **settings)
    theirs = fit(table, *design, cov_type="sandwich", solver="statsmodels", **settings).results_
    assert theirs.converged
    np.testing.assert_allclose(batched.coefficients_.estimate, theirs.params, atol=1e-9)
    np.testing.assert_allclose(batched.coefficients_.covariance, theirs.cov_robust, atol=1e-10)
    return batched, theirs


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("correlation", CORRELATIONS)
def test_solvers_agree(family, correlation):
    table = make_table(family=family, missed=0.1)
    agree_with_statsmodels(table, family=family, correlation=correlation)


@pytest.mark.parametrize("variance", ["visit", "regime", "visit_and_regime"])
def test_solvers_agree_with_unequal_variances_own_times_and_clusters(variance):
    table = make_table(120, missed=0.1, sites=24)
    agree_with_statsmodels(table, CLUSTERED, times=OWN_TIMES, correlation="car1", variance=variance)


@pytest.mark.parametrize(
    ("outcome", "family"),
    [
        ("binomial", sm.families.Binomial(sm.families.links.Probit())),
        ("poisson", sm.families.NegativeBinomial(alpha=0.5)),
        ("poisson", sm.families.Gaussian(sm.families.links.Log())),
    ],
)
def test_any_statsmodels_family(outcome, family):
    agree_with_statsmodels(make_table(family=outcome), family=family, correlation="ar1")


def test_statsmodels_finds_the_same_root_from_its_own_start():
    table = make_table(family="poisson", missed=0.1)
    batched, theirs = agree_with_statsmodels(table, family="poisson", correlation="ar1")
    afresh = theirs.model.fit(ctol=1e-9, start_params=np.zeros(8))
    np.testing.assert_allclose(afresh.params, batched.coefficients_.estimate, atol=1e-9)


@pytest.mark.parametrize("correlation", CORRELATIONS[1:])
@pytest.mark.parametrize("variance", ["pooled", "visit", "regime", "visit_and_regime"])
def test_working_covariance_is_the_weighted_moments(correlation, variance):
    table = make_table(missed=0.15)
    model = fit(table, correlation=correlation, variance=variance)
    rows, matrix = long_rows(table)
    rows["e"] = rows["y"] - matrix @ model.coefficients_.estimate.to_numpy()
    rows["square"], rows["pooled"] = rows["weight"] * rows["e"] ** 2, 0
    sums = rows.groupby(variance.split("_and_"))[["square", "weight"]].transform("sum")
    variances = sums["square"] / sums["weight"]
    ours = model.variances_.to_numpy()[rows["visit"], rows["regime"]]
    np.testing.assert_allclose(ours, variances, rtol=1e-8)
    rows["r"] = rows["e"] / np.sqrt(variances)
    pairs = rows.merge(rows, on=["person", "regime", "weight"])
    pairs["product"], lag = pairs["r_x"] * pairs["r_y"], pairs["visit_y"] - pairs["visit_x"]

    def average(some, values=None):
        return np.average(some["product"] if values is None else values, weights=some["weight"])

    if correlation == "unstructured":
        moments = pairs.groupby(["visit_x", "visit_y"])[["product", "weight"]].apply(average)
        moments = moments.unstack().to_numpy()
        expected = moments / np.sqrt(np.outer(moments.diagonal(), moments.diagonal()))
        np.testing.assert_allclose(model.rho_, expected, rtol=1e-7)
        return
    used = pairs[lag > 0 if correlation == "exchangeable" else lag == 1]
    gaps = np.array([2, 3, 3])[used["visit_x"]] if correlation == "car1" else np.ones(len(used))
    assert average(used, model.rho_**gaps) == pytest.approx(average(used), rel=1e-8)


def test_fixing_rho_at_its_estimate_changes_nothing():
    table = make_table()
    for correlation in CORRELATIONS[1:]:
        free = fit(table, correlation=correlation)
        assert_same(fit(table, correlation=correlation, rho=free.rho_).auc(), free.auc())


def test_car1_is_ar1_at_equal_spacing():
    table, settings = make_table(missed=0.1), {"times": [0, 2, 4, 6]}
    ar1, car1 = (fit(table, correlation=name, **settings) for name in ("ar1", "car1"))
    assert_same(car1.auc(), ar1.auc())
    assert car1.rho_**2 == pytest.approx(ar1.rho_)


@pytest.mark.parametrize("solver", ["batched", "statsmodels"])
@pytest.mark.parametrize(("scale", "shift"), [(1e8, 0), (1e-8, 0), (1, 1e6)])
@pytest.mark.parametrize("rho", [None, 0.4])
def test_scale_and_level_of_the_outcome(solver, scale, shift, rho):
    table = make_table()
    plain = fit(table, correlation="ar1", rho=rho).auc().pairwise().summary()
    table[VISITS] = table[VISITS] * scale + shift
    table["x"] = table["x"] * 1e6 + 1e9
    moved = fit(table, correlation="ar1", rho=rho, solver=solver).auc().pairwise().summary()
    np.testing.assert_allclose(moved.iloc[:, :4] / scale, plain.iloc[:, :4], atol=1e-7)


@pytest.mark.parametrize("correlation", CORRELATIONS[1:])
def test_very_high_correlation(correlation):
    table = make_table()
    table[VISITS] = table[VISITS].add(5 * np.random.default_rng(1).normal(size=80), axis=0)
    model, _ = agree_with_statsmodels(table, correlation=correlation)
    assert np.min(model.rho_) > 0.9


@pytest.mark.parametrize("solver", ["batched", "statsmodels"])
@pytest.mark.parametrize("correlation", ["independence", "ar1"])
def test_separation_warns(solver, correlation):
    table = make_table(family="binomial")
    table.loc[table["A1"] == 1, "Y3"] = 0.0
    settings = {"family": "binomial", "trajectory": "saturated", "correlation": correlation}
    with pytest.warns(TrialWarning, match="did not converge"):
        model = fit(table, solver=solver, **settings)
    assert model.mean().estimate["(1, 1)"] < 1e-6
    assert 0.05 < model.mean().estimate["(-1, 1)"] < 0.95
    assert "did not converge" in repr(model.mean())


def test_constant_outcomes():
    table = make_table().assign(**dict.fromkeys(VISITS, 3.0))
    means = fit(table, correlation="ar1", variance="visit", solver="auto").mean()
    np.testing.assert_allclose(means.estimate, 3)
    np.testing.assert_allclose(means.std_error, 0, atol=1e-10)


@pytest.mark.parametrize("solver", ["batched", "statsmodels"])
def test_results_show_our_standard_errors_and_pickle(solver):
    model = fit(make_table(), correlation="ar1", solver=solver)
    assert "results" not in vars(model._fit)
    results = model.results_
    assert isinstance(results._results, GEEResults)
    np.testing.assert_allclose(results.bse, model.coefficients_.std_error)
    np.testing.assert_allclose(results.cov_params(), model.coefficients_.covariance)
    np.testing.assert_allclose(results.t_test(np.eye(8)).sd, model.coefficients_.std_error)
    assert list(results.params.index) == list(model.coefficients_.estimate.index)
    assert "those of coefficients_" in str(results.summary())
    restored = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(restored.results_.bse, results.bse)
    np.testing.assert_array_equal(restored.auc().df, model.auc().df)


def test_auto_takes_statsmodels_for_one_ordinary_fit_only():
    table = make_table()
    model = fit(table, solver="auto")
    assert model._fit.statsmodels is not None
    assert model._fit_trial(model._read(table, table[VISITS]))._fit.statsmodels is None
    assert fit(make_table(1001), solver="auto")._fit.statsmodels is None
