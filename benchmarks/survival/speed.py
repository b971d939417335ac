"""The speed of `SMARTSurvival` beside R's survfit, and its time and memory up to a million people.

Run from the root: python -m benchmarks.survival.speed [--only race]. Times are processor times.
"""

import shutil
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from operator import methodcaller
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Options, main, table
from benchmarks.survival.competing_trials import HORIZON, TIME, CompetingTrial
from smarterlearn import SMARTSurvival
from smarterlearn.datasets import make_survival


def _seconds(work: Callable[[], Any], repeats: int) -> float:
    spent = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return float(np.median(spent))


def _fit(trial: Any, **settings: Any) -> SMARTSurvival:
    model = SMARTSurvival(trial.design, decision_times=trial.decision_times, **settings)
    return model.fit(trial.data, trial.y)


def _like_survfit(trial: Any, cov_type: str) -> Any:
    model = _fit(trial, cov_type=cov_type)
    model.curves()
    return model.survival(12).covariance


def _run_r(script: str, data: pd.DataFrame, *arguments: object) -> tuple[float, list[float]]:
    """The seconds that a script reports, and its results."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "trial.csv"), index=False)
        command = ["Rscript", *map(str, (Path(__file__).with_name(script), path, *arguments))]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seconds, *results = map(float, printed.split())
    return seconds, results


def _has_r() -> bool:
    if shutil.which("Rscript") is None:
        print("The race needs R, with its package survival.")
        return False
    return True


def race(options: Options) -> None:
    """Four whole curves with standard errors, and the covariance of survival at 12 months."""
    if not _has_r():
        return
    trial, repeats = make_survival(3000, random_state=0), options.replicates or 7
    theirs, covariance = _run_r("survfit.R", trial.data, repeats)
    np.testing.assert_allclose(np.ravel(_like_survfit(trial, "sandwich")), covariance, atol=1e-12)
    rows = [("R's survfit", f"{1000 * theirs:.0f}", "1")]
    for cov_type in ("sandwich", "small_sample"):
        ours = _seconds(partial(_like_survfit, trial, cov_type), 3 * repeats)
        rows.append((f"SMARTSurvival, {cov_type}", f"{1000 * ours:.1f}", f"{theirs / ours:.0f}"))
    table("3,000 people", ["Software", "Milliseconds", "Times as fast"], rows)


def incidence_race(options: Options) -> None:
    """Four regimes' incidence, from the table. R always computes the whole curves."""
    if not _has_r():
        return
    trial, repeats = CompetingTrial(3000), options.replicates or 3
    data = trial.draw(np.random.default_rng(0))
    theirs = {}
    for influence in ("FALSE", "TRUE"):
        theirs[influence], incidence = _run_r("incidence.R", data, repeats, influence)
        np.testing.assert_allclose(trial.fit(data).cumulative_incidence(TIME).estimate, incidence)
    rows = [
        (f"R's survfit, influence = {influence}", f"{1000 * seconds:.0f}", "", "")
        for influence, seconds in theirs.items()
    ]
    calls = {
        "cumulative_incidence": methodcaller("cumulative_incidence", TIME),
        "curves": methodcaller("curves", incidence=True),
    }

    def work(name: str, cov_type: str) -> Any:
        return calls[name](trial.fit(data, cov_type=cov_type))

    for name, cov_type in product(calls, ("sandwich", "small_sample")):
        ours = _seconds(partial(work, name, cov_type), 3 * repeats)
        ratios = (f"{seconds / ours:.1f}" for seconds in theirs.values())
        rows.append((f"fit and {name}, {cov_type}", f"{1000 * ours:.1f}", *ratios))
    header = "Software", "Milliseconds", "Times as fast as R", "As R with influence values"
    table("Incidence in 3,000 people", header, rows)


def _summaries(model: SMARTSurvival) -> None:
    for result in (model.survival(12), model.restricted_mean(24), model.hazard_ratios()):
        result.summary()
    model.logrank()


def scaling(options: Options) -> None:
    def rows() -> Any:
        for n in (10_000, 100_000, 1_000_000):
            trial, repeats = make_survival(n, random_state=0), 1 if n > 100_000 else 3
            times, models = [], [_fit(trial) for _ in range(repeats)]
            times.append(_seconds(partial(_fit, trial), repeats))
            for work in (_summaries, SMARTSurvival.curves):
                times.append(np.median([_seconds(partial(work, model), 1) for model in models]))
            del models
            tracemalloc.start()
            _summaries(model := _fit(trial))
            model.curves()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            yield f"{n:,}", *(f"{t:.3g}" for t in times), f"{peak / 2**20:.0f}"

    header = "n", "fit, s", "Summaries and tests, s", "curves, s", "Peak memory, MB"
    table("Default settings, four regimes", header, rows())


def _weighted_steps(n: int) -> list[float]:
    """Seconds for a fit with censoring weights, its summaries and tests, and its curves."""
    trial = CompetingTrial(n, selection=1)
    data, start = trial.draw(np.random.default_rng(0)), time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Some factor of a large trial exceeds 10.
        model = trial.fit(data, censoring_covariates=["x1", "x3"])
    fitted = time.process_time()
    for result in (
        model.cumulative_incidence(TIME),
        model.time_lost(HORIZON),
        model.hazard_ratios(),
    ):
        result.summary()
    model.logrank()
    summarized = time.process_time()
    model.curves(incidence=True)
    return np.diff([start, fitted, summarized, time.process_time()]).tolist()


def censoring_weights(options: Options) -> None:
    """One run a row, with memory traced throughout. No two times are tied, the slowest case."""

    def rows() -> Any:
        for n in (3_750, 7_500, 15_000, 30_000):
            tracemalloc.start()
            steps = _weighted_steps(n)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            yield f"{n:,}", *(f"{t:.3g}" for t in (*steps, sum(steps))), f"{peak / 2**20:.0f}"

    header = "n", "fit, s", "Summaries and tests, s", "curves, s", "All, s", "Peak memory, MB"
    table("Censoring weights, four regimes", header, rows())


if __name__ == "__main__":
    studies = race, incidence_race, scaling, censoring_weights
    main(__doc__, {study.__name__: study for study in studies})
