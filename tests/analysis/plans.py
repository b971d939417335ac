"""Small plans and trials for the tests of the analysis layer."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from smarterlearn import SMARTDesign, Stage
from smarterlearn.report import AnalysisPlan, document_of, run_plan

REFERENCE = Path(__file__).parents[1] / "reference"
SECOND = Stage("A2", {0: [1, -1], 1: None}, given="R", start=4)
DESIGN = SMARTDesign([Stage("A1", [1, -1]), SECOND])
VISITS = {"columns": ["y0", "y4", "y8", "y12"], "times": [0, 4, 8, 12]}


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())["results"]


def simulated(name):
    return pd.read_csv(REFERENCE / f"sim_{name}.csv")


def trial(n=240, seed=0, arms=(1, -1)):
    """Scores at four visits, a binary outcome, a cost and a survival time. Nothing is missing."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"A1": rng.permutation(np.resize(arms, n)), "R": rng.binomial(1, 0.4, n)})
    data["A2"] = np.where(data["R"] == 0, rng.choice([1, -1], n), np.nan)
    data["age"], data["sex"] = rng.integers(20, 70, n), rng.choice(["F", "M"], n)
    own, first = rng.normal(20, 4, n), (data["A1"] == arms[0]) * 1.0
    for week in VISITS["times"]:
        later = (week > 4) * data["A2"].fillna(0)
        data[f"y{week}"] = (own + 0.15 * week * first + 0.5 * later + rng.normal(size=n)).round(2)
    data["well"] = (data["y12"] > 20) * 1
    data["cost"] = (300 + 100 * first - 5 * data["y12"] + rng.normal(0, 30, n)).round()
    data["decided"] = 2.0
    death, closing = 2.5 + rng.exponential(10 + 4 * first), rng.uniform(15, 30, n)
    data["time"], data["died"] = np.minimum(death, closing).round(2), (death <= closing) * 1
    return data


def plan(outcome, design=DESIGN, top=None, others=(), **analysis):
    """A plan with one primary analysis, by default of the first stage."""
    settings = {
        "outcome": [{"name": "Outcome", "better": "higher", **outcome}, *others],
        "analysis": [
            {"role": "primary", "outcome": "Outcome", "compare": {"stage": "A1"}} | analysis
        ],
    }
    return AnalysisPlan(design, settings | (top or {}))


def run(data, outcome, design=DESIGN, top=None, others=(), **analysis):
    return run_plan(plan(outcome, design, top, others, **analysis), data)


def numbers(estimates):
    return estimates.summary()[["estimate", "std_error"]].to_numpy()


def primary(report):
    return numbers(report.estimates["primary 1"])


def words(report):
    """All that a report says, on one line."""
    blocks = [block for part in document_of(report).sections.values() for block in part]
    parts = ("text", "caption", "note", "header", "rows")
    return " ".join(" ".join(str(getattr(b, p, "")) for b in blocks for p in parts).split())
