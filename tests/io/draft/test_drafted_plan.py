"""What `draft` understands of an outcome, and what it writes, offers and asks."""

import re
import shlex
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from smarterlearn import SMARTDesign, SMARTSurvival, TrialWarning
from smarterlearn.cli import main
from smarterlearn.io import ValueLabels, draft_design, read_event
from smarterlearn.report import read_plan, run_plan

N = 240
SURVIVAL = "--outcome AVAL --start 3"


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(20, 70, N), "A1": rng.choice([1, -1], N)})
    data["R"] = rng.choice([0.0, 1.0], N)
    data["A2"] = np.where(data["R"] == 0, rng.choice([1, -1], N), np.nan)
    level = rng.normal(50, 10, N)
    return data.assign(**{f"y{t}": level + rng.normal(0, 5, N) for t in (0, 4, 12)}).round(1)


@pytest.fixture
def times(data):
    rng = np.random.default_rng(1)
    data["AVAL"] = (3.1 + rng.exponential(np.where(data["A1"] == 1, 14, 9))).round(1)
    return data.drop(columns=["y0", "y4", "y12"])


@pytest.fixture
def draft(tmp_path, monkeypatch, capsys):
    """Draft from a table, and give the plan's settings and all that was printed."""
    monkeypatch.chdir(tmp_path)

    def run(table, options):
        table.to_csv("t.csv", index=False)
        assert main(shlex.split(f"draft t.csv --treatments A1 A2 --given R {options}")) == 0
        return tomllib.loads(Path("plan.toml").read_text()), "".join(capsys.readouterr())

    return run


def take_up(*keys):
    """Take the # off the lines that offer these keys."""
    text = Path("plan.toml").read_text()
    for key in keys:
        text, count = re.subn(rf"(?m)^# (?={re.escape(key)} = )", "", text)
        assert count, key
    Path("plan.toml").write_text(text)


def primary():
    with warnings.catch_warnings(action="ignore", category=TrialWarning):
        return run_plan(read_plan("plan.toml"), "t.csv").estimates["primary 1"]


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("died", [0, 1], None),
        ("died", [False, True], None),
        ("CNSR", [0, 1], {"event": 0, "censored": 1}),
        ("PFSCNSR", [0, 1, 2], {"event": 0, "censored": [1, 2]}),
        ("censored", ["No", "Yes"], {"event": "No", "censored": "Yes"}),
        ("died", ["No", "Yes"], {"event": "Yes", "censored": "No"}),
        ("status", [1, 2], {"event": 2, "censored": 1}),
        ("status", [0, 1, 2], {"event": [1, 2], "censored": 0}),
        ("status", ["Dead", "Alive"], {"event": "Dead", "censored": "Alive"}),
        (
            "status",
            ["Relapse", "Non-relapse death", "Event-free", "Lost to follow-up"],
            {
                "event": ["Non-relapse death", "Relapse"],
                "censored": "Event-free",
                "dropout": "Lost to follow-up",
            },
        ),
    ],
)
def test_the_roles_of_event_codes(name, values, expected):
    assert read_event(pd.DataFrame({name: values}), name, None).event_codes == expected


def test_value_labels_outweigh_the_usual_meaning_of_codes():
    labels = ValueLabels({0: "Dead", 1: "Alive"}, as_words=False)
    reading = read_event(pd.DataFrame({"status": [0, 0, 1]}), "status", labels)
    assert str(reading) == "2 events (0: Dead), 1 censored (1: Alive)"


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_a_cdisc_file_goes_from_draft_to_the_right_answer(draft, times):
    times["CNSR"] = np.resize([0, 0, 0, 0, 1, 2], N)
    descriptions = ["DEATH"] * 2 + ["PROGRESSION"] * 2 + ["COMPLETED STUDY", "LOST TO FOLLOW-UP"]
    plan, said = draft(times.assign(EVNTDESC=np.resize(descriptions, N)), SURVIVAL)
    (outcome,) = plan["outcome"]
    assert outcome["event_codes"] == {"event": 0, "censored": 1, "dropout": 2}
    assert "160 events (0: DEATH or PROGRESSION), 40 censored (1: COMPLETED STUDY)" in said
    assert "Does one of them only compete" in said
    assert "censoring_covariates" in said
    assert "To mend" not in said
    model = SMARTSurvival(SMARTDesign.nonresponders_rerandomized(start=3))
    model.fit(times, times[["AVAL"]].assign(event=times["CNSR"] == 0))
    means = model.by_option("A1").restricted_mean(outcome["horizon"]).estimate
    assert primary().estimate.item() == pytest.approx(means.iloc[0] - means.iloc[1])
    take_up("censoring_covariates")
    assert np.isfinite(primary().estimate.item())


def test_an_event_of_1_is_shown_and_asked_about_too(draft, times):
    plan, said = draft(times.assign(died=np.resize([1, 1, 0], N)), f"{SURVIVAL} --event died")
    assert "160 events (1), 80 censored (0). Is that right?" in said
    assert "event_codes" not in plan["outcome"][0]
    assert 10 < plan["outcome"][0]["horizon"] < times["AVAL"].max()


