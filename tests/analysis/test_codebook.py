"""Every column of a plan is read once, in one way, and no analysis changes it for another."""

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, SMARTDesign, Stage
from smarterlearn.report import AnalysisPlan, run_plan
from tests.analysis.plans import DESIGN, VISITS, plan, primary, run, trial, words

SURVIVAL = {"columns": ["time"], "decision_times": {"A2": "decided"}, "horizon": 12}


def test_two_outcomes_on_one_censoring_flag_each_read_it_once(assert_reproduced):
    data = trial().assign(CNSR=lambda table: 1 - table["died"])
    flagged = SURVIVAL | {"event": "CNSR", "event_value": 0}
    later = {"name": "Later", "better": "higher"} | flagged | {"horizon": 14}
    report = run(data, flagged, others=[later])
    assert primary(report) == pytest.approx(primary(run(data, SURVIVAL | {"event": "died"})))
    assert f"{data['died'].sum()} events (CNSR = 0)" in " ".join(str(report).split())
    assert_reproduced(report, data=data)


def test_an_outcomes_codes_keep_their_words_in_the_baseline_table():
    data = trial().assign(ill0=np.resize([2, 1, 1, 1], 240), ill12=lambda t: t["well"] + 1)
    outcome = {"columns": ["ill0", "ill12"], "times": [0, 12], "event_value": "Present"}
    levels = {"levels": {"1": "Absent", "2": "Present"}}
    report = run(
        data,
        outcome,
        top={"baseline": ["ill0"], "column": dict.fromkeys(outcome["columns"], levels)},
    )
    table = report.tables["baseline"].set_index("Characteristic")
    assert list(table.columns) == ["A1 = 1", "A1 = -1", "Overall"]
    assert table.loc["Present", "Overall"] == "60 (25.0)"
    assert f"{data['well'].sum()} had the event (Present)" in words(report)


@pytest.mark.parametrize("from_file", [False, True])
def test_units_letter_case_and_yes_mean_the_same_in_every_role(
    from_file, tmp_path, assert_reproduced, monkeypatch
):
    data = trial()
    expected = run(data, {"columns": ["well"]}, adjust=["age"], subgroups=["age"])
    messy = data.assign(
        well=data["well"].map({1: "Yes", 0: "No"}), age=data["age"].astype(str) + " y"
    )
    source = messy = messy.rename(columns={"age": "AGE"})
    if from_file:
        monkeypatch.chdir(tmp_path)
        messy.to_csv(source := "trial.csv", index=False)
    report = run(
        source, {"columns": ["well"], "event_value": "Yes"}, adjust=["age"], subgroups=["age"]
    )
    pd.testing.assert_frame_equal(report.to_frame(), expected.to_frame())
    assert_reproduced(report, data=messy)


