"""Preprocessing that leaves the design's other columns alone."""

import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA
from sklearn.impute import SimpleImputer
from sklearn.preprocessing import StandardScaler

from smarterlearn import CovariateTransformer, InputError
from smarterlearn.datasets import make_adhd, make_autism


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
