import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from smarterlearn import Estimates, InputError, SMARTDesign, SMARTERValue, Stage, TrialWarning
from smarterlearn.impute import pool
from smarterlearn.inference import CostEffect, contents
from smarterlearn.planning import simulate_trial

SECOND = {(1, 0): ["a", "b"], (-1, 0): ["c", "d"], (1, 1): None, (-1, 1): None}


def design(cluster=None):
    stages = [Stage("A1", [1, -1], covariates=["x"]), Stage("A2", SECOND, given=["A1", "R"])]
    return SMARTDesign(stages, cluster=cluster)


def table(n=240, seed=0, size=1):
    """Two visits that share most of their variance, in units of `size` people."""
    rng = np.random.default_rng(seed)
    site = np.arange(n) // size
    first, response, second = rng.integers(2, size=(3, n))[:, site]
    data = pd.DataFrame({"site": site, "A1": 2 * first - 1, "R": response})
    data["A2"] = np.where(response, None, np.array(list("cdab"))[2 * first + second])
    data["x"], data["sex"] = rng.normal(size=n), rng.integers(2, size=n)
    data["y0"] = data["x"] + 3 * rng.normal(size=n) + rng.normal(size=n)[site]
    data["y1"] = data["y0"] + first + rng.normal(size=n)
    return data.set_axis([f"id{i}" for i in range(n)])


def fit(data, y, cluster=None, **settings):
    return SMARTERValue(design(cluster), **settings).fit(data, data.eval(y).rename("y"))


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.summary(), expected.summary(), rtol=1e-8)
    np.testing.assert_allclose(found.covariance, expected.covariance, atol=1e-10)
    pd.testing.assert_series_equal(found.n, expected.n)
    if len(found) > 1:
        assert found.test_equal().p_value == pytest.approx(expected.test_equal().p_value)


@pytest.mark.parametrize("cov_type", ["small_sample", "sandwich"])
@pytest.mark.parametrize("method", ["smarter", "ipw", "aipw"])
def test_a_weighted_sum_over_visits_is_the_analysis_of_each_persons_own_sum(method, cov_type):
    data = table()
    fits = [
        fit(data, y, method=method, cov_type=cov_type) for y in ("y0", "y1", "y1 / 2 - y0 * 0.4")
    ]
    for ask in (
        lambda model: model.values_,
        lambda model: model.main_effect(),
        lambda model: model.option_means("A2"),
    ):
        before, after, own = map(ask, fits)
        assert_same(after / 2 - np.float64(0.4) * before, own)
    before, after, own = (model.values_ for model in fits)
    total = sum([after * 0.5, -before * 0.4])
    assert total.best_set() == own.best_set()
    assert_same((total + 3 - 3).contrast({"(1, a)": 1}), own.contrast({"(1, a)": 1}))
    np.testing.assert_allclose(
        (total.pairwise() - own.pairwise()).summary()[["estimate", "std_error"]], 0, atol=1e-7
    )


def test_influence_values_are_summed_within_clusters():
    data = table(n=320, size=4)
    before, after, own = (fit(data, y, "site").main_effect("A2") for y in ("y0", "y1", "y1 - y0"))
    np.testing.assert_allclose((after - before).covariance, own.covariance, atol=1e-10)
    np.testing.assert_allclose((after - before).df, np.minimum(before.df, after.df))


def test_results_by_subgroup_keep_their_test_of_interaction():
    data = table()
    fits = (fit(data, y, cov_type="sandwich") for y in ("y0", "y1", "y1 - y0"))
    before, after, own = (model.subgroups(data["sex"]) for model in fits)
    assert_same(after - before, own)
    assert_same(contents(after - before).subgroups.overall, contents(own).subgroups.overall)


def test_fits_with_different_methods_and_blanks_have_the_jackknifes_covariance():
    data = table(n=100)
    data.loc[data.index[:10], "y0"] = data.loc[data.index[10:20], "y1"] = np.nan

    def difference(rows):
        after = fit(rows, "y1", cov_type="sandwich", strata=[]).main_effect()
        return after - fit(rows, "y0", cov_type="sandwich", method="ipw").main_effect()

    # Among many copies, dropping one row changes the estimate by its influence over their number.
    copies = 20
    many = pd.concat([data] * copies, ignore_index=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrialWarning)
        left_out = np.array([difference(many.drop(i)).estimate.item() for i in range(len(data))])
    expected = copies * np.sqrt(np.sum((left_out - left_out.mean()) ** 2))
    assert difference(data).std_error.item() == pytest.approx(expected, rel=0.01)


def test_a_fit_that_ends_at_the_first_stage_combines_with_one_that_goes_on():
    data = table()
    first = SMARTERValue(SMARTDesign([Stage("A1", [1, -1])])).fit(data, data["y0"]).main_effect()
    assert_same(fit(data, "y1").main_effect() - first, fit(data, "y1 - y0").main_effect())


def test_variance_that_a_fit_adds_for_lone_participants_cancels_as_the_rest_does():
    data = table(n=60)
    data["x"] = (data.groupby(["A1", "R", "A2"], dropna=False).cumcount() == 0).astype(int)
    one, other = (fit(data, "y1", method="aipw").values_ for _ in range(2))
    np.testing.assert_allclose((one + other).covariance, 4 * one.covariance, rtol=1e-8, atol=1e-12)


