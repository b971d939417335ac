"""What a statistical referee looks for in a plan's paper."""

import io
import re

import docx
import numpy as np
import pandas as pd
import pytest

from smarterlearn import SMARTDesign, Stage
from smarterlearn.datasets import make_autism
from smarterlearn.report import AnalysisPlan, document_of, run_plan
from smarterlearn.report._blocks import Text
from smarterlearn.report._formats._word import as_docx

ARMS = ["CBT", "Drug", "Usual care"]
OFFERS = {0: ["Augment", "Switch", "Intensify"], 1: ["Maintain", "Taper"]}


def methods(report):
    return " ".join(block.text for block in document_of(report).sections["Methods"])


def word(report, supplement=False):
    """The Word file, with a line of text in place of each figure."""
    document = document_of(report)
    pictures = dict.fromkeys(document.figures, Text("A figure"))
    return docx.Document(io.BytesIO(as_docx(document, pictures, supplement=supplement)))


@pytest.fixture(scope="module")
def weights():
    """Five die before the decision and four after the visit at 6 months. Six decline."""
    rng, n = np.random.default_rng(0), 160
    data = pd.DataFrame({"A1": np.resize(["App", "Coach"], n), "R": rng.binomial(1, 0.4, n) * 1.0})
    data.loc[9:14, "R"] = 0
    data["A2"] = np.where(data["R"] == 0, rng.choice(["Meals", "Texts"], n), None)
    for month in (0, 3, 6, 12):
        data[f"kg{month}"] = rng.normal(95 + month / 2 * (data["A1"] == "App"), 2)
    data["cost"] = rng.normal(500 + 300 * (data["A1"] == "Coach"), 50)
    data["why"] = pd.Series(["Died"] * 9 + ["Declined"] * 6)
    data["month"] = pd.Series([2] * 5 + [8] * 4 + [3] * 6)
    data.loc[:4, ["R", "A2", "kg3", "kg6"]] = np.nan
    data.loc[:8, "kg12"], data.loc[9:14, "A2"] = np.nan, None
    second = Stage("A2", {0: ["Meals", "Texts"], 1: None}, given="R", start=3)
    design = SMARTDesign([Stage("A1", ["App", "Coach"]), second])
    visits = {"columns": ["kg0", "kg3", "kg6", "kg12"], "times": [0, 3, 6, 12]}
    shared = {"outcome": "BMI", "strategies": {"Died": "hypothetical"}, "role": "secondary"}
    analyses = [
        {"role": "primary", "compare": {"stage": "A1"}, "at": 6, "adjust": ["kg0"]},
        {"compare": {"stage": "A2"}, "margin": 5},
        {"compare": {"stage": "A1"}, "cost": "Cost", "worth": [100]},
    ]
    settings = {
        "flow": {"intercurrent": "why", "intercurrent_time": "month"},
        "outcome": [
            {"name": "BMI", "better": "lower", "time_unit": "months", **visits},
            {"name": "Cost", "columns": ["cost"], "better": "lower"},
        ],
        "analysis": [shared | keys for keys in analyses],
    }
    return data, run_plan(AnalysisPlan(design, settings), data)


@pytest.fixture(scope="module")
def three_arms():
    rng, n = np.random.default_rng(1), 600
    data = pd.DataFrame({"A1": np.resize(ARMS, n), "R": rng.binomial(1, 0.4, n)})
    data["A2"] = [rng.choice(OFFERS[response]) for response in data["R"]]
    data.loc[(data["A1"] == "Usual care") & (data["R"] == 1), "A2"] = None
    data["well"], data["age"] = rng.binomial(1, 0.5, n), rng.integers(20, 70, n)
    second = {(arm, r): OFFERS[r] for arm in ARMS for r in OFFERS} | {("Usual care", 1): None}
    design = SMARTDesign([Stage("A1", ARMS), Stage("A2", second, given=["A1", "R"])])
    analyses = [
        {"role": "primary", "compare": {"stage": "A1"}, "reference": "Usual care"},
        {"role": "secondary", "compare": "all"},
        {"role": "secondary", "compare": {"stage": "A2"}},
    ]
    settings = {
        "baseline": ["age"],
        "column": {"R": {"levels": {"0": "Non-responders", "1": "Responders"}}},
        "outcome": [{"name": "Remission", "columns": ["well"], "better": "higher"}],
        "analysis": [{"outcome": "Remission"} | keys for keys in analyses],
    }
    return data, run_plan(AnalysisPlan(design, settings), data)


