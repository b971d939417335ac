"""The same analyses without smarterlearn: geepack, stock statsmodels and bare numpy."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

from benchmarks.speed.tables import COVARIATES, TIMES, VISITS


def has_geepack() -> bool:
    command = ["Rscript", "-e", "library(geepack)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def geepack(table: pd.DataFrame, repeats: int) -> tuple[float, np.ndarray]:
    """Seconds inside R, which leave out its start and the file, and the answer."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "table.csv", index=False)
        command = ["Rscript", Path(__file__).with_name("geepack.R"), path, str(repeats)]
        seconds, *answer = map(float, subprocess.check_output(command).split())
    return seconds, np.array(answer)


def _piecewise(time: np.ndarray, a1: np.ndarray, a2: np.ndarray, age: np.ndarray) -> np.ndarray:
    s1, s2 = np.minimum(time, 12), np.maximum(time - 12, 0)
    return np.column_stack([time**0, s1, s1 * a1, s2, s2 * a1, s2 * a2, s2 * a1 * a2, age])


def stock_statsmodels(table: pd.DataFrame) -> np.ndarray:
    """Regime means. With one group per copy, only the estimates are right, not their errors."""
    responders = table[table["R"] == 1]
    copies = pd.concat([table[table["R"] == 0], responders.assign(A2=1), responders.assign(A2=-1)])
    a1, a2, r, age = (np.repeat(copies[c].to_numpy(), 4) for c in ("A1", "A2", "R", "age"))
    exog = _piecewise(np.tile(TIMES, len(copies)), a1, a2, age - table["age"].mean())
    structure = sm.cov_struct.Autoregressive(grid=True)
    structure.dep_params = 0.6
    groups, endog = np.repeat(np.arange(len(copies)), 4), copies[VISITS].to_numpy().ravel()
    model = sm.GEE(endog, exog, groups, cov_struct=structure, weights=4.0 - 2 * r, update_dep=False)
    at = _piecewise(np.full(4, 36), np.array([1, 1, -1, -1]), np.array([1, -1, 1, -1]), np.zeros(4))
    return at @ model.fit().params


def learning_arrays(table: pd.DataFrame) -> list[np.ndarray]:
    return [table[columns].to_numpy() for columns in (COVARIATES, "A1", "R", "A2", "Y")]


def q_learning(
    x: np.ndarray, a1: np.ndarray, response: np.ndarray, a2: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """The first stage's coefficients: main effects, then the treatment's."""
    baseline, again = np.column_stack([np.ones(len(y)), x]), response == 0
    history = np.column_stack([baseline, a1])[again]
    matrix = np.hstack([history, history * a2[again, None]])
    main, effect = np.linalg.lstsq(matrix, y[again])[0].reshape(2, -1)
    target = y.copy()
    target[again] = history @ main + np.abs(history @ effect)
    return np.linalg.lstsq(np.hstack([baseline, baseline * a1[:, None]]), target)[0]


def q_learning_bootstrap(table: pd.DataFrame, count: int) -> np.ndarray:
    """The width of each first-stage coefficient's 95% interval."""
    arrays, rng = learning_arrays(table), np.random.default_rng(0)
    resamples = (rng.integers(len(table), size=len(table)) for _ in range(count))
    draws = [q_learning(*(array[rows] for array in arrays)) for rows in resamples]
    return np.ptp(np.quantile(draws, [0.025, 0.975], axis=0), axis=0)


def _smarter(
    cell: np.ndarray, y: np.ndarray, weight: np.ndarray, donor: np.ndarray
) -> tuple[float, float]:
    """A weighted mean with dropouts imputed by their cell's mean, and its standard error."""
    gone, size = np.isnan(y), cell.max() + 1
    donors = np.maximum(np.bincount(cell, donor, size), 1)
    means = (np.bincount(cell, np.where(donor, y, 0), size) / donors)[cell]
    filled = np.where(gone, means, y)
    value = weight @ filled / weight.sum()
    lent = (np.bincount(cell, weight * gone, size) / donors)[cell]
    influence = weight * (filled - value) + donor * lent * (filled - means)
    return value, np.sqrt(influence @ influence) / weight.sum()


def regime_values(table: pd.DataFrame) -> np.ndarray:
    """The four embedded regimes' values, then their standard errors."""
    y, responder = table["Y"].to_numpy(), table["R"].to_numpy() == 1
    arms = [(table["A1"] == label).to_numpy() for label in ("CBT", "MED")]
    options = [(table["A2"] == label).to_numpy() for label in ("augment", "switch")]
    cell, seen, results = 2 * arms[1] + responder, ~np.isnan(y), []
    for arm in arms:
        for option in options:
            weight = arm * np.where(responder | ~seen, 2.0, 4.0 * option)
            results.append(_smarter(cell, y, weight, arm & seen & (responder | option)))
    return np.array(results).T.ravel()


def simulate_smarter(rng: np.random.Generator, n: int = 800, m: int = 800) -> pd.DataFrame:
    """Setting 1 of the SMARTer paper, with completion 0.5."""
    enriched = np.arange(n + m) >= n
    s1 = np.concatenate([rng.integers(3, size=n), rng.choice(3, m, p=[0.5, 0.25, 0.25])])
    a1, a2 = 2 * rng.integers(2, size=(2, n + m)) - 1
    y = (a1 + a2) * (1 - s1) + ((s1 == 1) & (a1 == 1) & (a2 == -1)) + rng.normal(size=n + m)
    seen = np.where(enriched | (rng.random(n + m) < 0.5), 1, np.nan)
    return pd.DataFrame({"S1": s1, "A1": a1, "enriched": enriched, "A2": a2 * seen, "Y": y * seen})


def analyse_smarter(table: pd.DataFrame) -> np.ndarray:
    """The four embedded regimes' values, then their standard errors."""
    s1, a1, enriched, a2, y = (table[c].to_numpy() for c in ("S1", "A1", "enriched", "A2", "Y"))
    results = []
    for first in (1, -1):
        for second in (1, -1):
            weight = (~enriched & (a1 == first)) * np.where(np.isnan(y), 2.0, 4.0 * (a2 == second))
            results.append(_smarter(s1, y, weight, (a1 == first) & (a2 == second)))
    return np.array(results).T.ravel()
