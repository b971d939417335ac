"""The Analyse tab from its fields' values to a plan and its problems, without a browser."""

import base64
import tomllib

import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn import SMARTDesign, planning
from smarterlearn.app._analyse import _data, _design, _plan, _worker
from smarterlearn.app._analyse._job import JobRequest
from smarterlearn.app._forms._fields import Choice, Form, FormError, Several
from smarterlearn.datasets import make_survival
from smarterlearn.report import run_plan

DESIGN = SMARTDesign.nonresponders_rerandomized()


class Session:
    """The tab with a file, and with fields set by their titles to the words that they show."""

    def __init__(self, data, name="trial.csv", values=None):
        text = data if isinstance(data, str) else data.to_csv(index=False)
        file = {"name": name, "data": base64.b64encode(text.encode()).decode()}
        self.values = {"Data file": file, "Which is better? (outcome 1)": "Higher values"}
        self.values |= values or {}

    def value(self, field):
        title = next(
            (t for t in self.values if field.title in (t, f"{t} (primary comparison)")), ""
        )
        title = title or next(
            (t for t in self.values if "=" in t and field.title.startswith(t)), ""
        )
        if not title:
            return field.default
        value = self.values[title]
        keys = {words: key for key, words in getattr(field, "options", {}).items()}
        if isinstance(field, Several):
            return [keys[words] for words in value]
        return keys[value] if isinstance(field, Choice) else value

    def planned(self):
        form = Form(self.value)
        self.file = _data.chosen_file(form)
        plain = _data.read_table(form, self.file)
        table = _data.read_table(form, self.file, plain)
        self.described = _design.from_draft(form, table, _design.draft(form, table))
        fields = _plan.PlanFields(form, table, self.described)
        return fields.read(form, _data.reading_fields(self.file, plain))

    def settings(self):
        return tomllib.loads(self.planned().plan.to_toml())

    def problems(self):
        """By field, whether found at once or by the run."""
        try:
            planned = self.planned()
            request = JobRequest(planned.plan, self.file.name, self.file.contents)
            found = map(
                planned.places.locate, _worker.run_request(request, lambda _: None).problems
            )
        except FormError as error:
            found = error.problems
        return {field and field.label: text for field, text in found}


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
    assert "protocol's ratio" in session.described.questions[0]
    session.values["A1 = 1 ("] = 3
    assert session.planned().plan.design.stages[0].options == {1: 0.75, -1: 0.25}
    assert session.described.questions == []


def test_responders_who_all_carry_a_second_treatment_can_be_told_apart(data):
    filled = data.assign(A2=[1, -1] * 80)
    session = Session(filled, values={"Second treatment depends on": "R"})
    assert len(session.planned().plan.design.embedded_regimes()) == 8
    assert "really randomized again" in session.described.questions[0]
    session.values |= {"A2 = 1 if R = 1": 0, "A2 = -1 if R = 1": 0}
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
    session.planned()
    assert not {*session.file.name} & {"/", "\\", "\0"}
    assert session.file.name.strip(".")
