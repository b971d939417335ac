import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.stats.contingency_tables import Table2x2
from statsmodels.stats.multitest import multipletests

from smarterlearn import Estimates, InputError, Regime, SMARTDesign
from smarterlearn.inference import build_estimates, pool
from smarterlearn.inference._intervals._multiplicity import max_quantile
from smarterlearn.trial import structure

GROUPS = np.random.default_rng(0).normal([[0], [0.3], [1], [1.2]], size=(4, 10))


@pytest.fixture
def means():
    """A balanced one-way layout, for which exact procedures exist."""
    variance = GROUPS.var(axis=1, ddof=1).mean() / 10
    return Estimates(dict(zip("abcd", GROUPS.mean(axis=1), strict=True)), variance * np.eye(4), 36)


def test_summary_is_the_t_interval(means):
    row, fit = means.summary(0.1).loc["c"], stats.t(36, GROUPS[2].mean(), means.std_error["c"])
    np.testing.assert_allclose(row[["ci_low", "ci_high"]], fit.interval(0.9))
    assert row["p_value"] == pytest.approx(2 * fit.cdf(0))


def test_simultaneous_inference_is_tukeys(means):
    table, tukey = means.pairwise().summary(adjust="simultaneous"), stats.tukey_hsd(*GROUPS)
    upper = np.triu_indices(4, 1)
    np.testing.assert_allclose(table["p_value"], tukey.pvalue[upper], atol=1e-4)
    np.testing.assert_allclose(table["ci_low"], tukey.confidence_interval().low[upper], atol=1e-4)


@pytest.mark.parametrize("adjust", ["bonferroni", "holm"])
def test_stepwise_adjustments_match_statsmodels(means, adjust):
    expected = multipletests(means.pairwise().summary()["p_value"], method=adjust)[1]
    np.testing.assert_allclose(means.pairwise().summary(adjust=adjust)["p_value"], expected)


def test_the_global_test_is_the_analysis_of_variance(means):
    test, anova = means.test_equal(), stats.f_oneway(*GROUPS)
    assert (test.statistic, test.p_value) == pytest.approx((anova.statistic, anova.pvalue))
    assert (test.df, test.df_denominator) == pytest.approx((3, 36))
    normal = Estimates(means.estimate, means.covariance).test_equal()
    assert normal.p_value == pytest.approx(stats.chi2.sf(3 * anova.statistic, 3))


def test_the_global_test_takes_its_rank_from_the_design():
    design = SMARTDesign.everyone_rerandomized()
    span = structure.span(design, design.embedded_regimes())
    names, covariance = list(structure.named_regimes(design)), span @ span.T + 1e-4 * np.eye(8)
    assert (
        build_estimates(names, np.arange(8), covariance, method="", span=span).test_equal().df == 5
    )
    assert Estimates(np.arange(8), span @ span.T).test_equal().df == 5


def test_the_global_test_matches_smartar(reference):
    case = reference("value_codiacs")["cases"][0]
    test = Estimates([row["value"] for row in case["values"]], case["covariance"]).test_equal()
    assert (test.df, test.statistic) == pytest.approx((5, case["global"][0]["chisq"]), rel=1e-8)


def test_the_largest_of_independent_or_repeated_statistics():
    assert max_quantile(np.eye(7), 0.05) == pytest.approx(
        special.ndtri((1 + 0.95 ** (1 / 7)) / 2), abs=2e-3
    )
    assert max_quantile(np.ones((5, 5)), 0.05, 9) == pytest.approx(stats.t.isf(0.025, 9))
    one_sided = max_quantile(np.eye(3), 0.05, two_sided=False)
    assert one_sided == pytest.approx(special.ndtri(0.95 ** (1 / 3)), abs=1e-4)


def test_best_set_cuts_at_dunnetts_constant():
    # One-sided, three comparisons with a control, infinite degrees of freedom.
    control = stats.multivariate_normal(cov=(np.eye(3) + 1) / 2, seed=0)
    assert control.cdf([2.062] * 3) == pytest.approx(0.95, abs=1e-4)
    lags = np.array([0, 2.055, 2.07, 5]) * np.sqrt(2)
    assert Estimates(pd.Series(-lags, list("abcd")), np.eye(4)).best_set() == ["a", "b"]
    lower = Estimates(pd.Series(lags, list("abcd")), np.eye(4))
    assert lower.best_set(greater_is_better=False) == ["a", "b"]


def test_identical_regimes_neither_differ_nor_exclude_each_other():
    covariance = [[0.1, 0.1, 0], [0.1, 0.1, 0], [0, 0, 0.1]]
    twins = Estimates({"a": 0.1 + 0.2, "b": 0.3, "c": -9}, covariance)
    assert twins.pairwise().summary(adjust="simultaneous").loc["a - b"].tolist() == [0, 0, 0, 0, 1]
    assert twins.best_set() == ["a", "b"]
    assert twins.test_equal().df == 1


@pytest.mark.parametrize(("factor", "shift"), [(1e8, 0), (1e-8, 0), (1, 1e6)])
def test_units_change_no_conclusion(means, factor, shift):
    moved = Estimates(means.estimate * factor + shift, means.covariance * factor**2, 36)
    assert moved.test_equal().p_value == pytest.approx(means.test_equal().p_value, rel=1e-8)
    both = (e.pairwise().summary(adjust="simultaneous")["p_value"] for e in (moved, means))
    np.testing.assert_allclose(*both, rtol=1e-7)


