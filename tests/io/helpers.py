"""A small trial, as a table and as the text of its file."""

import numpy as np
import pandas as pd

from smarterlearn import SMARTDesign, Stage
from smarterlearn.io import read_data

DESIGN = SMARTDesign(
    [
        Stage("Stage 1 arm", ["Thérapie", "None"], covariates=["âge", "sex"]),
        Stage("A2", {0: [1, -1], 1: None}, given="R"),
    ]
)
CSV = """\
id,âge,sex,Stage 1 arm,R,A2,PHQ-9
1,31,Female,Thérapie,0,1,12.5
2,45,Male,None,1,,1250.25
3,28,Female,None,0,-1,-3.125
4,52,Male,Thérapie,0,-1,
5,39,Female,None,1,,7
"""
TABLE = pd.DataFrame(
    {
        "âge": [31, 45, 28, 52, 39],
        "sex": ["Female", "Male", "Female", "Male", "Female"],
        "Stage 1 arm": ["Thérapie", "None", "None", "Thérapie", "None"],
        "R": [0, 1, 0, 0, 1],
        "A2": [1, np.nan, -1, -1, np.nan],
        "PHQ-9": [12.5, 1250.25, -3.125, np.nan, 7],
    }
)


def read(path, **settings):
    return read_data(path, DESIGN, outcomes="PHQ-9", **settings)


def assert_is_table(frame):
    pd.testing.assert_frame_equal(frame[TABLE.columns].reset_index(drop=True), TABLE)
