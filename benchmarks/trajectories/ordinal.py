"""Coverage, size, speed and memory of `WeightedReplicatedGEE` for an ordinal outcome."""

import json
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Floats, Options, main, record, table
from benchmarks.trajectories.ordinal_trials import FIVE, SEVEN, TIMES, VISITS, Ratings
from smarterlearn import Estimates, InputError, WeightedReplicatedGEE
from smarterlearn.impute import MultipleImputation

EFFECTS = (0.8, 0.4, 0.2, 0)
SHAPES: dict[str, dict[str, Any]] = {
    "five levels": {"levels": FIVE},
    "seven levels": {"levels": SEVEN},
    "clusters": {"clustered": True},
}


def _model(trial: Ratings, **settings: Any) -> WeightedReplicatedGEE:
    order = list(range(len(trial.levels)))
    settings = {"times": TIMES, "trajectory": "saturated", **settings}
    return WeightedReplicatedGEE(trial.design, family="ordinal", order=order, **settings)


def _or_nan(result: Callable[[], float]) -> float:
    try:
        return result()
    except InputError:
        return np.nan


def _covers(result: Estimates, truth: Floats | float) -> float:
    return float(record(result, np.atleast_1d(truth))[:, 2].mean())


def _trial(trial: Ratings, null: bool, rng: np.random.Generator) -> Floats:
    """Rejections under the null; else coverages, and the error of A1's log odds ratio."""
    data = trial.draw(rng)
    try:
        model = _model(trial).fit(data, data[VISITS])
    except InputError:
        return np.full(4 if null else 6, np.nan)
    results: list[Callable[[], float]] = [
        lambda: _covers(model.odds_ratios(), trial.odds_ratios()),
        lambda: _covers(model.odds_ratios(stage="A1"), trial.main_odds_ratio()),
        lambda: _covers(model.win_odds(), trial.win_odds()),
        lambda: _covers(model.probabilities(), trial.probabilities().ravel()),
        lambda: np.log(model.odds_ratios(stage="A1").estimate.iloc[0] / trial.main_odds_ratio()),
    ]
    if null:
        results = [
            lambda: model.odds_ratios().test_equal().p_value < 0.05,
            lambda: model.win_odds().test_equal().p_value < 0.05,
            lambda: model.test_proportional_odds().p_value < 0.05,
        ]
    return np.array([*map(_or_nan, results), model._fit.solution.solver == "batched"])


def _percent(found: Floats) -> list[str]:
    return [f"{100 * share:.1f}" for share in np.nanmean(found, axis=0)]


def _complete(found: Floats) -> str:
    return f"{np.isfinite(found).all(axis=1).sum()} of {len(found)}"


def coverage(options: Options) -> None:
    rows = []
    for name, shape in SHAPES.items():
        for n in (100, 300):
            task = partial(_trial, Ratings(n, EFFECTS, **shape), False)
            found = options.run(f"ordinal coverage {name} {n}", task, 300)
            bias, takeovers = f"{np.nanmean(found[:, 4]):.3f}", int(np.nansum(found[:, 5]))
            rows.append([name, n, *_percent(found[:, :4]), bias, takeovers, _complete(found)])
    header = ["trial", "n", "odds ratios", "A1's odds ratio", "win odds", "probabilities"]
    header += ["bias of A1's log odds ratio", "batched solver", "trials with every result"]
    table("Coverage (%)", header, rows)


def size(options: Options) -> None:
    rows = []
    for name, shape in SHAPES.items():
        for n in (100, 300):
            task = partial(_trial, Ratings(n, **shape), True)
            found = options.run(f"ordinal size {name} {n}", task, 500)
            rows.append([name, n, *_percent(found[:, :3]), _complete(found)])
    header = [
        "trial",
        "n",
        "odds ratios",
        "win odds",
        "proportional odds",
        "trials with every result",
    ]
    table("True nulls rejected at 5% (%)", header, rows)


def _check(trial: Ratings, rng: np.random.Generator, **settings: Any) -> Floats:
    data, model = trial.draw(rng), _model(trial, times=None, **settings)
    return np.array(
        [_or_nan(lambda: model.fit(data, data["Y16"]).test_proportional_odds().p_value < 0.05)]
    )


def power(options: Options) -> None:
    rows = []
    for n in (100, 300):
        found = options.run(f"ordinal power {n}", partial(_check, Ratings(n, spread=1.6)), 300)
        rows.append([n, *_percent(found), _complete(found)])
    table("The check, with one arm's intercepts times 1.6", ["n", "rejects (%)", "trials"], rows)


