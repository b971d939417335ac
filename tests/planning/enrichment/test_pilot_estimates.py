"""Response rates, completion and the variance ratio from a pilot."""

import numpy as np
import pytest

from smarterlearn import SMARTDesign
from smarterlearn.planning import estimate_from_pilot, optimal_allocation, simulate_trial
from tests.planning.helpers import NONRESPONDERS

TIMINGS = ("after_assessment", "before_assessment", "after_randomization")


@pytest.mark.parametrize("timing", TIMINGS)
def test_pilot_estimates_recover_the_truth(timing):
    design = SMARTDesign.nonresponders_rerandomized(baseline=["S", "age"])
    rates, means = {1: 0.5, -1: 0.2}, {(1, 1): 2, (1, 0): 0, (-1, 1): 2.5, (-1, 0): 0}
    X, y = simulate_trial(
        design,
        rates,
        20_000,
        means=means,
        variances=4,
        completion=0.7,
        timing=timing,
        random_state=0,
    )
    X["S"] = np.sign(X["S"])
    found = estimate_from_pilot(design, X, y + X["S"])
    assert found.response_rates == pytest.approx(rates, abs=0.02)
    assert found.variance_ratio == pytest.approx(4 / 2, rel=0.1)
    assert found.sd == pytest.approx(6**0.5, rel=0.02)
    assert found.completion == y.notna().mean()
    assert max(found.dropouts, key=found.dropouts.get) == timing
    assert sum(found.dropouts.values()) == y.isna().sum()
    coarse = estimate_from_pilot(design, X, y + X["S"], strata=[])
    assert coarse.variance_ratio == pytest.approx(5 / 1, rel=0.15)
    best = optimal_allocation(design, found.response_rates, robust=found.response_intervals)
    assert best.worst_efficiency > 0.999


def test_small_pilots_do_not_mistake_noise_for_strata():
    between = []
    for seed in range(100):
        means = {(a, r): 2 * r for a in (1, -1) for r in (0, 1)}
        X, y = simulate_trial(NONRESPONDERS, 0.5, 40, means=means, variances=2, random_state=seed)
        found = estimate_from_pilot(NONRESPONDERS, X, y)
        between.append(found.sd**2 / (1 + found.variance_ratio))
    assert np.mean(between) == pytest.approx(1, abs=3 * np.std(between) / 10)
