"""Trials with every kind of dropout, and a slow, obvious implementation of the estimators."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from smarterlearn import Regime, SMARTDesign, Stage
from smarterlearn.inference import contents

quiet = pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")

DESIGN = SMARTDesign(
    [
        Stage("A1", {1: 0.6, -1: 0.4}, covariates=["X1"]),
        Stage("A2", {0: [1, -1], 1: None}, given="R", covariates=["X2"], enrichment="joined2"),
        Stage("A3", {1: 0.4, -1: 0.6}, covariates=["X3"], enrichment="joined3"),
    ]
)


def above(column):
    return lambda history: np.where(history[column] > 0, 1, -1)


REGIMES = [
    Regime({"A1": 1, "A2": -1, "A3": 1}, "fixed"),
    Regime({"A1": above("X1"), "A2": above("X2"), "A3": -1}, "tailored"),
]


def three_stages(n, seed, discrete):
    """People leave before the response, before the covariate, and either side of a treatment."""
    rng = np.random.default_rng(seed)
    entry = rng.choice(3, n, p=[0.6, 0.2, 0.2])
    x1, x2, x3 = rng.integers(2, size=(3, n)) * 1.0 if discrete else rng.normal(size=(3, n))
    x3 = x3 * (not discrete) + 0.0
    a1, a2, a3 = (np.where(rng.random(n) < p, 1.0, -1.0) for p in (0.6, 0.5, 0.4))
    r = 1.0 * (rng.random(n) < expit(0.5 * a1 - 0.7))
    y = x1 * a1 + r + (1 - r) * (x2 + a2 * x2) + x3**2 + 0.5 * a3 + rng.normal(size=n)
    later = {"R": r, "X2": x2, "A2": a2, "X3": x3, "A3": a3, "Y": y}
    protected = np.array([0, 2, 4])[entry]
    present = np.ones(n, dtype=bool)
    for point, column in enumerate(later):
        skipped = (r == 1) & (column in ("X2", "A2"))
        present &= (rng.random(n) < expit(2.3 + 0.4 * x1)) | (point < protected) | skipped
        later[column] = np.where(present & ~skipped, later[column], np.nan)
    return pd.DataFrame({"X1": x1, "A1": a1, **later, "joined2": entry == 1, "joined3": entry == 2})


def picks(data, regime):
    rules = regime.rules.items()
    return {
        c: np.broadcast_to(rule(data) if callable(rule) else rule, len(data)) for c, rule in rules
    }


def cell_means(columns):
    def fit(data, rows, target, weights):
        totals = {}
        keys = list(data[columns].fillna(-9).itertuples(index=False, name=None))
        for i in np.flatnonzero(rows):
            totals[keys[i]] = totals.get(keys[i], 0) + weights[i] * np.array([target[i], 1])
        return lambda new: np.array(
            [
                np.divide(*totals.get(key, (np.nan, 1)))
                for key in new[columns].fillna(-9).itertuples(index=False, name=None)
            ]
        )

    return fit


def least_squares(columns, treatment=None, apart=False):
    """Main effects and interactions with the treatment; if `apart`, separately by response."""

    def matrix(data):
        main = np.column_stack([np.ones(len(data)), data[columns].fillna(0)])
        given = data[[treatment]].fillna(0).to_numpy() if treatment else 0
        both = np.hstack([main, main * given])
        responder = (data[["R"]] == 1).to_numpy() & apart
        return np.hstack([both * responder, both * ~responder])

    def fit(data, rows, target, weights):
        root = np.sqrt(weights[rows])
        slopes = np.linalg.lstsq(matrix(data)[rows] * root[:, None], target[rows] * root)[0]
        return lambda new: matrix(new) @ slopes

    return fit


def slow_models(discrete):
    """The models of Y given H3, of H3 given H2, of X2 given the response, and of that given H1."""
    if discrete:
        names = ["X1", "A1", "R", "X2", "A2", "X3", "A3"]
        return [cell_means(names[:size]) for size in (7, 5, 3, 2)]
    return [
        least_squares(["X1", "A1", "R", "X2", "A2", "X3"], "A3"),
        least_squares(["X1", "A1", "X2"], "A2", apart=True),
        least_squares(["X1", "A1"], apart=True),
        least_squares(["X1"], "A1"),
    ]


def slow_value(data, regime, models, method, weights):
    """The value by its definition, with a weight on each person. "aipw" is G-computation."""
    pick = picks(data, regime)
    pick["A2"] = np.where(data["R"] == 0, pick["A2"], np.nan)
    known = {column: data[column].notna().to_numpy() for column in data}
    second = known["X2"] | (data["R"] == 1).to_numpy()
    trial, y = ~(data["joined2"] | data["joined3"]).to_numpy(), data["Y"].to_numpy()
    v3 = models[0](data, known["Y"], y, weights)(data.assign(A3=pick["A3"]))
    informs = known["X3"] & ~data["joined3"].to_numpy()
    v2 = models[1](data, informs, v3, weights)(data.assign(A2=pick["A2"]))
    half = models[2](data, second & trial, v2, weights)(data)
    v1 = models[3](data, known["R"] & trial, half, weights)(data.assign(A1=pick["A1"]))
    if method == "aipw":
        return np.average(v1[trial], weights=weights[trial])
    filled = np.select([known["Y"], known["X3"], second, known["R"]], [y, v3, v2, half], v1)
    weight = weights * trial * (known["Y"] if method == "ipw" else 1)
    for column, p in (("A1", 0.6), ("A2", 0.5), ("A3", 0.4)):
        chance = np.where(data[column] == 1, p, 1 - p)
        weight = weight * np.where(known[column], (data[column] == pick[column]) / chance, 1)
    return np.average(filled[weight > 0], weights=weight[weight > 0])


def stored(name):
    """A simulated trial in tests/reference, and R's results for it."""
    folder = Path(__file__).parents[1] / "reference"
    results = json.loads((folder / f"estimands_{name}.json").read_text())["results"]
    return pd.read_csv(folder / f"sim_{name}.csv"), results


