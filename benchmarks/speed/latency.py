"""How long someone waits for a plan, or for the command's help."""

import itertools
import statistics
import subprocess
import sys
from functools import partial

from benchmarks.speed.race import Job, seconds
from smarterlearn import SMARTDesign, planning

DESIGNS = {
    "4 regimes": SMARTDesign.nonresponders_rerandomized(),
    "8 regimes": SMARTDesign.everyone_rerandomized(),
}
RATES = {1: 0.25, -1: 0.4}
COSTS = {"A1": {1: 50, -1: 300}, "A2": {1: 300, -1: 350}}


def _jobs() -> dict[str, tuple[Job, float]]:
    """By name: the job, and its target in seconds."""
    allocate = partial(planning.optimal_allocation, budget=100_000, costs=COSTS)
    plans = {
        "Allocation under a budget": (allocate, 0.1),
        "Maximin allocation": (partial(allocate, robust=0.05), 1),
        "Power to find the best": (partial(planning.size_best_regime, effect=0.4, n=300), 0.2),
    }
    jobs: dict[str, tuple[Job, float]] = {
        f"{name}, {shape}": (partial(plan, DESIGNS[shape], RATES), target)
        for (name, (plan, target)), shape in itertools.product(plans.items(), DESIGNS)
    }
    command = [sys.executable, "-m", "smarterlearn", "--help"]
    return jobs | {"`smarterlearn --help`": (partial(subprocess.check_output, command), 0.3)}


def report() -> None:
    print("| Job | Seconds |\n| --- | --: |")
    misses = []
    for name, (job, target) in _jobs().items():
        job()
        taken = statistics.median(seconds(job) for _ in range(11))
        print(f"| {name} | {taken:.3f} |")
        if taken > target:
            misses.append(f"{name} misses its target of {target} s.")
    for miss in misses:
        print(f"\n{miss}")
