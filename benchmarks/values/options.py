"""Adaptive borrowing, filled baselines, subgroups and observational stages in `SMARTERValue`."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.coverage.trials import Setting
from benchmarks.harness import Floats, Options, record, table
from smarterlearn import Estimates, InputError, SMARTDesign, SMARTERValue, Stage
from smarterlearn.datasets import make_smarter

_ADAPTIVE: dict[str, Any] = {"method": "aipw", "borrowing": "adaptive"}
_FITS: dict[str, dict[str, Any]] = {
    "smarter": {},
    "aipw": {"method": "aipw"},
    "adaptive": _ADAPTIVE,
}


def _errors(values: Estimates) -> list[float]:
    """Of the optimal value: its error, whether it is covered, and the interval's width."""
    estimate, _, low, high, _ = values.summary().iloc[0]
    return [estimate - 5 / 3, low <= 5 / 3 <= high, high - low]


def _borrowing(shift: float, rng: np.random.Generator) -> Floats:
    trial = make_smarter(800, 1600, enrichment_shift=shift, random_state=rng)
    data, y, own = trial.data, trial.y, ~trial.data["enriched"].astype(bool)
    model = partial(SMARTERValue, trial.design, trial.regimes[:1])
    fits = [model(method="aipw").fit(data[own], y[own])]
    fits += [model(**settings).fit(data, y) for settings in _FITS.values()]
    return np.array([[*_errors(fit.values_), fit.borrowing_weight_] for fit in fits])


def borrowing(options: Options) -> None:
    """The supplement's shift of the enrichment sample's outcomes."""
    rows = []
    for shift in (0, 0.1, 0.2, 0.4, 0.8):
        runs = options.run(f"borrowing {shift}", partial(_borrowing, shift), 1500)
        rmse, (_, covered, width, weight) = np.sqrt((runs[..., 0] ** 2).mean(0)), runs.mean(0).T
        cells = [
            f"{r:.3f} / {100 * c:.0f} / {w:.2f}"
            for r, c, w in zip(rmse, covered, width, strict=True)
        ]
        rows.append([shift, *cells, f"{weight[-1]:.2f}"])
    table("RMSE / coverage / width", ["a", "trial alone", *_FITS, "mean weight"], rows)


_VIOLATIONS = {
    "0.15": lambda a1, a2: 0.15,
    "0.15 A1": lambda a1, a2: 0.15 * a1,
    "0.15 A2": lambda a1, a2: 0.15 * a2,
    "0.3 on the path (1, -1)": lambda a1, a2: 0.3 * ((a1 == 1) & (a2 == -1)),
}


def _violated(name: str, truth: Floats, rng: np.random.Generator) -> Floats:
    trial = make_smarter(800, 1600, random_state=rng)
    data = trial.data
    y = trial.y + data["enriched"] * _VIOLATIONS[name](data["A1"], data["A2"])
    fit = SMARTERValue(trial.design, **_ADAPTIVE).fit(data, y)
    first, second = np.triu_indices(4, 1)
    results = [
        record(fit.values_, truth),
        record(fit.values_.pairwise(), truth[first] - truth[second]),
        record(fit.main_effect(), [truth[:2].mean() - truth[2:].mean()]),
    ]
    return np.vstack(results)[:, 2]


def other_violations(options: Options) -> None:
    """Adaptive borrowing when something else is added to the enrichment sample's outcomes."""
    example, rows = make_smarter(), []
    truth = np.array([example.value(regime) for regime in example.design.embedded_regimes()])
    for name in _VIOLATIONS:
        covered = 100 * options.run(f"added {name}", partial(_violated, name, truth), 300).mean(0)
        rows.append([name, *(f"{part.min():.1f}" for part in np.split(covered, [4, 10]))])
    header = ["added", "worst value", "worst difference", "main effect of A1"]
    table("Coverage of adaptive borrowing, %", header, rows)


def _blanks(setting: Setting, truth: Floats, rng: np.random.Generator) -> Floats:
    data = setting.draw(True, rng)
    data["X"] = data["X"].mask(rng.random(len(data)) < 0.03)
    fit = SMARTERValue(setting.design, missing_baseline="mean").fit(data, data["Y"])
    return record(fit.values_, truth)[:, 2].mean()


def blanks(options: Options) -> None:
    """The covariate on which dropout depends is blank for 3%."""
    setting = Setting("normal", 150, "covariate")
    runs = options.run("blanks", partial(_blanks, setting, setting.truth(True)[:, -1]), 400)
    figure = f"{100 * runs.mean():.1f} ± {100 * runs.std() / len(runs) ** 0.5:.1f}"
    table("A filled baseline covariate", ["coverage, %"], [[figure]])


def _interaction(setting: Setting, rng: np.random.Generator) -> Floats:
    data = setting.draw(True, rng)
    fit = SMARTERValue(setting.design).fit(data, data["Y"])
    try:
        return np.array(fit.subgroups(data["X"]).test_equal().p_value < 0.05, dtype=float)
    except InputError:
        return np.array(np.nan)


def interaction(options: Options) -> None:
    """The size of the test of interaction, for the halves of a covariate that plays no part."""
    settings = {
        "normal, n = 60": Setting("normal", 60),
        "rare, n = 150": Setting("rare", 150),
        "costs, n = 150, dropout": Setting("costs", 150, "path"),
        "normal, 30 clusters": Setting("normal", 300, clusters=30),
    }
    rows = []
    for name, setting in settings.items():
        runs = options.run(f"interaction {name}", partial(_interaction, setting), 400)
        rows.append([name, f"{100 * np.nanmean(runs):.1f}", np.isnan(runs).sum()])
    table("Test of interaction", ["trial", "size, %", "refused"], rows)


_CHOSEN = SMARTDesign(
    [
        Stage("A1", [1, -1], covariates=["X"]),
        Stage("A2", [1, -1], covariates=["Z"], observational=True),
    ]
)


def _observational(rng: np.random.Generator, n: int = 300) -> Floats:
    x, a1 = rng.normal(size=n), rng.choice([1, -1], n)
    z = 0.5 * a1 + rng.normal(size=n)
    a2 = np.where(rng.random(n) < expit(z), 1, -1)
    data, y = pd.DataFrame({"X": x, "A1": a1, "Z": z, "A2": a2}), rng.normal(x + z + a2)
    fits = (SMARTERValue(_CHOSEN, method=method).fit(data, y) for method in ("smarter", "aipw"))
    return np.array([record(fit.values_, [1.5, -0.5, 0.5, -1.5])[:, 2] for fit in fits])


def observational(options: Options) -> None:
    """The second treatment is chosen with log odds Z, which also drives the outcome."""
    covered = 100 * options.run("observational", _observational, 300).mean(0)
    rows = [
        [m, *(f"{c:.1f}" for c in row)] for m, row in zip(("smarter", "aipw"), covered, strict=True)
    ]
    table(
        "Observational stage, coverage in %",
        ["method", "(1, 1)", "(1, -1)", "(-1, 1)", "(-1, -1)"],
        rows,
    )
