"""Ordinal and rare binary outcomes, and regimes that start alike."""

import numpy as np
import pytest

from smarterlearn import InputError, SMARTDesign
from smarterlearn.planning import optimal_allocation, size_main_effect, size_regimes

DESIGN = SMARTDesign.nonresponders_rerandomized()
LEVELS = [0.15, 0.25, 0.25, 0.2, 0.15]
ALIKE = ("(1, 1)", "(1, -1)")


def test_an_ordinal_size_is_whiteheads():
    # Whitehead (1993): 0.2, 0.5, 0.2 and 0.1 from best to worst, and the best two rise to 0.85.
    ratio = (0.85 / 0.15) / (0.7 / 0.3)
    levels = [0.1, 0.2, 0.5, 0.2]
    assert size_main_effect(DESIGN, level_probabilities=levels, effect=ratio, power=0.9).n == 187
    plan = size_regimes(DESIGN, 0.4, level_probabilities=LEVELS, effect=2, power=0.8)
    assert plan.n == 329
    back = size_regimes(DESIGN, 0.4, level_probabilities=LEVELS, n=329, power=plan.power)
    assert back.effect == pytest.approx(2)


def test_reversing_the_levels_and_inverting_the_ratio_changes_no_size():
    up = size_regimes(DESIGN, level_probabilities=[0.6, 0.3, 0.1], effect=2, n=200)
    down = size_regimes(DESIGN, level_probabilities=[0.1, 0.3, 0.6], effect=0.5, n=200)
    assert up.power == pytest.approx(down.power)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"regimes": ALIKE}, "^regimes .*start alike"),
        ({"base_rate": 0.3}, "^base_rate cannot"),
        ({"means": 0}, "^means cannot"),
        ({"variances": 2}, "^variances cannot"),
        ({"correlation": 0.3}, "^correlation cannot"),
        ({"margin": 0.3}, "^margin cannot"),
        ({"effect": 1}, "^effect must be an odds ratio"),
        ({"level_probabilities": [0.5, 0.4]}, "must sum to 1"),
        ({"level_probabilities": [1, 0]}, "two or more levels"),
    ],
)
def test_what_the_ordinal_formula_does_not_cover_is_refused(settings, message):
    arguments = {"level_probabilities": LEVELS, "effect": 2, "power": 0.8} | settings
    with pytest.raises(InputError, match=message):
        size_regimes(DESIGN, 0.4, **arguments)


@pytest.mark.parametrize("base_rate", [0.03, 0.1, 0.5, 0.85])
@pytest.mark.parametrize("end", [0.002, 0.998])
def test_a_larger_difference_needs_no_more_people_or_comes_with_a_caution(base_rate, end):
    effects = np.linspace(0, end - base_rate, 40)[1:]
    plans = [size_main_effect(DESIGN, base_rate=base_rate, effect=e, power=0.8) for e in effects]
    least = np.minimum.accumulate([plan.n for plan in plans])
    cautioned = np.array(["Caution" in plan.protocol() for plan in plans])
    assert cautioned[[plan.n for plan in plans] > least].all()
    assert cautioned[-1]
    assert not cautioned[0]


def test_a_binary_plan_names_the_regime_that_has_the_base_rate():
    plan = size_regimes(DESIGN, 0.4, base_rate=0.3, effect=0.2, power=0.8)
    assert "success probability of 0.3 under regime (-1, 1)" in plan.protocol()


def test_a_plan_for_regimes_that_start_alike_names_the_estimator_that_keeps_its_power():
    assert "aipw" in size_regimes(DESIGN, 0.4, regimes=ALIKE, effect=0.3, power=0.8).protocol()
    assert "aipw" in optimal_allocation(DESIGN, 0.4, weights={ALIKE: 1}).protocol()
    assert "aipw" not in size_regimes(DESIGN, 0.4, effect=0.3, power=0.8).protocol()
    assert "aipw" not in optimal_allocation(DESIGN, 0.4).protocol()
