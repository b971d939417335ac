"""Sizes for the global test and for multiple comparison with the best."""

import numpy as np
import pytest
from scipy import stats

from smarterlearn import SMARTDesign, SMARTERValue, Stage
from smarterlearn.planning import simulate_power, simulate_trial, size_best_regime, size_global_test
from smarterlearn.planning._population import Population
from smarterlearn.planning._sample_size._all_regimes import screening_limits
from tests.planning.helpers import EVERYONE, NONRESPONDERS, ONE_ARM


def all_below(contrasts, covariance, shifts, limits):
    """The chance that every contrast of normal errors is below its shift plus `limits` SDs."""
    joint = contrasts @ covariance @ contrasts.T
    bounds = shifts + limits * np.sqrt(joint.diagonal())
    return stats.multivariate_normal(cov=joint, allow_singular=True, seed=0).cdf(bounds)


def exact_power(case, limits, n):
    gaps, identity = np.array(case["Delta"]), np.eye(len(limits))
    worse = gaps >= case["min_Delta"]
    leads = identity[worse] - identity[gaps.argmin()]
    return all_below(leads, np.array(case["V"]), gaps[worse] * n**0.5, -limits[worse])


def test_best_regime_agrees_with_smartsizer(reference):
    for case in reference("size_best_set")["cases"]:
        design = SMARTDesign([Stage("A", range(len(case["V"])))])
        plan = size_best_regime(
            design,
            values={f"({i})": -gap for i, gap in enumerate(case["Delta"])},
            covariance=case["V"],
            effect=case["min_Delta"],
            alpha=case["alpha"],
            power=case["desired_power"],
            conservative=True,
        )
        covariance, theirs = np.array(case["V"], dtype=float), np.array(case["critical_values"])
        ours = screening_limits(covariance, case["alpha"])
        np.testing.assert_allclose(ours, theirs, atol=0.02)
        rivals = np.eye(len(ours))[1:] - np.eye(len(ours))[0]
        assert all_below(rivals, covariance, 0, ours[0]) == pytest.approx(
            1 - case["alpha"], abs=3e-4
        )

        # smartsizer takes its critical values from batches of 500 draws, which leaves them about
        # 0.01 too low. With those, an exact integral gives its results to within the tolerances
        # that the file states; with the right ones, the same integral gives ours.
        n, size, target = case["required_n"], case["sample_size"], case["desired_power"]
        assert exact_power(case, theirs, size) == pytest.approx(case["power_unrounded"], abs=0.005)
        assert exact_power(case, theirs, 0.99 * n) < target < exact_power(case, theirs, 1.01 * n)
        assert plan.power_at(size) == pytest.approx(exact_power(case, ours, size), abs=0.002)
        assert exact_power(case, ours, plan.n - 2) < target < exact_power(case, ours, plan.n + 1)


def test_best_regime_agrees_with_plain_monte_carlo_on_a_singular_covariance():
    means = {1: 0.3, -1: 0.0, (1, 0, 1): 0.5, (-1, 1, 1): 0.2}
    population = Population.read(EVERYONE, 0.4, means)
    covariance, values = Population.read(EVERYONE, 0.4).covariance(), population.values
    assert np.linalg.matrix_rank(covariance) == 6
    named = dict(zip(population.layout.names, values, strict=True))
    plan = size_best_regime(EVERYONE, 0.4, values=named, effect=0.34, n=600)

    errors = np.random.default_rng(0).multivariate_normal(np.zeros(8), covariance, 100_000)
    sd = np.sqrt(np.add.outer(*[covariance.diagonal()] * 2) - 2 * covariance + np.eye(8))
    estimates, screened = values * np.sqrt(600) + errors, True
    for i in np.flatnonzero(values.max() - values >= 0.34 - 1e-9):
        limit = np.quantile(((errors - errors[:, [i]]) / sd[i]).max(axis=1), 0.95)
        screened &= ((estimates - estimates[:, [i]]) / sd[i]).max(axis=1) > limit
    assert plan.power == pytest.approx(screened.mean(), abs=0.006)

    flipped = {name: -value for name, value in named.items()}
    settings = {"effect": 0.34, "n": 600, "greater_is_better": False}
    assert size_best_regime(EVERYONE, 0.4, values=flipped, **settings).power == plan.power
    bound = size_best_regime(EVERYONE, 0.4, values=flipped, conservative=True, **settings)
    assert bound.power < plan.power


@pytest.mark.parametrize(("design", "df"), [(EVERYONE, 5), (NONRESPONDERS, 3), (ONE_ARM, 2)])
def test_global_test_agrees_with_the_pseudo_inverse(design, df):
    population = Population.read(design, 0.4, {1: 0.2, -1: 0, (1, 0, 1): 0.6})
    values = dict(zip(population.layout.names, population.values, strict=True))
    plan = size_global_test(design, 0.4, values=values, n=250)
    contrasts = np.diff(np.eye(len(values)), axis=0)
    middle = contrasts @ Population.read(design, 0.4).covariance() @ contrasts.T
    gaps = contrasts @ population.values
    noncentrality = 250 * gaps @ np.linalg.pinv(middle, rcond=1e-10) @ gaps
    chi_square = stats.ncx2.sf(stats.chi2.ppf(0.95, df), df, noncentrality)
    # With a thousand times the people, the degrees of freedom cost nothing.
    large = size_global_test(design, 0.4, values=values, effect=plan.effect / 1000**0.5, n=250_000)
    assert large.power == pytest.approx(chi_square, abs=1e-4)
    assert chi_square - 0.05 < plan.power < chi_square
    assert f"({df} df)" in plan.aim
    assert size_global_test(design, 0.4, effect=plan.effect, n=250).power < plan.power


def test_the_global_test_of_twelve_regimes_has_its_planned_power():
    drugs = list("ABCD")
    switches = {(a, r): None if r else sorted(set(drugs) - {a}) for a in drugs for r in (0, 1)}
    design = SMARTDesign([Stage("A1", drugs), Stage("A2", switches, given=["A1", "R"])])
    means = {(): 0, "B": 0.8}
    plan = size_global_test(design, 0.3, means=means, power=0.8)
    simulated = simulate_power(
        lambda rng: simulate_trial(design, 0.3, plan.n, means=means, random_state=rng),
        SMARTERValue(design),
        lambda model: model.values_.test_equal(),
        n_simulations=150,
        random_state=0,
    )
    assert simulated.table["power"].item() == pytest.approx(0.8, abs=0.09)
    assert "Caution" not in plan.protocol()
    assert "Caution" in size_global_test(design, 0.3, means=means, n=100).protocol()
