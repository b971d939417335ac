import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, Regime, SMARTDesign, Stage, TrialWarning
from smarterlearn._models._formulas._formula import Formula, model_frame
from smarterlearn.trial import fingerprint, read_trial, warn_if_learned_from
from smarterlearn.trial._follow import follow

NA = np.nan
DESIGN = SMARTDesign.nonresponders_rerandomized(
    {1: 0.25, -1: 0.75}, baseline=["age"], intermediate=["dose"], enrichment="E"
)


@pytest.fixture
def table():
    rows = {
        "responder": (30, 1, 1, 5, -1, 0, 2.0),
        "completer": (40, -1, 0, 1, 1, 0, 3.0),
        "left before assessment": (50, 1, NA, NA, NA, 0, NA),
        "left half assessed": (55, 1, 0, NA, NA, 0, NA),
        "left after assessment": (60, 1, 0, 2, NA, 0, NA),
        "left after randomization": (70, 1, 0, 3, -1, 0, NA),
        "enriched": (80, 1, 0, 4, 1, 1, 4.0),
    }
    return pd.DataFrame(rows.values(), list(rows), ["age", "A1", "R", "dose", "A2", "E", "Y"])


def test_each_kind_of_participant_is_told_apart(table):
    trial = read_trial(DESIGN, table, table["Y"])
    first, second = trial.stages
    assert first.probability.tolist() == [0.25, 0.75, 0.25, 0.25, 0.25, 0.25, 1]
    assert second.probability.tolist() == [1, 0.5, 1, 1, 1, 0.5, 0.5]
    assert second.treatment.tolist() == [-1, 0, -1, -1, -1, 1, 0]
    assert second.passed.tolist() == [1, 1, 0, 0, 0, 1, 1]
    assert trial.seen(1).tolist() == [1, 1, 0, 0, 1, 1, 1]
    assert trial.entry.tolist() == [0, 0, 0, 0, 0, 0, 1]
    assert trial.take(np.array([6, 6])).y.tolist() == [4, 4]


def test_a_rule_sees_only_the_history_of_those_with_a_choice(table):
    shown = []

    def rule(history):
        shown.append(history)
        return np.where(history["dose"] > 2.5, 1, -1)

    adherence = follow(read_trial(DESIGN, table, table["Y"]), Regime({"A1": 1, "A2": rule}))
    assert list(shown[0].columns) == ["age", "A1", "R", "dose"]
    assert shown[0]["age"].tolist() == [40, 60, 70, 80]
    assert adherence.agrees[1].tolist() == [1, 0, 1, 1, 1, 0, 1]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda h: h["dose"], "'dose', which is not yet known"),
        (lambda h: h.Y, "'Y', which the design does not mention"),
        (lambda h: [1, 1], "one label per row"),
        (lambda h: np.zeros(len(h)), "picks 0"),
    ],
)
def test_a_faulty_rule_is_explained(table, rule, message):
    with pytest.raises(InputError, match=message):
        follow(read_trial(DESIGN, table, table["Y"]), Regime({"A1": rule, "A2": 1}))


def test_a_later_history_follows_the_design_and_not_a_filler():
    third = {("c", 0): ["e", "f"], ("c", 1): None, ("d", None): None, (None, None): ["e", "f"]}
    design = SMARTDesign(
        [Stage("A2", {0: ["c", "d"], 1: None}, given="R1"), Stage("A3", third, given=["A2", "R2"])]
    )
    table = pd.DataFrame(
        {"R1": [0, 0, 1, 0], "A2": list("cdcc"), "R2": [0, NA, NA, NA], "A3": ["f", "", "e", ""]}
    )
    assert read_trial(design, table, [1, 2, 3, NA]).stages[1].history.tolist() == [0, 2, 3, -1]


def test_a_treatment_after_an_incomplete_history_is_reported(table):
    table.loc["left before assessment", "A2"] = 1
    with pytest.warns(TrialWarning, match="'A2'.*left before assessment"):
        read_trial(DESIGN, table, table["Y"])


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        ("enriched", "A1", NA, "'A1' has no treatment"),
        ("completer", "R", NA, "'R' is missing.*have an outcome"),
        ("completer", "E", NA, "'E' is blank"),
        ("completer", "E", 2, "'E' holds 2"),
        ("completer", "age", np.inf, "'age' is infinite"),
    ],
)
def test_a_faulty_cell_is_explained(table, row, column, value, message):
    table = table.astype(float)
    table.loc[row, column] = value
    with pytest.raises(InputError, match=message):
        read_trial(DESIGN, table, table["Y"])


def test_probabilities_come_from_their_column():
    design = SMARTDesign([Stage("A", ["x", "y"], probability="p")])
    table = pd.DataFrame({"A": ["x", "y"], "p": [0.2, 0.9]})
    assert read_trial(design, table, [1, 3]).stages[0].probability.tolist() == [0.2, 0.9]
    with pytest.raises(InputError, match=r"'p' holds 0\.0 in row 1"):
        read_trial(design, table.assign(p=[0.2, 0]), [1, 3])


def test_a_formula_keeps_its_rows_and_levels(table):
    formula = Formula("center(`PHQ-9`) + site + C(visit)", "The model")
    frame = pd.DataFrame({"PHQ-9": [1.0, 2, 6], "site": list("aba"), "visit": [1, 1, 2]})
    assert formula.variables == ("PHQ-9", "site", "visit")
    np.testing.assert_array_equal(formula.fit_transform(frame)[2:], formula.transform(frame[2:]))
    for change, message in [
        ({"site": "z"}, "'z'"),
        ({"visit": 3}, "seen"),
        ({"PHQ-9": NA}, "missing"),
    ]:
        with pytest.raises(InputError, match=message):
            formula.transform(frame.assign(**change))


def test_a_covariate_plays_no_part_without_a_choice(table):
    frame = model_frame(read_trial(DESIGN, table, table["Y"]), ["dose", "A2"], np.arange(2))
    assert frame.to_numpy().tolist() == [[0, 0], [1, 1]]


def test_the_people_that_a_rule_was_learned_from_are_recognised(table):
    def rule(history):
        return 1

    rule.learned_from = fingerprint(read_trial(DESIGN, table, table["Y"]))
    regime, other = Regime({"A1": rule, "A2": 1}), read_trial(DESIGN, table, table["Y"] * 2)
    warn_if_learned_from(regime, other)
    warn_if_learned_from(regime, other.take(np.arange(7)[::-1]), any_outcome=True)
    with pytest.warns(TrialWarning, match="these same data"):
        warn_if_learned_from(regime, other, any_outcome=True)
    # Released pickles hold the low bits alone.
    rule.learned_from %= 2**64
    with pytest.warns(TrialWarning, match="these same data"):
        warn_if_learned_from(regime, read_trial(DESIGN, table[::-1], table["Y"][::-1]))
