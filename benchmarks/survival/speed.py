"""The speed of `SMARTSurvival` beside R's survfit, and its time and memory up to a million people.

Run from the root: python -m benchmarks.survival.speed [--only race]. Times are processor times.
"""

import shutil
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Options, main, table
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


def race(options: Options) -> None:
    """Four whole curves with standard errors, and the covariance of survival at 12 months."""
    if shutil.which("Rscript") is None:
        print("The race needs R, with its package survival.")
        return
    trial, repeats = make_survival(3000, random_state=0), options.replicates or 7
    with tempfile.TemporaryDirectory() as folder:
        trial.data.to_csv(path := Path(folder, "trial.csv"), index=False)
        script = Path(__file__).with_name("survfit.R")
        command = ["Rscript", str(script), str(path), str(repeats)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    theirs, *covariance = map(float, printed.split())
    np.testing.assert_allclose(np.ravel(_like_survfit(trial, "sandwich")), covariance, atol=1e-12)
    rows = [("R's survfit", f"{1000 * theirs:.0f}", "1")]
    for cov_type in ("sandwich", "small_sample"):
        ours = _seconds(partial(_like_survfit, trial, cov_type), 3 * repeats)
        rows.append((f"SMARTSurvival, {cov_type}", f"{1000 * ours:.1f}", f"{theirs / ours:.0f}"))
    table("3,000 people", ["Software", "Milliseconds", "Times as fast"], rows)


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


if __name__ == "__main__":
    main(__doc__, {"race": race, "scaling": scaling})
