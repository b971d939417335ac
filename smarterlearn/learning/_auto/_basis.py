"""Functions of the standardized history, of which the fit is built."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smarterlearn._types import Floats, Ints

#: Rows that are multiplied at once, so that they stay in the processor's cache.
_BLOCK = 2048
#: The most products of Hermite functions in a smooth surface. A convention, which bounds its cost:
#: in three columns it reaches degree five.
_SMOOTH_TERMS = 60
#: Standardized values this close differ by rounding alone, and no cut comes between them.
_SAME = 1e-9
#: Moves a wanted cut, in people, just enough to break a tie.
_NUDGE = 1e-6
#: Each column's Hermite functions have degrees below this.
_DEGREES = 8


def blocks(n: int) -> Iterator[slice]:
    """Consecutive runs of rows."""
    return (slice(start, start + _BLOCK) for start in range(0, n, _BLOCK))


def cut_points(ordered: Floats, count: int) -> Floats:
    """About `count` cuts into equal groups, each midway between two of these sorted values."""
    gaps = np.flatnonzero(np.diff(ordered) > _SAME) + 1
    if len(gaps) > count:
        wanted = len(ordered) * np.arange(1, count + 1) / (count + 1)
        # A tie between two gaps goes to the inner one, so that a column's sign does not matter.
        middle = len(ordered) / 2
        wanted = np.r_[wanted[wanted <= middle] + _NUDGE, wanted[wanted >= middle] - _NUDGE]
        gaps = np.unique(gaps[np.searchsorted((gaps[1:] + gaps[:-1]) / 2, wanted)])
    return (ordered[gaps - 1] + ordered[gaps]) / 2


@dataclass(frozen=True)
class StepBasis:
    """The constant, some columns, and steps in them.

    Calling it gives the steps up, 1{z > c}. The full basis adds the steps down, which are 1 less
    those, so that sums over people need only be taken over the shorter one.
    """

    columns: Ints
    #: For each step, its column and its cut.
    stepped: Ints
    cuts: Floats

    def __call__(self, z: Floats) -> Floats:
        return np.hstack([np.ones((len(z), 1)), z[:, self.columns], z[:, self.stepped] > self.cuts])

    @cached_property
    def expansion(self) -> Floats:
        """The matrix that turns the short basis into the full one."""
        short = np.eye(1 + len(self.columns) + len(self.cuts))
        return np.hstack([short, short[:, :1] - short[:, 1 + len(self.columns) :]])


@dataclass(frozen=True)
class EachColumn:
    """The linear basis: each column as it is."""

    def __call__(self, z: Floats) -> Floats:
        return z


@dataclass(frozen=True)
class Crossed:
    """The products of the columns `by` with every column that comes before them."""

    by: Ints

    def __call__(self, z: Floats) -> Floats:
        return np.hstack([z[:, :j] * z[:, [j]] for j in self.by])


@dataclass(frozen=True)
class Constant:
    """A column of ones."""

    def __call__(self, z: Floats) -> Floats:
        return np.ones((len(z), 1))


@dataclass(frozen=True)
class SmoothBasis:
    """The leading eigenfunctions of a Gaussian kernel, each scaled by its eigenvalue's root.

    With independent normal coefficients they make a Gaussian process of variance about 1, whose
    correlation is exp(-sum(rates * gap**2)). See Rasmussen and Williams (2006), Gaussian Processes
    for Machine Learning, section 4.3.1.
    """

    columns: Ints
    rates: Floats

    @cached_property
    def _degrees(self) -> Ints:
        """Terms by columns: the degrees whose products have the largest eigenvalues."""
        ratios = self.rates / (0.25 + self.rates + np.sqrt(1 / 16 + self.rates / 2))
        degrees = np.indices([_DEGREES] * len(self.columns)).reshape(len(self.columns), -1).T
        cost = -degrees @ np.log(ratios)
        # Equal eigenvalues are kept or left together, so that the columns' order does not matter.
        limit = np.sort(cost)[_SMOOTH_TERMS] - _SAME if len(cost) > _SMOOTH_TERMS else np.inf
        return degrees[cost < limit]

    def __call__(self, z: Floats) -> Floats:
        product = np.ones((len(self._degrees), len(z)))
        for x, rate, degrees in zip(z.T[self.columns], self.rates, self._degrees.T, strict=True):
            c = np.sqrt(1 / 16 + rate / 2)
            ratio = rate / (0.25 + rate + c)
            u = 2 * np.sqrt(c * ratio) * x
            rows = [np.sqrt((1 - ratio) * np.sqrt(4 * c)) * np.exp((0.25 - c) * x**2)]
            for d in range(degrees.max()):
                before = rows[-2] * ratio * np.sqrt(d) if d else 0
                rows.append((u * rows[-1] - before) / np.sqrt(d + 1))
            product *= np.array(rows)[degrees]
        return product.T