@pytest.mark.parametrize(("no", "yes"), [(1, 2), ("Not remitted", "In remission")])
def test_a_binary_outcome_with_other_codes_gets_its_event_value(draft, data, no, yes):
    well = data["y12"] > 55
    plan, said = draft(data.assign(well=np.where(well, yes, no)), "--outcome well")
    assert plan["outcome"][0]["event_value"] == yes
    assert f"{well.sum()} with the event ({yes})" in said
    assert primary().estimate.item() == pytest.approx(-well.groupby(data["A1"]).mean().diff(-1)[-1])


@pytest.mark.parametrize("outcome", ["y0 y4 y12 --start 4", "y12"])
def test_every_analysis_adjusts_for_the_baseline_visit(draft, data, outcome):
    plan, said = draft(data.assign(site="A"), f"--outcome {outcome}")
    settings = [(each["adjust"], each["outcome_model"]) for each in plan["analysis"]]
    assert settings == [(["y0"], "pooled")] * 3
    assert "stratified, for instance by 'site'?" in said
    X = np.column_stack([np.ones(N), data["A1"] == 1, data["y0"]])
    variance = np.linalg.lstsq(X, data["y12"])[1][0] / (N - 3) * np.linalg.inv(X.T @ X)[1, 1]
    assert primary().std_error.item() < 1.05 * np.sqrt(variance)


def test_a_first_visit_of_unknown_time_is_not_adjusted_for(draft, data):
    data = data.rename(columns={"y4": "mid", "y12": "last"})
    plan, _ = draft(data, "--outcome mid last --start 0.5")
    assert plan["analysis"][0]["adjust"] == []


def test_a_rating_in_words_is_drafted_as_ordinal(draft, data):
    order = ["Mild", "Moderate", "Severe", "Very severe"]
    plan, said = draft(data.assign(pain=pd.qcut(data["y12"], 4, order)), "--outcome pain")
    assert (plan["outcome"][0]["type"], plan["outcome"][0]["order"]) == ("ordinal", order)
    assert "To mend" not in said


def test_a_rating_in_numbers_is_offered_as_ordinal(draft, data):
    plan, said = draft(data.assign(cgi=pd.qcut(data["y12"], 5, labels=False)), "--outcome cgi")
    assert "type" not in plan["outcome"][0]
    assert "levels of a rating?" in said
    take_up("type", "order")
    assert primary().estimate.item() > 0


def test_intercurrent_events_are_asked_about_and_then_given_strategies(draft, data):
    data["why"] = None
    data.loc[:9, ["R", "A2", "y12", "why"]] = np.nan, np.nan, np.nan, "Died"
    data.loc[10:19, ["R", "A2", "why"]] = 0, np.nan, "Declined"
    assert "with --intercurrent 'why'" in draft(data, "--outcome y12")[1]
    plan, said = draft(data, "--outcome y12 --intercurrent why --force")
    assert plan["flow"] == {"intercurrent": "why"}
    assert "Declined (10, 10 with the outcome); Died (10, 0 with the outcome)" in said
    take_up("strategies")
    strategies = tomllib.loads(Path("plan.toml").read_text())["analysis"][2]["strategies"]
    assert strategies == {"Declined": "treatment_policy", "Died": data["y12"].min()}
    assert np.isfinite(primary().estimate.item())


def test_the_offered_keys_work_once_taken_up(draft, data):
    data["A1"] = np.resize(["CBT", "Drug", "Usual care"], N)
    data["nausea"] = np.resize([0, 0, 0, 0, 1], N)
    data["falls"] = data["nausea"].where(data["A2"].notna())
    _, said = draft(data, "--outcome y0 y4 y12 --start 4")
    assert "Is 'Usual care' a control" in said
    take_up("harms.A1", "harms.A2", "at", "reference")
    plan = tomllib.loads(Path("plan.toml").read_text())
    assert plan["harms"] == {"A1": ["nausea"], "A2": ["falls"]}
    assert list(primary().estimate.index) == ["A1: CBT vs Usual care", "A1: Drug vs Usual care"]


@pytest.mark.parametrize("drug", ["citalopram", 1])
def test_a_lead_in_for_everyone(draft, data, drug):
    data["A1"] = drug
    with pytest.warns(TrialWarning, match="drafted as a lead-in"):
        design = draft_design(data, ["A1", "A2"], "R")
    assert [regime.name for regime in design.embedded_regimes()] == ["(1)", "(-1)"]
    plan, said = draft(data, "--outcome y12")
    assert plan["analysis"][0]["compare"] == {"stage": "A2"}
    assert "To mend" not in said
    assert np.isfinite(primary().estimate.item())


def test_the_next_command_keeps_every_option(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data.fillna(-99).to_csv("t.csv", index=False, sep="|", decimal=",", encoding="cp1250")
    typed = "--missing -99 'not done' --delimiter '|' --decimal , --encoding cp1250 --header-row 1"
    assert main(shlex.split(f"draft t.csv {typed} --no-value-labels --output out")) == 0
    assert main(shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]) == 0
    assert tomllib.loads(Path("out/plan.toml").read_text())["read"] == {
        "missing": ["-99", "not done"],
        "header_row": 1,
        "encoding": "cp1250",
        "delimiter": "|",
        "decimal": ",",
        "value_labels": False,
    }
