"""Tables of any library, at fitting and at prediction."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from smarterlearn import InputError, SMARTDesign, Stage, TrialWarning, to_wide
from smarterlearn.trial import read_trial
from tests.trial.helpers import make_design, make_table

INDEXES = {
    "default": np.arange(200),
    "shuffled": np.random.default_rng(0).permutation(200),
    "text": [f"p{j * 7 % 200}" for j in range(200)],
    "repeated": np.arange(200) % 3,
    "two levels": pd.MultiIndex.from_product([range(20, 0, -1), range(10)]),
}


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
