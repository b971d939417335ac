"""Coverage of what a plan estimates through visits, windows and intercurrent events.

Usage: python -m benchmarks.plans.coverage
"""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.harness import Floats, Options, main, record, table
from smarterlearn import InputError, SMARTDesign, Stage
from smarterlearn.report import AnalysisPlan, run_plan

SECOND = Stage("A2", {0: [1, -1], 1: None}, given="R", start=4)
DESIGN = SMARTDesign([Stage("A1", [1, -1]), SECOND], intercurrent="why")
WEEKS = (0, 4, 8, 12)
VISITS = [f"y{week}" for week in WEEKS]
#: Large enough that the truths' own error is under a fiftieth of a trial's standard error.
POPULATION = 2_000_000

_STRATEGIES = {"Died": 0, "Moved": "hypothetical"}
_SCORE = {"outcome": "Score", "strategies": _STRATEGIES}
ANALYSES = {
    "At week 4": _SCORE | {"at": 4},
    "Week 12: composite, hypothetical and treatment policy": _SCORE,
    "Average from week 4 to 12": _SCORE | {"summary": "average", "during": [4, 12]},
    "Change from week 0 to 12": _SCORE | {"summary": "change", "during": [0, 12]},
    "Second stage's change, adjusted for week 4": _SCORE
    | {"summary": "change", "during": [4, 12], "compare": {"stage": "A2"}, "adjust": ["y4"]},
    "Missing is failure": {"outcome": "Well", "missing": "failure"},
}


def simulate(n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A trial as it is recorded, and the scores that its estimands are about.

    Scores level off. Leaving and moving depend on the last visit, more so in the first arm.
    """
    a1 = rng.choice([1, -1], n)
    level, speed = rng.normal(5, 1, n), rng.normal(0, 0.5, n)
    y = {
        w: level + (1 - np.exp(-w / 4)) * (0.25 * a1 + speed) + rng.normal(0, 0.6, n) for w in WEEKS
    }
    died, responds = rng.random(n) < 0.04, y[4] > 5.4
    declined = ~died & ~responds & (rng.random(n) < 0.1)
    a2 = np.where(died | responds | declined, np.nan, rng.choice([1, -1], n))
    for week in (8, 12):
        y[week] += 0.025 * week * np.nan_to_num(a2) - 0.5 * declined
    wanted = pd.DataFrame({f"y{w}": np.where(died & (w > 0), 0, y[w]) for w in WEEKS})
    wanted = wanted.assign(A1=a1, A2=a2)
    free = ~died & ~declined
    moved = free & (rng.random(n) < expit(-2.8 - (y[8] - 5)))
    left = free & ~moved & (rng.random(n) < expit(-2.2 - (a1 == 1) * (y[4] - 5)))
    data = wanted.assign(R=np.where(died, np.nan, responds))
    data.loc[died, VISITS[1:]] = data.loc[left, VISITS[2:]] = np.nan
    data.loc[moved, "y12"] -= 2
    data["why"] = np.select([died, declined, moved], ["Died", "Declined", "Moved"], None)
    data["when"] = np.select([died, declined, moved], [2, 4, 10], np.nan)
    data["well"] = (data["y12"] > 5).astype(float).mask(data["y12"].isna())
    return data, wanted.assign(well=data["well"].fillna(0))


@cache
def truths() -> list[float]:
    _, wanted = simulate(POPULATION, np.random.default_rng(0))
    y0, y4, y8, y12 = (wanted[visit] for visit in VISITS)
    summaries = [y4, y12, (y4 + 2 * y8 + y12) / 4, y12 - y0, y12 - y4, wanted["well"]]
    stages = ["A1", "A1", "A1", "A1", "A2", "A1"]
    means = (
        own.groupby(wanted[stage]).mean() for own, stage in zip(summaries, stages, strict=True)
    )
    return [mean[1] - mean[-1] for mean in means]


def plan() -> AnalysisPlan:
    score = {"name": "Score", "columns": VISITS, "times": list(WEEKS), "better": "higher"}
    shared = {"role": "secondary", "compare": {"stage": "A1"}}
    settings = {
        "flow": {"intercurrent_time": "when"},
        "outcome": [score, {"name": "Well", "columns": ["well"], "better": "higher"}],
        "analysis": [shared | analysis for analysis in ANALYSES.values()],
    }
    return AnalysisPlan(DESIGN, settings)


def one_trial(n: int, truth: list[float], rng: np.random.Generator) -> Floats:
    try:
        found = run_plan(plan(), simulate(n, rng)[0]).estimates
    except InputError:
        return np.full((len(truth), 3), np.nan)
    return np.vstack([record(found[f"secondary {j}"], [t]) for j, t in enumerate(truth, 1)])


def coverage(options: Options) -> None:
    rows = []
    for n in (100, 400):
        results = options.run(f"plans {n}", partial(one_trial, n, truths()), 500)
        fitted = results[~np.isnan(results[:, 0, 0])]
        for name, truth, own in zip(ANALYSES, truths(), fitted.transpose(1, 2, 0), strict=True):
            estimate, std_error, covers = own
            figures = (estimate.mean() - truth, estimate.std(), std_error.mean())
            counts = (n, len(fitted), len(results) - len(fitted))
            rows.append([name, *counts, *(f"{f:.3f}" for f in figures), f"{covers.mean():.1%}"])
    header = ["Analysis", "n", "Trials", "Refused", "Bias", "SD", "Mean SE", "Coverage"]
    table("Visits, windows and intercurrent events", header, rows)


if __name__ == "__main__":
    main(__doc__, {"coverage": coverage})
