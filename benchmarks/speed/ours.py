"""The timed jobs, through the public interface and from a DataFrame."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.speed import tables
from smarterlearn import Estimates, QLearner, SMARTERValue, TrialWarning, WeightedReplicatedGEE
from smarterlearn.datasets import SimulatedTrial

# The checks behind these warnings still run, and are timed.
warnings.filterwarnings("ignore", category=TrialWarning)


def _numbers(result: Estimates) -> np.ndarray:
    return np.concatenate([result.estimate.to_numpy(), result.std_error.to_numpy()])


def trajectories(table: pd.DataFrame, cov_type: str = "sandwich", **settings: Any) -> np.ndarray:
    """Regime means at the last visit, then their standard errors."""
    model = WeightedReplicatedGEE(
        tables.VISITS_DESIGN,
        times=tables.TIMES,
        correlation="ar1",
        rho=0.6,
        cov_type=cov_type,
        **settings,
    )
    return _numbers(model.fit(table, table[tables.VISITS]).mean())


def trajectory_intervals(table: pd.DataFrame, cov_type: str = "small_sample") -> np.ndarray:
    """All pairwise AUC intervals, degrees of freedom included, with the correlation estimated."""
    model = WeightedReplicatedGEE(
        tables.VISITS_DESIGN, times=tables.TIMES, correlation="ar1", cov_type=cov_type
    )
    return model.fit(table, table[tables.VISITS]).auc().pairwise().summary()["estimate"].to_numpy()


def learner(table: pd.DataFrame) -> QLearner:
    return QLearner(tables.LEARNING_DESIGN).fit(table, table["Y"])


def q_learning(table: pd.DataFrame) -> np.ndarray:
    return learner(table).coefficients_["A1"].to_numpy()


def q_learning_bootstrap(table: pd.DataFrame, count: int) -> np.ndarray:
    """The width of each first-stage coefficient's ordinary bootstrap interval."""
    limits = learner(table).bootstrap(count, tuning=0, random_state=0).summary().loc["A1"]
    return (limits["ci_high"] - limits["ci_low"]).to_numpy()


def regime_values(table: pd.DataFrame, cov_type: str = "sandwich") -> np.ndarray:
    return _numbers(
        SMARTERValue(tables.VALUE_DESIGN, cov_type=cov_type).fit(table, table["Y"]).values_
    )


def analyse_smarter(trial: SimulatedTrial, cov_type: str = "sandwich") -> np.ndarray:
    return _numbers(SMARTERValue(trial.design, cov_type=cov_type).fit(trial.data, trial.y).values_)
