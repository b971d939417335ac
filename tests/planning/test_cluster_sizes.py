import numpy as np
import pytest

from smarterlearn import InputError, SMARTDesign, planning
from smarterlearn.monitoring import boundaries_for, with_looks

DESIGN = SMARTDesign.nonresponders_rerandomized(cluster="site")
COSTS = {"A1": {1: 100, -1: 400}, "A2": {1: 50, -1: 200}}
SIZES = (
    planning.size_main_effect,
    planning.size_regimes,
    planning.size_global_test,
    planning.size_best_regime,
)


@pytest.mark.parametrize("size", SIZES)
def test_unequal_clusters_are_as_many_as_equal_ones_with_the_same_variance_of_a_mean(size):
    target = {"effect": 0.4, "power": 0.8}
    unequal = size(DESIGN, 0.4, cluster_size=12, cluster_cv=0.9, icc=0.1, **target)
    design_effect = 1 + ((1 + 0.9**2) * 12 - 1) * 0.1
    equal = size(DESIGN, 0.4, cluster_size=12, icc=(design_effect - 1) / 11, **target)
    assert (unequal.n, unequal.n_clusters) == (equal.n, equal.n_clusters)
    assert "coefficient of variation of 0.9" in unequal.protocol()


@pytest.mark.parametrize("mean", [1.1, 1.8, 7.25])
def test_a_mean_size_gives_whole_people_and_whole_clusters_with_or_without_looks(mean):
    settings = {"effect": 0.4, "cluster_size": mean, "cluster_cv": 0.4, "icc": 0.3}
    plan = planning.size_regimes(DESIGN, 0.4, power=0.8, **settings)
    assert planning.size_regimes(DESIGN, 0.4, n=plan.n, **settings).n_clusters == plan.n_clusters
    monitored = with_looks(plan, boundaries_for(plan, [0.5, 1], "pocock"), 0)
    for found in (plan, monitored):
        assert type(found.n) is type(found.n_clusters) is int
        assert -1e-9 < found.n - mean * found.n_clusters < 1
    last = monitored.looks.iloc[-1]
    assert (last["participants"], last["clusters"]) == (monitored.n, monitored.n_clusters)


def test_looks_at_survival_count_events():
    design = SMARTDesign.nonresponders_rerandomized()
    plan = planning.size_survival(design, event_probability=0.5, hazard_ratio=0.6, n=400)
    monitored = with_looks(plan, boundaries_for(plan, [0.5, 1], "pocock"), 0, fixed=True)
    assert monitored.looks["events"].tolist() == [100, 200]


@pytest.mark.parametrize(("mean", "cv"), [(12, 0.9), (12, 0.2), (1.8, 0.5)])
def test_simulated_clusters_have_the_stated_mean_and_variation(mean, cv):
    clusters = {"cluster_size": mean, "cluster_cv": cv, "icc": 0.1}
    X, _ = planning.simulate_trial(DESIGN, 0.4, int(4000 * mean), random_state=0, **clusters)
    sizes = X["site"].value_counts()
    assert (len(sizes), len(X)) == (4000, int(4000 * mean))
    assert sizes.std() / mean == pytest.approx(cv, rel=0.06)
    assert (X.groupby("site")["A1"].nunique() == 1).all()


def test_variation_in_size_makes_smaller_clusters_best_for_the_money():
    settings = {"budget": 900_000, "costs": COSTS, "icc": 0.02, "cluster_cost": 3000}
    best = planning.optimal_allocation(DESIGN, 0.4, cluster_cv=1, **settings)
    # The best size is the root of (cluster's cost / person's cost) (1 - icc) / (icc (1 + cv²)).
    expected = np.sqrt(3000 / best.cost_per_person * 0.98 / 0.04)
    assert best.cluster_size == pytest.approx(expected, abs=1)
    fixed = planning.optimal_allocation(DESIGN, 0.4, cluster_size=1.8, cluster_cv=0.5, **settings)
    assert fixed.n == np.ceil(1.8 * fixed.n_clusters)
    assert 900_000 - 4000 < fixed.total_cost <= 900_000


def test_a_maximin_allocation_states_what_it_may_cost():
    design = SMARTDesign.nonresponders_rerandomized()
    best = planning.optimal_allocation(design, 0.4, budget=100_000, costs=COSTS, robust=0.2)
    chances = best.probabilities["probability"].to_numpy()
    first, second = chances[:2] @ [100, 400], chances[2:] @ [50, 200]
    expected = [best.n * (first + (1 - rate) * second) for rate in (0.4, 0.6, 0.2)]
    assert [best.total_cost, *best.total_cost_range] == pytest.approx(expected)
    assert f"to {expected[2]:,.0f} over those rates, which is up to" in best.protocol()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cluster_size": 0.5}, "^cluster_size must be"),
        ({"cluster_size": 5, "cluster_cv": -1}, "^cluster_cv must be"),
        ({"cluster_size": 1, "cluster_cv": 0.5}, "^cluster_cv must be 0"),
        ({"cluster_cv": 0.5}, "^cluster_size is missing"),
    ],
)
def test_impossible_clusters_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        planning.size_regimes(DESIGN, 0.4, effect=0.3, power=0.8, icc=0.1, **settings)
