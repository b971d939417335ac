import numpy as np
import pytest

from smarterlearn import InputError
from smarterlearn.datasets import make_adhd
from smarterlearn.io._check import check_table
from smarterlearn.trial import SMARTDesign, read_trial

DESIGN = SMARTDesign.nonresponders_rerandomized(baseline=["x"])


@pytest.fixture
def table():
    trial = make_adhd(120, random_state=0)
    table = trial.data.sort_values("R").reset_index(drop=True)[["A1", "R", "A2"]]
    return table.assign(x=np.arange(120.0), y=np.sin(np.arange(120))).astype(object)


def test_a_sound_table(table):
    checked = check_table(DESIGN, table, ["y"])
    assert (checked.problems, checked.cautions, checked.trial.n) == ([], [], 120)


def test_every_problem_is_listed_as_the_estimators_word_it(table):
    cells = [(0, "A1", 2), (1, "A1", None), (0, "R", "Yes"), (3, "R", None), (4, "A2", 0)]
    cells += [(5, "A2", None), (6, "x", "?"), (7, "y", "UNK")]
    expected, broken = [], table.copy()
    for row, column, value in cells:
        alone = table.copy()
        alone.loc[row, column] = broken.loc[row, column] = value
        with pytest.raises(InputError) as error:
            read_trial(DESIGN, alone, alone["y"])
        expected.append(str(error.value))
    broken.loc[8, "y"] = -999
    checked = check_table(DESIGN, broken, ["y"])
    assert list(map(str, checked.problems)) == expected
    assert checked.trial is None
    assert ["-999" in str(caution) for caution in checked.cautions] == [True]


@pytest.mark.parametrize("column", ["A1", "R", "A2", "x", "y"])
def test_an_absent_column_is_one_problem(table, column):
    (problem,) = check_table(DESIGN, table.drop(columns=column), ["y"]).problems
    assert f"no column {column!r}" in str(problem)


def test_cautions_do_not_stop_an_analysis(table):
    table.loc[3, "x"] = None
    checked = check_table(DESIGN, table, ["y"])
    assert not checked.problems
    assert ["'x' is missing (NaN) in row 3" in str(caution) for caution in checked.cautions] == [
        True
    ]
