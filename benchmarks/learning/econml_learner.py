"""EconML's estimators of conditional effects, put through the learners' own backward induction."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression

from smarterlearn._models import StageFeatures
from smarterlearn.learning import BaseLearner
from smarterlearn.learning._stage_model import FittedStage, available_options


@dataclass(frozen=True)
class EconMLStage(FittedStage):
    effects: Any
    #: The outcome under the first option, where dropouts need one.
    level: Any

    def q_of(self, frame: pd.DataFrame, history: Any) -> Any:
        x = frame.to_numpy(dtype=float)
        q = np.column_stack([np.zeros(len(x)), self.effects.const_marginal_effect(x)])
        return q if self.level is None else q + self.level.predict(x)[:, None]


class EconMLLearner(BaseLearner):
    """One of `econml.dml`'s estimators at each stage, passing back outcome plus regret.

    The outcome model is a forest of 50 trees, in place of EconML's slower search over models. The
    treatment's is its mean where it is randomized, and a logit where it is chosen.
    """

    def __init__(
        self, design: Any, name: str, rewards: Any = None, greater_is_better: bool = True
    ) -> None:
        self.design, self.name = design, name
        self.rewards, self.greater_is_better = rewards, greater_is_better

    def _fit_stage(self, trial: Any, k: int, settings: Any, step: Any) -> EconMLStage:
        from econml import dml

        features, rows = StageFeatures(trial.design, k), step.rows
        features.fit_transform(trial, rows)
        x = features.frame(trial, rows).to_numpy(dtype=float)
        treatment, target = trial.stages[k].treatment[rows], step.target[rows]
        forest = RandomForestRegressor(50, min_samples_leaf=5, random_state=0)
        chosen = trial.design.stages[k].observational
        effects = getattr(dml, self.name)(
            model_y=forest,
            model_t=LogisticRegression() if chosen else DummyClassifier(),
            discrete_treatment=True,
            random_state=0,
            **({"n_jobs": 1} if self.name == "CausalForestDML" else {}),
        ).fit(target, treatment, X=x, inference=None)
        level = None
        if k and np.isnan(step.target[trial.stages[k].has_choice]).any():
            own = np.column_stack([np.zeros(len(x)), effects.const_marginal_effect(x)])
            level = forest.fit(x, target - own[np.arange(len(x)), treatment])
        available = available_options(trial, k, rows)
        return EconMLStage(features, available, settings.sign, effects, level)
