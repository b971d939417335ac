"""Reasons in the diagrams of a trial: dispositions, intercurrent events and kinds of event."""

import re

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, SMARTDesign, Stage, TrialWarning
from smarterlearn.plotting import plot_design, plot_flow, screened_out
from smarterlearn.plotting._participants import participant_flow
from smarterlearn.trial import Codebook
from tests.plotting.helpers import assert_legible, drawn, labels, words

DESIGN = SMARTDesign.nonresponders_rerandomized()
WITH_REASONS = SMARTDesign.nonresponders_rerandomized(intercurrent="why")


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 200
    data = pd.DataFrame({"A1": rng.choice([1, -1], n), "R": rng.choice([0.0, 1.0], n)})
    data["A2"] = np.where(data["R"] == 0, rng.choice([1, -1], n), np.nan)
    data["Y"] = np.where(np.arange(n) < 20, np.nan, rng.normal(size=n))
    return data


@pytest.fixture
def stopped(data):
    """Ten died before the assessment and five later, eight declined, and four were lost early."""
    data["why"] = None
    data.loc[:3, ["R", "A2"]] = np.nan
    data.loc[20:29, ["R", "A2", "why"]] = np.nan, np.nan, "Died"
    data.loc[30:37, ["R", "A2", "why"]] = 0, np.nan, "Declined"
    data.loc[[18, 19, 40, 41, 42], "why"] = "Died"
    return data


def text(plot, *arguments, **settings):
    return " ".join(map(words, labels(drawn(plot, *arguments, **settings))))


def total(title, shown):
    return sum(map(int, re.findall(rf"(?<!these: ){title} \(n = (\d+)", shown)))


@pytest.mark.parametrize(
    "word", ["COMPLETED", "Completed study", "Finished", "Ongoing", "On study", "Not withdrawn"]
)
def test_a_word_for_completion_is_no_reason_for_leaving(data, word):
    data["left"] = np.where(data["Y"].isna(), "Completed suicide", word)
    shown = text(plot_flow, DESIGN, data, "Y", lost="left")
    assert (total("Withdrew, with the outcome", shown), total("suicide", shown)) == (0, 20)


def test_a_code_is_read_by_its_name(data):
    data["left"] = np.where(data["Y"].isna(), 2, 1)
    levels = {"left": {1: "Completed", 2: "Moved"}}
    assert "Withdrew" not in text(plot_flow, DESIGN, data, "Y", lost="left", levels=levels)


def test_a_reason_that_most_completers_hold_is_questioned(data):
    data["left"] = np.where(data["Y"].isna(), "muutti", "valmis")
    with pytest.warns(TrialWarning, match="'left' holds 'valmis' for 180 of the 180"):
        participant_flow(DESIGN, data, "Y", None, "left", Codebook(), None)


def test_a_word_for_eligibility_is_no_reason_for_exclusion():
    entered = ["Eligible", "RANDOMISED", "Met all inclusion criteria", "screen pass", "Completed"]
    others = ["Ineligible", "Not eligible", "Eligible but declined", "Did not meet criteria"]
    found = screened_out(pd.DataFrame({"screen": entered + others}), "screen")
    assert found.tolist() == [False] * 5 + [True] * 4


def test_a_column_that_excludes_everyone_is_named(data):
    with pytest.raises(InputError, match="'screen' gives a reason for excluding everyone"):
        screened_out(data.assign(screen="kelpaa"), "screen")


def test_each_intercurrent_event_has_boxes_apart_from_the_lost(stopped):
    ax = drawn(plot_flow, WITH_REASONS, stopped, "Y")
    assert_legible(ax)
    shown = " ".join(map(words, labels(ax)))
    titles = "Died", "Declined", "Died, without the outcome"
    assert [total(title, shown) for title in titles] == [10, 8, 2]
    assert total("Lost to follow-up", shown) == 18
    assert total("Analysed", shown) == stopped["Y"].count()
    assert total("R = 0", shown) == (stopped["R"] == 0).sum()
    for box in participant_flow(WITH_REASONS, stopped, "Y", None, None, Codebook(), None)[0].walk():
        if box.children:
            assert box.count == sum(part.count for part in [*box.children, *box.asides])


def test_those_with_the_outcome_are_analysed_although_they_missed_a_decision(stopped):
    assert total("Analysed", text(plot_flow, DESIGN, stopped, "Y")) == stopped["Y"].count()


def test_the_design_diagram_counts_intercurrent_events_apart(stopped):
    shown = text(plot_design, WITH_REASONS, stopped, stopped["Y"])
    assert sum(map(int, re.findall(r"Died: (\d+)", shown))) == 12
    assert sum(map(int, re.findall(r"(\d+) dropped out", shown))) == 18


def test_competing_events_are_counted_apart(data):
    data["time"], data["status"] = 5.0, np.resize(["Relapse", "Dead", "Alive", "Lost"], len(data))
    codes = {"event": "Relapse", "competing": "Dead", "censored": "Alive", "dropout": "Lost"}
    shown = text(plot_flow, DESIGN, data, ["time", "status"], event_codes=codes)
    counts = [total(title, shown) for title in ("Event", "Competing event", "Censored")]
    assert counts == [50, 50, 100]
    with pytest.raises(InputError, match="only with a survival outcome"):
        plot_flow(DESIGN, data, "Y", event_codes=codes)


def test_an_observational_stage_is_not_drawn_as_a_randomization():
    design = SMARTDesign([Stage("A1", [1, -1]), Stage("A2", [1, -1], observational=True)])
    shown = list(map(words, labels(drawn(plot_design, design))))
    assert (shown.count("R"), shown.count("C")) == (1, 2)
    assert "observational" in shown
