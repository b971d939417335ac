"""Bias, coverage and width of AUC intervals when 30% drop out, depending on their latest visit.

Run as ``python -m benchmarks.imputation.coverage [study ...]``.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn import InputError, TrialWarning, WeightedReplicatedGEE
from smarterlearn._models._parallel import run_seeded
from smarterlearn.datasets import SimulatedTrial, make_adhd, make_autism, make_extend
from smarterlearn.impute import MultipleImputation

SEED = 20160510
COLUMNS = ["estimate", "std_error", "ci_low", "ci_high"]


@dataclass(frozen=True)
class Method:
    """One analysis of a simulated trial. `imputation` is None for the data as they are."""

    imputation: dict[str, Any] | None = None
    enrichment: bool = False
    complete: bool = False
    settings: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Study:
    """`dropout` is the simulator's setting at which 30% leave once leaving is selective."""

    make: Callable[..., SimulatedTrial]
    n: int
    dropout: float
    replicates: int
    methods: dict[str, Method]
    m: int = 0
    settings: dict[str, Any] = field(default_factory=dict)


RUBIN = {"n_imputations": 10, "variance": "rubin"}
BOOTSTRAP = {"n_imputations": 10, "variance": "bootstrap", "n_resamples": 40}
TIMED = RUBIN | {"transition_times": {"A2": "stage1_length"}}
PLAIN = {"no dropout": Method(complete=True), "available cases": Method()}
AR1 = {"correlation": "ar1"}
WEIGHTS: dict[str, Any] = {"propensity": {"A1": "age + Y0", "A2": "Y0 + Y12"}}
STUDIES = {
    "autism": Study(
        make_autism,
        200,
        0.23,
        2000,
        PLAIN | {"imputation": Method({}), "imputation, AR(1)": Method({}, settings=AR1)},
    ),
    "remedies": Study(
        make_autism,
        200,
        0.23,
        1000,
        {
            "AR(1), estimated weights": Method({}, settings=AR1 | WEIGHTS),
            "bootstrap": Method(BOOTSTRAP),
        },
    ),
    "small": Study(make_autism, 61, 0.23, 1000, PLAIN | {"imputation": Method(RUBIN)}),
    "small_bootstrap": Study(make_autism, 61, 0.23, 300, {"bootstrap": Method(BOOTSTRAP)}),
    "enrichment": Study(
        make_autism,
        200,
        0.23,
        700,
        {
            "imputation": Method(RUBIN),
            "enrichment, Rubin": Method(RUBIN, enrichment=True),
            "enrichment, bootstrap": Method(BOOTSTRAP, enrichment=True),
        },
        m=200,
    ),
    "adhd": Study(
        make_adhd,
        150,
        0.21,
        300,
        PLAIN | {"imputation": Method(TIMED)},
        settings={"trajectory": "saturated"},
    ),
    "extend": Study(
        make_extend,
        61,
        0.21,
        200,
        PLAIN | {"imputation": Method(TIMED)},
        settings={"trajectory": "spline"},
    ),
}


def analyse(study: Study, method: Method, trial: SimulatedTrial, seed: int) -> np.ndarray:
    """Each regime's average outcome and then each difference, by `COLUMNS`."""
    data = trial.data if method.enrichment else trial.data[~trial.data["enriched"]]
    settings = study.settings | method.settings
    model: Any = WeightedReplicatedGEE(
        trial.design, times=trial.times, solver="batched", **settings
    )
    if method.imputation is not None:
        model = MultipleImputation(model, random_state=seed, **method.imputation)
    areas = model.fit(data, data[trial.outcomes]).auc(average=True)
    return np.vstack([result.summary()[COLUMNS] for result in (areas, areas.pairwise())])


