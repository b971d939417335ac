"""Row names, headings, summaries and padding, as R and spreadsheets leave them."""

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

from smarterlearn import InputError, SMARTDesign, Stage, TrialWarning
from smarterlearn.io import read_data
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
