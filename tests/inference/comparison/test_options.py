import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, SMARTDesign, Stage
from smarterlearn.inference import Comparison
from smarterlearn.trial import read_trial

OPEN = {"all": list("ABCD"), "no C": list("ABD"), "no D": {"A": 0.5, "B": 0.3, "C": 0.2}}
BARRED = SMARTDesign([Stage("A1", OPEN, given="open")])
SWITCHES = {("PT", 0): ["CBT", "MORE"], ("CBT", 0): ["PT", "MORE"], ("PT", 1): None}
SWITCHING = SMARTDesign(
    [Stage("A1", ["PT", "CBT"]), Stage("A2", SWITCHES | {("CBT", 1): None}, given=["A1", "R"])]
)


def barred_trial():
    rows = [(history, drug) for history, drugs in OPEN.items() for drug in drugs]
    return read_trial(BARRED, pd.DataFrame(rows, columns=["open", "A1"]))


def test_listed_options_are_compared_among_all_who_could_have_had_each():
    trial = barred_trial()
    comparison = Comparison.of_options(BARRED, "A1", trial, options=["C", "A"])
    assert comparison.pairs == {"A1: C vs A": ("A1 = C", "A1 = A")}
    assert comparison.eligible.branches == (0, 2)
    assert comparison.blocks(trial) == [comparison]
    members = comparison.membership(trial)
    assert members.eligible.tolist() == [True] * 4 + [False] * 3 + [True] * 3
    assert members.group.tolist() == [1, -1, 0, -1, -1, -1, -1, 1, -1, 0]
    np.testing.assert_allclose(members.probability[members.group >= 0], [0.25, 0.25, 0.5, 0.2])
    assert comparison.eligibility_notes(trial) == [
        "7 could have had each of these options: open = all or open = no D."
    ]


def test_a_named_group_has_the_sum_of_its_labels_probabilities():
    trial = barred_trial()
    comparison = Comparison.of_options(BARRED, "A1", options={"new": ["B", "C"], "old": "A"})
    members = comparison.membership(trial)
    assert members.eligible.all()
    np.testing.assert_allclose(members.probability[members.group == 0], [0.5, 0.5, 1 / 3, 0.5, 0.5])
    np.testing.assert_allclose(members.share[members.group == 0], [0.5, 0.5, 1, 0.6, 0.4])
    assert comparison.options["A1 = new"].labels == ("B", "C")


def test_a_history_offers_a_group_if_it_offers_any_of_its_labels():
    groups = {"Switch": ["PT", "CBT"], "Mindfulness": ["MORE"]}
    comparison = Comparison.of_options(SWITCHING, "A2", options=groups, reference="Switch")
    assert comparison.eligible.branches == (0, 1)
    assert list(comparison.pairs) == ["A2: Mindfulness vs Switch"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["PT", "CBT"], "never offered together"),
        (["PT", "MOR"], "lists 'MOR'"),
        (["PT", "PT"], "more than once"),
        ({"a": ["PT", "MORE"], "b": ["MORE"]}, "'MORE' more than once"),
        ({"a": ["PT"], "b": []}, "'b' of options is empty"),
        (["PT"], "two or more"),
        ("PT", "a list of labels"),
        ([["PT", "CBT"], ["MORE"]], "named groups"),
    ],
)
def test_options_that_make_no_comparison_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Comparison.of_options(SWITCHING, "A2", options=options)


def test_options_that_nobody_in_the_trial_was_offered_together_are_refused():
    with pytest.raises(InputError, match="Nobody was randomized at stage 'A1' with a history"):
        Comparison.of_options(BARRED, "A1", barred_trial().take(slice(4, 10)), options=["C", "D"])


def test_the_reference_is_second_in_every_pair_and_sets_without_it_are_left_out():
    comparison = Comparison.of_options(BARRED, "A1", reference="C")
    assert [comparison.options[b].label for _, b in comparison.pairs.values()] == ["C"] * 5
    assert [len(block.groups) for block in comparison.blocks()] == [4, 3]
    regimes = Comparison.of_regimes(["a", "b", "c"], "ratio", reference="b")
    assert regimes.pairs == {"a / b": ("a", "b"), "c / b": ("c", "b")}


@pytest.mark.parametrize("reference", [1, 1.0, np.int64(1), "1", "A1 = 1"])
def test_a_reference_may_be_a_label_its_text_or_its_row(reference):
    design = SMARTDesign.nonresponders_rerandomized()
    assert list(Comparison.of_options(design, "A1", reference=reference).pairs) == ["A1: -1 vs 1"]


def test_a_reference_must_be_among_those_compared():
    with pytest.raises(InputError, match="reference is 'D', which is not among"):
        Comparison.of_options(BARRED, "A1", options=["A", "B"], reference="D")
    with pytest.raises(InputError, match="reference is 'd', which is not among"):
        Comparison.of_regimes(["a", "b"], reference="d")