def visits_design(**settings):
    """Non-responders are randomized again, with a visit before each decision."""
    second = Stage("A2", {0: [1, -1], 1: None}, given="R", covariates=["y4"])
    return SMARTDesign([Stage("A1", [1, -1], covariates=["y0"]), second], **settings)


def visits_trial(n, seed=0, leaving=None):
    """Weeks 0, 4, 8 and 12, with no effects. In arm 1, `leaving` names who leaves and on what."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"A1": rng.choice([1, -1], n), "R": rng.binomial(1, 0.5, n) * 1.0})
    data["A2"] = np.where(data["R"] == 0, rng.choice([1, -1], n), np.nan)
    data["y0"] = rng.normal(size=n)
    for visit, before in (("y4", "y0"), ("y8", "y4"), ("y12", "y8")):
        data[visit] = 0.8 * data[before] + 0.6 * rng.normal(size=n)
    data["complete"] = data["y12"]
    if leaving is not None:
        response, visit = leaving
        leaves = (rng.random(n) < expit(-0.7 - data[visit])) & (data["A1"] == 1)
        later = ["y12"] if visit == "y8" else ["y8", "y12"]
        data.loc[leaves & (data["R"] == response), later] = np.nan
    return data


def numerical_influence(result, data, rows, step=1e-5):
    """The derivatives of `result(weights)` by the weights of some rows: estimates by rows."""
    nudges = [step * (np.arange(len(data)) == row) for row in rows]
    changes = [result(1 + nudge).estimate - result(1 - nudge).estimate for nudge in nudges]
    return np.transpose(changes) / (2 * step)


def influence_values(estimates):
    """Estimates by participants."""
    return contents(estimates).influence.by_unit()
