"""Degrees of freedom from the spread of the influence values themselves."""

from dataclasses import dataclass

import numpy as np

from smarterlearn._types import Floats

#: An influence below this share of the largest is rounding error.
_NOISE = 1e-10
#: The most numbers in an array of units by contrasts: 32 MB, by convention.
MAX_CELLS = 2**22


def satterthwaite(squares: Floats, fourths: Floats, units: int, active: Floats | int) -> Floats:
    """Degrees of freedom of a sum of squares over `units`, of which `active` are not 0.

    They are twice its squared mean over its variance, both as the units themselves estimate them.
    """
    spread = fourths - squares**2 / units
    df = np.divide(2 * squares**2, spread, where=spread > 0, out=np.full(len(squares), np.inf))
    return np.where(squares > 0, np.maximum(np.minimum(df, np.subtract(active, 1)), 1), np.inf)


def influence_df(influence: Floats) -> Floats:
    """The degrees of freedom of each column of an array of units by estimates."""
    largest = np.abs(influence).max(axis=0)
    squares = (influence / np.where(largest > 0, largest, 1)) ** 2
    active = np.count_nonzero(squares > _NOISE**2, axis=0)
    fourths = np.einsum("ij,ij->j", squares, squares)
    return satterthwaite(squares.sum(axis=0), fourths, len(influence), active)


@dataclass(frozen=True)
class InfluenceDf:
    """The rule for any contrast of estimates with these influence values, units by estimates."""

    influence: Floats

    def __call__(self, weights: Floats) -> Floats:
        step = max(MAX_CELLS // len(self.influence), 1)
        parts = (weights[start : start + step] for start in range(0, len(weights), step))
        return np.concatenate([influence_df((part @ self.influence.T).T) for part in parts])

    def hotelling(self, weights: Floats) -> float:
        """The same match of mean and variance, for contrasts whose covariance is the identity."""
        lengths = np.sum((self.influence @ weights.T) ** 2, axis=1)
        rank, most = len(weights), np.count_nonzero(lengths > _NOISE**2) - 1
        spread = lengths @ lengths - rank / len(lengths)
        return float(min(rank * (rank + 1) / spread, most) if spread > 0 else most)
