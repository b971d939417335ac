"""Calling a user's scikit-learn model, in any role. scikit-learn is imported only on use."""

import re
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind, listing
from smarterlearn._models._sklearn._seeds import nested_models
from smarterlearn._types import Floats, Ints, SklearnModel

#: What a model is fitted to or predicts for, of shape (n_people, n_features).
Features: TypeAlias = pd.DataFrame | Floats

#: Libraries that refuse signs such as those of "site[T.north]:A1" in a column's name.
_STRICT_ABOUT_NAMES = ("lightgbm", "xgboost")
_SIGNS = re.compile(r'[\[\]{}<>":,\s]')


def is_classifier_model(model: object) -> bool:
    """Whether a model is a classifier. One without scikit-learn's tags is taken as a regressor."""
    from sklearn.base import is_classifier

    return hasattr(model, "__sklearn_tags__") and is_classifier(model)


def final_step(model: object) -> tuple[str, Any]:
    """The prefix of the arguments of the model at the end of any pipelines, and that model."""
    prefix = ""
    while hasattr(model, "steps"):
        name, model = model.steps[-1]
        prefix += f"{name}__"
    return prefix, model


def has_method(model: object, method: str) -> bool:
    """Whether `model` is a model that will have `method` once fitted, as a stack may not before."""
    if isinstance(model, type) or not hasattr(model, "fit"):
        return False
    if hasattr(model, method):
        return True
    last = final_step(model)[1]
    if not hasattr(type(last), method):
        return False
    inner = getattr(last, "final_estimator", getattr(last, "estimator", False))
    return inner is None or has_method(inner, method)


def members(model: object) -> dict[str, Any]:
    """By parameter: the models that a stack, a search or another wrapper fits to the same rows."""
    settings = model.get_params(deep=False) if hasattr(model, "get_params") else {}
    found = dict(settings.get("estimators") or ())
    found |= {name: settings.get(name) for name in ("estimator", "regressor", "final_estimator")}
    return {name: member for name, member in found.items() if hasattr(member, "fit")}


def takes_weights(model: object) -> bool:
    """Whether `fit_model` can pass weights to this model."""
    import inspect

    last = final_step(model)[1]
    arguments = inspect.signature(last.fit).parameters if hasattr(last, "fit") else {}
    inner = members(last).values()
    if "sample_weight" in arguments and not hasattr(last, "estimators"):
        return True
    passes_on = "sample_weight" in arguments or any(
        argument.kind is argument.VAR_KEYWORD for argument in arguments.values()
    )
    if "sample_weight" not in arguments and _only_routes(last):
        return False
    return passes_on and bool(inner) and all(map(takes_weights, inner))


def _only_routes(wrapper: object) -> bool:
    """Whether a wrapper's ``**params`` are for metadata routing alone, which `fit_model` turns off.

    Of scikit-learn's own, searches, ensembles and a few others pass them on without it.
    """
    from sklearn import compose, ensemble, feature_selection, model_selection

    passing = (
        compose.TransformedTargetRegressor,
        feature_selection.RFE,
        ensemble.StackingClassifier,
        ensemble.StackingRegressor,
        ensemble.VotingClassifier,
        ensemble.VotingRegressor,
    )
    if isinstance(wrapper, feature_selection.RFECV):
        return True
    if isinstance(wrapper, passing) or hasattr(wrapper, "refit"):
        return isinstance(wrapper, model_selection.TunedThresholdClassifierCV)
    return any(
        base.__module__.startswith("sklearn.") and "fit" in vars(base)
        for base in type(wrapper).__mro__
    )


def _selections(model: object) -> list[Any]:
    """What each ColumnTransformer that meets the model's input asks for."""
    while hasattr(model, "steps"):
        model = model.steps[0][1]
    inner = [member for name, member in members(model).items() if name != "final_estimator"]
    inner += [member for _, member in getattr(model, "transformer_list", ())]
    own = [columns for _, _, columns in getattr(model, "transformers", ())]
    return [*own, *(columns for member in inner for columns in _selections(member))]


def selected_columns(model: object, frame: pd.DataFrame | None = None) -> set[str]:
    """The columns that a model asks for by name, or among `frame`'s by being categories."""
    names: list[Any] = []
    for columns in _selections(model):
        if frame is not None and getattr(columns, "dtype_include", None) is not None:
            names += map(str, columns(frame.select_dtypes("category").rename(columns=str)))
        elif isinstance(columns, str | list | tuple | np.ndarray | pd.Index):
            names += [columns] if isinstance(columns, str) else list(columns)
    return {name for name in names if isinstance(name, str)}


