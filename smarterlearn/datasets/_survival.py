"""A two-stage trial whose outcome is a censored time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import check_count
from smarterlearn._models import as_generator
from smarterlearn._types import Floats, RandomStateLike
from smarterlearn.datasets._trial import (
    POPULATION,
    POPULATION_SEED,
    SimulatedTrial,
    check_real,
    random_signs,
    regime_choices,
)
from smarterlearn.trial import Regime, SMARTDesign, Stage, plan_of, structure

_DESIGN = SMARTDesign(
    [
        Stage("A1", [1, -1], covariates=["x1", "x2"]),
        Stage(
            "A2", {0: [1, -1], 1: None, None: None}, given="R", covariates=["x3", "decision_time"]
        ),
    ]
)
#: The months over which a regime's value, its restricted mean, is taken.
_HORIZON = 24.0
#: Invented: the chance of response, and the months between which the decision falls.
_RESPONSE = 0.4
_DECISION = 2.0, 6.0
#: Points of Gaussian quadrature for each variable: enough for five digits.
_NODES = 16

People = dict[str, Any]


def _people(rng: np.random.Generator, n: int) -> People:
    """All that no treatment changes."""
    return {
        "x1": rng.standard_normal(n),
        "x2": rng.integers(2, size=n),
        "decision_time": rng.uniform(*_DECISION, n),
        "R": (rng.random(n) < _RESPONSE).astype(int),
        "x3": rng.standard_normal(n),
    }


def _hazards(people: People, first: Any, second: Any, tailoring: float) -> tuple[Floats, Floats]:
    """Each person's hazard before the decision, and after it."""
    x1, x3 = people["x1"], people["x3"]
    risk = np.exp(0.7 * x1 + 0.5 * (people["x2"] - 0.5) + (tailoring * x1 - 0.2) * first)
    later = 0.08 * np.exp(0.6 * x3 + (tailoring * x3 - 0.25) * second)
    return 0.04 * risk, np.where(people["R"] == 1, 0.03, later) * risk


def _grid() -> tuple[People, Floats]:
    """The nodes and weights of a quadrature over everything in `_people`."""
    normal = np.polynomial.hermite_e.hermegauss(_NODES)
    middle, half = np.mean(_DECISION), np.ptp(_DECISION) / 2
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    axes = {
        "x1": normal,
        "x2": ([0, 1], [1, 1]),
        "decision_time": (middle + half * nodes, weights),
        "R": ([0, 1], [1 - _RESPONSE, _RESPONSE]),
        "x3": normal,
    }
    points, masses = (np.meshgrid(*parts) for parts in zip(*axes.values(), strict=True))
    mass = np.prod(masses, axis=0).ravel()
    return {name: p.ravel() for name, p in zip(axes, points, strict=True)}, mass / mass.sum()


@dataclass(frozen=True)
class _SurvivalTruth:
    """A regime's restricted mean and survival, from the piecewise exponential model."""

    tailoring: float

    def _population(self, regime: Regime) -> tuple[Floats, Floats, Floats, Floats]:
        """Weights, decision times, and hazards before and after them, under a regime."""
        if structure.is_constant(regime):
            people, mass = _grid()
            first, second = (next(iter(p.values())) for p in plan_of(_DESIGN.stages, regime))
        else:
            people = _people(np.random.default_rng(POPULATION_SEED), POPULATION)
            mass = np.full(POPULATION, 1 / POPULATION)
            first = 1 - 2 * regime_choices(_DESIGN, regime, 0, people)  # type: ignore[assignment]
            second = 1 - 2 * regime_choices(_DESIGN, regime, 1, people | {"A1": first})  # type: ignore[assignment]
        return mass, people["decision_time"], *_hazards(people, first, second, self.tailoring)

    def __call__(self, regime: Regime) -> float:
        mass, decision, early, late = self._population(regime)
        after = -np.expm1(-late * (_HORIZON - decision)) / late
        return float(
            mass @ (-np.expm1(-early * decision) / early + np.exp(-early * decision) * after)
        )

    def survival(self, regime: Regime, time: float) -> float:
        mass, decision, early, late = self._population(regime)
        before = np.minimum(decision, time)
        return float(mass @ np.exp(-early * before - late * (time - before)))


