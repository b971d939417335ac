"""What must hold for any plan and table, on seeded random ones."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smarterlearn.report import AnalysisPlan, run_plan, study_of
from tests.analysis.plans import DESIGN, VISITS, trial

OUTCOMES = {
    "Score": VISITS,
    "Last": {"columns": ["y12"]},
    "Well": {"columns": ["ill0", "ill12"], "times": [0, 12], "event_value": 2},
    "Life": {"columns": ["time"], "event": "CNSR", "event_value": 0, "horizon": 12},
}
OUTCOMES["Life"]["decision_times"] = {"A2": "decided"}
OUTCOMES["Long life"] = OUTCOMES["Life"] | {"horizon": 14}
OUTCOMES["Cost"] = {"columns": ["cost"]}
FEW = settings(max_examples=12)


@st.composite
def tables(draw):
    seed = draw(st.integers(0, 1000))
    data, rng = trial(160, seed), np.random.default_rng(seed)
    data["CNSR"], data["site"] = 1 - data["died"], rng.choice([1, 2, 3], len(data))
    data["ill0"], data["ill12"] = 1.0 + (data["y0"] > 20), 1.0 + data["well"]
    if draw(st.booleans()):
        data.loc[rng.random(len(data)) < 0.15, ["y12", "ill12"]] = np.nan
        data.loc[rng.random(len(data)) < 0.05, "y4"] = np.nan
    return data


@st.composite
def analyses(draw):
    outcome = draw(st.sampled_from(list(OUTCOMES)))
    analysis = {
        "role": "secondary",
        "outcome": outcome,
        "compare": draw(st.sampled_from([{"stage": "A1"}, {"stage": "A2"}, "all"])),
        "adjust": draw(
            st.lists(st.sampled_from(["age", "sex", "site", "ill0"]), unique=True, max_size=2)
        ),
    }
    if outcome == "Score" and draw(st.booleans()):
        analysis |= {"summary": draw(st.sampled_from(["average", "change"])), "during": [4, 12]}
    if "event" not in OUTCOMES[outcome]:
        analysis["missing"] = draw(st.sampled_from(["model", "model", "complete"]))
    return analysis


def report_of(data, *entries, **top):
    names = dict.fromkeys(entry["outcome"] for entry in entries)
    outcomes = [{"name": name, "better": "higher", **OUTCOMES[name]} for name in names]
    column = {"site": {"kind": "category"}}
    keys = {"outcome": outcomes, "analysis": list(entries), "column": column} | top
    return run_plan(AnalysisPlan(DESIGN, keys), data)


def first(report):
    return report.estimates["secondary 1"].summary().to_numpy()


@FEW
@given(tables(), analyses(), analyses())
def test_an_added_outcome_analysis_or_column_changes_no_other_result(data, analysis, other):
    alone = report_of(data, analysis)
    more = report_of(data.assign(unused=-99), analysis, other, baseline=["age", "ill0"])
    assert first(more) == pytest.approx(first(alone), rel=1e-9)


@FEW
@given(tables(), analyses())
def test_a_file_and_relabelled_codes_give_the_tables_result(tmp_path_factory, data, analysis):
    expected = first(report_of(data, analysis))
    relabelled = data.assign(
        site=data["site"].map({1: 30, 2: 10, 3: 20}),
        sex=data["sex"].map({"F": "woman", "M": "man"}),
    )
    path = tmp_path_factory.mktemp("export") / "trial.csv"
    relabelled.rename(columns=str.upper).sample(frac=1, random_state=0).to_csv(path, index=False)
    assert first(report_of(path, analysis)) == pytest.approx(expected, rel=1e-6)


@FEW
@given(
    tables(), analyses(), st.sampled_from(["y4", "y8", "y12", "ill12", "age"]), st.integers(0, 159)
)
def test_one_more_blank_changes_no_method(data, analysis, column, row):
    def estimators(table):
        result = study_of(report_of(table, analysis)).lead
        estimation = result.estimation
        if estimation.auxiliary is None and not estimation.adjust:
            # With no column to predict from, "aipw" allows for blanks by the paths' means.
            estimation = replace(estimation, method=estimation.method == "ipw")
        return estimation, result.adjusted_for, result.estimand.horizon

    blanked = data.astype({column: float})
    blanked.loc[row, column] = np.nan
    assert estimators(blanked) == estimators(data)


@FEW
@given(tables(), analyses(), st.sampled_from(["age", "sex", "site"]))
def test_a_covariate_matters_exactly_when_it_is_said_to_be_adjusted_for(data, analysis, column):
    report = report_of(data, analysis)
    said = re.search(r"Adjusted for (.*?)\.", report.tables["secondary"].attrs["note"])
    shuffled = data.assign(**{column: pd.Series(np.roll(data[column], 1))})
    matters = not np.allclose(first(report_of(shuffled, analysis)), first(report), rtol=1e-9)
    assert matters == bool(said and column in said[1])


@settings(max_examples=6)
@given(tables(), st.lists(analyses(), min_size=3, max_size=3))
def test_every_number_is_the_scripts_whatever_the_order_of_the_outcomes(
    assert_reproduced, data, entries
):
    again = entries[0] | {"compare": {"stage": "A2"}, "subgroups": ["sex"]}
    other = again | {
        "outcome": "Cost",
        "missing": entries[0].get("missing"),
        "summary": None,
        "during": None,
    }
    report = report_of(data, entries[0], other, *entries[1:], again)
    assert_reproduced(report, data=data)


def test_a_fit_is_never_replaced_by_another_outcomes():
    data = trial().assign(site=1)
    first = {"role": "secondary", "outcome": "Last", "compare": {"stage": "A1"}}
    later = first | {"compare": {"stage": "A2"}}
    found = report_of(data, first, first | {"outcome": "Cost"}, later).estimates["secondary 3"]
    means = data.groupby("A2")["y12"].mean()
    assert found.estimate.item() == pytest.approx(means[1] - means[-1])
