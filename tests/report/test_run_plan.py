import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from smarterlearn import (
    InputError,
    SMARTDesign,
    SMARTERValue,
    SMARTSurvival,
    Stage,
    WeightedReplicatedGEE,
)
from smarterlearn._analysis import field_of
from smarterlearn.planning import simulate_trial
from smarterlearn.report import AnalysisPlan, check_plan, document_of, read_plan, run_plan

VISITS = {"columns": ["Y0", "Y4", "Y12"], "times": [0, 4, 12]}


def plan_for(design, outcome, top=None, **analysis):
    outcome = {"columns": [outcome]} if isinstance(outcome, str) else outcome
    analysis = {"role": "primary", "outcome": "Y", "compare": {"stage": "A1"}} | analysis
    settings = {"outcome": [{"name": "Y", "better": "higher"} | outcome], "analysis": [analysis]}
    return AnalysisPlan(design, settings | (top or {}))


def text_of(report, *headings):
    sections = document_of(report).sections
    blocks = [block for heading in headings or sections for block in sections[heading]]
    parts = ("text", "caption", "note", "header", "rows")
    return " ".join(str(getattr(block, part, "")) for block in blocks for part in parts)


def assert_same(found, expected):
    np.testing.assert_allclose(found.summary(), expected.summary(), rtol=1e-9)


@pytest.fixture(scope="module")
def study(tmp_path_factory, make_trial):
    """The plan of version 1 on an untidy export: its folder, the tidy table, and the report."""
    data = make_trial()
    data.loc[:14, "Y12"], data.loc[20:22, "age"], data.loc[30:31, "site"] = np.nan, np.nan, np.nan
    export = data.astype(object).assign(screen_failure="no", withdrawal=None)
    export.loc[:9, "withdrawal"] = "Moved away"
    export.loc[:4, "Y12"], export.loc[5, "Y12"], export.loc[20, "age"] = -99, "UNK", "n/a"
    screened = pd.DataFrame({"id": [f"patient-s{i}" for i in range(12)], "age": 99})
    screened["screen_failure"] = ["Too old"] * 7 + ["Declined"] * 5
    folder = tmp_path_factory.mktemp("study")
    pd.concat([screened, export]).to_csv(folder / "export.csv", index=False)
    plan = read_plan(Path(__file__).with_name("plan_v1.toml"))
    return folder, data, run_plan(plan, folder / "export.csv")


def test_the_script_prints_every_number(study, monkeypatch, assert_reproduced):
    monkeypatch.chdir(study[0])
    printed = assert_reproduced(study[2])
    holm = list(study[2].to_dict()["holm"].values())
    assert any(isinstance(part, np.ndarray) and list(part) == holm for part in printed)
    assert any(hasattr(part, "tipping_points") for part in printed)
    (message,) = study[2].warnings
    assert "'age' is blank for participants 'patient-20'" in message


def test_rows_are_those_of_the_estimators(study, design):
    _, data, report = study
    found = report.estimates
    arms = data.groupby("A1")["Y12"]
    # Complete cases of the first stage are plain means, as the later weights are all alike.
    assert found["primary 1 complete"].estimate.item() == pytest.approx(arms.mean().diff()[1])
    assert list(found["primary 1 complete groups"].n) == list(arms.count()[[1, -1]])
    filled = data.assign(site=data["site"].map(str, na_action="ignore"))
    filled["site"] = filled["site"].fillna("(blank)")
    first = Stage("A1", [1, -1], covariates=["age", "Y0", "site"])
    second = Stage("A2", {0: ["add", "switch"], 1: None}, given="R", covariates=["Y4"])
    adjust = ["Y0", "age", "site"]
    settings = {"method": "aipw", "strata": adjust, "auxiliary": [*adjust, "Y4"]}
    value = SMARTERValue(SMARTDesign([first, second]), missing_baseline="mean", **settings)
    value.fit(filled, data["Y12"])
    assert_same(found["primary 1"], value.main_effect("A1"))
    assert_same(found["primary 1 by sex"], value.subgroups(data["sex"]))

    complete = data.dropna(subset="Y12")
    gee = WeightedReplicatedGEE(design, times=[0, 4, 12], trajectory="saturated", covariates=[])
    averages = gee.fit(complete, complete[VISITS["columns"]]).auc(average=True)
    assert_same(found["secondary 1"], averages.contrast("(1, add)", "(-1, switch)"))

    survival = SMARTSurvival(design, decision_times={"A2": "decided"})
    survival.fit(data, data[["weeks", "relapsed"]])
    assert_same(found["secondary 3 unadjusted"], survival.by_option("A1").hazard_ratios("A1 = -1"))
    assert_same(
        found["exploratory 2"], survival.restricted_mean(30).contrast("(1, add)", "(1, switch)")
    )


