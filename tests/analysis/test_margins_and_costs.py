"""Margins, levels, references and scales; and costs set against effects."""

import numpy as np
import pytest
from scipy import stats

from smarterlearn import InputError, SMARTDesign, Stage
from smarterlearn.report import AnalysisPlan, run_plan
from tests.analysis.plans import (
    DESIGN,
    SECOND,
    VISITS,
    plan,
    primary,
    reference,
    run,
    simulated,
    trial,
    words,
)

SURVIVAL = {
    "columns": ["time"],
    "event": "died",
    "decision_times": {"A2": "decided"},
    "horizon": 12,
}
COST = {"name": "Cost", "columns": ["cost"], "better": "lower"}


def row(report, name="primary 1"):
    return report.to_frame().set_index("result").loc[name]


@pytest.mark.parametrize(
    ("outcome", "analysis", "limits"),
    [
        ({"columns": ["y12"]}, {"margin": 1}, (-1, None)),
        ({"columns": ["y12"], "better": "lower"}, {"margin": 1}, (None, 1)),
        ({"columns": ["y12"]}, {"margin": [-4, 4]}, (-4, 4)),
        ({"columns": ["well"]}, {"margin": 1.25, "scale": "ratio"}, (0.8, None)),
        ({"columns": ["well"]}, {"margin": 0.8, "scale": "odds_ratio"}, (0.8, None)),
        (
            {"columns": ["well"], "better": "lower"},
            {"margin": 1.25, "scale": "ratio"},
            (None, 1.25),
        ),
        (SURVIVAL, {"margin": 1.25, "summary": "hazard_ratio"}, (None, 1.25)),
        (SURVIVAL, {"margin": 1.25, "summary": "survival", "scale": "ratio"}, (0.8, None)),
        (VISITS, {"margin": 1, "summary": "change"}, (-1, None)),
    ],
)
def test_a_margin_lies_on_the_worse_side(outcome, analysis, limits):
    report = run(trial(), outcome, **analysis)
    found, expected = row(report), report.estimates["primary 1"].summary(margin=limits)
    assert found["p_margin"] == pytest.approx(expected["p_margin"].item())
    low, high = (-np.inf if limits[0] is None else limits[0]), (limits[1] or np.inf)
    inside = low < found["ci_low"] and found["ci_high"] < high
    assert ("was not shown" not in words(report)) == inside
    assert "primary_1_effect" in report.figures


def test_holm_takes_twice_a_margins_p_and_leaves_out_an_own_alpha():
    settings = plan({"columns": ["y12"]}, margin=0.1).to_dict()
    other = {"role": "primary", "outcome": "Outcome", "compare": {"stage": "A2"}}
    settings["analysis"] += [other, other | {"alpha": 0.01}]
    report = run_plan(AnalysisPlan(DESIGN, settings), trial())
    p = {"primary 1": 2 * row(report)["p_margin"], "primary 2": row(report, "primary 2")["p_value"]}
    smaller = min(p, key=p.get)
    assert set(report.to_dict()["holm"]) == set(p)
    assert report.to_dict()["holm"][smaller] == pytest.approx(2 * p[smaller])
    own = row(report, "primary 3")
    assert own["ci_high"] - own["estimate"] == pytest.approx(
        stats.t.isf(0.005, own["df"]) * own["std_error"]
    )
    assert "99% interval" in words(report)


@pytest.mark.parametrize(
    ("outcome", "analysis"),
    [
        ({"columns": ["y12"]}, {}),
        (VISITS, {"summary": "average"}),
        (VISITS, {"summary": "change", "during": [0, 8]}),
        (SURVIVAL, {}),
        (SURVIVAL, {"summary": "hazard_ratio"}),
    ],
)
def test_each_group_is_set_against_the_reference(outcome, analysis, assert_reproduced):
    arms = ["usual", "texts", "cash"]
    data, design = trial(arms=arms), SMARTDesign([Stage("A1", arms), SECOND])
    report = run(data, outcome, design, reference="usual", subgroups=["sex"], **analysis)
    labels = list(report.tables["primary"]["Outcome"])
    assert [label for label in labels if " vs " in label] == ["texts vs usual", "cash vs usual"]
    assert set(row(report)["adjust"]) == {"simultaneous"}
    if "primary 1 groups" in report.estimates:
        usual, *others = report.estimates["primary 1 groups"].estimate
        assert list(primary(report)[:, 0]) == pytest.approx([other - usual for other in others])
    assert not report.warnings
    assert_reproduced(report, data=data)