def model_table(
    model: object, matrix: Floats, names: Sequence[str], frame: pd.DataFrame, title: str
) -> pd.DataFrame:
    """What a model is given: `matrix`, and the columns of the history `frame` that it asks for."""
    table = pd.DataFrame(matrix, columns=list(names), copy=False)
    selected = selected_columns(model, frame)
    for column in frame.columns:
        if str(column) in selected and str(column) not in table.columns:
            table[str(column)] = frame[column].array
    unknown = sorted(selected - set(table.columns))
    if unknown:
        offered = dict.fromkeys([*map(str, frame.columns), *table.columns])
        raise Kind.NO_COLUMN.error(
            f"{title} selects {listing(unknown)}, but its columns are "
            f"{listing(offered, 30) or 'none'}.",
            "Select among these, with a model per stage.",
        )
    return table


def _with_plain_names(model: object, table: Features) -> Features:
    """The table, with plain names if some part of the model would refuse ours."""
    if isinstance(table, np.ndarray):
        if not type(model).__module__.startswith("lightgbm"):
            return table
        # LightGBM 4.6 names an array's columns in fitting, and then warns of arrays without names.
        return pd.DataFrame(table, copy=False).add_prefix("column_")
    odd = [name for name in getattr(table, "columns", ()) if _SIGNS.search(str(name))]
    bases = (base for part in nested_models(model) for base in type(part).__mro__)
    if not odd or not any(base.__module__.startswith(_STRICT_ABOUT_NAMES) for base in bases):
        return table
    taken, selected, plain = set(table.columns), selected_columns(model), {}
    for name in (name for name in odd if name not in selected):
        plain[name] = _SIGNS.sub("_", name)
        while plain[name] in taken:
            plain[name] += "_"
        taken.add(plain[name])
    return table.rename(columns=plain)


def fit_model(
    model: SklearnModel, table: Features, target: Floats | Ints, weights: Floats | None = None
) -> SklearnModel:
    """Fit in place. Weights reach every final step, whether metadata routing is on or off."""
    import sklearn

    from smarterlearn._models._sklearn._nested import hide_categories, pass_weights

    if weights is not None and not takes_weights(model):
        raise Kind.MODEL.error(
            f"People are weighted unequally here, but {type(final_step(model)[1]).__name__} takes "
            "no sample_weight.",
            "Choose a model whose fit does, or leave out the weights.",
        )
    hide_categories(model, table)
    arguments = {}
    with sklearn.config_context(enable_metadata_routing=False):
        if weights is not None:
            pass_weights(model)
            arguments[f"{final_step(model)[0]}sample_weight"] = weights
        model.fit(_with_plain_names(model, table), target, **arguments)
    return model


def fit_mean(
    model: SklearnModel, table: pd.DataFrame, target: Floats, weights: Floats | None = None
) -> SklearnModel:
    """Fit a model for `predict_mean`, in place.

    A classifier needs a target from 0 to 1, and `takes_weights` if any of it lies in between.
    """
    if not is_classifier_model(model):
        return fit_model(model, table, target, weights)
    if not has_method(model, "predict_proba"):
        raise Kind.MODEL.error(
            f"{type(final_step(model)[1]).__name__} has no predict_proba, so it cannot predict a "
            "mean outcome.",
            "Wrap it in CalibratedClassifierCV, or choose another classifier.",
        )
    if np.isin(target, (0, 1)).all():
        return fit_model(model, table, target.astype(int), weights)
    # A probability is fitted as one event and one non-event that share a person's weight.
    shares = np.array([target, 1 - target]) * (1 if weights is None else weights)
    events = np.repeat([1, 0], len(target))
    return fit_model(model, pd.concat([table, table], ignore_index=True), events, shares.ravel())


def call_method(model: SklearnModel, method: str, table: Features) -> Floats:
    """What a method, such as "predict", of a model from `fit_model` gives, in double precision."""
    return np.asarray(getattr(model, method)(_with_plain_names(model, table)), dtype=float)


def predict_mean(model: SklearnModel, table: Features) -> Floats:
    """A regressor's predictions, or a classifier's probabilities of a 1."""
    if is_classifier_model(model):
        return call_method(model, "predict_proba", table)[:, 1]
    return call_method(model, "predict", table).reshape(len(table))


def class_probabilities(
    model: SklearnModel,
    table: Features,
    codes: Ints,
    new: Features,
    count: int,
    weights: Floats | None = None,
) -> Floats:
    """Fit a classifier in place, and give `new` rows by `count` classes; 0 for those not seen."""
    # XGBoost insists on classes that count up from 0.
    seen, classes = np.unique(codes, return_inverse=True)
    shares = np.zeros((len(new), count))
    if len(seen) > 1:
        shares[:, seen] = call_method(
            fit_model(model, table, classes, weights), "predict_proba", new
        )
    else:
        shares[:, seen] = 1.0
    return shares
