"""Replicates, each with a random stream of its own."""

import numpy as np

from smarterlearn._models._parallel import run_seeded


def test_replicates_depend_on_neither_workers_nor_count():
    def run(count, n_jobs):
        task = np.random.Generator.random
        return run_seeded(task, count, random_state=3, n_jobs=n_jobs, description="")

    assert run(150, 1) == run(150, 2) == run(333, None)[:150]
    assert len(set(run(150, 1))) == 150
