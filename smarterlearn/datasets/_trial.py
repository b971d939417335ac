"""What every simulator returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import is_number, must_be
from smarterlearn._types import Floats, Ints
from smarterlearn.trial import Regime, SMARTDesign, follow, read_trial, structure

#: The size and seed of the population on which a value without a closed form is computed. Its
#: standard error is then 1 / sqrt(200,000), or 0.2%, of the outcome's standard deviation.
POPULATION = 200_000
POPULATION_SEED = 0


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedTrial:
    """A simulated table with its design and the truth behind it.

    Attributes
    ----------
    data : DataFrame
        One row per participant, outcomes included.
    design : SMARTDesign
    outcomes : list of str
        The outcome columns, in time order.
    times : list of float or None
        The time of each visit; None where there is one outcome.
    regimes : list of Regime
        The regimes that the source paper compares.
    trajectories : DataFrame or None
        The true mean of each embedded regime (rows) at each time (columns).

    See Also
    --------
    make_autism : Repeated measures with three regimes.
    make_smarter : An enriched trial with one final outcome.
    smarterlearn.planning.simulate_power : Power by simulation, for any design and estimator.
    """

    data: pd.DataFrame
    design: SMARTDesign
    outcomes: list[str]
    regimes: list[Regime]
    _value: Callable[[Regime], float] = field(repr=False)
    times: list[float] | None = None
    trajectories: pd.DataFrame | None = None

    @property
    def y(self) -> pd.Series:
        """The final outcome, missing for dropouts. For all visits take ``data[outcomes]``."""
        return self.data[self.outcomes[-1]]

    @cached_property
    def values(self) -> pd.Series:
        """The true mean final outcome under each embedded regime."""
        regimes = structure.named_regimes(self.design)
        return pd.Series({name: self._value(r) for name, r in regimes.items()}, name="value")

    def value(self, regime: Regime | str) -> float:
        """The true mean final outcome under any regime, such as a learned one.

        It is exact for regimes of constants and throughout `make_smarter`. Otherwise the regime
        is applied to one fixed population of 200,000, which leaves a standard error of 0.2% of the
        outcome's standard deviation.
        """
        (checked,) = structure.named_regimes(self.design, regime).values()
        return self._value(checked)

    def __repr__(self) -> str:
        return (
            f"SimulatedTrial of {len(self.data)} people, {self.y.isna().sum()} without a final "
            f"outcome; columns {', '.join(self.data.columns)}\n{self.design!r}"
        )


def regime_choices(design: SMARTDesign, regime: Regime, k: int, columns: Mapping[str, Any]) -> Ints:
    """A regime's picks at stage `k` for a population that has followed it so far."""
    trial = read_trial(design, pd.DataFrame(columns, copy=False), partial=True)
    return follow(trial, regime).choice[k]


def check_real(name: str, value: float) -> float:
    """Require a finite number."""
    if not is_number(value):
        raise must_be(name, "a finite number", value)
    return float(value)


def random_signs(rng: np.random.Generator, chance: float | Floats, size: int) -> Ints:
    """1 with the given chance, else -1."""
    return 2 * (rng.random(size) < chance) - 1
