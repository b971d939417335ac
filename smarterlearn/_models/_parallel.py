"""Parallel work whose results, warnings and settings do not depend on how it is spread."""

import itertools
import numbers
import os
import pickle
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from smarterlearn._messages import must_be, recorded, warn
from smarterlearn._types import RandomStateLike

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Seconds of work after which a progress bar appears: a convention that keeps short calls silent.
_PROGRESS_DELAY = 2.0
#: Enough for the bar to move by 1%, and few enough that sending the task to workers costs little.
_MAX_BATCHES = 100
#: With the process id, which a fork changes, it tells this process from those of any machine.
_SESSION = uuid.uuid4()


def as_generator(random_state: RandomStateLike) -> np.random.Generator:
    """Read None, a seed, a Generator or a RandomState. The last two are advanced by use."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**32, size=4, dtype=np.uint32))
    seed = isinstance(random_state, numbers.Integral) and int(random_state) >= 0
    if seed or isinstance(random_state, np.random.Generator | np.random.SeedSequence | None):
        return np.random.default_rng(random_state)
    allowed = "None, a whole number of at least 0, or a numpy Generator or RandomState"
    raise must_be("random_state", allowed, random_state)


class _NoWarning(Warning):
    """Never issued, so a recorder that insists on it leaves the caller's filters in force."""


@contextmanager
def warning_once() -> Iterator[list[Warning]]:
    """Hold back the warnings that pass the filters, and issue each text once at the end.

    Warnings that are added to the list join them.
    """
    carried: list[Warning] = []
    try:
        with recorded(_NoWarning) as caught:
            yield carried
    finally:
        warn(*{str(message): message for message in [*caught, *carried]}.values())


@dataclass(frozen=True)
class _CallerSettings:
    """The settings of the process that hands out the work."""

    process: tuple[uuid.UUID, int]
    config: dict[str, Any]
    #: Each pickled by itself, as a worker may not know every category.
    filters: list[bytes]

    @classmethod
    def here(cls) -> "_CallerSettings":
        config = sys.modules["sklearn"].get_config() if "sklearn" in sys.modules else {}
        filters = []
        for entry in warnings.filters:
            with suppress(pickle.PicklingError, AttributeError):
                filters.append(pickle.dumps(entry))
        return cls((_SESSION, os.getpid()), config, filters)

    def install_filters(self) -> None:
        for entry in reversed(self.filters):
            with suppress(ImportError, AttributeError):
                action: Any
                action, message, category, module, line = pickle.loads(entry)
                patterns = [getattr(text, "pattern", text) or "" for text in (message, module)]
                if action not in ("error", "ignore"):
                    action = "always"
                warnings.filterwarnings(action, patterns[0], category, patterns[1], line)


def _run_batch(
    task: Callable[[Item], Result], items: Sequence[Item], caller: _CallerSettings
) -> tuple[list[Result], list[Warning]]:
    caught: list[Warning] = []
    with ExitStack() as stack:
        if caller.config:
            from sklearn import config_context

            stack.enter_context(config_context(**caller.config))
        # In the caller's own process, warnings reach the caller without help.
        if (_SESSION, os.getpid()) != caller.process:
            caught = stack.enter_context(recorded())
            caller.install_filters()
        return [task(item) for item in items], caught


def _is_watched() -> bool:
    """Whether the error stream goes to a terminal or a notebook, and not to a file or a pipe."""
    if type(sys.stderr).__module__.partition(".")[0] == "ipykernel":
        return True
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


def run_parallel(
    task: Callable[[Item], Result], items: Sequence[Item], *, n_jobs: int | None, description: str
) -> list[Result]:
    """Call `task` on each item, on joblib's current backend, with a progress bar if it is slow.

    Workers get scikit-learn's configuration and the warning filters. Each warning that passes
    those is issued once, here.
    """
    from joblib import Parallel, delayed, wrap_non_picklable_objects
    from tqdm import tqdm

    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:
        # The multiprocessing backend gives all its results at the end, and cannot send a lambda.
        parallel = Parallel(n_jobs=n_jobs)
        task = wrap_non_picklable_objects(task, keep_wrapper=False)
    caller, count = _CallerSettings.here(), len(items)
    edges = itertools.pairwise(np.linspace(0, count, min(count, _MAX_BATCHES) + 1).astype(int))
    jobs = (delayed(_run_batch)(task, items[a:b], caller) for a, b in edges)
    results: list[Result] = []
    bar = tqdm(
        total=count,
        desc=description,
        delay=_PROGRESS_DELAY,
        mininterval=0.5,
        leave=False,
        disable=not _is_watched(),
    )
    with warning_once() as carried, bar:
        for batch, caught in parallel(jobs):
            results += batch
            carried += caught
            bar.update(len(batch))
    return results


def _replicate(task: Callable[[np.random.Generator], Result], entropy: list[int], i: int) -> Result:
    return task(np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(i,))))


def run_seeded(
    task: Callable[[np.random.Generator], Result],
    count: int,
    *,
    random_state: RandomStateLike,
    n_jobs: int | None,
    description: str,
) -> list[Result]:
    """`run_parallel` for `count` calls of `task`, each with a generator of its own."""
    seeded = partial(_replicate, task, as_generator(random_state).integers(2**32, size=4).tolist())
    return run_parallel(seeded, range(count), n_jobs=n_jobs, description=description)
