"""Missing-data codes among measurements."""

import numpy as np
import pytest

from smarterlearn.trial import missing_codes
from tests.trial.helpers import make_design, make_table, said

RNG = np.random.default_rng(0)
COLUMNS = {
    "score": RNG.integers(0, 28, 200),
    "age": RNG.integers(18, 66, 200),
    "binary": RNG.binomial(1, 0.3, 200),
    "rating": RNG.integers(1, 6, 200),
    "bmi": RNG.normal(26, 4, 200),
    "cost": RNG.lognormal(6, 1.2, 200).round(),
    "count": RNG.negative_binomial(1, 0.2, 200),
    "percent": RNG.integers(0, 101, 200),
    "change": RNG.normal(0, 8, 200).round(),
}


def codes_found(values):
    return [str(message) for message in missing_codes("x", np.array(values, dtype=float))]


@pytest.mark.parametrize(
    ("column", "codes"),
    [
        *(("score", [code]) for code in (88, 99, 777, 888, 998, 9999, 99999999, -9, -99, -999)),
        ("score", [-99, -88, -77]),
        ("score", [-9, -9, -8, -7, -7, -7]),
        ("score", [-99, 999]),
        ("score", [500] * 3),
        ("score", [-100] * 3),
        ("age", [99] * 3),
        ("age", [997, 998, 999]),
        ("age", [-1] * 2),
        ("binary", [9]),
        ("binary", [7, 7, 9]),
        ("binary", [99] * 150),
        ("rating", [8, 8, 9]),
        ("bmi", [99.9] * 2),
        ("bmi", [999.99]),
        ("cost", [999] * 5),
        ("cost", [-99] * 2),
        ("cost", [999999]),
        ("count", [99] * 4),
        ("count", [-9] * 3),
        ("percent", [888, 999]),
        ("change", [-99, -98]),
    ],
)
def test_missing_codes(column, codes):
    (message,) = codes_found([*COLUMNS[column], *codes, np.nan])
    assert f"holds {', '.join(map(str, sorted(set(codes))))} in {len(codes)} of" in message


@pytest.mark.parametrize(
    "values",
    [
        *COLUMNS.values(),
        [*COLUMNS["percent"], *[99] * 20],
        [*COLUMNS["count"], 77],
        [*COLUMNS["age"] + 25, 99],
        [*COLUMNS["cost"], *[0] * 300],
        [*COLUMNS["age"], *[365] * 30],
        [*COLUMNS["score"], *[-1] * 10],
        [1, -1] * 50,
        [2, 4, 8] * 50,
        [1, 3, 7] * 50,
        [0] * 100 + [9],
        [np.nan] * 5,
        [99] * 5,
    ],
)
def test_measurements_are_not_taken_for_codes(values):
    assert not codes_found(values)


def test_a_code_where_a_covariate_plays_no_part_is_harmless():
    table = make_table().assign(dose=lambda t: t["bmi"].mask(t["R"] == 1, -99))
    assert not said(make_design(later=["dose"]), table)
    assert "missing_code" in said(make_design("dose"), table)
