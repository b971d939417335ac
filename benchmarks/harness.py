"""What the Monte Carlo studies share."""

import argparse
import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from smarterlearn import Estimates, TrialWarning
from smarterlearn._models._parallel import run_seeded

Floats = NDArray[np.float64]
Task = Callable[[np.random.Generator], Floats]


@dataclass(frozen=True)
class Options:
    """The command line's choices."""

    replicates: int | None = None
    n_jobs: int | None = None
    figure: str | None = None

    def run(self, name: str, task: Task, replicates: int) -> Floats:
        """Stack a task's results. The seed is a checksum of the study's name."""
        results = run_seeded(
            partial(_quietly, task),
            self.replicates or replicates,
            random_state=zlib.crc32(name.encode()),
            n_jobs=self.n_jobs,
            description=name,
        )
        return np.array(results)


def _quietly(task: Task, rng: np.random.Generator) -> Floats:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrialWarning)
        return task(rng)


def record(estimates: Estimates, truth: Sequence[float] | Floats) -> Floats:
    """For each estimate: its value, its standard error, and whether its interval covers."""
    estimate, std_error, low, high, _ = estimates.summary().to_numpy().T
    return np.column_stack([estimate, std_error, (low <= truth) & (truth <= high)])


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def main(description: str | None, studies: dict[str, Callable[[Options], None]]) -> None:
    """Run the studies that the command line names, or all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=list(studies), default=list(studies))
    parser.add_argument("--replicates", type=int, help="trials a row, instead of each study's own")
    parser.add_argument("--n-jobs", type=int)
    parser.add_argument("--figure", help="where to save the figure of a study that has one")
    arguments = parser.parse_args()
    for name in arguments.only:
        studies[name](Options(arguments.replicates, arguments.n_jobs, arguments.figure))
