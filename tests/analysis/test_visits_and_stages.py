"""An analysis at its own visit and stage, and among those who could have had either option."""

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, SMARTDesign, SMARTERValue, Stage
from smarterlearn.datasets import make_autism
from tests.analysis.plans import (
    DESIGN,
    SECOND,
    VISITS,
    numbers,
    plan,
    primary,
    reference,
    run,
    simulated,
    trial,
    words,
)


def plain_difference(data, column):
    means = data.groupby("A1")[column].mean()
    return means[1] - means[-1]


def with_leavers(data):
    data = data.astype({"R": float})
    data.loc[data.index[data["R"] == 0][:12], ["A2", "y8", "y12"]] = np.nan
    data.loc[data.index[data["R"] == 1][:6], ["R", "y8", "y12"]] = np.nan
    return data


@pytest.mark.parametrize(
    ("outcome", "analysis", "column"),
    [
        (VISITS, {"at": 4}, "y4"),
        (VISITS, {"at": 4, "compare": "all"}, "y4"),
        ({"columns": ["y0", "y4"], "times": [0, 4]}, {}, "y4"),
        ({"columns": ["y4"], "through": "A1"}, {}, "y4"),
    ],
)
def test_the_first_stage_alone_counts_those_who_left_after_it(
    outcome, analysis, column, assert_reproduced
):
    data = with_leavers(trial())
    report = run(data, outcome, **analysis)
    assert primary(report)[0, 0] == pytest.approx(plain_difference(data, column))
    assert report.warnings == []
    assert_reproduced(report, data=data)


def test_a_response_rate_is_an_outcome():
    data = trial()
    assert primary(run(data, {"columns": ["R"]}))[0, 0] == pytest.approx(
        plain_difference(data, "R")
    )


def test_an_outcome_without_a_later_treatment_counts_for_a_stage_but_not_for_regimes(
    assert_reproduced,
):
    data = with_leavers(trial())
    report = run(data, {"columns": ["y4"]})
    assert primary(report)[0, 0] == pytest.approx(plain_difference(data, "y4"))
    assert any("18 participants" in warning and "through" in warning for warning in report.warnings)
    assert_reproduced(report, data=data)
    with pytest.raises(InputError, match="intercurrent"):
        run(data, {"columns": ["y4"]}, compare="all")


def test_joiners_of_a_later_stage_are_left_out_of_an_earlier_one(assert_reproduced):
    made = make_autism(160, 60, random_state=0)
    outcome = {"columns": list(made.outcomes), "times": list(made.times)}
    report = run(made.data, outcome, made.design, at=12, subgroups=["age"])
    randomized = made.data[~made.data[made.design.stages[1].enrichment].astype(bool)]
    assert primary(report)[0, 0] == pytest.approx(plain_difference(randomized, "Y12"))
    assert_reproduced(report, data=made.data)


@pytest.mark.parametrize("compare", [{"stage": "A1"}, {"stage": "A2"}, "all"])
@pytest.mark.parametrize("missing", ["model", "complete", "impute"])
@pytest.mark.parametrize("summary", ["average", "change"])
def test_a_window_of_complete_visits_is_each_persons_own_summary(summary, missing, compare):
    data = trial()
    own = {
        "average": (data["y4"] + 2 * data["y8"] + data["y12"]) / 4,
        "change": data["y12"] - data["y4"],
    }
    method = "ipw" if missing == "complete" else "smarter"
    model = SMARTERValue(DESIGN, method=method).fit(data, own[summary])
    expected = model.values_.pairwise() if compare == "all" else model.main_effect(compare["stage"])
    report = run(data, VISITS, summary=summary, during=[4, 12], compare=compare, missing=missing)
    assert primary(report) == pytest.approx(numbers(expected))


def test_a_later_stage_is_adjusted_for_the_visit_before_it(assert_reproduced):
    data = trial()
    second = Stage("A2", SECOND.options, given="R", covariates=["y4"])
    model = SMARTERValue(SMARTDesign([Stage("A1", [1, -1]), second]), method="aipw")
    expected = model.fit(data, data["y12"] - data["y4"]).main_effect("A2")
    settings = {"compare": {"stage": "A2"}, "adjust": ["y4"], "summary": "change"}
    report = run(data, VISITS, during=[4, 12], subgroups=["sex"], **settings)
    assert primary(report) == pytest.approx(numbers(expected))
    assert "Adjusted for y4" in words(report)
    assert_reproduced(report, data=data)
    with pytest.raises(InputError, match="window with during"):
        plan(VISITS, **settings)


