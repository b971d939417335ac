import numpy as np
import pytest
from scipy import stats

from smarterlearn import InputError, SMARTDesign
from smarterlearn.monitoring import boundaries_for
from smarterlearn.planning import size_main_effect, size_regimes

DESIGN = SMARTDesign.nonresponders_rerandomized()
Z = stats.norm.ppf(0.975)


@pytest.mark.parametrize(
    ("size", "settings", "n"),
    [
        (size_main_effect, {"margin": 0.3}, 467),
        (size_main_effect, {"margin": (None, 0.3)}, 467),
        (size_main_effect, {"margin": 0.2, "effect": 0.1}, 467),
        (size_main_effect, {"margin": (None, 0.2), "effect": -0.1}, 467),
        (size_main_effect, {"margin": 0.3, "alpha": 0.025, "two_sided": False}, 467),
        (size_main_effect, {"margin": 0.3, "completion": 0.5}, 934),
        (size_main_effect, {"margin": 0.3, "correlation": 0.5}, 351),
        (size_main_effect, {"margin": (-0.3, 0.3)}, 578),
        (size_main_effect, {"margin": 0.1, "base_rate": 0.7}, 883),
        (size_regimes, {"margin": 0.3}, 748),
        (size_regimes, {"margin": 3, "variances": 100, "means": 5}, 748),
    ],
)
def test_sizes_follow_the_normal_formula(size, settings, n):
    plan = size(DESIGN, 0.4, power=0.9, **settings)
    assert plan.n == n
    assert plan.power_at(n - 1) < 0.9 <= plan.power == size(DESIGN, 0.4, n=n, **settings).power


def test_the_power_of_equivalence_counts_both_limits():
    plan = size_main_effect(DESIGN, margin=[-0.1, 0.15], effect=0.05, base_rate=0.6, n=500)
    error = np.sqrt(2 * (0.65 * 0.35 + 0.6 * 0.4) / 500)
    assert plan.power == pytest.approx(stats.norm.cdf(np.array([0.1, 0.15]) / error - Z).sum() - 1)
    assert plan.power_at(10) == 0


def test_the_protocol_states_the_claim_and_its_rule():
    text = size_main_effect(DESIGN, margin=0.3, power=0.9).protocol()
    assert "A1 = 1 is non-inferior to A1 = -1, by a margin of 0.3 SD" in text
    assert "one-sided test at the 0.025 level" in text
    assert "95% confidence interval for A1 = 1 less A1 = -1 lies above -0.3" in text


def test_looks_at_non_inferiority_are_one_sided_and_equivalence_has_none():
    plan = boundaries_for(size_regimes(DESIGN, margin=0.3, power=0.9), [0.5, 1], "pocock")
    assert (plan.alpha, plan.two_sided) == (0.025, False)
    with pytest.raises(InputError, match="equivalence"):
        boundaries_for(size_regimes(DESIGN, margin=(-1, 1), power=0.9), [0.5, 1], "pocock")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"margin": -0.3}, "a number above 0"),
        ({"margin": (0.1, 0.3)}, "does not enclose"),
        ({"margin": 0.3, "effect": -0.3}, "not inside the margin"),
        ({"margin": 10, "base_rate": 0.7}, "between -1 and 1"),
        ({"margin": 0.3, "n": 400}, "Give one of them"),
    ],
)
def test_a_margin_that_no_trial_can_meet_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        size_regimes(DESIGN, 0.4, power=0.9, **settings)