def check_size(options: Options) -> None:
    """More trials than `size` has, where the check comes nearest to its limit."""
    # The check uses neither the fit's solver nor its variance, so these are the quickest.
    task = partial(_check, Ratings(100), solver="batched", cov_type="sandwich")
    found = options.run("ordinal check 100", task, 2500)
    rows = [[100, *_percent(found), _complete(found)]]
    table("The check under proportional odds, five levels", ["n", "rejects (%)", "trials"], rows)


def _imputed(trial: Ratings, rng: np.random.Generator) -> Floats:
    data, truth = trial.draw(rng), trial.probabilities()
    observed = _model(trial).fit(data, data[VISITS])
    pooled = MultipleImputation(_model(trial), n_imputations=10, random_state=rng)
    pooled.fit(data, data[VISITS])
    lowest = [
        m.probabilities().estimate.to_numpy()[:: truth.shape[1]].mean() for m in (observed, pooled)
    ]
    return np.array(
        [
            data["Y16"].isna().mean(),
            _covers(pooled.odds_ratios(), trial.odds_ratios()),
            _covers(pooled.win_odds(), trial.win_odds()),
            _covers(pooled.probabilities(), truth.ravel()),
            pooled.test_proportional_odds().p_value < 0.05,
            *(np.array(lowest) - truth[:, 0].mean()),
        ]
    )


def imputation(options: Options) -> None:
    task = partial(_imputed, Ratings(300, EFFECTS, missed=True))
    found = options.run("ordinal imputation", task, 100)
    header = [
        "missing",
        "odds ratios cover",
        "win odds cover",
        "probabilities cover",
        "check rejects",
    ]
    header += ["lowest level's bias, observed", "imputed", "trials"]
    biases = [f"{bias:.3f}" for bias in found[:, 5:].mean(axis=0)]
    table("Ten imputations, n = 300 (%)", header, [[*_percent(found[:, :5]), *biases, len(found)]])


def _seconds(job: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def _ratios(trial: Ratings, data: pd.DataFrame, cov_type: str) -> Estimates:
    return _model(trial, cov_type=cov_type).fit(data, data[VISITS]).odds_ratios(stage="A1")


def speed(options: Options) -> None:
    if shutil.which("Rscript") is None:
        print("Rscript is not installed, so the race is skipped.")
        return
    trial = Ratings(300, EFFECTS)
    data = trial.draw(np.random.default_rng(0))
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "ratings.csv"), index=False)
        command = ["Rscript", str(Path(__file__).with_name("ordinal.R")), str(path)]
        theirs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    ours = _ratios(trial, data, "sandwich")
    numbers = np.array([np.log(ours.estimate.iloc[0]), (ours.std_error / ours.estimate).iloc[0]])
    seconds = {
        "geepack, until the intercepts settle": theirs["settled"],
        "geepack, one fit at the final correlation": theirs["single"],
        "ours, plain sandwich": _seconds(partial(_ratios, trial, data, "sandwich"), 9),
        "ours, default variance": _seconds(partial(_ratios, trial, data, "small_sample"), 9),
    }
    rows = [[name, f"{1000 * value:.0f}"] for name, value in seconds.items()]
    difference = np.abs(numbers - theirs["answer"]).max()
    table(f"n = 300; the answers differ by {difference:.0e}", ["fit", "processor ms"], rows)


def scaling(options: Options) -> None:
    rows, trial = [], Ratings(300, EFFECTS)
    _ratios(trial, trial.draw(np.random.default_rng(0)), "sandwich")  # Imports statsmodels.
    for n in (1000, 10_000, 100_000):
        data = replace(trial, n=n).draw(np.random.default_rng(0))
        tracemalloc.start()
        start = time.process_time()
        model = _model(trial).fit(data, data[VISITS])
        for result in (model.odds_ratios(), model.probabilities(), model.win_odds()):
            result.summary()
        model.test_proportional_odds()
        seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([f"{n:,}", f"{seconds:.2f}", f"{peak / 1e6:.0f}"])
    table("The fit and all its results", ["n", "processor seconds", "peak allocated, MB"], rows)


if __name__ == "__main__":
    studies = coverage, size, check_size, power, imputation, speed, scaling
    main(__doc__, {study.__name__: study for study in studies})
