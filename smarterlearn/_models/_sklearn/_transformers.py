"""Following columns by name through a user's transformer."""

from collections.abc import Collection
from typing import Any

import numpy as np

from smarterlearn._models._sklearn._seeds import fresh_model, nested_models
from smarterlearn._types import Column, SklearnTransformer


def for_stage(transformer: SklearnTransformer, elsewhere: Collection[Column]) -> SklearnTransformer:
    """An unfitted copy whose ColumnTransformers do not ask for other stages' columns."""
    transformer = fresh_model(transformer)
    names = {name for name in elsewhere if isinstance(name, str)}

    def own(columns: object) -> object:
        if isinstance(columns, str):
            return [] if columns in names else columns
        return [c for c in columns if c not in names] if isinstance(columns, list) else columns

    for part in nested_models(transformer):
        if hasattr(part, "transformers"):
            part.transformers = [(name, step, own(c)) for name, step, c in part.transformers]
    return transformer


def output_positions(fitted: SklearnTransformer, columns: list[Column], result: Any) -> list[int]:
    """Where each of `columns` is in a transformer's `result`, which has as many.

    Outputs with new names, such as principal components, take the places that are left, in order.
    """
    named = all(isinstance(column, str) for column in columns)
    given = [str(column) if named else f"x{j}" for j, column in enumerate(columns)]
    outputs = [name for name in getattr(result, "columns", ()) if _source(name, given)]
    outputs = list(result.columns) if outputs else _names_out(fitted, given)
    sources = [_source(name, given) for name in outputs][: len(given)]
    found = {name: sources.index(name) for name in given if name in sources}
    left = (j for j in range(len(given)) if j not in found.values())
    return [found[name] if name in found else next(left) for name in given]


def _source(name: object, given: list[str]) -> str | None:
    """The input that an output is named after, behind any prefixes such as "remainder__"."""
    matches = [column for column in given if f"__{name}".endswith(f"__{column}")]
    return max(matches, key=len, default=None)


def _names_out(fitted: Any, names: list[str]) -> list[str]:
    """A fitted transformer's outputs. A step that cannot name them is taken to keep its order."""
    try:
        return list(fitted.get_feature_names_out(names))
    except (AttributeError, ValueError):
        pass
    if hasattr(fitted, "steps"):
        for _, step in fitted.steps:
            names = _names_out(step, names)
        return names
    if not hasattr(fitted, "transformers_"):
        return names
    outputs = []
    for _, step, columns in fitted.transformers_:
        chosen = np.arange(len(names))[columns] if isinstance(columns, slice) else np.ravel(columns)
        if len(chosen) and not (isinstance(step, str) and step == "drop"):
            by_name = chosen.dtype.kind in "OU"
            outputs += _names_out(step, list(chosen if by_name else np.array(names)[chosen]))
    return outputs
