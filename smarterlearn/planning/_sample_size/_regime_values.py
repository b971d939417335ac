"""What the sizes for questions about all embedded regimes share."""

from itertools import combinations

import numpy as np
from scipy import special

from smarterlearn._messages import is_number, listing
from smarterlearn._types import Floats
from smarterlearn.planning._arguments import ByRegime
from smarterlearn.planning._checks import ROUNDING, check_mapping, regime_position
from smarterlearn.planning._errors import infeasible, invalid, nobody_left
from smarterlearn.planning._paths import alike_sentence
from smarterlearn.planning._population import Population
from smarterlearn.planning._sample_size._solve import lost_units

#: A difference with less than this share of the largest variance is between identical regimes.
_ZERO_VARIANCE = 1e-10


def read_values(population: Population, values: ByRegime | None) -> Floats | None:
    """The regimes' true means, from `values` or from the paths' means; None if neither is given."""
    names = population.layout.names
    if values is None:
        found = None if population.means is None else population.values
    elif population.means is not None:
        raise invalid("values", "and means both say what the regimes are worth.", "Give only one.")
    else:
        given = check_mapping("values", values, "regime name to mean outcome")
        placed = {regime_position("values", name, names): value for name, value in given.items()}
        lacking = [name for i, name in enumerate(names) if not is_number(placed.get(i))]
        if lacking:
            raise invalid(
                "values", f"lacks a number for {listing(lacking)}.", "Give every regime one."
            )
        found = np.array([placed[i] for i in range(len(names))], dtype=float)
    if found is not None and np.ptp(found) <= ROUNDING * np.abs(found).max():
        name = "means" if values is None else "values"
        raise infeasible(name, "makes all regimes equal, so there is nothing to detect.")
    return found


def pair_variances(covariance: Floats) -> Floats:
    variances = np.add.outer(covariance.diagonal(), covariance.diagonal()) - 2 * covariance
    if variances.max() <= _ZERO_VARIANCE * covariance.max():
        raise nobody_left()
    return np.where(variances > _ZERO_VARIANCE * covariance.max(), variances, 0)


def lost_clusters(population: Population, covariance: Floats, alpha: float, df: int) -> float:
    """The allowance for few clusters, going by the least precise difference."""
    first, second = divmod(int(pair_variances(covariance).argmax()), len(covariance))
    return lost_units(*population.weight_moments((first, second)), special.chdtri(df, alpha), df)


def alike_regimes(population: Population) -> list[str]:
    layout = population.layout
    return alike_sentence(layout, combinations(range(len(layout.names)), 2))


def values_sentence(names: list[str], values: Floats) -> str:
    pairs = "; ".join(f"{name}: {value:.4g}" for name, value in zip(names, values, strict=True))
    return f"The regimes' means differ in proportion to these: {pairs}."
