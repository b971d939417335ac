"""Groups, seeds and warnings in folds."""

import warnings

import numpy as np
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate
from sklearn.tree import ExtraTreeRegressor

from smarterlearn import InputError, QLearner, SMARTERValue, SMARTSurvival, TrialWarning
from smarterlearn.datasets import make_learning, make_survival
from smarterlearn.model_selection import SMARTKFold, cross_val_value

TRIAL = make_learning(n=160, m=0, completion=1, random_state=0)
DESIGN, X, Y, GROUPS = TRIAL.design, TRIAL.data, TRIAL.y, np.arange(160) // 4
quiet = pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")


@quiet
def test_groups_arrive_with_routing_on_or_off():
    def run(**groups):
        folds = SMARTKFold(DESIGN, 2, random_state=0)
        result = cross_validate(QLearner(DESIGN), X, Y, cv=folds, return_indices=True, **groups)
        one, other = (set(GROUPS[rows]) for rows in result["indices"]["test"])
        assert not one & other
        search = GridSearchCV(QLearner(DESIGN), {"doubly_robust": [True]}, cv=GroupKFold(2))
        nested = cross_val_value(search, X, Y, cv=GroupKFold(2), groups=GROUPS)
        return [*result["test_score"], *nested.estimate]

    plain = run(groups=GROUPS)
    with sklearn.config_context(enable_metadata_routing=True):
        assert run(params={"groups": GROUPS}) == plain


@quiet
def test_the_seed_reaches_a_searchs_splitter_and_candidates():
    grid = {"estimator": [ExtraTreeRegressor(max_depth=3), ExtraTreeRegressor(max_depth=4)]}
    search = GridSearchCV(QLearner(DESIGN), grid, cv=KFold(2, shuffle=True))
    first, second = (cross_val_value(search, X, Y, cv=2, random_state=0) for _ in range(2))
    assert first.estimate.equals(second.estimate)
    assert search.cv.random_state is None


def test_folds_do_not_repeat_a_warning_about_the_table():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TrialWarning)
        cross_val_value(QLearner(DESIGN), X, Y.mask(Y.index < 10, -999), random_state=0)
    assert sum("-999" in str(warning.message) for warning in caught) == 1


def test_times_to_an_event_can_be_split_and_other_estimators_are_refused():
    trial = make_survival(100, random_state=0)
    folds = SMARTKFold(trial.design, 2, random_state=0)
    for y in (trial.y, trial.y.to_records(index=False)):
        assert [len(test) for _, test in folds.split(trial.data, y)] == [50, 50]
    for cls in (SMARTSurvival, SMARTERValue):
        with pytest.raises(InputError, match=f"another learner.*but is a {cls.__name__}"):
            cross_val_value(cls(trial.design), trial.data, trial.y)
