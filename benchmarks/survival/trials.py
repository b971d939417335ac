"""Trials with censored times for the survival studies, and the truth behind them.

With its defaults and `effect=1`, a `Scenario` is `make_survival`.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from benchmarks.harness import Floats
from smarterlearn import SMARTDesign, SMARTSurvival, Stage

TIME, HORIZON = 12, 24


@dataclass(frozen=True)
class Scenario:
    n: int
    #: Multiplies both treatments' effects.
    effect: float = 0
    #: People in each randomized cluster. Clusters share a log hazard with a standard deviation 0.4.
    size: int = 1
    #: The share of those due who leave, and the slope of its log odds in x1.
    leave: float = 0
    leave_slope: float = 0
    #: The slope of the log rate of censoring in x1; with it the rate is 0.03, not 0.01.
    censor_slope: float = 0
    #: The slope of A2's log odds in x3, which makes its stage observational.
    confounding: float = 0
    #: Whether responders are randomized too.
    everyone: bool = False
    #: Whether A1's effect turns round at the decision.
    crossing: bool = False
    #: The chance of A1 = 1.
    first: float = 0.5
    #: Multiplies every hazard.
    level: float = 1
    #: Whether all times are rounded up to a visit every two months.
    visits: bool = False

    @property
    def design(self) -> SMARTDesign:
        return _design(self.everyone, self.confounding != 0, self.size > 1, self.first)

    def lives(self, rng: np.random.Generator, plan: tuple[int, ...] | None = None) -> pd.DataFrame:
        """Uncensored people, randomized or under the choices of `plan`."""
        n, site = self.n, np.arange(self.n) // self.size
        x1, x3 = rng.standard_normal((2, n))
        x2, response, decision = rng.integers(2, size=n), rng.random(n) < 0.4, rng.uniform(2, 6, n)
        first = np.where(rng.random(n) < self.first, 1, -1)[site]
        second = np.where(rng.random(n) < expit(self.confounding * x3), 1, -1)[site]
        if plan is not None:
            first, second = np.full(n, plan[0]), np.where(response, plan[-1], plan[1])
        shared = 0.4 * (self.size > 1) * rng.standard_normal(n)[site]
        risk = self.level * np.exp(0.7 * x1 + 0.5 * (x2 - 0.5) + shared)
        arm = np.exp(-0.2 * self.effect * first)
        early = 0.04 * risk * (arm**-2 if self.crossing else arm)
        later = 0.08 * np.exp(0.6 * x3 - 0.25 * self.effect * second)
        late = risk * arm * np.where(response, 0.03, later)
        decision = self._rounded(decision)
        clock = rng.standard_exponential(n)
        spare = clock - early * decision
        life = self._rounded(np.where(spare > 0, decision + spare / late, clock / early))
        columns = site, x1, x2, first, decision, response, x3, second, life
        names = "site", "x1", "x2", "A1", "decision_time", "R", "x3", "A2", "time"
        return pd.DataFrame(dict(zip(names, columns, strict=True)))

    def _rounded(self, times: Floats) -> Floats:
        return 2 * np.ceil(times / 2) if self.visits else times

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        people = {name: column.to_numpy() for name, column in self.lives(rng).items()}
        n, life, decision, x1 = self.n, people["time"], people["decision_time"], people["x1"]
        rate = 0.03 * np.exp(self.censor_slope * x1) if self.censor_slope else 0.01
        lost = self._rounded(np.minimum(rng.uniform(18, 48, n), rng.standard_exponential(n) / rate))
        reached = (life > decision) & (lost >= decision)
        due = reached & (self.everyone | ~people["R"])
        left = due & (rng.random(n) < expit(logit(self.leave) + self.leave_slope * x1))
        lost = np.where(left, decision, lost)
        for name in ("decision_time", "R", "x3"):
            people[name] = np.where(reached, people[name], np.nan)
        people["A2"] = np.where(due & ~left, people["A2"], np.nan)
        return pd.DataFrame(people | {"time": np.minimum(life, lost), "event": life <= lost})

    def fit(self, data: pd.DataFrame, **settings: object) -> SMARTSurvival:
        model = SMARTSurvival(self.design, decision_times={"A2": "decision_time"})
        return model.set_params(**settings).fit(data, data[["time", "event"]])

    def truth(self) -> Floats:
        """Regimes by survival at `TIME`, the restricted mean to `HORIZON`, and the median."""
        return _truth(replace(self, n=1_000_000, leave=0, leave_slope=0, censor_slope=0))


@cache
def _design(everyone: bool, observational: bool, clustered: bool, first: float) -> SMARTDesign:
    options = {0: [1, -1], 1: [1, -1] if everyone else None}
    stages = [
        Stage("A1", {1: first, -1: 1 - first}, covariates=["x1", "x2"]),
        Stage("A2", options, given="R", covariates=["x3"], observational=observational),
    ]
    return SMARTDesign(stages, cluster="site" if clustered else None)


@cache
def _truth(population: Scenario) -> Floats:
    regimes = population.design.embedded_regimes()
    rows = []
    for regime in regimes if population.effect else regimes[:1]:
        plan = regime.rules["A1"], *regime.rules["A2"].values()  # type: ignore[union-attr]
        life = population.lives(np.random.default_rng(0), plan)["time"].to_numpy()
        rows.append([np.mean(life > TIME), np.minimum(life, HORIZON).mean(), np.median(life)])
    return np.broadcast_to(rows, (len(regimes), 3))
