"""A rule's answers are matched to people by index, not by position."""

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, Regime
from smarterlearn.trial import follow, read_trial
from tests.trial.helpers import make_design, make_table


def pick(history):
    return (history["age"] > 45) * 2 - 1


def in_place(history):
    history.sort_values("age", inplace=True)
    return pick(history).to_numpy()


RULES = {
    "as it comes": pick,
    "sorted by value": lambda h: pick(h.sort_values("age")),
    "sorted by index": lambda h: pick(h).sort_index(),
    "in parts": lambda h: pd.concat([pick(part) for _, part in h.groupby("age")]),
    "a new Series": lambda h: pd.Series(pick(h).to_numpy()),
    "sorted in place": in_place,
}
INDEXES = {
    "default": np.arange(200),
    "shuffled": np.random.default_rng(0).permutation(200),
    "text": [f"p{j * 7 % 200}" for j in range(200)],
    "repeated": np.arange(200) % 3,
    "two levels": pd.MultiIndex.from_product([range(20, 0, -1), range(10)]),
}


@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("rule", RULES)
def test_a_rules_series_is_matched_by_its_index(rule, index):
    table = make_table().set_axis(INDEXES[index])
    trial = read_trial(make_design("age"), table, table["Y"])
    first, second = follow(trial, Regime({"A1": RULES[rule], "A2": RULES[rule]})).choice
    expected = np.where(table["age"] > 45, 0, 1)
    np.testing.assert_array_equal(first, expected)
    np.testing.assert_array_equal(second, np.where(table["R"] == 0, expected, -1))


def test_a_series_for_other_rows_is_refused():
    table = make_table()
    regime = Regime({"A1": lambda h: pick(h).set_axis(h["age"]), "A2": 1})
    with pytest.raises(InputError, match="index has no single label for rows 0, 1"):
        follow(read_trial(make_design("age"), table, table["Y"]), regime)
