import copy
import pickle

import numpy as np
import pytest

from smarterlearn import InputError, Regime, SMARTDesign, Stage
from smarterlearn.trial import structure


def names(design):
    return [regime.name for regime in design.embedded_regimes()]


def three_stages():
    return SMARTDesign(
        [
            Stage("A1", ["a", "b"]),
            Stage("A2", {0: ["c", "d"], 1: None}, given="R1"),
            Stage(
                "A3",
                {("c", 0): ["e", "f"], ("c", 1): None, ("d", None): None, (None, None): None},
                given=["A2", "R2"],
            ),
        ]
    )


def test_the_three_studies_have_their_regimes():
    assert names(SMARTDesign.one_arm_rerandomized()) == ["(1, 1)", "(1, -1)", "(-1)"]
    assert names(SMARTDesign.nonresponders_rerandomized()) == [
        "(1, 1)",
        "(1, -1)",
        "(-1, 1)",
        "(-1, -1)",
    ]
    extend = SMARTDesign.everyone_rerandomized(
        ["lenient", "stringent"], ["NTX", "PLC"], responders=["TDM", "UC"]
    )
    assert len(names(extend)) == 8
    assert names(extend)[:2] == ["(lenient, TDM, NTX)", "(lenient, TDM, PLC)"]


def test_regimes_choose_only_where_their_earlier_choices_lead():
    assert names(three_stages()) == [
        *("(a, c, e)", "(a, c, f)", "(a, d)"),
        *("(b, c, e)", "(b, c, f)", "(b, d)"),
    ]


def test_options_read_as_probabilities():
    assert Stage("A", np.array([1, 2, 3, 4])).options == dict.fromkeys([1, 2, 3, 4], 0.25)
    stage = Stage("A", {0: {"x": 0.3, "y": 0.7}, 1: ["stay"], 2: None}, given="R")
    assert stage.options == {0: {"x": 0.3, "y": 0.7}, 1: {"stay": 1.0}, 2: None}
    assert eval(repr(stage)) == stage


def test_a_design_is_a_value():
    design = three_stages()
    assert design == three_stages() == pickle.loads(pickle.dumps(design)) == copy.deepcopy(design)
    assert len({design, three_stages()}) == 1
    assert SMARTDesign([Stage("A", [1, -1])]) != SMARTDesign([Stage("A", [-1, 1])])
    assert Stage("A", {0: [1, 2], 1: None}, given="R") != Stage(
        "A", {1: None, 0: [1, 2]}, given="R"
    )
    with pytest.raises(AttributeError):
        design.cluster = "site"
    with pytest.raises(TypeError):
        design.stages[0].options["a"] = 0.9
    design.embedded_regimes().clear()
    assert len(design.embedded_regimes()) == 6


def test_a_design_shows_its_tree():
    design = SMARTDesign.one_arm_rerandomized(["<b>", "B"], start=12)
    assert "|  |- R = 0: A2 = -1 (p = 0.5)" in repr(design)
    assert "&lt;b&gt;" in design._repr_html_()


def test_too_many_regimes_are_refused_only_when_asked_for():
    stages = [Stage(f"A{k}", {r: [1, 2, 3] for r in range(4)}, given=f"R{k}") for k in range(20)]
    design = SMARTDesign(stages)
    assert repr(design).endswith("...")
    with pytest.raises(InputError, match="4,096"):
        design.embedded_regimes()
    assert len(SMARTDesign([Stage(f"A{k}", [0, 1]) for k in range(12)]).embedded_regimes()) == 4096


