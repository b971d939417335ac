"""Covariates that are no measurements: codes, dates, free text and the outcome itself."""

import datetime

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError
from smarterlearn._messages import Wording
from smarterlearn.trial import read_trial
from tests.trial.helpers import make_design, make_table, said

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("name", "levels", "coded"),
    [
        *(
            (name, [1, 2, 3, 7], True)
            for name in ("site", "SiteID", "study_centre", "clinic no", "race")
        ),
        ("x", [101, 102, 201, 305], True),
        ("participant_id", range(200), True),
        ("site", [0, 1], False),
        *(
            (name, [1, 2, 3, 7], False)
            for name in ("hospital_days", "years_school", "n_sites", "x")
        ),
        ("dose", [100, 200, 400], False),
        ("year", [2001, 2002, 2003], False),
    ],
)
def test_codes_of_sites(name, levels, coded):
    table = make_table().assign(**{name: np.resize(levels, 200)})
    assert list(said(make_design(name), table)) == ["not_a_measurement"] * coded
    if len(levels) < 10:
        assert not said(make_design(name), table.astype({name: "category"}))


DAYS = pd.Series(pd.to_timedelta(np.arange(200) + 1, unit="D"))
DATES = pd.Timestamp("2021-01-01") + DAYS
TIMES = {
    "durations": DAYS,
    "in nanoseconds": DAYS.astype("timedelta64[ns]"),
    "as objects": pd.Series(list(DAYS.to_numpy("timedelta64[ns]")), dtype=object),
    "in Arrow": DAYS.astype("duration[ns][pyarrow]"),
    "dates": DATES.astype("datetime64[ns]").mask(DAYS.index == 0),
    "with a zone": DATES.dt.tz_localize("UTC"),
    "calendar dates": DATES.dt.date,
    "months": DATES.dt.to_period("M"),
    "clock times": pd.Series([datetime.time(j % 24) for j in range(200)]),
}


@pytest.mark.parametrize("times", TIMES)
def test_dates_and_durations_need_a_unit(times):
    table = make_table().assign(x=TIMES[times])
    for design, outcome in (make_design("x"), "Y"), (make_design(), "x"):
        with pytest.raises(InputError, match=r"'x' holds (dates|durations).*days"):
            said(design, table, outcome)
    assert not said(make_design(), table)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%d%b%Y", "%B %d, %Y", "%Y-%m-%d %H:%M"])
def test_dates_as_text(form):
    with pytest.raises(InputError, match="dates or times written as text"):
        said(
            make_design("x"),
            make_table().assign(x=DATES.dt.strftime(form)[np.arange(200) % 30].to_numpy()),
        )


def test_dates_as_numbers():
    table = make_table().assign(x=DATES.dt.strftime("%Y%m%d").astype(int))
    table["consentDate"] = table["income"] = 44000 + np.arange(200)
    for name in "x", "consentDate":
        assert "dates" in said(make_design(name), table)["not_a_measurement"]
    assert not said(make_design("income"), table)


def test_free_text():
    table = make_table().assign(note=[f"seen by Ada {j}" if j % 3 else "none" for j in range(200)])
    with pytest.raises(InputError, match="'note' holds 134 different texts") as refusal:
        said(make_design("note"), table)

    class Anonymous(Wording):
        def identifying(self, part):
            return part.stand_in

    assert "Ada" not in Anonymous().text(refusal.value)
    declared = said(make_design("note"), table.astype({"note": "category"}))
    assert "134 levels" in declared["not_a_measurement"]
    assert not said(make_design("note"), table.assign(note=[f"site {j % 60}" for j in range(200)]))


COPIES = {
    "renamed": lambda t: t["cost"],
    "in other units": lambda t: 3 - t["cost"] / 1000,
    "logarithm": lambda t: np.log(t["cost"]),
    "rounded": lambda t: t["cost"].round(-2),
    "ranks": lambda t: t["cost"].rank(),
    "split": lambda t: t["cost"] > 500,
    "in words": lambda t: np.where(t["cost"] > 500, "high", "low"),
    "quartiles": lambda t: pd.qcut(t["cost"], 4),
    "with blanks": lambda t: t["cost"].mask(t.index % 4 == 0),
}


@pytest.mark.parametrize("copy", COPIES)
def test_a_copy_of_the_outcome(copy):
    table = make_table().assign(x=COPIES[copy])
    for design in make_design("age", "x"), make_design("age", later=["x"]):
        assert "'x', a covariate" in said(design, table, "cost")["leakage"]


def test_a_binary_outcome_and_its_source():
    table = make_table().assign(well=lambda t: (t["Y"] < 10) * 1, ill=lambda t: t["Y"] >= 10)
    for name in "Y", "ill":
        assert "leakage" in said(make_design(name), table, "well")


def test_covariates_that_add_up_to_the_outcome():
    table = make_table().assign(change=lambda t: t["Y"] - t["bmi"])
    assert "'bmi', 'change' add up" in said(make_design("age", "bmi", "change"), table)["leakage"]


def test_the_outcome_itself():
    table = make_table()
    with pytest.raises(InputError, match="'Y' is also a covariate of stage 'A1'"):
        said(make_design("Y"), table)
    assert "the outcome itself" in said(make_design(later=["Y"]), table)["leakage"]


def test_a_baseline_close_to_the_outcome_is_no_copy():
    table = make_table().assign(Y1=lambda t: t["bmi"] + RNG.normal(0, 0.2, 200))
    assert not said(make_design("age", "bmi"), table, "Y1")
    assert not said(make_design("age", "bmi"), table, ["bmi", "Y1"])
    worse = table.assign(before=lambda t: t["Y"] > 15, after=lambda t: (t["Y"] > 13) * 1)
    assert not said(make_design("before"), worse, "after")


def test_prediction_takes_any_text():
    table = make_table().assign(note=[f"note {j}" for j in range(200)])
    assert len(read_trial(make_design("note"), table, partial=True).columns["note"]) == 200


def test_codes_that_a_formula_makes_levels_are_not_questioned():
    table = make_table().assign(site=np.resize([1, 2, 3], 200))
    assert not said(make_design("site"), table, formulas="A1 * C(site, levels=[3, 2, 1])")
    assert said(make_design("site"), table, formulas="C(A1) + site")


def test_levels_spelt_in_two_ways():
    table = make_table().assign(site=["North", "south", "north ", "south"] * 50)
    assert "'North', 'north '" in said(make_design("site"), table)["inconsistent"]
    assert not said(make_design("site"), table.assign(site=["AA", "Aa", "aa", "aa"] * 50))
