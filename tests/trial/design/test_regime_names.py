"""No two regimes share a name."""

import pytest

from smarterlearn import Regime, SMARTDesign, TrialWarning
from smarterlearn.trial import structure
from tests.trial.helpers import make_design


def test_commas_in_labels_never_give_two_regimes_one_name():
    design = SMARTDesign.nonresponders_rerandomized(["a, b", "a"], ["c", "b, c"])
    names = ['("a, b", c)', '("a, b", "b, c")', "(a, c)", '(a, "b, c")']
    assert list(structure.named_regimes(design)) == names
    assert list(structure.named_regimes(design, Regime({"A1": "a", "A2": "b, c"}))) == names[3:]
    harmless = SMARTDesign.nonresponders_rerandomized(["a, b", "d"], ["c", "e"])
    assert harmless.embedded_regimes()[0].name == "(a, b, c)"


def test_a_regime_under_anothers_name():
    with pytest.warns(TrialWarning, match=r"own choices are '\(-1, 1\)'"):
        structure.named_regimes(make_design(), Regime({"A1": -1, "A2": 1}, name="(1, 1)"))
