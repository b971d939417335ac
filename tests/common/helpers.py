"""One small trial, and every estimator's results on it as plain numbers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

import smarterlearn
from smarterlearn import SMARTDesign, Stage

EVERY_ESTIMATOR = [
    member
    for member in (getattr(smarterlearn, name) for name in smarterlearn.__all__)
    if isinstance(member, type) and issubclass(member, BaseEstimator) and hasattr(member, "predict")
]
#: Those that take a measured outcome.
ESTIMATORS = [cls for cls in EVERY_ESTIMATOR if cls is not smarterlearn.SMARTSurvival]


def make_design(first=(1, -1), second=(1, -1), *, names=None, cluster=None):
    name = dict(zip(COLUMNS, names or COLUMNS, strict=True))
    later = {"given": name["R"], "covariates": [name["dose"]], "enrichment": name["E"], "start": 2}
    return SMARTDesign(
        [
            Stage(name["A1"], first, covariates=[name["age"]]),
            Stage(name["A2"], {0: second, 1: None}, **later),
        ],
        cluster=cluster,
    )


COLUMNS = ["age", "A1", "R", "dose", "E", "A2"]
DESIGN = make_design()


def make_table(n=160, m=40, *, dropout=0.15, response=0.4, seed=0):
    """Non-responders are randomized again. Dropouts leave before or after that."""
    rng = np.random.default_rng(seed)
    size = n + m
    table = pd.DataFrame(
        {
            "age": rng.normal(size=size),
            "A1": rng.permutation(np.resize([1, -1], size)),
            "R": (rng.random(size) < response).astype(int),
            "dose": rng.normal(size=size),
            "E": np.arange(size) >= n,
            "A2": rng.choice([1.0, -1.0], size),
        }
    )
    effect = (1 - table["R"]) * table["A2"] * (0.3 + table["dose"])
    table["Y"] = 5 + table["age"] * table["A1"] + table["R"] + effect + rng.normal(size=size)
    left = ~table["E"] & (rng.random(size) < dropout)
    table["Y"] = table["Y"].mask(left)
    early = left & ((rng.random(size) < 0.5) | (dropout == 1))
    table["A2"] = table["A2"].mask(early | (table["R"] == 1))
    return table


@dataclass
class Outcome:
    """What a fit says: numbers on the outcome's scale, and their standard errors if any."""

    level: np.ndarray
    spread: np.ndarray


def outcome(cls, X, y, design=DESIGN):
    model = cls(design).fit(X, y)
    if hasattr(model, "q_values"):
        values = [model.q_values(X, stage.treatment).to_numpy() for stage in design.stages]
        return Outcome(np.concatenate([np.nanmean(v, axis=0) for v in values]), np.zeros(0))
    if hasattr(model, "regime_"):
        effects = [model.effects(X, stage.treatment)["estimate"].mean() for stage in design.stages]
        return Outcome(model.score(X, y) + np.array([0, *effects]), np.zeros(0))
    result = model.values_ if hasattr(model, "values_") else model.mean()
    return Outcome(result.estimate.to_numpy(), result.std_error.to_numpy())
