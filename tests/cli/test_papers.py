"""From an export to a manuscript's tables, through draft, a few edits of the plan, and report."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

docx = pytest.importorskip("docx")


def edit(**changes):
    """Replace the first line of the plan that starts with each key."""
    text = Path("plan.toml").read_text()
    for key, value in changes.items():
        text, count = re.subn(rf"(?m)^(# )?{key} = .*", f"{key} = {value}", text, count=1)
        assert count, key
    Path("plan.toml").write_text(text)


def word_tables(run, path):
    """The Word report's tables, by the text of their first cell and their second."""
    run(f"report '{path}' --plan plan.toml --output paper --format docx --json r.json")
    document = docx.Document("paper/report.docx")
    assert len(document.inline_shapes) >= 2
    rows = [[cell.text for cell in row.cells] for table in document.tables for row in table.rows]
    return [[" ".join(cell.replace("−", "-").split()) for cell in row] for row in rows]


def estimates():
    table = pd.DataFrame(json.loads(Path("r.json").read_text())["estimates"])
    return {name: list(rows["estimate"]) for name, rows in table.groupby("result")}


@pytest.fixture
def drafted(run):
    run("simulate autism --n 120 --seed 3 --output t")
    run("draft t.csv --treatments A1 A2 --given A1 R --outcome Y36")
    return pd.read_csv("t.csv")


def test_check_tries_a_plan_and_shows_no_effect(run, drafted):
    done = run("check t.csv --plan plan.toml")
    assert done.out == "t.csv: 120 participants, 3 analyses, no problems, no warnings.\n"
    edit(adjust='["agee"]', baseline='["sex"]')
    *problems, verdict = run("check t.csv --plan plan.toml", 1).out.splitlines()
    assert problems[0].startswith("Problem: baseline: The data have no column 'sex'")
    assert "[[analysis]] 1, adjust: The data have no column 'agee'. Did you" in problems[1]
    assert "2 problems" in verdict
    assert run("report t.csv --plan plan.toml --output paper", 1).err.count("Error") == 2
    assert not Path("paper").exists()


def test_advice_names_the_plans_keys_and_no_option(run, drafted):
    drafted.assign(Y36=drafted["Y36"].mask(drafted.index < 3, -999)).to_csv("t.csv", index=False)
    done = run("report t.csv --plan plan.toml --output paper --format html")
    assert done.err.count("under [column], as missing = ") == 1
    assert "under [column], as missing = " in Path("paper/report.html").read_text("utf-8")
    edit(columns='["Y24", "Y36"]')
    message = run("report t.csv --plan plan.toml", 1).err
    assert "so times must give" in message
    assert "total = true" in message
    assert "is an input" in run("report t.csv --plan plan.toml --json design.toml", 1).err


def test_adhd(run, shared):
    path = shared / "data" / "adhd_2023.csv"
    run(f"draft '{path}' --treatments A1 A2 --given R --outcome Y2")
    levels = '{ label = "First", levels = { "1" = "Behavioural", "-1" = "Medication" } }'
    edit(subgroups='["priormed"]', **{"column.A1": levels})
    text = Path("plan.toml").read_text().replace('"A2" }', '"A2" }\nsubgroups = ["adherence"]')
    # The published analysis does not adjust for the baseline visit, as the draft does.
    Path("plan.toml").write_text(re.sub(r"(?m)^(adjust|outcome_model) = .*", "", text))
    rows = word_tables(run, path)
    assert estimates()["primary 1 by priormed"] == pytest.approx([2.158, -2.128], abs=5e-4)
    assert estimates()["secondary 1 by adherence"] == pytest.approx([-2.273, 1.346], abs=5e-4)
    means = pd.read_csv(path).groupby("A1")["Y2"].mean()
    cells = next(row[1:3] for row in rows if row[0] == "Y2")
    assert re.fullmatch(rf"{means[1]:.2f} \(.*\); 78 {means[-1]:.2f} \(.*\); 72", " ".join(cells))
    assert any("Behavioural mean (SE); n" in row for row in rows)


def test_ctn0030(run, shared):
    path, outcome = shared / "data" / "ctn0030.csv", "opioid_positive_tests_24wk"
    stages = "--treatments treatment1 treatment2 --given rerandomized"
    run(f"draft '{path}' {stages} --outcome {outcome} --lower-is-better")
    edit(adjust='["age", "is_male"]', better='"lower"\ntype = "count"')
    edit(subgroups='["is_male"]\nsensitivity = ["unadjusted"]')
    rows = word_tables(run, path)
    means = pd.read_csv(path).groupby("treatment1")[outcome].mean()
    assert estimates()["primary 1 unadjusted groups"] == pytest.approx(list(means))
    assert ["Participants", "329", "324", "653"] in rows


def test_calgb8923(run, shared, reference):
    path = shared / "data" / "calgb8923.csv"
    outcome = "--outcome time --event event --decision-time response_time"
    run(f"draft '{path}' --treatments A1 A2 --given R {outcome}")
    expected = reference("survival_calgb8923")["results"]["restricted_mean"]
    edit(time_unit='"months"', horizon=expected["horizon"], adjust='["age", "wbc"]')
    rows = word_tables(run, path)
    assert sorted(estimates()["secondary 2 groups"]) == pytest.approx(sorted(expected["estimate"]))
    assert ["(0, 0)", "136", "130", "10.1"] in [row[:4] for row in rows]
