"""Blank baseline covariates, in every estimator."""

import warnings

import numpy as np
import pandas as pd
import pytest

from smarterlearn import (
    InputError,
    QLearner,
    SMARTDesign,
    SMARTERValue,
    Stage,
    TrialWarning,
    WeightedReplicatedGEE,
)
from smarterlearn.impute import MultipleImputation
from smarterlearn.model_selection import cross_val_value
from tests.common.helpers import ESTIMATORS, make_table

pytestmark = pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")

DESIGN = SMARTDesign(
    [
        Stage("A1", [1, -1], covariates=["age", "site"]),
        Stage("A2", {0: [1, -1], 1: None}, given="R", covariates=["dose"]),
    ]
)
WHOLE = make_table(200, 0).assign(site=np.resize(["east", "west", "west", "north", "west"], 200))
TABLE = WHOLE.assign(
    age=WHOLE["age"].mask(WHOLE.index % 40 == 1), site=WHOLE["site"].mask(WHOLE.index % 67 == 0)
)
FILLED = TABLE.fillna({"age": TABLE["age"].mean(), "site": "west"})
Y = TABLE["Y"]
every = pytest.mark.parametrize("cls", ESTIMATORS)


def predictions(model, X):
    return np.asarray(model.predict(X), dtype=float)


@every
def test_blanks_take_the_mean_or_the_commonest_level_and_results_say_so(cls):
    before = TABLE.copy()
    model, by_hand = cls(DESIGN, missing_baseline="mean").fit(TABLE, Y), cls(DESIGN).fit(FILLED, Y)
    pd.testing.assert_frame_equal(TABLE, before)
    np.testing.assert_allclose(predictions(model, TABLE), predictions(by_hand, FILLED))
    np.testing.assert_allclose(predictions(model, TABLE[:1]), predictions(by_hand, FILLED[:1]))
    assert model.score(TABLE, Y) == pytest.approx(by_hand.score(FILLED, Y))
    result = getattr(model, "values_", None) or getattr(model, "mean", None) or model.describe
    said = " ".join(str(result() if callable(result) else result).split())
    assert "5 of 'age' with the mean, 3 of 'site' with the commonest level" in said


@every
def test_bad_settings_and_empty_columns_are_refused(cls):
    with pytest.raises(InputError, match="Did you mean 'mean'"):
        cls(DESIGN, missing_baseline="means").fit(TABLE, Y)
    with pytest.raises(InputError, match="'age' is missing for everyone"):
        cls(DESIGN, missing_baseline="mean").fit(TABLE.assign(age=np.nan), Y)


def test_a_column_that_is_absent_at_prediction_is_not_filled():
    model = QLearner(DESIGN, missing_baseline="mean").fit(TABLE, Y)
    with pytest.raises(InputError, match="'age'"):
        model.predict(TABLE[["site"]])


def test_filling_much_of_a_column_that_must_explain_dropout_is_reported():
    table = WHOLE.assign(age=WHOLE["age"].mask(WHOLE.index % 2 == 0))
    model = SMARTERValue(DESIGN, method="aipw", missing_baseline="mean")
    with pytest.warns(TrialWarning, match="filled 100 of 200 values of 'age'.*dropout"):
        model.fit(table, Y)
    with warnings.catch_warnings(action="error"):
        model.fit(table[Y.notna()], Y.dropna())


def test_cross_validation_follows_the_learners_setting():
    found = cross_val_value(QLearner(DESIGN, missing_baseline="mean"), TABLE, Y, random_state=0)
    by_hand = cross_val_value(QLearner(DESIGN), FILLED, Y, random_state=0)
    np.testing.assert_allclose(found.estimate[1:], by_hand.estimate[1:])
    assert "5 of 'age'" in str(found)


@pytest.mark.parametrize("cls", [SMARTERValue, WeightedReplicatedGEE])
def test_imputation_draws_blank_baselines_whatever_the_setting(cls):
    def completed(**settings):
        model = MultipleImputation(cls(DESIGN, **settings), n_imputations=2, random_state=0)
        return model.fit(TABLE, Y).completed_data()[0]

    assert completed()["age"][TABLE["age"].isna()].nunique() > 1
    pd.testing.assert_frame_equal(completed(), completed(missing_baseline="mean"))
