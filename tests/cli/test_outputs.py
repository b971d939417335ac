"""The files that a command writes."""

import csv
import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from smarterlearn import SMARTDesign, SMARTERValue, Stage
from smarterlearn.io import read_data, read_design, write_design
from tests.cli.helpers import ANALYZE, files


def test_outputs_hold_the_estimators_numbers(run, trial):
    shown = run(f"{ANALYZE} y36 --alpha 0.1 --csv r.csv --json r.json").out
    values = SMARTERValue(trial.design).fit(trial.data, trial.y).values_
    saved = json.loads(Path("r.json").read_text())
    for table in (pd.DataFrame(saved["estimates"]), pd.read_csv("r.csv")):
        for name, expected in {
            "value": values.summary(0.1),
            "value comparisons": values.pairwise().summary(0.1, "simultaneous"),
        }.items():
            found = table.loc[table["result"] == name, expected.columns]
            np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert saved["tests"]["value"]["p_value"] == pytest.approx(values.test_equal().p_value)
    assert saved["best_set"] == values.best_set(0.1)
    assert "90% interval" in shown


def test_labels_stay_text_in_spreadsheets(run):
    labels = ["=1+1", "@x", "-é"]
    write_design(SMARTDesign([Stage("=arm", labels)]), "own.toml")
    run("simulate own.toml --output t")
    run(f"{ANALYZE} Y --csv r.csv")
    assert set(read_data("t.csv", read_design("t.toml"))["=arm"]) == set(labels)
    for name in ("t.csv", "r.csv"):
        with open(name, encoding="utf-8-sig") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert any(cell.startswith("'=") for cell in cells)
        assert not any(cell.startswith(("=", "@", "-é")) for cell in cells)


def test_a_full_disk_leaves_old_files_as_they_were(run, trial, monkeypatch):
    Path("r.csv").write_text("old")
    write = Path.write_bytes

    def fill_up(path, content):
        write(path, content[:10])
        if content.startswith(b"{"):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    assert "r.json: No space left" in run(f"{ANALYZE} Y36 --csv r.csv --json r.json", 1).err
    assert (files(), Path("r.csv").read_text()) == (["r.csv", "t.csv", "t.toml"], "old")


def test_estimates_may_go_into_the_new_folder(run, trial):
    options = "--output new/paper --format xlsx --csv new/paper/r.csv --json r.json"
    shown = run(f"{ANALYZE} Y36 --learner none {options}").out
    assert sorted(path.name for path in Path("new/paper").iterdir()) == ["r.csv", "tables.xlsx"]
    assert json.loads(Path("r.json").read_text())["estimates"]
    assert shown.count("Wrote") == 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--output paper --json paper/report.html", "two outputs"),
        ("--output paper --csv paper", "is a folder"),
        ("--output paper --csv paper/tables", "is a folder"),
        ("--output paper --csv paper/tables/value.tex", "--output writes such files"),
        ("--output t.csv/paper", "it is a file"),
        ("--output paper --csv elsewhere/r.csv", "no folder"),
    ],
)
def test_outputs_that_collide_are_refused_before_the_data_are_read(run, options, cause):
    Path("t.csv").touch()
    assert cause in run(f"{ANALYZE} Y36 {options}", 1).err
    assert files() == ["t.csv"]


def test_commands_print_to_a_windows_code_page(run, monkeypatch):
    write_design(SMARTDesign([Stage("arm", ["≥ 5 mg", "治"])]), "own.toml")
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    run("simulate own.toml --output t")
    run(f"{ANALYZE} Y --learner none")
    run(f"{ANALYZE} Y --help")
    printed = stream.buffer.getvalue()
    assert b">= 5 mg" in printed
    assert rb"\u6cbb" in printed
