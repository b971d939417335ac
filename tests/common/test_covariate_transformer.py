"""CovariateTransformer, with names and with scikit-learn's output settings."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from smarterlearn import CovariateTransformer, QLearner, SMARTDesign, Stage
from tests.common.helpers import make_table

DESIGN = SMARTDesign(
    [
        Stage("A1", [1, -1], covariates=["age", "bmi", "z__age"]),
        Stage("A2", {0: [1, -1], 1: None}, given="R", covariates=["dose"]),
    ]
)
X = make_table(80, 0, dropout=0).assign(bmi=np.linspace(20, 30, 80), z__age=np.arange(80.0))
NAMED, UNNAMED = (
    FunctionTransformer(np.negative, feature_names_out=n) for n in ("one-to-one", None)
)


def picking(step, columns, **settings):
    return make_column_transformer((step, columns), remainder="passthrough", **settings)


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize(
    "transformer",
    [
        picking(NAMED, ["z__age", "bmi"]),
        picking(NAMED, ["z__age", "bmi"], verbose_feature_names_out=False),
        picking(UNNAMED, ["z__age", "bmi"]),
        make_pipeline(picking(UNNAMED, ["z__age", "bmi"]), SimpleImputer()),
    ],
)
def test_columns_go_back_by_name(transformer, output):
    with sklearn.config_context(transform_output=output):
        found = CovariateTransformer(DESIGN, transformer).fit_transform(X)
    expected = X.assign(bmi=-X["bmi"], z__age=-X["z__age"], dose=X["dose"].where(X["R"] == 0))
    pd.testing.assert_frame_equal(found, expected)


def test_one_column_transformer_may_name_the_columns_of_several_stages():
    found = CovariateTransformer(DESIGN, picking(NAMED, ["dose", "bmi"])).fit_transform(X)
    np.testing.assert_allclose(found[["age", "bmi"]], X[["age", "bmi"]] * [1, -1])
    np.testing.assert_allclose(found["dose"], -X["dose"].where(X["R"] == 0))


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_set_output_keeps_names_for_any_order_of_columns(output):
    pytest.importorskip(output)
    plain = make_pipeline(CovariateTransformer(DESIGN, StandardScaler()), QLearner(DESIGN))
    plain.set_params(covariatetransformer__columns=["age", "dose"])
    table = X.assign(z__age=X["z__age"] % 7)
    pipeline = clone(clone(plain).set_output(transform=output)).fit(table, X["Y"])
    assert list(pipeline[:-1].get_feature_names_out()) == list(X.columns)
    assert type(pipeline[0].transform(table)).__module__.startswith(output)
    expected = plain.fit(table, X["Y"]).predict(table)
    np.testing.assert_array_equal(pipeline.predict(table[X.columns[::-1]]), expected)
    baseline = pipeline.predict(table[["z__age", "bmi", "age"]])
    np.testing.assert_array_equal(baseline["A1"], expected["A1"])