def test_a_binary_outcome_has_ratios_and_primary_analyses_have_holms_method(study):
    _, data, report = study
    add, switch = data.groupby("A2")["remitted"].mean()
    assert report.estimates["primary 2 risk ratio"].estimate.item() == pytest.approx(add / switch)
    odds = add / (1 - add) / (switch / (1 - switch))
    assert report.estimates["primary 2 odds ratio"].estimate.item() == pytest.approx(odds)
    p = {key: report.estimates[key].summary()["p_value"].item() for key in report.to_dict()["holm"]}
    low, high = sorted(p, key=p.get)
    assert report.to_dict()["holm"] == {low: 2 * p[low], high: max(2 * p[low], p[high])}
    table = report.tables["primary"]
    assert list(table["Outcome"])[1:7] == [
        "Therapy",
        "Medication",
        "Therapy vs Medication",
        "Unadjusted",
        "Complete cases, unadjusted",
        "Multiple imputation",
    ]
    assert list(table["Outcome"])[-2:] == ["Risk ratio", "Odds ratio"]
    assert (table["Holm p"] != "").sum() == 2


def test_the_report_leads_with_the_primary_analysis_and_names_nobody(study):
    report = study[2]
    sections = document_of(report).sections
    assert sections["Summary"][0].text.startswith("Primary analysis. Depression at 12 weeks")
    assert list(sections)[3:6] == ["Primary analyses", "Secondary analyses", "Exploratory analyses"]
    everything = text_of(report)
    assert "patient-" not in everything
    assert "172 people were assessed, and 12 excluded. 160 participants entered" in everything
    assert report.to_dict()["plan_sha256"] in everything
    assert "3 of age given the mean of all arms; 2 of site made a category" in everything
    methods = text_of(report, "Methods")
    assert all(part in methods for part in ("age, Y0 and site", "20 imputations", "Holm's method"))
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["participants"]["trial"] == 160
    assert repr(pickle.loads(pickle.dumps(report))) == repr(report)


@pytest.mark.parametrize(
    ("figure", "table", "columns"),
    [
        ("primary_1_subgroups", "primary_1_subgroups", ("Difference", "95% interval")),
        ("secondary_3_subgroups", "secondary_3_subgroups", ("Hazard ratio", "95% interval")),
        ("exploratory_1_regimes", "exploratory_1_regimes", ("Estimate", "95% interval")),
    ],
)
def test_a_figure_prints_the_digits_of_its_table(study, figure, table, columns):
    (ax,) = study[2].figures[figure].axes
    drawn = [text.get_text().replace("−", "-") for text in ax.texts]
    rows = study[2].tables[table][list(columns)].to_numpy()
    cells = [f"{value} ({interval.replace(' to ', ', ')})" for value, interval in rows if value]
    assert cells == [text for text in drawn if re.match(r"-?\d.* \(", text)]
    assert not re.match("Estimate|Time$", ax.get_xlabel())


def test_the_summary_has_the_digits_of_the_table(study):
    row = study[2].tables["primary"].iloc[3]
    assert f"{row['Effect']} (95% interval {row['95% interval']};" in text_of(study[2], "Summary")


@pytest.mark.parametrize(
    "top", [{"column": {"Y12": {"missing": [-99]}}}, {"read": {"missing": [-99]}}]
)
def test_progress_is_told_and_the_data_are_left_alone(design, make_trial, top):
    data, calls = make_trial(), []
    data.loc[0, "Y12"] = -99
    before, plan = data.copy(), plan_for(design, "Y12", top)
    report = run_plan(plan, data, progress=lambda *call: calls.append(call))
    assert [call[:2] for call in calls] == [(0, 2), (1, 2), (2, 2)]
    pd.testing.assert_frame_equal(data, before)
    assert report.to_dict()["participants"]["trial_without_outcome"] == 1
    assert "Learned regime" not in document_of(report).sections


@pytest.mark.parametrize(
    ("outcome", "top", "analysis", "field", "message"),
    [
        ("Y21", {}, {}, ("outcome", 0, "columns"), "Did you mean 'Y12'"),
        ("Y12", {"baseline": ["agee"]}, {}, ("baseline",), "Did you mean 'age'"),
        ("Y12", {}, {"adjust": ["bmi"]}, ("analysis", 0, "adjust"), "no column 'bmi'"),
        ("Y12", {"column": {"Y12": {"range": [0, 9]}}}, {}, ("column", "Y12", "range"), "outside"),
        ({"columns": ["Y0", "Y12"]}, {}, {}, ("outcome", 0, "times"), "one number for each"),
        ({"columns": ["Y12"], "type": "count"}, {}, {}, ("outcome", 0, "type"), "whole numbers"),
        (
            {"columns": ["site"], "event_value": 3},
            {},
            {},
            ("outcome", 0, "event_value"),
            "one other",
        ),
        ("Y12", {}, {"summary": "change"}, ("analysis", 0, "summary"), "several visits"),
        ({"columns": ["weeks"], "event": "site"}, {}, {}, ("analysis", 0), "site"),
    ],
)
def test_a_plan_that_does_not_fit_the_data(
    design, make_trial, outcome, top, analysis, field, message
):
    plan = plan_for(design, outcome, top, **analysis)
    with pytest.raises(InputError, match=message) as caught:
        run_plan(plan, make_trial())
    assert field_of(caught.value) == field
    assert [field_of(problem) for problem in check_plan(plan, make_trial())[0]] == [field]


