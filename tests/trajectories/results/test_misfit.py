"""The warning that an assumed shape of trajectory does not fit."""

import numpy as np
import pytest

from smarterlearn import TrialWarning, WeightedReplicatedGEE
from smarterlearn.impute import MultipleImputation
from smarterlearn.trajectories._results import _misfit
from tests.trajectories.helpers import DESIGN, TIMES, VISITS, fit, make_table


def levelling_off(n=200, **settings):
    table = make_table(n, **settings)
    table[VISITS] += [0, 1, 3, 3]
    return table


@pytest.fixture
def tests_run(monkeypatch):
    calls, original = [], _misfit.lack_of_fit
    monkeypatch.setattr(_misfit, "lack_of_fit", lambda fit: calls.append(fit) or original(fit))
    return calls


@pytest.mark.parametrize(
    "settings", [{}, {"correlation": "ar1", "cov_type": "sandwich"}, {"formula": "time * A1"}]
)
def test_lines_through_a_curve_warn_and_the_remedy_is_quiet(settings):
    with pytest.warns(TrialWarning, match="trajectory='saturated'") as caught:
        fit(levelling_off(), **settings)
    assert caught[0].message.kind == "misspecified"
    fit(levelling_off(), trajectory="saturated")


def test_a_bend_is_found_on_the_scale_of_the_link():
    table = make_table(300, family="poisson")
    fit(table, family="poisson")
    with pytest.warns(TrialWarning, match="straight lines"):
        fit(table.assign(Y2=2 * table["Y2"]), family="poisson")


def test_true_lines_seldom_cost_a_second_fit(tests_run):
    for seed in range(30):
        fit(make_table(150, seed))
    assert len(tests_run) <= 3


def test_the_screen_is_close_to_the_test():
    table = make_table(2000)
    table["Y2"] += 0.06
    model = fit(table)
    assert np.log(_misfit.screen_p_value(model._fit)) == pytest.approx(
        np.log(model.lack_of_fit().p_value), abs=1
    )


def test_imputations_and_resamples_do_not_repeat_it(tests_run):
    table = levelling_off(missed=0.05)
    gee = WeightedReplicatedGEE(DESIGN, times=TIMES, solver="batched")
    settings = {"n_imputations": 3, "variance": "bootstrap", "n_resamples": 10, "n_iterations": 1}
    with pytest.warns(TrialWarning, match="straight lines") as caught:
        MultipleImputation(gee, random_state=0, **settings).fit(table, table[VISITS])
    assert len(caught) == len(tests_run) == 1
