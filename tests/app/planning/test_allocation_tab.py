"""The Allocation tab."""

import re

import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn import SMARTDesign
from smarterlearn.app._planning import _allocation_tab
from tests.app.planning.helpers import FILES, SHAPES, Session, loaded, rows


def test_each_path_is_named_beside_its_own_expected_number():
    session = Session(limit="n", total=1000, a_rate=0.2, b_rate=0.6)
    solution = session.allocation()
    first, second = solution.best.result.design.stages
    shown = {
        row[0]: float(row[2])
        for row in rows(_allocation_tab.show(solution, session.design()), "paths")
    }
    assert shown["PHY → Responders → PHY"] == pytest.approx(200 * first.options["PHY"], abs=0.05)
    combined = 400 * first.options["NUT"] * second.options["NUT", 0]["NUT + PHY"]
    assert shown["NUT → Non-responders → NUT + PHY"] == pytest.approx(combined, abs=0.05)


def test_maximin_reports_worst_cases():
    session = Session(criterion="maximin", margin=0.1)
    assert "robust=0.1" in session.allocation().best.statement
    assert "Worst-case efficiency" in str(
        _allocation_tab.show(session.allocation(), session.design())
    )


def test_maximin_needs_a_binary_response():
    session = loaded(FILES["text response"], criterion="maximin").with_costs()
    assert session.problems("allocation")["margin"].startswith("A maximin allocation needs")


def test_people_whom_a_file_gives_no_treatment_can_have_a_cost():
    design = SMARTDesign.nonresponders_rerandomized()
    session = loaded(design).with_costs()
    assert session.allocation().best.result.cost_per_person == pytest.approx(150)
    session.enter({"Not randomized at stage 2": 40})
    assert session.allocation().best.result.cost_per_person == pytest.approx(170)
    assert session.run_script()["allocation"].cost_per_person == pytest.approx(170)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_treatment_keeps_its_cost_in_every_shape(shape):
    session = Session().leave_design_tab().enter({"NUT + PHY at stage 2": 77})
    session.entries["shape"] = shape
    assert session.allocation().best.arguments["costs"]["A2"]["NUT + PHY"] == 77


def test_costs_importances_and_own_probabilities_follow_a_swap_by_way_of_another_name():
    session = Session(b_rate=0.15).leave_design_tab()
    session.enter({"PHY at stage 1": 75, "NUT at stage 1": 410, "PHY for everyone": 0.7})
    session.enter({"(PHY, NUT) against (NUT, PHY)": 5})
    before = session.allocation()
    for place, name in [("a_name", "spare"), ("b_name", "PHY"), ("a_name", "NUT")]:
        session.entries[place] = name
        session.leave_design_tab()
    after = session.allocation()
    assert list(session.design().design.stages[0].options) == ["NUT", "PHY"]
    assert after.best.arguments == before.best.arguments
    assert after.own_efficiency == pytest.approx(before.own_efficiency)


def test_the_examples_costs_and_names_do_not_pass_into_another_trial():
    session = Session().leave_design_tab()
    session.entries |= {"a_name": "CBT", "b_name": "Drug"}
    assert not re.search("PHY|NUT", repr(session.design().design))
    assert list(session.problems("allocation").values()) == ["Enter a number."] * 5


def test_an_importance_whose_regimes_have_gone_is_named_and_comes_back():
    title = "(PHY, NUT) against (NUT, PHY)"
    session = Session().leave_design_tab().enter({title: 5})
    assert session.set_aside() == {}
    session.entries["shape"] = "everyone"
    assert list(session.set_aside().values()) == ["“5” does not apply now, and is not used."]
    session.entries["shape"] = "nonresponders"
    assert session.value(title) == 5


def test_each_comparison_is_named_beside_its_own_power():
    weights = {"(PHY, NUT) against (PHY, NUT + PHY)": 4, "(PHY, NUT) against (NUT, NUT + PHY)": 0}
    session = Session(allocation_effect=0.4).enter(weights)
    solution = session.allocation()
    power = solution.best.result.power(0.4)
    shown = rows(_allocation_tab.show(solution, session.design()), "comparisons")
    assert shown[0][:2] == ["(PHY, NUT) against (PHY, NUT + PHY)", "57.1%"]
    assert {name.replace("against", "-"): float(p[:-1]) for name, _, p in shown} == pytest.approx(
        dict(100 * power), abs=0.05
    )


def test_clusters_get_a_size_that_the_script_reproduces():
    session = Session(unit="clusters")
    found, made = session.allocation().best.result, session.run_script()["allocation"]
    assert found.cluster_size == made.cluster_size > 1
    assert found.n == made.n == found.cluster_size * found.n_clusters
    assert "allocation_clusters" in str(
        _allocation_tab.show(session.allocation(), session.design())
    )
