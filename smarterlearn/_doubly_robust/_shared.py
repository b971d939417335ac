"""Keeps the fits that all the candidates of a search share in one fold."""

import hashlib
import threading
from dataclasses import fields
from typing import Any

import numpy as np

from smarterlearn._types import Mask
from smarterlearn.trial import Trial

#: The folds and the people whose fits are kept. Conventions: two searches of ten folds, and some
#: tens of megabytes.
_MAX_FOLDS, _MAX_PEOPLE = 20, 500_000

_LOCK = threading.Lock()
_KEPT: dict[object, tuple[int, dict[Any, Any]]] = {}


def shared_fits(trial: Trial, train: Mask) -> dict[Any, Any]:
    """A dict that is the same one for equal data, unless many other data have come in between."""
    digest, levels = hashlib.sha256(), list[object]()
    arrays: list[Any] = [train, trial.entry, trial.y, trial.cluster, trial.sample_weight]
    arrays += [getattr(stage, field.name) for stage in trial.stages for field in fields(stage)]
    for values in [*arrays, trial.reasons, *trial.columns.values()]:
        if values is None or isinstance(values, np.ndarray):
            levels.append(values is None)
        else:
            levels.append(tuple(values.categories))
            values = values.codes
        if values is not None:
            digest.update(np.ascontiguousarray(values).data)
    key = trial.design, tuple(trial.columns), tuple(levels), digest.digest()
    with _LOCK:
        _KEPT[key] = entry = _KEPT.pop(key, (trial.n, {}))
        while len(_KEPT) > _MAX_FOLDS or sum(n for n, _ in _KEPT.values()) > _MAX_PEOPLE:
            del _KEPT[next(iter(_KEPT))]
    return entry[1]
