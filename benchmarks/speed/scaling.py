"""Time and peak memory as the trial grows, with each estimator's default variance."""

import multiprocessing
import resource
import sys
import time
import tracemalloc
from functools import partial

from benchmarks.speed import ours, tables

JOBS = {
    "`SMARTERValue`": (tables.value_table, partial(ours.regime_values, cov_type="small_sample")),
    "`WeightedReplicatedGEE`, 4 visits": (tables.visits_table, ours.trajectory_intervals),
    "`QLearner`": (tables.learning_table, ours.q_learning),
}


def _measure(name: str, n: int) -> tuple[float, float, float]:
    make, job = JOBS[name]
    job(make(2_000))
    table, times = make(n), []
    for _ in range(3):
        begun = time.perf_counter()
        job(table)
        times.append(time.perf_counter() - begun)
    process = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    tracemalloc.start()
    job(table)
    allocated = tracemalloc.get_traced_memory()[1]
    return (
        sorted(times)[1],
        allocated / 1e6,
        process * (1 if sys.platform == "darwin" else 1024) / 1e6,
    )


def report() -> None:
    print("| Estimator | Participants | Seconds | Allocated by the fit, MB | Whole process, MB |")
    print("| --- | --: | --: | --: | --: |")
    for name in JOBS:
        for n in (10_000, 100_000, 1_000_000):
            # A fresh process each time, because a process's peak never falls.
            with multiprocessing.get_context("forkserver").Pool(1) as pool:
                seconds, allocated, process = pool.apply(_measure, (name, n))
            print(
                f"| {name} | {n:,} | {seconds:.3f} | {allocated:,.0f} | {process:,.0f} |",
                flush=True,
            )
