"""The recipes of the manual, put together, are one plan that runs from a file to every format."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from smarterlearn import SMARTDesign, Stage
from smarterlearn.io import write_design
from smarterlearn.report import read_plan, run_plan

GUIDE = Path(__file__).parents[2] / "docs" / "guides" / "recipes.md"
RESCUES = ["Meals", "Texts", "Switch"]


def diet_trial(n=360):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"A1": rng.choice(["App", "Coaching"], n), "R": rng.binomial(1, 0.4, n)})
    data["A2"] = np.where(data["R"] == 0, rng.choice(RESCUES, n), None)
    data["kg0"] = rng.normal(100, 15, n).round(1)
    data["bmi"] = (data["kg0"] / 3.1 + rng.normal(0, 2, n)).round(1)
    speed = 0.3 + 0.1 * (data["A1"] == "Coaching") + 0.2 * data["R"]
    for month in (3, 6, 12):
        data[f"kg{month}"] = (data["kg0"] - month * speed + rng.normal(0, 3, n)).round(1)
    data["success"] = np.where(data["kg12"] < 0.95 * data["kg0"], "Yes", "No")
    data["cost"] = rng.gamma(20, 20 + 15 * (data["A1"] == "Coaching")).round()
    data["nausea"], data["hunger"] = (
        rng.poisson(0.1, n),
        rng.choice(["Mild", "Moderate", "Severe"], n),
    )
    data["followed"] = np.minimum(3.5 + rng.exponential(15, n), 14).round(1)
    ended = rng.choice(["Diabetes", "Diabetes", "Dead", "Lost"], n)
    data["status"] = np.where(data["followed"] < 14, ended, "Well")
    data["why"], data["month"] = None, np.nan
    data.loc[:5, ["why", "month"]], data.loc[6:13, ["why", "month"]] = ["Died", 13], ["Pregnant", 8]
    declined = data.index[data["R"] == 0][-10:]
    data.loc[declined, ["why", "month", "A2"]] = ["Declined", 3, None]
    data.loc[20:55, ["kg12", "success"]] = np.nan
    return data


def write_trial(folder):
    second = Stage("A2", {0: RESCUES, 1: None}, given="R", start=3)
    write_design(SMARTDesign([Stage("A1", ["App", "Coaching"]), second]), folder / "design.toml")
    blocks = re.findall(r"^```toml\n(.*?)^```", GUIDE.read_text("utf-8"), re.M | re.S)
    (folder / "plan.toml").write_text("\n".join(blocks), "utf-8")
    diet_trial().to_csv(folder / "trial.csv", index=False)


def test_the_recipes_run(tmp_path, monkeypatch, assert_reproduced):
    monkeypatch.chdir(tmp_path)
    write_trial(tmp_path)
    report = run_plan(read_plan("plan.toml"), "trial.csv")
    assert not [warning for warning in report.warnings if warning.startswith("No ")]
    assert "secondary 3 net benefit 500" in report.estimates
    assert_reproduced(report)
    written = {path.name for path in report.write("paper", ["docx"])}
    assert written == {"report.docx", "supplement.docx"}
