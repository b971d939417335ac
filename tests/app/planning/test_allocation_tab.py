"""The Allocation tab."""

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
    session = loaded(FILES["text response"], criterion="maximin")
    assert session.problems("allocation")["margin"].startswith("A maximin allocation needs")


def test_people_whom_a_file_gives_no_treatment_can_have_a_cost():
    design = SMARTDesign.nonresponders_rerandomized()
    field = _allocation_tab._cost_fields(loaded(design).design())["A2", None]
    assert loaded(design).allocation().best.result.cost_per_person == pytest.approx(150)
    session = loaded(design, **{field.id: 40})
    assert session.allocation().best.result.cost_per_person == pytest.approx(170)
    assert session.run_script()["allocation"].cost_per_person == pytest.approx(170)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_treatment_keeps_its_cost_in_every_shape(shape):
    fields = _allocation_tab._cost_fields(Session().design())
    costs = _allocation_tab._cost_fields(Session(shape=shape).design())
    assert [costs[key].id for key in fields] == [field.id for field in fields.values()]


def test_each_comparison_is_named_beside_its_own_power():
    session = Session(weight_nonresponders_0_1=4, weight_nonresponders_0_3=0, allocation_effect=0.4)
    solution = session.allocation()
    power = solution.best.result.power(0.4)
    shown = rows(_allocation_tab.show(solution, session.design()), "comparisons")
    assert shown[0][:2] == ["(PHY, NUT) against (PHY, NUT + PHY)", "57.1%"]
    assert {name.replace("against", "-"): float(p[:-1]) for name, _, p in shown} == pytest.approx(
        dict(100 * power), abs=0.05
    )


def test_clusters_get_a_size_that_the_script_reproduces():
    session = Session(**{_allocation_tab.UNIT.id: "clusters"})
    found, made = session.allocation().best.result, session.run_script()["allocation"]
    assert found.cluster_size == made.cluster_size > 1
    assert found.n == made.n == found.cluster_size * found.n_clusters
    assert "allocation_clusters" in str(
        _allocation_tab.show(session.allocation(), session.design())
    )
