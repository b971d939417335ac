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
        (SMARTDesign([Stage("A1", [1, 2])]), "two randomized stages"),
        (SMARTDesign([Stage(f"A{k}", [1, 2]) for k in range(3)]), "two randomized stages"),
        (SMARTDesign.everyone_rerandomized([1, 2, 3], [1, 2, 3]), "27 embedded regimes"),
    ],
)
def test_a_file_that_the_page_cannot_plan_is_explained(design, message):
    assert message in loaded(design).problems("design")["design_file"]


def test_shares_of_a_text_response_cannot_pass_one():
    key = loaded(FILES["text response"]).design().key
    session = loaded(FILES["text response"], **{f"rate_{key}_0_0": 0.9})
    assert "over 1" in session.problems("design")[f"rate_{key}_0_1"]


def test_a_column_that_marks_rerandomization_is_not_drawn_as_response():
    second = Stage("A2", {1: ["c", "d"], 0: None}, given="rerandomized")
    session = loaded(SMARTDesign([Stage("A1", ["a", "b"]), second]))
    setup = session.design()
    assert setup.response_names[0] == "Responders (rerandomized = 0)"
    assert "rerandomized = 0" in session.size().result.protocol()
