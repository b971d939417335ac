"""Writes the simulated trials that trajectories.R analyses.

Usage: python -m tests.reference.trajectories_data
"""

from pathlib import Path

from smarterlearn.datasets import make_extend
from tests.trajectories.helpers import make_schools, make_table

if __name__ == "__main__":
    extend = make_extend(60, random_state=0)
    tables = {
        "binary": make_table(100, family="binomial", missed=0.1).filter(regex="^[xARY]"),
        "clusters": make_table(100, missed=0.1, sites=20).drop(columns="z"),
        "schools": make_schools(),
        "counts": make_table(60, family="poisson", missed=0.1)
        .filter(regex="^[xARY]")
        .assign(days=lambda table: 7 + table.index * 11 % 23),
        "extend": extend.data[["age", "A1", "R", "A2", *extend.outcomes]],
    }
    for name, table in tables.items():
        table.round(2).to_csv(Path(__file__).parent / f"trajectories_{name}.csv", index=False)
