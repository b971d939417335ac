"""Ordinal outcomes, from a file to the report."""

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, WeightedReplicatedGEE
from tests.analysis.plans import DESIGN, numbers, plan, primary, run, trial, words

ORDER = ["None", "Mild", "Moderate", "Severe"]
RATED = {"columns": ["r0", "r8", "r12"], "times": [0, 8, 12], "type": "ordinal", "order": ORDER}


@pytest.fixture(scope="module")
def data():
    data = trial(300)
    for week in (0, 8, 12):
        data[f"r{week}"] = pd.cut(data[f"y{week}"], [-99, 17, 20, 23, 99], labels=ORDER).astype(str)
    return data


@pytest.mark.parametrize(
    ("summary", "result"),
    [
        (None, lambda gee: gee.odds_ratios(stage="A1")),
        ("average_odds_ratio", lambda gee: gee.odds_ratios("average", "A1")),
        ("win_odds", lambda gee: gee.win_odds(stage="A1")),
    ],
)
def test_a_plan_gives_the_estimators_results(data, summary, result, assert_reproduced):
    table = data.assign(r0=data["r0"].map(ORDER.index).astype(float))
    settings = {"times": [8, 12], "trajectory": "saturated", "family": "ordinal", "order": ORDER}
    design = type(DESIGN).nonresponders_rerandomized(baseline=["r0"], start=4)
    gee = WeightedReplicatedGEE(design, **settings).fit(table, table[["r8", "r12"]])
    report = run(data, RATED, summary=summary, adjust=["r0"])
    assert primary(report) == pytest.approx(numbers(result(gee)))
    assert "Check of proportional odds" in words(report)
    assert_reproduced(report, data=data)


def test_a_ratio_above_1_favours_the_first_group_whichever_end_is_better(data, tmp_path):
    data.to_csv(path := tmp_path / "trial.csv", index=False)
    higher, lower = (run(path, RATED | {"better": better}) for better in ("higher", "lower"))
    assert primary(higher)[0, 0] > 1
    assert primary(lower)[0, 0] == pytest.approx(1 / primary(higher)[0, 0])
    assert list(lower.tables["primary_1_levels"].columns) == ["Group", *ORDER[::-1]]
    assert lower.figures["primary_1_levels"].axes


def test_one_visit_of_numbers_needs_no_order(data):
    coded = data.assign(grade=data["r12"].map(ORDER.index) + 1)
    found = run(coded, {"columns": ["grade"], "type": "ordinal"}, compare="all", reference="(1, 1)")
    assert primary(found) == pytest.approx(
        primary(run(data, RATED, compare="all", reference="(1, 1)"))
    )


def test_missed_ratings_are_imputed(data):
    gaps = data.assign(r12=data["r12"].mask(data.index % 7 == 0))
    report = run(gaps, RATED, sensitivity=["complete"])
    assert np.log(primary(report)[0, 0]) == pytest.approx(
        np.log(primary(run(data, RATED))[0, 0]), abs=0.2
    )
    assert "multiple imputation" in words(report)


def test_what_an_ordinal_outcome_refuses(data):
    for analysis, message in [
        ({"subgroups": ["sex"]}, "no subgroups"),
        ({"sensitivity": ["tipping_point"]}, "tipping point"),
        ({"summary": "final"}, "odds_ratio"),
        ({"top": {"learn": True}}, "ordinal"),
    ]:
        with pytest.raises(InputError, match=message):
            plan(RATED, **analysis)
    with pytest.raises(InputError, match="no order of their own"):
        run(data, RATED | {"order": None})
    with pytest.raises(InputError, match=r"'Severe'.*not among the levels"):
        run(data, RATED | {"order": ORDER[:3]})
