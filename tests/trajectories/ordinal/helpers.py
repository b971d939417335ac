"""A simulated trial with five levels at three visits, and geepack's results for it."""

import json
from pathlib import Path

import pandas as pd

from smarterlearn import SMARTDesign, Stage, WeightedReplicatedGEE

FOLDER = Path(__file__).parents[2] / "reference"
R = json.loads((FOLDER / "ordinal_sim.json").read_text())["results"]
TABLE = pd.read_csv(FOLDER / "sim_ordinal.csv")
ORDER = ["severe", "moderate", "mild", "minimal", "none"]
VISITS, TIMES = ["Y0", "Y8", "Y16"], [0, 8, 16]
STAGES = [
    Stage("A1", [1, -1], covariates=["x"]),
    Stage("A2", {0: [1, -1], 1: None}, given="R", start=8),
]
DESIGN = SMARTDesign(STAGES)
MISSED = "ignore:.*outcomes are missing"


def model(design=DESIGN, **settings):
    settings = {"times": TIMES, "order": ORDER, "trajectory": "saturated", **settings}
    return WeightedReplicatedGEE(design, family="ordinal", **settings)


def fit(table=TABLE, design=DESIGN, **settings):
    return model(design, **settings).fit(table, table[VISITS])


def final(table=TABLE, design=DESIGN, **settings):
    return model(design, times=None, **settings).fit(table, table["Y16"])
