"""Auxiliary columns and tipping points in `SMARTERValue`, where leaving depends on a visit."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.harness import Floats, Options, table
from smarterlearn import Estimates, InputError, SMARTDesign, SMARTERValue, Stage
from smarterlearn.value._main_effects import MainEffect
from smarterlearn.value._shifted import SensitivityTarget

DESIGN = SMARTDesign.nonresponders_rerandomized(baseline=["y0"], intermediate=["y4"])
_VISITS = ["y0", "y4", "y8"]
_FITS: dict[str, dict[str, Any]] = {
    "path alone": {"strata": []},
    "auxiliary": {"auxiliary": _VISITS},
    "auxiliary, pooled": {
        "auxiliary": _VISITS,
        "method": "aipw",
        "outcome_model": "pooled",
        "strata": ["y0"],
    },
}
LEAVING = {
    "responders": "responders' week 4",
    "gaps": "non-responders' week 4, with 12% gaps",
    "late": "a visit after the second randomization",
    "curved": "week 4, with a curved outcome",
    "wrong": "a threshold, at every point; both models wrong",
}


def interval(estimates: Estimates, truth: float | Floats) -> Floats:
    """Averaged over the rows: the error, whether the truth is covered, and the width."""
    estimate, _, low, high, _ = estimates.summary().to_numpy().T
    return np.mean([estimate - truth, (low <= truth) & (truth <= high), high - low], axis=1)


def cell(runs: Floats) -> str:
    """Bias / coverage / width of the trials that were not refused, from rows of `interval`."""
    bias, covered, width = np.nanmean(runs, axis=0)
    return f"{bias:.3f} / {100 * covered:.1f} / {width:.2f}"


def _randomized(n: int, rng: np.random.Generator) -> pd.DataFrame:
    data = pd.DataFrame({"A1": rng.choice([1, -1], n), "R": rng.binomial(1, 0.5, n) * 1.0})
    data["A2"] = np.where(data["R"] == 0, rng.choice([1, -1], n), np.nan)
    data["y0"] = rng.normal(size=n)
    data["y4"] = 0.5 * data["y0"] + np.sqrt(0.75) * rng.normal(size=n)
    return data


def draw(kind: str, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """No treatment has any effect, and every regime's value is 0. Arm 1 loses the low scorers."""
    data = _randomized(n, rng)
    y4, first = data["y4"], data["A1"] == 1
    data["y8"] = y4 + 0.5 * rng.normal(size=n)
    data["y12"] = (data["y8"] if kind == "late" else y4) + 0.5 * rng.normal(size=n)
    if kind == "curved":
        data["y12"] += 0.5 * (y4**2 - 1)
    if kind == "wrong":
        data["y12"] += 0.5 * data["y0"] * (y4 - 0.5 * data["y0"]) + rng.exponential(size=n) - 1
        for score, blanks in (("y0", ["R", "y4", "A2", "y8"]), ("y4", ["A2", "y8"]), ("y8", [])):
            chance = np.where(first & (data[score] < -0.5), 0.25, 0.05)
            data.loc[rng.random(n) < chance, [*blanks, "y12"]] = np.nan
        return data
    at_risk = {"responders": data["R"] == 1, "gaps": data["R"] == 0}.get(kind, True)
    gaps = (rng.random(n) < 0.12) & (kind == "gaps")
    score = data["y8"] if kind == "late" else y4.mask(gaps, 0)
    leaves = first & at_risk & (rng.random(n) < expit(-1 - score))
    data.loc[leaves, ["y12"] if kind == "late" else ["y8", "y12"]] = np.nan
    data.loc[gaps, "y4"] = np.nan
    return data


def _dropouts(kind: str, n: int, rng: np.random.Generator) -> Floats:
    data, results = draw(kind, n, rng), np.full((len(_FITS), 2, 3), np.nan)
    for j, settings in enumerate(_FITS.values()):
        try:
            fit = SMARTERValue(DESIGN, **settings).fit(data, data["y12"])
            results[j] = interval(fit.main_effect(), 0), interval(fit.values_, 0)
        except InputError:
            continue
    return results


def dropouts(options: Options) -> None:
    """The main effect of the first stage, and the coverage of the four values."""
    rows = []
    for n in (400, 100):
        for kind, words in LEAVING.items():
            runs = options.run(f"dropouts {kind} {n}", partial(_dropouts, kind, n), 500)
            values = " / ".join(f"{100 * c:.1f}" for c in np.nanmean(runs[:, 1:, 1, 1], axis=0))
            refused = np.isnan(runs).any(axis=(1, 2, 3)).sum()
            rows.append([n, words, *map(cell, runs[:, :, 0].swapaxes(0, 1)), values, refused])
    header = ["n", "leaving depends on", *_FITS, "values' coverage", "refused"]
    table("Dropouts: bias / coverage, % / width", header, rows)


