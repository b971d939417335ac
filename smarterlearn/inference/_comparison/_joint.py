"""What `test_equal` tests where a result's rows are not the groups themselves."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from smarterlearn._types import Floats

#: Directions below this share of the longest are rounding error.
_ALIASED = 1e-9


@dataclass(frozen=True)
class JointNull:
    """The hypothesis that the groups behind some rows are all alike."""

    #: Combinations of the rows that are then 0, after each row is taken as a distance from its
    #: null value: for ratios on the log scale. None if these rows have no joint test.
    contrasts: Floats | None
    #: Whether ratios are win odds, which are tested as the probabilities that they stand for.
    wins: bool = False

    @classmethod
    def of_pairs(cls, differences: Floats, span: Floats | None, *, wins: bool = False) -> Self:
        """For rows that compare groups as the rows of `differences` (pairs by groups) do.

        `span` holds columns that span the groups' possible true values. With every pair present,
        this compares each group's mean comparison against all groups, itself included.
        """
        patterns = np.eye(differences.shape[1]) if span is None else span
        rows = np.linalg.pinv(differences).T @ patterns
        axes, sizes, _ = np.linalg.svd(rows, full_matrices=False)
        return cls(axes[:, sizes > _ALIASED * sizes.max()].T, wins)