@pytest.mark.parametrize("missing", ["model", "impute"])
def test_a_window_allows_for_dropouts(missing, assert_reproduced):
    data = trial(600)
    settings = {"summary": "average", "during": [0, 12], "compare": "all", "missing": missing}
    complete = primary(run(data, VISITS, **settings))
    low = (data["y4"] < 18) & (data["A1"] == 1) & (data.index % 3 > 0)
    data.loc[low, ["A2", "y8", "y12"]] = np.nan
    report = run(data, VISITS, **settings)
    assert primary(report)[:, 0] == pytest.approx(complete[:, 0], abs=0.35)
    if missing == "model":
        assert_reproduced(report, data=data)


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        ({"at": 5}, "5 is not the time of a visit"),
        ({"summary": "change", "during": [4, 9]}, "9 is not the time of a visit"),
        ({"at": 4, "compare": {"stage": "A2"}}, "Nothing after stage 'A1'"),
        ({"at": 4, "compare": {"regimes": ["(1, 1)", "(1, -1)"]}}, "Nothing after stage 'A1'"),
        ({"summary": "average", "at": 4}, "does not go with the summary"),
        ({"during": [4, 8]}, "does not go with the summary"),
        ({"compare": {"stage": "A1", "options": [1, 2]}}, "2"),
    ],
)
def test_what_lies_beyond_an_analysis_is_refused(analysis, message):
    with pytest.raises(InputError, match=message):
        plan(VISITS, **analysis)


@pytest.mark.parametrize(
    "pair", reference("estimands_eligibility")["pairs"], ids=lambda p: "".join(p["options"])
)
def test_two_options_among_all_who_could_have_had_either(pair, assert_reproduced):
    offered = {"all": list("ABCD"), "no C": list("ABD"), "no D": list("ABC")}
    design, data = SMARTDesign([Stage("A1", offered, given="open")]), simulated("eligibility")
    compare = {"stage": "A1", "options": pair["options"]}
    report = run(data, {"columns": ["y"]}, design, compare=compare)
    assert primary(report)[0, 0] == pytest.approx(pair["difference"])
    assert report.estimates["primary 1 groups"].n.sum() == pair["n"]
    assert "who could have had any of them" in words(report)
    assert_reproduced(report, data=data)
    timed = run(
        data,
        {"columns": ["time"], "event": "event"},
        design,
        compare=compare,
        summary="hazard_ratio",
    )
    assert np.log(primary(timed)[0, 0]) == pytest.approx(pair["log_hazard_ratio"])


def test_a_stage_is_compared_in_a_design_of_too_many_regimes(tmp_path):
    rng = np.random.default_rng(0)
    offered = {site: list("ABCD") for site in range(7)}  # 16,384 regimes.
    data = pd.DataFrame({"site": rng.integers(0, 7, 700), "A1": rng.choice(list("ABCD"), 700)})
    data["y"] = rng.normal(size=700)
    design = SMARTDesign([Stage("A1", offered, given="site")])
    groups = {"Old": ["A", "B"], "New": ["C", "D"]}
    report = run(data, {"columns": ["y"]}, design, compare={"stage": "A1", "options": groups})
    old = data["A1"].isin(groups["Old"])
    assert primary(report)[0, 0] == pytest.approx(data["y"][old].mean() - data["y"][~old].mean())
    assert "Old (A or B)" in words(report)
    with pytest.raises(InputError, match="regimes"):
        run(data, {"columns": ["y"]}, design, compare="all")


def test_survival_through_the_first_stage_needs_no_later_decision():
    timed = {
        "columns": ["time"],
        "event": "died",
        "decision_times": {"A2": "decided"},
        "horizon": 12,
    }
    found = run(trial(), timed | {"through": "A1"})
    assert primary(found)[0, 0] == pytest.approx(primary(run(trial(), timed))[0, 0])


def test_with_enrichment_a_visits_gaps_are_not_given_the_mean_of_all_arms():
    made = make_autism(900, 300, random_state=2)
    data, outcome = made.data.copy(), {"columns": list(made.outcomes), "times": list(made.times)}
    data[list(made.outcomes[1:])] += 20 * data[["A1"]].to_numpy()
    settings = {"summary": "average", "during": [0, 24]}
    complete = primary(run(data, outcome, made.design, **settings))[0, 0]
    data.loc[data.index % 3 == 0, "Y12"] = np.nan
    assert primary(run(data, outcome, made.design, **settings))[0, 0] == pytest.approx(
        complete, abs=1.5
    )
