"""Trials with a competing event and dropout, and the truth behind them."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.harness import Floats
from smarterlearn import SMARTDesign, SMARTSurvival, Stage

TIME, HORIZON = 12, 18
CODES = {"event": "relapse", "competing": "death", "censored": "completed", "dropout": "lost"}
#: The first and second treatment of each embedded regime.
_PLANS = (1, 1), (1, -1), (-1, 1), (-1, -1)


@dataclass(frozen=True)
class CompetingTrial:
    """Months to relapse or death, with non-responders randomized again after 2 to 6."""

    n: int
    #: Multiplies every effect of a treatment.
    effect: float = 1
    #: People in each randomized cluster. Clusters share a log hazard of relapse with an SD of 0.4.
    size: int = 1
    #: Multiplies the effects of prognosis and treatment on dropout.
    selection: float = 0
    #: The monthly rate of dropout at average covariates.
    dropout: float = 0.02

    @property
    def design(self) -> SMARTDesign:
        return _design(self.size > 1)

    def lives(self, rng: np.random.Generator, plan: tuple[int, int] | None = None) -> pd.DataFrame:
        """Uncensored people, randomized or under the choices of `plan`."""
        n, site = self.n, np.arange(self.n) // self.size
        x1, x3 = rng.standard_normal((2, n))
        response, decision = rng.random(n) < 0.4, rng.uniform(2, 6, n)
        first, second = (
            rng.choice([1, -1], (2, n))[:, site] if plan is None else np.outer(plan, np.ones(n))
        )
        shared = 0.4 * (self.size > 1) * rng.standard_normal(n)[site]
        risk = np.exp(0.7 * x1 - 0.2 * self.effect * first + shared)
        later = np.where(response, 0.02, 0.06 * np.exp(0.6 * x3 - 0.25 * self.effect * second))
        relapse = _waiting_time(rng, 0.03 * risk, later * risk, decision)
        death = rng.exponential(1 / (0.015 * np.exp(0.3 * x1 + 0.2 * self.effect * first)))
        columns = {"site": site, "x1": x1, "A1": first, "decision_time": decision, "R": response}
        columns |= {"x3": x3, "A2": second, "time": np.minimum(relapse, death)}
        return pd.DataFrame(columns | {"relapse": relapse < death})

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        people = {name: column.to_numpy() for name, column in self.lives(rng).items()}
        response, decision = people["R"], people["decision_time"]
        rate = self.dropout * np.exp(self.selection * (0.7 * people["x1"] + 0.4 * people["A1"]))
        change = np.exp(self.selection * np.where(response, -0.3, 0.3 + 0.6 * people["x3"]))
        lost = _waiting_time(rng, rate, rate * change, decision)
        closed = rng.uniform(18, 48, self.n)
        time = np.minimum.reduce([people["time"], lost, closed])
        causes = [time == lost, time == closed, people.pop("relapse")]
        status = np.select(causes, ["lost", "completed", "relapse"], "death")
        reached = time > decision
        for names, known in (
            (("decision_time", "R"), reached),
            (("x3", "A2"), reached & ~response),
        ):
            people |= {name: np.where(known, people[name], np.nan) for name in names}
        return pd.DataFrame(people | {"time": time, "status": status})

    def fit(self, data: pd.DataFrame, **settings: object) -> SMARTSurvival:
        model = SMARTSurvival(
            self.design, decision_times={"A2": "decision_time"}, event_codes=CODES
        )
        return model.set_params(**settings).fit(data, data[["time", "status"]])

    def truth(self) -> pd.DataFrame:
        """By regime: incidence and survival at `TIME`, time lost and mean to `HORIZON`."""
        return _truth(CompetingTrial(1_000_000, self.effect, self.size))

    def hazard_ratios(self) -> tuple[Floats, Floats]:
        """The limits of regimes' and first treatments' ratios, which depend on the censoring."""
        return _ratios(replace(self, n=400_000))


def _waiting_time(rng: np.random.Generator, early: Floats, late: Floats, change: Floats) -> Floats:
    clock = rng.standard_exponential(len(early))
    spare = clock - early * change
    return np.where(spare > 0, change + spare / late, clock / early)


@cache
def _design(clustered: bool) -> SMARTDesign:
    second = Stage("A2", {0: [1, -1], 1: None}, given="R", covariates=["x3"])
    stages = [Stage("A1", [1, -1], covariates=["x1"]), second]
    return SMARTDesign(stages, cluster="site" if clustered else None)


@cache
def _truth(population: CompetingTrial) -> pd.DataFrame:
    rows = []
    for plan in _PLANS:
        lives = population.lives(np.random.default_rng(0), plan)
        time, relapse = lives["time"].to_numpy(), lives["relapse"].to_numpy()
        lived = np.minimum(time, HORIZON)
        figures = relapse & (time <= TIME), relapse * (HORIZON - lived), time > TIME, lived
        rows.append([np.mean(figure) for figure in figures])
    return pd.DataFrame(rows, columns=["incidence", "time_lost", "survival", "restricted_mean"])


@cache
def _ratios(population: CompetingTrial) -> tuple[Floats, Floats]:
    model = population.fit(population.draw(np.random.default_rng(0)), cov_type="sandwich")
    regimes, arms = (curves.hazard_ratios().estimate for curves in (model, model.by_option()))
    return regimes.to_numpy(), arms.to_numpy()
