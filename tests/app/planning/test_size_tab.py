"""The Sample size tab."""

import math

import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn import SMARTDesign, planning
from smarterlearn.app._planning import _size_tab
from tests.app.planning.helpers import RATES, Session, loaded

USUAL = {"effect": 0.5, "power": 0.8}


@pytest.mark.parametrize(
    ("values", "function", "arguments"),
    [
        (
            {"sides": "one", "size_dropout": 0.2},
            "regimes",
            USUAL | {"two_sided": False, "completion": 0.8},
        ),
        ({"outcome": "repeated", "correlation": 0.6}, "regimes", USUAL | {"correlation": 0.6}),
        (
            {"outcome": "binary", "other_rate": 0.1},
            "regimes",
            USUAL | {"effect": -0.2, "base_rate": 0.3},
        ),
        ({"unit": "clusters"}, "regimes", USUAL | {"cluster_size": 10, "icc": 0.05}),
        (
            {"Regimes to compare": "(PHY, NUT) against (PHY, NUT + PHY)"},
            "regimes",
            USUAL | {"regimes": ("(PHY, NUT)", "(PHY, NUT + PHY)")},
        ),
        (
            {"unit": "clusters", "cluster_size": 1.8, "cluster_cv": 0.9},
            "regimes",
            USUAL | {"cluster_size": 1.8, "cluster_cv": 0.9, "icc": 0.05},
        ),
        (
            {"hypothesis": "noninferiority", "margin_sd": 0.3, "advantage_sd": 0.1},
            "regimes",
            {"margin": 0.3, "effect": 0.1, "power": 0.8},
        ),
        (
            {
                "aim": "first",
                "outcome": "binary",
                "hypothesis": "equivalence",
                "margin_chance": 0.1,
            },
            "main_effect",
            {"margin": (-0.1, 0.1), "base_rate": 0.3, "power": 0.8},
        ),
        ({"aim": "first"}, "main_effect", USUAL),
        (
            {"aim": "second", "Treatments to compare": "PHY against NUT + PHY"},
            "main_effect",
            USUAL | {"stage": "A2", "options": ("PHY", "NUT + PHY")},
        ),
        (
            {"aim": "global", "outcome": "binary", "spread": 0.4},
            "global_test",
            USUAL | {"effect": 0.4},
        ),
        ({"aim": "best", "size_effect": None}, "best_regime", USUAL),
        ({"aim": "pilot", "icc": None}, "pilot", {"per_path": 3, "probability": 0.9}),
    ],
)
def test_each_aim_calls_its_formula_and_ignores_hidden_fields(values, function, arguments):
    by_title = {title: words for title, words in values.items() if not title.isidentifier()}
    session = Session(**values).enter(by_title)
    expected = getattr(planning, f"size_{function}")(session.design().design, RATES, **arguments)
    assert session.size().result.to_dict() == expected.to_dict()
    assert f'id="size_n">{expected.n:,}<' in str(_size_tab.show(session.size(), session.design()))


def test_a_cluster_design_is_sized_in_clusters():
    design = SMARTDesign.nonresponders_rerandomized(cluster="clinic")
    assert set(loaded(design).problems("size")) == {"cluster_size", "icc"}
    assert loaded(design, cluster_size=8, icc=0.1).run_script()["size"].n_clusters > 0
    assert "randomizes clusters" in loaded(design).problems("enrichment")[None]


def test_interim_looks_enlarge_the_trial_and_the_script_agrees():
    session = Session(interim="yes", looks=3, spending="pocock", in_progress=0.25)
    answer = session.size()
    assert answer.monitored.n == math.ceil(answer.result.n * 1.17034)  # rpact's inflation
    assert "2.279" in str(_size_tab.show(answer, session.design()))
    made = session.run_script()
    assert made["boundaries"].table.equals(answer.boundaries.table)
    assert "Pocock" in session.takeaway()
    assert "looks" in Session(interim="yes", looks=1).problems("size")


def test_a_survival_aim_is_sized_by_its_events():
    session = Session(aim="survival", hazard_ratio=0.6, event_probability=0.5)
    # K (W + W') / (d log(HR)^2), with W = 2 (2 - r)
    expected = 7.84888 * 2 * (4 - 0.15 - 0.25) / (0.5 * math.log(0.6) ** 2)
    assert session.size().result.n == session.run_script()["size"].n == math.ceil(expected)
    assert "hazard_ratio" in Session(aim="survival", hazard_ratio=1).problems("size")
