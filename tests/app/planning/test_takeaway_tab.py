"""The Take away tab: its files, its paragraphs and its script."""

import base64
import re

import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn import SMARTDesign
from smarterlearn._messages import recorded
from smarterlearn.app._planning import _allocation_tab, _design_tab, _enrichment_tab, _size_tab
from smarterlearn.io import design_from_toml
from tests.app.planning.helpers import FILES, SHAPES, Session, loaded, rows


@pytest.mark.parametrize("name", [*SHAPES, *FILES])
def test_every_tab_shows_and_the_script_gives_the_same_numbers(name):
    session = Session(shape=name) if name in SHAPES else loaded(FILES[name]).with_costs()
    setup, made = session.design(), session.run_script()
    assert made["design"] == FILES.get(name, setup.design)
    assert len(rows(_design_tab.show(setup), "regimes")) == SHAPES.get(name, len(setup.regimes))
    assert made["allocation"].to_dict() == session.allocation().best.result.to_dict()
    assert made["enrichment"].to_dict() == session.enrichment().result.to_dict()
    assert made["size"].to_dict() == session.size().result.to_dict()
    shown = rows(_allocation_tab.show(session.allocation(), setup), "probabilities")
    table = made["allocation"].probabilities
    assert [(row[1], row[3]) for row in shown] == [
        (str(option), f"{p:.2f}")
        for option, p in zip(table["option"], table["probability"], strict=True)
    ]
    ids = [
        f.id
        for tab in (_allocation_tab, _enrichment_tab, _size_tab)
        for g in tab.groups(session.form(), setup)
        for f in g.fields
    ]
    assert len(ids) == len(set(ids))


@pytest.mark.parametrize("looks", ["no", "yes"])
@pytest.mark.parametrize("unit", ["people", "clusters"])
@pytest.mark.parametrize("source", ["design", "best"])
@pytest.mark.parametrize("aim", _size_tab.AIM.options)
def test_the_script_prints_the_pages_numbers(aim, source, unit, looks, capsys):
    session = Session(aim=aim, size_source=source, unit=unit, interim=looks, size_dropout=0.1)
    session.entries |= {"cluster_size": 7.3, "cluster_cv": 0.4, "in_progress": 0.2}
    if (aim, unit) == ("survival", "clusters"):
        assert "does not allow for clusters" in session.problems("size")["unit"]
        return
    solution = session.size()
    page = str(_size_tab.show(solution, session.design()))
    with recorded():
        session.run_script()
    printed = " ".join(capsys.readouterr().out.split())
    shown = dict(re.findall(r'<dd id="size_(\w+)">(.*?)</dd>', page))
    assert " ".join(repr(solution.result).split()) in printed
    if "expected" not in shown:
        assert all(figure in printed for key, figure in shown.items() if key != "reached")
        return
    labels = {"n": "Participants at most", "clusters": "Clusters at most", "expected": "effect"}
    for key in shown.keys() & labels:
        assert f"{labels[key]}: {shown[key].replace(',', '')} " in printed
    header = re.findall(r"<th .*?>(.*?)</th>", page)[1:-2]
    assert ("Events" in header, "Clusters" in header) == (aim == "survival", unit == "clusters")
    assert header[0] == "Participants"
    for k, name in enumerate(header, 2):
        due = [int(row[k].replace(",", "")) for row in rows(page, "boundaries")]
        assert f"{name} at each look: {due}" in printed


def test_the_protocol_says_which_probabilities_it_assumes():
    assert "randomized equally to PHY or NUT" in Session().takeaway()
    assert "c or d with probabilities 0.3 and 0.7" in loaded(FILES["no response"]).takeaway()
    assert "given under Allocation" not in Session().takeaway()
    assert "given under Allocation" in Session(size_source="best").takeaway()


@pytest.mark.parametrize("column", [None, "late"])
def test_the_file_for_an_enriched_trial_marks_who_joined_late(column):
    page = loaded(SMARTDesign.nonresponders_rerandomized(start=2, enrichment=column)).takeaway()
    saved = base64.b64decode(re.search(r'id="save_enriched" href=".*?base64,(.*?)"', page)[1])
    name = column or "joined_at_stage_2"
    expected = SMARTDesign.nonresponders_rerandomized(start=2, enrichment=name)
    assert design_from_toml(saved.decode()) == expected
    assert f"“{name}”" in page


@pytest.mark.parametrize("name", ["'); raise SystemExit #", '"""', "\\", "{0} %s", "ü → $\\x$"])
def test_names_are_only_ever_literals_in_the_script(name):
    assert next(iter(Session(a_name=name).run_script()["design"].stages[0].options)) == name


def test_a_tab_without_a_result_is_left_out_of_the_take_away():
    session = Session(budget=None)
    assert "The Allocation tab has no result" in session.takeaway()
    assert "save_best" not in session.takeaway()
    assert "allocation" not in session.run_script()
