import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError
from smarterlearn._models import Formula, terms_within

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": rng.normal(40, 10, 30),
        "z": rng.uniform(1, 3, 30),
        "a-b": rng.normal(5, 1, 30),
        "a b": rng.normal(50, 1, 30),
        "a_b": rng.normal(-9, 1, 30),
        "Intercept": rng.normal(size=30),
        "site": pd.Categorical(rng.choice(["e", "n", "w"], 30)),
    }
)
x, z = FRAME["x"], FRAME["z"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I(x - x.mean())", x - x.mean()),
        ("{(x - np.mean(x)) / np.std(x)}", (x - x.mean()) / x.std(ddof=0)),
        ("I(x > x.median())", x > x.median()),
        ("I(x / max(x))", x / x.max()),
        ("x.clip(upper=x.quantile(0.8))", x.clip(upper=x.quantile(0.8))),
        ("np.digitize(x, np.quantile(x, [0.3, 0.6]))", np.digitize(x, x.quantile([0.3, 0.6]))),
        ("I(x - x[site == 'e'].mean())", x - x[FRAME["site"] == "e"].mean()),
        ("I(center(x) * center(x))", (x - x.mean()) ** 2),
        ("I(`a-b` - `a-b`.min())", FRAME["a-b"] - FRAME["a-b"].min()),
        ("I(Q('a b') - Q('a b').min())", FRAME["a b"] - FRAME["a b"].min()),
        ("center(a_b) + center(`a b`) + center(`a-b`)", FRAME["a-b"] - FRAME["a-b"].mean()),
        ("Intercept", FRAME["Intercept"]),
    ],
)
def test_summaries_keep_their_training_values(text, expected):
    formula = Formula(text, "The model")
    matrix = formula.fit_transform(FRAME)
    np.testing.assert_allclose(matrix[:, [0, -1]], np.column_stack([np.ones(30), expected]))
    assert not any("_column_" in name or "_summary_" in name for name in formula.names)
    formula = pickle.loads(pickle.dumps(formula))
    for rows in ([4], [9, 2, 17]):
        np.testing.assert_allclose(formula.transform(FRAME.iloc[rows]), matrix[rows])


@pytest.mark.parametrize(
    "text",
    [
        "z + site * x",
        "0 + site:x + C(x > x.median())",
        "(x + z + site)^2",
        "bs(x, df=4) + poly(z, 2) + center(`a-b`):site",
        "x:z * x + I((x > 40) ^ (z > 2))",
    ],
)
def test_columns_and_names_are_formulaics(text):
    formula, expected = Formula(text, "The model"), formulaic.model_matrix(text, FRAME)
    np.testing.assert_allclose(formula.fit_transform(FRAME), expected.astype(float))
    assert formula.names == list(expected.columns)


@pytest.mark.parametrize(
    "text",
    ["x.rank()", "np.cumsum(x)", "I(x.diff().fillna(0))", "I(x.groupby(z > 2).transform('mean'))"],
)
def test_terms_that_need_other_rows_can_be_fitted_but_not_applied(text):
    formula = Formula(text, "The model")
    formula.fit_transform(FRAME)
    with pytest.raises(InputError, match=r"other rows.*center\(\)"):
        formula.transform(FRAME)


@pytest.mark.parametrize(
    "text",
    ["x^2", "z + x**3", "(x - 40)^2", "log(x)^2", "`a-b`^2", "x*x", "x:z:x", "I(x^2)", "{x^2 + z}"],
)
def test_a_power_is_never_read_as_its_base(text):
    with pytest.raises(InputError, match=r"For a power write .*\*\*"):
        Formula(text, "The model")


def test_names_that_differ_only_in_their_signs_are_told_apart():
    matrix = Formula("I(`a-b` + `a b`) + exp(`x` / 50)", "The model").fit_transform(FRAME)
    np.testing.assert_allclose(matrix[:, 1], FRAME["a-b"] + FRAME["a b"])
    np.testing.assert_allclose(matrix[:, 2], np.exp(x / 50))


