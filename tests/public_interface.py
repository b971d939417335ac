"""Lists the public names and signatures.

Usage, after adding to the interface: python -m tests.public_interface > tests/public_interface.txt
"""

import importlib
import inspect
import pkgutil

import smarterlearn


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return str(inspect.Signature(bare))


def _members(cls):
    """What the package's own classes define, without what they inherit from scikit-learn."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("smarterlearn")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    for name in sorted(names):
        if not name.startswith("_") and not name.endswith("_request"):
            member = getattr(cls, name, None)
            yield name + (_signature(member) if callable(member) else "")


def _is_built_by_users(cls):
    """Results are made by the package, so their constructors are not part of the promise."""
    plain = cls.__name__ in ("Stage", "SMARTDesign", "Regime", "Estimates")
    return plain or hasattr(cls, "get_metadata_routing")


def interface():
    """One line per name, with the arguments of whatever can be called."""
    packages = [info.name for info in pkgutil.iter_modules(smarterlearn.__path__) if info.ispkg]
    seen = set()
    for path in ["smarterlearn", *(f"smarterlearn.{name}" for name in packages)]:
        module = importlib.import_module(path)
        for name in getattr(module, "__all__", ()):
            value, title = getattr(module, name), f"{path}.{name}"
            if not callable(value) or value in seen:
                yield title
                continue
            seen.add(value)
            is_class = inspect.isclass(value)
            yield title + ("" if is_class and not _is_built_by_users(value) else _signature(value))
            yield from (f"{title}.{member}" for member in (_members(value) if is_class else ()))


if __name__ == "__main__":
    print(*interface(), sep="\n")
