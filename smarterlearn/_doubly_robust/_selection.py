"""The default nuisance model: forward selection, with a ridge on the linear terms left over."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from smarterlearn._models import logistic
from smarterlearn._types import Floats, Ints

#: The most terms that are selected, and the fewest people for each. Both are conventions.
_MAX_TERMS, _PEOPLE_PER_TERM = 30, 10
#: A term enters as if it were the best of at least this many, so that few rivals do not ease it in.
_FEWEST_RIVALS = 8
#: The ridges among which generalized cross-validation chooses, as multiples of the sample size.
_RIDGES = 4.0 ** np.arange(-2, 5)
#: A column with less than this share of its squared length left is aliased, and a target with less
#: than `_EXACT` of its own is fitted exactly.
_ALIASED, _EXACT = 1e-9, 1e-20
#: In a logit: the ridge on selected terms, and the variance of an even chance, which carries a
#: ridge over from least squares.
_SELECTED_RIDGE, _EVEN_VARIANCE = 1.0, 0.25


class Selection(NamedTuple):
    """Positions among a `SelectedRegression`'s columns."""

    #: The base and the selected terms.
    chosen: Ints
    #: The other linear terms, their ridge, and their coefficients for each target.
    shrunk: Ints
    ridge: float
    slopes: Floats


class SelectedRegression:
    """Regressions on one matrix: an intercept and other base columns, linear terms, further terms.

    `units` is the number of independent people or clusters, if that is not the number of rows.
    """

    def __init__(
        self, matrix: Floats, base: int, linear: int, weights: Floats, units: int | None = None
    ) -> None:
        self.matrix, self.base, self.linear = matrix, base, linear
        self.weights = weights / weights.mean()
        self.root = np.sqrt(self.weights)[:, None]
        self.weighted = matrix if np.ptp(weights) == 0 else matrix * self.root
        self.size = min(len(matrix) / np.mean(self.weights**2), units or np.inf)
        self.terms = self.weighted[:, base:]
        self.lengths = np.einsum("ij,ij->j", self.terms, self.terms)
        axes, sizes, _ = np.linalg.svd(self.weighted[:, :base], full_matrices=False)
        self.axes = axes[:, sizes**2 > _ALIASED * sizes[0] ** 2].T

    @cached_property
    def _gram(self) -> Floats:
        return self.terms[:, : self.linear].T @ self.terms[:, : self.linear]

    def select(self, targets: Floats) -> Selection:
        """Select terms for targets of shape (n_rows, n_targets), and choose the ridge."""
        residuals = (targets - targets.mean(axis=0)) * self.root
        floor, axes = _EXACT * np.sum(residuals**2), self.axes
        residuals = residuals - axes.T @ (axes @ residuals)
        loadings, cross = axes @ self.terms, self.terms.T @ residuals
        left, chosen = self.lengths - (loadings**2).sum(axis=0), list[int]()
        share = 2 * np.log(max(len(left), _FEWEST_RIVALS)) / self.size
        while len(chosen) < min(_MAX_TERMS, self.size // _PEOPLE_PER_TERM, len(left)):
            live = left > _ALIASED * self.lengths
            # Among terms that fit alike but for rounding, the simplest comes first.
            gains = (cross**2).sum(axis=1) / np.where(live, left, np.inf)
            best = int(np.argmax(gains >= gains.max() * (1 - _ALIASED)))
            if gains[best] <= max(share * np.sum(residuals**2), floor):
                break
            axis = self.terms[:, best] - loadings[:, best] @ axes
            axis /= np.linalg.norm(axis)
            loading, removed = axis @ self.terms, axis @ residuals
            residuals, cross = (
                residuals - np.outer(axis, removed),
                cross - np.outer(loading, removed),
            )
            axes, loadings = np.vstack([axes, axis]), np.vstack([loadings, loading])
            left = left - loading**2
            chosen.append(best)
        rest = np.flatnonzero((left > _ALIASED * self.lengths)[: self.linear])
        gram = self._gram[np.ix_(rest, rest)] - loadings[:, rest].T @ loadings[:, rest]
        ridge, slopes = self._ridge(gram, cross[rest], float(np.sum(residuals**2)), len(axes))
        kept = np.append(np.arange(self.base), self.base + np.array(chosen, dtype=np.intp))
        return Selection(kept, self.base + rest, ridge, slopes)

    def _ridge(
        self, gram: Floats, cross: Floats, squares: float, used: int
    ) -> tuple[float, Floats]:
        """The ridge with the least generalized cross-validation error, and its coefficients."""
        sizes, axes = np.linalg.eigh(gram)
        ridges, along = len(self.matrix) * _RIDGES[:, None], axes.T @ cross
        errors = squares - (sizes + 2 * ridges) / (sizes + ridges) ** 2 @ (along**2).sum(axis=1)
        free = np.maximum(self.size - used - (sizes / (sizes + ridges)).sum(axis=1), _ALIASED)
        ridge = float(ridges[np.argmin(errors / free**2), 0])
        return ridge, axes @ (along / (sizes + ridge)[:, None])

    def least_squares(self, target: Floats) -> Floats:
        """A coefficient for every column."""
        found, coefficients = self.select(target[:, None]), np.zeros(self.matrix.shape[1])
        coefficients[found.shrunk] = found.slopes[:, 0]
        left = (target - target.mean()) * self.root[:, 0] - self.weighted @ coefficients
        coefficients[found.chosen] = np.linalg.lstsq(self.weighted[:, found.chosen], left)[0]
        coefficients[0] += target.mean()
        return coefficients

    def logit(self, classes: Ints) -> Floats:
        """Coefficients of shape (n_columns, n_classes - 1), for codes from 0 with none unused."""
        count = int(classes.max()) + 1
        coefficients = np.zeros((self.matrix.shape[1], count - 1))
        if count > 1:
            found = self.select(np.eye(count)[classes, int(count == 2) :])
            used = np.append(found.chosen, found.shrunk)
            ridge = np.full(len(used), found.ridge * _EVEN_VARIANCE)
            ridge[0], ridge[1 : len(found.chosen)] = 0, _SELECTED_RIDGE
            fit = logistic(self.matrix[:, used], classes, self.weights, ridge=ridge)
            coefficients[used] = fit.coefficients.reshape(count - 1, -1).T
        return coefficients


def logit_shares(matrix: Floats, coefficients: Floats) -> Floats:
    """Each row's probability of each class."""
    return special.softmax(np.column_stack([np.zeros(len(matrix)), matrix @ coefficients]), axis=1)
