import numpy as np
import pytest
from scipy import stats

from smarterlearn import Estimates, InputError, SMARTDesign, SMARTERValue
from smarterlearn.impute import pool
from smarterlearn.inference import contents, edited
from smarterlearn.planning import simulate_trial
from smarterlearn.plotting import fitted_figure, plot_estimates

DESIGN = SMARTDesign.nonresponders_rerandomized()


@pytest.fixture(scope="module")
def risks():
    X, y = simulate_trial(DESIGN, 0.4, 160, means=0, variances=1, random_state=0)
    return SMARTERValue(DESIGN).fit(X, y > 0).values_


def test_p_margin_is_the_one_sided_t_test_at_the_limit_or_the_larger_of_two():
    effect = Estimates({"a": 0.4}, [[0.25]], df=20)
    above, below = stats.t.sf(1.4 / 0.5, 20), stats.t.sf(0.6 / 0.5, 20)
    assert effect.summary(margin=(-1, None))["p_margin"].item() == pytest.approx(above)
    assert effect.summary(margin=(-1, np.inf))["p_margin"].item() == pytest.approx(above)
    assert effect.summary(margin=(None, 1))["p_margin"].item() == pytest.approx(below)
    assert effect.summary(margin=[-1, 1])["p_margin"].item() == pytest.approx(below)
    assert "p_margin" not in effect.summary()


@pytest.mark.parametrize("adjust", [None, "simultaneous", "bonferroni", "holm"])
@pytest.mark.parametrize("scale", ["difference", "ratio", "odds_ratio"])
def test_a_margin_at_an_intervals_limit_has_half_its_alpha_for_p(risks, scale, adjust):
    for reference in (risks.estimate.idxmin(), risks.estimate.idxmax()):
        pairs = risks.pairwise(scale=scale, reference=reference)
        for name, row in pairs.summary(0.02, adjust).iterrows():
            is_above = reference == risks.estimate.idxmin()
            margin = (None, row["ci_high"]) if is_above else (row["ci_low"], None)
            p_margin = pairs.summary(0.02, adjust, margin=margin).loc[name, "p_margin"]
            assert p_margin == pytest.approx(0.01, rel=1e-7)


@pytest.mark.parametrize(
    ("scale", "margin", "message"),
    [
        ("difference", 0.1, "a pair of a lower and an upper limit"),
        ("difference", (None, None), "a pair"),
        ("difference", (np.nan, 0.1), "a pair"),
        ("difference", (0.1, None), "does not enclose no difference"),
        ("difference", (0.1, -0.1), "does not enclose"),
        ("difference", (-10, None), "between -1 and 1"),
        ("ratio", (None, 0.8), "does not enclose"),
        ("ratio", (-0.2, None), "between 0 and inf"),
    ],
)
def test_a_margin_that_cannot_be_meant_is_refused(risks, scale, margin, message):
    with pytest.raises(InputError, match=message):
        risks.pairwise(scale=scale).summary(margin=margin)


def test_a_margin_is_refused_for_the_groups_own_probabilities(risks):
    with pytest.raises(InputError, match="is for comparisons"):
        risks.summary(margin=(-0.1, None))


def test_simultaneous_limits_against_a_reference_are_dunnetts():
    rng = np.random.default_rng(0)
    samples = {name: rng.normal(size=n) for name, n in zip("abcd", (9, 14, 11, 8), strict=True)}
    df = sum(len(y) - 1 for y in samples.values())
    variance = sum(np.var(y) * len(y) for y in samples.values()) / df
    covariance = np.diag([variance / len(y) for y in samples.values()])
    means = Estimates({name: y.mean() for name, y in samples.items()}, covariance, df)
    table = means.pairwise(reference="b").summary(adjust="simultaneous")
    known = stats.dunnett(*(samples[name] for name in "acd"), control=samples["b"], rng=0)
    assert list(table.index) == ["a - b", "c - b", "d - b"]
    np.testing.assert_allclose(table["p_value"], known.pvalue, atol=1e-3)
    np.testing.assert_allclose(table["ci_low"], known.confidence_interval().low, atol=3e-3)


def test_the_forest_plot_spans_and_names_its_margin(risks):
    ax = fitted_figure(plot_estimates, risks.pairwise(), margin=(-0.9, None)).axes[0]
    assert ax.get_xlim()[0] < -0.9
    assert "Margin −0.9" in [text.get_text() for text in ax.texts]


def test_a_difference_is_known_by_its_weights_and_not_by_its_name():
    means = Estimates({"a - 1": 5.0, "b vs 2": 6.0}, np.eye(2))
    gain = means.contrast({"gain": {"a - 1": 1, "b vs 2": -1}})
    assert not contents(means).differences
    assert contents(gain).differences
    assert contents(pool([gain, gain])).differences


def test_best_set_takes_the_direction_that_a_result_holds():
    values = Estimates({"low": 0.0, "high": 9.0}, np.eye(2))
    losses = edited(values, greater_is_better=False)
    assert values.best_set() == losses.best_set(greater_is_better=True) == ["high"]
    assert losses.best_set() == (-losses).best_set() == pool([losses, losses]).best_set() == ["low"]


def test_rounding_error_breaks_no_tie():
    tied = Estimates({"a": 0.1 + 0.2, "b": 0.3}, 1e-36 * np.eye(2))
    assert tied.best_set() == ["a", "b"]
    assert tied.pairwise().summary()["p_value"].item() == 1


def test_rounding_error_makes_no_odds_ratio(risks):
    certain = edited(risks, estimate=np.array([1 - 2e-16, 0.5, 0.5, 1e-17]))
    with pytest.raises(InputError, match=r"'\(1, 1\)' is 1\."):
        certain.pairwise(scale="odds_ratio")
    with pytest.raises(InputError, match=r"'\(-1, -1\)' is 0\."):
        certain.pairwise(scale="ratio")