def test_value_labels_name_the_event_and_order_the_levels(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    data = trial().assign(status=lambda table: 1 - table["died"], pain=np.resize([1, 2, 3], 240))
    labels = {"status": {0: "Dead", 1: "Alive"}, "pain": {1: "Never", 2: "Often", 3: "Always"}}
    pyreadstat.write_sav(data, str(path := tmp_path / "trial.sav"), variable_value_labels=labels)
    outcome = SURVIVAL | {"event": "status"}
    (warning,) = run(path, outcome).warnings
    assert "events (Alive)" in warning and "event_value" in warning  # noqa: PT018
    expected = primary(run(data, SURVIVAL | {"event": "died"}))
    for code in (0, "Dead"):
        report = run(
            path, outcome | {"event_value": code}, subgroups=["pain"], top={"baseline": ["pain"]}
        )
        assert primary(report) == pytest.approx(expected)
        assert f"{data['died'].sum()} events (Dead)" in words(report)
    for name in ("baseline", "primary_1_subgroups"):
        rows = [row for row in report.tables[name].iloc[:, 0] if row in labels["pain"].values()]
        assert rows == ["Never", "Often", "Always"]


def test_codes_with_one_name_are_one_subgroup():
    data = trial().assign(race=np.resize([1, 2, 3], 240))
    column = {"race": {"levels": {"1": "White", "2": "Other", "3": "Other"}}}
    report = run(data, {"columns": ["y12"]}, top={"column": column}, subgroups=["race"])
    assert list(report.estimates["primary 1 by race"].n) == [80, 160]


def test_cut_points_make_the_subgroups(assert_reproduced):
    data = trial()
    report = run(
        data, {"columns": ["y12"]}, top={"column": {"age": {"cuts": [35, 50]}}}, subgroups=["age"]
    )
    groups = [data["age"] < 35, data["age"].between(35, 49), data["age"] >= 50]
    means = [data[group].groupby("A1")["y12"].mean() for group in groups]
    found = report.estimates["primary 1 by age"]
    assert list(found.estimate) == pytest.approx([each[1] - each[-1] for each in means])
    assert "35 to below 50" in words(report)
    assert "at the median" not in words(report)
    assert_reproduced(report, data=data)


def test_a_response_keeps_its_codes_for_the_design_while_it_is_an_outcome():
    second = Stage("A2", {"no": [1, -1], "yes": None}, given="R", start=4)
    design = SMARTDesign([Stage("A1", [1, -1]), second])
    data = trial()
    coded = data.assign(
        R=data["R"].map({1: "yes", 0: "no"}), later=data["well"].map({1: "yes", 0: "no"})
    )
    found = run(
        coded,
        {"columns": ["R", "later"], "times": [4, 12], "event_value": "yes"},
        design,
        compare="all",
    )
    assert primary(found) == pytest.approx(primary(run(data, {"columns": ["well"]}, compare="all")))


def test_awkward_but_ordinary_input():
    data = trial().assign(screening="too old")
    data["self"] = np.resize([1, 2, 3], 240)
    top = {"baseline": ["self"], "column": {"self": {"kind": "category"}}}
    assert "baseline" in run(data, {"columns": ["y12"]}, top=top, adjust=["self"]).tables
    with pytest.raises(InputError, match="screening"):
        run(data, {"columns": ["y12"]}, top={"flow": {"excluded": "screening"}})
    with pytest.raises(InputError, match="alpha"):
        plan({"columns": ["y12"]}, top={"alpha": 10**400})


def test_the_users_table_is_never_changed():
    data = trial().assign(well=lambda table: table["well"] + 1)
    before = data.copy()
    settings = plan({"columns": ["well"], "event_value": 2}, missing="failure").to_dict()
    run_plan(AnalysisPlan(DESIGN, settings | {"column": {"age": {"missing": [30]}}}), data)
    pd.testing.assert_frame_equal(data, before)


def test_a_files_words_name_columns_options_and_harms(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    data = trial().assign(rash=np.resize([1, 2, 2], 240))
    labels = {"A1": {1: "App", -1: "Coaching"}, "rash": {1: "Yes", 2: "No"}}
    path = tmp_path / "trial.sav"
    pyreadstat.write_sav(
        data, str(path), variable_value_labels=labels, column_labels={"y0": "Baseline score"}
    )
    top = {"harms": {"A1": ["rash"]}}
    report = run(path, VISITS, top=top, adjust=["y0"], reference="App", subgroups=["sex"])
    assert primary(report)[0, 0] == pytest.approx(-primary(run(data, VISITS, adjust=["y0"]))[0, 0])
    assert (report.estimates["primary 1 by sex"].estimate < 0).all()
    assert "Adjusted for Baseline score" in words(report)
    had_it = ((data["rash"] == 1) & (data["A1"] == 1)).sum()
    assert report.tables["harms"]["App"].item().startswith(f"{had_it}/120")


def test_a_value_repeated_on_each_row_of_a_long_file_is_one_for_each_person(tmp_path):
    data = trial().rename_axis("id").reset_index()
    long = pd.concat(data.assign(week=week, score=data[f"y{week}"]) for week in (0, 4, 12))
    long = long[(long["week"] < 12) | (long["id"] > 30)]
    long[["id", "week", "A1", "R", "A2", "score", "cost"]].to_csv(
        path := tmp_path / "long.csv", index=False
    )
    found = run(path, {"columns": ["cost"]}, top={"read": {"participant": "id", "visit": "week"}})
    assert primary(found) == pytest.approx(primary(run(data, {"columns": ["cost"]})))


def test_text_in_a_column_that_is_cut_is_named():
    data = trial().astype({"age": object})
    data.loc[3, "age"] = "refused"
    with pytest.raises(InputError, match="refused"):
        run(data, {"columns": ["y12"]}, top={"column": {"age": {"cuts": [50]}}}, subgroups=["age"])
