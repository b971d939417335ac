import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from smarterlearn import InputError, SMARTDesign, Stage, TrialWarning
from smarterlearn.io import read_data
from tests.io.helpers import TABLE, assert_is_table, read

CODED = pd.DataFrame(
    {
        "âge": TABLE["âge"],
        "SEX": [2, 1, 2, 1, 2],
        "stage_1_arm": [1, 2, 2, 1, 2],
        "r": TABLE["R"],
        "A2": TABLE["A2"],
        "PHQ_9": TABLE["PHQ-9"],
    }
)
VALUE_LABELS = {
    "âge": {31: "youngest adult"},
    "SEX": {1: "Male", 2: "Female"},
    "stage_1_arm": {1: "Thérapie", 2: "None"},
    "r": {0: "Non-responder", 1: "Responder"},
    "PHQ_9": {7: "Mild"},
}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


ROWS = [list(TABLE.columns), *TABLE.astype(object).where(TABLE.notna(), None).to_numpy().tolist()]


def test_the_sheet_and_the_table_on_it_are_found(tmp_path):
    offset = [["Our trial"], [], *([None, *row] for row in ROWS)]
    frame = read(workbook(tmp_path / "misnamed.csv", Notes=[["R", "response"]], Data=offset))
    assert_is_table(frame)
    assert list(frame.index) == [4, 5, 6, 7, 8]


def test_two_sheets_of_data_need_a_choice(tmp_path):
    path = workbook(tmp_path / "trial.xlsx", Interim=ROWS[:3], Final=ROWS)
    with pytest.raises(InputError, match=r"sheets 'Interim', 'Final'.*sheet="):
        read(path)
    with pytest.raises(InputError, match="Did you mean 'Final'"):
        read(path, sheet="Finale")
    assert_is_table(read(path, sheet="final"))


@pytest.mark.parametrize("cell", ["#DIV/0!", "=A2/2"])
def test_cells_without_a_value_are_announced(tmp_path, cell):
    rows = [*ROWS[:4], [*ROWS[4][:-1], cell], ROWS[5]]
    with pytest.warns(TrialWarning, match="cells 'F5' hold an error"):
        assert_is_table(read(workbook(tmp_path / "trial.xlsx", Data=rows)))


def test_a_stray_cell_far_away_is_refused_before_it_fills_memory(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "trial.xlsx", Data=ROWS))
    book["Data"]["ZZ40000"] = "x"
    book.save(tmp_path / "trial.xlsx")
    with pytest.raises(InputError, match="40,000 rows and 702 columns"):
        read(tmp_path / "trial.xlsx")


def test_spss_labels_and_declared_missing_codes(tmp_path):
    pyreadstat.write_sav(
        CODED.fillna({"A2": 9, "PHQ_9": -98}),
        str(tmp_path / "upload"),
        variable_value_labels=VALUE_LABELS,
        missing_ranges={"A2": [9], "PHQ_9": [{"lo": -99, "hi": -90}]},
    )
    assert_is_table(read(tmp_path / "upload"))
    assert list(read(tmp_path / "upload", value_labels=False)["sex"]) == [2, 1, 2, 1, 2]


def test_stata_labels_and_extended_missing_values(tmp_path):
    pyreadstat.write_dta(
        CODED.assign(PHQ_9=[12.5, 1250.25, -3.125, "a", 7.0]),
        str(tmp_path / "trial.dta"),
        variable_value_labels=VALUE_LABELS,
        missing_user_values={"PHQ_9": ["a"]},
    )
    assert_is_table(read(tmp_path / "trial.dta"))


def test_stata_single_precision_labels(tmp_path):
    pd.DataFrame({"dose": np.float32([0.1, 0.3])}).to_stata(tmp_path / "trial.dta")
    design = SMARTDesign([Stage("dose", [0.1, 0.3])])
    assert list(read_data(tmp_path / "trial.dta", design)["dose"]) == [0.1, 0.3]


def test_sas_transport_file(tmp_path):
    names = {"âge": "AGE", "Stage 1 arm": "ARM", "PHQ-9": "PHQ_9"}
    table = TABLE.rename(columns=names).replace("Thérapie", "CBT")
    pyreadstat.write_xport(table, str(tmp_path / "trial.xpt"))
    design = SMARTDesign([Stage("arm", ["CBT", "None"])])
    frame = read_data(tmp_path / "trial.xpt", design, outcomes="PHQ-9")
    assert list(frame["arm"]) == list(table["ARM"])
    np.testing.assert_array_equal(frame["PHQ-9"], TABLE["PHQ-9"])


def test_codes_and_labels_that_both_fit_need_a_choice(tmp_path):
    path, design = tmp_path / "trial.sav", SMARTDesign([Stage("arm", [1, 2])])
    labels = {"arm": {1: "2", 2: "1"}}
    pyreadstat.write_sav(pd.DataFrame({"arm": [1, 2, 2]}), str(path), variable_value_labels=labels)
    with pytest.raises(InputError, match="value_labels=True or value_labels=False"):
        read_data(path, design)
    assert list(read_data(path, design, value_labels=True)["arm"]) == [2, 1, 1]
    assert list(read_data(path, design, value_labels=False)["arm"]) == [1, 2, 2]


@pytest.mark.parametrize(
    ("start", "kind", "library"),
    [("PK\x03\x04", "Excel", "python_calamine"), ("$FL2", "SPSS", "pyreadstat")],
)
def test_damaged_files_and_absent_libraries(save, monkeypatch, start, kind, library):
    path = save(start + " and no more")
    with pytest.raises(InputError, match=f"not a readable {kind} file"):
        read(path)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=r"smarterlearn\[io\]"):
        read(path)
