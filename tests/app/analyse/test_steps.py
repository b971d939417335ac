"""The Analyse tab from its fields' values to a plan and its problems, without a browser."""

import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn import SMARTDesign, planning
from smarterlearn.app._forms._fields import FormError
from smarterlearn.datasets import make_survival
from smarterlearn.io import design_to_toml
from smarterlearn.report import run_plan
from tests.app.analyse.helpers import Session
from tests.app.user import uploaded

DESIGN = SMARTDesign.nonresponders_rerandomized()


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def data():
    X, y = planning.simulate_trial(DESIGN, 0.4, 160, random_state=0)
    return X.assign(Y=y.round(2))


def test_ratios_are_typed_and_never_estimated(data):
    lopsided = data.assign(A1=[1, 1, 1, -1] * 40)
    session = Session(lopsided)
    assert session.planned().plan.design.stages[0].options == {1: 0.5, -1: 0.5}
    assert "protocol's ratio" in session.steps.described().questions[0]
    session.enter({"A1 = 1 (": 3})
    assert session.planned().plan.design.stages[0].options == {1: 0.75, -1: 0.25}
    assert session.steps.described().questions == []


def test_responders_who_all_carry_a_second_treatment_can_be_told_apart(data):
    filled = data.assign(A2=[1, -1] * 80)
    session = Session(filled, values={"Second treatment depends on": "R"})
    assert len(session.planned().plan.design.embedded_regimes()) == 8
    assert "really randomized again" in session.steps.described().questions[0]
    session.enter({"A2 = 1 if R = 1": 0, "A2 = -1 if R = 1": 0})
    assert session.planned().plan.design == DESIGN


def test_visits_follow_their_times_and_other_outcomes_get_the_first_comparison(data):
    wide = data.assign(early=data["Y"] / 2 + data.index % 7, harm=data.index % 2)
    values = {
        "Number of outcomes": "2",
        "Kind of outcome (outcome 1)": "Measured at several visits",
        "Column of each visit (outcome 1)": ["Y", "early"],
        "Time of Y (outcome 1)": 12,
        "Time of early (outcome 1)": 4,
        "Column (outcome 2)": "harm",
        "Which is better? (outcome 2)": "Lower values",
        "Compare": "Two regimes",
        "Regime (": "(1, 1)",
        "Against": "(-1, -1)",
        "Start of the second stage": 4,
    }
    settings = Session(wide, values=values).settings()
    assert settings["outcome"][0]["columns"] == ["early", "Y"]
    assert settings["outcome"][0]["times"] == [4, 12]
    first, second = settings["analysis"]
    assert first["compare"] == second["compare"] == {"regimes": ["(1, 1)", "(-1, -1)"]}
    assert (second["role"], second["outcome"]) == ("secondary", "harm")


def test_a_file_with_a_row_per_visit(data, tmp_path):
    wide = data.assign(id=data.index + 100, half=data["Y"] / 2 + data.index % 7)
    long = wide.rename(columns={"half": 4, "Y": 12}).melt(
        ["id", "A1", "R", "A2"], var_name="week", value_name="score"
    )
    values = {
        "Participant column": "id",
        "Visit column": "week",
        "Measured at each visit": ["score"],
        "Column (outcome 1)": "score_12",
    }
    long["weight"] = long.index  # It varies, and is not asked for.
    long.to_csv(tmp_path / "long.csv", index=False)
    found = run_plan(Session(long, values=values).planned().plan, tmp_path / "long.csv")
    expected = run_plan(Session(data).planned().plan, data)
    assert found.estimates["primary 1"].summary().to_numpy() == pytest.approx(
        expected.estimates["primary 1"].summary().to_numpy()
    )


def test_a_survival_outcome():
    trial = make_survival(150, random_state=0)
    time, event = trial.y.columns
    values = {
        "Kind of outcome (outcome 1)": "Time to an event",
        "Time column (outcome 1)": time,
        "Event column (outcome 1)": event,
        "Time of the decision on A2 (outcome 1)": trial.decision_times["A2"],
        "Summary to compare": "Hazard ratio",
    }
    plan = Session(trial.data, values=values).planned().plan
    assert 0.2 < run_plan(plan, trial.data).estimates["primary 1"].estimate.iloc[0] < 5


def test_problems_stand_at_their_fields_and_name_no_flag(data, tmp_path):
    worded = data.assign(Y=["UNK", *data["Y"][1:]])
    found = Session(worded, values={"Column (outcome 1)": "Y"}).problems()
    assert "'UNK'" in found["Column"]
    found |= Session(data, values={"Sheet": "Data"}).problems()
    assert "not a workbook, so leave out “Sheet”" in found["Sheet"]
    found |= Session(data, values={"Second treatment": "A1"}).problems()
    assert "already the column" in found["Second treatment"]
    assert not any("--" in text for text in found.values())
    assert list(tmp_path.iterdir()) == []
    coded = Session(
        worded, values={"Column (outcome 1)": "Y", "Codes for a missing value": "UNK; -9"}
    )
    assert coded.settings()["read"] == {"missing": ["UNK", -9]}


@pytest.mark.parametrize("name", ["../../up.csv", "/root.csv", "..", "a\\b\0.csv", "é" * 300])
def test_the_browsers_name_for_a_file_is_no_path(data, name):
    session = Session(data, name)
    name = session.steps.reading().file.name
    assert not {*name} & {"/", "\\", "\0"}
    assert name.strip(".")


