"""The ways to give an ordinal outcome, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score

from smarterlearn import InputError, TrialWarning, WeightedReplicatedGEE
from smarterlearn.plotting import plot_levels, plot_trajectories
from tests.trajectories.helpers import assert_same
from tests.trajectories.ordinal.helpers import DESIGN, MISSED, ORDER, TABLE, VISITS, fit, model

pytestmark = pytest.mark.filterwarnings(MISSED)
RATINGS = TABLE[VISITS]
NUMBERS = RATINGS.apply(lambda column: column.map(dict(zip(ORDER, [1, 2, 3, 5, 6], strict=True))))


@pytest.mark.parametrize(
    ("y", "order"),
    [
        (RATINGS.astype(pd.CategoricalDtype(ORDER, ordered=True)), None),
        (RATINGS.astype("category"), np.array(ORDER)),
        (RATINGS.fillna(" "), ORDER),
        (RATINGS.to_numpy(), ORDER),
        (NUMBERS, None),
        (NUMBERS.astype("Int64"), None),
        (-NUMBERS.to_numpy(), [-1, -2, -3, -5, -6]),
    ],
)
def test_every_coding_gives_the_same_result(y, order):
    before = y.copy()
    assert_same(model(order=order).fit(TABLE, y).odds_ratios(), fit().odds_ratios())
    assert pd.DataFrame(y).equals(pd.DataFrame(before))


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        (RATINGS, {"order": None}, "whose order is not known"),
        (RATINGS.astype("category"), {"order": None}, "whose order is not known"),
        (RATINGS, {"order": ORDER[1:]}, "'Y0' holds 'severe' in rows"),
        (RATINGS, {"order": [*ORDER, "mild"]}, "'mild' more than once"),
        (RATINGS, {"order": "severe"}, "a list of the outcome's levels"),
        (RATINGS, {"order": ["severe"]}, "two or more levels"),
        (RATINGS.where(RATINGS == "mild"), {}, "single level 'mild'"),
        (NUMBERS.add(TABLE["x"], axis=0), {"order": None}, "family='gaussian'"),
        (RATINGS.assign(Y8=np.nan), {}, "ratings at every visit"),
        (RATINGS.iloc[::-1], {}, "index of y"),
        (RATINGS, {"correlation": "ar1"}, "correlation cannot be set"),
        (RATINGS, {"rho": 0.3}, "rho cannot be set"),
        (RATINGS, {"variance": "visit"}, "variance cannot be set"),
        (RATINGS, {"formula": "A1 + offset(x)"}, "cannot have an offset"),
    ],
)
def test_refusals(y, settings, message):
    with pytest.raises(InputError, match=message):
        model(**settings).fit(TABLE, y)


def test_a_missing_code_among_numbers_is_questioned():
    with pytest.warns(TrialWarning, match="holds 99"):
        model(order=None).fit(TABLE, NUMBERS.fillna(99))


def test_calls_for_the_other_kind_of_outcome_name_the_right_ones():
    fitted = fit()
    assert {"odds_ratios", "variances_"} <= set(dir(fitted))
    calls = "mean auc change curves option_means main_effect effect_size observed_means qic"
    for call in [*calls.split(), "lack_of_fit"]:
        with pytest.raises(InputError, match=r"odds_ratios\(\), probabilities\(\), win_odds"):
            getattr(fitted, call)()
    with pytest.raises(InputError, match="plot_levels"):
        plot_trajectories(fitted)
    with pytest.raises(InputError, match="ratings of one visit"):
        fitted.probabilities(12)
    with pytest.raises(InputError, match="time of a visit"):
        fitted.win_odds("average")
    means = fitted.set_params(family="gaussian", order=None).fit(TABLE, NUMBERS)
    with pytest.raises(InputError, match="family='ordinal'"):
        means.odds_ratios()
    with pytest.raises(InputError, match="order is for an ordinal outcome"):
        WeightedReplicatedGEE(DESIGN, order=ORDER).fit(TABLE, NUMBERS["Y16"])


def test_cross_validation_takes_text():
    assert (cross_val_score(model(), TABLE, RATINGS, cv=2, error_score="raise") > 0).all()


def test_the_bars_are_the_probabilities():
    from matplotlib.figure import Figure

    fitted, names = fit(), {"A1 = 1": "$new$", "none": "No symptoms"}
    ax = plot_levels(fitted, time=8, stage="A1", names=names, ax=Figure().subplots())
    widths = np.array([[bar.get_width() for bar in bars] for bars in ax.containers])
    np.testing.assert_allclose(widths.T.ravel(), fitted.probabilities(8, "A1").estimate)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["$new$", "A1 = -1"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [*ORDER[:4], "No symptoms"]
