"""Strategies for intercurrent events, missing as failure, tipping points and harms."""

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, SMARTDesign, SMARTERValue, Stage
from smarterlearn.report import PlanWording, harms_table, study_of
from tests.analysis.plans import (
    DESIGN,
    SECOND,
    VISITS,
    primary,
    reference,
    run,
    simulated,
    trial,
    words,
)

FLOW = {"flow": {"intercurrent": "why"}}
TIMED = {"flow": {"intercurrent": "why", "intercurrent_time": "when"}}
EXPECTED = reference("estimands_intercurrent")


def test_missing_is_failure_agrees_with_r(assert_reproduced):
    data = simulated("intercurrent")
    report = run(
        data,
        {"columns": ["well"]},
        top=FLOW,
        compare="all",
        missing="failure",
        strategies={"Died": 0},
    )
    assert list(report.estimates["primary 1 groups"].estimate) == pytest.approx(
        EXPECTED["failure"]["estimate"]
    )
    assert "Died (n = " in words(report) and "composite strategy (an outcome of 0)" in words(report)  # noqa: PT018
    assert_reproduced(report, data=data)


def test_failure_is_the_worse_value_also_as_a_sensitivity_analysis():
    data = simulated("intercurrent").assign(ill=lambda table: 1 - table["well"])
    outcome = {"columns": ["ill"], "better": "lower"}
    report = run(
        data, outcome, top=FLOW, compare="all", sensitivity=["failure"], strategies={"Died": 1}
    )
    found = report.estimates["primary 1 failure groups"].estimate
    assert list(1 - found) == pytest.approx(EXPECTED["failure"]["estimate"])
    with pytest.raises(InputError, match="Only a binary outcome"):
        run(trial(), {"columns": ["y12"]}, missing="failure")


def test_a_binary_outcomes_tipping_point_multiplies_the_odds():
    data = simulated("intercurrent")
    report = run(
        data, {"columns": ["well"]}, top=FLOW, strategies={"Died": 0}, sensitivity=["tipping_point"]
    )
    model = SMARTERValue(SMARTDesign(DESIGN.stages, intercurrent="why"), method="aipw")
    model.fit(data, data["well"].mask(data["why"] == "Died", 0))
    expected = model.sensitivity(where={"A1": 1}, stage="A1", scale="odds_ratio").table
    found = study_of(report).lead.sensitivity["tipping_point"].tipping_point.sensitivity.table
    pd.testing.assert_frame_equal(found, expected)
    assert "Odds ratio below 1" in report.tables["primary_1_tipping"].columns


def test_each_pair_tips_by_its_own_first_group():
    arms = ["usual", "texts", "cash"]
    data = trial(600, arms=arms)
    data.loc[data.index % 3 == 0, "y12"] = np.nan
    data["y12"] += 1.2 * (data["A1"] == "cash") - data.groupby("A1")["y12"].transform("mean")
    report = run(
        data,
        {"columns": ["y12"]},
        SMARTDesign([Stage("A1", arms), SECOND]),
        sensitivity=["tipping_point"],
    )
    assert (
        report.tables["primary_1_tipping"].set_index("Comparison").loc["texts vs cash", "Shift up"]
        != "none"
    )


def with_events(data):
    data = data.astype({"R": float}).assign(why=None, when=np.nan)
    data.loc[:11, ["why", "when", "R", "A2", "y4", "y8", "y12"]] = ["Died", 2, *[np.nan] * 5]
    data.loc[12:23, ["why", "when", "y12"]] = ["Died", 10, np.nan]
    data.loc[24:39, ["why", "when"]] = ["Moved", 6]
    return data


@pytest.mark.parametrize("analysis", [{}, {"at": 8}, {"summary": "average", "during": [4, 12]}])
def test_strategies_touch_only_the_later_visits(analysis, assert_reproduced):
    data = with_events(trial())
    by_hand = data.copy()
    by_hand.loc[:11, ["y4", "y8", "y12"]] = by_hand.loc[12:23, "y12"] = 0
    by_hand.loc[24:39, ["why", "y8", "y12"]] = np.nan
    strategies = {"Died": 0, "moved": "hypothetical"}
    report = run(data, VISITS, top=TIMED, compare="all", strategies=strategies, **analysis)
    assert primary(report) == pytest.approx(
        primary(run(by_hand, VISITS, top=FLOW, compare="all", **analysis))
    )
    assert_reproduced(report, data=data)


def test_faults_of_strategies_are_named():
    data = with_events(trial())
    with pytest.raises(InputError, match="intercurrent_time"):
        run(data, VISITS, top=FLOW, strategies={"Died": 0})
    with pytest.raises(InputError, match="'Died'") as refusal:
        run(data, VISITS, top=TIMED)
    assert "strategies" in PlanWording().text(refusal.value)
    with pytest.raises(InputError, match="'when' is blank"):
        run(data.assign(when=np.nan), VISITS, top=TIMED, strategies={"Died": 0})
    with pytest.raises(InputError, match=r"under \[flow\]"):
        run(data, VISITS, strategies={"Died": 0})
    with pytest.raises(InputError, match="no composite"):
        run(data, {"columns": ["time"], "event": "died"}, top=FLOW, strategies={"Died": 0})
    report = run(data, VISITS, top=TIMED, strategies={"Died": 0, "Declined": 0})
    assert any("Nobody has the reason 'Declined'" in warning for warning in report.warnings)


