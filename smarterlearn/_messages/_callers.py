"""What scikit-learn is doing with us. It has no way of saying so, but the call stack shows it."""

import inspect
from collections.abc import Hashable, Iterator
from types import FrameType
from weakref import WeakKeyDictionary

_SAID: WeakKeyDictionary[object, set[Hashable]] = WeakKeyDictionary()


def _frames(*modules: str) -> Iterator[FrameType]:
    """The calls under way in some modules or packages, the innermost first."""
    frame, prefixes = inspect.currentframe(), tuple(f"{module}." for module in modules)
    while frame:
        if f"{frame.f_globals.get('__name__')}.".startswith(prefixes):
            yield frame
        frame = frame.f_back


def inside_sklearn(function: str = "") -> bool:
    """Whether scikit-learn is among the callers, with a function whose name ends as given."""
    return any(frame.f_code.co_name.endswith(function) for frame in _frames("sklearn"))


def said_in_search() -> set[Hashable]:
    """What the outermost search or cross-validation under way has warned of; else a new set.

    It lasts as long as that call's pool of workers, which has the same life as the call.
    """
    if not any(_frames("sklearn.model_selection")):
        return set()
    from joblib import Parallel

    frames = [*_frames("sklearn.model_selection", "sklearn.utils.parallel")][::-1]
    while not frames[0].f_globals["__name__"].startswith("sklearn.model_selection"):
        del frames[0]
    pools = (v for frame in frames for v in frame.f_locals.values() if isinstance(v, Parallel))
    pool = next(pools, None)
    return set() if pool is None else _SAID.setdefault(pool, set())