def test_a_pickled_result_still_combines_and_holds_no_row_labels():
    data = table(n=4000)
    before, after = (fit(data, y).main_effect() for y in ("y0", "y1"))
    stored = pickle.dumps(before)
    assert b"id17" not in stored
    assert len(stored) < 16 * len(data)
    assert_same(after - pickle.loads(stored), after - before)


def test_a_multiple_of_a_risk_difference_or_a_skewed_mean_keeps_its_intervals():
    data = table()
    risks = SMARTERValue(design()).fit(data, data["y1"] > 0).main_effect()
    assert (-risks).summary()["ci_low"].item() == pytest.approx(-risks.summary()["ci_high"].item())
    costs = fit(data, "exp(y1 / 3)").values_
    np.testing.assert_allclose(
        (costs / 1000).summary()["ci_high"], costs.summary()["ci_high"] / 1000
    )


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda data: fit(data.iloc[1:], "y0").values_, "240 participants and the other 239"),
        (lambda data: fit(data.iloc[::-1], "y0").values_, "another order"),
        (lambda data: fit(table(seed=1), "y0").values_, "treatments in 'A1' differ"),
        (lambda data: fit(data, "y0", "site").values_, "clusters differ"),
        (lambda data: fit(data, "y0").main_effect(), "row by row"),
        (lambda data: fit(data, "y0", cov_type="bootstrap", n_resamples=5).values_, "bootstrap"),
        (lambda data: pool([fit(data, "y0").values_] * 2), "Rubin's rules"),
        (lambda data: Estimates({"a": 1.0}, [[1.0]]), "as supplied"),
        (lambda data: (fit(data, "y0").values_ + 50).pairwise(scale="ratio"), "Ratios cannot"),
        (lambda data: np.nan, "finite numbers"),
    ],
)
def test_what_has_no_known_covariance_is_refused(other, message):
    data = table()
    with pytest.raises(InputError, match=message):
        fit(data, "y1").values_ - other(data)


def test_fiellers_limits_are_the_prices_at_which_net_benefit_is_just_significant():
    data = table(n=600)
    cost, effect = (fit(data, y).main_effect() for y in ("40 * y1 + 90 * A1", "y1 - y0"))
    ratio = cost.per(effect, alpha=0.1)
    assert ratio["estimate"].item() == pytest.approx(cost.estimate.item() / effect.estimate.item())
    assert ratio.attrs["notes"] == []
    limits = ratio[["ci_low", "ci_high"]].iloc[0].to_numpy()
    for limit in limits:
        assert (limit * effect - cost).summary()["p_value"].item() == pytest.approx(0.1)
    joint = CostEffect(contents(cost), contents(effect))
    np.testing.assert_allclose(joint.acceptability(limits)[:, 0], [0.05, 0.95])
    benefit = 100 * effect - cost
    chance = stats.t.cdf(benefit.estimate / benefit.std_error, benefit.df)
    np.testing.assert_allclose(joint.acceptability([100])[0], chance)


def test_a_ratio_to_an_effect_that_may_be_zero_has_infinite_limits_and_a_note():
    data = table()
    cost, effect = (fit(data, y).main_effect() for y in ("y1", "x * x - 1 + y0"))
    assert effect.summary()["p_value"].item() > 0.05
    ratio = cost.per(effect)
    assert ratio[["ci_low", "ci_high"]].iloc[0].tolist() == [-np.inf, np.inf]
    assert "holds 0 for 'A1: 1 vs -1'" in repr(ratio)


@pytest.mark.parametrize(
    "settings",
    [
        {"auxiliary": ["x"]},
        {"auxiliary": ["x"], "method": "aipw"},
        {"method": "aipw", "outcome_model": "pooled"},
        {"propensity": {"A1": "x"}, "strata": []},
    ],
)
def test_sums_are_exact_for_weighted_fits_whose_outcomes_are_blank_in_the_same_people(settings):
    data = table()
    data.loc[data.index[:30], ["y0", "y1"]] = np.nan
    weights = 1 + data["sex"]
    before, after, own = (
        SMARTERValue(design(), **settings)
        .fit(data, y, sample_weight=weights)
        .main_effect("A2", options=["b", "a"])
        for y in (data["y0"], data["y1"], data["y1"] - data["y0"])
    )
    assert_same(after - before, own)


def test_sums_are_exact_with_an_enrichment_sample():
    enriched = SMARTDesign.nonresponders_rerandomized(enrichment="late")
    X, y = simulate_trial(enriched, 0.4, 200, m=100, completion=0.7, random_state=0)
    later = y + np.random.default_rng(1).normal(size=len(y))
    before, after, own = (SMARTERValue(enriched).fit(X, v) for v in (y, later, later - y))
    assert_same(after.values_ - before.values_, own.values_)
    assert_same(after.main_effect("A2") - before.main_effect("A2"), own.main_effect("A2"))
    adaptive = SMARTERValue(enriched, method="aipw", borrowing="adaptive").fit(X, y)
    with pytest.raises(InputError, match="adaptive borrowing"):
        adaptive.values_ - before.values_
