"""Writes three of the simulated trials that learning.R and value.R analyse.

Usage: python -m tests.reference.learning_value_data

The sim_*.csv files were also simulated for this project, by code that is not in this folder. They
are the input of the results in packages.json, so they must not change.
"""

from pathlib import Path

import numpy as np
import pandas as pd


def labels(rng, n=120):
    """Everyone is randomized twice between text labels, and covariates are far from 0."""
    male, smoker = rng.integers(2, size=(2, n))
    age, weight0 = rng.normal(45, 8, n), rng.normal(95, 6, n)
    a1, a2 = rng.integers(2, size=(2, n))
    weight4 = rng.normal(weight0 - 3 + a1 * (0.2 * (age - 45) + male - 0.5), 2)
    weight12 = rng.normal(weight4 - 2 + a2 * (0.15 * (45 - age) + 0.1 * (weight4 - 92)), 2)
    arms = np.array(["diet", "exercise"])
    baseline = {"male": male, "smoker": smoker, "age": age, "weight0": weight0}
    later = {"A1": arms[a1], "weight4": weight4, "A2": arms[a2], "weight12": weight12}
    return pd.DataFrame(baseline | later)


def paths(rng, sizes=(18, 2, 21, 6, 4, 16, 2, 23)):
    """Everyone has a second treatment, and two of the eight paths hold only two people."""
    a1, r, a2 = np.repeat(list(np.ndindex(2, 2, 2)), sizes, axis=0).T
    y = rng.normal(3 + 2 * a1 + 5 * r + a2 * (3 - 4 * r), 4 + 2 * a1)
    table = pd.DataFrame({"A1": a1, "R": r, "A2": a2, "Y": y})
    return table.iloc[rng.permutation(len(table))]


def counts(rng, n=160):
    """A count outcome and labels with spaces and signs; only some are randomized again."""
    age, male = rng.integers(18, 65, n), rng.integers(2, size=n)
    a1, a2 = rng.integers(2, size=(2, n))
    again = (rng.random(n) < 0.5 + 0.1 * a1).astype(int)
    visits = rng.poisson(np.exp(1 + 0.01 * (age - 40) + 0.2 * a1 + again * (0.5 - 0.3 * a2)))
    arms = np.array(["Drug + counselling", "Drug + usual care"])
    first = {"age": age, "male": male, "treatment1": arms[a1], "rerandomized": again}
    return pd.DataFrame(first | {"treatment2": np.where(again, arms[a2], None), "visits": visits})


if __name__ == "__main__":
    trials = {"learning_labels": labels, "value_paths": paths, "value_counts": counts}
    for name, make in trials.items():
        table = make(np.random.default_rng(0))
        table.round(2).to_csv(Path(__file__).parent / f"{name}.csv", index=False)