#: The odds of the event among arm 1's dropouts, over those of completers like them.
_TRUE_RATIO = 0.25


def _binary(n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Floats]:
    """A trial, and each person's risk. Arm 1's dropouts do worse than their history says."""
    data = _randomized(n, rng)
    leaves = rng.random(n) < expit(-1.2 - 0.5 * data["y4"])
    worse = np.log(_TRUE_RATIO) * (leaves & (data["A1"] == 1))
    risk = expit(0.3 * data["A1"] + 0.7 * data["y4"] + worse).to_numpy()
    data["well"] = np.where(leaves, np.nan, rng.random(n) < risk)
    return data, risk


def _tipping(n: int, truth: float, rng: np.random.Generator) -> Floats:
    data, _ = _binary(n, rng)
    fit = SMARTERValue(DESIGN, [], auxiliary=["y0", "y4"]).fit(data, data["well"])
    # A whole sensitivity analysis would search for the tipping points too.
    target = SensitivityTarget(fit._estimand, fit._analysis, None, MainEffect(0))
    shifted = target.odds_curve(data["A1"].to_numpy() == 1)(np.log(_TRUE_RATIO))
    return np.array([interval(fit.main_effect(), truth), interval(shifted, truth)])


def tipping(options: Options) -> None:
    """The risk difference without a shift, and at the true odds ratio."""
    data, risk = _binary(2_000_000, np.random.default_rng(0))
    truth, rows = risk[data["A1"] == 1].mean() - risk[data["A1"] == -1].mean(), []
    for n in (400, 100):
        runs = options.run(f"tipping {n}", partial(_tipping, n, truth), 1000)
        rows.append([n, *map(cell, runs.swapaxes(0, 1))])
    header = ["n", "no shift", "true odds ratio"]
    table("Odds of dropouts: bias / coverage, % / width", header, rows)


_OPEN = {"all": list("ABCD"), "no C": list("ABD"), "no D": list("ABC")}
_BARRED = SMARTDesign([Stage("A1", _OPEN, given="open", covariates=["y0"])])
#: By listed options, the true difference. Those barred from D score higher, and gain more from C.
_LISTED = [
    (["A", "D"], -0.3),
    (["C", "D"], 0.2),
    ({"old": ["A", "B"], "new": ["C", "D"]}, -(0.7 * 0.4 + 0.15 * 0.3 + 0.15 * 1.0)),
]


def _eligibility(n: int, rng: np.random.Generator) -> Floats:
    data = pd.DataFrame({"open": rng.choice(list(_OPEN), n, p=[0.7, 0.15, 0.15])})
    data["A1"] = [_OPEN[history][rng.integers(len(_OPEN[history]))] for history in data["open"]]
    data["y0"], no_d = rng.normal(size=n), data["open"] == "no D"
    effect = (data["A1"] == "C") * (0.5 + 0.5 * no_d) + 0.3 * (data["A1"] == "D")
    y = effect + no_d + 0.7 * data["y0"] + 0.7 * rng.normal(size=n)
    kept = y.mask(rng.random(n) < expit(-2 - 0.5 * data["y0"]))
    pooled = _FITS["auxiliary, pooled"] | {"auxiliary": ["y0"]}
    results = np.full((2, len(_LISTED), 3), np.nan)
    for j, (settings, outcome) in enumerate((({}, y), (pooled, kept))):
        try:
            fit = SMARTERValue(_BARRED, [], **settings).fit(data, outcome)
            results[j] = [interval(fit.main_effect(options=o), truth) for o, truth in _LISTED]
        except InputError:
            continue
    return results


def eligibility(options: Options) -> None:
    """Four drugs, with 15% barred from each of two."""
    rows = []
    for n in (400, 100):
        runs = options.run(f"eligibility {n}", partial(_eligibility, n), 600)
        for j, name in enumerate(("complete", "dropouts, auxiliary, pooled")):
            refused = np.isnan(runs[:, j]).any(axis=(1, 2)).sum()
            rows.append([n, name, *map(cell, runs[:, j].swapaxes(0, 1)), refused])
    header = ["n", "fit", "A vs D", "C vs D", "A or B vs C or D", "refused"]
    table("Listed options: bias / coverage, % / width", header, rows)
