"""The trials that are timed."""

import numpy as np
import pandas as pd

from smarterlearn import SMARTDesign

TIMES = [0, 12, 24, 36]
VISITS = [f"Y{time}" for time in TIMES]
COVARIATES = [f"x{j}" for j in range(5)]

VISITS_DESIGN = SMARTDesign.nonresponders_rerandomized(baseline=["age"], start=12)
LEARNING_DESIGN = SMARTDesign.nonresponders_rerandomized(baseline=COVARIATES)
VALUE_DESIGN = SMARTDesign.nonresponders_rerandomized(["CBT", "MED"], ["augment", "switch"])


def _treatments(n: int, rng: np.random.Generator) -> pd.DataFrame:
    response = rng.binomial(1, 0.4, n)
    second = np.where(response == 1, np.nan, rng.choice([1, -1], n))
    return pd.DataFrame({"A1": rng.choice([1, -1], n), "R": response, "A2": second})


def visits_table(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    table = _treatments(n, rng).assign(age=rng.normal(size=n))
    level = table["age"] + rng.normal(size=n)
    for time, visit in zip(TIMES, VISITS, strict=True):
        effects = time * table["A1"] + max(time - 12, 0) * table["A2"].fillna(0)
        table[visit] = level + effects / 50 + rng.normal(size=n)
    return table


def learning_table(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    table = _treatments(n, rng).assign(**{name: rng.normal(size=n) for name in COVARIATES})
    effects = table["A1"] * table["x0"] + table["A2"].fillna(0) * (0.5 + table["x1"])
    return table.assign(Y=effects + rng.normal(size=n))


def value_table(n: int) -> pd.DataFrame:
    """Text labels, and a fifth of the people leaving after their response is assessed."""
    rng = np.random.default_rng(0)
    table, left = _treatments(n, rng), rng.random(n) < 0.2
    outcome = table["A1"] + table["R"] + table["A2"].fillna(0) / 2 + rng.normal(size=n)
    return table.assign(
        A1=table["A1"].map({1: "CBT", -1: "MED"}),
        A2=table["A2"].mask(left).map({1: "augment", -1: "switch"}),
        Y=outcome.mask(left),
    )
