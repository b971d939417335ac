import datetime
import re
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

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


def test_a_hidden_sheet_is_passed_over_or_announced(tmp_path):
    path = workbook(tmp_path / "trial.xlsx", Old=ROWS[:3], Data=ROWS)
    book = openpyxl.load_workbook(path)
    book["Old"].sheet_state = "hidden"
    book.save(path)
    assert_is_table(read(path))
    book["Data"]["F1"] = "PHQ-9 corrected"
    book.save(path)
    with pytest.warns(TrialWarning, match="hidden sheet 'Old'"):
        read(path)
    assert len(read(path, sheet="Old")) == 2


def test_merged_cells_are_filled_downwards_and_named_sideways(tmp_path):
    path = workbook(tmp_path / "trial.xlsx", Data=[["Our trial"], *ROWS])
    book = openpyxl.load_workbook(path)
    for cells in ("A1:F1", "C4:C5", "D4:E4"):
        book["Data"].merge_cells(cells)
    book.save(path)
    with pytest.warns(TrialWarning) as caught:
        assert_is_table(read(path))
    assert [str(each.message).split(" are")[0] for each in caught] == [
        "Cells of 'Stage 1 arm'",
        "Cells of 'A2'",
    ]


def test_the_zeros_of_uncalculated_formulas_are_no_results(tmp_path):
    def totals(*results):
        with xlsxwriter.Workbook(tmp_path / "trial.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["item", "y"])
            for row, result in enumerate(results, 1):
                sheet.write(row, 0, row - 1)
                sheet.write_formula(row, 1, f"=2*A{row + 1}", value=result)
        return read_data(tmp_path / "trial.xlsx", outcomes="y")["y"]

    with pytest.warns(TrialWarning, match="'B2', 'B3' hold.*open the file in Excel"):
        assert totals(0, 0).isna().all()
    assert list(totals(0, 2)) == [0, 2]


def test_an_error_cell_is_found_in_xml_with_prefixes(tmp_path):
    plain = workbook(tmp_path / "plain.xlsx", Data=[*ROWS[:4], [*ROWS[4][:-1], "#NUM!"], ROWS[5]])
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(tmp_path / "trial.xlsx", "w") as copy:
        for name in source.namelist():
            xml = source.read(name)
            if "worksheets/" in name:
                xml = re.sub(rb"(</?)(\w)", rb"\1ss:\2", xml).replace(b"xmlns=", b"xmlns:ss=")
            copy.writestr(name, xml)
    with pytest.warns(TrialWarning, match="cells 'F5' hold an error"):
        assert_is_table(read(tmp_path / "trial.xlsx"))


def test_an_xls_file_with_an_error_and_merged_cells():
    """On the second sheet, B4 is #DIV/0! and B5 is empty. On the first, B5 is an error."""
    with pytest.warns(TrialWarning, match="cells 'B4' hold an error"):
        frame = read_data(Path(__file__).with_name("error_cell.xls"), outcomes="y")
    assert list(frame["arm"]) == ["CBT", "CBT", "Drug", "Drug", "CBT"]


DAY, HOUR = datetime.date(2020, 3, 1), datetime.timedelta(hours=1)
SINCE_1960 = (DAY - datetime.date(1960, 1, 1)).days
SINCE_1582 = (DAY - datetime.date(1582, 10, 14)).days


@pytest.mark.parametrize(
    ("kind", "display", "stored", "shown"),
    [
        ("dta", "%td", SINCE_1960, DAY),
        ("dta", "%tdDD/NN/CCYY", SINCE_1960, DAY),
        ("dta", "%tc", SINCE_1960 * 864e5 + 36e5, datetime.datetime(2020, 3, 1, 1)),
        ("sav", "EDATE10", SINCE_1582 * 86400, DAY),
        ("sav", "TIME8", 3600, datetime.time(1)),
        ("sav", "TIME8", 36 * 3600, 36 * HOUR),
        ("xport", "DATE9.", SINCE_1960, DAY),
        ("xport", "TIME8.", 60 * 3600, 60 * HOUR),
    ],
)
def test_dates_and_durations_beside_missing_codes(tmp_path, kind, display, stored, shown):
    table = pd.DataFrame({"when": [stored, 99999999, -99, np.nan], "y": 1.0})
    path = tmp_path / f"trial.{kind}"
    getattr(pyreadstat, f"write_{kind}")(table, str(path), variable_format={"when": display})
    assert list(read_data(path, missing=[99999999, -99])["when"].dropna()) == [shown]
    assert read_data(path)["when"].count() == 3


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_two_tables_needs_a_choice(tmp_path, version):
    path, parts = tmp_path / "trial.xpt", []
    for name, values in {"ADSL": [1.5, 2.5], "ADEFF": [3.5, 4.5, 5.5]}.items():
        table = pd.DataFrame({"y": values, "x": 1.0})
        pyreadstat.write_xport(table, str(path), file_format_version=version, table_name=name)
        parts.append(path.read_bytes())
    path.write_bytes(parts[0] + parts[1][240:])
    with pytest.raises(InputError, match=r"2 tables: 'ADSL', 'ADEFF'.*sheet="):
        read_data(path)
    assert list(read_data(path, sheet="adsl")["y"]) == [1.5, 2.5]
    assert list(read_data(path, sheet="ADEFF")["y"]) == [3.5, 4.5, 5.5]


@pytest.mark.parametrize(
    ("actual", "stated"),
    [("latin-1", "latin-1"), ("latin2", "iso8859_2"), ("mac_roman", "mac_roman"), ("utf-8", None)],
)
def test_the_encoding_of_an_old_stata_file(tmp_path, actual, stated):
    path = tmp_path / "trial.dta"
    stored = "Zürich".encode(actual).decode("latin-1")
    pd.DataFrame({"site": [stored]}).to_stata(path, version=114)
    assert list(read_data(path, encoding=stated)["site"]) == ["Zürich"]


def test_a_transport_file_in_windows_text(tmp_path):
    path = tmp_path / "trial.xpt"
    pyreadstat.write_xport(pd.DataFrame({"site": ["Z?rich"], "y": 1.0}), str(path))
    path.write_bytes(path.read_bytes().replace(b"Z?rich", "Zürich".encode("cp1252")))
    with pytest.warns(TrialWarning, match="not UTF-8"):
        assert list(read_data(path)["site"]) == ["Zürich"]
