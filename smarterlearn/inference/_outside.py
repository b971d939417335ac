"""Checks on estimates that come from other software, and on the names that a user gives."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smarterlearn._messages import Kind, listing, must_be
from smarterlearn._types import Floats, Ints
from smarterlearn.trial import Regime

#: On the scale of correlations: the asymmetry that rounding explains, and how far below 0 an
#: eigenvalue can fall when a singular matrix was printed with four digits.
_ASYMMETRY = 1e-6
_NEGATIVE_EIGENVALUE = -1e-3

#: A number for each estimate, by name or in order.
ByEstimate = Mapping[Any, float] | ArrayLike


def read_results(
    estimate: ByEstimate | pd.Series, covariance: ArrayLike | pd.DataFrame, df: ByEstimate | None
) -> tuple[list[Any], Floats, Floats, Floats]:
    """Names, estimates, covariance and degrees of freedom, aligned by name where labelled."""
    labelled = False
    if isinstance(estimate, pd.Series | Mapping):
        labelled, names = True, list(estimate.keys())
        estimate = [value for _, value in estimate.items()]
    values = np.atleast_1d(_numbers("estimate", estimate))
    if values.ndim != 1 or len(values) == 0:
        raise Kind.SHAPE.error(f"estimate must be a list of numbers, but has shape {values.shape}.")
    if not labelled:
        names = list(range(len(values)))
        if isinstance(covariance, pd.DataFrame) and len(covariance) == len(values):
            names = list(covariance.index)
    if len(set(names)) < len(names):
        raise Kind.ARGUMENT.error(
            f"The estimates' names repeat: {listing(names)}.", "Give each its own."
        )
    return names, values, _covariance(covariance, names), _df(df, names)


def _numbers(name: str, values: object) -> Floats:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise Kind.NOT_A_NUMBER.error(
            f"{name} must hold numbers only, but is {values!r}."
        ) from None
    if np.isnan(array).any() or (name != "df" and np.isinf(array).any()):
        raise Kind.BLANK.error(
            f"{name} holds missing or infinite values.", "Leave those estimates out."
        )
    return array


def _aligned(name: str, index: pd.Index, names: list[Any]) -> Ints | slice:
    """The positions of `names` in a labelled index; as they stand in an unlabelled one."""
    if len(index) == len(names) and set(index) == set(names):
        return index.get_indexer(names)
    if isinstance(index, pd.RangeIndex):
        return slice(None)
    raise Kind.ALIGNMENT.error(
        f"{name} is labelled {listing(index)}, but the estimates are {listing(names)}.",
        "Use the same names for both.",
    )


def _covariance(covariance: ArrayLike | pd.DataFrame, names: list[Any]) -> Floats:
    if isinstance(covariance, pd.DataFrame):
        rows, columns = (_aligned("covariance", axis, names) for axis in covariance.axes)
        covariance = covariance.iloc[rows, columns]
    matrix = np.atleast_2d(_numbers("covariance", covariance))
    if matrix.shape != (len(names), len(names)):
        raise Kind.SHAPE.error(
            f"covariance has shape {matrix.shape}, but {len(names)} estimates need a square "
            "matrix of that size.",
            "For independent estimates pass numpy.diag(std_error ** 2).",
        )
    sd = np.sqrt(np.abs(matrix.diagonal()))
    scaled = matrix / np.outer(*[np.where(sd > 0, sd, sd.max() or 1)] * 2)
    symmetric = np.abs(scaled - scaled.T).max() <= _ASYMMETRY
    if not symmetric or np.linalg.eigvalsh(scaled)[0] < _NEGATIVE_EIGENVALUE:
        raise Kind.OUT_OF_RANGE.error(
            "covariance is not symmetric and positive semi-definite, so it is not a covariance "
            "matrix.",
            "Check that it was copied whole, with variances on its diagonal.",
        )
    return (matrix + matrix.T) / 2


def _df(df: ByEstimate | None, names: list[Any]) -> Floats:
    if isinstance(df, pd.Series | Mapping):
        by_name = pd.Series(df)
        df = by_name.iloc[_aligned("df", by_name.index, names)]
    values = _numbers("df", np.inf if df is None else df)
    if values.shape not in ((), (len(names),)) or (values <= 0).any():
        raise must_be("df", "a positive number, or one per estimate", df)
    return np.broadcast_to(values, len(names))


def check_distinct(given: Sequence[object]) -> None:
    """Estimates go by name, so two different regimes of one name would be taken for one."""
    seen: dict[Any, Regime] = {}
    for regime in given:
        if isinstance(regime, Regime) and regime.name is not None:
            other = seen.setdefault(regime.name, regime)
            if other is not regime and other != regime:
                raise Kind.REGIME.error(
                    f"Two different regimes are named {regime.name!r}.",
                    "Give each its own name=, and fit again.",
                )
