"""The Design tab."""

import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn import SMARTDesign, Stage
from tests.app.planning.helpers import FILES, Session, loaded


def test_commas_in_names_do_not_merge_regimes():
    design = Session(a_name="NUT, x", a_no1="y", b_no1="x, y").design().design
    assert len({regime.name for regime in design.embedded_regimes()}) == 4


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ("version = [", "TOML"),
        ("version = 1\n[[outcome]]\nname = 'Y'", "This is an analysis plan"),
        (SMARTDesign([Stage("A1", [1, 2])]), "two randomized stages"),
        (SMARTDesign([Stage(f"A{k}", [1, 2]) for k in range(3)]), "two randomized stages"),
        (SMARTDesign.everyone_rerandomized([1, 2, 3], [1, 2, 3]), "27 embedded regimes"),
    ],
)
def test_a_file_that_the_page_cannot_plan_is_explained(design, message):
    assert message in loaded(design).problems("design")["design_file"]


def test_shares_of_a_text_response_cannot_pass_one():
    session = loaded(FILES["text response"]).enter({"Share with R = no after a": 0.9})
    assert "over 1" in session.problems("design")[session.field("Share with R = part after a").id]


@pytest.mark.parametrize("given", ["R", ["A1", "R"]])
def test_a_design_without_any_responders_is_questioned(given):
    histories = [0] if given == "R" else [("a", 0), ("b", 0)]
    second = Stage("A2", {history: ["c", "d"] for history in histories}, given=given)
    session = loaded(SMARTDesign([Stage("A1", ["a", "b"]), second]))
    questions = session.problems("design")
    assert len(questions) == len(histories)
    session.entries |= dict.fromkeys(questions, "kept")
    assert session.design().response_rates == {"a": 0.5, "b": 0.5}


def test_a_column_that_marks_rerandomization_is_not_drawn_as_response():
    second = Stage("A2", {1: ["c", "d"], 0: None}, given="rerandomized")
    session = loaded(SMARTDesign([Stage("A1", ["a", "b"]), second]))
    setup = session.design()
    assert setup.response_names[0] == "Responders (rerandomized = 0)"
    assert "rerandomized = 0" in session.size().result.protocol()
