"""The helpers that prepare a table: long to wide, and preprocessing."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.decomposition import PCA
from sklearn.impute import SimpleImputer
from sklearn.preprocessing import StandardScaler

from smarterlearn import CovariateTransformer, InputError, TrialWarning, to_wide
from smarterlearn.datasets import make_adhd, make_autism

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


def test_an_imputer_invents_no_treatment_and_no_history():
    trial = make_adhd(300, dropout=0.3, random_state=0)
    data = trial.data.copy()
    treated = data.index[data["A2"].notna()][0]
    data.loc[treated, ["age", "adherence"]] = np.nan
    before = data.copy()
    filled = CovariateTransformer(trial.design, SimpleImputer()).fit_transform(data)
    pd.testing.assert_frame_equal(data, before)
    pd.testing.assert_frame_equal(filled[["A1", "R", "A2", "Y8"]], data[["A1", "R", "A2", "Y8"]])
    assert filled.loc[treated, "age"] == pytest.approx(data["age"].mean())
    assert filled.loc[treated, "adherence"] == pytest.approx(
        data.query("R == 0")["adherence"].mean()
    )
    assert filled.loc[data["R"].isna(), "adherence"].isna().all()


def test_new_patients_need_only_baseline_columns():
    trial = make_autism(random_state=0)
    scaler = CovariateTransformer(trial.design, StandardScaler()).fit(trial.data)
    one = scaler.transform(trial.data[["age", "Y0"]].iloc[[3]])
    pd.testing.assert_frame_equal(one, scaler.transform(trial.data)[["age", "Y0"]].iloc[[3]])


def test_transformers_must_keep_the_columns():
    trial = make_autism(random_state=0)
    with pytest.raises(InputError, match="one for each"):
        CovariateTransformer(trial.design, PCA(1)).fit_transform(trial.data)
    with pytest.raises(InputError, match="only the design's covariates"):
        CovariateTransformer(trial.design, StandardScaler(), columns=["A1"]).fit(trial.data)
