"""Do three looks at a running trial keep the type I error, and how long does a plan take?"""

import timeit
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Floats, Options, main, table
from smarterlearn import SMARTDesign, SMARTERValue, SMARTSurvival, Stage
from smarterlearn.monitoring import Boundaries

THIRDS = (1 / 3, 2 / 3, 1)
PLANS = {"one analysis": None, "O'Brien-Fleming": "obrien_fleming", "Pocock": "pocock"}
APART, ALIKE = ["(1, 1)", "(-1, 1)"], ["(1, 1)", "(1, -1)"]
#: The share of the planned size that is enrolled at a look, but has no outcome due.
IN_PROGRESS = 0.25
SECOND = {0: [1, -1], 1: None}
MEASURED = SMARTDesign(
    [Stage("A1", [1, -1], covariates=["X1"]), Stage("A2", SECOND, given="R", covariates=["X2"])]
)
CENSORED = SMARTDesign([Stage("A1", [1, -1]), Stage("A2", SECOND, given="R")])

Looks = Iterator[list[Any]]


@cache
def _plan(spending: str, df: int) -> Boundaries:
    return Boundaries(THIRDS, spending=spending, df=df)


def _assigned(n: int, responds: Any, rng: np.random.Generator) -> pd.DataFrame:
    first, second = rng.choice([1.0, -1.0], (2, n))
    return pd.DataFrame(
        {"A1": first, "R": 1.0 * responds, "A2": np.where(responds, np.nan, second)}
    )


def value_looks(n: int, effect: float, rng: np.random.Generator) -> Looks:
    """People enter in row order. Half of those in progress have reached the second stage."""
    x1, noise, error = rng.normal(size=(3, n))
    x2 = 0.5 * x1 + 0.75**0.5 * noise
    trial = _assigned(n, x2 + rng.normal(size=n) > 0.35, rng).assign(X1=x1, X2=x2)
    y = 0.3 * x1 + 0.4 * x2 + 0.63**0.5 * error + effect * (trial["A1"] == 1)
    for fraction in THIRDS:
        place = (np.arange(n) + 0.5) / n - fraction
        seen = trial.assign(Y=y.where(place < 0))
        seen.loc[place > IN_PROGRESS / 2, ["X2", "R", "A2"]] = np.nan
        seen = seen[place < IN_PROGRESS]
        values = SMARTERValue(MEASURED, method="aipw").fit(seen, seen["Y"]).values_
        yield [values.contrast(*APART), values.contrast(*ALIKE), values.test_equal()]


def survival_looks(n: int, log_ratio: float, rng: np.random.Generator) -> Looks:
    """Entry over 24 months, a decision at 2 to 4, and looks when 20%, 40% and 60% have an event.

    The frail respond less often and have their event sooner.
    """
    frailty, entry, decision = rng.normal(size=n), rng.uniform(0, 24, n), rng.uniform(2, 4, n)
    trial = _assigned(n, rng.normal(size=n) - frailty > 0.35, rng).assign(decided=decision)
    time = rng.exponential(14, n) / np.exp(0.5 * frailty + log_ratio * (trial["A1"] == 1))
    for fraction in THIRDS:
        today = np.sort(entry + time)[round(0.6 * n * fraction) - 1] + 1e-9
        seen = trial.assign(time=np.minimum(time, today - entry), event=entry + time < today)
        seen.loc[seen["time"] < decision, ["decided", "R", "A2"]] = np.nan
        seen = seen[entry < today]
        model = SMARTSurvival(CENSORED, decision_times={"A2": "decided"})
        model.fit(seen, seen[["time", "event"]])
        yield [model.logrank(APART), model.logrank(ALIKE), model.logrank()]


def _stops(looks: Callable[[np.random.Generator], Looks], rng: np.random.Generator) -> Floats:
    """For each plan and each of the three tests, the look that stops the trial, or 0."""
    results = list(looks(rng))
    stops = np.zeros((len(PLANS), 3))
    for i, spending in enumerate(PLANS.values()):
        for j, df in enumerate((1, 1, 3)):
            if spending is None:
                stops[i, j] = 3 * _plan_once(df).crossed(results[-1][j], 1)
                continue
            crossed = [_plan(spending, df).crossed(r[j], k) for k, r in enumerate(results, 1)]
            stops[i, j] = crossed.index(True) + 1 if any(crossed) else 0
    return stops


@cache
def _plan_once(df: int) -> Boundaries:
    return Boundaries([1], df=df)


def _study(title: str, looks: Callable[..., Looks], effect: float, options: Options) -> None:
    null = options.run(title, partial(_stops, partial(looks, 300, 0)), 2000) > 0
    stops = options.run(f"{title}, power", partial(_stops, partial(looks, 300, effect)), 500)[
        ..., 0
    ]
    information = np.where(stops > 0, stops, 3).mean(axis=0) / 3
    rows = [
        [name, *(f"{100 * x:.1f}" for x in (*errors, power)), f"{share:.2f}"]
        for name, errors, power, share in zip(
            PLANS, null.mean(axis=0), (stops > 0).mean(axis=0), information, strict=True
        )
    ]
    errors = ["type I error, %: start differently", "start alike", "global"]
    table(title, ["plan", *errors, "power, %", "mean share of information"], rows)


def timing(options: Options) -> None:
    """Boundaries, the largest size and the expected size, from nothing."""
    plans: dict[str, tuple[int, dict[str, Any]]] = {
        "3 looks": (3, {}),
        "3 looks, global test on 5 df": (3, {"df": 5}),
        "10 looks, Pocock": (10, {"spending": "pocock"}),
        "10 looks, global test on 5 df": (10, {"df": 5}),
        "20 looks": (20, {}),
        "50 looks": (50, {}),
    }

    def solve(looks: int, settings: dict[str, Any]) -> None:
        plan = Boundaries(np.arange(1, looks + 1) / looks, **settings)
        plan.inflation(), plan.expected_size()

    rows = [
        [name, f"{np.median(timeit.repeat(partial(solve, *plan), number=1, repeat=5)):.3f}"]
        for name, plan in plans.items()
    ]
    table("timing", ["plan", "seconds"], rows)


if __name__ == "__main__":
    studies = {
        "values": partial(_study, "values", value_looks, 0.4),
        "logrank": partial(_study, "log-rank", survival_looks, np.log(0.55)),
        "timing": timing,
    }
    main(__doc__, studies)
