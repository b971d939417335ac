"""A row per visit becomes a row per participant."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from smarterlearn import InputError, TrialWarning, to_wide
from smarterlearn.datasets import make_autism

SETTINGS = {"participant": "id", "visit": "week", "repeated": "Y"}


@pytest.fixture
def long():
    return pd.DataFrame(
        {
            "id": ["b", "a", "a", "b", "a"],
            "week": [12, 2, 0, 0, 12],
            "arm": ["", None, "CBT", "MED", "CBT"],
            "Y": [5.0, 2, 1, 4, 3],
        }
    )


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame,
        lambda f: pl.DataFrame({c: [None if pd.isna(v) else v for v in f[c]] for c in f}),
    ],
)
def test_long_rows_in_any_order_become_one_row_each(long, convert):
    wide = to_wide(convert(long), **SETTINGS)
    assert list(wide.columns) == ["arm", "Y_0", "Y_2", "Y_12"]
    assert wide["arm"].to_dict() == {"a": "CBT", "b": "MED"}
    np.testing.assert_array_equal(wide.iloc[:, 1:], [[1, 2, 3], [4, np.nan, 5]])


def test_visits_in_words_need_their_order(long):
    long["week"] = "week " + long["week"].astype(str)
    with pytest.raises(InputError, match="visits="):
        to_wide(long, **SETTINGS)
    wide = to_wide(long, **SETTINGS, visits=["week 0", "week 2", "week 12"])
    assert wide.loc["a"].tolist() == ["CBT", 1, 2, 3]


def test_contradictions_are_named(long):
    with pytest.raises(InputError, match="'id' = 'a' has two or more rows for 'week' = 0"):
        to_wide(long.replace({"week": {2: 0}}), **SETTINGS)
    with pytest.raises(InputError, match="'arm' holds 'CBT', 'MED' for participant 'b'"):
        to_wide(long.replace({"arm": {"": "CBT"}}), **SETTINGS)
    with pytest.warns(TrialWarning, match="'weight'"):
        wide = to_wide(long.assign(weight=range(5)), **SETTINGS, design=make_autism().design)
    assert "weight" not in wide
