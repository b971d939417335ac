"""Realistic regimes (van der Laan and Petersen, 2007): only options that such people did get."""

from dataclasses import dataclass

import numpy as np

from smarterlearn._doubly_robust import BarredGroup, DefaultPropensity
from smarterlearn._types import Ints, Mask
from smarterlearn.trial import Trial


@dataclass(frozen=True)
class RealisticOptions:
    """The options that are likely enough at an observational stage."""

    propensity: DefaultPropensity
    barred: tuple[BarredGroup, ...]
    min_probability: float

    def among(self, available: Mask, trial: Trial, rows: Ints) -> tuple[Mask, Ints]:
        """Which of these rows' `available` options stay, and the likeliest, which always does."""
        shares = self.propensity.shares(trial, rows)
        for group in self.barred:
            shares[group.holds(trial, rows), group.option] = 0
        likeliest = np.where(available, shares, -1).argmax(axis=1)
        kept = available & (shares >= self.min_probability)
        kept[np.arange(len(rows)), likeliest] = True
        return kept, likeliest