NAMESAKES = [
    "Treatment",
    "Sum",
    "Poly",
    "contr",
    "C",
    "I",
    "Q",
    "center",
    "scale",
    "log",
    "exp",
    "np",
    "offset",
    "max",
    "int",
    "float",
]
RESPELT = ["dose_\N{MICRO SIGN}g", "\N{LATIN SMALL LIGATURE FI}t", "kg_m\N{SUPERSCRIPT TWO}"]


@pytest.mark.parametrize("name", [*NAMESAKES, *RESPELT])
def test_any_name_gives_the_columns_that_a_plain_one_does(name):
    text = (
        "@ + log(@) + center(`@`):site + I(@ - @.mean()) + np.exp(@ / max(@)) + C(@ > 2, Sum) + "
        "C(site, contr.treatment(base='n')):I((x > 40).astype(int)) + scale(Q('@')) + offset(@)"
    )
    plain = Formula(text.replace("@", "z"), "It", offsets=True)
    expected = plain.fit_transform(FRAME)
    formula = Formula(text.replace("@", name), "It", offsets=True)
    frame = FRAME.rename(columns={"z": name})
    assert set(formula.variables) == {name, "site", "x"}
    np.testing.assert_allclose(formula.fit_transform(frame), expected)
    np.testing.assert_allclose(formula.transform(frame.head(2)), expected[:2])
    np.testing.assert_allclose(formula.offset(frame), z)
    assert formula.names[1] == name
    assert not any("_column_" in each or "_quoted_" in each for each in formula.names)


def test_terms_keep_their_meaning_when_others_are_taken_out():
    formula = Formula(terms_within("{x - 1} + z + log(`a b`):x", {"x", "a b"}), "It")
    expected = np.column_stack([np.ones(30), x - 1, np.log(FRAME["a b"]) * x])
    np.testing.assert_allclose(formula.fit_transform(FRAME), expected)


def test_a_spline_outside_its_range_names_the_remedy():
    far = FRAME.assign(x=500.0)
    formula = Formula("bs(x, df=4)", "The model")
    formula.fit_transform(FRAME)
    with pytest.raises(InputError, match="extrapolation='clip'"):
        formula.transform(far)
    formula = Formula("bs(x, df=4, extrapolation='clip')", "The model")
    edge = formula.fit_transform(FRAME)[x.argmax()]
    np.testing.assert_allclose(formula.transform(far)[0], edge)


def test_offsets_are_summed_and_kept_out_of_the_matrix():
    formula = Formula("offset(log(z)) + x + offset(`a-b` - `a-b`.mean())", "It", offsets=True)
    assert formula.fit_transform(FRAME).shape == (30, 2)
    assert (formula.names, formula.offset_variables) == (["Intercept", "x"], ("z", "a-b"))
    expected = np.log(z) + FRAME["a-b"] - FRAME["a-b"].mean()
    np.testing.assert_allclose(formula.offset(FRAME.head(3)), expected.head(3))
    plain = Formula("x", "It", offsets=True)
    assert not plain.has_offset
    assert not plain.offset(FRAME).any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x * offset(z)", "term of its own"),
        ("I(2 * offset(z))", "term of its own"),
        ("x - offset(z)", "subtracts"),
        ("offset(x) - offset(z)", "subtracts"),
        ("offset(site)", "one number per row"),
        ("offset(log(z - z))", "no finite value"),
    ],
)
def test_misplaced_offsets_are_refused(text, message):
    def offset():
        formula = Formula(text, "It", offsets=True)
        formula.fit_transform(FRAME)
        return formula.offset(FRAME)

    with pytest.raises(InputError, match=message):
        offset()


def test_an_offset_is_refused_where_it_would_be_ignored():
    with pytest.raises(InputError, match="WeightedReplicatedGEE"):
        Formula("x + offset(z)", "The model")
