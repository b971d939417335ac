"""The one recorder of warnings."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# Warning filters are shared by all threads of a process, so overlapping recordings share one change
# of the filters, which the last to end undoes. The lock is never held while a caller's code runs.
_LOCK = threading.Lock()
_UNDO = ExitStack()
_OPEN: dict[object, tuple[int, dict[str, Warning]]] = {}


def _collect(message: Warning, *where: object) -> None:
    """Give a warning to its thread's latest recording, else to the first that is open."""
    recordings = list(_OPEN.values())
    own = [found for thread, found in recordings if thread == threading.get_ident()]
    (own[-1] if own else recordings[0][1]).setdefault(str(message), message)


def is_recording() -> bool:
    """Whether warnings are being collected."""
    return bool(_OPEN)


@contextmanager
def recorded(always: type[Warning] = Warning) -> Iterator[list[Warning]]:
    """Collect warnings in place of showing them, each text once. The list is filled on exit.

    Those of the category `always` are collected whatever the caller's filters say.
    """
    key, thread, messages = object(), threading.get_ident(), list[Warning]()
    with ExitStack() as nested:
        with _LOCK:
            if all(other == thread for other, _ in _OPEN.values()):
                (nested if _OPEN else _UNDO).enter_context(warnings.catch_warnings())
            warnings.showwarning = _collect  # type: ignore[assignment]
            warnings.simplefilter("always", always)
            _OPEN[key] = thread, {}
        try:
            yield messages
        finally:
            with _LOCK:
                messages += _OPEN.pop(key)[1].values()
                if not _OPEN:
                    _UNDO.close()
