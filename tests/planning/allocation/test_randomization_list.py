"""Randomization lists in permuted blocks."""

import numpy as np
import pytest
from scipy import stats

from smarterlearn import InputError, SMARTDesign, Stage
from smarterlearn.planning import randomization_list
from tests.planning.helpers import NONRESPONDERS, THREE_STAGES, weight_loss


def test_every_block_is_in_proportion_and_every_path_has_its_list():
    design = weight_loss(0.5, 2 / 3, 0.75)
    strata = {"site": ["north", "south"], "sex": ["f", "m"]}
    table = randomization_list(design, 50, strata=strata, random_state=0)
    wanted = {"": ("PHY", 0.5), "A1 = PHY, R = 0": ("NUT", 2 / 3), "A1 = NUT, R = 0": ("PHY", 0.75)}
    lists = table.groupby(["history", "stratum"])
    assert len(lists) == 12
    assert len({tuple(rows["treatment"]) for _, rows in lists}) == 12
    for (history, _), rows in lists:
        label, share = wanted[history]
        assert list(rows["position"]) == list(range(1, max(len(rows), 50) + 1))
        np.testing.assert_allclose(
            (rows["treatment"] == label).groupby(rows["block"]).mean(), share
        )
        assert rows.groupby("block").size().nunique() == 2


def test_lists_are_seeded_and_can_be_extended():
    short, long = (randomization_list(THREE_STAGES, n, random_state=3) for n in (10, 30))
    assert len(short.merge(long)) == len(short)
    assert not short.equals(randomization_list(THREE_STAGES, 10, random_state=4))
    assert short["history"].nunique() == 1 + 2 + 6
    assert "A1 = a, R1 = 0, A2 = d, R2 = 0" in set(short["history"])


def test_all_orders_of_a_block_are_equally_likely():
    table = randomization_list(
        SMARTDesign([Stage("A", ["x", "y"])]), 6000, block_size=4, random_state=0
    )
    counts = table.groupby("block")["treatment"].agg("".join).value_counts()
    assert len(counts) == 6
    assert stats.chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize(
    ("design", "settings", "message"),
    [
        (weight_loss(0.5, 2 / 3), {"block_size": 4}, "^block_size.*Sizes that can: 3, 6"),
        (weight_loss(0.5517), {}, "^design has the probabilities.*Allocation.rounded"),
        (weight_loss(), {"strata": "site"}, "^strata"),
    ],
)
def test_impossible_lists(design, settings, message):
    with pytest.raises(InputError, match=message):
        randomization_list(design, 10, **settings)


def lists(strata, n=20, **settings):
    table = randomization_list(NONRESPONDERS, n, strata=strata, random_state=7, **settings)
    groups = table.groupby(["stage", "stratum", "history"])["treatment"]
    return {key: treatments.tolist()[:20] for key, treatments in groups}


def test_lists_by_name_survive_new_sites_new_orders_and_a_larger_size():
    before = lists(["north", "south"], streams="by_name")
    after = lists(["west", "south", "north"], 50, streams="by_name")
    assert before.items() <= after.items()
    assert len({tuple(entries) for entries in after.values()}) == 9
    crossed = lists({"site": ["n"], "sex": ["f"]}, streams="by_name")
    assert list(crossed.values()) == list(
        lists({"sex": ["f"], "site": ["n"]}, streams="by_name").values()
    )


def test_lists_never_change():
    first = "A1", "north", ""
    assert lists(["north", "south"])[first][:10] == [1, 1, -1, -1, 1, -1, -1, 1, 1, -1]
    assert lists(["north", "south"], streams="by_name")[first][:10] == [
        -1,
        -1,
        -1,
        1,
        1,
        1,
        -1,
        -1,
        1,
        -1,
    ]