def test_harms_agree_with_r():
    data, harms = simulated("intercurrent"), {"A1": ["nausea"], "A2": ["falls"]}
    table = harms_table(SMARTDesign(DESIGN.stages, intercurrent="why"), data, harms)
    for harm, paths in EXPECTED["harms"].items():
        for path, cell in paths.items():
            first, _, later = path.partition(", ")
            later = "No further treatment" if later == "A2 = NA" else later
            assert (
                table.loc[(harm, later), first]
                == f"{cell['n']}/{cell['N']} ({cell['n'] / cell['N']:.1%})"
            )
    report = run(data, {"columns": ["well"]}, top=FLOW | {"harms": harms}, strategies={"Died": 0})
    assert set(table.to_numpy().ravel()) <= set(report.tables["harms"].to_numpy().ravel())


def test_harms_take_yes_and_no_and_refuse_codes():
    data = trial().assign(rash=np.resize(["Yes", "no", None], 240))
    as_numbers = data.assign(rash=np.resize([1, 0, np.nan], 240))
    pd.testing.assert_frame_equal(
        *(harms_table(DESIGN, d, {"A1": "rash"}) for d in (data, as_numbers))
    )
    with pytest.raises(InputError, match=r"harms.*'rash' must hold indicators or counts"):
        run(as_numbers.fillna({"rash": -9}), {"columns": ["y12"]}, top={"harms": {"A1": ["rash"]}})


def test_what_followed_a_hypothetical_event_predicts_nothing():
    data = with_events(trial()).assign(mood4=lambda t: t["y4"] + t["age"] / 50)
    data["mood12"] = data["y12"] + data["cost"] / 100
    mood = {"name": "Mood", "columns": ["mood4", "mood12"], "times": [4, 12], "better": "higher"}
    keys = {"strategies": {"Died": 0, "Moved": "hypothetical"}, "auxiliary": ["Mood"]}
    before = run(data, VISITS, top=TIMED, others=[mood], **keys)
    data.loc[data["why"] == "Moved", "mood12"] += 5
    assert primary(run(data, VISITS, top=TIMED, others=[mood], **keys)) == pytest.approx(
        primary(before)
    )


def test_an_event_after_the_first_visit_leaves_that_visit_alone():
    data = with_events(trial()).iloc[12:]
    visits = {"columns": ["y4", "y8", "y12"], "times": [4, 8, 12]}
    with pytest.raises(InputError, match="intercurrent_time"):
        run(data, visits, top=FLOW, at=4, strategies={"Died": 0})
    found = run(data, visits, top=TIMED, at=4, strategies={"Died": 0})
    assert primary(found) == pytest.approx(primary(run(data, visits, top=FLOW, at=4)))


def test_a_death_at_the_time_of_a_blank_visit_comes_before_it():
    data = with_events(trial())
    expected = primary(run(data, VISITS, top=TIMED, strategies={"Died": 0}))
    data.loc[12:23, "when"] = 12
    assert primary(run(data, VISITS, top=TIMED, strategies={"Died": 0})) == pytest.approx(expected)


def test_a_composite_is_a_code_of_its_column():
    data = with_events(trial())
    expected = primary(run(data, {"columns": ["well"]}, top=FLOW, strategies={"Died": 0}))
    for codes, event, value in [({1: 0, 0: 1}, 0, 1), ({1: 1, 0: 2}, 1, 2), ({1: 2, 0: 1}, 2, 0)]:
        coded = data.assign(well=data["well"].map(codes))
        outcome = {"columns": ["well"], "event_value": event}
        assert primary(run(coded, outcome, top=FLOW, strategies={"Died": value})) == pytest.approx(
            expected
        )
    with pytest.raises(InputError, match=r"only 1 and 2.*event_value"):
        run(coded, {"columns": ["well"]}, top=FLOW, strategies={"Died": 0})


def test_a_covariate_from_after_a_hypothetical_event_predicts_nothing():
    second = Stage("A2", SECOND.options, given="R", covariates=["y4"], start=4)
    design, data = (
        SMARTDesign([Stage("A1", [1, -1]), second]),
        trial().assign(why=None, when=np.nan),
    )
    data.loc[:39, ["why", "when"]] = ["Rescued", 1]
    keys = {"top": TIMED, "strategies": {"Rescued": "hypothetical"}}
    before = primary(run(data, {"columns": ["y12"]}, design, **keys))
    data.loc[:39, "y4"] += 8
    assert primary(run(data, {"columns": ["y12"]}, design, **keys)) == pytest.approx(before)


def test_survival_says_when_a_hypothetical_strategy_changes_nothing():
    data = trial().assign(why=np.resize(["Rescued", *[None] * 5], 240))
    timed = {"columns": ["time"], "event": "died", "decision_times": {"A2": "decided"}}
    (warning,) = run(data, timed, top=FLOW, strategies={"Rescued": "hypothetical"}).warnings
    assert "follow-up of 40 participants" in warning
