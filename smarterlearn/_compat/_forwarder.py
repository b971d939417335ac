"""Lets pickles of earlier releases find the classes that have moved or been renamed since."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

from smarterlearn._compat._moved import MOVED

_OLD_MODULES = {
    "smarterlearn." + old.rsplit(".", depth)[0]
    for old in MOVED
    for depth in range(1, old.count(".") + 1)
}


class _Forwarder(MetaPathFinder, Loader):
    """Gives each released module a `__getattr__` for what has left it, even if all of it has."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in _OLD_MODULES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.loader is None:
            spec = ModuleSpec(name, None, is_package=True)
        spec.loader, spec.loader_state = self, spec.loader
        return spec

    def exec_module(self, module: Any) -> None:
        def forward(name: str) -> Any:
            new = MOVED.get(f"{module.__name__.removeprefix('smarterlearn.')}.{name}")
            if new is None:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            home, _, name = new.rpartition(".")
            return getattr(import_module(f"smarterlearn.{home}"), name)

        loader = module.__spec__.loader_state
        if loader is not None:
            module.__loader__ = module.__spec__.loader = loader
            loader.exec_module(module)
        module.__getattr__ = forward


def forward_moved_names() -> None:
    """Make the released paths importable, which is how pickle looks for a class."""
    sys.meta_path.insert(0, _Forwarder())