def test_one_scale_is_the_one_result():
    data = trial()
    every = run(data, {"columns": ["well"]}, compare="all", reference="-1, -1")
    one = run(data, {"columns": ["well"]}, compare="all", reference="(-1, -1)", scale="odds_ratio")
    assert list(one.estimates) == ["primary 1", "primary 1 groups"]
    assert list(one.estimates["primary 1"].estimate) == list(
        every.estimates["primary 1 odds ratio"].estimate
    )
    assert len(one.estimates["primary 1"]) == 3


def test_costs_agree_with_r(assert_reproduced):
    data, expected = simulated("dropout"), reference("estimands_dropout")["cost_effectiveness"]
    outcome = {"columns": ["y0", "y4", "y12"], "times": [0, 4, 12]}
    pair = {"regimes": ["(1, 1)", "(-1, -1)"]}
    report = run(data, outcome, others=[COST], compare=pair, cost="Cost", worth=[25, 50])
    assert row(report, "primary 1 cost")["estimate"] == pytest.approx(
        expected["cost"]["estimate"], abs=0.1
    )
    for benefit in expected["net_benefit"]:
        found = row(report, f"primary 1 net benefit {benefit['worth']}")
        assert found["estimate"] == pytest.approx(benefit["estimate"], abs=0.02 * benefit["se"])
        assert 0.99 < found["std_error"] / benefit["se"] < 1.06
    assert {"primary_1_cost_plane", "primary_1_acceptability"} <= set(report.figures)
    assert_reproduced(report, data=data)


def test_net_benefit_follows_the_better_side_and_no_composite_replaces_a_cost():
    data = trial().assign(why=np.resize(["Died", *[None] * 9], 240))
    top, analysis = {"flow": {"intercurrent": "why"}}, {"cost": "Cost", "worth": 10}
    report = run(
        data,
        {"columns": ["y12"], "better": "lower"},
        top=top,
        others=[COST],
        strategies={"Died": 40},
        **analysis,
    )
    benefit = -10 * data["y12"].mask(data["why"].notna(), 40) - data["cost"]
    own = run(data.assign(benefit=benefit), {"columns": ["benefit"]})
    assert row(report, "primary 1 net benefit 10")[
        ["estimate", "std_error"]
    ].tolist() == pytest.approx(primary(own)[0])


@pytest.mark.parametrize(
    ("outcome", "analysis", "message"),
    [
        (VISITS, {"margin": [1, 2]}, "either side of no difference"),
        (VISITS, {"margin": -1}, "a number above 0"),
        (VISITS, {"margin": 1, "sensitivity": ["tipping_point"]}, "not about a margin"),
        (VISITS, {"reference": 3}, "reference"),
        (VISITS, {"worth": [1]}, "needs a cost"),
        (VISITS, {"cost": "Cost", "missing": "impute"}, "no joint covariance"),
        (VISITS, {"cost": "Cost", "scale": "ratio"}, "set against differences"),
        (VISITS, {"cost": "Cost", "summary": "average"}, "during"),
        (VISITS, {"cost": "Cost", "at": 4, "compare": "all"}, "not about the same groups"),
        (SURVIVAL, {"cost": "Cost"}, "do not go with"),
        (SURVIVAL, {"summary": "hazard_ratio", "scale": "difference"}, "no scale"),
    ],
)
def test_what_does_not_go_together_is_refused(outcome, analysis, message):
    with pytest.raises(InputError, match=message):
        run(trial(), outcome, others=[COST], **analysis)
