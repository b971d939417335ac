"""Each further analysis on the page gives the plan that one would write by hand, and it runs."""

import numpy as np
import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn import SMARTDesign, planning
from smarterlearn.datasets import make_survival
from smarterlearn.report import check_plan, run_plan
from tests.app.analyse.helpers import Session

VISITS = {
    "Kind of outcome": "Measured at several",
    "Column of each visit": ["Y0", "Y4", "Y8", "Y12"],
    **{f"Time of Y{week} ": week for week in (0, 4, 8, 12)},
    "Start of the second stage": 4,
}
RATINGS = ["Poor", "Fair", "Good"]


@pytest.fixture(scope="module")
def data():
    X, y = planning.simulate_trial(
        SMARTDesign.nonresponders_rerandomized(), 0.4, 200, random_state=0
    )
    rng = np.random.default_rng(0)
    visits = {f"Y{week}": (y + rng.normal(size=200)).round(2) for week in (0, 4, 8, 12)}
    return X.assign(
        **visits,
        spent=rng.gamma(4, 50, 200).round(),
        nausea=rng.binomial(1, 0.2, 200),
        rating=np.array(RATINGS)[np.digitize(y, [-0.4, 0.5])],
        well=np.where(rng.random(200) < 0.1, np.nan, y > 0),
        why=rng.choice(["", "Died", "Moved"], 200, p=[0.9, 0.05, 0.05]),
    )


def checked(session, folder):
    """The plan's settings, once it is known to run on the uploaded file."""
    path = folder / "trial.csv"
    path.write_bytes(session.steps.reading().file.contents)
    assert check_plan(session.planned().plan, path)[0] == []
    return session.settings()


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        (VISITS | {"Visit to compare": "Y4", "Name (": "Score"}, {"at": 4}),
        (
            VISITS | {"Summary to compare": "The average", "From visit": "Y8"},
            {"during": [8, 12], "outcome_model": "pooled"},
        ),
        (
            {"What is to be shown?": "That the first", "Margin": 0.5, "Significance level": 0.1},
            {"margin": 0.5, "alpha": 0.1},
        ),
        (
            {"What is to be shown?": "That they are", "Lower limit": -1, "Upper limit": 2},
            {"margin": [-1, 2]},
        ),
        ({"Reference group": "1"}, {"reference": 1}),
        ({"Compare": "All regimes", "Reference group": "(-1, 1)"}, {"reference": "(-1, 1)"}),
        ({"Further predictors": ["Y8"]}, {"auxiliary": ["Y8"]}),
        (
            {"Column (": "well", "Missing outcomes": "Count them", "Scale": "Odds ratio"},
            {"missing": "failure", "scale": "odds_ratio"},
        ),
        (
            {
                "Reason for stopping": "why",
                "Died": "Give",
                "Value after Died": 0,
                "Moved": "Predict",
            },
            {"strategies": {"Died": 0, "Moved": "hypothetical"}},
        ),
    ],
)
def test_the_fields_of_a_comparison(data, values, keys, tmp_path):
    session = Session(data, values={"Column (": "Y12"}).enter(values)
    assert checked(session, tmp_path)["analysis"][0].items() >= keys.items()


def test_a_cost_gets_no_comparison_of_its_own_and_harms_get_their_table(data):
    values = {"Column (": "Y12", "Number of outcomes": "2", "Column (outcome 2)": "spent"}
    values |= {"Which is better? (outcome 2)": "Lower", "Cost": "spent", "Willingness": "100; 500"}
    session = Session(data, values=values | {"Harms under A1": ["nausea"]})
    (analysis,) = session.settings()["analysis"]
    assert (analysis["cost"], analysis["worth"]) == ("spent", [100, 500])
    report = run_plan(session.planned().plan, data)
    difference = data.groupby("A1")["spent"].mean().diff().iloc[-1]
    assert report.estimates["primary 1 cost"].estimate.iloc[0] == pytest.approx(difference, abs=5)
    assert "harms" in report.tables


def test_ratings_in_words_are_ranked_by_the_user(data, tmp_path):
    values = {"Column (": "rating", "Type of": "Ordered"}
    session = Session(data, values=values)
    assert len(session.problems()) == 3
    session.enter({f"Rank of {word}": rank for rank, word in enumerate(RATINGS, 1)})
    assert checked(session, tmp_path)["outcome"][0]["order"] == RATINGS


def test_labelled_codes_rank_themselves(data, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    path, labels = tmp_path / "trial.sav", dict(enumerate(RATINGS, 1))
    coded = data.assign(rating=data["rating"].map({word: k for k, word in labels.items()}))
    pyreadstat.write_sav(coded, str(path), variable_value_labels={"rating": labels})
    session = Session(path.read_bytes(), path.name, {"Column (": "rating", "Type of": "Ordered"})
    assert session.value("Rank of Good") == 3
    assert check_plan(session.planned().plan, path)[0] == []


def test_each_value_of_an_event_column_gets_a_role(tmp_path):
    trial = make_survival(300, random_state=0)
    (time, event), rng = trial.y.columns, np.random.default_rng(0)
    ended, open_ = rng.choice(["Relapse", "Dead"], 300), rng.choice(["Alive", "Lost"], 300)
    table = trial.data.assign(fate=np.where(trial.data[event], ended, open_), risk=rng.random(300))
    values = {"Kind of outcome": "Time to", "Time column": time, "Event column": "fate"}
    session = Session(table, values=values | {"Time of the decision": trial.decision_times["A2"]})
    assert set(session.problems().values()) == {"Say what this value means."}
    roles = {"Relapse": "The event", "Dead": "A competing", "Alive": "Censored", "Lost": "Dropped"}
    session.enter({f"fate = {word}": role for word, role in roles.items()})
    session.enter({"Predictors of dropout": ["risk"]})
    settings = checked(session, tmp_path)
    assert settings["outcome"][0]["event_codes"] == {
        "event": ["Relapse"],
        "competing": ["Dead"],
        "censored": ["Alive"],
        "dropout": ["Lost"],
    }
    assert settings["analysis"][0]["summary"] == "time_lost"
    assert settings["analysis"][0]["censoring_covariates"] == ["risk"]


def test_a_margin_is_asked_for_again_on_another_scale_and_a_visit_that_goes_is_named(data):
    values = VISITS | {"Visit to compare": "Y8", "What is to be shown?": "That the first"}
    session = Session(data, values=values | {"Margin": 2})
    assert session.set_aside() == {}
    session.enter({"Summary to compare": "The average"})
    assert session.problems() == {"Margin": "Enter a number."}
    assert list(session.set_aside()) == ["Visit to compare (primary comparison)"]
