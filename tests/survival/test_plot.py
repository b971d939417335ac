"""The figure holds the fit's numbers, and everything in it can be seen."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from smarterlearn import InputError, SMARTSurvival
from smarterlearn.datasets import make_survival
from smarterlearn.plotting import fitted_figure, plot_survival, render_svg
from tests.survival.helpers import CODES, fit_competing


def fitted(n):
    trial = make_survival(n, random_state=0)
    return SMARTSurvival(trial.design, decision_times=trial.decision_times).fit(trial.data, trial.y)


MODEL = fitted(200)


def test_steps_and_numbers_at_risk():
    figure = fitted_figure(plot_survival, MODEL, regimes=["(1, -1)", "(-1, 1)"])
    (ax,) = figure.axes
    curve = MODEL.curves().query("regime == '(1, -1)'")
    x, y = ax.lines[0].get_data()
    assert_allclose([x[::2], y[::2]], curve[["time", "estimate"]].T)
    assert_allclose(np.asarray(y)[1::2], curve["estimate"][:-1])
    ticks = [tick for tick in ax.get_xticks() if tick <= MODEL.horizon_]
    expected = MODEL.curves(ticks).query("regime == '(1, -1)'")["at_risk"]
    assert [text.get_text() for text in ax.texts[1 : 1 + len(ticks)]] == [*map(str, expected)]
    figure.draw_without_rendering()
    label = ax.xaxis.label.get_window_extent()
    for box in (text.get_window_extent() for text in ax.texts):
        assert 0 <= box.y0 < box.y1 <= label.y0
        assert 0 <= box.x0 < box.x1 <= figure.bbox.x1


def test_competing_events_are_dashed_beside_the_incidence():
    model = fit_competing()
    ax = fitted_figure(plot_survival, model, regimes=["(1, -1)"]).axes[0]
    swapped = fit_competing(event_codes=CODES | {"event": "death", "competing": "relapse"})
    for line, source in zip(ax.lines, (model, swapped), strict=True):
        curve = source.curves(incidence=True).query("regime == '(1, -1)'")
        assert_allclose(np.asarray(line.get_ydata())[::2], curve["estimate"], atol=1e-12)
    assert [line.get_linestyle() for line in ax.lines] == ["-", "--"]
    assert ax.get_ylabel().startswith("Cumulative incidence")


def test_names_stay_text():
    svg = render_svg(plot_survival, MODEL.by_option(), names={"A1 = 1": "$x$ <b>"}, at_risk=False)
    assert "$x$ &lt;b&gt;" in svg
    assert "Number at risk" not in svg


def test_a_large_trial_is_drawn_with_fewer_steps():
    ax = fitted_figure(plot_survival, fitted(15_000).by_option()).axes[0]
    assert 1000 < len(ax.lines[0].get_xdata()) <= 6000


@pytest.mark.parametrize("settings", [{"regimes": ["x"]}, {"names": {"x": "y"}}, {"alpha": 0.95}])
def test_refused(settings):
    with pytest.raises(InputError):
        fitted_figure(plot_survival, MODEL, **settings)
