"""A curve's variance and degrees of freedom at all its event times at once.

A unit's influence on log survival is a path over the event times. Within a spell it is a constant
plus the series in the spell's weight, so any power of it is a polynomial in that weight, and sums
over units are running sums of the polynomial's terms.
"""

from math import comb

import numpy as np

from smarterlearn._types import Floats, Ints
from smarterlearn.inference import MAX_CELLS, influence_df, satterthwaite
from smarterlearn.survival._curve import ProductLimit
from smarterlearn.survival._spells import at_risk, expand, inflation, running
from smarterlearn.survival._variance import InfluenceVariance

#: One minus a leverage is kept above this, as in `residualize`, so that a division stays finite.
_LEAST_ROOM = 1e-9


def pointwise(curve: ProductLimit, variance: InfluenceVariance) -> tuple[Floats, Floats]:
    """The variance of log survival at each event time, and its degrees of freedom.

    With fitted weights and more than `MAX_CELLS` units by times, the degrees of freedom are those
    of the influence values before their regression on the scores. The variance is always exact.
    """
    size, basis = len(curve.times), variance.basis
    df = np.full(size, np.inf)
    if size == 0:
        return np.zeros(0), df
    if basis is not None and curve.units * size <= MAX_CELLS:
        paths = variance.residuals(_all_paths(curve))
        return np.einsum("ij,ij->j", paths, paths), influence_df(paths) if curve.corrected else df
    sums = _PowerSums(curve)
    squares = sums(2)
    if curve.corrected:
        active = int(np.count_nonzero(curve.spells.first == 0))
        df = satterthwaite(squares, sums(4), curve.units, active)
    if basis is not None:
        room = np.maximum(1 - np.einsum("ij,ij->i", basis, basis), _LEAST_ROOM)
        scale = room**-2.0 if curve.corrected else np.ones(len(basis))
        fitted = np.column_stack([sums(1, column) for column in basis.T])
        crossed = np.column_stack([sums(1, scale * column) for column in basis.T])
        rest = fitted @ (basis.T * scale @ basis) - 2 * crossed
        squares = sums(2, scale) + np.einsum("sq,sq->s", fitted, rest)
    return np.maximum(squares, 0), df


def _all_paths(curve: ProductLimit) -> Floats:
    """Units by event times."""
    spells = curve.spells
    owner, position = expand(spells.first, spells.stop)
    weights = spells.weights[0][owner]
    terms = weights * curve.hazard[position]
    terms[np.cumsum(spells.stop - spells.first) - 1] -= spells.events[0]
    if curve.corrected:
        terms *= inflation(weights / curve.total[position])
    paths = np.zeros((curve.units, len(curve.times)))
    paths[spells.unit[owner], position] = terms * curve.slope[position]
    return paths.cumsum(axis=1)


def _before(values: Floats, group: Ints) -> Floats:
    """The sum of the earlier values in the same run of `group`."""
    starts = np.diff(group, prepend=-1) != 0
    earlier = running(values)[:-1]
    return earlier - earlier[starts][np.cumsum(starts) - 1]


class _PowerSums:
    """Sums over units of a power of their paths, each times a number of its own."""

    def __init__(self, curve: ProductLimit) -> None:
        spells, exposure, self.size = curve.spells, curve.exposure, len(curve.times)
        weights, rate = spells.weights[0], curve.slope * curve.hazard
        terms = curve.spell_terms(np.ones(self.size))
        before, last = _before(terms, spells.unit), spells.stop - 1
        table = exposure.table(rate)
        level = before - weights * exposure.evaluate(table[spells.first])

        # Up to its cut, and short of its last position, a spell follows the series.
        stop = np.minimum(exposure.cut, last)
        smooth = np.flatnonzero(spells.first < stop)
        self.unit, self.first, self.stop = spells.unit[smooth], spells.first[smooth], stop[smooth]
        self.level, self.weights = level[smooth], weights[smooth]
        self.relative, self.table = exposure.weights[smooth], table[1:]

        # From there on it has a value for each position, and a unit keeps its last for ever.
        owner, position = exposure.owner, exposure.position
        single = weights[owner] * rate[position] * exposure.inflation
        at_cut = level + weights * exposure.evaluate(table[exposure.cut])
        values = at_cut[owner] + _before(single, owner) + single
        inner, final = position < last[owner], np.diff(spells.unit, append=-1) != 0
        after = before + terms
        self.passing = (
            np.concatenate([spells.unit[owner[inner]], spells.unit[~final]]),
            np.concatenate([position[inner], last[~final]]),
            np.concatenate([values[inner], after[~final]]),
        )
        self.final = spells.unit[final], last[final], after[final]

    def __call__(self, power: int, by_unit: Floats | None = None) -> Floats:
        def scale(unit: Ints) -> Floats | float:
            return 1.0 if by_unit is None else by_unit[unit]

        passing, final = (
            np.bincount(position, _power(values, power) * scale(unit), self.size)
            for unit, position, values in (self.passing, self.final)
        )
        total = np.cumsum(final, dtype=float) + passing
        series = np.ones((1, self.size))
        for j in range(power + 1) if len(self.first) else ():
            term = _power(self.level, power - j) * _power(self.weights, j) * scale(self.unit)
            for coefficient in series:
                held = at_risk(self.first, self.stop, term, self.size)
                total += comb(power, j) * coefficient * held
                term = term * self.relative
            series = _product(series, self.table.T) if j < power else series
        return total


def _power(values: Floats, power: int) -> Floats:
    """Repeated multiplication, which is many times faster than ``**`` on negative numbers."""
    result = np.ones(len(values))
    for _ in range(power):
        result *= values
    return result


def _product(left: Floats, right: Floats) -> Floats:
    """The product of two power series, a row for each power, to as many terms as `right` has."""
    product = np.zeros(right.shape)
    for m, row in enumerate(left):
        product[m:] += row * right[: len(right) - m]
    return product
