"""Small trials, and a slow and obvious second implementation of the estimator."""

import numpy as np
import pandas as pd
from scipy import linalg

from smarterlearn import SMARTDesign, WeightedReplicatedGEE

TIMES = [0, 2, 5, 8]
VISITS = ["Y0", "Y1", "Y2", "Y3"]
OWN_TIMES = [0, "t1", "t2", "t3"]
DESIGN = SMARTDesign.nonresponders_rerandomized(baseline=["x"], intermediate=["z"], start=2)
CLUSTERED = SMARTDesign.nonresponders_rerandomized(baseline=["x"], start=2, cluster="site")
REGIMES = [(1, 1), (1, -1), (-1, 1), (-1, -1)]


def make_table(n=80, seed=0, *, family="gaussian", missed=0.0, sites=None):
    """A prototypical trial; with `sites`, clusters are randomized but people respond singly."""
    rng = np.random.default_rng(seed)
    site = np.arange(n) if sites is None else rng.integers(sites, size=n)
    level, x = rng.normal(size=n), rng.normal(size=n)
    a1, a2 = (rng.permutation(np.resize([1, -1], n)[: site.max() + 1])[site] for _ in range(2))
    r = (level + rng.normal(size=n) > 0.3).astype(int)
    table = pd.DataFrame({"site": site, "x": x, "A1": a1, "R": r, "z": level + rng.normal(size=n)})
    table["A2"] = np.where(r == 1, np.nan, a2)
    for j, time in enumerate(TIMES):
        mean = (x + level + 0.2 * time * a1 + 0.2 * max(time - 2, 0) * a2 * (1 - r)) / 2
        y = {
            "gaussian": mean + rng.normal(size=n) * (0.5 + j / 6),
            "binomial": 1.0 * (mean > rng.logistic(size=n)),
            "poisson": 1.0 * rng.poisson(np.exp(0.5 + mean / 2)),
        }[family]
        table[f"Y{j}"] = np.where(rng.random(n) < missed, np.nan, y)
        table[f"t{j}"] = time + rng.uniform(-0.4, 0.4, n) * (j > 0)
    return table


def make_schools(count=30, seed=0):
    """Clusters of unequal size that respond as a whole, with one outcome of each kind."""
    rng = np.random.default_rng(seed)
    schools = make_table(count, seed)[["site", "A1", "R", "A2"]]
    table = schools.loc[schools.index.repeat(rng.integers(1, 10, count))].reset_index(drop=True)
    n = len(table)
    table["x"], table["days"] = rng.normal(size=n), rng.integers(7, 60, n)
    mean = rng.normal(size=count)[table["site"]] + (table["x"] + table["A1"]) / 2
    table["score"] = np.where(rng.random(n) < 0.1, np.nan, mean + rng.normal(size=n))
    table["well"] = 1 * (mean > rng.logistic(size=n))
    table["events"] = rng.poisson(table["days"] * np.exp(mean / 2 - 2))
    return table


def fit(table, design=DESIGN, **settings):
    settings = {"times": TIMES, "solver": "batched", **settings}
    return WeightedReplicatedGEE(design, **settings).fit(table, table[VISITS])


def piecewise_rows(times, a1, a2, x):
    s1, s2 = np.minimum(times, 2), np.maximum(np.asarray(times) - 2, 0)
    ones = np.ones(len(times))
    return np.column_stack([ones, s1, s1 * a1, s2, s2 * a1, s2 * a2, s2 * a1 * a2, x * ones])


def long_rows(table):
    """Every copy's observed visits: a frame of labels, and the piecewise model's matrix."""
    labels, rows = [], []
    for i, person in enumerate(table.to_dict("records")):
        for r, (a1, a2) in enumerate(REGIMES):
            randomized = not np.isnan(person["A2"])
            if person["A1"] != a1 or (randomized and person["A2"] != a2):
                continue
            matrix = piecewise_rows(TIMES, a1, a2, person["x"] - table["x"].mean())
            for j, visit in enumerate(VISITS):
                if not np.isnan(person[visit]):
                    labels.append((i, person["site"], r, j, 2 + 2 * randomized, person[visit]))
                    rows.append(matrix[j])
    columns = ["person", "site", "regime", "visit", "weight", "y"]
    return pd.DataFrame(labels, columns=columns), np.array(rows)


def whitened(table, correlation):
    """The labels, matrix and outcomes after removing a correlation within each copy."""
    labels, matrix = long_rows(table)
    copies = labels.groupby(["person", "regime"], sort=False)["visit"]
    blocks = [correlation[np.ix_(visits, visits)] for _, visits in copies]
    root = linalg.block_diag(*(np.linalg.inv(np.linalg.cholesky(block)) for block in blocks))
    return labels, root @ matrix, root @ labels["y"].to_numpy()


def least_squares(matrix, y, weights):
    return np.linalg.solve(matrix.T * weights @ matrix, matrix.T * weights @ y)


def ar1(rho):
    return rho ** np.abs(np.subtract.outer(range(4), range(4)))


def assert_same(first, second, tolerance=1e-8):
    """Estimates and standard errors agree, in units of the largest standard error."""
    scale = second.std_error.max()
    for member in ("estimate", "std_error"):
        a, b = getattr(first, member).to_numpy(), getattr(second, member).to_numpy()
        np.testing.assert_allclose(a / scale, b / scale, rtol=tolerance, atol=tolerance)
