"""A curve's variance and degrees of freedom at all its event times at once.

A unit's influence on a curve is a path over the event times. Within a spell it is a constant plus
the series in the spell's weight, so any power of it is a polynomial in that weight, and sums over
units are running sums of the polynomial's terms. An incidence's path is one such path plus the
incidence times another.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import comb

import numpy as np

from smarterlearn._types import Floats, Ints
from smarterlearn.inference import MAX_CELLS, influence_df, satterthwaite
from smarterlearn.survival._curve import ProductLimit, Term
from smarterlearn.survival._factors import within
from smarterlearn.survival._spells import (
    Exposure,
    VaryingExposure,
    at_risk,
    expand,
    inflation,
    running,
)
from smarterlearn.survival._variance import InfluenceVariance

#: One minus a leverage is kept above this, as in `residualize`, so that a division stays finite.
_LEAST_ROOM = 1e-9

#: A power of the paths, and a number for each unit to multiply it by.
Moment = tuple[int, Floats | None]


@dataclass(frozen=True)
class _Paths:
    """The running sum of one term; or of two, with the second's multiplied by `scale`."""

    terms: tuple[Term, ...]
    scale: Floats

    def combined(self, parts: Sequence[Floats], positions: Ints | slice = slice(None)) -> Floats:
        """The paths' values, from each term's part at some positions."""
        return parts[0] if len(parts) == 1 else parts[0] + self.scale[positions] * parts[1]

    def expanded(
        self, parts: Sequence[Floats], power: int
    ) -> Iterator[tuple[Floats | int, Floats]]:
        """A power of `combined`, as a sum of products of a number by position and one by part."""
        if len(parts) == 1:
            yield 1, _power(parts[0], power)
            return
        for j in range(power + 1):
            by_position = comb(power, j) * _power(self.scale, j)
            yield by_position, _power(parts[0], power - j) * _power(parts[1], j)


def pointwise(
    curve: ProductLimit, variance: InfluenceVariance, incidence: bool = False
) -> tuple[Floats, Floats]:
    """The variance of log survival, or of the incidence, at each event time, and its df.

    With fitted weights and more than `MAX_CELLS` units by times, the degrees of freedom are those
    of the influence values before their regression on the scores. The variance is always exact.
    """
    size, basis = len(curve.times), variance.basis
    df = np.full(size, np.inf)
    if size == 0:
        return np.zeros(0), df
    paths = _Paths((curve.survival_term(np.ones(size)),), np.ones(size))
    if incidence:
        so_far = curve.incidence[1:]
        direct = curve.cause_term(curve.steps[:-1]) + curve.survival_term(-so_far)
        paths = _Paths((direct, *paths.terms), so_far)
    if basis is not None and curve.units * size <= MAX_CELLS:
        whole = variance.residuals(paths.combined([_by_unit(curve, t) for t in paths.terms]))
        return np.einsum("ij,ij->j", whole, whole), influence_df(whole) if curve.corrected else df
    moments: list[Moment] = [(2, None), (4, None)] if curve.corrected else [(2, None)]
    if basis is not None:
        room = np.maximum(1 - np.einsum("ij,ij->i", basis, basis), _LEAST_ROOM)
        scale = room**-2.0 if curve.corrected else np.ones(len(basis))
        moments += [(2, scale), *((1, c) for c in basis.T), *((1, scale * c) for c in basis.T)]
    sums = iter(_power_sums(curve, paths, moments))
    squares = next(sums)
    if curve.corrected:
        active = int(np.count_nonzero(curve.spells.first == 0))
        df = satterthwaite(squares, next(sums), curve.units, active)
    if basis is not None:
        squares = next(sums)
        fitted, crossed = np.hsplit(np.column_stack(list(sums)), 2)
        rest = fitted @ (basis.T * scale @ basis) - 2 * crossed
        squares = squares + np.einsum("sq,sq->s", fitted, rest)
    return np.maximum(squares, 0), df


def _by_unit(curve: ProductLimit, term: Term) -> Floats:
    """Units by event times: the running sums of a term."""
    spells = curve.spells
    owner, position = expand(spells.first, spells.stop)
    weights = spells.weights[0][owner]
    if spells.factors is not None:
        weights *= spells.factors.take(owner).at(curve.times[position])
    steps = weights * term.rate[position]
    steps[np.cumsum(spells.stop - spells.first) - 1] += term.jumps
    if curve.corrected:
        steps *= inflation(weights / curve.total[position])
    paths = np.zeros((curve.units, len(curve.times)))
    paths[spells.unit[owner], position] = steps
    return paths.cumsum(axis=1)


