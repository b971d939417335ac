"""Each tab from its fields' values to its result, without a browser."""

import base64
import html
import math
import re

import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn import SMARTDesign, Stage, planning
from smarterlearn.app import _allocation_tab, _design_tab, _enrichment_tab, _size_tab, _takeaway_tab
from smarterlearn.app._fields import Form, Number, Refusal
from smarterlearn.app._wiring import guarded
from smarterlearn.io import design_from_toml, design_to_toml

RATES = {"PHY": 0.15, "NUT": 0.25}
SHAPES = {"nonresponders": 4, "everyone": 8, "one_arm": 3}


class Session:
    """The page with some fields changed from their defaults."""

    def __init__(self, **values):
        self.values = values

    def form(self):
        return Form(lambda field: self.values.get(field.id, field.default))

    def design(self):
        return _design_tab.solve(self.form())

    def allocation(self):
        return _allocation_tab.solve(self.form(), self.design())

    def enrichment(self):
        return _enrichment_tab.solve(self.form(), self.design(), lambda: self.allocation().best)

    def size(self):
        return _size_tab.solve(self.form(), self.design(), lambda: self.allocation().best)

    def takeaway(self):
        tabs = {"Allocation": self.allocation, "Enrichment": self.enrichment, "Size": self.size}
        return str(_takeaway_tab.show(self.design(), tabs))

    def run_script(self):
        program = re.search(r'<pre id="python".*?>(.*)</pre>', self.takeaway(), re.DOTALL)[1]
        exec(html.unescape(program), made := {})
        return made

    def problems(self, tab):
        with pytest.raises(Refusal) as refusal:
            getattr(self, tab)()
        return {field and field.id: message for field, message in refusal.value.problems}


def loaded(design, **values):
    text = design if isinstance(design, str) else design_to_toml(design)
    file = {"size": len(text), "data": base64.b64encode(text.encode()).decode()}
    return Session(shape="file", design_file=file, **values)


def rows(page, key):
    body = re.search(rf'<table id="{key}">.*?<tbody>(.*?)</tbody>', str(page), re.DOTALL)[1]
    return [re.findall(r"<td.*?>(.*?)</td>", row) for row in body.split("</tr>")[:-1]]


FILES = {
    "numbers": SMARTDesign.everyone_rerandomized(),
    "no response": SMARTDesign(
        [Stage("first arm", ["a", "b"]), Stage("then", {"c": 0.3, "d": 0.7})]
    ),
    "text response": SMARTDesign(
        [
            Stage("A1", ["a", "b"]),
            Stage("A2", {"no": ["c", "d", "e"], "part": ["f"], "yes": None}, given="R"),
        ]
    ),
    "by arm": SMARTDesign([Stage("A1", [1, 2]), Stage("A2", {1: ["c", "d"], 2: None}, given="A1")]),
}


@pytest.mark.parametrize("name", [*SHAPES, *FILES])
def test_every_tab_shows_and_the_script_gives_the_same_numbers(name):
    session = Session(shape=name) if name in SHAPES else loaded(FILES[name])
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
        for g in tab.groups(setup)
        for f in g.fields
    ]
    assert len(ids) == len(set(ids))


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
            {"size_pair_nonresponders": "0"},
            "regimes",
            USUAL | {"regimes": ("(PHY, NUT)", "(PHY, NUT + PHY)")},
        ),
        ({"aim": "first"}, "main_effect", USUAL),
        (
            {"aim": "second", "second_options_nonresponders": "1"},
            "main_effect",
            USUAL | {"stage": "A2", "options": ("PHY", "NUT + PHY")},
        ),
        (
            {"aim": "global", "outcome": "binary", "spread": 0.4},
            "global_test",
            USUAL | {"effect": 0.4},
        ),
        ({"aim": "best", "size_effect": None}, "best_regime", USUAL),
        ({"aim": "pilot", "unit": "clusters"}, "pilot", {"per_path": 3, "probability": 0.9}),
    ],
)
def test_each_aim_calls_its_formula_and_ignores_hidden_fields(values, function, arguments):
    session = Session(**values)
    expected = getattr(planning, f"size_{function}")(session.design().design, RATES, **arguments)
    assert session.size().result.to_dict() == expected.to_dict()
    assert f'id="size_n">{expected.n:,}<' in str(_size_tab.show(session.size(), session.design()))


def test_enrichment_says_when_no_sample_is_enough():
    session = Session(fixed="n", starters=20)
    page = str(_enrichment_tab.show(session.enrichment(), session.design()))
    assert f"Start with at least {session.enrichment().result.min_n}" in page


