"""One function of the history as a sum of parts, each updated in turn given the others."""

from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np

from smarterlearn._types import TINY, Floats, Ints
from smarterlearn.learning._auto._basis import SmoothBasis, StepBasis, cut_points
from smarterlearn.learning._auto._noise import Precision
from smarterlearn.learning._auto._parts import Dense, Posterior, Products, ProductTerms

#: The dense parts of a sum.
PartName = Literal["constant", "linear", "carried", "smooth"]

#: A single term counts as found above this posterior chance, and then another is added.
_FOUND = 0.9
# These bound the cost, which grows with the square of the basis. Up to 2,000 people it holds this
# many steps; beyond, they grow with the root of the number of people, to twice as many.
_MOST_TERMS, _MOST_COLUMNS, _STEPS, _PEOPLE = 24, 40, 40, 2000
#: A smooth surface takes at most this many columns, and none with under this share of the use of
#: the first. More would need many more functions than it has.
_SMOOTH_COLUMNS, _MINOR = 4, 0.05
#: The rate at which a surface's correlation falls along a column that is surely used: a length
#: scale of one standard deviation.
_RATE = 0.5
#: The weight of the residual's hints beside a column's use: they only rank those hardly used.
_HINT_WEIGHT = 0.05
#: Priorities are rounded to this many decimals, so that rounding error does not order columns.
_DECIMALS = 10
#: A column gets up to n to this power cuts, 8 among 200 people and 15 among 1,000: about as finely
#: as a threshold can be placed.
_FINEST_POWER = 0.4
#: The share of the steps that columns in use may take. The rest goes to coarse steps in the others,
#: in two passes with these numbers of cuts.
_FINE_SHARE, _COARSE_CUTS = 0.75, (3, 5)
#: The V shape levels off at this many standard deviations, so that outliers do not make it.
_V_LIMIT = 2
#: Keeps the promise of a constant column finite.
_PROMISE_RIDGE = 1e-6


class SumOfParts:
    """The parts of f or of g, and their present posteriors.

    `by` is people by contrasts. It keeps `spare` single terms beyond those that it has found.
    """

    def __init__(self, z: Floats, by: Floats, spare: int) -> None:
        self.z, self.by, self.spare = z, by, spare
        self.ordered = np.sort(z[by.any(axis=1)], axis=0)
        self.dense: dict[PartName, Dense] = {}
        self.fits: dict[PartName, Posterior] = {}
        self.products: Products | None = None
        self.singles: list[Posterior] = []

    @property
    def posteriors(self) -> list[Posterior]:
        return [*self.fits.values(), *self.singles]

    @property
    def fitted(self) -> Floats:
        return sum((part.fitted for part in self.posteriors), np.zeros(len(self.z)))

    @property
    def usage(self) -> Floats:
        """By column: the expected number of single terms that involve it."""
        return np.zeros(self.z.shape[1]) + sum(part.usage for part in self.singles)

    def update_dense(self, names: Iterable[PartName], residual: Floats, variance: float) -> Floats:
        """Update those of these parts that it has, and return the new residual."""
        for name in (name for name in names if name in self.dense):
            if name in self.fits:
                residual = residual + self.fits[name].fitted
            self.fits[name] = self.dense[name].update(residual, variance)
            residual = residual - self.fits[name].fitted
        return residual

    def update_singles(self, residual: Floats, variance: float, prior: Floats) -> Floats:
        """Update each single term, and return the new residual.

        A term picks a column in proportion to `prior` plus the other terms' use of it, as in a
        Polya urn, so that a column that matters in one way is tried in others.
        """
        waiting = len(self.singles)
        while self.products is not None and (waiting or self._wants_another()):
            if waiting:
                residual, waiting = residual + self.singles.pop(0).fitted, waiting - 1
            relevance = prior + self.usage
            self.singles.append(
                self.products.update(residual, variance, relevance / relevance.sum())
            )
            residual = residual - self.singles[-1].fitted
        return residual

    def _wants_another(self) -> bool:
        count, idle = len(self.singles), sum(part.presence < _FOUND for part in self.singles)
        return count < self.spare + 2 or (idle < self.spare and count < _MOST_TERMS)

    def sweep(self, residual: Floats, variance: float, prior: Floats) -> Floats:
        """Update every part. Single terms go first: a dense part never gives up what it took."""
        residual = self.update_dense(["constant"], residual, variance)
        residual = self.update_singles(residual, variance, prior)
        return self.update_dense(["linear", "carried", "smooth"], residual, variance)

    def terms(self, share: float = 1.0) -> list[Callable[[Floats], Floats]]:
        """`share` of the posterior mean, as functions to add up. They hold nobody's data."""
        terms: list[Callable[[Floats], Floats]] = [
            self.dense[name].terms(share * part.coefficients) for name, part in self.fits.items()
        ]
        if self.products is not None:
            forms = np.sum([part.coefficients for part in self.singles], axis=0)
            terms.append(ProductTerms(self.products.basis, share * forms))
        return terms

    def choose_basis(
        self,
        residual: Floats,
        precision: Precision,
        unit: float = 1.0,
        most_columns: int = _MOST_COLUMNS,
    ) -> None:
        """Give fine steps to the columns in use, and coarse ones to the most promising others."""
        (n, width), usage = self.ordered.shape, self.usage
        if not (n and width):
            return
        promise = self._promise(residual, precision.weights)
        priority = np.round(usage + _HINT_WEIGHT * promise / max(promise.sum(), TINY), _DECIMALS)
        order = np.argsort(-priority, kind="stable")[:most_columns]
        budget = _STEPS * np.clip(np.sqrt(n / _PEOPLE), 1, 2)
        possible = np.count_nonzero(np.diff(self.ordered, axis=0), axis=0)
        finest = int(min(n**_FINEST_POWER, _STEPS))
        wanted = np.minimum(np.round(finest * np.minimum(usage, 1)), possible)
        counts = (wanted * min(1, _FINE_SHARE * budget / max(wanted.sum(), 1))).astype(int)
        for coarse in _COARSE_CUTS:
            for j in order:
                if counts.sum() < budget:
                    counts[j] = max(counts[j], min(coarse, possible[j]))
        columns: Ints = np.sort(order)
        cuts = [cut_points(self.ordered[:, j], counts[j]) for j in columns]
        basis = StepBasis(columns, np.repeat(columns, list(map(len, cuts))), np.concatenate(cuts))
        self.products = Products(basis, self.z, self.by, precision, unit)

    def _promise(self, residual: Floats, weights: Floats) -> Floats:
        """By column: how much of the residual a slope and a V shape would explain."""
        promise = np.zeros(self.z.shape[1])
        for shape in (self.z, np.minimum(np.abs(self.z), _V_LIMIT)):
            for by in self.by.T:
                squares = weights * by**2
                x = shape - squares @ shape / max(squares.sum(), TINY)
                promise += (weights * by * residual @ x) ** 2 / (squares @ x**2 + _PROMISE_RIDGE)
        return promise

    def smooth_basis(self) -> SmoothBasis | None:
        """A smooth surface over the columns most used, which bends more along those used more."""
        if "smooth" in self.dense:
            return self.dense["smooth"].functions  # type: ignore[return-value]
        usage = self.usage
        if not usage.any():
            return None
        order = np.argsort(-np.round(usage / usage.max(), _DECIMALS), kind="stable")[
            :_SMOOTH_COLUMNS
        ]
        order = np.sort(order[usage[order] > _MINOR * usage.max()])
        return SmoothBasis(order, _RATE * np.minimum(usage[order] / min(usage.max(), 1), 1))
