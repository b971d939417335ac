"""Seeded replicates that give the same results however they are spread over workers."""

import itertools
import numbers
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from smarterlearn._messages import InputError

Result = TypeVar("Result")

#: Seconds of work after which a progress bar appears.
_PATIENCE = 2.0
_MAX_BATCHES = 100


def as_generator(random_state: Any) -> np.random.Generator:
    """Read None, a seed, a Generator or a RandomState. The last two are advanced by use."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**32, size=4, dtype=np.uint32))
    seed = isinstance(random_state, numbers.Integral) and int(random_state) >= 0
    if seed or isinstance(random_state, np.random.Generator | np.random.SeedSequence | None):
        return np.random.default_rng(random_state)
    raise InputError(
        "random_state must be None, a whole number of at least 0, or a numpy Generator or "
        f"RandomState, but is {random_state!r}."
    )


def seed_unset(model: Any, seed: Callable[[], Any]) -> Any:
    """Give a seed to each part of a scikit-learn model that lacks one, in place."""
    parameters = model.get_params() if hasattr(model, "get_params") else {}
    for name, value in sorted(parameters.items()):
        if name.rpartition("__")[2] == "random_state" and value is None:
            model.set_params(**{name: int(seed())})
    return model


def _run_batch(
    task: Callable[[np.random.Generator], Result], entropy: Sequence[int], replicates: range
) -> list[Result]:
    seeds = (np.random.SeedSequence(entropy, spawn_key=(i,)) for i in replicates)
    return [task(np.random.default_rng(seed)) for seed in seeds]


def run_seeded(
    task: Callable[[np.random.Generator], Result],
    count: int,
    *,
    random_state: Any,
    n_jobs: int | None,
    description: str,
) -> list[Result]:
    """Call `task` `count` times, each with a generator of its own, on joblib's current backend."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    entropy = as_generator(random_state).integers(2**32, size=4).tolist()
    edges = np.linspace(0, count, min(count, _MAX_BATCHES) + 1).astype(int)
    jobs = (delayed(_run_batch)(task, entropy, range(*pair)) for pair in itertools.pairwise(edges))
    results: list[Result] = []
    with tqdm(total=count, desc=description, delay=_PATIENCE, mininterval=0.5, leave=False) as bar:
        for batch in Parallel(n_jobs=n_jobs, return_as="generator")(jobs):
            results += batch
            bar.update(len(batch))
    return results
