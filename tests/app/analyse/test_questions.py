"""Before Run, the Analyse tab asks what it cannot know, at the field that can answer."""

import numpy as np
import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn import SMARTDesign, planning
from smarterlearn.app._forms._fields import FormError
from tests.app.analyse.helpers import Session

N = 120
STOPPING = {"Reason for stopping": "why", "Died": "Give", "Value after Died": 0}


@pytest.fixture(scope="module")
def arms():
    return planning.simulate_trial(
        SMARTDesign.nonresponders_rerandomized(), 0.4, N, random_state=0
    )[0]


@pytest.fixture(scope="module")
def data(arms):
    rng = np.random.default_rng(0)
    why = rng.choice(["", "Died", "Moved"], N, p=[0.8, 0.1, 0.1])
    y0, y4, y12 = rng.normal(size=(3, N)).round(2)
    return arms.assign(why=why, when=7 + y0, y0=y0, y4=y4, y12=np.where(why == "Died", np.nan, y12))


def questions(session):
    with pytest.raises(FormError) as raised:
        session.planned()
    return {field.label: text for field, text in raised.value.problems}


@pytest.mark.parametrize("codes", [["Dead", "Alive"], [1, 2], ["Relapse", "Dead", "Alive"]])
def test_censored_times_are_not_taken_for_measurements_whatever_the_codes(arms, codes):
    session = Session(arms.assign(time=np.arange(1, N + 1) / 3, status=np.resize(codes, N)))
    assert session.value("Kind of outcome") == "Time to an event"
    assert (session.value("Time column"), session.value("Event column")) == ("time", "status")
    assert any("status" in label for label in questions(session))


def test_a_status_at_baseline_is_no_event(arms):
    data = arms.assign(days=np.arange(N))
    data.insert(0, "marital_status", np.resize(["Single", "Married"], N))
    assert Session(data).value("Kind of outcome") == "Measured once"


def test_the_last_visit_is_offered_as_the_outcome(data):
    assert Session(data).value("Column (") == "y12"


def test_an_outcome_in_words_leads_to_its_type(arms):
    session = Session(
        arms.assign(y=np.resize(["Poor", "Fair", "Good"], N)), values={"Column (": "y"}
    )
    assert "Ordered levels" in questions(session)["Type of its values"]


def test_an_earlier_visit_is_not_reported_under_the_name_of_the_last(data):
    values = {"Kind of outcome": "Measured at", "Start of the second stage": 4}
    values |= {f"Time of y{week} ": week for week in (0, 4, 12)} | {"Visit to compare": "y4"}
    session = Session(data, values=values)
    assert list(questions(session)) == ["Name"]
    assert session.enter({"Name (": "Score"}).settings()["analysis"][0]["at"] == 4


def test_a_reason_after_which_nobody_has_the_outcome_needs_a_strategy(data):
    session = Session(data, values={"Reason for stopping": "why"})
    assert list(questions(session)) == [f"Died ({(data['why'] == 'Died').sum()})"]
    assert session.enter(STOPPING).settings()["analysis"][0]["strategies"] == {"Died": 0}


def test_strategies_and_their_time_are_named_when_their_column_goes(data):
    session = Session(data, values=STOPPING | {"Time of stopping": "when"})
    assert session.set_aside() == {}
    session.enter({"Reason for stopping": "No such"})
    assert [title.split()[0] for title in session.set_aside()] == ["Died", "Time"]
    assert "flow" not in session.settings()


def test_an_early_outcome_needs_its_own_comparison_if_the_primary_is_of_a_later_stage(data):
    values = {"Number of outcomes": "2", "Column (outcome 2)": "y4"}
    values |= {"Which is better? (outcome 2)": "Lower", "Compare": "The options of A2"}
    session = Session(data, values=values | {"Last stage that can affect it (outcome 2)": "A1"})
    assert list(questions(session)) == ["Last stage that can affect it"]
    session.enter({"Number of comparisons": "2", "Outcome (comparison 2)": "2."})
    session.enter({"Compare (comparison 2)": "The options of A1"})
    assert len(session.settings()["analysis"]) == 2


def test_a_reference_that_goes_is_named_with_its_stage(data):
    session = Session(data, values={"Reference group": "1", "Compare": "The options of A2"})
    assert "“1 (A1)” is no longer offered" in questions(session)["Reference group"]


def test_a_guess_that_another_file_changes_is_named_until_the_user_chooses(data):
    session = Session(data)
    assert session.set_aside() == {}
    session.upload(data.assign(y24=data["y4"] + 1))
    assert "was “y12”, and the data now suggest “y24”" in session.set_aside()["Column (outcome 1)"]
    assert session.enter({"Column (": "y12"}).set_aside() == {}


def test_a_cost_is_offered_no_strategies_that_would_not_be_used(data):
    values = {"Number of outcomes": "2", "Column (outcome 2)": "when"}
    session = Session(data, values=values | STOPPING | {"Which is better? (outcome 2)": "Lower"})

    def asked():
        return [field.of for field in session.fields() if field.label.startswith("Died")]

    assert asked() == ["outcome 1", "outcome 2"]
    session.enter({"Cost": "when"})
    assert asked() == ["outcome 1"]


def test_a_direction_that_passes_to_another_column_is_named(data):
    session = Session(data, values={"Which is better": "Lower"})
    assert session.set_aside() == {}
    (note,) = session.enter({"Column (": "when"}).set_aside().values()
    assert "“Lower values” was chosen for y12, and now applies to when" in note
    assert session.enter({"Which is better": "Higher"}).set_aside() == {}


def test_a_margin_of_risks_in_percent_is_caught_at_its_field(data):
    values = {"Column (": "well", "What is to be shown?": "That the first", "Margin": 10}
    session = Session(data.assign(well=(data["y4"] > 0).astype(int)), values=values)
    assert "For 10%, enter 0.1" in questions(session)["Margin"]
    assert session.enter({"Margin": 0.1}).settings()["analysis"][0]["margin"] == 0.1
