"""Calling a user's scikit-learn model, in any role. scikit-learn is imported only on use."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._types import Floats, Ints


def seed_unset(model: Any, seed: Callable[[], Any]) -> Any:
    """Give a seed to each part of a model that lacks one, in place."""
    parameters = model.get_params() if hasattr(model, "get_params") else {}
    for name, value in sorted(parameters.items()):
        if name.rpartition("__")[2] == "random_state" and value is None:
            model.set_params(**{name: int(seed())})
    return model


def fresh_model(model: Any, seed: Callable[[], Any] | None = None, *, reseed: bool = False) -> Any:
    """An unfitted copy. `seed` is called for each part without a seed, or with `reseed` for all."""
    from sklearn.base import clone

    model = clone(model, safe=False)
    if seed is None:
        return model
    if not reseed:
        return seed_unset(model, seed)
    names = [name for name in model.get_params() if name.endswith("random_state")]
    return model.set_params(**{name: int(seed()) for name in names})


def classifies(model: Any) -> bool:
    """Whether a model is a classifier. One without scikit-learn's tags is taken as a regressor."""
    from sklearn.base import is_classifier

    return hasattr(model, "__sklearn_tags__") and is_classifier(model)


def final_step(model: Any) -> tuple[str, Any]:
    """The prefix of the arguments of the model at the end of any pipelines, and that model."""
    prefix = ""
    while hasattr(model, "steps"):
        name, model = model.steps[-1]
        prefix += f"{name}__"
    return prefix, model


def takes_weights(model: Any) -> bool:
    """Whether `fit_model` can pass weights to this model."""
    from sklearn.utils.validation import has_fit_parameter

    return has_fit_parameter(final_step(model)[1], "sample_weight")


def selected_columns(model: Any) -> set[str]:
    """The columns that a ColumnTransformer at the front of a model asks for by name."""
    while hasattr(model, "steps"):
        model = model.steps[0][1]
    chosen = [columns for _, _, columns in getattr(model, "transformers", ())]
    lists = [[c] if isinstance(c, str) else c for c in chosen if isinstance(c, str | list | tuple)]
    return {name for names in lists for name in names if isinstance(name, str)}


def fit_model(model: Any, table: Any, target: Any, weights: Floats | None = None) -> Any:
    """Fit in place. Weights reach a pipeline's last step whether metadata routing is on or off."""
    import sklearn

    arguments = {} if weights is None else {f"{final_step(model)[0]}sample_weight": weights}
    with sklearn.config_context(enable_metadata_routing=False):
        model.fit(table, target, **arguments)
    return model


def fit_mean(model: Any, table: pd.DataFrame, target: Floats, weights: Floats | None = None) -> Any:
    """Fit a model for `predict_mean`, in place.

    A classifier needs a target from 0 to 1, and `takes_weights` if any of it lies in between.
    """
    if not classifies(model):
        return fit_model(model, table, target, weights)
    if np.isin(target, (0, 1)).all():
        return fit_model(model, table, target.astype(int), weights)
    # A probability is fitted as one event and one non-event that share a person's weight.
    shares = np.array([target, 1 - target]) * (1 if weights is None else weights)
    events = np.repeat([1, 0], len(target))
    return fit_model(model, pd.concat([table, table]), events, shares.ravel())


def predict_mean(model: Any, table: Any) -> Floats:
    """A regressor's predictions, or a classifier's probabilities of a 1."""
    if classifies(model):
        return np.asarray(model.predict_proba(table))[:, 1]
    return np.asarray(model.predict(table), dtype=float).reshape(len(table))


def class_probabilities(model: Any, table: Any, codes: Ints, new: Any, count: int) -> Floats:
    """Fit a classifier in place, and give `new` rows by `count` classes; 0 for those not seen."""
    shares, seen = np.zeros((len(new), count)), np.unique(codes)
    shares[:, seen] = fit_model(model, table, codes).predict_proba(new) if len(seen) > 1 else 1.0
    return shares
