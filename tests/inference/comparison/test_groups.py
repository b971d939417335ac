"""Groups, their pairs and the names of both."""

import numpy as np
import pandas as pd
import pytest

from smarterlearn import Estimates, InputError, SMARTDesign, Stage
from smarterlearn.inference import Comparison
from smarterlearn.trial import read_trial

DESIGN = SMARTDesign(
    [Stage("A1", [1, -1]), Stage("A2", {0: list("abc"), 1: list("de")}, given="R")]
)
MEANS = Estimates({"x": 0.5, "y": 0.25, "z": 0.2}, np.eye(3) / 100)


def test_options_are_paired_within_their_set():
    comparison = Comparison.of_options(DESIGN, "A2", scale="odds_ratio")
    assert comparison.positions == [(0, 1), (0, 2), (1, 2), (3, 4)]
    assert comparison.pairs["A2: d vs e | R = 1, odds ratio"] == (
        "A2 = d | R = 1",
        "A2 = e | R = 1",
    )
    assert [len(block.pairs) for block in comparison.blocks()] == [3, 1]


def test_a_trial_keeps_only_the_sets_that_it_used():
    table = pd.DataFrame({"A1": [1, -1], "R": [1, 1], "A2": ["d", "e"]})
    trial = read_trial(DESIGN, table)
    assert Comparison.of_options(DESIGN, "A2", trial).groups == ("A2 = d", "A2 = e")
    (block,) = Comparison.of_options(DESIGN, "A2").blocks(trial)
    assert block.groups == ("A2 = d | R = 1", "A2 = e | R = 1")


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds_ratio"])
def test_regimes_are_contrasted_as_by_pairwise(scale):
    contrasts = Comparison.of_regimes(["x", "y", "z"], scale).contrasts(MEANS)
    pd.testing.assert_frame_equal(contrasts.summary(), MEANS.pairwise(scale=scale).summary())


def test_groups_are_found_by_name():
    contrasts = Comparison.of_regimes(["z", "x"]).contrasts(MEANS)
    assert contrasts.estimate.to_dict() == pytest.approx({"z - x": -0.3})


def test_pairs_that_would_share_a_name_are_refused():
    with pytest.raises(InputError, match="both be named 'a - b - c'"):
        Comparison.of_regimes(["a - b", "a", "c", "b - c"])
