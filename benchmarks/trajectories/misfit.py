"""How often the default straight lines mislead in silence, and true ones draw a warning."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness import Floats, Options, main, table
from smarterlearn import InputError, SMARTDesign, TrialWarning, WeightedReplicatedGEE

TIMES = np.array([0.0, 4, 8, 12, 16])
VISITS = [f"Y{time:g}" for time in TIMES]
DESIGN = SMARTDesign.nonresponders_rerandomized(start=8)
REGIMES = [(1, 1), (1, -1), (-1, 1), (-1, -1)]


@dataclass(frozen=True)
class Scores:
    """A symptom score that falls by `fall`: a quarter more under A1 = 1, and less under -1.

    People have their own level (SD 4) and speed (CV 0.3), and AR(1) noise (SD 3, correlation 0.5).
    A score under 30 less `fall` at week 8 is a response; the others' A2 moves week 16 by 1.
    """

    n: int
    fall: float
    levels_off: bool

    def _paths(self, rng: np.random.Generator, a1: Floats, a2: Floats) -> tuple[Floats, Floats]:
        n = len(a1)
        shape = 1 - np.exp(-TIMES / 3) if self.levels_off else TIMES / 16
        lags = np.abs(np.subtract.outer(range(5), range(5)))
        noise = rng.normal(size=(n, 5)) @ np.linalg.cholesky(9 * 0.5**lags).T
        speed = self.fall * (1 + a1 / 4) * rng.normal(1, 0.3, n)
        y = rng.normal(30, 4, (n, 1)) - np.outer(speed, shape) + noise
        response = y[:, 2] < 30 - self.fall
        return y - np.outer(a2 * ~response, np.maximum(TIMES - 8, 0) / 8), response

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        a1, a2 = rng.choice([1.0, -1.0], (2, self.n))
        y, response = self._paths(rng, a1, a2)
        treatments = {"A1": a1, "R": 1 * response, "A2": np.where(response, np.nan, a2)}
        return pd.DataFrame(y, columns=VISITS).assign(**treatments)

    def truth(self) -> Floats:
        """Regimes by visits, from 400,000 people under each."""
        rng, ones = np.random.default_rng(0), np.ones(400_000)
        return np.array([self._paths(rng, a1 * ones, a2 * ones)[0].mean(0) for a1, a2 in REGIMES])


def _fit(trial: Scores, rng: np.random.Generator) -> tuple[WeightedReplicatedGEE, bool]:
    data, model = trial.draw(rng), WeightedReplicatedGEE(DESIGN, times=TIMES)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TrialWarning)
        model.fit(data, data[VISITS])
    return model, any(getattr(each.message, "kind", "") == "misspecified" for each in caught)


def _curved_trial(trial: Scores, truth: Floats, rng: np.random.Generator) -> Floats:
    """Whether it warned, whether the screen hid a failure, and the share of intervals that miss."""
    try:
        model, warned = _fit(trial, rng)
    except InputError:
        return np.full(5, np.nan)
    hidden = not warned and model.lack_of_fit().p_value < 0.001
    misses = []
    for result, true in (
        (model.mean(), truth[:, -1]),
        (model.change(), truth[:, -1] - truth[:, 0]),
        (model.main_effect(), truth[:, -1] @ [0.5, 0.5, -0.5, -0.5]),
    ):
        limits = result.summary()
        misses.append(np.mean((true < limits["ci_low"]) | (true > limits["ci_high"])))
    return np.array([warned, hidden, *misses])


def curves(options: Options) -> None:
    rows = []
    for fall in (3, 6, 10):
        truth = Scores(0, fall, levels_off=True).truth()
        for n in (100, 200, 400):
            task = partial(_curved_trial, Scores(n, fall, levels_off=True), truth)
            found = options.run(f"levelling off {fall} {n}", task, 200)
            found = found[~np.isnan(found[:, 0])]
            silent = (1 - found[:, :1]) * found[:, 2:]
            covers, wrong = (
                " / ".join(f"{100 * share:.1f}" for share in shares.mean(axis=0))
                for shares in (1 - found[:, 2:], silent)
            )
            warned, hidden = found[:, 0].mean(), int(found[:, 1].sum())
            rows.append([fall, n, covers, f"{100 * warned:.1f}", wrong, hidden, len(found)])
    header = [
        "fall",
        "n",
        "covers",
        "warned",
        "wrong and silent",
        "held back by the screen",
        "trials",
    ]
    table("Scores that level off (%): final means / changes / A1's final effect", header, rows)


def _straight_trial(trial: Scores, rng: np.random.Generator) -> Floats:
    try:
        return np.array([_fit(trial, rng)[1]], dtype=float)
    except InputError:
        return np.full(1, np.nan)


def lines(options: Options) -> None:
    rows = []
    for n in (100, 400):
        task = partial(_straight_trial, Scores(n, 6, levels_off=False))
        found = options.run(f"true lines {n}", task, 1500)
        rows.append([n, int(np.nansum(found)), np.isfinite(found).sum()])
    table("True lines", ["n", "warnings", "trials"], rows)


if __name__ == "__main__":
    main(__doc__, {"curves": curves, "lines": lines})
