"""The value labels of SPSS, SAS and Stata files."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from smarterlearn import InputError, SMARTDesign, Stage, TrialWarning
from smarterlearn.io import read_data


@pytest.fixture
def labelled(tmp_path):
    def write(columns, **labels):
        path = tmp_path / "trial.sav"
        pyreadstat.write_sav(pd.DataFrame(columns), str(path), variable_value_labels=labels)
        return path

    return write


@pytest.mark.parametrize(
    "labels",
    [
        {88: "Refused", 97: "Don't know"},
        {-1: "Not applicable", -2: "-2. Missing"},
        {8: "keine Angabe", 9: "weiß nicht", 0: "never", 3: "often", 5: "always"},
    ],
)
def test_codes_labelled_as_missing_are_blank(labelled, labels):
    codes = list(labels)[:2]
    path = labelled({"y": [0, 3, 5, *codes]}, y=labels)
    with pytest.warns(TrialWarning, match=f"read as missing.*{codes[0]} "):
        np.testing.assert_array_equal(read_data(path, outcomes="y")["y"], [0, 3, 5, np.nan, np.nan])
    with pytest.warns(TrialWarning, match="being read as numbers"):
        assert list(read_data(path, outcomes="y", value_labels=False)["y"])[3:] == codes
    assert read_data(path, outcomes="y", missing=codes)["y"].count() == 3


@pytest.mark.parametrize("labels", [{0: "Not applicable"}, {4: "Unknown"}, {77: "ei tiedossa"}])
def test_a_doubtful_label_is_only_warned_of(labelled, labels):
    path = labelled({"y": [1, 3, 5, *labels]}, y=labels)
    with pytest.warns(TrialWarning, match="being read as numbers.*missing="):
        assert read_data(path, outcomes="y")["y"].count() == 4


def test_labels_at_the_ends_of_a_scale_are_measurements(labelled):
    labels = {0: "No pain", 10: "Worst pain", -2: "Declined a lot", 90: "90 or older"}
    columns = {"y": [0, 1, 5, 9, 10], "age": [60, 70, 80, 89, 90]}
    frame = read_data(labelled(columns, y=labels, age=labels), outcomes=["y", "age"])
    assert frame.to_dict("list") == columns


def test_a_response_labelled_as_missing_is_blank(labelled):
    design = SMARTDesign([Stage("A1", [1, -1]), Stage("A2", {0: [1, -1], 1: None}, given="R")])
    path = labelled({"A1": [1, 1], "R": [1, 9], "A2": [np.nan] * 2}, R={9: "Lost to follow-up"})
    with pytest.warns(TrialWarning, match="'R': 9 .* in 1 row"):
        assert list(read_data(path, design)["R"].isna()) == [False, True]


@pytest.mark.parametrize("role", ["cluster", "covariate", "participant"])
def test_codes_that_share_a_label_stay_apart(labelled, role):
    path = labelled({"arm": [1, -1, 1], "x": [1, 2, 3]}, x={1: "Hill", 2: "hill ", 3: "Dale"})
    stage = Stage("arm", [1, -1], covariates=["x"] * (role == "covariate"))
    design = SMARTDesign([stage], cluster="x" if role == "cluster" else None)
    with pytest.warns(TrialWarning, match="same value label"):
        frame = read_data(path, design, participant="x" if role == "participant" else None)
    assert list(frame["x"]) == ["Hill (1)", "hill (2)", "Dale"]


def test_treatments_that_share_a_label_are_announced(labelled):
    path = labelled({"arm": [1, 2, 3]}, arm={1: "CBT", 2: "Drug", 3: "Drug"})
    with pytest.warns(TrialWarning, match="codes 2, 3 .* read as one"):
        read_data(path, SMARTDesign([Stage("arm", ["CBT", "Drug"])]))


@pytest.mark.parametrize(
    ("names", "order"),
    [
        (["Intake", "Discharge", "Home"], ["Intake", "Discharge", "Home"]),
        (["month 3", "week 2", "week 8"], ["week 2", "week 8", "month 3"]),
        (["Discharge", "Home", "Intake"], None),
    ],
)
def test_labelled_visits_go_by_their_names_or_else_their_codes(labelled, names, order):
    path = labelled({"id": 1, "v": [3, 1, 2], "y": [7, 5, 6]}, v=dict(enumerate(names, 1)))
    settings = {"outcomes": "y", "participant": "id", "visit": "v"}
    if order is None:
        with pytest.raises(InputError, match="do not show the order"):
            read_data(path, **settings)
    else:
        assert list(read_data(path, **settings)) == [f"y_{name}" for name in order]