def test_an_estimand_counts_the_events_of_its_own_people_and_visit(weights):
    data, report = weights
    counts = re.findall(r"Declined \(n = (\d+)\) and a .*? for Died \(n = (\d+)\)", methods(report))
    randomized_again = data["A2"][data["why"] == "Died"].count()
    assert counts == [("6", "5"), ("0", str(randomized_again)), ("6", "9")]
    assert f"among the {data['A2'].count()} participants who faced" in methods(report)


def test_the_flow_shows_deaths_that_a_hypothetical_strategy_blanks(weights):
    (ax,) = weights[1].figures["flow"].axes
    drawn = " ".join(text.get_text() for text in ax.texts)
    assert sum(map(int, re.findall(r"Died \(n = (\d+)\)", drawn))) == 5


def test_the_methods_say_nothing_twice_and_nothing_internal(weights, three_arms):
    for _, report in (weights, three_arms):
        assert methods(report).count("The weights were") + methods(report).count("the weights") == 1
        paper, supplement = (
            " ".join(word(report, part).element.itertext()) for part in (False, True)
        )
        assert not re.search("aipw|cell means|default linear|Python|SHA-256", paper)
        assert "Notes from the estimators" in supplement


def test_a_secondary_analysis_has_its_margins_verdict(weights):
    assert "Meals is non-inferior to Texts" in " ".join(repr(weights[1]).split())


def test_a_cheaper_and_worse_treatment_has_a_saving_and_not_a_cost(weights):
    table = weights[1].tables["secondary_2_costs"]
    rows = table.set_index("Quantity")["Estimate"]
    saving = float(rows["Difference in Cost"]) / float(rows["Improvement"])
    assert float(rows["Saving per unit lost"]) == pytest.approx(saving, rel=0.01)
    assert "a fall of 1 in the mean of BMI at 12 months" in table.attrs["note"]


def test_groups_are_named_by_what_their_histories_share(three_arms):
    tables = three_arms[1].tables
    who = ["everyone", "Non-responders", "CBT or Drug; Responders", "Usual care, Responders"]
    assert list(tables["stages"]["Who"]) == who
    assert "Taper (Responders)" in tables["baseline_a2"].columns
    assert "Maintain vs Taper (Responders)" in list(tables["secondary"]["Outcome"])
    assert "compared each of CBT and Drug with Usual care" in methods(three_arms[1])


def test_fifteen_regimes_have_their_events_and_fit_upright_pages(three_arms):
    data, report = three_arms
    followed = data["well"][(data["A1"] == "CBT") & data["A2"].isin(["Augment", "Maintain"])]
    first = report.tables["secondary_1_regimes"]["Events/n (%)"][0]
    assert first.startswith(f"{followed.sum()}/{len(followed)} ")
    assert "Risk ratio" not in list(report.tables["secondary"]["Outcome"])
    assert len(report.tables["secondary_1_ratios"]) == 14
    assert len(word(report).sections) == 1


def test_those_who_joined_later_are_not_counted_for_the_first_treatments():
    made = make_autism(150, 60, dropout=0.15, random_state=5)
    data = made.data.assign(talks=(made.data["Y36"] > 50).where(made.data["Y36"].notna()) * 1.0)
    outcome = {"name": "Talks", "columns": ["talks"], "better": "higher"}
    analysis = {"role": "primary", "outcome": "Talks", "compare": {"stage": "A1"}}
    plan = AnalysisPlan(made.design, {"outcome": [outcome], "analysis": [analysis]})
    arm = data["talks"][(data["enriched"] == 0) & (data["A1"] == 1)]
    _, events, missing, *_ = run_plan(plan, data).tables["primary"].iloc[:, 1]
    assert events.startswith(f"{arm.sum():.0f}/{arm.count()} ")
    assert missing == str(arm.isna().sum())
