"""Allocation with clusters, against a search over a grid."""

import numpy as np
import pytest

from smarterlearn import InputError, SMARTDesign, TrialWarning, planning

DESIGN = SMARTDesign.nonresponders_rerandomized()
COSTS = {"A1": {1: 40, -1: 250}, "A2": {1: 300, -1: 30}}
P, Q, M = np.meshgrid(
    *[np.arange(0.2, 0.8, 0.004)] * 2, np.arange(1, 70), indexing="ij", sparse=True
)


def variance_times_cost(rates, icc, overhead, p=P, q=Q, m=M):
    """The mean variance of the four differences between regimes that start differently."""
    later = (1 / q + 1 / (1 - q)) / 2
    weight = sum((r + (1 - r) * later) / share for r, share in zip(rates, (p, 1 - p), strict=True))
    again = p * (1 - rates[0]) + (1 - p) * (1 - rates[1])
    person = 40 * p + 250 * (1 - p) + again * (300 * q + 30 * (1 - q))
    return weight * (1 + (m - 1) * icc) / m * (overhead + m * person)


def allocate(**settings):
    best = planning.optimal_allocation(DESIGN, {1: 0.3, -1: 0.5}, costs=COSTS, **settings)
    return best, (*best.probabilities["probability"].iloc[[0, 2]], best.cluster_size)


@pytest.mark.parametrize(
    ("icc", "overhead"), [(0.05, 2000), (0.01, 5000), (0.3, 300), (0.2, 0), (1, 900)]
)
def test_no_point_of_a_grid_is_better(icc, overhead):
    best, point = allocate(budget=2e6, icc=icc, cluster_cost=overhead)
    grid = variance_times_cost((0.3, 0.5), icc, overhead)
    assert variance_times_cost((0.3, 0.5), icc, overhead, *point) <= grid.min() * (1 + 1e-9)
    assert best.cluster_size == 1 + np.unravel_index(grid.argmin(), grid.shape)[2]
    price = overhead + best.cluster_size * best.cost_per_person
    assert (best.n_clusters, best.n) == (2e6 // price, best.n_clusters * best.cluster_size)
    variance = variance_times_cost((0.3, 0.5), icc, overhead, *point) / price / best.n_clusters
    assert (best.comparisons["std_error"] ** 2).mean() == pytest.approx(variance)


def test_a_given_size_and_a_maximin_design():
    best, point = allocate(budget=1e6, icc=0, cluster_cost=3000, cluster_size=12)
    grid = variance_times_cost((0.3, 0.5), 0, 3000, m=12)
    assert variance_times_cost((0.3, 0.5), 0, 3000, *point) <= grid.min() * (1 + 1e-9)
    best, point = allocate(budget=1e6, icc=0.05, cluster_cost=3000, robust={1: (0, 0.9)})
    worst = own = 1
    for rate in np.linspace(0, 0.9, 11):
        grid = variance_times_cost((rate, 0.5), 0.05, 3000)
        worst = np.minimum(worst, grid.min() / grid)
        own = min(own, grid.min() / variance_times_cost((rate, 0.5), 0.05, 3000, *point))
    assert own >= worst.max() - 1e-4
    assert best.worst_efficiency == pytest.approx(own, abs=1e-4)


def test_power_agrees_with_the_sample_size_formula():
    best, _ = allocate(n=600, icc=0.05, cluster_size=10)
    pair = {"regimes": ("(1, 1)", "(-1, 1)"), "icc": 0.05, "cluster_size": 10}
    size = planning.size_regimes(best.design, {1: 0.3, -1: 0.5}, effect=0.4, n=600, **pair)
    assert best.power(0.4).iloc[0] == pytest.approx(size.power)
    assert best.to_dict()["n_clusters"] == 60


def test_few_clusters_on_a_path_draw_a_warning():
    with pytest.warns(TrialWarning, match="fewer than 3 clusters: A1 = 1"):
        allocate(budget=60_000, icc=0.05, cluster_cost=2000)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"budget": 1e6, "icc": 0, "cluster_cost": 9}, "cluster_size is needed"),
        ({"n": 100, "icc": 0.1}, "cluster_size is needed"),
        ({"budget": 1e6, "icc": 0.1}, "cluster_cost is needed"),
        ({"budget": 1e6, "cluster_cost": 9}, "icc is missing"),
        ({"n": 105, "icc": 0.1, "cluster_size": 10}, "multiple of 10"),
        ({"budget": 900, "icc": 0.1, "cluster_cost": 2000}, "one cluster"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        allocate(**settings)
