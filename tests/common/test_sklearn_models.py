"""Every kind of scikit-learn model in every role, with the real libraries."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import StackingClassifier, StackingRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from smarterlearn import (
    ALearner,
    InputError,
    QLearner,
    SMARTDesign,
    SMARTERValue,
    Stage,
    WeightedReplicatedGEE,
)
from smarterlearn.impute import MultipleImputation

pytestmark = pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")

DESIGN = SMARTDesign(
    [
        Stage("A1", {"talk": 0.6, "drug": 0.4}, covariates=["PHQ: 9", "site"]),
        Stage("A2", {0: {1: 0.6, -1: 0.4}, 1: None}, given="R"),
    ]
)


def make_table(n=300):
    """Talk adds 2 to Y, and 0.4 to the chance of being well. A tenth drop out."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"PHQ: 9": rng.normal(size=n), "site": rng.choice(["e", "n [2]", "w"], n)})
    table["A1"], table["R"] = rng.choice(["talk", "drug"], n, p=[0.6, 0.4]), rng.binomial(1, 0.3, n)
    table["A2"] = np.where(table["R"] == 0, rng.choice([1, -1], n, p=[0.6, 0.4]), np.nan)
    talk, stayed = table["A1"] == "talk", rng.random(n) > 0.1
    table["Y"] = (2 * talk + (table["site"] == "w") + rng.normal(size=n)).where(stayed)
    table["well"] = pd.Series(rng.binomial(1, 0.3 + 0.4 * talk)).where(stayed)
    return table


TABLE = make_table()


def encoded(model, columns=("site",)):
    columns = columns if callable(columns) else list(columns)
    encoder = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    return make_pipeline(
        make_column_transformer((encoder, columns), remainder="passthrough"), model
    )


def build(kind, classifier):
    line = LogisticRegression(solver="newton-cholesky") if classifier else Ridge()
    tree = (DecisionTreeClassifier if classifier else DecisionTreeRegressor)(
        max_depth=1, max_features=0.9
    )
    stack, kind_name = (
        (StackingClassifier, "Classifier") if classifier else (StackingRegressor, "Regressor")
    )
    scaled, folds = make_pipeline(StandardScaler(), line), KFold(2, shuffle=True)
    boosting = {"n_estimators": 8, "learning_rate": 0.3, "max_depth": 2, "subsample": 0.8}
    if kind == "lightgbm":
        model = getattr(pytest.importorskip("lightgbm"), f"LGBM{kind_name}")
        return model(**boosting, subsample_freq=1, n_jobs=1, verbose=-1)
    if kind == "xgboost":
        return getattr(pytest.importorskip("xgboost"), f"XGB{kind_name}")(**boosting, n_jobs=1)
    setting = "logisticregression__C" if classifier else "ridge__alpha"
    return {
        "stack": stack([("line", encoded(line)), ("tree", tree)], cv=2),
        "calibrated": CalibratedClassifierCV(scaled, cv=2),
        "encoded": encoded(line, make_column_selector(dtype_include="category")),
        "search": GridSearchCV(encoded(line), {setting: [1.0]}, cv=folds, error_score="raise"),
    }[kind]


def as_stage_model(model, y):
    learner = QLearner(DESIGN, model, doubly_robust=y.name == "Y", random_state=0).fit(TABLE, y)
    return -learner.effects(TABLE, "A1")["estimate"].mean()


def first_effect(model, y):
    values = model.fit(TABLE, y).values_.estimate
    return values.filter(like="talk").mean() - values.filter(like="drug").mean()


def as_outcome_model(model, y):
    return first_effect(SMARTERValue(DESIGN, outcome_model=model, random_state=0), y)


def as_propensity(model, y):
    return first_effect(SMARTERValue(DESIGN, propensity={"A2": model}, random_state=0), y)


def as_imputation_model(model, y):
    settings = {"models": model, "n_imputations": 2, "random_state": 0}
    return first_effect(MultipleImputation(SMARTERValue(DESIGN), **settings), y)


GRID = [
    (kind, role, outcome)
    for kind in ("lightgbm", "xgboost", "stack", "calibrated", "encoded", "search")
    for role in (as_stage_model, as_outcome_model, as_propensity, as_imputation_model)
    for outcome in ("Y", "well")
    if outcome == "well" or not (kind == "calibrated" or role is as_propensity)
]


@pytest.mark.parametrize(("kind", "role", "outcome"), GRID)
def test_each_model_finds_the_effect_is_seeded_and_ignores_routing(kind, role, outcome):
    model, y = build(kind, outcome == "well"), TABLE[outcome]
    before = repr(model)
    found = role(model, y)
    # About three standard errors.
    assert found == (pytest.approx(2, abs=0.4) if outcome == "Y" else pytest.approx(0.4, abs=0.18))
    with sklearn.config_context(enable_metadata_routing=True):
        assert role(model, y) == found
    assert repr(model) == before


