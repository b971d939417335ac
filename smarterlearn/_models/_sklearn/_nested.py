"""Adjusting our own copy of a stack, a search or another wrapper, so that its members can fit."""

from collections.abc import Mapping
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from smarterlearn._models._sklearn._adapter import (
    final_step,
    members,
    selected_columns,
    takes_weights,
)
from smarterlearn._types import TableLike


class WeightedPipeline(Pipeline):
    """A pipeline that takes `sample_weight` under that name, which is how a wrapper passes it."""

    def fit(
        self,
        X: TableLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        **params: object,
    ) -> Self:
        if sample_weight is not None:
            params[f"{final_step(self)[0]}sample_weight"] = sample_weight
        return super().fit(X, y, **params)


def pass_weights(model: object) -> None:
    """Let the pipelines inside any wrappers take weights, in place."""
    wrapper = final_step(model)[1]
    for name, member in members(wrapper).items():
        pass_weights(member)
        if type(member) is Pipeline and takes_weights(member):
            wrapper.set_params(**{name: WeightedPipeline(**member.get_params(deep=False))})


def _without(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return table.drop(columns=columns)


def hide_categories(model: Any, table: object) -> list[str]:
    """Keep a category that one member of a stack encodes from the others, in place.

    They have its indicator columns, and most could not read its labels. Returns the prefixes of
    the members that now sit behind a step which hides it.
    """
    if not isinstance(table, pd.DataFrame):
        return []
    inner = members(model)
    if not inner:
        return []
    categories = list(table.select_dtypes("category").columns)
    if not categories:
        return []
    if "estimator" in inner:
        moved = hide_categories(inner["estimator"], table)
        searched = {"param_grid", "param_distributions"} & set(model.get_params(deep=False))
        for name in searched if moved else ():
            grids = getattr(model, name)
            grids = [grids] if isinstance(grids, Mapping) else grids
            setattr(model, name, [{_moved(k, moved): v for k, v in g.items()} for g in grids])
        return [f"estimator__{prefix}" for prefix in moved]
    moved = []
    for name, member in getattr(model, "estimators", ()):
        asked = selected_columns(member, table)
        hidden = [c for c in categories if c not in asked]
        if name in inner and hidden:
            step = FunctionTransformer(_without, kw_args={"columns": hidden})
            model.set_params(**{name: Pipeline([("hide", step), ("model", member)])})
            moved.append(f"{name}__")
    return moved


def _moved(parameter: str, prefixes: list[str]) -> str:
    """A searched parameter's name, once its model has become the step "model" of a pipeline."""
    for prefix in (prefix for prefix in prefixes if f"{parameter}__".startswith(prefix)):
        return f"{prefix}model__{parameter[len(prefix) :]}".removesuffix("__")
    return parameter