def _before(values: Floats, group: Ints) -> Floats:
    """The sum of the earlier values in the same run of `group`."""
    starts = np.diff(group, prepend=-1) != 0
    earlier = running(values)[:-1]
    return earlier - earlier[starts][np.cumsum(starts) - 1]


def _power_sums(curve: ProductLimit, paths: _Paths, moments: list[Moment]) -> list[Floats]:
    """At each event time, the sum over units of each moment of their paths."""
    spells, exposure, size = curve.spells, curve.exposure, len(curve.times)
    wholes = [curve.by_spell(term) for term in paths.terms]
    before = [_before(whole, spells.unit) for whole in wholes]
    if isinstance(exposure, Exposure):
        sums = _inside_by_series(curve, exposure, paths, before, moments)
    else:
        sums = _inside_by_blocks(curve, exposure, paths, before, moments)
    # At its last position a spell has its whole sum, and a unit keeps its last for ever.
    after = [earlier + whole for earlier, whole in zip(before, wholes, strict=True)]
    last, final = spells.stop - 1, np.diff(spells.unit, append=-1) != 0
    passing = paths.combined([part[~final] for part in after], last[~final])
    kept = [part[final] for part in after]
    for total, (power, by_unit) in zip(sums, moments, strict=True):
        terms = _power(passing, power) * _of(by_unit, spells.unit[~final])
        total += np.bincount(last[~final], terms, size)
        for by_position, terms in paths.expanded(kept, power):
            terms *= _of(by_unit, spells.unit[final])
            total += by_position * np.cumsum(np.bincount(last[final], terms, size))
    return sums


def _of(by_unit: Floats | None, unit: Ints) -> Floats | float:
    return 1.0 if by_unit is None else by_unit[unit]


def _inside_by_series(
    curve: ProductLimit,
    exposure: Exposure,
    paths: _Paths,
    before: list[Floats],
    moments: list[Moment],
) -> list[Floats]:
    """What spells of constant weight add short of their last positions."""
    spells, size = curve.spells, len(curve.times)
    weights, last = spells.weights[0], spells.stop - 1
    owner, position = exposure.owner, exposure.position
    # Up to its cut a spell follows the series. From there on it has a value for each position.
    stop = np.minimum(exposure.cut, last)
    smooth, inner = np.flatnonzero(spells.first < stop), position < last[owner]
    tables, levels, singles = [], [], []
    for term, earlier in zip(paths.terms, before, strict=True):
        table = exposure.table(term.rate)
        level = earlier - weights * exposure.evaluate(table[spells.first])
        at_cut = level + weights * exposure.evaluate(table[exposure.cut])
        single = weights[owner] * term.rate[position] * exposure.inflation
        singles.append((at_cut[owner] + _before(single, owner) + single)[inner])
        tables.append(table[1:].T)
        levels.append(level[smooth])
    values, table = paths.combined(singles, position[inner]), paths.combined(tables)
    first, stop, relative = spells.first[smooth], stop[smooth], exposure.weights[smooth]

    sums = []
    for power, by_unit in moments:
        terms = _power(values, power) * _of(by_unit, spells.unit[owner[inner]])
        total = np.bincount(position[inner], terms, size).astype(float)
        series = np.ones((1, size))
        for j in range(power + 1) if len(smooth) else ():
            common = _power(weights[smooth], j) * _of(by_unit, spells.unit[smooth])
            for by_position, terms in paths.expanded(levels, power - j):
                terms *= common
                for coefficient in comb(power, j) * by_position * series:
                    total += coefficient * at_risk(first, stop, terms, size)
                    terms *= relative
            series = _product(series, table) if j < power else series
        sums.append(total)
    return sums


def _inside_by_blocks(
    curve: ProductLimit,
    exposure: VaryingExposure,
    paths: _Paths,
    before: list[Floats],
    moments: list[Moment],
) -> list[Floats]:
    """The same under censoring weights."""
    spells = curve.spells
    sums = [np.zeros(len(curve.times)) for _ in moments]
    for rows, run, factors in exposure.blocks():
        factors *= spells.weights[0][rows, None]
        parts = [
            earlier[rows, None] + np.cumsum(factors * term.rate[run], axis=1)
            for term, earlier in zip(paths.terms, before, strict=True)
        ]
        values = paths.combined(parts, run) * within(run, spells.first[rows], spells.stop[rows] - 1)
        squares = values * values
        powers = {1: values, 2: squares, 4: squares * squares}
        for total, (power, by_unit) in zip(sums, moments, strict=True):
            scale = np.ones(len(rows)) if by_unit is None else by_unit[spells.unit[rows]]
            total[run] += scale @ powers[power]
    return sums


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