@dataclass(frozen=True, repr=False, eq=False)
class _SurvivalTrial(SimulatedTrial):
    @property
    def y(self) -> pd.DataFrame:
        """The time and the event."""
        return self.data[self.outcomes]

    @cached_property
    def decision_times(self) -> dict[str, str]:
        """The argument of that name for `SMARTSurvival`."""
        return {"A2": "decision_time"}

    def survival(self, time: float) -> pd.Series:
        """Each embedded regime's true survival beyond a time."""
        truth, time = self._value, max(check_real("time", time), 0)
        assert isinstance(truth, _SurvivalTruth)
        return pd.Series({r.name: truth.survival(r, time) for r in self.regimes}, name="survival")

    def __repr__(self) -> str:
        return (
            f"SimulatedTrial of {len(self.data)} people, {self.data['event'].sum()} with an event; "
            f"columns {', '.join(self.data.columns)}\n{self.design!r}"
        )


def make_survival(
    n: int = 400, *, tailoring: float = 0.0, random_state: RandomStateLike = None
) -> Any:
    """Simulate a trial that ends in a censored time, with non-responders randomized again.

    Times are in months. Response `R` (40%) is assessed at `decision_time`, uniform from 2 to 6.
    `x1` and `x3` are standard normal and `x2` is a fair coin. With m = 0.7 x1 + 0.5 (x2 - 0.5) -
    0.2 A1, the hazard is 0.04 exp(m) before the decision. After it, it is 0.03 exp(m) for
    responders and 0.08 exp(m + 0.6 x3 - 0.25 A2) for the others. Follow-up ends between 18 and 48,
    or earlier at a rate of 0.01. The second stage's columns are blank if it ended before the
    decision.

    Parameters
    ----------
    n : int
        The number of participants.
    tailoring : float
        Adds this times x1 A1 to m, and this times x3 A2 to a non-responder's later log hazard.
        The best regime then gives A1 = 1 if ``tailoring * x1 < 0.2``, and A2 = 1 if
        ``tailoring * x3 < 0.25``.
    random_state : int, Generator or None

    Returns
    -------
    SimulatedTrial
        Its `y` holds `time` and `event`, and its values are restricted means to 24 months. It also
        has `decision_times`, and ``survival(time)``, the true survival of each embedded regime.

    See Also
    --------
    smarterlearn.planning.size_survival : The size for a censored outcome.

    Examples
    --------
    >>> make_survival(random_state=0).values.round(2).tolist()
    [15.26, 14.09, 13.08, 11.97]
    """
    n, tailoring = check_count("n", n), check_real("tailoring", tailoring)
    rng = as_generator(random_state)
    people = _people(rng, n)
    first, second, decision = (
        random_signs(rng, 0.5, n),
        random_signs(rng, 0.5, n),
        people["decision_time"],
    )
    early, late = _hazards(people, first, second, tailoring)
    clock = rng.standard_exponential(n)
    spare = clock - early * decision
    lifetime = np.where(spare > 0, decision + spare / late, clock / early)
    censoring = np.minimum(rng.uniform(18, 48, n), rng.exponential(100, n))
    time = np.minimum(lifetime, censoring)
    reached = time > decision
    columns = {"x1": people["x1"], "x2": people["x2"], "A1": first}
    columns |= {c: np.where(reached, people[c], np.nan) for c in ("decision_time", "R", "x3")}
    columns["A2"] = np.where(reached & (people["R"] == 0), second, np.nan)
    data = pd.DataFrame(columns | {"time": time, "event": (lifetime <= censoring).astype(int)})
    regimes = _DESIGN.embedded_regimes()
    return _SurvivalTrial(data, _DESIGN, ["time", "event"], regimes, _SurvivalTruth(tailoring))
