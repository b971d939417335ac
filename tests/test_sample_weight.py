"""What every estimator does with `sample_weight` before its own arithmetic."""

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context

from smarterlearn import InputError, SMARTDesign, SMARTERValue, Stage
from smarterlearn._estimator import TrialEstimator
from smarterlearn.impute import MultipleImputation

DESIGN = SMARTDesign([Stage("A", [0, 1])], cluster="site")
X = pd.DataFrame({"A": np.arange(40) % 2, "site": np.arange(40), "late": False})
Y = np.random.default_rng(0).normal(size=40)


class Keeper(TrialEstimator):
    _takes_sample_weight = True

    def __init__(self, design):
        self.design = design

    def _fit_trial(self, trial):
        self.trial_ = trial
        return self


def test_zeros_are_dropped_and_the_rest_average_one():
    trial = Keeper(DESIGN).fit(X, Y, sample_weight=np.resize([0, 0, 10, 30], 40)).trial_
    np.testing.assert_allclose(trial.sample_weight, np.resize([0.5, 1.5], 20))
    assert list(trial.index[:3]) == [2, 3, 6]
    assert sorted(trial.cluster) == list(range(20))


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        (np.r_[-1, np.ones(39)], "negative in row 0"),
        (np.r_[np.nan, np.ones(39)], "blank in row 0"),
        (np.r_[np.inf, np.ones(39)], "infinite"),
        (np.ones(39), "must hold 40 numbers"),
        (pd.Series(1.0, X.index[::-1]), "index of sample_weight"),
        (np.zeros(40), "zero for everyone"),
        ("w", "not their name"),
    ],
)
def test_bad_weights_are_refused(weights, words):
    with pytest.raises(InputError, match=words):
        Keeper(DESIGN).fit(X, Y, sample_weight=weights)


def test_enrichment_and_imputation_refuse_weights():
    design = SMARTDesign([Stage("A", [0, 1]), Stage("B", [0, 1], enrichment="late")])
    with pytest.raises(InputError, match="enrichment"):
        Keeper(design).fit(X.assign(B=X["A"]), Y, sample_weight=np.ones(40))
    with pytest.raises(InputError, match="MultipleImputation cannot be fitted with"):
        MultipleImputation(SMARTERValue(DESIGN)).fit(X, Y, sample_weight=np.ones(40))


def test_fit_asks_for_no_weights_until_told_to():
    with config_context(enable_metadata_routing=True):
        assert Keeper(DESIGN).get_metadata_routing().fit.requests == {"sample_weight": False}
        asking = Keeper(DESIGN).set_fit_request(sample_weight=True)
        assert asking.get_metadata_routing().fit.requests == {"sample_weight": True}
