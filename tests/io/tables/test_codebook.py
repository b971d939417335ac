"""Named columns are read in one way, whatever their role and wherever the table comes from."""

import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from smarterlearn import InputError, SMARTDesign, Stage, TrialWarning
from smarterlearn.io import Source, ValueLabels, load, read_data
from tests.io.helpers import CSV, DESIGN, TABLE

ARMS = SMARTDesign([Stage("arm", ["CBT", "Drug"])])


def messy(seed, n=40):
    rng = np.random.default_rng(seed)
    columns = {
        "ARM": ["CBT", "cbt ", "Drug"],
        "Body Weight": [*(f"{kg} kg" for kg in range(50, 90)), "UNK"],
        "Site": ["North", "north", "South", "-99"],
        "dose": [1, 2, 3, -99],
        "Remitted": ["Yes", "No", "no", ""],
        "Why left": ["Moved away", "Lost to follow-up", ""],
        "unused": [-99, 5],
    }
    return pd.DataFrame({name: rng.choice(values, n) for name, values in columns.items()})


NAMED = {
    "outcomes": "remitted",
    "covariates": ["body_weight", "site", "dose"],
    "keep": "why_left",
    "missing": [-99, "UNK"],
}


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
@pytest.mark.parametrize("seed", range(5))
def test_a_file_and_its_table_give_the_same_columns(save, seed):
    table = messy(seed).set_axis([7, 3] * 20)
    before = table.copy()
    from_table = read_data(table, ARMS, **NAMED)
    from_file = read_data(save(table.to_csv(index=False)), ARMS, **NAMED)
    pd.testing.assert_frame_equal(table, before)
    pd.testing.assert_series_equal(from_table.pop("unused"), table["unused"])
    pd.testing.assert_frame_equal(
        from_table, from_file.drop(columns="unused").set_axis(table.index)
    )
    kilograms = pd.to_numeric(table["Body Weight"].str[:2], errors="coerce")
    np.testing.assert_array_equal(from_table["body_weight"], kilograms)


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_further_covariates_are_read_as_those_of_the_design(save):
    path = save(messy(0).to_csv(index=False))
    wider = SMARTDesign([Stage("arm", ["CBT", "Drug"], covariates=NAMED["covariates"])])
    expected = read_data(path, wider, **NAMED | {"covariates": ()})
    pd.testing.assert_frame_equal(read_data(path, ARMS, **NAMED), expected)


def test_a_clean_table_comes_back_as_it_is():
    table = TABLE.assign(
        smoker=[True, False, True, True, False],
        grade=pd.Categorical(list("bbaNa"), list("Nba"), ordered=True),
        site=["1", "2", "3", "1", None],
        visits=pd.array([1, None, 3, 4, 5], dtype="Int64"),
        seen=pd.Timestamp("2020-01-01"),
        notes=[[1], [], [2], [3], [4]],
    )
    others = list(table.columns[len(TABLE.columns) :])
    export = load(table, DESIGN, ["PHQ-9"], Source(missing=[-99]), covariates=others)
    assert export.frame is table
    assert not export.changed
    copy = read_data(table, DESIGN)
    copy.iloc[0, 0] = 0
    assert table.iloc[0, 0] == 31


def test_a_table_of_text_is_typed_and_a_categorical_loses_only_its_missing_codes():
    table = pd.read_csv(io.StringIO(CSV), dtype=str, keep_default_na=False)
    table["grade"] = pd.Categorical([3, 1, -99, 1, 2], [3, 2, 1, -99], ordered=True)
    export = load(table, DESIGN, ["phq 9"], Source(missing=[-99]), covariates=["Grade"])
    assert export.changed
    np.testing.assert_array_equal(export.frame["phq 9"], TABLE["PHQ-9"])
    assert export.frame["Grade"].dtype == pd.CategoricalDtype([3, 2, 1], ordered=True)


