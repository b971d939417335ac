"""The two kinds of part in the sum, each able to find its posterior given a residual.

A part multiplies functions of the history by the columns of `by`, people by contrasts: the
centred treatment in a model of effects, and a column of ones otherwise. Given a column x, a prior
standard deviation s and an error variance v, let u = x'r and k = s^2 / (s^2 x'x + v). The
coefficient has mean k u and variance k v, and the log Bayes factor is
(k u^2 / v - log(1 + s^2 x'x / v)) / 2. All inner products are in the errors' `Precision`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from smarterlearn._types import TINY, Floats, Ints
from smarterlearn.learning._auto._basis import StepBasis, blocks
from smarterlearn.learning._auto._noise import Precision

#: A product's prior is scaled by its standard deviation, or by this if that is smaller, which is
#: that of a group of one in fifteen. Otherwise a rare group could take a huge effect cheaply.
SMALLEST_SPREAD = 0.25
#: The prior standard deviations of a single term, in those of the target.
_TERM_SCALES = (0.12, 0.35)
#: The prior chance that a single term is absent.
_ABSENT = 0.25
#: The prior of a single term's two factors, by their kinds: the constant, a column or a step.
_KINDS = np.array([[0, 0.5, 0.1], [0, 0.2, 0.1], [0, 0, 0.1]])
#: A product with less variance than this is constant but for rounding, and is no candidate.
_CONSTANT = 1e-10
#: The floor on log odds, which spares the processor numbers too small for its fast path.
_MIN_LOG_ODDS = -200


@dataclass(frozen=True)
class Posterior:
    """What the sum needs to know of one part."""

    fitted: Floats
    coefficients: Floats
    #: The posterior variance of the fitted values, summed over people.
    spread: float
    #: What the part takes from the evidence lower bound, beyond the fit of the posterior mean.
    cost: float
    #: For a single term: the chance that it is present, and by column that it involves that one.
    presence: float = 0.0
    usage: Floats | float = 0.0


@dataclass(frozen=True)
class LinearTerms:
    """Fitted coefficients of some functions of the history, functions by contrasts."""

    functions: Callable[[Floats], Floats]
    coefficients: Floats
    centre: Floats

    def __call__(self, z: Floats) -> Floats:
        return (self.functions(z) - self.centre) @ self.coefficients


@dataclass(frozen=True)
class ProductTerms:
    """Fitted quadratic forms in a basis, one for each contrast."""

    basis: StepBasis
    forms: Floats

    def __call__(self, z: Floats) -> Floats:
        return _quadratic(self.basis(z), self.forms)


def _quadratic(b: Floats, forms: Floats) -> Floats:
    values = np.empty((len(b), len(forms)))
    for rows in blocks(len(b)):
        for w, form in enumerate(forms):
            values[rows, w] = np.einsum("ij,ij->i", b[rows] @ form, b[rows])
    return values


def _gram(b: Floats, weights: Floats) -> Floats:
    gram = np.zeros((b.shape[1], b.shape[1]))
    for rows in blocks(len(b)):
        gram += b[rows].T @ (b[rows] * weights[rows, None])
    return gram


class Dense:
    """Bayesian ridge regression, averaged over a list of prior standard deviations."""

    def __init__(
        self,
        functions: Callable[[Floats], Floats],
        z: Floats,
        by: Floats,
        precision: Precision,
        scales: Sequence[float] | Floats,
        *,
        centred: bool = True,
    ) -> None:
        self.functions, self.by, self.precision = functions, by, precision
        self.variances = np.square(scales)[:, None]
        values, weights = functions(z), (by**2).sum(axis=1) * precision.weights
        self.centre = np.zeros(values.shape[1])
        if centred:
            self.centre = weights @ values / max(weights.sum(), TINY)
        self.matrix = ((values - self.centre)[:, :, None] * by[:, None]).reshape(len(z), -1)
        lengths, self.axes = np.linalg.eigh(self.matrix.T @ precision.times(self.matrix))
        self.lengths = np.maximum(lengths, 0)

    def update(self, residual: Floats, variance: float) -> Posterior:
        """The posterior, along the singular vectors, on which the coefficients are independent."""
        u = self.precision.times(residual) @ self.matrix @ self.axes
        total = self.variances * self.lengths + variance
        k = self.variances / total
        factors = (k * u**2 / variance - np.log(total / variance)).sum(axis=1) / 2
        odds = np.exp(factors - factors.max())
        chances = odds / odds.sum()
        mean = chances @ k * u
        spread = self.lengths @ (chances @ ((k * u) ** 2 + k * variance) - mean**2)
        gain = (2 * u - self.lengths * mean) @ mean / (2 * variance)
        coefficients = self.axes @ mean
        cost = gain - factors.max() - np.log(odds.mean())
        return Posterior(self.matrix @ coefficients, coefficients, spread, cost)

    def terms(self, coefficients: Floats) -> LinearTerms:
        """The function that these coefficients stand for."""
        return LinearTerms(self.functions, coefficients.reshape(-1, self.by.shape[1]), self.centre)


class Products:
    """A single-effect regression whose candidates are all products of two functions of a basis.

    None of them is ever built: B' diag(r) B holds the inner product of each with r. The
    prior standard deviations are multiplied by `unit`.
    """

    def __init__(
        self, basis: StepBasis, z: Floats, by: Floats, precision: Precision, unit: float = 1.0
    ) -> None:
        self.basis, self.by, self.precision, self.width = basis, by, precision, z.shape[1]
        self.b = basis(z)
        self.owner = np.concatenate([[self.width], basis.columns, basis.stepped, basis.stepped])
        kind = np.repeat([0, 1, 2], [1, len(basis.columns), 2 * len(basis.cuts)])
        self.size = len(kind)
        first, second = np.triu_indices(self.size)
        self.flat = first * self.size + second
        moments = [self._moments(column) for column in by.T]
        means, lengths, spreads = (np.array(each) for each in zip(*moments, strict=True))
        # Within a kind, a column's functions share that column's chance evenly.
        group = self.owner * 3 + kind
        share = 1 / np.bincount(group)[group]
        kinds = kind[first], kind[second]
        twice = 1 + ((kinds[0] == kinds[1]) & (first != second))
        prior = _KINDS[kinds] * twice * share[first] * share[second] * (spreads > _CONSTANT)
        # Two steps of one column are wanted only where they enclose an interval.
        cuts = np.concatenate([np.zeros(1 + len(basis.columns)), basis.cuts, basis.cuts])
        down = np.arange(self.size) >= self.b.shape[1]
        same = (kinds[0] == 2) & (self.owner[first] == self.owner[second])
        keep = prior.any(axis=0) & ~(
            same & ((down[first] == down[second]) | (cuts[first] >= cuts[second]))
        )
        self.first, self.second, self.flat = first[keep], second[keep], self.flat[keep]
        self.prior, self.means, self.lengths = prior[:, keep], means[:, keep], lengths[:, keep]
        spreads = np.maximum(spreads[:, keep], SMALLEST_SPREAD**2)
        self.variances = np.square(_TERM_SCALES)[:, None, None] * unit**2 / spreads
        self.pair = self.owner[self.first] * (self.width + 1) + self.owner[self.second]
        self._variance = np.nan

    def _inner(self, weights: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Each product's sum with these weights."""
        full = self.basis.expansion
        return (full.T @ _gram(self.b[rows], weights) @ full).take(self.flat)

    def _moments(self, by: Floats) -> tuple[Floats, Floats, Floats]:
        """Each product's mean, its squared length once centred and times `by`, and its variance."""
        weights = self.precision.weights * by**2
        total, full = max(weights.sum(), TINY), self.basis.expansion
        means = self._inner(weights) / total
        # A step is its own square, so the same expansion serves the squared basis.
        squares = (full.T @ _gram(self.b**2, weights) @ full).take(self.flat)
        lengths = squares - total * means**2
        spreads, each = lengths / total, self.precision.weights * by
        for pull, rows in self.precision.clusters():
            lengths -= pull * (self._inner(each[rows], rows) - each[rows].sum() * means) ** 2
        return means, np.maximum(lengths, 0), spreads

    def update(self, residual: Floats, variance: float, relevance: Floats) -> Posterior:
        """The posterior of one term, which is absent or picks its columns by `relevance`."""
        if variance != self._variance:
            total = self.variances * self.lengths + variance
            self._variance, self._k = variance, self.variances / total
            self._odds = self.prior * np.sqrt(variance / total)
        r = self.by.T * self.precision.times(residual)
        u = np.array([self._inner(each) for each in r]) - self.means * r.sum(axis=1)[:, None]
        chance = np.append(relevance, 1)
        chance = np.outer(chance, chance).take(self.pair)
        present = (1 - _ABSENT) / max((self.prior @ chance).sum(), TINY) / len(self._k)
        means = self._k * u
        exponents = means * (u / (2 * variance))
        top = exponents.max(initial=0)
        odds = np.exp(np.maximum(exponents - top, _MIN_LOG_ODDS)) * self._odds * chance
        total = present * odds.sum() + _ABSENT * np.exp(-top)
        odds *= present / total
        mean = (odds * means).sum(axis=0)
        square = np.vdot((odds * (means**2 + self._k * variance)).sum(axis=0), self.lengths)
        forms = np.zeros((len(mean), self.size**2))
        forms[:, self.flat] = mean
        forms[:, 0] -= (mean * self.means).sum(axis=1)
        full = self.basis.expansion
        forms = full @ forms.reshape(-1, self.size, self.size) @ full.T
        fitted = np.einsum("ij,ij->i", _quadratic(self.b, forms), self.by)
        length = fitted @ self.precision.times(fitted)
        cost = (2 * np.vdot(mean, u) - length) / (2 * variance) - top - np.log(total)
        pairs = np.bincount(self.pair, odds.sum(axis=(0, 1)), (self.width + 1) ** 2)
        pairs = pairs.reshape(self.width + 1, -1)
        usage = pairs.sum(axis=0) + pairs.sum(axis=1) - pairs.diagonal()
        return Posterior(fitted, forms, square - length, cost, pairs.sum(), usage[:-1])
