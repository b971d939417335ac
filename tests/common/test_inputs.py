"""Input that people really bring gets the same treatment from every estimator."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest

from smarterlearn import AutoLearner, InputError, SMARTDesign, Stage, TrialWarning, to_wide
from tests.common.helpers import COLUMNS, DESIGN, ESTIMATORS, make_design, make_table, outcome

pytestmark = [
    pytest.mark.parametrize("cls", ESTIMATORS),
    pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning"),
]


@cache
def clean(cls):
    table = make_table()
    return outcome(cls, table, table["Y"])


def assert_same(found, expected):
    np.testing.assert_allclose(found.level, expected.level, rtol=1e-8)
    np.testing.assert_allclose(found.spread, expected.spread, rtol=1e-8)


def filler(value):
    def fill(table):
        return table.assign(A2=table["A2"].astype(object).mask(table["R"] == 1, value))

    return fill


def through_long_format(table):
    first = table.assign(id=table.index, visit=0, Y=0.0)
    last = table[["Y"]].assign(id=table.index, visit=1)
    long = pd.concat([first, last]).sample(frac=1, random_state=0)
    return to_wide(long, participant="id", visit="visit", repeated="Y").rename(columns={"Y_1": "Y"})


SAME_TABLE = {
    "shuffled": lambda t: t.sample(frac=1, random_state=0),
    "text index": lambda t: t.set_axis([f"p{i * 7 % 200}" for i in range(200)]),
    "repeated index": lambda t: t.set_axis(np.arange(200) % 3),
    "extra columns": lambda t: t.assign(note="x", date=pd.Timestamp("2020-01-01"), blank=np.nan),
    "columns reversed": lambda t: t.iloc[:, ::-1],
    "floats": lambda t: t.astype(float),
    "objects": lambda t: t.astype(object),
    "true/false response": lambda t: t.astype({"R": bool}),
    "nullable": lambda t: t.convert_dtypes(),
    "categorical": lambda t: t.astype({"A1": "category", "R": "category", "A2": "category"}),
    "polars": lambda t: pl.DataFrame({c: t[c].to_numpy() for c in t}, nan_to_null=True),
    "covariate blank for responders": lambda t: t.assign(dose=t["dose"].mask(t["R"] == 1)),
    "numbers as text beside a word": lambda t: filler("continue")(t).astype({"A2": "string"}),
    "long format": through_long_format,
    **{f"filler {value!r}": filler(value) for value in (None, 0, -1, 1, "", "continue")},
}


@pytest.mark.parametrize("change", SAME_TABLE)
def test_the_same_table_in_another_form(cls, change):
    table = SAME_TABLE[change](make_table())
    assert_same(outcome(cls, table, table["Y"]), clean(cls))


@pytest.mark.parametrize("labels", [(0, 1), (1, 2), ("CBT", "None"), ("NA", "<b>")])
def test_any_labels(cls, labels):
    table, coding = make_table(), dict(zip((1, -1), labels, strict=True))
    table = table.assign(A1=table["A1"].map(coding), A2=table["A2"].map(coding))
    assert_same(outcome(cls, table, table["Y"], make_design(labels, labels)), clean(cls))


@pytest.mark.parametrize(
    "names",
    [
        ["âge", "Stage 1 arm", "time", "PHQ-9", "new?", "regime"],
        ["time", "C", "I", "a:b", "E", "2"],
    ],
)
def test_any_column_names(cls, names):
    table = make_table().rename(columns=dict(zip(COLUMNS, names, strict=True)))
    assert_same(outcome(cls, table, table["Y"], make_design(names=names)), clean(cls))


def test_an_array_with_columns_named_by_position(cls):
    array = make_table().to_numpy(dtype=float)
    assert_same(outcome(cls, array[:, :-1], array[:, -1], make_design(names=range(6))), clean(cls))


@pytest.mark.parametrize(("factor", "shift"), [(1e8, 0), (1e-8, 0), (1, 1e6)])
def test_any_units(cls, factor, shift):
    table = make_table()
    found = outcome(cls, table, table["Y"] * factor + shift)
    found.level, found.spread = (found.level - shift) / factor, found.spread / factor
    assert_same(found, clean(cls))


def test_the_table_is_left_as_it_was(cls):
    table = filler("continue")(make_table())
    before = table.copy(deep=True)
    model = cls(DESIGN).fit(table, table["Y"])
    model.predict(table)
    model.score(table, table["Y"])
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize(
    "settings", [{"dropout": 0}, {"response": 0}, {"n": 24, "m": 0, "dropout": 0, "response": 0.2}]
)
def test_unusual_trials_work(cls, settings):
    table = make_table(**settings)
    found = outcome(cls, table, table["Y"])
    assert np.all(np.abs(found.level - 5.3) < 2.5)
    assert np.all(found.spread > 0)


def test_one_row_and_baseline_columns_can_be_predicted(cls):
    table = make_table()
    model = cls(DESIGN).fit(table, table["Y"])
    everyone = np.asarray(model.predict(table), dtype=float)
    np.testing.assert_allclose(np.asarray(model.predict(table.iloc[[7]]), float), everyone[[7]])
    baseline = np.asarray(model.predict(table[["age"]]), dtype=float).reshape(len(table), -1)
    assert np.isfinite(baseline[:, 0]).all()


def with_cell(column, value):
    """Change a non-responder who finished the trial."""

    def change(table):
        row = table.index[(table["R"] == 0) & table["Y"].notna()][0]
        return table.assign(
            **{column: table[column].astype(object).mask(table.index == row, value)}
        )

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_cell("R", "Yes "), r"'R' holds 'Yes ' in row \d+, but the design allows 0, 1"),
        (with_cell("R", 2), "'R' holds 2"),
        (with_cell("A1", "CBT"), r"'A1' holds 'CBT' in row \d+, but the design allows 1, -1"),
        (with_cell("A2", 0), "'A2' holds 0.* when R = 0"),
        (with_cell("A2", None), "'A2' has no treatment.*have an outcome"),
        (with_cell("Y", "UNK"), "'Y' holds 'UNK' in row"),
        (with_cell("Y", np.inf), "'Y' is infinite"),
        (with_cell("age", "UNK"), "'age' holds 'UNK'"),
        (with_cell("age", None), "'age' is missing"),
        (lambda t: t.assign(Y=t["Y"].round().clip(5, 6) - 4), "only 1 and 2"),
        (lambda t: t.assign(Y=np.nan), "missing for everyone"),
        (lambda t: t.rename(columns={"A2": "a2"}), "no column 'A2'.*Did you mean 'a2'"),
        (lambda t: t.assign(A1=t["A1"] * 0.98), "CovariateTransformer"),
        (lambda t: t[:0], "no rows"),
    ],
)
def test_a_faulty_table_is_explained(cls, change, message):
    if cls is AutoLearner and message == "'age' is missing":
        pytest.skip("Its models take blanks.")
    table = change(make_table())
    with pytest.raises(InputError, match=message):
        cls(DESIGN).fit(table, table["Y"])


def test_y_must_line_up_with_the_table(cls):
    table = make_table()
    with pytest.raises(InputError, match="y has 199 rows but X has 200"):
        cls(DESIGN).fit(table, table["Y"][1:])
    with pytest.raises(InputError, match="index of y"):
        cls(DESIGN).fit(table, table["Y"][::-1])


def test_a_cluster_has_one_treatment(cls):
    table = make_table().assign(site=np.arange(200) // 10)
    with pytest.raises(InputError, match=r"'A1' varies within the clusters .* 'site'"):
        cls(make_design(cluster="site")).fit(table, table["Y"])


def test_an_arm_that_nobody_got_is_never_estimated(cls):
    table = make_table().query("A1 == 1")
    if hasattr(cls, "simplify"):
        with pytest.warns(TrialWarning, match="never recommends"):
            assert (cls(DESIGN).fit(table, table["Y"]).predict(table)["A1"] == 1).all()
    else:
        with pytest.raises(InputError, match="-1"):
            cls(DESIGN).fit(table, table["Y"])


def test_a_level_unseen_in_fitting_is_an_error(cls):
    table = make_table().assign(site=np.resize(["north", "south"], 200))
    design = SMARTDesign([Stage("A1", [1, -1], covariates=["site"]), DESIGN.stages[1]])
    model = cls(design).fit(table, table["Y"])
    with pytest.raises(InputError, match=r"site.*east"):
        model.predict(table.assign(site="east"))


@pytest.mark.parametrize(
    ("change", "design", "message"),
    [
        (with_cell("Y", -99), DESIGN, "'Y' holds -99"),
        (with_cell("age", 9999), DESIGN, "'age' holds 9999"),
        (pd.DataFrame, make_design({1: 0.2, -1: 0.8}), "arm sizes of 'A1'"),
        (lambda t: t[:30], DESIGN, "fewer than 5 people"),
    ],
)
def test_a_suspicious_table_gets_a_warning(cls, change, design, message):
    table = change(make_table())
    with pytest.warns(TrialWarning, match=message):
        cls(design).fit(table, table["Y"])


def test_extreme_weights_get_a_warning(cls):
    design = SMARTDesign([Stage("A1", [1, -1], probability="p"), DESIGN.stages[1]])
    table = make_table().assign(p=[0.001, *[0.5] * 199])
    with pytest.warns(TrialWarning, match="Extreme weights"):
        cls(design).fit(table, table["Y"])


def test_a_row_per_visit_is_questioned(cls):
    table = make_table().assign(code=range(200))
    long = pd.concat([table.assign(Y=table["Y"] + j) for j in range(3)], ignore_index=True)
    with pytest.warns(TrialWarning, match="'code' puts 600 rows in 200 groups"):
        cls(DESIGN).fit(long, long["Y"])


def test_a_copy_of_the_outcome_is_questioned(cls):
    table = make_table().assign(age=lambda t: np.exp(t["Y"] / 5).fillna(0))
    with pytest.warns(TrialWarning, match="'age'.*copy of the outcome"):
        cls(DESIGN).fit(table, table["Y"])


def test_an_array_at_prediction_is_not_a_table_of_blanks(cls):
    table = make_table()
    with pytest.raises(InputError, match="Pass a DataFrame"):
        cls(DESIGN).fit(table, table["Y"]).predict(table.to_numpy())
