"""Least squares that is fast on easy matrices and accurate on hard ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from smarterlearn._messages import Kind, listing
from smarterlearn._models._regression._rank import cholesky_factor, independent_columns, qr_factor
from smarterlearn._types import Floats


@dataclass(frozen=True)
class LeastSquares:
    """The solution of X'W(y - Xb) = 0."""

    #: Of shape (n_columns,) or (n_columns, n_targets).
    coefficients: Floats
    #: The upper triangle R with R'R = X'WX.
    factor: Floats

    def solve(self, right: Floats) -> Floats:
        """The inverse of X'WX times `right`."""
        return linalg.cho_solve((self.factor, False), right, check_finite=False)

    def whiten(self, matrix: Floats) -> Floats:
        """Rows in the coordinates where X'WX is the identity; squared lengths give leverages."""
        return linalg.solve_triangular(self.factor, matrix.T, trans="T", check_finite=False).T


def least_squares(
    matrix: Floats,
    target: Floats,
    weights: Floats | None = None,
    *,
    names: Sequence[str] | None = None,
    title: str = "The model",
) -> LeastSquares:
    """Weighted least squares of `target` (one column or several) on a `matrix` of full rank.

    The normal equations, refined once, serve where they are safe; Householder's QR elsewhere.
    `names` and `title` word the error for aliased columns.
    """
    # Callers need the triangular factor, which scikit-learn does not give, and an error for
    # aliased columns, where statsmodels silently takes a pseudo-inverse.
    if weights is not None:
        root = np.sqrt(weights)
        matrix, target = matrix * root[:, None], (target.T * root).T
    factor = cholesky_factor(matrix)
    if factor is not None:
        solve = LeastSquares(np.empty(0), factor).solve
        first = solve(matrix.T @ target)
        return LeastSquares(first + solve(matrix.T @ (target - matrix @ first)), factor)
    count = matrix.shape[1]
    both = qr_factor(np.column_stack([matrix, target]))
    factor = both[:count, :count]
    keep = independent_columns(factor)
    if not keep.all():
        aliased = [
            f"column {j}" if names is None else names[j] for j in range(count) if not keep[j]
        ]
        raise Kind.RANK.error(
            f"{title} is not of full rank: among the {len(matrix)} people who inform its {count} "
            f"columns, {listing(aliased)} {'is' if len(aliased) == 1 else 'are each'} constant or "
            "a combination of other columns.",
            "Leave out those terms, or fit a smaller model.",
        )
    solution = linalg.solve_triangular(factor, both[:count, count:], check_finite=False)
    return LeastSquares(solution.reshape(count, *target.shape[1:]), factor)
