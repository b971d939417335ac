"""The order of visits, and visits that were not scheduled."""

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, TrialWarning, to_wide
from smarterlearn.trial import check_visit_order, visit_order
from tests.trial.helpers import make_design, make_table, said


@pytest.mark.parametrize(
    "names",
    [
        ["Y0", "Y4", "Y8", "Y12"],
        ["PHQ9_wk2", "PHQ9_wk10"],
        ["PHQ-9 week 2", "PHQ-9 week 10"],
        ["Y-2", "Y-10"],
        ["Y_-2", "Y_-1", "Y_0", "Y_0.5", "Y_10"],
        ["y_baseline", "y_week_6", "y_month_3", "y_1_year"],
        ["screening", "baseline", "2 weeks", "6 months"],
        ["bdi_pre", "bdi_post", "bdi_follow-up"],
        ["t2_score", "t10_score"],
        [0, 4, 12],
    ],
    ids=str,
)
def test_names_that_show_their_order(names):
    assert visit_order(names[::-1]) == visit_order(sorted(names, key=str)) == names


@pytest.mark.parametrize(
    "names",
    [["start", "end"], ["week 4", "visit 2"], ["post", "week 8"], ["Y", "Y4"], ["O21", "Y2"]],
)
def test_names_that_do_not(names):
    assert visit_order(names) is None


def test_outcome_columns_sorted_as_text():
    names = ["Y0", "Y12", "Y4"]
    table = make_table().assign(
        **dict(zip(names, np.eye(3, 200) + np.arange(200) % 7, strict=True))
    )
    assert "('Y0', 'Y4', 'Y12')" in said(make_design(), table, names)["visits"]
    with pytest.raises(InputError, match="'Y12' would be taken for time 4"):
        check_visit_order(names, [0, 4, 12])
    check_visit_order(["Y0", "Y4", "Y12"], [0, 4, 12])


def columns_of(column, **settings):
    long = pd.DataFrame({"id": np.repeat([1, 2], 3), "v": column, "Y": range(6)})
    return list(to_wide(long, participant="id", visit="v", repeated="Y", **settings).columns)


def test_the_order_of_categorical_visits():
    weeks, words = ["week 0", "week 4", "week 12"], ["start", "middle", "end"]
    assert columns_of(pd.Categorical(weeks * 2)) == [f"Y_{name}" for name in weeks]
    assert columns_of(pd.Categorical(words * 2, words)) == [f"Y_{name}" for name in words]
    with pytest.warns(TrialWarning, match="alphabetical order"):
        columns_of(pd.Categorical(words * 2))
    with pytest.warns(TrialWarning, match="names suggest another"):
        columns_of(pd.Categorical(weeks * 2, ordered=True))
    with pytest.warns(TrialWarning, match="names suggest another"):
        columns_of(weeks * 2, visits=sorted(weeks))


def attended(counts):
    rows = [(person, visit, 1.0) for visit, count in counts.items() for person in range(count)]
    return pd.DataFrame(rows, columns=["id", "week", "Y"])


@pytest.mark.parametrize("extra", [{99: 12}, {99: 60}, {13: 2, 15: 1, 85: 1}])
def test_an_unscheduled_last_visit(extra):
    long = attended({0: 100, 4: 90, 12: 80} | extra)
    with pytest.warns(TrialWarning, match="visits=: 0, 4, 12."):
        to_wide(long, participant="id", visit="week", repeated="Y")
    to_wide(long, participant="id", visit="week", repeated="Y", visits=[0, 4, 12, *extra])


@pytest.mark.parametrize("counts", [{0: 100, 4: 70, 8: 50, 12: 30}, {0: 100, 99: 95}])
def test_dropout_is_not_an_unscheduled_visit(counts):
    wide = to_wide(attended(counts), participant="id", visit="week", repeated="Y")
    assert wide.count().tolist() == list(counts.values())
