"""Decimal marks, lists of ticked boxes and dates."""

import datetime

import openpyxl
import pytest

from smarterlearn import InputError, SMARTDesign, Stage, TrialWarning
from smarterlearn.io import check_table, read_data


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
