"""A row's prediction never depends on the other rows that are passed with it."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from smarterlearn import (
    ALearner,
    AutoLearner,
    CovariateTransformer,
    InputError,
    QLearner,
    SMARTDesign,
    SMARTERValue,
    SMARTSurvival,
    Stage,
    WeightedReplicatedGEE,
)
from smarterlearn.datasets import make_survival
from smarterlearn.impute import MultipleImputation
from tests.common.helpers import EVERY_ESTIMATOR, make_table

pytestmark = pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")

SIZE = 150
TABLE = make_table(SIZE, 0).assign(site=np.resize(["east", "north", "north", "west", "west"], SIZE))
TABLE["Y0"] = TABLE["age"] + np.random.default_rng(1).normal(size=SIZE)
BLANKS = TABLE.assign(
    age=TABLE["age"].mask(TABLE.index % 7 == 0), site=TABLE["site"].mask(TABLE.index % 11 == 0)
)
SURVIVAL = make_survival(SIZE, random_state=0)


def two_stages(observational=False):
    later = {"given": "R", "covariates": ["dose"], "start": 2, "observational": observational}
    first = Stage("A1", [1, -1], covariates=["age", "site"])
    return SMARTDesign([first, Stage("A2", {0: [1, -1], 1: None}, **later)])


DESIGN, CHOSEN = two_stages(), two_stages(observational=True)
BY_HAND = "I(age - age.mean()) + I(age > age.median()) + C(site)"
FILL = {"missing_baseline": "mean"}


def with_term(term):
    formulas = {"A1": f"({term}) * A1", "A2": f"({term}) * A1 + dose * A2"}
    return {
        "Q": QLearner(DESIGN, formulas=formulas),
        "A": ALearner(DESIGN, blip={"A1": term}),
        "value": SMARTERValue(DESIGN, outcome_model=formulas),
        "GEE": WeightedReplicatedGEE(DESIGN, formula=formulas["A1"], covariates=[]),
    }


PLAIN = [QLearner, ALearner, AutoLearner, SMARTERValue, WeightedReplicatedGEE]
CASES = {
    **{cls.__name__: (cls(DESIGN), TABLE, TABLE["Y"]) for cls in PLAIN},
    **{f"{c.__name__}, chosen, filled": (c(CHOSEN, **FILL), BLANKS, TABLE["Y"]) for c in PLAIN},
    **{f"{name}, by hand": (m, TABLE, TABLE["Y"]) for name, m in with_term(BY_HAND).items()},
    "AutoLearner, blanks": (AutoLearner(DESIGN), BLANKS, TABLE["Y"]),
    "value, learner": (SMARTERValue(DESIGN, outcome_model=Ridge()), TABLE, TABLE["Y"]),
    "GEE, time by hand": (
        WeightedReplicatedGEE(DESIGN, times=[0, 4], formula="I(time - time.mean()) * A1"),
        TABLE,
        TABLE[["Y0", "Y"]],
    ),
    "imputation": (
        MultipleImputation(WeightedReplicatedGEE(DESIGN, **FILL), n_imputations=2, random_state=0),
        BLANKS,
        TABLE["Y"],
    ),
    "pipeline": (
        make_pipeline(
            CovariateTransformer(DESIGN, make_pipeline(SimpleImputer(), StandardScaler())),
            QLearner(DESIGN, Ridge()),
        ),
        TABLE.assign(age=BLANKS["age"]),
        TABLE["Y"],
    ),
    "SMARTSurvival": (
        SMARTSurvival(SURVIVAL.design, decision_times=SURVIVAL.decision_times),
        SURVIVAL.data,
        SURVIVAL.y,
    ),
}


def answers(model, X):
    """Everything that a fit says of single rows, as a table by row."""
    found = [pd.DataFrame(np.asarray(model.predict(X), dtype=float), X.index)]
    for stage in ("A1", "A2") if hasattr(model, "effects") else ():
        found.append(model.effects(X, stage).droplevel("contrast").reindex(X.index))
    return pd.concat(found, axis=1)


@cache
def fitted(name):
    model, X, y = CASES[name]
    return model.fit(X, y), X, answers(model, X)


def test_every_estimator_is_covered():
    assert set(EVERY_ESTIMATOR) <= {type(model) for model, _, _ in CASES.values()}


@pytest.mark.parametrize("name", CASES)
@settings(max_examples=5, deadline=None, derandomize=True, database=None)
@given(rows=st.lists(st.integers(0, SIZE - 1), min_size=1, max_size=6, unique=True))
def test_rows_get_the_same_answers_in_any_company(name, rows):
    model, X, whole = fitted(name)
    np.testing.assert_allclose(answers(model, X.iloc[rows]), whole.iloc[rows], atol=1e-10)


@pytest.mark.parametrize("name", with_term("age"))
@pytest.mark.parametrize(("term", "message"), [("age.rank()", "other rows"), ("age^2", "power")])
def test_terms_that_cannot_be_made_safe_are_refused(name, term, message):
    with pytest.raises(InputError, match=message):
        with_term(term)[name].fit(TABLE, TABLE["Y"]).predict(TABLE)
