"""Intervals for rare events, skewed outcomes and few clusters, against their formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.coverage.measure import one_trial
from benchmarks.coverage.trials import REGIMES, Setting
from smarterlearn import SMARTERValue
from smarterlearn.impute import MultipleImputation
from tests.value.helpers import quiet

pytestmark = quiet


def draw(outcome, n, dropout="none", clusters=0, seed=0):
    setting = Setting(outcome, n, dropout, clusters)
    return setting.design, setting.draw(True, np.random.default_rng(seed))


def weights(data):
    """Regimes by people."""
    raw = np.array([(a == data.A1) * (data.R + 2 * (b == data.A2)) for a, b in REGIMES])
    return raw / raw.sum(axis=1, keepdims=True)


def paths(data):
    return data.groupby(["A1", data.A2.fillna(0)]).ngroup().to_numpy()


def corrected_sandwich(w, y):
    influence = w * (y - (w @ y)[:, None]) / np.sqrt(1 - w)
    return influence @ influence.T


@pytest.mark.parametrize("cov_type", ["small_sample", "sandwich"])
def test_a_regime_without_events_has_the_exact_limit_at_its_effective_size(cov_type):
    design, data = draw("rare", 80)
    y = data.Y * (data.A1 == 1)
    limit = 1 - 0.05 ** (weights(data)[2:] ** 2).sum(axis=1)
    none, every = (SMARTERValue(design, cov_type=cov_type).fit(data, v).values_ for v in (y, 1 - y))
    assert_allclose(none.summary(0.1).iloc[2:, 2:4], np.column_stack([[0, 0], limit]))
    assert_allclose(every.summary(0.1).iloc[2:, 2:4], np.column_stack([1 - limit, [1, 1]]))
    assert "exact binomial limits" in repr(none)


@pytest.mark.parametrize("method", ["smarter", "ipw", "aipw"])
@pytest.mark.parametrize(
    ("dropout", "clusters"), [("path", 0), ("covariate", 0), ("enriched", 0), ("path", 24)]
)
@pytest.mark.parametrize("outcome", ["rare", "counts"])
def test_no_interval_is_without_width(method, dropout, clusters, outcome):
    design, data = draw(outcome, 150, dropout, clusters)
    fit = SMARTERValue(design, method=method).fit(data, data.Y * (data.A1 == 1))
    for means in (fit.values_, fit.option_means()):
        last = means.summary().iloc[-1]
        assert last.ci_low == 0
        assert last.ci_high > 0.03


def test_paths_whose_outcomes_are_all_alike_add_noise():
    design, data = draw("rare", 150)
    path, w = paths(data), weights(data)
    y = np.select([path == 0, path == 4], [0, 1], data.Y)
    expected = corrected_sandwich(w, y)
    for p in np.unique(path):
        if np.ptp(y[path == p]) == 0:
            chance = (y[path == p].sum() + 0.5) / (np.sum(path == p) + 1)
            expected += chance * (1 - chance) * w[:, path == p] @ w[:, path == p].T
    assert_allclose(SMARTERValue(design).fit(data, y).values_.covariance, expected, atol=1e-15)
    influence = w * (y - (w @ y)[:, None])
    plain = SMARTERValue(design, cov_type="sandwich").fit(data, y).values_
    assert_allclose(plain.covariance, influence @ influence.T, atol=1e-15)


def test_a_main_effect_adds_noise_for_a_whole_arm_only():
    design, data = draw("rare", 150)
    y = data.R * (data.X > 0.5)
    means = SMARTERValue(design).fit(data, y).option_means()
    assert_allclose(means.std_error, y.groupby(data.A1).sem()[[1, -1]])
    means = SMARTERValue(design).fit(data, y * (data.A1 == 1)).option_means()
    count = np.sum(data.A1 == -1)
    chance = 0.5 / (count + 1)
    assert_allclose(means.std_error.iloc[1] ** 2, chance * (1 - chance) / count)


def test_skewed_counts_have_limits_on_the_log_scale_and_keep_their_differences():
    design, data = draw("counts", 100)
    values, negative = (SMARTERValue(design).fit(data, y).values_ for y in (data.Y, data.Y - 1))
    table = values.summary()
    factor = np.exp(stats.t.isf(0.025, values.df) * table.std_error / table.estimate)
    assert_allclose(table.ci_low, table.estimate / factor)
    assert_allclose(table.ci_high, table.estimate * factor)
    assert_allclose(values.pairwise().summary(), negative.pairwise().summary())
    assert "log scale" in repr(values)
    assert "log scale" not in repr(negative) + repr(values.pairwise())


def test_costs_take_at_least_the_variation_that_the_paths_show_together():
    design, data = draw("costs", 120)
    by_path = data.Y.groupby(paths(data))
    count, squares = by_path.size(), by_path.var(ddof=0) * by_path.size()
    pooled = squares.sum() / ((count - 1) * by_path.mean() ** 2 - squares / count).sum()
    variation = min(np.sqrt(pooled), data.Y.std() / data.Y.mean())
    values = SMARTERValue(design).fit(data, data.Y).values_
    own, floor = (
        values.std_error / values.estimate,
        variation * np.linalg.norm(weights(data), axis=1),
    )
    assert 0 < np.sum(floor > own) < 4
    factor = np.exp(np.maximum(stats.t.isf(0.025, values.df) * own, stats.norm.isf(0.025) * floor))
    assert_allclose(values.summary().ci_high, values.estimate * factor)
    assert_allclose(values.covariance, corrected_sandwich(weights(data), data.Y.to_numpy()))


def test_the_floor_for_costs_keeps_what_adjustment_gains():
    design, data = draw("costs", 400, "covariate")
    y = (1 + np.exp(data.X) + np.random.default_rng(1).normal(0, 0.1, 400)).mask(data.Y.isna())
    fits = [
        SMARTERValue(design, method="aipw", outcome_model=model).fit(data, y).values_.summary()
        for model in ("1", "exp(X)")
    ]
    plain, adjusted = (table.ci_high - table.ci_low for table in fits)
    assert_allclose(adjusted, 4 * fits[1].std_error, rtol=0.03)
    assert adjusted.mean() < 0.6 * plain.mean()


def test_degrees_of_freedom_for_clusters_equal_the_dense_formula():
    design, data = draw("normal", 240, clusters=20, seed=3)
    by_site = data.assign(path=paths(data)).groupby("site")
    size, mean, path = by_site.size(), by_site.Y.mean(), by_site.path.first()
    noise = ((size - 1) * by_site.Y.var()).sum() / (size - 1).sum()
    total = size.groupby(path).transform("sum")
    between = size @ (mean - (size * mean).groupby(path).transform("sum") / total) ** 2
    shared = (between - (20 - path.nunique()) * noise) / (size - size**2 / total).sum()
    assert shared > 0
    omega = np.diag(shared + noise / size)
    w = pd.DataFrame(weights(data).T).groupby(data.site).sum().to_numpy().T
    blocks = np.array([np.diag(v / np.sqrt(1 - v)) @ (np.eye(20) - v) for v in w])

    def between_contrasts(first, second):
        return np.tensordot(first, blocks, 1) @ omega @ np.tensordot(second, blocks, 1).T

    values = SMARTERValue(design).fit(data, data.Y).values_
    for contrast in ([1, 0, 0, 0], [1, -1, 0, 0], [0, 1, -1, 0], [0.5, 0.5, -0.5, -0.5]):
        p = between_contrasts(contrast, contrast)
        found = values.contrast(dict(zip(values.estimate.index, contrast, strict=True))).df
        assert_allclose(found, np.trace(p) ** 2 / np.trace(p @ p))
    rows = np.eye(4)[:3] - np.eye(4)[3]
    expected = np.array([[np.trace(between_contrasts(s, t)) for s in rows] for t in rows])
    rows = np.linalg.solve(np.linalg.cholesky(expected), rows)
    variance = sum(
        np.trace(between_contrasts(s, t) @ between_contrasts(s, t))
        + np.trace(between_contrasts(s, s) @ between_contrasts(t, t))
        for s in rows
        for t in rows
    )
    assert_allclose(values.test_equal().df_denominator, max(12 / variance, 3) - 2)


@pytest.mark.parametrize("outcome", ["rare", "costs"])
def test_means_of_hard_outcomes_are_covered_at_sixty(outcome):
    # Plain intervals cover about 86%. The Monte Carlo error of 100 trials is under 2 points.
    found = [one_trial(Setting(outcome, 60), "value", i, 0)["final: means"] for i in range(100)]
    assert np.mean(found) > 0.91


def test_a_cheap_and_steady_arm_keeps_a_narrow_interval_beside_a_costly_one():
    design, data = draw("costs", 600)
    y = data.Y.where(data.A1 == 1, 2 + 0.1 * data.X)
    table = SMARTERValue(design).fit(data, y).values_.summary().iloc[2:]
    assert (table.ci_high - table.ci_low < 6 * table.std_error).all()


def test_the_observed_outcomes_decide_the_scale_under_imputation():
    design, data = draw("counts", 100, "path")
    model = MultipleImputation(SMARTERValue(design), n_imputations=3, random_state=0)
    assert model.fit(data, data.Y).completed_data()[0]["Y"].min() < 0
    assert "log scale" in repr(model.values_)
