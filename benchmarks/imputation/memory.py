"""The memory that `MultipleImputation` allocates around a GEE, as the visits grow."""

import time
import tracemalloc

import numpy as np
import pandas as pd

from benchmarks.harness import Options, main, table
from smarterlearn import SMARTDesign, WeightedReplicatedGEE
from smarterlearn.impute import MultipleImputation

PEOPLE = 300


def weekly_visits(visits: int) -> tuple[SMARTDesign, pd.DataFrame, list[str]]:
    """A trial with its second stage half way, in which a quarter of the people drop out."""
    rng, start = np.random.default_rng(0), visits // 2
    a1, a2 = rng.choice([1, -1], (2, PEOPLE))
    response, x = rng.binomial(1, 0.4, PEOPLE), rng.normal(size=PEOPLE)
    y = (x + rng.normal(size=PEOPLE))[:, None] + rng.normal(size=(PEOPLE, visits))
    last = np.where(rng.random(PEOPLE) < 0.25, rng.integers(visits, size=PEOPLE), visits)
    y[np.arange(visits) > last[:, None]] = np.nan
    names = [f"Y{week}" for week in range(visits)]
    data = pd.DataFrame(y, columns=names).assign(x=x, A1=a1, R=response)
    data["A2"] = np.where((response == 1) | (last < start), np.nan, a2)
    data["R"] = data["R"].mask(last < start)
    return SMARTDesign.nonresponders_rerandomized(baseline=["x"], start=start), data, names


def memory(options: Options) -> None:
    design, data, names = weekly_visits(2)
    WeightedReplicatedGEE(design).fit(
        data.dropna(subset=names), data[names[-1]].dropna()
    )  # Imports.
    rows = []
    for visits in (4, 10, 20, 40):
        design, data, names = weekly_visits(visits)
        gee = WeightedReplicatedGEE(design, times=range(visits), trajectory="saturated")
        model = MultipleImputation(gee, random_state=0)
        tracemalloc.start()
        start = time.process_time()
        effect = model.fit(data, data[names]).main_effect(summary="average").summary()
        seconds = time.process_time() - start
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        rows.append([visits, f"{peak:.0f}", f"{seconds:.1f}", f"{effect['ci_low'].iloc[0]:.12f}"])
    header = [
        "visits",
        "peak allocated, MB",
        "processor seconds, traced",
        "lower limit of A1's effect",
    ]
    table(f"20 imputations of {PEOPLE} people, saturated model", header, rows)


if __name__ == "__main__":
    main(__doc__, {"memory": memory})