def test_an_event_may_have_any_code(design, make_trial, assert_reproduced):
    data = make_trial()
    data.loc[0, "remitted"] = np.nan
    coded = data.assign(remitted=data["remitted"].map({1: "Yes", 0: "no"}))
    report = run_plan(plan_for(design, {"columns": ["remitted"], "event_value": "yes"}), coded)
    expected = run_plan(plan_for(design, "remitted"), data)
    pd.testing.assert_frame_equal(report.to_frame(), expected.to_frame())
    assert_reproduced(report, data=coded)


def test_an_arm_without_events_has_no_ratio(design, make_trial):
    data = make_trial()
    data.loc[data["A1"] == 1, "remitted"] = 0
    plan = plan_for(design, "remitted")
    table = run_plan(plan, data).tables["primary"]
    assert list(table["Effect"].iloc[2:]) == ["-", "-"]
    assert "undefined" in table.attrs["note"]
    assert check_plan(plan, data) == ([], [])


def test_subgroups_never_list_people(design, make_trial):
    report = run_plan(plan_for(design, "Y12", subgroups=["id"]), make_trial())
    assert report.warnings[-1].startswith("No subgroups by id")
    assert "patient-" not in text_of(report)


def test_three_options_get_a_joint_test_and_every_pair(assert_reproduced):
    design = SMARTDesign([Stage("A1", ["a", "b", "c"])])
    data, y = simulate_trial(design, None, 90, random_state=0)
    report = run_plan(plan_for(design, "y"), data.assign(y=y))
    means = y.groupby(data["A1"]).mean()
    table = report.tables["primary"]
    assert list(table["Outcome"]) == ["Y", "a", "b", "c", "a vs b", "a vs c", "b vs c"]
    assert float(table["Difference"][6]) == pytest.approx(means["b"] - means["c"], abs=0.005)
    assert float(table["p"][0]) == round(report.to_dict()["tests"]["primary 1"]["p_value"], 3)
    assert_reproduced(report, data=data.assign(y=y))


def test_a_file_with_a_row_per_visit(design, make_trial, tmp_path, monkeypatch, assert_reproduced):
    data = make_trial()
    long = pd.wide_to_long(data, "Y", "id", "week").reset_index()
    long.to_csv(tmp_path / "long.csv", index=False)
    top = {"read": {"participant": "id", "visit": "week"}, "baseline": ["sex"]}
    top["column"] = {"Y": {"range": [-20, 40]}}
    settings = {"summary": "change", "subgroups": ["sex"]}
    report = run_plan(plan_for(design, "Y", top, adjust=["Y_0"], **settings), tmp_path / "long.csv")
    wide = run_plan(plan_for(design, VISITS, adjust=["Y0"], **settings), data)
    for name in ("primary 1", "primary 1 by sex"):
        assert_same(report.estimates[name], wide.estimates[name])
    monkeypatch.chdir(tmp_path)
    assert_reproduced(report)
    with pytest.raises(InputError, match="'Y_4' is no baseline covariate"):
        run_plan(plan_for(design, "Y", top, adjust=["Y_4"]), tmp_path / "long.csv")


def test_labels_stay_text_and_never_become_code(make_trial, assert_reproduced):
    name = "x') + print(1) #\n`<b>"
    design = SMARTDesign([Stage("A1", [1, -1])])
    data = make_trial().rename(columns={"site": name})
    levels = {"1": "<b>&", "-1": "$x$_%"}
    top = {"column": {name: {"kind": "category"}, "A1": {"levels": levels}}, "title": "<i>=1+1"}
    outcome = {"name": "a\nprint(2)", "columns": ["Y12"]}
    settings = plan_for(design, "Y12", top, adjust=[name]).to_dict()
    settings["outcome"][0] |= outcome
    settings["analysis"][0]["outcome"] = outcome["name"]
    report = run_plan(AnalysisPlan(design, settings), data)
    assert not any(isinstance(part, int) for part in assert_reproduced(report, data=data))
    page = report.to_html()
    assert "<b>&" not in page
    assert "<i>" not in page
    assert "$x$_%" in page
