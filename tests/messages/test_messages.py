"""Errors and warnings carry their facts as fields."""

import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from smarterlearn import InputError, SMARTERValue, TrialWarning
from smarterlearn._messages import (
    Argument,
    ByFrontEnd,
    Identifying,
    Kind,
    RowList,
    Wording,
    check_alpha,
    counted,
    recorded,
)
from smarterlearn.datasets import make_autism


class Discreet(Wording):
    front_end = "report"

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
        "Pass " + Argument("impute", True) + ByFrontEnd(" in Python.", report="."),
    )
    outer = Kind.REPLICATES.warning(ByFrontEnd("A fold failed: ") + inner)
    start = f"A fold failed: {column} is blank in "
    assert str(outer) == start + "rows 70412.0, 9 (Ann). Pass impute=True in Python."
    assert Discreet().text(outer) == start + "2 rows. Pass --impute."
    assert outer.rows == [70412.0, 9]


def test_the_classes_still_take_plain_text():
    error = InputError("Some {text}.")
    assert (str(error), error.args, error.rows) == ("Some {text}.", ("Some {text}.",), [])
    assert isinstance(error, ValueError)
    assert isinstance(TrialWarning("Look."), UserWarning)


def test_threads_record_their_own_warnings_inside_a_recording():
    def task(number):
        with recorded() as caught:
            barrier.wait(timeout=30)
            Kind.TOO_FEW.warn(f"Thread {number}.")
        return [str(message) for message in caught]

    barrier, filters = threading.Barrier(2), list(warnings.filters)
    with recorded() as outer, ThreadPoolExecutor(2) as pool:
        assert list(pool.map(task, (1, 2))) == [["Thread 1."], ["Thread 2."]]
        pool.submit(Kind.TOO_FEW.warn, "Stray.").result()
    assert [str(message) for message in outer] == ["Stray."]
    assert warnings.filters == filters


@pytest.mark.parametrize(
    ("alpha", "meant"), [(0.95, "0.05"), (0.9, "0.1"), (95, "0.05"), (5, "0.05")]
)
def test_a_confidence_level_or_a_percentage_is_no_alpha(alpha, meant):
    with pytest.raises(InputError, match=f"did you mean {meant}"):
        check_alpha(alpha)
    assert check_alpha(float(meant)) == float(meant)


def test_a_counted_noun_is_singular_only_for_one():
    assert [counted(n, "row") for n in (0, 1, 3)] == ["0 rows", "1 row", "3 rows"]
    assert [counted(n, "person", "people") for n in (1, 2)] == ["1 person", "2 people"]