def test_the_baseline_visit_and_the_strata_are_adjusted_for_with_one_slope_each(data):
    trial = data.rename(columns={"Y": "Y12"}).assign(Y0=data.index % 11, site=data.index % 5)
    session = Session(trial, values={"Stratification factors": ["site"]})
    settings = session.settings()
    assert settings["analysis"][0]["adjust"] == ["Y0", "site"]
    assert settings["analysis"][0]["outcome_model"] == "pooled"
    assert settings["column"]["site"] == {"kind": "category"}
    visits = {"Kind of outcome": "Measured at several", "Time of Y0": 0, "Time of Y12": 12}
    session.enter(visits | {"Start of the second stage": 6, "Summary to compare": "The change"})
    assert session.settings()["analysis"][0]["adjust"] == ["Y0", "site"]
    assert "outcome_model" not in session.settings()["analysis"][0]
    session.enter({"Its value at baseline": "None", "Stratification factors": []})
    assert "adjust" not in session.settings()["analysis"][0]


def test_a_choice_that_has_to_go_is_named_and_comes_back_with_its_column(data):
    full = data.assign(age=data.index % 37, sex=data.index % 2, Z=data["Y"] * 2)
    session = Session(full, values={"Column (outcome 1)": "Z", "Adjust for": ["age", "sex"]})
    session.upload(full.drop(columns=["Z", "age"]), "another.csv")
    assert session.problems() == {"Column": "“Z” is no longer offered. Choose again."}
    assert session.set_aside() == {"Adjust for (primary comparison)": "“age” is no longer offered."}
    settings = session.upload(full[full.columns[::-1]]).settings()
    assert settings["outcome"][0]["columns"] == ["Z"]
    assert sorted(settings["analysis"][0]["adjust"]) == ["age", "sex"]


def test_a_primary_outcome_that_is_removed_is_not_replaced_in_silence(data):
    values = {"Number of outcomes": "2", "Column (outcome 2)": "Z", "Outcome (primary": "2. Z"}
    session = Session(data.assign(Z=data["Y"] * 2), values=values)
    session.enter({"Number of outcomes": "1"})
    assert "“2. Z” is no longer offered" in session.problems()["Outcome"]


def test_menus_use_the_treatments_names_and_keep_their_choice(data):
    values = {"Compare": "Two regimes", "Regime (": "(1, -1)", "Against": "(-1, 1)"}
    session = Session(data, values=values)
    session.entries |= {f.key: "CBT" for f in session.fields() if f.label == "A1 = 1"}
    assert session.value("Regime (") == "(CBT, -1)"
    assert "The options of A1: CBT, -1" in session.field("Compare").options.values()
    assert session.settings()["analysis"][0]["compare"] == {"regimes": ["(1, -1)", "(-1, 1)"]}


def test_what_is_entered_for_the_example_stays_with_it(data):
    session = Session(data, values={"Where are the data?": "Take an example", "Name of A1": "Pill"})
    session.enter({"Codes for a missing value": "1", "Where are the data?": "In a file"})
    assert not {"column", "read"} & {*session.settings()}


def test_clean_data_get_no_notice_and_ids_need_no_telling_name(data):
    assert "notice" not in Session(data.assign(age=data.index % 37 + 20)).preview()
    long = data.assign(nummer=data.index).loc[data.index.repeat(3)].assign(week=[0, 4, 8] * 160)
    assert "names 160 people in 480 rows" in Session(long).preview()


def test_a_plan_is_called_a_plan_and_a_design_a_design(data):
    planned = Session(data).planned()
    assert "is an analysis plan" in Session(planned.text).problems()["Data file"]
    session = Session(data, values={"The trial's design": "Load"})
    session.enter({"File of the design": uploaded(planned.text)})
    assert "is an analysis plan" in session.problems()["File of the design"]
    session = Session(data, values={"The analysis plan": "Load"})
    session.enter({"Plan file": uploaded(design_to_toml(DESIGN))})
    assert "is a design file" in session.problems()["Plan file"]


@pytest.mark.parametrize(
    ("change", "words"),
    [({"A2": None}, "'A2'"), ({"A1": ["CBT", "drug"] * 80}, "'CBT'")],
)
def test_a_design_that_does_not_fit_the_data_is_noticed_before_run(data, change, words):
    values = {"The trial's design": "Load", "File of the design": uploaded(design_to_toml(DESIGN))}
    session = Session(data.rename(columns=str.lower), values=values)
    session.steps.request()
    session.upload(data.assign(**change).dropna(axis=1, how="all"))
    with pytest.raises(FormError, match=f"does not fit the data.*{words}"):
        session.steps.request()


def test_a_loaded_plan_is_saved_byte_for_byte_with_the_design_that_it_names(data):
    lines = ["\ufeffversion = 1  # Agreed", 'design = "our trial.toml"', "seed = 7", "[[outcome]]"]
    lines += ['name = "Y"', 'columns = "Y"', 'better = "lower"', "[[analysis]]"]
    lines += ['role = "primary"', 'outcome = "Y"', 'compare = { stage = "A1" }']
    contents = "\r\n".join(lines).encode()
    session = Session(data, values={"The analysis plan": "Load", "Plan file": uploaded(contents)})
    files = session.run().files
    assert files["plan.toml"] == contents
    assert files["our trial.toml"].decode() == design_to_toml(session.planned().plan.design)
