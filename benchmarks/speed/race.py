"""Us and each peer on the same data, in turns, with a check that the answers agree."""

import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from benchmarks.speed import ours, peers, tables
from smarterlearn.datasets import make_smarter

Job = Callable[[], Any]


@dataclass(frozen=True)
class Result:
    job: str
    peer: str
    #: The most that our time may be, as a multiple of the peer's.
    target: float
    our_seconds: float = np.nan
    peer_seconds: float = np.nan
    #: The largest difference between the answers, relative to the largest of them.
    gap: float = np.nan


def seconds(job: Job) -> float:
    begun = time.perf_counter()
    job()
    return time.perf_counter() - begun


def _gap(mine: np.ndarray, theirs: np.ndarray, tolerance: float) -> float:
    gap = float(np.abs(mine[: len(theirs)] - theirs).max() / np.abs(theirs).max())
    if not gap <= tolerance:
        raise SystemExit(f"The answers differ by {gap:.1g}:\n{mine}\n{theirs}")
    return gap


def _race(mine: Job, theirs: Job, repeats: int, tolerance: float = 1e-8) -> tuple[float, ...]:
    """Median times over alternating runs, after one run each that is checked but not timed."""
    gap = _gap(mine(), theirs(), tolerance)
    times = np.median([(seconds(mine), seconds(theirs)) for _ in range(repeats)], axis=0)
    return *times, gap


def repeated_measures() -> Iterator[Result]:
    for n, lead, repeats in ((100, 1.5, 101), (300, 3, 101), (1_000, 6, 51), (30_000, 20, 5)):
        job, table = f"Repeated measures, n = {n:,}", tables.visits_table(n)
        if not peers.has_geepack():
            yield Result(job, "geepack (not installed)", 1 / lead)
            continue
        mine = partial(ours.trajectories, table)
        theirs, answer = peers.geepack(table, repeats)
        gap = _gap(mine(), answer, 1e-8)
        taken = statistics.median(seconds(mine) for _ in range(repeats))
        yield Result(job, "geepack", 1 / lead, taken, theirs, gap)
    for n, repeats in ((100, 51), (300, 51), (1_000, 51), (30_000, 11), (300_000, 3)):
        mine = partial(ours.trajectories, tables.visits_table(n))
        race = _race(mine, partial(mine, solver="batched"), repeats)
        yield Result(f"Repeated measures, n = {n:,}", "our batched solver", 2, *race)
    table = tables.visits_table(3_000)
    race = _race(partial(ours.trajectories, table), partial(peers.stock_statsmodels, table), 3)
    yield Result("Repeated measures, n = 3,000", "stock statsmodels", 1 / 30, *race)
    table = tables.visits_table(30_000)
    default, plain = (
        partial(ours.trajectory_intervals, table, c) for c in ("small_sample", "sandwich")
    )
    yield Result("Default variance, n = 30,000", "our plain sandwich", 4, *_race(default, plain, 7))


def learning() -> Iterator[Result]:
    table = tables.learning_table(100_000)
    arrays = peers.learning_arrays(table)
    race = _race(partial(ours.q_learning, table), partial(peers.q_learning, *arrays), 11)
    yield Result("Q-learning, n = 100,000", "numpy least squares", 3, *race)
    table = tables.learning_table(300)
    mine, theirs = (partial(side.q_learning_bootstrap, table, 1000) for side in (ours, peers))
    # The two sides draw different resamples, so their widths agree to Monte Carlo error only.
    yield Result(
        "1,000 resamples, n = 300", "a loop of numpy fits", 1 / 2, *_race(mine, theirs, 11, 0.2)
    )


def values() -> Iterator[Result]:
    table = tables.value_table(1_000_000)
    race = _race(partial(ours.regime_values, table), partial(peers.regime_values, table), 7)
    yield Result("Four values, n = 1,000,000", "numpy bincount", 3, *race)
    trial, rng = make_smarter(random_state=0), np.random.default_rng(0)
    gap = _gap(ours.analyse_smarter(trial), peers.analyse_smarter(trial.data), 1e-8)
    # Each side simulates its own trials here; the answers were compared on a common one.
    mine, theirs, _ = _race(
        lambda: ours.analyse_smarter(make_smarter(random_state=rng)),
        lambda: peers.analyse_smarter(peers.simulate_smarter(rng)),
        201,
        np.inf,
    )
    yield Result("Simulate and analyse 800 + 800", "numpy bincount", 6, mine, theirs, gap)


def _pace(ratio: float) -> str:
    return f"{ratio:.3g} times slower" if ratio > 1 else f"{1 / ratio:.3g} times faster"


def report(groups: list[Callable[[], Iterator[Result]]]) -> None:
    print("| Job | Peer | Ours, ms | Peer, ms | We are | Answers differ by |")
    print("| --- | --- | --: | --: | --- | --: |")
    misses = []
    for r in (result for group in groups for result in group()):
        ratio = r.our_seconds / r.peer_seconds
        cells = [f"{1000 * r.our_seconds:,.1f}", f"{1000 * r.peer_seconds:,.1f}", _pace(ratio)]
        cells.append(f"{r.gap:.0e}")
        if np.isnan(ratio):
            cells = ["", "", "skipped", ""]
        print(f"| {r.job} | {r.peer} | {' | '.join(cells)} |", flush=True)
        if ratio > r.target:
            misses.append(f"{r.job}, against {r.peer}, misses its target of {_pace(r.target)}.")
    for miss in misses:
        print(f"\n{miss}")
