"""Intervals for rare events, counts and skewed outcomes."""

import numpy as np
import pytest
from scipy import stats

from smarterlearn import SMARTDesign, TrialWarning, WeightedReplicatedGEE
from smarterlearn.impute import MultipleImputation
from tests.trajectories.helpers import CLUSTERED, VISITS, fit, make_schools, make_table

pytestmark = pytest.mark.filterwarnings("ignore:.*(outcomes are missing|fewer than 5)")

FREE = {"trajectory": "saturated", "covariates": []}


def followers(table, a1, a2):
    rows = table[(table["A1"] == a1) & (table["A2"] != -a2)]
    weights = 4.0 - 2 * rows["R"]
    return rows, weights / weights.sum()


@pytest.mark.parametrize("solver", ["batched", "auto"])
@pytest.mark.parametrize("level", [0, 1])
def test_a_regime_whose_outcomes_are_all_alike_gets_exact_limits(solver, level):
    table = make_table(family="binomial")
    table.loc[table["A1"] == 1, "Y3"] = level
    with pytest.warns(TrialWarning, match="boundary"):
        model = fit(table, family="binomial", solver=solver, **FREE)
    weights = followers(table, 1, 1)[1]
    reach = 1 - 0.025 ** (weights @ weights)
    row = model.mean().summary().loc["(1, 1)"]
    expected = [1, 1 - reach, 1] if level else [0, 0, reach]
    np.testing.assert_allclose(row[["estimate", "ci_low", "ci_high"]], expected, atol=1e-5)
    assert (model.mean().pairwise().std_error > 0.01).all()


@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_a_path_whose_outcomes_are_all_alike_adds_noise(family):
    table = make_table(120, family="binomial")
    path = (table["A1"] == 1) & (table["A2"] == 1)
    table.loc[path, "Y3"] = 0
    chance, weights = 0.5 / (path.sum() + 1), followers(table, 1, 1)[1]
    added = chance * (1 - chance) * np.sum(weights[path] ** 2)
    default, plain = (
        fit(table, family=family, cov_type=kind, **FREE).mean() for kind in ("small_sample", "CR3")
    )
    np.testing.assert_allclose(
        default.covariance - plain.covariance, np.diag([added, 0, 0, 0]), atol=1e-10
    )


def test_clusters_without_events_count_for_less_than_their_people():
    table = make_schools(40)
    table.loc[table["A1"] == 1, "well"] = 0
    limits = []
    for design in (CLUSTERED, SMARTDesign.nonresponders_rerandomized()):
        model = WeightedReplicatedGEE(design, family="binomial", covariates=[])
        with pytest.warns(TrialWarning):
            limits.append(model.fit(table, table["well"]).mean().summary().loc["(1, 1)", "ci_high"])
    assert limits[0] > limits[1] > 0


def test_means_of_counts_get_limits_on_the_log_scale():
    model = fit(make_table(family="poisson"), family="poisson")
    for means in (model.mean(), model.auc(), model.option_means(summary="average")):
        factor = np.exp(stats.t.ppf(0.975, means.df) * means.std_error / means.estimate)
        np.testing.assert_allclose(means.summary()["ci_high"], means.estimate * factor)
        assert "log scale" in repr(means)
    for others in (model.change(), model.mean().pairwise()):
        table = others.summary()
        np.testing.assert_allclose(table["ci_low"] + table["ci_high"], 2 * table["estimate"])


def test_counts_that_are_all_0_get_an_upper_limit():
    table = make_table(family="poisson")
    table.loc[table["A1"] == 1, "Y3"] = 0
    with pytest.warns(TrialWarning, match="boundary"):
        row = fit(table, family="poisson", **FREE).mean().summary().loc["(1, 1)"]
    assert row["estimate"] == row["ci_low"] == 0
    assert 0.1 < row["ci_high"] < 1


def test_a_skewed_outcome_keeps_the_log_scale_under_imputation():
    table = make_table(missed=0.1)
    assert "log scale" not in repr(fit(table).mean())
    table[VISITS] = np.exp(table[VISITS] / 1.5)
    model = fit(table, **FREE)
    assert "log scale" in repr(model.mean())
    imputed = MultipleImputation(model, n_imputations=3, random_state=0).fit(table, table[VISITS])
    assert "log scale" in repr(imputed.mean())
