"""scikit-learn's own estimator checks.

The checks draw every column at random, and no design accepts random numbers as treatments. So each
estimator is subclassed to overwrite column 0 with alternating treatments, and is otherwise as is.
"""

from inspect import signature

import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from smarterlearn import (
    ALearner,
    AutoLearner,
    QLearner,
    SMARTDesign,
    SMARTERValue,
    Stage,
    WeightedReplicatedGEE,
)
from smarterlearn.trial import as_frame
from tests.common.helpers import ESTIMATORS

pytestmark = pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")


def with_treatments(X, treated=True):
    frame = as_frame(X).copy()
    if frame.shape[1]:
        frame[0] = np.arange(len(frame)) % 2 if treated else np.nan
    # The checks scatter NaN where it is allowed, but a covariate that a model uses must be filled.
    return frame.fillna({1: 0})


class Randomized:
    def fit(self, X, y):
        return super().fit(with_treatments(X), y)

    def predict(self, X):
        return np.asarray(super().predict(with_treatments(X, treated=False)), dtype=float)

    def score(self, X, y):
        return super().score(with_treatments(X), y)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        if tags.regressor_tags:
            tags.regressor_tags.poor_score = True  # The design has just one of the columns.
        return tags


class Value(Randomized, SMARTERValue):
    pass


class Trajectories(Randomized, WeightedReplicatedGEE):
    pass


class Learner(Randomized, QLearner):
    pass


class Auto(Randomized, AutoLearner):
    pass


class Blips(Randomized, ALearner):
    pass


CHECKED = [Value, Trajectories, Learner, Auto, Blips]
DESIGN = SMARTDesign([Stage(0, [0, 1], covariates=[1])])

COMMON = {
    "check_n_features_in_after_fitting": "Columns go by name, and prediction may get fewer.",
    "check_estimators_dtypes": "Its outcome is coded 1/2, which is refused on purpose.",
    "check_complex_data": "Complex numbers are refused, but in other words than it wants.",
    "check_estimators_empty_data_messages": "A table without columns is refused by what it lacks.",
    "check_fit2d_1feature": "The design names two columns, and the error names the absent one.",
}
CANNOT_APPLY = {
    Value: COMMON
    | {
        "check_supervised_y_2d": "A y of one column is one outcome, and needs no warning.",
        "check_fit2d_1sample": "One person is refused by the regime that nobody followed.",
    },
    Trajectories: COMMON | {"check_regressor_multioutput": "Each column of y needs its time."},
    Learner: COMMON,
    Auto: COMMON,
    Blips: COMMON,
}


def test_every_estimator_is_checked():
    assert {cls.__bases__[1] for cls in CHECKED} == set(ESTIMATORS)


#: From scikit-learn 1.8, a check that is expected to fail must not pass.
STRICT = dict.fromkeys({"xfail_strict"} & {*signature(parametrize_with_checks).parameters}, True)


@parametrize_with_checks(
    [cls(DESIGN) for cls in CHECKED],
    expected_failed_checks=lambda estimator: CANNOT_APPLY.get(type(estimator), {}),
    **STRICT,
)
def test_estimator_checks(estimator, check):
    check(estimator)
