"""Every estimator inside scikit-learn's tools, with dropouts in y."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from smarterlearn import CovariateTransformer, InputError, SMARTDesign, Stage
from tests.common.helpers import DESIGN, ESTIMATORS, make_table

pytestmark = [
    pytest.mark.parametrize("cls", ESTIMATORS),
    pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning"),
]

TABLE = make_table(300, 60)
X, Y = TABLE.drop(columns="Y"), TABLE["Y"]


def predictions(model):
    return np.asarray(model.predict(X), dtype=float)


def test_clone_and_pickle(cls):
    model = cls(DESIGN).fit(X, Y)
    with pytest.raises(NotFittedError):
        clone(model).predict(X)
    np.testing.assert_array_equal(predictions(clone(model).fit(X, Y)), predictions(model))
    np.testing.assert_array_equal(
        predictions(pickle.loads(pickle.dumps(model))), predictions(model)
    )
    assert list(model.feature_names_in_) == list(X.columns)
    assert cls.__name__ in repr(model)
    assert cls.__name__ in model._repr_html_()


@pytest.mark.parametrize("routing", [False, True])
def test_pipeline_search_and_cross_validation(cls, routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        steps = CovariateTransformer(DESIGN, make_pipeline(SimpleImputer(), StandardScaler()))
        pipeline = make_pipeline(steps, cls(DESIGN))
        assert pipeline.fit(X, Y).score(X, Y) == pytest.approx(cls(DESIGN).fit(X, Y).score(X, Y))
        gaps = X.assign(age=X["age"].mask(X.index % 20 == 0))
        scores = cross_val_score(pipeline, gaps, Y, error_score="raise")
        grid = {"covariatetransformer__transformer__simpleimputer__strategy": ["mean", "median"]}
        search = GridSearchCV(pipeline, grid, error_score="raise").fit(gaps, Y)
    assert np.isfinite(scores).all()
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(scores.mean())
    assert len(search.predict(gaps)) == len(X)


def test_a_bare_transformer_points_to_the_helper(cls):
    for scaler in (StandardScaler(), StandardScaler().set_output(transform="pandas")):
        with pytest.raises(InputError, match="CovariateTransformer"):
            make_pipeline(scaler, cls(DESIGN)).fit(X, Y)


def test_the_real_trial_runs_as_pandas_reads_it(cls, shared):
    table = pd.read_csv(shared / "data" / "ctn0030.csv")
    arms = ["Outpatient BUP + EMM", "Outpatient BUP + SMM"]
    design = SMARTDesign(
        [
            Stage("treatment1", arms, covariates=["age", "is_male"]),
            Stage("treatment2", {1: arms, 0: None}, given="rerandomized"),
        ]
    )
    y = table["opioid_positive_tests_24wk"]
    model = cls(design).fit(table, y)
    assert len(model.predict(table)) == 653
    assert np.isfinite(model.score(table, y))
