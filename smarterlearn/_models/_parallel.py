"""Parallel work whose results, warnings and settings do not depend on how it is spread."""

import itertools
import numbers
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, TypeVar

import numpy as np

from smarterlearn._messages import must_be, recorded, warn

Result = TypeVar("Result")

#: Seconds of work after which a progress bar appears: a convention that keeps short calls silent.
_PATIENCE = 2.0
#: Enough for the bar to move by 1%, and few enough that sending the task to workers costs little.
_MAX_BATCHES = 100


def as_generator(random_state: Any) -> np.random.Generator:
    """Read None, a seed, a Generator or a RandomState. The last two are advanced by use."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**32, size=4, dtype=np.uint32))
    seed = isinstance(random_state, numbers.Integral) and int(random_state) >= 0
    if seed or isinstance(random_state, np.random.Generator | np.random.SeedSequence | None):
        return np.random.default_rng(random_state)
    allowed = "None, a whole number of at least 0, or a numpy Generator or RandomState"
    raise must_be("random_state", allowed, random_state)


def _run_batch(
    task: Callable[[Any], Result], items: Sequence[Any], caller: int, config: dict[str, Any]
) -> tuple[list[Result], list[Warning]]:
    if config:
        from sklearn import config_context
    # In the caller's own process, warnings reach the caller without help.
    recorder: Any = nullcontext([]) if os.getpid() == caller else recorded()
    with config_context(**config) if config else nullcontext(), recorder as caught:
        return [task(item) for item in items], caught


def run_parallel(
    task: Callable[[Any], Result], items: Sequence[Any], *, n_jobs: int | None, description: str
) -> list[Result]:
    """Call `task` on each item, on joblib's current backend, with a progress bar if it is slow.

    Workers get scikit-learn's configuration, and their warnings are issued again here.
    """
    from joblib import Parallel, delayed
    from tqdm import tqdm

    config = sys.modules["sklearn"].get_config() if "sklearn" in sys.modules else {}
    count = len(items)
    edges = itertools.pairwise(np.linspace(0, count, min(count, _MAX_BATCHES) + 1).astype(int))
    jobs = (delayed(_run_batch)(task, items[a:b], os.getpid(), config) for a, b in edges)
    results: list[Result] = []
    carried: dict[str, Warning] = {}
    with tqdm(total=count, desc=description, delay=_PATIENCE, mininterval=0.5, leave=False) as bar:
        for batch, caught in Parallel(n_jobs=n_jobs, return_as="generator")(jobs):
            results += batch
            carried |= {str(message): message for message in caught}
            bar.update(len(batch))
    warn(*carried.values())
    return results


def _replicate(task: Callable[[np.random.Generator], Result], entropy: list[int], i: int) -> Result:
    return task(np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(i,))))


def run_seeded(
    task: Callable[[np.random.Generator], Result],
    count: int,
    *,
    random_state: Any,
    n_jobs: int | None,
    description: str,
) -> list[Result]:
    """`run_parallel` for `count` calls of `task`, each with a generator of its own."""
    seeded = partial(_replicate, task, as_generator(random_state).integers(2**32, size=4).tolist())
    return run_parallel(seeded, range(count), n_jobs=n_jobs, description=description)