def test_ratios_of_risks_match_the_two_by_two_table():
    risks, table = np.array([0.9, 0.4]), Table2x2([[18, 2], [8, 12]])
    variance = np.diag(risks * (1 - risks) / 20)
    arms = build_estimates(["a", "b"], risks, variance, method="sandwich", scale="probability")
    ratio, odds = (arms.pairwise(scale=s).summary().iloc[0] for s in ("ratio", "odds_ratio"))
    np.testing.assert_allclose(ratio[["ci_low", "ci_high"]], table.riskratio_confint())
    np.testing.assert_allclose(odds[["ci_low", "ci_high"]], table.oddsratio_confint())
    assert odds["p_value"] == pytest.approx(table.oddsratio_pvalue())
    assert arms.summary()["ci_high"].max() < 1
    assert arms.contrast("a", "b").summary(1e-9)["ci_high"].iloc[0] < 1
    difference = arms.contrast("a", "b")
    assert difference.summary(difference.summary()["p_value"].iloc[0])["ci_low"].iloc[
        0
    ] == pytest.approx(0)


def test_weights_names_and_degrees_of_freedom():
    covariance = pd.DataFrame(np.diag([3.0, 2, 1]), list("cba"), list("cba"))
    outside = Estimates({"a": 1, "b": 2, "c": 4}, covariance, {"a": 5, "b": 10, "c": 20})
    mixed = pickle.loads(pickle.dumps(outside.contrast({"b": 0.5, "c": -1})))
    assert mixed.estimate.to_dict() == {"0.5 * b - c": -3}
    assert (mixed.covariance.iloc[0, 0], mixed.df.iloc[0]) == (3.5, 10)


def test_printing_names_the_method_and_escapes_labels():
    result = Estimates({"<b>": 1234.5}, [[1.0]])
    assert "Variance: as supplied" in repr(result)
    assert "&lt;b&gt;" in result._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: e.contrast("a", "B"), "Did you mean 'b'"),
        (lambda e: e.contrast("a"), "two names"),
        (lambda e: e.summary(95), "alpha"),
        (lambda e: e.summary(adjust="bonferoni"), "Did you mean 'bonferroni'"),
        (lambda e: e.pairwise(scale="odds_ratio"), "between 0 and 1"),
        (lambda e: e.contrast("a", "b").test_equal(), "nothing to test"),
        (lambda e: Estimates([1, 2], [1, 1]), "square"),
        (lambda e: Estimates([1, 2], [[1, 2], [2, 1]]), "positive semi-definite"),
        (lambda e: Estimates([1, np.nan], np.eye(2)), "missing"),
        (lambda e: Estimates({"x": 1}, e.covariance), "labelled"),
        (lambda e: Estimates([1], [[1]], 0), "df"),
    ],
)
def test_mistakes_are_explained(means, call, message):
    with pytest.raises(InputError, match=message):
        call(means)


TWO = Estimates({"a": 3.0, "b": 2.0}, [[0.09, 0], [0, 0.16]])


@pytest.mark.parametrize("call", [TWO.summary, TWO.best_set])
def test_a_confidence_level_is_not_taken_for_alpha(call):
    with pytest.raises(InputError, match=r"did you mean 0\.05"):
        call(alpha=0.95)


def test_several_combinations_at_once_keep_their_covariance():
    both = TWO.contrast({"mean": {"a": 0.5, "b": 0.5}, "gap": {"a": 1, "b": -1}})
    assert dict(both.estimate) == {"mean": 2.5, "gap": 1.0}
    assert np.allclose(both.covariance, [[0.0625, -0.035], [-0.035, 0.25]])


def test_two_things_with_one_name_are_refused():
    first, second = Regime({"A1": 1}, name="a"), Regime({"A1": -1}, name="a")
    with pytest.raises(InputError, match="Two different regimes are named 'a'"):
        TWO.contrast(first, second)
    with pytest.raises(InputError, match="Two different regimes"):
        TWO.contrast({first: 1, second: -1})
    alike = Estimates(dict.fromkeys(["a - b", "a", "b - c", "c"], 1.0), np.eye(4))
    with pytest.raises(InputError, match="both be named 'a - b - c'"):
        alike.pairwise()


def test_printed_digits_show_the_side_of_the_null_and_of_alpha():
    ratio = Estimates({"a": 1.1, "b": 1.0}, [[(1.1 * np.log(1.1) / 1.9602) ** 2, 0], [0, 0]])
    _, _, _, _, _, low, _, p = repr(ratio.contrast("a", "b", scale="ratio")).splitlines()[1].split()
    assert float(low) > 1
    assert float(p) < 0.05
    assert ">0.999" in repr(Estimates({"a": 0.0}, [[1]]))


def test_pooled_degrees_of_freedom_do_not_jump_as_the_within_variance_vanishes():
    def df(variance):
        return pool(Estimates({"a": x}, [[variance]], df=40) for x in (1, 2, 4, 3)).df["a"]

    assert df(0) == pytest.approx(df(1e-9))
    assert 0.5 < df(0) <= df(0.1) < df(10)


def test_naming_one_results_index_changes_no_other():
    first = TWO.summary()
    first.index.name = first.columns.name = "mine"
    assert TWO.summary().index.name is TWO.summary().columns.name is TWO.estimate.index.name is None
