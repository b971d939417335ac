"""The size of a pilot that fills every treatment path."""

import itertools

import numpy as np
import pytest
from scipy import stats

from smarterlearn import InputError, SMARTDesign, Stage
from smarterlearn.planning import size_pilot
from tests.planning.helpers import NONRESPONDERS, USUAL


def test_pilots_agree_with_reference(reference):
    for case in reference("size_pilot")["cases"]:
        design, rate = USUAL[case["design"]], 1 - case["nonresponse"]
        plan = size_pilot(design, rate, per_path=case["m"], probability=case["k"])
        assert plan.power_at(case["n"]) == pytest.approx(case["probability"], abs=1e-11)
        # The file's own note says that its calculator skips the right answer in this case.
        skipped = (case["design"], case["m"]) == (2, 1)
        assert plan.n == (10 if skipped else case["n"])


def test_pilot_agrees_with_enumeration_for_three_responses_and_dropout():
    second = {"none": {"x": 2 / 3, "y": 1 / 3}, "some": ["x", "y"], "full": None}
    design = SMARTDesign([Stage("A1", ["a", "b"]), Stage("A2", second, given="R")])
    rates = {"none": 0.5, "some": 0.3, "full": 0.2}
    arm = 0
    for none, some in itertools.product(range(16), repeat=2):
        if (full := 15 - none - some) >= 0:
            counts = np.array([2 * none // 3, none // 3, some // 2, some // 2, full])
            chance = stats.multinomial.pmf([none, some, full], 15, list(rates.values()))
            arm += chance * np.prod(1 - 0.1**counts)
    plan = size_pilot(design, {"a": rates, "b": rates}, per_path=1, n=30, completion=0.9)
    assert plan.power == pytest.approx(arm**2)


def test_pilot_finds_the_number_per_path():
    assert size_pilot(NONRESPONDERS, 0.7, n=74, probability=0.8).effect == 4
    assert size_pilot(NONRESPONDERS, 0.7, n=72, probability=0.8).effect == 3


@pytest.mark.parametrize(
    ("rate", "arguments", "message"),
    [
        (1, {"per_path": 2, "probability": 0.8}, "^response_rates"),
        (0.5, {"n": 6, "probability": 0.8}, "^n=6 is too small"),
        (0.5, {"n": 5000, "per_path": 2}, "^n must be at most"),
    ],
)
def test_impossible_pilots(rate, arguments, message):
    with pytest.raises(InputError, match=message):
        size_pilot(NONRESPONDERS, rate, **arguments)
