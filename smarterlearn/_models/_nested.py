"""Adjusting our own copy of a stack, a search or another wrapper, so that its members can fit."""

from typing import Any, Self

import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from smarterlearn._models._adapter import final_step, members, selected_columns, takes_weights


class WeightedPipeline(Pipeline):
    """A pipeline that takes `sample_weight` under that name, which is how a wrapper passes it."""

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> Self:
        if sample_weight is not None:
            params[f"{final_step(self)[0]}sample_weight"] = sample_weight
        return super().fit(X, y, **params)


def pass_weights(model: Any) -> None:
    """Let the pipelines inside any wrappers take weights, in place."""
    wrapper = final_step(model)[1]
    for name, member in members(wrapper).items():
        pass_weights(member)
        if type(member) is Pipeline and takes_weights(member):
            wrapper.set_params(**{name: WeightedPipeline(**member.get_params(deep=False))})


def _without(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return table.drop(columns=columns)


def hide_categories(model: Any, table: Any) -> None:
    """Keep a category that one member of a stack encodes from the others, in place.

    They have its indicator columns, and most could not read its labels.
    """
    while hasattr(model, "steps") and len(model.steps) == 1:
        model = model.steps[0][1]
    if not isinstance(table, pd.DataFrame) or not getattr(model, "estimators", None):
        return
    categories = list(table.select_dtypes("category").columns)
    for name, member in members(model).items():
        asked = selected_columns(member, table)
        hidden = [column for column in categories if column not in asked]
        if hidden and name != "final_estimator":
            step = FunctionTransformer(_without, kw_args={"columns": hidden})
            model.set_params(**{name: Pipeline([("hide", step), ("model", member)])})
