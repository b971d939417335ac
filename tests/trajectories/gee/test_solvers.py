"""The two solvers, the working covariances, and fits that end on a boundary."""

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.genmod.families import links

from smarterlearn import TrialWarning, WeightedReplicatedGEE
from tests.trajectories.helpers import (
    CLUSTERED,
    DESIGN,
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
    default = fit(table, *design, cov_type="sandwich", solver="auto", **settings)
    assert default._fit.solution.solver == "statsmodels"
    theirs = default.results_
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


@pytest.fixture
def gee_fits(monkeypatch):
    """The model, starting values and result of each call of statsmodels' `GEE.fit`."""
    calls, original = [], sm.GEE.fit

    def spy(model, *args, **settings):
        calls.append((model, settings["start_params"].copy(), original(model, *args, **settings)))
        return calls[-1][2]

    monkeypatch.setattr(sm.GEE, "fit", spy)
    return calls


@pytest.mark.parametrize("n", [80, 9000])
@pytest.mark.parametrize("trajectory", ["piecewise", "saturated"])
@pytest.mark.parametrize(
    ("family", "rho"), [("gaussian", 0.4), ("gaussian", None), ("binomial", None)]
)
def test_statsmodels_goes_from_a_constant_mean_to_the_root(gee_fits, n, trajectory, family, rho):
    table = make_table(n, family=family, missed=0.05)
    settings = {"trajectory": trajectory, "family": family, "correlation": "ar1", "rho": rho}
    default = fit(table, solver="auto", cov_type="sandwich", **settings)
    model, start, _ = gee_fits[0]
    assert np.ptp(model.exog @ start) < 1e-9
    np.testing.assert_array_equal(default.coefficients_.estimate, gee_fits[-1][2].params)
    count = len(gee_fits)
    assert_same(default.auc(), fit(table, cov_type="sandwich", **settings).auc())
    assert len(gee_fits) == count


def test_the_overrides_give_what_statsmodels_own_methods_do(gee_fits):
    fit(make_table(), solver="auto")
    model = gee_fits[0][0]
    pairs = zip(model.cluster_list(model.exog), sm.GEE.cluster_list(model, model.exog), strict=True)
    assert all(np.array_equal(*pair) for pair in pairs)
    np.testing.assert_array_equal(
        model.mean_deriv(model.exog, model.endog), sm.GEE.mean_deriv(model, model.exog, model.endog)
    )


def positive_table():
    table = make_table(150)
    table[VISITS] = np.exp(table[VISITS] / 4)
    return table


@pytest.mark.parametrize("solver", ["batched", "statsmodels"])
@pytest.mark.parametrize(
    "family",
    [
        sm.families.InverseGaussian(),
        sm.families.Gamma(),
        sm.families.Gamma(links.Log()),
        sm.families.Gamma(links.Identity()),
        sm.families.Poisson(links.Sqrt()),
        sm.families.Gaussian(links.Log()),
        sm.families.Tweedie(var_power=1.5),
    ],
)
def test_convergence_does_not_depend_on_units(solver, family):
    table, settings = positive_table(), {"family": family, "correlation": "ar1", "solver": solver}
    expected = fit(table, covariates=[], **settings).mean().summary().iloc[:, :4]
    for unit in (1e-6, 5e7):
        model = fit(table.assign(**(table[VISITS] * unit)), covariates=[], **settings)
        assert model._fit.solution.solver == solver
        np.testing.assert_allclose(model.mean().summary().iloc[:, :4] / unit, expected, rtol=1e-8)


def test_a_step_outside_the_links_range_is_shortened():
    table = make_table(200)
    cost = np.exp(2.5 * table["A1"] + table["z"] / 10)
    model = WeightedReplicatedGEE(DESIGN, covariates=[], family=sm.families.InverseGaussian())
    with pytest.warns(TrialWarning, match="statsmodels did not find the root"):
        model.fit(table, cost)
    assert "took over from statsmodels" in repr(model.mean())
    assert "took over" not in repr(model.set_params(solver="batched").fit(table, cost).mean())
    np.testing.assert_allclose(model.mean().estimate, model.observed_means().iloc[0], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.*a copy of the outcome")
@pytest.mark.parametrize("solver", ["batched", "statsmodels"])
@pytest.mark.parametrize(
    ("family", "sign"),
    [
        (sm.families.Binomial(links.Log()), 1),
        (sm.families.Binomial(links.Identity()), 1),
        (sm.families.Binomial(links.Probit()), 1),
        (sm.families.Poisson(links.Identity()), -1),
    ],
)
def test_a_mean_that_ends_on_a_boundary_says_so(solver, family, sign):
    table = make_table(200)
    model = WeightedReplicatedGEE(DESIGN, family=family, solver=solver)
    with pytest.warns(TrialWarning, match="ends on a boundary"):
        model.fit(table, 1 * (sign * table["x"].to_numpy() > 0))
    assert "boundary" in repr(model.coefficients_)


def test_a_steep_covariate_is_not_a_boundary():
    table = make_table(200, family="binomial")
    table.loc[0, ["x", *VISITS]] = 120, 1, 1, 1, 1
    model = WeightedReplicatedGEE(DESIGN, family="binomial")
    model._fit_trial(model._read(table, table["Y3"]))
    assert model._fit.solution.converged
    assert model.coefficients_.estimate["x"] > 0.3


def test_predictions_outside_the_familys_range_warn():
    table = make_table(200, family="binomial")
    model = fit(table, family=sm.families.Binomial(links.Log()), formula="x")
    with pytest.warns(TrialWarning, match="outside the range of the binomial"):
        assert model.predict(table.assign(x=30)).min() > 1


@pytest.mark.parametrize("correlation", CORRELATIONS[1:])
def test_a_correlation_that_ends_on_a_boundary_says_so(correlation):
    table = make_table()
    table[VISITS] = table[VISITS].add(50 * np.random.default_rng(1).normal(size=80), axis=0)
    with pytest.warns(TrialWarning, match="rho.*boundary"):
        assert "boundary" in repr(fit(table, correlation=correlation, solver="auto").mean())
