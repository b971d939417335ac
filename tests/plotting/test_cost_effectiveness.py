import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

from smarterlearn import InputError, SMARTDesign, SMARTERValue
from smarterlearn.planning import simulate_trial
from smarterlearn.plotting import fitted_figure, plot_cost_effectiveness

DESIGN = SMARTDesign.nonresponders_rerandomized()
ROW = "(1, 1) - (-1, -1)"


@pytest.fixture(scope="module")
def values():
    X, y = simulate_trial(DESIGN, 0.4, 200, means={1: 0.5, -1: 0}, random_state=0)
    spent = 50 * X["A1"] - 30 * y + np.random.default_rng(1).normal(0, 40, len(X))
    return [SMARTERValue(DESIGN).fit(X, outcome).values_ for outcome in (spent, y)]


@pytest.fixture(scope="module")
def pairs(values):
    return [means.pairwise(reference="(-1, -1)") for means in values]


def test_an_ellipse_lies_at_hotellings_distance_from_its_estimate(pairs):
    cost, effect = pairs
    figure = fitted_figure(plot_cost_effectiveness, *pairs, 300, names={ROW: "$New$"}, alpha=0.1)
    ax = figure.axes[0]
    variances = [part.std_error[ROW] ** 2 for part in (effect, cost, effect + cost)]
    shared = (variances[2] - variances[0] - variances[1]) / 2
    inverse = np.linalg.inv([[variances[0], shared], [shared, variances[1]]])
    outline = ax.lines[0].get_xydata() - [effect.estimate[ROW], cost.estimate[ROW]]
    df = cost.df[ROW]
    expected = 2 * df / (df - 1) * stats.f.ppf(0.9, 2, df - 1)
    np.testing.assert_allclose(np.sum(outline @ inverse * outline, axis=1), expected)
    assert [t.get_text() for t in ax.get_legend().get_texts()] == ["$New$", "Willing to pay 300"]


def test_the_acceptability_curve_passes_through_the_net_benefits_one_sided_level(pairs):
    cost, effect = pairs
    figure = fitted_figure(plot_cost_effectiveness, *pairs, [100, 300], kind="acceptability")
    benefit = 300 * effect - cost
    drawn = [np.interp(300, *line.get_data()) for line in figure.axes[0].lines[:3]]
    np.testing.assert_allclose(drawn, stats.t.cdf(benefit.estimate / benefit.std_error, benefit.df))


def test_both_figures_are_drawn_by_default(pairs):
    plane, curve = plot_cost_effectiveness(*pairs, np.linspace(0, 500, 50))
    pyplot.close(plane.figure)
    assert plane.figure.axes == [plane, curve]
    assert len(plane.get_legend().get_texts()) == 3 + 2


@pytest.mark.parametrize("worth", [0, -5, [], "500", [100, np.nan]])
def test_a_price_that_is_none_is_refused(pairs, worth):
    with pytest.raises(InputError, match="worth must be"):
        plot_cost_effectiveness(*pairs, worth)


def test_means_are_refused(values):
    with pytest.raises(InputError, match="differences between groups"):
        plot_cost_effectiveness(*values, 100)
