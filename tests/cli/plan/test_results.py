"""`smarterlearn plan` gives the library's results."""

import json
from pathlib import Path

import pytest

from smarterlearn import planning
from smarterlearn.io import read_design
from tests.cli.helpers import PROTOTYPE


@pytest.mark.parametrize(
    ("line", "function", "settings"),
    [
        ("size --effect 0.5", "size_regimes", {"effect": 0.5, "power": 0.8}),
        (
            "size --aim main-effect --stage A2 --n 200 --effect 0.4 --one-sided --completion 0.9",
            "size_main_effect",
            {"stage": "A2", "n": 200, "effect": 0.4, "two_sided": False, "completion": 0.9},
        ),
        ("pilot --per-path 3 --n 40", "size_pilot", {"per_path": 3, "n": 40}),
        (
            "enrichment --effect 0.5 --completion 0.6 --variance-ratio 2",
            "plan_enrichment",
            {"effect": 0.5, "power": 0.8, "completion": 0.6, "variance_ratio": 2},
        ),
        (
            "allocation --budget 9000 --cost A2:1=70 1=50 A1:-1=30 A2:-1=10",
            "optimal_allocation",
            {"budget": 9000, "costs": {"A1": {1: 50, -1: 30}, "A2": {1: 70, -1: 10}}},
        ),
    ],
)
def test_plans_are_those_of_the_library(run, line, function, settings):
    expected = getattr(planning, function)(PROTOTYPE, {1: 0.25, -1: 0.4}, **settings)
    assert repr(expected) in run(f"plan {line} --response-rate 0.25 0.4 --json r.json").out
    assert json.loads(Path("r.json").read_text()) == expected.to_dict()


def test_the_best_allocation_is_saved_as_a_design(run):
    run("plan allocation --response-rate 0.25 0.4 --save-design best.toml")
    best = planning.optimal_allocation(PROTOTYPE, {1: 0.25, -1: 0.4})
    assert read_design("best.toml") == best.design
