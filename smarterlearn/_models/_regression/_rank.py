"""Which columns of a model matrix add something to those before them."""

import numpy as np

from smarterlearn._types import Floats, Mask

#: A column is aliased if less than this share of its length is new. A convention: far above
#: rounding error, and far below any real difference between two measurements.
_ALIASED = 1e-9
#: Cross-products square the condition number, so they serve only above this share, where they
#: lose about 6 of 16 digits.
_WELL_CONDITIONED = 1e-3


def cholesky_factor(matrix: Floats) -> Floats | None:
    """The Cholesky factor R with R'R = X'X, or None if X is too ill-conditioned for it."""
    gram = matrix.T @ matrix
    try:
        factor = np.asarray(np.linalg.cholesky(gram).T, dtype=float)
    except np.linalg.LinAlgError:
        return None
    return (
        factor if (factor.diagonal() ** 2 > _WELL_CONDITIONED**2 * gram.diagonal()).all() else None
    )


def qr_factor(matrix: Floats) -> Floats:
    """The R of Householder's QR, which is accurate however ill-conditioned the matrix is."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def independent_columns(matrix: Floats) -> Mask:
    """Flag the columns that are not combinations of earlier ones, whatever their units."""
    if cholesky_factor(matrix) is not None:
        return np.ones(matrix.shape[1], dtype=bool)
    small = qr_factor(matrix) if len(matrix) > matrix.shape[1] else matrix
    keep = np.zeros(matrix.shape[1], dtype=bool)
    basis = np.empty((len(small), 0))
    for j, column in enumerate(small.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        length = np.linalg.norm(rest)
        if length > _ALIASED * np.linalg.norm(column):
            keep[j], basis = True, np.column_stack([basis, rest / length])
    return keep
