import re
import warnings

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, SMARTDesign, TrialWarning
from smarterlearn.report import baseline_table

DESIGN = SMARTDesign.nonresponders_rerandomized(["CBT", "Drug"], ["Add", "Switch"])


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 150
    data = pd.DataFrame({"A1": rng.choice(["CBT", "Drug"], n), "R": rng.binomial(1, 0.4, n)})
    data["A2"] = np.where(data["R"] == 0, rng.choice(["Add", "Switch"], n), None)
    data["age"], data["cost"] = rng.normal(45, 12, n), rng.lognormal(3, 1, n)
    data["sex"], data["site"] = rng.choice(["F", "M"], n), rng.choice([1, 2, 3, 7, 8, 11, 12], n)
    data.loc[:4, "age"] = data.loc[9:15, "sex"] = None
    return data


def numbers(cell):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", str(cell))]


@pytest.mark.parametrize("stage", [None, "A2"])
def test_agrees_with_tableone(data, stage):
    columns = ["age", "cost", "sex", "site"]
    ours = baseline_table(DESIGN, data, columns, stage, kinds={"cost": "skewed"})
    with warnings.catch_warnings(action="ignore"):
        theirs = pytest.importorskip("tableone").TableOne(
            data if stage is None else data[data["R"] == 0],
            columns=columns,
            categorical=["sex", "site"],
            nonnormal=["cost"],
            groupby=stage or "A1",
            include_null=False,
            order={"site": [str(site) for site in sorted(set(data["site"]))]},
        )
    table = theirs.tableone.droplevel(0, axis=1)
    rows = ours[ours.index.get_level_values("level") != "Missing"]
    assert len(rows) == len(table) == 12
    for arm in ours:
        assert list(map(numbers, rows[arm])) == list(map(numbers, table[arm]))
    blanks = ours.xs("Missing", level="level")["Overall"].astype(int)
    assert list(blanks) == [count for count in table["Missing"] if count not in ("", 0)]


def test_names_and_the_order_of_levels(data):
    levels = {"A1": {"CBT": "Therapy"}, "sex": {"M": "Male", "F": "Female"}}
    before = data.copy()
    table = baseline_table(DESIGN, data, ["sex"], labels={"sex": "Sex"}, levels=levels)
    assert list(table.columns) == ["Therapy", "Drug", "Overall"]
    assert list(table.loc["Sex, n (%)"].index) == ["Male", "Female", "Missing"]
    pd.testing.assert_frame_equal(data, before)


def test_no_participant_is_named(data):
    table = baseline_table(DESIGN, data.assign(name=[f"P{i}" for i in data.index]), ["name"])
    assert table.loc["name, distinct values", "Overall"].item() == "150"


def test_a_missing_code_is_not_averaged_silently(data):
    with pytest.warns(TrialWarning, match="-99"):
        baseline_table(DESIGN, data.fillna({"age": -99}), ["age"])


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        (["Age"], {}, "Did you mean 'age'"),
        (["age"], {"stage": "R"}, "treatment columns"),
        (["age"], {"kinds": {"age": "skew"}}, "Did you mean 'skewed'"),
        (["sex"], {"kinds": {"sex": "number"}}, "numbers are needed"),
        (["seen"], {}, "dates"),
    ],
)
def test_errors(data, columns, settings, message):
    data["seen"] = pd.date_range("2024-01-01", periods=len(data))
    with pytest.raises(InputError, match=message):
        baseline_table(DESIGN, data, columns, **settings)
