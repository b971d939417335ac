"""Finds the estimates that a user names."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind, is_number, listing, suggestion
from smarterlearn._types import Floats
from smarterlearn.inference._outside import check_distinct
from smarterlearn.trial import Regime

#: A convention: the covariance of the 4950 differences of 100 estimates already takes 200 MB.
_MAX_PAIRED = 100


def position(names: list[Any], name: object) -> int:
    """Where a name, or a regime's, stands among `names`."""
    name = name.name if isinstance(name, Regime) else name
    if name not in names:
        raise Kind.ARGUMENT.error(
            f"No estimate is named {name!r}.",
            f"The names are {listing(names, 12)}.{suggestion(name, names)}",
        )
    return names.index(name)


def pair_positions(names: list[Any], reference: object) -> list[tuple[int, int]]:
    """Every estimate with each later one, or else each other one with the `reference`."""
    count = len(names)
    if count < 2 or (reference is None and count > _MAX_PAIRED):
        raise Kind.ARGUMENT.error(
            f"pairwise takes from 2 to {_MAX_PAIRED} estimates, but there are {count}.",
            "Use contrast for the comparisons of interest.",
        )
    if reference is None:
        return list(combinations(range(count), 2))
    control = position(names, reference)
    return [(i, control) for i in range(count) if i != control]


def combination(names: list[Any], by_name: Mapping[Any, float] | pd.Series) -> tuple[str, Floats]:
    """The name and the weights of one linear combination."""
    check_distinct(list(by_name.keys()))
    weights, terms = np.zeros(len(names)), []
    for name, weight in by_name.items():
        if not is_number(weight):
            raise Kind.ARGUMENT.error(
                f"The weight of {name!r} must be a number, but is {weight!r}."
            )
        weights[position(names, name)] += weight
        size = "" if abs(weight) == 1 else f"{abs(weight):.4g} * "
        terms += [f"{'-' if weight < 0 else '+'} {size}{name}"] if weight else []
    if not terms:
        raise Kind.ARGUMENT.error("The weights are all 0.", "Give some estimate another weight.")
    return " ".join(terms).removeprefix("+ "), weights
