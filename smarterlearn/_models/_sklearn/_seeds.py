"""Seeding a user's scikit-learn model, with every model and splitter inside it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from smarterlearn._types import Ints

Model = TypeVar("Model")
#: Gives a seed at each call.
Seeds = Callable[[], int | np.integer]


def nested_models(model: object) -> Iterator[Any]:
    """A model and every model and splitter in it, the candidates of a search included."""
    if isinstance(model, Mapping):
        model = list(model.values())
    if isinstance(model, list | tuple):
        for item in model:
            yield from nested_models(item)
    elif hasattr(model, "get_n_splits") and not isinstance(model, type):
        yield model
    elif hasattr(model, "get_params") and not isinstance(model, type):
        yield model
        yield from nested_models(model.get_params(deep=False))


@dataclass
class EncoderFolds:
    """The shuffled folds that a `TargetEncoder` makes of a number, but with a seed."""

    n_splits: int
    target_type: str
    random_state: int

    def get_n_splits(self, X: object = None, y: object = None, groups: object = None) -> int:
        return self.n_splits

    def split(
        self, X: ArrayLike, y: ArrayLike, groups: object = None
    ) -> Iterator[tuple[Ints, Ints]]:
        from sklearn.model_selection import KFold, StratifiedKFold
        from sklearn.utils.multiclass import type_of_target

        kind = type_of_target(y) if self.target_type == "auto" else self.target_type
        splitter = KFold if kind == "continuous" else StratifiedKFold
        return splitter(self.n_splits, shuffle=True, random_state=self.random_state).split(X, y)


def seed_part(part: Any, seed: Seeds) -> None:
    """Seed one model or splitter in place, if it draws random numbers and has no seed."""
    from sklearn.preprocessing import TargetEncoder

    state = getattr(part, "random_state", "absent")
    if not getattr(part, "shuffle", True):
        return
    if state is None:
        part.random_state = int(seed())
    elif isinstance(part, TargetEncoder) and isinstance(state, str) and isinstance(part.cv, int):
        # From scikit-learn 1.9 on it still shuffles, but takes a seed only through its splitter.
        part.cv = EncoderFolds(part.cv, part.target_type, int(seed()))


def seed_unset(model: Model, seed: Seeds) -> Model:
    """Give a seed to each part of a model that lacks one, in place."""
    if hasattr(model, "get_params") and hasattr(model, "set_params"):
        for name, value in sorted(model.get_params().items()):
            if name.rpartition("__")[2] == "random_state" and value is None:
                model.set_params(**{name: int(seed())})
    # Splitters and the candidates of a search are not among the nested parameters.
    for part in nested_models(model):
        seed_part(part, seed)
    return model


def fresh_model(model: Model, seed: Seeds | None = None, *, reseed: bool = False) -> Model:
    """An unfitted copy. `seed` is called for each part without a seed, or with `reseed` for all."""
    from sklearn.base import clone

    model = clone(model, safe=False)
    if seed is None:
        return model
    if reseed and hasattr(model, "get_params") and hasattr(model, "set_params"):
        # Text in place of a seed marks a parameter that is deprecated.
        names = [
            name
            for name, value in model.get_params().items()
            if name.endswith("random_state") and not isinstance(value, str)
        ]
        model.set_params(**{name: int(seed()) for name in names})
    return seed_unset(model, seed)
