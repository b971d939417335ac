"""Reports that a release pickled open with their numbers, and render with their own methods."""

import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from smarterlearn.report import document_of

ROOT = Path(__file__).parents[2]
PROGRAM = """
import pickle, warnings
from smarterlearn import report
from smarterlearn.datasets import make_autism

warnings.simplefilter("ignore")
trial = make_autism(120, dropout=0.15, random_state=0)
data = trial.data.rename(index=lambda i: f"patient-{i}")
reports = [report.analyze(trial.design, data, trial.outcomes, times=trial.times, impute=False)]
if hasattr(report, "run_plan"):
    outcome = {"name": "Words", "columns": list(trial.outcomes), "times": list(trial.times)}
    analysis = {"role": "primary", "outcome": "Words", "compare": {"stage": "A1"}}
    analysis |= {"subgroups": ["age"], "sensitivity": ["complete", "tipping_point"]}
    settings = {"outcome": [outcome | {"better": "higher"}], "analysis": [analysis], "learn": "q"}
    reports.append(report.run_plan(report.AnalysisPlan(trial.design, settings), data))
with open("reports.pickle", "wb") as file:
    pickle.dump([(r, r.to_frame(), r.to_dict(), r.warnings) for r in reports], file)
"""


@pytest.mark.parametrize("release", ["07c0abc", "a77f28d"])
def test_a_released_report_opens(release, tmp_path):
    archive = ["git", "archive", "-o", tmp_path / "code.zip", release, "smarterlearn"]
    try:
        subprocess.run(archive, cwd=ROOT, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("the releases are not in this checkout's history")
    with zipfile.ZipFile(tmp_path / "code.zip") as code:
        code.extractall(tmp_path)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=environment, check=True)
    stored = pickle.loads((tmp_path / "reports.pickle").read_bytes())
    for report, estimates, data, warnings in stored:
        pd.testing.assert_frame_equal(report.to_frame(), estimates)
        assert report.warnings == warnings
        assert report.to_dict()["tests"] == data["tests"]
        assert data["settings"].items() <= report.to_dict()["settings"].items()
        blocks = [block for part in document_of(report).sections.values() for block in part]
        text = " ".join(getattr(block, "text", "") for block in blocks)
        assert "sl.SMARTERValue(" in text
        assert "patient-" not in text
        assert "Regime" in str(pickle.loads(pickle.dumps(report)))
