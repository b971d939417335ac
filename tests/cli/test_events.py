"""An event column's codes and words at the command line."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from smarterlearn import SMARTDesign, Stage
from smarterlearn.io import write_design

WORDS = {0: "Alive", 1: "Relapse", 2: "Dead, other cause", 9: "Lost to follow-up"}
OPTIONS = "--design d.toml --outcome time --event status"


@pytest.fixture
def table(run):
    write_design(SMARTDesign([Stage("arm", [1, -1], covariates=["age"])]), "d.toml")
    rng = np.random.default_rng(0)
    status = rng.permutation(np.repeat(list(WORDS), [30, 60, 20, 10]))
    columns = {"arm": np.resize([1, -1], 120), "age": rng.normal(50, 9, 120).round()}
    return pd.DataFrame(columns | {"time": rng.exponential(9, 120).round(2) + 1, "STATUS": status})


def labelled(table, words):
    pyreadstat.write_sav(table, "t.sav", variable_value_labels={"STATUS": words})


@pytest.mark.parametrize(
    "codes",
    [
        "event=1 competing=2 censored=0,9",
        "event=relapse 'competing=Dead, other cause' censored=Alive censored=9",
    ],
)
def test_roles_are_given_by_code_or_by_word(run, table, codes):
    labelled(table, WORDS)
    assert run(f"check t.sav {OPTIONS} --event-codes {codes}").out.splitlines()[0] == (
        "status: 60 events (Relapse), 20 competing events (Dead, other cause), "
        "40 censored (Alive, Lost to follow-up)."
    )


def test_other_codes_are_refused_with_a_remedy_in_the_commands_terms(run, table):
    table.to_csv("t.csv", index=False)
    assert "--event-codes, as in event=Relapse" in run(f"check t.csv {OPTIONS}", 1).out
    assert "ROLE=CODE" in run(f"check t.csv {OPTIONS} --event-codes Dead", 1).err
    assert "gives no role" in run(f"check t.csv {OPTIONS} --event-codes event=1 censored=0", 1).out
    shown = run(f"check t.csv {OPTIONS} --event-codes event=1,2 censored=0,9").out
    assert "80 events (status = 1, 2)" in shown


def test_labels_that_turn_the_event_round_are_shown_and_questioned(run, table):
    labelled(table.assign(STATUS=1 * (table["STATUS"] == 0)), {0: "Dead", 1: "Alive"})
    shown = run(f"check t.sav {OPTIONS}").out
    assert "30 events (Alive), 90 censored (Dead)" in shown
    assert "add --event-codes event=0 censored=1" in shown
    shown = run(f"check t.sav {OPTIONS} --event-codes event=0 censored=1").out
    assert "90 events (Dead), 30 censored (Alive)" in shown
    assert "no warnings" in shown


def test_an_analysis_names_its_events_and_gives_the_same_numbers_by_any_coding(run, table):
    died = 1 * table["STATUS"].isin([1, 2])
    options = f"{OPTIONS} --learner none --censoring-covariates age"
    labelled(table.assign(STATUS=died), {0: "Alive", 1: "Dead"})
    shown = run(f"analyze t.sav {options} --csv plain.csv").out
    assert "80 events (Dead), 40 censored (Alive)" in " ".join(shown.split())
    labelled(table, WORDS)
    run(f"analyze t.sav {options} --event-codes event=1,2 censored=0,9 --csv coded.csv")
    pd.testing.assert_frame_equal(pd.read_csv("coded.csv"), pd.read_csv("plain.csv"))


def test_a_plans_check_counts_its_events(run, table):
    labelled(table.assign(STATUS=1 * (table["STATUS"] == 1)), {0: "Alive", 1: "Dead"})
    run("draft t.sav --treatments arm --outcome time --event status")
    assert "60 events (Dead), 60 censored (Alive)" in run("check t.sav --plan plan.toml").out
