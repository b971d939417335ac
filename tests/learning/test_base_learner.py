"""A learner that supplies only its stage fit gets everything else."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from smarterlearn import QLearner
from smarterlearn._estimator import fitted_copy, read_table
from smarterlearn._models import StageFeatures
from smarterlearn.datasets import make_learning
from smarterlearn.learning._learner import BaseLearner, effects_with_intervals
from smarterlearn.learning._stage_model import FittedStage, available_options
from smarterlearn.model_selection import cross_val_value

TRIAL = make_learning(n=300, m=0, completion=1, random_state=0)


@dataclass(frozen=True)
class ArmMeans(FittedStage):
    means: np.ndarray

    def q_of(self, frame, history):
        return np.where(self.available[history], self.means, np.nan)


class MeanLearner(BaseLearner):
    def __init__(self, design, *, rewards=None, greater_is_better=True):
        self.design, self.rewards, self.greater_is_better = design, rewards, greater_is_better

    def _fit_stage(self, trial, k, settings, step):
        features = StageFeatures(trial.design, k)
        features.fit_transform(trial, step.rows)
        arms = trial.stages[k].treatment[step.rows]
        means = np.bincount(arms, step.target[step.rows]) / np.bincount(arms)
        return ArmMeans(features, available_options(trial, k, step.rows), settings.sign, means)


def test_a_stage_fit_is_enough():
    X, y = TRIAL.data, TRIAL.y
    learner = pickle.loads(pickle.dumps(MeanLearner(TRIAL.design).fit(X, y)))
    means = y.groupby(X["A2"]).mean()
    assert set(learner.predict(X)["A2"]) == {means.idxmax()}
    passed_back = y + means.max() - X["A2"].map(means)
    gap = np.ptp(passed_back.groupby(X["A1"]).mean())
    assert effects_with_intervals(learner, X, "A1", 0.05, 0).abs().to_numpy() == pytest.approx(gap)
    assert "to everyone" in learner.describe()
    assert not learner.importances(1).to_numpy().any()
    assert np.isfinite(learner.score(X, y))
    assert "learned" in cross_val_value(learner, X, y, cv=2, random_state=0).estimate


def test_fitting_checked_arrays_leaves_the_estimator_alone():
    learner = QLearner(TRIAL.design)
    fitted = fitted_copy(learner, read_table(learner, TRIAL.data, TRIAL.y))
    assert not hasattr(learner, "regime_")
    expected = learner.fit(TRIAL.data, TRIAL.y).coefficients_["A1"]
    pd.testing.assert_series_equal(fitted.coefficients_["A1"], expected)


def test_shared_settings_and_replacements_come_before_a_stage_s_settings():
    learner = QLearner(TRIAL.design).set_params(
        estimator__A1__alpha=3, estimator__alpha=2, estimator=Ridge()
    )
    assert [model.alpha for _, model in learner.estimator] == [3, 2]
    learner.set_params(estimator__A2__alpha=5, estimator__A2=Ridge())
    assert [model.alpha for _, model in learner.estimator] == [3, 5]
