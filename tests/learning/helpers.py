"""A trial with every complication, and Q-learning on it done the slow and obvious way."""

import numpy as np
import pandas as pd

from smarterlearn import SMARTDesign, Stage

DESIGN = SMARTDesign.nonresponders_rerandomized(
    baseline=["X1"], intermediate=["X2"], enrichment="late"
)
FORMULAS = {"A1": "X1 * A1", "A2": "X1 + A1 + X2 * A2"}

TEXT = SMARTDesign(
    [
        Stage("first", ["drug", "talk", "both"], covariates=["site"]),
        Stage("second", ["stay", "switch"], covariates=["score"]),
    ]
)
TEXT_FORMULAS = {"second": "site * first + score * second"}
BEST_BY_SITE = {"north": "talk", "south": "both", "west": "drug"}


def make_table(n=300, m=100, dropout=0.25, seed=0):
    """Responders, enrichment, a first reward, and dropouts before and after the assessment."""
    rng, size = np.random.default_rng(seed), n + m
    x1, x2 = rng.normal(size=(2, size))
    a1, a2 = rng.choice([1.0, -1.0], (2, size))
    r = 1.0 * (rng.random(size) < 0.4)
    y1 = 0.5 * a1 + rng.normal(size=size)
    y = y1 + r * (1 - 2 * a1 * x1) + (1 - r) * a2 * (0.2 + x2) + rng.normal(size=size)
    data = pd.DataFrame({"X1": x1, "A1": a1, "Y1": y1, "R": r, "X2": x2, "A2": a2, "Y": y})
    data["late"] = np.arange(size) >= n
    left = (rng.random(size) < dropout) & ~data["late"]
    data.loc[r == 1, ["X2", "A2"]] = np.nan
    data.loc[left, ["A2", "Y"]] = np.nan
    data.loc[left & (rng.random(size) < 0.3), ["Y1", "R", "X2"]] = np.nan
    return data


def text_table(n=600, seed=0):
    """A `TEXT` trial: the best start depends on the site, and switching helps high scores."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "site": rng.choice(list(BEST_BY_SITE), n),
            "first": rng.choice(["drug", "talk", "both"], n),
            "score": rng.uniform(0, 10, n),
            "second": rng.choice(["stay", "switch"], n),
        }
    )
    suited = data["first"] == data["site"].map(BEST_BY_SITE)
    gain = (data["second"] == "switch") * (data["score"] - 5)
    return data.assign(Y=rng.normal(4 * suited + gain))


def _regress(columns, target):
    return np.linalg.lstsq(np.column_stack(columns), target, rcond=None)[0]


def _first(d):
    return [np.ones(len(d)), d["X1"], d["A1"], d["X1"] * d["A1"]]


def _second(d, a2):
    return [np.ones(len(d)), d["X1"], d["A1"], d["X2"], a2 + 0 * d["X2"], d["X2"] * a2]


def slow_fit(data, reward=False):
    """The coefficients of `FORMULAS`, one rule of the method at a time."""
    data = data.reset_index(drop=True)
    earned = data["Y1"] if reward else 0.0
    target = data["Y"] - earned
    fitted = data[(data["R"] == 0) & target.notna()]
    second = _regress(_second(fitted, fitted["A2"]), target[fitted.index])

    options = [np.column_stack(_second(data, a2)) @ second for a2 in (1, -1)]
    pseudo = target.where(data["R"] == 1, np.maximum(*options))
    donors, lost = (data["R"] == 1) & target.notna(), (data["R"] == 1) & target.isna()
    pseudo[lost] = np.column_stack(_first(data[lost])) @ _regress(
        _first(data[donors]), target[donors]
    )

    used = ~data["late"] & data["R"].notna()
    return {"A1": _regress(_first(data[used]), (pseudo + earned)[used]), "A2": second}
