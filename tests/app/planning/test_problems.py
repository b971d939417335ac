"""On every planning tab, a problem is shown at the field that can mend it."""

import re

import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn.app._forms._fields import FormError, Number
from smarterlearn.app._planning import _allocation_tab, _design_tab, _enrichment_tab, _size_tab
from tests.app.planning.helpers import Session


@pytest.mark.parametrize(
    ("tab", "values", "field", "message"),
    [
        ("design", {"a_name": "  "}, "a_name", "Enter a name"),
        ("design", {"a_name": "x" * 81}, "a_name", "at most 80"),
        ("design", {"a_name": "a\x00"}, "a_name", "control characters"),
        ("design", {"a_no2": " NUT "}, "a_no2", "different names"),
        ("allocation", {"limit": "n", "total": 10.5}, "total", "whole number"),
        ("enrichment", {"enrichment_power": 0.01}, "enrichment_power", "significance level"),
        ("design", {"a_rate": 25}, "a_rate", "from 0 to 1. For 25%, enter 0.25."),
        ("allocation", {"budget": 3}, "budget", "Budget must pay for one"),
        (
            "allocation",
            dict.fromkeys(["cost_0", "cost_2", "cost_3"], 0),
            "cost_0",
            "These costs make the regime (PHY, NUT) free",
        ),
        (
            "enrichment",
            {"enrichment_dropout": 1, "timing": "before_assessment"},
            "enrichment_dropout",
            "The dropout rate must be below 1",
        ),
        (
            "enrichment",
            {"enrichment_dropout": 1, "fixed": "ratio", "enrichment_ratio": 0},
            "enrichment_dropout",
            "Everyone drops out and nobody joins",
        ),
        ("size", {"aim": "second", "a_rate": 1, "b_rate": 1}, None, "tab's response rates leave "),
        ("size", {"aim": "pilot", "a_rate": 1}, None, "tab's response rates of 0 or 1"),
        (
            "enrichment",
            {"enrichment_source": "best", "budget": 0},
            "enrichment_source",
            "Allocation tab",
        ),
        ("size", {"outcome": "binary", "other_rate": 0.3}, "other_rate", "differs"),
        ("size", {"aim": "pilot", "per_path": 900}, "per_path", "Having 900 on each path"),
    ],
)
def test_a_problem_goes_to_its_field(tab, values, field, message):
    text = Session(**values).problems(tab)[field]
    assert message in text
    assert not re.search(r"\w_\w|\w=", text)


def test_importances_and_own_probabilities_are_checked():
    session = Session().enter({"PHY for everyone": 1})
    weights = [field for field in session.fields() if field.id.startswith("weight_")]
    session.entries |= {field.key: 0 for field in weights}
    problems = session.problems("allocation")
    assert "below 1" in problems[session.field("PHY for everyone").id]
    assert "at least one" in problems[weights[0].id]


def test_all_of_a_tabs_problems_show_at_once():
    problems = Session(size_effect=None, size_power=80, size_dropout=1).problems("size")
    assert set(problems) == {"size_effect", "size_power", "size_dropout"}


@pytest.mark.parametrize(
    ("name", "tab"),
    [("allocation", _allocation_tab), ("enrichment", _enrichment_tab), ("size", _size_tab)],
)
def test_the_ends_of_every_range_give_a_result_or_a_message(name, tab):
    form, setup = Session().form(), Session().design()
    numbers = [
        f
        for g in [*_design_tab.groups(form), *tab.groups(form, setup)]
        for f in g.fields
        if isinstance(f, Number)
    ]
    solved, unplaced = 0, set()
    for field in numbers:
        choices = {choice.key: values[0] for choice, values in field.when}
        for value in (field.low, field.low + 1e-9, field.high - 1e-9, field.high):
            try:
                solved += bool(getattr(Session(**choices, **{field.key: value}), name)())
            except FormError as error:
                unplaced |= {field.id for at, _ in error.problems if at is None}
    # The Design tab's rates are the only causes that have no field on the same tab.
    assert unplaced <= {"a_rate", "b_rate"}
    assert solved > len(numbers)
