"""Exports as R, survey tools and spreadsheets leave them."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

from smarterlearn import InputError, SMARTDesign, Stage, TrialWarning
from smarterlearn.io import check_table, read_data
from smarterlearn.io._tables import _layout, _workbook
from tests.io.helpers import CSV, TABLE, assert_is_table, read

HEADER, BODY = CSV.split("\n", 1)
ARMS = SMARTDesign([Stage("arm", [1, -1])])


def write_table(separator=" ", quote='"', blank="NA", decimal=".", names="12345"):
    def cell(value):
        if isinstance(value, str):
            return f"{quote}{value}{quote}"
        return blank if pd.isna(value) else f"{value:g}".replace(".", decimal)

    rows = [[name, *row] for name, row in zip(names, TABLE.to_numpy(), strict=True)]
    return "".join(separator.join(map(cell, row)) + "\n" for row in [TABLE.columns, *rows])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"separator": "\t"},
        {"separator": ","},
        {"separator": ",", "quote": ""},
        {"separator": ";", "decimal": ",", "blank": ""},
        {"separator": "\t", "quote": "", "names": ["P7", "P2", "P9", "P11", "P3"]},
    ],
)
def test_r_row_names_shift_no_column(save, settings):
    assert_is_table(read(save(write_table(**settings))))


def test_r_tables_need_no_design(save):
    frame = read_data(save('"note" "y"\n"1" "said \\"no\\" twice" 2.5\n"2" "a, b" 3\n'))
    assert frame[["note", "y"]].to_numpy().tolist() == [['said "no" twice', 2.5], ["a, b", 3]]
    with pytest.warns(TrialWarning, match="first was read as a row name"):
        assert list(read_data(save("x y z\n1 5 6 0\n2 7 8 0\n"))["x"]) == [5, 7]


def test_a_decimal_comma_in_every_row_is_not_taken_for_row_names(save):
    path = save("id,arm,y\n" + "".join(f"{i},{(-1) ** i},{i + 5},5\n" for i in range(9)))
    for design in (ARMS, None):
        with pytest.raises(InputError, match="Row 2 has 4 fields"):
            read_data(path, design, outcomes="y")


QUESTIONS = 'Response,"Your age, in years?",Sex,Arm,Responded?,Second arm,"Score\nin all"\n'
IMPORT_IDS = ",".join(f'"{{""ImportId"":""QID{j}""}}"' for j in range(7)) + "\n"


@pytest.mark.parametrize(
    "headings",
    [QUESTIONS + IMPORT_IDS, QUESTIONS, QUESTIONS + ",years,,,,,points\n", IMPORT_IDS],
)
def test_further_headings_are_left_out_with_one_warning(save, headings):
    with pytest.warns(TrialWarning, match="Rows? 2 .*left out") as caught:
        assert_is_table(read(save(f"{HEADER}\n{headings}{BODY}")))
    assert len(caught) == 1


def test_a_first_participant_without_numbers_is_no_heading(save):
    assert len(read_data(save("id,x,y\nP1,NA,NA\nP2,1,2\nP3,3,4\n"))) == 3


@pytest.mark.parametrize(
    "footer",
    [
        "Mean,39,,,0.4,-0.33,316.66\nSD,9.9,,,0.55,1.15,622.4\n",
        "\nN,5,5,5,5,3,4\nMin,28,,,0,-1,-3.125\nMax,52,,,1,1,1250.25\n",
        "Count,5,,,,,\nStd. Deviation,9.9,,,,,\n\nSource: our database\n",
        ",,,Average,,,316.66\n",
        "Mean,41.5,,Thérapie,0,0,12.5\nMean,37.3,,None,0.67,-1,418\n",
        ",,,Thérapie,Total,,12.5\n,,,None,Total,,1254.125\n",
        ",195,,,2,,\n",
        ",39,,,0.4,,\n,9.87,,,0.55,,\n",
    ],
)
def test_summary_rows_are_left_out(save, footer):
    with pytest.warns(TrialWarning, match="left out"):
        assert_is_table(read(save(CSV + footer)))


@pytest.mark.parametrize("last", ["Max,1,7", "SD,-1,7", "Mean Joe,1,7", "Eve,,", ",1,3"])
def test_a_last_participant_is_not_taken_for_a_summary(save, last):
    rows = "".join(f"{name},{(-1) ** i},{i + 1}\n" for i, name in enumerate(["Al", *"BCDE"]))
    assert len(read_data(save(f"name,arm,y\n{rows}{last}\n"), ARMS, outcomes="y")) == 6


@pytest.mark.parametrize(
    "cells", [["Hip", "Hip", "Total knee", "Total knee"], ["12%", "31%", "44%", "50%"], [*"YNYN"]]
)
def test_the_last_levels_of_a_first_column_are_no_summaries(save, cells):
    assert len(read_data(save("x,y\n" + "".join(f"{cell},1\n" for cell in cells)))) == 4


@pytest.fixture
def small_limit(monkeypatch):
    for module in ("_layout", "_delimited", "_workbook"):
        monkeypatch.setattr(f"smarterlearn.io._tables.{module}.MAX_CELLS", 2000)


@pytest.mark.usefixtures("small_limit")
@pytest.mark.parametrize(
    "text",
    [
        CSV + ",,,,,,\n" * 1000,
        CSV + '"","","","","","",""\r\n' * 1000,
        CSV.replace("\n3", "\n" + ",,,,,,\n" * 1000 + "3"),
        CSV.replace("\n", "," * 1000 + "\n") + ("," * 1006 + "\n") * 10,
    ],
    ids=["foot", "quoted", "middle", "right"],
)
def test_padding_does_not_count_towards_the_limit(save, text):
    assert_is_table(read(save(text)))


def test_a_shifted_row_is_still_found_among_padding(save):
    with pytest.raises(InputError, match="Row 2 has 9 fields"):
        read(save(CSV.replace("12.5", "12,5").replace("\n", "," * 99 + "\n")))


def book_with(path, fill):
    with xlsxwriter.Workbook(path) as book:
        other, sheet = book.add_worksheet("Log"), book.add_worksheet("Data")
        sheet.write_row(0, 0, TABLE.columns)
        for i, row in enumerate(TABLE.astype(object).where(TABLE.notna(), None).to_numpy(), 1):
            sheet.write_row(i, 0, row)
        fill(sheet, other)
    return path


@pytest.mark.parametrize(
    "fill",
    [
        lambda sheet, other: [other.write("A1", "audit"), other.write("XFD1000000", 1)],
        lambda sheet, other: other.write_formula("A1", "=1/0", None, "#DIV/0!"),
        lambda sheet, other: sheet.write_string("XFD1000000", " "),
        lambda sheet, other: sheet.write_formula("ZZ900000", '=IF(A1="","","")', None, " "),
    ],
    ids=["large sheet", "error elsewhere", "space", "empty formula"],
)
def test_other_sheets_and_empty_cells_play_no_part(tmp_path, fill):
    assert_is_table(read(book_with(tmp_path / "trial.xlsx", fill)))


def test_only_the_chosen_sheet_counts_towards_the_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(_workbook, "_MAX_UNPACKED", 50_000)
    path = book_with(tmp_path / "trial.xlsx", lambda _, log: log.write_column(0, 0, range(5000)))
    assert_is_table(read(path))
    with pytest.raises(InputError, match="unpacks to more than"):
        read(path, sheet="Log")


def test_a_table_below_the_rows_that_are_searched(tmp_path):
    book = openpyxl.Workbook()
    for i, value in enumerate(["y", 1, 2], _layout.HEAD + 20):
        book.active.cell(i, 1, value)
    book.save(tmp_path / "trial.xlsx")
    assert list(read_data(tmp_path / "trial.xlsx", header_row=_layout.HEAD + 20)["y"]) == [1, 2]


def test_the_decimal_mark_is_not_taken_silently_from_a_column_that_is_not_analysed(save):
    with pytest.raises(InputError, match=r"could be 7412 or 7\.412"):
        read_data(save('y,devices\n"7,412","1,3"\n987,2\n'), outcomes="y")
    for other, expected in [("1,3", 7.412), ("250.1", 7412)]:
        with pytest.warns(TrialWarning, match="only because column 'code'.*decimal="):
            assert (
                read_data(save(f"y;code\n7,412;{other}\n987;2\n"), outcomes="y")["y"][2] == expected
            )
    frame = read_data(save("y;z;code\n7,412;13,5;250.1\n987;2;2\n"), outcomes=["y", "z"])
    assert list(frame["y"]) == [7.412, 987]


def test_ticked_boxes_as_a_covariate_are_not_decimals(save):
    design = SMARTDesign([Stage("arm", [1, -1], covariates=["x"])])
    path = save('arm,x\n1,"1,3"\n-1,2\n1,"2,3"\n')
    with pytest.warns(TrialWarning, match="ticked boxes"):
        assert list(read_data(path, design)["x"]) == ["1,3", "2", "2,3"]
    assert list(read_data(path, design, decimal=",")["x"]) == [1.3, 2, 2.3]


@pytest.fixture
def labelled(tmp_path):
    def write(columns, **labels):
        path = tmp_path / "trial.sav"
        pyreadstat.write_sav(pd.DataFrame(columns), str(path), variable_value_labels=labels)
        return path

    return write


@pytest.mark.parametrize(
    "labels",
    [
        {88: "Refused", 97: "Don't know"},
        {-1: "Not applicable", -2: "-2. Missing"},
        {8: "keine Angabe", 9: "weiß nicht", 0: "never", 3: "often", 5: "always"},
    ],
)
def test_codes_labelled_as_missing_are_blank(labelled, labels):
    codes = list(labels)[:2]
    path = labelled({"y": [0, 3, 5, *codes]}, y=labels)
    with pytest.warns(TrialWarning, match=f"read as missing.*{codes[0]} "):
        np.testing.assert_array_equal(read_data(path, outcomes="y")["y"], [0, 3, 5, np.nan, np.nan])
    with pytest.warns(TrialWarning, match="being read as numbers"):
        assert list(read_data(path, outcomes="y", value_labels=False)["y"])[3:] == codes
    assert read_data(path, outcomes="y", missing=codes)["y"].count() == 3


@pytest.mark.parametrize("labels", [{0: "Not applicable"}, {4: "Unknown"}, {77: "ei tiedossa"}])
def test_a_doubtful_label_is_only_warned_of(labelled, labels):
    path = labelled({"y": [1, 3, 5, *labels]}, y=labels)
    with pytest.warns(TrialWarning, match="being read as numbers.*missing="):
        assert read_data(path, outcomes="y")["y"].count() == 4


def test_labels_at_the_ends_of_a_scale_are_measurements(labelled):
    labels = {0: "No pain", 10: "Worst pain", -2: "Declined a lot", 90: "90 or older"}
    columns = {"y": [0, 1, 5, 9, 10], "age": [60, 70, 80, 89, 90]}
    frame = read_data(labelled(columns, y=labels, age=labels), outcomes=["y", "age"])
    assert frame.to_dict("list") == columns


def test_a_response_labelled_as_missing_is_blank(labelled):
    design = SMARTDesign([Stage("A1", [1, -1]), Stage("A2", {0: [1, -1], 1: None}, given="R")])
    path = labelled({"A1": [1, 1], "R": [1, 9], "A2": [np.nan] * 2}, R={9: "Lost to follow-up"})
    with pytest.warns(TrialWarning, match="'R': 9 .* in 1 row"):
        assert list(read_data(path, design)["R"].isna()) == [False, True]


@pytest.mark.parametrize("role", ["cluster", "covariate", "participant"])
def test_codes_that_share_a_label_stay_apart(labelled, role):
    path = labelled({"arm": [1, -1, 1], "x": [1, 2, 3]}, x={1: "Hill", 2: "hill ", 3: "Dale"})
    stage = Stage("arm", [1, -1], covariates=["x"] * (role == "covariate"))
    design = SMARTDesign([stage], cluster="x" if role == "cluster" else None)
    with pytest.warns(TrialWarning, match="same value label"):
        frame = read_data(path, design, participant="x" if role == "participant" else None)
    assert list(frame["x"]) == ["Hill (1)", "hill (2)", "Dale"]


def test_treatments_that_share_a_label_are_announced(labelled):
    path = labelled({"arm": [1, 2, 3]}, arm={1: "CBT", 2: "Drug", 3: "Drug"})
    with pytest.warns(TrialWarning, match="codes 2, 3 .* read as one"):
        read_data(path, SMARTDesign([Stage("arm", ["CBT", "Drug"])]))


@pytest.mark.parametrize(
    ("names", "order"),
    [
        (["Intake", "Discharge", "Home"], ["Intake", "Discharge", "Home"]),
        (["month 3", "week 2", "week 8"], ["week 2", "week 8", "month 3"]),
        (["Discharge", "Home", "Intake"], None),
    ],
)
def test_labelled_visits_go_by_their_names_or_else_their_codes(labelled, names, order):
    path = labelled({"id": 1, "v": [3, 1, 2], "y": [7, 5, 6]}, v=dict(enumerate(names, 1)))
    settings = {"outcomes": "y", "participant": "id", "visit": "v"}
    if order is None:
        with pytest.raises(InputError, match="do not show the order"):
            read_data(path, **settings)
    else:
        assert list(read_data(path, **settings)) == [f"y_{name}" for name in order]


@pytest.mark.parametrize("extra", [99, 61])
def test_a_last_visit_that_few_attended_is_questioned(save, extra):
    rows = [f"{i},{week},1" for i in range(40) for week in (0, 4, 12, *[extra] * (i < 5))]
    path = save("\n".join(["id,week,y", *rows]))
    settings = {"outcomes": "y", "participant": "id", "visit": "week"}
    with pytest.warns(TrialWarning, match=rf"{extra}, has 5 people.*visits=: 0, 4, 12"):
        read_data(path, **settings)
    with pytest.warns(TrialWarning, match="were left out"):
        assert list(read_data(path, visits=[0, 4, 12], **settings))[-1] == "y_12"


@pytest.mark.parametrize("column", ["x", "y"])
@pytest.mark.parametrize(
    "make",
    [
        lambda i: datetime.date(2024, 1, i + 1),
        lambda i: datetime.datetime(2024, 1, i + 1, 9, 30),
        lambda i: datetime.timedelta(hours=20 + i),
        lambda i: datetime.time(i, 30),
    ],
    ids=["date", "moment", "duration", "clock"],
)
def test_dates_and_durations_do_not_pass_for_measurements(tmp_path, make, column):
    book = openpyxl.Workbook()
    book.active.append(["arm", "x", "y"])
    for i in range(12):
        cells = {"x": 30 + i * 7 % 11, "y": i * 5 % 13 / 3} | {column: make(i)}
        book.active.append([(-1) ** i, *cells.values()])
    book.save(tmp_path / "trial.xlsx")
    design = SMARTDesign([Stage("arm", [1, -1], covariates=["x"])])
    frame = read_data(tmp_path / "trial.xlsx", design, outcomes="y")
    assert [error.column for error in check_table(design, frame, ["y"]).problems] == [column]
