"""Things that carry their own order or name are not matched by position or spelling."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from smarterlearn import InputError, Regime, SMARTDesign, Stage, TrialWarning, to_wide
from smarterlearn.trial import check_visit_order, follow, read_trial, structure, visit_order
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


def pick(history):
    return (history["age"] > 45) * 2 - 1


def in_place(history):
    history.sort_values("age", inplace=True)
    return pick(history).to_numpy()


RULES = {
    "as it comes": pick,
    "sorted by value": lambda h: pick(h.sort_values("age")),
    "sorted by index": lambda h: pick(h).sort_index(),
    "in parts": lambda h: pd.concat([pick(part) for _, part in h.groupby("age")]),
    "a new Series": lambda h: pd.Series(pick(h).to_numpy()),
    "sorted in place": in_place,
}
INDEXES = {
    "default": np.arange(200),
    "shuffled": np.random.default_rng(0).permutation(200),
    "text": [f"p{j * 7 % 200}" for j in range(200)],
    "repeated": np.arange(200) % 3,
    "two levels": pd.MultiIndex.from_product([range(20, 0, -1), range(10)]),
}


@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("rule", RULES)
def test_a_rules_series_is_matched_by_its_index(rule, index):
    table = make_table().set_axis(INDEXES[index])
    trial = read_trial(make_design("age"), table, table["Y"])
    first, second = follow(trial, Regime({"A1": RULES[rule], "A2": RULES[rule]})).choice
    expected = np.where(table["age"] > 45, 0, 1)
    np.testing.assert_array_equal(first, expected)
    np.testing.assert_array_equal(second, np.where(table["R"] == 0, expected, -1))


def test_a_series_for_other_rows_is_refused():
    table = make_table()
    regime = Regime({"A1": lambda h: pick(h).set_axis(h["age"]), "A2": 1})
    with pytest.raises(InputError, match="index has no single label for rows 0, 1"):
        follow(read_trial(make_design("age"), table, table["Y"]), regime)


def test_a_table_at_prediction_must_name_its_columns_as_the_design_does():
    table, design = make_table(), make_design("age")
    for unnamed in table.to_numpy(), table.to_numpy().tolist(), pd.DataFrame(table.to_numpy()):
        with pytest.raises(InputError, match="no column names"):
            read_trial(design, unnamed, partial=True)
    with pytest.raises(InputError, match="by position"):
        read_trial(SMARTDesign([Stage(2, [1, -1])]), table, partial=True)
    with pytest.raises(InputError, match="none of the design's columns"):
        read_trial(design, table.add_prefix("scale__"), partial=True)
    with pytest.warns(TrialWarning, match="If 'a1' is that column"):
        read_trial(design, table.rename(columns={"A1": "a1"}), partial=True)
    assert read_trial(make_design(), table[["bmi"]], partial=True).n == 200


def test_commas_in_labels_never_give_two_regimes_one_name():
    design = SMARTDesign.nonresponders_rerandomized(["a, b", "a"], ["c", "b, c"])
    names = ['("a, b", c)', '("a, b", "b, c")', "(a, c)", '(a, "b, c")']
    assert list(structure.named_regimes(design)) == names
    assert list(structure.named_regimes(design, Regime({"A1": "a", "A2": "b, c"}))) == names[3:]
    harmless = SMARTDesign.nonresponders_rerandomized(["a, b", "d"], ["c", "e"])
    assert harmless.embedded_regimes()[0].name == "(a, b, c)"


def test_a_regime_under_anothers_name():
    with pytest.warns(TrialWarning, match=r"own choices are '\(-1, 1\)'"):
        structure.named_regimes(make_design(), Regime({"A1": -1, "A2": 1}, name="(1, 1)"))


def test_every_library_keeps_its_categories():
    table = make_table().assign(site=pd.Categorical(np.resize([3, 1, 2, None], 200), [2, 3, 1]))
    arrow = pa.Table.from_pandas(table)
    halves = pa.concat_tables([arrow[:100], arrow[100:]])
    for other in arrow, halves, halves.to_pandas(types_mapper=pd.ArrowDtype):
        found = read_trial(make_design("site"), other, table["Y"]).columns["site"]
        assert list(found.categories) == [2, 3, 1]
        np.testing.assert_array_equal(found.codes, table["site"].cat.codes)
    levels = [str(j) for j in range(20, 0, -1)]
    frame = pl.from_pandas(make_table()).with_columns(site=pl.Series([*levels[1:], None] * 10))
    for dtype, expected in (pl.Enum(levels), levels[1:]), (pl.Categorical, sorted(levels[1:])):
        typed = frame.cast({"site": dtype})
        found = read_trial(make_design("site"), typed, frame["Y"]).columns["site"]
        assert list(found.categories) == expected
        assert found.isna().sum() == 10


def test_unused_columns_may_hold_anything():
    table = make_table()
    frame = pl.from_pandas(table).with_columns(
        record=pl.struct("age", "bmi"),
        id=pl.concat_list("age", "A1"),
        pair=pl.concat_arr("age", "A1"),
        nothing=pl.lit(None),
        raw=pl.lit(b"x"),
        when=pl.duration(days="age"),
        clock=pl.time(8),
        exact=pl.col("bmi").cast(pl.Decimal(8, 2)),
    )
    arrow = frame.to_arrow()
    things = frame.with_columns(thing=pl.Series([object()] * 200, dtype=pl.Object))
    for other in things, arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype):
        trial = read_trial(make_design("age", "exact"), other, table["Y"])
        np.testing.assert_allclose(trial.columns["exact"], table["bmi"], atol=0.01)
        with pytest.raises(InputError, match="'record' holds lists or other containers"):
            read_trial(make_design("record"), other, table["Y"])
    long = pl.concat([frame.with_row_index("who").with_columns(t=t) for t in (0, 1)])
    assert len(to_wide(long, participant="who", visit="t", repeated="Y")) == 200
    with pytest.raises(InputError, match="collect"):
        read_trial(make_design(), frame.lazy())