def replicate(study: Study, rng: np.random.Generator) -> dict[str, np.ndarray | None]:
    """Every method on one trial; None where it refuses the data."""
    first, second = rng.integers(2**63, size=2).tolist()
    make = partial(study.make, study.n, study.m, selective_dropout=1, random_state=first)
    trials = {False: make(dropout=study.dropout), True: make(dropout=0)}
    results: dict[str, np.ndarray | None] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrialWarning)
        for name, method in study.methods.items():
            try:
                results[name] = analyse(study, method, trials[method.complete], second)
            except InputError:
                results[name] = None
    return results


def truth(study: Study) -> pd.Series:
    """The true values of what `analyse` estimates."""
    trial = study.make(random_state=0)
    assert trial.trajectories is not None
    times = np.array(trial.times)
    areas = {}
    for name, curve in trial.trajectories.iterrows():
        if study.settings.get("trajectory") == "spline":
            # Simpson's rule is exact on these quadratic pieces, whose joins are at even visits.
            pieces = (
                curve.iloc[:-2:2].sum() + 4 * curve.iloc[1::2].sum() + curve.iloc[2::2].sum()
            ) / 3
            areas[name] = pieces / (len(times) - 1)
        else:
            areas[name] = np.trapezoid(curve, times) / (times[-1] - times[0])
    names = list(areas)
    pairs = [(a, b) for i, a in enumerate(names) for b in names[i + 1 :]]
    return pd.Series(areas | {f"{a} - {b}": areas[a] - areas[b] for a, b in pairs})


def figures(fits: np.ndarray, true: pd.Series) -> pd.DataFrame:
    """By estimand, from replicates by estimands by `COLUMNS`."""
    estimate, std_error, low, high = np.moveaxis(fits, 2, 0)
    return pd.DataFrame(
        {
            "bias": estimate.mean(axis=0) - true,
            "SD": estimate.std(axis=0, ddof=1),
            "SE": np.sqrt((std_error**2).mean(axis=0)),
            "width": (high - low).mean(axis=0),
            "coverage": 100 * ((low <= true.to_numpy()) & (true.to_numpy() <= high)).mean(axis=0),
        }
    )


def print_ranges(method: str, table: pd.DataFrame, digits: int = 2) -> None:
    """Rows of ranges over the regimes and the differences; few differences get a row each."""
    difference = table.index.str.contains(" - ", regex=False)
    groups = {"regimes": table[~difference]}
    if difference.sum() <= 3:
        groups |= {label: table.loc[[label]] for label in table.index[difference]}
    else:
        groups["differences"] = table[difference]
    for label, rows in groups.items():
        cells = []
        for column, values in rows.items():
            places = 1 if column == "coverage" else digits
            ends = (f"{value:.{places}f}" for value in (values.min(), values.max()))
            cells.append(" to ".join(dict.fromkeys(ends)))
        print(f"| {method} | {label} | {' | '.join(cells)} |")


def report(study: Study, results: list[dict[str, np.ndarray | None]]) -> None:
    true, refusals = truth(study), []
    print("| method | estimand | bias | SD | SE | width | coverage, % |\n" + "| --- " * 7 + "|")
    for name in study.methods:
        fits = [result[name] for result in results if result[name] is not None]
        refusals += [f"{name}: {len(results) - len(fits)}"] * (len(fits) < len(results))
        print_ranges(name, figures(np.array(fits), true))
    print(f"\nTrials refused: {', '.join(refusals) or 'none'}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--replicates", type=int, help="in place of each study's own number")
    parser.add_argument("--n-jobs", type=int, default=1)
    options = parser.parse_args()
    for name in options.studies or STUDIES:
        study = STUDIES[name]
        count = options.replicates or study.replicates
        task = partial(replicate, study)
        results = run_seeded(
            task, count, random_state=SEED, n_jobs=options.n_jobs, description=name
        )
        error = 100 * np.sqrt(0.95 * 0.05 / count)
        print(f"\n## {name}: n = {study.n}, m = {study.m}, {count} trials")
        print(f"Monte Carlo error of coverage {error:.1f}.\n")
        report(study, results)


if __name__ == "__main__":
    main()
