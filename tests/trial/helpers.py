"""A plain trial, and what the checks say of a table."""

import numpy as np
import pandas as pd

from smarterlearn import SMARTDesign, Stage
from smarterlearn._messages import recorded
from smarterlearn.trial import read_trial, screen


def make_design(*covariates, later=(), cluster=None, **second):
    first = Stage("A1", [1, -1], covariates=covariates)
    again = Stage("A2", {0: [1, -1], 1: None}, given="R", covariates=later, **second)
    return SMARTDesign([first, again], cluster=cluster)


def make_table(n=200, seed=0):
    """`Y` is a score from 0 to 27, and `cost` is continuous."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.integers(20, 70, n), "bmi": rng.normal(26, 4, n)})
    table["A1"], table["R"] = rng.choice([1, -1], n), rng.binomial(1, 0.4, n)
    table["A2"] = np.where(table["R"] == 0, rng.choice([1, -1], n), np.nan)
    return table.assign(Y=rng.integers(0, 28, n).astype(float), cost=rng.lognormal(6, 1, n))


def said(design, table, outcomes="Y", **settings):
    """The warnings by kind, but for those of small paths."""
    with recorded() as caught:
        screen(read_trial(design, table, table[outcomes], visits=True), **settings)
    return {message.kind: str(message) for message in caught if message.kind != "too_few"}