@pytest.mark.parametrize(
    ("options", "settings", "message"),
    [
        ({1: 0.0, 2: 1.0}, {}, "above 0"),
        ({1: -0.5, 2: 1.5}, {}, "above 0"),
        ({1: 0.5, 2: 0.4}, {}, "sum to 0.9"),
        ([1, 1.0], {}, "once"),
        ([1, "1"], {}, "read alike"),
        ([1, np.nan], {}, "label nan"),
        ("AB", {}, "list of labels"),
        ({1, 2}, {}, "list of labels"),
        ({0: [1, 2], 1: None}, {}, "given="),
        ([1, 2], {"given": "R"}, "dict from each history"),
        ({0: [1, 2]}, {"given": ["A1", "R"]}, "one value for each"),
        ({0: [1, 2], 1: [1, 2]}, {"given": "R", "start": {0: 2}}, "lacks 1"),
        ([1, 2], {"start": "week 2"}, "must be a number"),
    ],
)
def test_a_faulty_stage_is_explained(options, settings, message):
    with pytest.raises(InputError, match=message):
        Stage("A", options, **settings)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"covariates": ["A2"]}, {}, "'A2' is both"),
        ({"covariates": ["x"]}, {"covariates": ["x"]}, "'x' is both"),
        ({"enrichment": "E"}, {}, "later stage"),
        ({"start": 5}, {"start": 2}, "time order"),
        ({}, {"options": {1: [1, 2]}, "given": "A1"}, "no history with A1 = 2"),
        ({}, {"options": {1: [1, 2], 2: None, 3: None}, "given": "A1"}, "cannot lead"),
    ],
)
def test_a_faulty_design_is_explained(first, second, message):
    with pytest.raises(InputError, match=message):
        SMARTDesign([Stage("A1", [1, 2], **first), Stage("A2", **{"options": [1, 2], **second})])


def test_unnamed_regimes_are_named_by_choices_or_position():
    regimes = [
        Regime({"A2": -1, "A1": 1.0}),
        Regime({"A1": len}),
        Regime({"A1": -1, "A2": 1}),
        "(1, 1)",
    ]
    named = structure.named_regimes(SMARTDesign.one_arm_rerandomized(), regimes)
    assert list(named) == ["(1, -1)", "regime 2", "(-1)", "(1, 1)"]
    assert pickle.loads(pickle.dumps(regimes)) == regimes


@pytest.mark.parametrize(
    ("regimes", "message"),
    [
        (Regime({"A1": 1, "A2": 3}), "picks 3 for 'A2' when R = 0"),
        (Regime({"A1": 1}), "no choice for 'A2'"),
        (Regime({"A1": 1, "a2": 1}), "Did you mean 'A2'"),
        (Regime({"A1": 1, "A2": {2: 1}}), "history 2"),
        ("(1,1)", r"Did you mean '\(1, 1\)'"),
        (["(1, 1)", Regime({"A1": 1, "A2": 1})], "Two regimes"),
    ],
)
def test_a_faulty_regime_is_explained(regimes, message):
    with pytest.raises(InputError, match=message):
        structure.named_regimes(SMARTDesign.nonresponders_rerandomized(), regimes)


@pytest.mark.parametrize(
    ("build", "rank"),
    [
        (SMARTDesign.everyone_rerandomized, 5),
        (SMARTDesign.nonresponders_rerandomized, 3),
        (SMARTDesign.one_arm_rerandomized, 2),
    ],
)
def test_the_usual_designs_have_their_known_ranks(build, rank):
    design = build()
    assert np.linalg.matrix_rank(structure.span(design, design.embedded_regimes())) - 1 == rank


def test_an_observational_stage_has_no_probabilities_to_know():
    stage = Stage("A2", {0: [1, -1], 1: None}, given="R", observational=True)
    design = SMARTDesign([Stage("A1", [1, -1]), stage])
    assert pickle.loads(pickle.dumps(design)) == design != SMARTDesign.nonresponders_rerandomized()
    assert eval(repr(stage)) == stage
    assert "A2 = 1 (chosen)" in repr(design)
    assert len(design.embedded_regimes()) == 4
    assert "A2 was chosen" in structure.observational_note(design)
    with pytest.raises(InputError, match="Planning needs known"):
        structure.require_randomized(design, "Planning")
    for options, settings in ({1: 0.3, -1: 0.7}, {}), ([1, -1], {"probability": "p"}):
        with pytest.raises(InputError, match="observational"):
            Stage("A", options, observational=True, **settings)


def test_through_drops_the_later_stages_and_keeps_the_clusters():
    design = SMARTDesign.nonresponders_rerandomized(baseline=["age"], cluster="site")
    assert design.through("A1") == SMARTDesign(design.stages[:1], cluster="site")
    assert design.through("A2") == design


def test_through_refuses_an_unknown_stage_and_later_enrichment():
    design = SMARTDesign.nonresponders_rerandomized(enrichment="late")
    with pytest.raises(InputError, match="'late' marks people who joined at stage 'A2'"):
        design.through("A1")
    with pytest.raises(InputError, match="stages go by their treatment columns"):
        design.through("R")


def test_a_design_prints_in_ascii():
    assert repr(SMARTDesign.one_arm_rerandomized(start=4, cluster="site")).isascii()
