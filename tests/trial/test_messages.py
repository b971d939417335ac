"""Errors and warnings carry their facts as fields."""

import pickle

import numpy as np
import pytest

from smarterlearn import InputError, SMARTERValue, TrialWarning
from smarterlearn._messages import Argument, ByDoor, Identifying, Kind, RowList, Wording
from smarterlearn.datasets import make_autism


class Discreet(Wording):
    door = "report"

    def rows(self, rows):
        return f"in {len(rows.labels)} rows"

    def argument(self, argument):
        return f"--{argument.name}"

    def identifying(self, part):
        return part.stand_in


def test_an_error_names_its_kind_column_rows_and_remedy():
    trial = make_autism(80, random_state=0)
    data = trial.data.set_axis([f"p{i}" for i in range(80)])
    data.iloc[:7, data.columns.get_loc("A1")] = 3
    with pytest.raises(InputError) as caught:
        SMARTERValue(trial.design).fit(data, data["Y36"])
    for error in caught.value, pickle.loads(pickle.dumps(caught.value)):
        assert (error.kind, error.column) == ("unlisted_value", "A1")
        assert error.rows == [f"p{i}" for i in range(7)]
        assert error.remedy.startswith("Recode the column")
        assert str(error) == f"{error.problem} {error.remedy}"


def test_a_warning_has_the_same_fields():
    trial = make_autism(200, random_state=0)
    data = trial.data.assign(age=np.where(np.arange(200) == 4, -999, trial.data["age"]))
    with pytest.warns(TrialWarning) as caught:
        SMARTERValue(trial.design).fit(data, data["Y36"])
    assert [(w.message.kind, w.message.column) for w in caught] == [("missing_code", "age")]


def test_a_front_end_words_nested_messages_and_leaves_users_text_alone():
    column = "{0} in rows 1, alpha="
    inner = Kind.BLANK.error(
        f"{column} is blank " + RowList([70412.0, 9]) + Identifying(" (Ann)") + ".",
        "Pass " + Argument("impute", True) + ByDoor(" in Python.", report="."),
    )
    outer = Kind.REPLICATES.warning(ByDoor("A fold failed: ") + inner)
    start = f"A fold failed: {column} is blank in "
    assert str(outer) == start + "rows 70412.0, 9 (Ann). Pass impute=True in Python."
    assert Discreet().text(outer) == start + "2 rows. Pass --impute."
    assert outer.rows == [70412.0, 9]


def test_the_classes_still_take_plain_text():
    error = InputError("Some {text}.")
    assert (str(error), error.args, error.rows) == ("Some {text}.", ("Some {text}.",), [])
    assert isinstance(error, ValueError)
    assert isinstance(TrialWarning("Look."), UserWarning)