@pytest.mark.parametrize(
    "role", [as_stage_model, as_outcome_model, as_propensity, as_imputation_model]
)
def test_an_unknown_column_is_named_in_every_role(role):
    with pytest.raises(InputError, match=r"selects 'clinic', but its columns are .*'site'"):
        role(encoded(LogisticRegression(), ["clinic"]), TABLE["well"])


def test_weights_reach_the_pipelines_inside_a_search():
    search = GridSearchCV(encoded(Ridge()), {"ridge__alpha": [1.0]}, cv=2)
    expected = as_stage_model(encoded(Ridge()), TABLE["Y"])
    assert as_stage_model(search, TABLE["Y"]) == pytest.approx(expected, rel=1e-12)


def test_a_search_tunes_a_stack_in_which_one_member_encodes_a_category():
    def stack(alpha):
        return StackingRegressor([("plain", Ridge(alpha)), ("coded", encoded(Ridge()))], cv=2)

    search = GridSearchCV(stack(1), {"plain__alpha": [300]}, cv=2, error_score="raise")
    assert as_stage_model(search, TABLE["Y"]) == as_stage_model(stack(300), TABLE["Y"])


def test_a_covariates_imputation_model_may_select_one_that_is_listed_later():
    table = TABLE.assign(**{"PHQ: 9": (5.0 * TABLE["site"].map(len) + TABLE["PHQ: 9"])})
    blank = table.index % 10 == 0
    gaps = table.assign(**{"PHQ: 9": table["PHQ: 9"].mask(blank)})
    only_site = make_pipeline(make_column_transformer((OneHotEncoder(), ["site"])), Ridge())
    settings = {"n_imputations": 2, "n_iterations": 1, "random_state": 0}
    model = MultipleImputation(SMARTERValue(DESIGN), models={"PHQ: 9": only_site}, **settings)
    completed = model.fit(gaps, gaps["Y"]).completed_data()[0]
    assert (completed["PHQ: 9"] - table["PHQ: 9"]).abs().max() < 6


def numbers(model):
    model.fit(TABLE, TABLE["Y"])
    if hasattr(model, "effects"):
        return model.effects(TABLE, "A2")["estimate"]
    return (model.mean() if hasattr(model, "mean") else model.values_).estimate


@pytest.mark.parametrize(
    ("make", "name", "column", "model", "setting"),
    [
        (QLearner, "estimator", "A2", Ridge(), "alpha"),
        (SMARTERValue, "outcome_model", "A2", Ridge(), "alpha"),
        (SMARTERValue, "propensity", "A2", LogisticRegression(), "C"),
        (WeightedReplicatedGEE, "propensity", "A2", LogisticRegression(), "C"),
        (ALearner, "propensity", "A2", LogisticRegression(), "C"),
        (
            lambda design, **more: MultipleImputation(
                SMARTERValue(design), n_imputations=2, **more
            ),
            "models",
            "Y",
            make_pipeline(Ridge()),
            "ridge__alpha",
        ),
    ],
)
def test_each_role_is_tuned_by_a_nested_parameter(make, name, column, model, setting):
    def with_model(model):
        return make(DESIGN, **{name: {column: model}}, random_state=0)

    key, value = f"{name}__{column}__{setting}", 0.01 if setting == "C" else 500.0
    tuned = clone(with_model(model)).set_params(**{key: value})
    assert tuned.get_params()[key] == value
    expected = numbers(with_model(clone(model).set_params(**{setting: value})))
    np.testing.assert_allclose(numbers(tuned), expected)
    assert not np.allclose(numbers(with_model(model)), expected)


def test_naming_a_stage_splits_a_shared_outcome_model():
    model = SMARTERValue(DESIGN, outcome_model=Ridge()).set_params(outcome_model__A2__alpha=5)
    assert {column: m.alpha for column, m in model.outcome_model.items()} == {"A1": 1, "A2": 5}


def test_a_covariate_may_be_called_intercept():
    design = SMARTDesign([Stage("A1", ["talk", "drug"], covariates=["Intercept"])])
    table = TABLE.rename(columns={"PHQ: 9": "Intercept"})
    expected = QLearner(design).fit(table, table["Y"]).q_values(table, "A1")
    assert expected["talk"].std() > 0.01
    for settings in ({"estimator": Ridge(1e-9)}, {"formulas": {"A1": "Intercept * A1"}}):
        found = QLearner(design, **settings).fit(table, table["Y"]).q_values(table, "A1")
        np.testing.assert_allclose(found, expected, atol=1e-8)
