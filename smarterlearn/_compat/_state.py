"""Turns the attributes in a pickle of an earlier release into those of today's class.

A class in one of these tables sets ``__setstate__ = restore_state``. The tables go by today's name
of the class, and apply to its subclasses too.
"""

import copy
import inspect
from functools import cache
from typing import Any

#: By class, from an attribute's released name to today's.
RENAMED: dict[str, dict[str, str]] = {
    "ByFrontEnd": {"doors": "front_ends"},
    "TrajectoryFit": {"covariance": "_regular"},
}
#: By class, attributes that are no longer kept, or are made again when they are needed.
DROPPED: dict[str, tuple[str, ...]] = {
    "TrajectoryFit": ("results", "statsmodels"),
}
#: By class, attributes that a release lacked, with the values that its objects stood for.
ADDED: dict[str, dict[str, Any]] = {
    "TrialEstimator": {},
}


def restore_state(self: Any, state: dict[str, Any]) -> None:
    """Set the attributes of an unpickled object, whichever release pickled it."""
    renamed, dropped, added = _changes(self.__class__)
    attributes = {renamed.get(name, name): v for name, v in state.items() if name not in dropped}
    for name in added.keys() - attributes.keys():
        attributes[name] = copy.copy(added[name])
    vars(self).update(attributes)


@cache
def _changes(cls: type) -> tuple[dict[str, str], set[str], dict[str, Any]]:
    renamed: dict[str, str] = {}
    dropped: set[str] = set()
    added = _parameter_defaults(cls)
    for base in reversed(cls.__mro__):
        renamed |= RENAMED.get(base.__name__, {})
        dropped |= set(DROPPED.get(base.__name__, ()))
        added |= ADDED.get(base.__name__, {})
    return renamed, dropped, added


def _parameter_defaults(cls: type) -> dict[str, Any]:
    """An estimator's parameter that is newer than the pickle takes its default."""
    if not hasattr(cls, "get_params"):
        return {}
    parameters = inspect.signature(cls).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}