def test_commas_in_names_do_not_merge_regimes():
    design = Session(a_name="NUT, x", a_no1="y", b_no1="x, y").design().design
    assert len({regime.name for regime in design.embedded_regimes()}) == 4


def test_enrichment_when_everyone_drops_out():
    session = Session(enrichment_dropout=1)
    page = _enrichment_tab.show(session.enrichment(), session.design())
    assert rows(page, "trials")[1][1] == "–"


@pytest.mark.parametrize(
    ("tab", "values", "field", "message"),
    [
        ("design", {"a_name": "  "}, "a_name", "Enter a name"),
        ("design", {"a_name": "x" * 81}, "a_name", "at most 80"),
        ("design", {"a_name": "a\x00"}, "a_name", "control characters"),
        ("design", {"a_no2": " NUT "}, "a_no2", "different names"),
        ("allocation", {"limit": "n", "total": 10.5}, "total", "whole number"),
        ("allocation", {"own_nonresponders_0_0": 1}, "own_nonresponders_0_0", "below 1"),
        (
            "allocation",
            {f"weight_nonresponders_{i}_{j}": 0 for i in (0, 1) for j in (2, 3)},
            "weight_nonresponders_0_2",
            "at least one",
        ),
        ("enrichment", {"enrichment_power": 0.01}, "enrichment_power", "significance level"),
        ("design", {"a_rate": 25}, "a_rate", "from 0 to 1. For 25%, enter 0.25."),
        ("allocation", {"budget": 3}, "budget", "Budget must pay for one"),
        (
            "allocation",
            dict.fromkeys(["cost_typed_1_0_0", "cost_typed_2_0_0", "cost_typed_2_1_0"], 0),
            "cost_typed_1_0_0",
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
    assert message in Session(**values).problems(tab)[field]


def test_all_of_a_tabs_problems_show_at_once():
    problems = Session(size_effect=None, size_power=80, size_dropout=1).problems("size")
    assert set(problems) == {"size_effect", "size_power", "size_dropout"}


@pytest.mark.parametrize(
    ("name", "tab"),
    [("allocation", _allocation_tab), ("enrichment", _enrichment_tab), ("size", _size_tab)],
)
def test_the_ends_of_every_range_give_a_result_or_a_message(name, tab):
    setup = Session().design()
    numbers = [
        f
        for g in [*_design_tab.GROUPS, *tab.groups(setup)]
        for f in g.fields
        if isinstance(f, Number)
    ]
    solved, unplaced = 0, set()
    for field in numbers:
        choices = {choice.id: values[0] for choice, values in field.when}
        for value in (field.low, field.low + 1e-9, field.high - 1e-9, field.high):
            try:
                solved += bool(getattr(Session(**choices, **{field.id: value}), name)())
            except Refusal as refusal:
                unplaced |= {field.id for at, _ in refusal.problems if at is None}
    # The Design tab's rates are the only causes that have no field on the same tab.
    assert unplaced <= {"a_rate", "b_rate"}
    assert solved > len(numbers)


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


def test_a_cluster_design_is_sized_in_clusters():
    design = SMARTDesign.nonresponders_rerandomized(cluster="clinic")
    assert "clusters" in loaded(design).problems("size")["unit"]
    assert loaded(design, unit="clusters").run_script()["size"].n_clusters > 0
    assert "randomizes clusters" in loaded(design).problems("enrichment")[None]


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


def test_an_unforeseen_error_is_logged_and_not_shown(caplog):
    page = str(guarded(lambda: 1 / 0))
    assert "could not be worked out" in page
    assert "ZeroDivisionError" in caplog.text
    assert "ZeroDivisionError" not in page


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


def test_clusters_get_a_size_that_the_script_reproduces():
    session = Session(**{_allocation_tab.UNIT.id: "clusters"})
    found, made = session.allocation().best.result, session.run_script()["allocation"]
    assert found.cluster_size == made.cluster_size > 1
    assert found.n == made.n == found.cluster_size * found.n_clusters
    assert "allocation_clusters" in str(
        _allocation_tab.show(session.allocation(), session.design())
    )


def test_a_column_that_marks_rerandomization_is_not_drawn_as_response():
    second = Stage("A2", {1: ["c", "d"], 0: None}, given="rerandomized")
    session = loaded(SMARTDesign([Stage("A1", ["a", "b"]), second]))
    setup = session.design()
    assert setup.response_names[0] == "Responders (rerandomized = 0)"
    assert "rerandomized = 0" in session.size().result.protocol()