def test_value_labels_say_what_the_table_holds(tmp_path):
    labels = {
        "arm": {2: "drug", 1: "cbt"},
        "alive": {1: "Alive", 0: "Dead"},
        "pain": {1: "Never", 2: "Sometimes", 3: "Often", 4: "Always"},
        "status": {1: "Relapse", 9: "Lost to follow-up"},
    }
    columns = {"arm": [1, 2, 1], "alive": [1, 0, 1], "pain": [3, 1, 2], "status": [0, 1, 9]}
    table = pd.DataFrame(columns | {"well": ["Yes", "No", "Yes"]})
    pyreadstat.write_sav(table, str(path := tmp_path / "t.sav"), variable_value_labels=labels)
    export = load(path, ARMS, ["alive", "well"], Source(), covariates=["pain"], keep=["status"])
    assert export.value_labels == {
        "arm": ValueLabels({1: "CBT", 2: "Drug"}, True),
        "alive": ValueLabels({0: "Dead", 1: "Alive"}, False),
        "pain": ValueLabels(labels["pain"], True),
        "status": ValueLabels({0: "0", **labels["status"]}, True),
        "well": ValueLabels({0: "No", 1: "Yes"}, False),
    }
    assert list(export.value_labels["alive"].words) == [0, 1]
    assert list(export.frame["pain"].cat.categories) == ["Never", "Sometimes", "Often"]
    assert list(export.frame["status"]) == ["0", "Relapse", "Lost to follow-up"]


def long_table(visits, last=None, n=30):
    """A row per visit. The visit `last` repeats the one before it."""
    rng = np.random.default_rng(0)
    wide = pd.DataFrame({"id": range(n), "arm": np.resize(["CBT", "Drug"], n), "Age": 40})
    rows = [wide.assign(visit=v, y=rng.normal(size=n).round(3), Well="Yes") for v in visits]
    return pd.concat(rows if last is None else [*rows, rows[-1].assign(visit=last)])


LONG = {"outcomes": "y", "participant": "id", "visit": "visit"}


@pytest.mark.parametrize("saved", [True, False])
def test_a_long_table_keeps_further_columns(save, saved):
    table = long_table([0, 4]).assign(bmi=np.arange(60))
    data = save(table.to_csv(index=False)) if saved else table
    source = Source(participant="id", visit="visit")
    export = load(data, ARMS, ["well"], source, covariates=["age", "BMI_4"])
    assert list(export.frame["BMI_4"]) == list(range(30, 60))
    assert list(export.frame["age"]) == [40] * 30
    assert export.value_labels["well_4"].words == {1: "Yes"}
    assert not load(export.frame, ARMS, ["well_4"], source).changed
    with pytest.raises(InputError, match="bmi_0"):
        load(data, ARMS, ["well"], source, covariates=["bmi"])


@pytest.mark.parametrize(
    ("visits", "copy"), [([0, 4, 12], 99), ([0, 4, 12], 50), (["Week 0", "Week 4"], "Week 999")]
)
def test_a_summary_record_is_questioned(visits, copy):
    table = long_table(visits, copy)
    with pytest.warns(TrialWarning, match=rf"{copy}.*summary record.*{visits[-1]}'?\.$"):
        read_data(table, ARMS, **LONG)
    with pytest.warns(TrialWarning, match="were left out"):
        found = read_data(table, ARMS, visits=visits, **LONG)
    pd.testing.assert_frame_equal(found, read_data(long_table(visits), ARMS, **LONG))


def test_a_code_is_questioned_even_if_its_values_are_new():
    with pytest.warns(TrialWarning, match="summary record"):
        read_data(long_table([0, 4, 12, 99]), ARMS, **LONG)


def test_the_request_for_an_order_points_out_a_summary_record():
    with pytest.raises(InputError, match="Leave out 'End of Treatment'"):
        read_data(long_table(["Week 0", "Week 4"], "End of Treatment"), ARMS, **LONG)


@pytest.mark.parametrize("visits", [[0, 30, 90], [0, 28, 98], [0, 33, 66, 99], [1, 2, 3]])
def test_real_schedules_are_not_questioned(visits):
    assert read_data(long_table(visits), ARMS, **LONG).shape == (30, 1 + len(visits))


def test_reasons_for_stopping_come_back_as_words(tmp_path):
    design = SMARTDesign.nonresponders_rerandomized()
    design = SMARTDesign(design.stages, intercurrent="why")
    table = pd.DataFrame({"A1": [1, -1, 1], "WHY": [np.nan, 1, 9]})
    labels = {"WHY": {9: "Lost to follow-up"}}
    pyreadstat.write_sav(table, str(path := tmp_path / "t.sav"), variable_value_labels=labels)
    assert list(read_data(path, design)["why"].dropna()) == ["1", "Lost to follow-up"]
