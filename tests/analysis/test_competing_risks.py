"""Event codes, competing risks and censoring weights, through plans and `analyze`."""

import numpy as np
import pytest

from smarterlearn import InputError, SMARTDesign, SMARTSurvival, Stage
from smarterlearn.report import analyze
from tests.analysis.plans import DESIGN, SECOND, numbers, primary, run, trial, words

CLOCK = {"A2": "decided"}
TIMED = {"columns": ["time"], "decision_times": CLOCK, "horizon": 12}
CODES = {"event": "Relapse", "competing": "Dead", "censored": "Alive", "dropout": ["Lost"]}


@pytest.fixture(scope="module")
def data():
    data, rng = trial(400), np.random.default_rng(1)
    ended = rng.choice(["Relapse", "Relapse", "Dead", "Lost"], len(data))
    return data.assign(status=np.where(data["died"] == 1, ended, "Alive"))


def test_several_codes_of_censoring(data):
    flags = data.assign(CNSR=np.where(data["died"] == 1, 0, np.resize([1, 2, 3], len(data))))
    coded = TIMED | {"event": "CNSR", "event_codes": {"event": 0, "censored": [1, 2, 3]}}
    assert primary(run(flags, coded)) == pytest.approx(
        primary(run(data, TIMED | {"event": "died"}))
    )
    for stated in ({}, {"event_value": 0}):
        with pytest.raises(InputError, match="event_codes"):
            run(flags, TIMED | {"event": "CNSR"} | stated)


@pytest.mark.parametrize("summary", [None, "cumulative_incidence"])
def test_a_plan_compares_the_event_of_interest(data, summary, assert_reproduced, tmp_path):
    model = SMARTSurvival(DESIGN, decision_times=CLOCK, event_codes=CODES).fit(
        data, data[["time", "status"]]
    )
    expected = getattr(model, summary or "time_lost")(12)
    outcome = TIMED | {"event": "status", "event_codes": CODES}
    report = run(data, outcome, compare="all", summary=summary, top={"learn": "q"})
    assert numbers(report.estimates["primary 1 groups"]) == pytest.approx(numbers(expected))
    assert report.to_dict()["best_set"] == expected.best_set(greater_is_better=False)
    assert f"{(data['status'] == 'Dead').sum()} competing events (Dead)" in words(report)
    assert "Competing incidence at time 12" in report.tables["primary_1_survival"].columns
    assert_reproduced(report, data=data)


def test_analyze_takes_the_codes(data, assert_reproduced):
    report = analyze(DESIGN, data, "time", event="status", event_codes=CODES, decision_times=CLOCK)
    assert {"time lost", "cumulative incidence", "hazard ratio"} <= set(report.estimates)
    assert "Cause-specific hazard ratios" in words(report)
    assert_reproduced(report, data=data)


def test_censoring_weights_and_the_analysis_without_them(data, assert_reproduced):
    design = SMARTDesign([Stage("A1", [1, -1], covariates=["age"]), SECOND])
    model = SMARTSurvival(
        design, decision_times=CLOCK, event_codes=CODES, censoring_covariates=["age"]
    )
    expected = model.fit(data, data[["time", "status"]]).by_option("A1").time_lost(12)
    outcome = TIMED | {"event": "status", "event_codes": CODES}
    report = run(data, outcome, censoring_covariates=["age"], sensitivity=["unadjusted"])
    assert numbers(report.estimates["primary 1 groups"]) == pytest.approx(numbers(expected))
    assert numbers(report.estimates["primary 1 unadjusted"]) == pytest.approx(
        primary(run(data, outcome))
    )
    assert f"{(data['status'] == 'Lost').sum()} dropouts, by a Cox model on age" in words(report)
    assert_reproduced(report, data=data)
