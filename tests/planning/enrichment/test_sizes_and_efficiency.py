import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smarterlearn import InputError, SMARTDesign, SMARTERValue, Stage
from smarterlearn.planning import (
    cheapest_enrichment,
    estimate_from_pilot,
    optimal_allocation,
    plan_enrichment,
    plan_rescue,
    relative_efficiency,
    simulate_trial,
    size_regimes,
    stratified_efficiency,
)
from tests.planning.helpers import EVERYONE, NONRESPONDERS, ONE_ARM, THREE_STAGES

TIMINGS = ("after_assessment", "before_assessment", "after_randomization")
WAYS = list(itertools.product(("smarter", "aipw"), TIMINGS))

# The SMARTer paper's table 1: (n, m) by enrichment ratio and variance ratio, across completion.
COMPLETIONS = (0, 0.2, 0.4, 0.5, 0.6, 0.8)
TABLE_1 = {
    (0.5, 0.5): [(100, 50), (92, 46), (91, 46), (92, 46), (93, 46), (96, 48)],
    (0.5, 1): [(125, 62), (109, 54), (102, 51), (100, 50), (99, 50), (99, 49)],
    (0.5, 2): [(150, 75), (125, 62), (112, 56), (108, 54), (105, 53), (102, 51)],
    (1, 0.5): [(67, 67), (73, 73), (80, 80), (83, 83), (87, 87), (93, 93)],
    (1, 1): [(75, 75), (80, 80), (85, 85), (88, 88), (90, 90), (95, 95)],
    (1, 2): [(83, 83), (87, 87), (90, 90), (92, 92), (93, 93), (97, 97)],
    (2, 0.5): [(50, 100), (61, 122), (72, 143), (77, 153), (82, 163), (91, 182)],
    (2, 1): [(50, 100), (62, 124), (73, 145), (78, 155), (82, 165), (91, 183)],
    (2, 2): [(50, 100), (62, 125), (73, 147), (78, 157), (83, 166), (92, 184)],
}
# Its table 2, at powers of 90%, 85% and 80%: m by variance ratio and completion.
TABLE_2 = {
    (0.2, 0.85): (27, 15, 18),
    (0.2, 0.6): (54, 43, 40),
    (0.5, 0.85): (104, 81, 76),
    (0.5, 0.6): (120, 100, 89),
    (1, 0.85): (144, 117, 106),
    (1, 0.6): (155, 130, 115),
}
INFLATED = {0.85: (238, 203, 178), 0.6: (337, 288, 252)}


def autism(**settings):
    defaults = {"completion": 0.85, "variance_ratio": 0.5, "effect": 0.5}
    return plan_enrichment(ONE_ARM, 0.6, **defaults | settings)


@pytest.mark.parametrize(("ratio", "variance_ratio"), TABLE_1)
def test_table_1(ratio, variance_ratio):
    cells = zip(COMPLETIONS, TABLE_1[ratio, variance_ratio], strict=True)
    for (completion, printed), inflated in zip(cells, (None, 500, 250, 200, 167, 125), strict=True):
        exact = 100 / relative_efficiency(completion, ratio, variance_ratio)
        np.testing.assert_allclose([exact, ratio * exact], printed, atol=0.5 + 1e-9, rtol=0)
        plan = plan_enrichment(
            EVERYONE,
            0.5,
            completion=completion,
            variance_ratio=variance_ratio,
            enrichment_ratio=ratio,
            match=100,
        )
        assert (plan.n, plan.n_inflated) == (np.ceil(exact - 1e-9), inflated)
        assert plan.m == np.ceil(ratio * plan.n)


@pytest.mark.parametrize(("variance_ratio", "completion"), TABLE_2)
def test_table_2(variance_ratio, completion):
    for i, (power, n) in enumerate({0.9: 202, 0.85: 173, 0.8: 151}.items()):
        plan = autism(completion=completion, variance_ratio=variance_ratio, power=power)
        printed = TABLE_2[variance_ratio, completion][i]
        assert (plan.n, plan.n_inflated) == (n, INFLATED[completion][i])
        # With 144 the power is 89.9998%, so one more is needed.
        assert plan.m == (145 if printed == 144 else printed)
        no_dropout = autism(completion=1, variance_ratio=variance_ratio, power=power)
        assert (no_dropout.n, no_dropout.m) == (n, 0)


def test_matching_the_autism_trial_follows_the_papers_ratio():
    for variance_ratio, completion in TABLE_2:
        plan = autism(completion=completion, variance_ratio=variance_ratio, match=202)
        ratio = (6 * variance_ratio - completion) / (6 * variance_ratio + 1)
        assert (plan.n, plan.m) == (202, np.ceil(202 * ratio))


def test_slides_efficiencies():
    found = relative_efficiency([[0.5], [0]], [0.5, 1, 2], 4)
    np.testing.assert_allclose(found, [[0.870, 1.053, 1.266], [0.588, 1.111, 2.000]], atol=5e-4)


@given(st.floats(0, 1), st.floats(0.01, 10), st.floats(0, 50), st.floats(0.05, 1))
def test_equation_2(a, b, g, p2):
    within = (a * (1 + b) ** 2 + b * (1 - a) ** 2) / (a + b) ** 2
    expected = (1 + g) / (1 - (1 - a) * (1 - p2) + g * within)
    assert relative_efficiency(a, b, g, p2) == pytest.approx(expected)


def test_efficiency_at_the_edges():
    assert relative_efficiency(1, 3, 2) == pytest.approx(1)
    assert relative_efficiency(0, 0, 2) == 0
    assert relative_efficiency(0, 1, 2, timing="before_assessment") == 0
    assert relative_efficiency(0.5, np.inf, np.inf) == pytest.approx(2)


@pytest.mark.parametrize(("method", "timing"), WAYS)
@pytest.mark.parametrize("pair", [("(1, 1)", "(-1, 1)"), ("(1, 1)", "(1, -1)")])
def test_variance_agrees_with_the_estimator_in_a_huge_trial(method, timing, pair):
    design = SMARTDesign.everyone_rerandomized(second={1: 0.7, -1: 0.3}, enrichment="late")
    pair = tuple(f"{name[:-1]}, {name[-3:-1].strip()})" for name in pair)
    sizes = {"m": 30_000, "completion": 0.6, "timing": timing}
    plan = plan_enrichment(
        design, 0.5, n=60_000, variance_ratio=1, power=0.5, regimes=pair, method=method, **sizes
    )
    means = {(a, r): 0.5**0.5 * (2 * r - 1) for a in (1, -1) for r in (0, 1)}
    X, y = simulate_trial(design, 0.5, 60_000, means=means, variances=0.5, random_state=0, **sizes)
    model = SMARTERValue(design, list(pair), method=method, cov_type="sandwich").fit(X, y)
    assert model.values_.contrast(*pair).std_error.item() == pytest.approx(
        plan.effect / 1.959964, rel=0.015
    )
    contour = relative_efficiency(0.6, 0.5, 1, plan.p2, method=method, timing=timing)
    assert plan.relative_efficiency == pytest.approx(contour)


def test_stratified_efficiency_is_the_formula_of_section_3():
    s = pd.DataFrame(
        {
            "share": [0.2, 0.3, 0.5],
            "mean": [2, 1, 4],
            "variance": [1, 2, 3],
            "p1": [0.5, 0.4, 0.5],
            "p2": [0.5, 1, 0.3],
            "enrichment_share": [0.3, 0.1, 0.05],
        }
    )
    a, b, w = 0.6, 0.8, s["enrichment_share"] / (s["share"] * s["p1"])
    gap, both = (s["mean"] - s["share"] @ s["mean"]) ** 2, s["p1"] * s["p2"]
    within = (a * (1 + b * w) ** 2 + b * (1 - a) ** 2 * w) / (a + b * w) ** 2
    variance = (a / both + (1 - a) / s["p1"]) * gap + s["variance"] / both * within
    plain = s["share"] @ ((gap + s["variance"]) / both)
    assert stratified_efficiency(a, b, s) == pytest.approx(plain / (s["share"] @ variance))
    aipw = s["share"] @ (gap / s["p1"] + s["variance"] / both / (a + b * w))
    assert stratified_efficiency(a, b, s, method="aipw") == pytest.approx(plain / aipw)


@pytest.mark.parametrize(("method", "timing"), WAYS)
def test_alike_strata_give_the_simplified_efficiency(method, timing):
    strata = {"share": [0.5, 0.5], "mean": [-1, 1], "variance": [3, 3]}
    way = {"method": method, "timing": timing}
    np.testing.assert_allclose(
        stratified_efficiency([0, 0.4, 1], 0.7, strata, **way),
        relative_efficiency([0, 0.4, 1], 0.7, 3, **way),
    )


def test_says_plainly_when_no_enrichment_is_enough():
    plan = autism(n=61, power=0.8)
    assert plan.m is None
    assert plan.max_power == pytest.approx(0.454, abs=5e-4)
    assert "no enrichment sample is large enough" in plan.protocol()
    assert autism(n=plan.min_n - 1, power=0.8).m is None
    assert autism(n=plan.min_n, power=0.8).power >= 0.8
    assert json.loads(json.dumps(plan.to_dict()))["m"] is None


@pytest.mark.parametrize(("method", "timing"), WAYS)
def test_sizes_are_the_least_that_reach_the_power(method, timing):
    way = {"method": method, "timing": timing, "completion": 0.6, "variance_ratio": 3}
    plan = autism(n=170, power=0.8, **way)
    assert plan.power_at(170, plan.m - 1) < 0.8 <= plan.power
    other = autism(m=40, power=0.8, **way)
    assert other.power_at(other.n - 1, 40) < 0.8 <= other.power == other.power_at(other.n)
    assert autism(n=170, m=plan.m, **way).power == plan.power
    assert autism(n=170, m=plan.m, effect=None, power=plan.power, **way).effect == pytest.approx(
        0.5
    )
    assert plan.n_inflated == size_regimes(ONE_ARM, 0.6, effect=0.5, power=0.8, completion=0.6).n


def test_rescue_projects_the_dropout_seen_so_far():
    settings = {"variance_ratio": 0.5, "effect": 0.5, "power": 0.9, "n": 202}
    early = plan_rescue(ONE_ARM, 0.6, followed=40, dropouts=16, **settings)
    assert early.m == 120
    assert early.m_interval[0] < 120 < early.m_interval[1]
    done = plan_rescue(ONE_ARM, 0.6, followed=202, dropouts=81, **settings)
    assert done.m_interval == (done.m, done.m)
    assert plan_rescue(ONE_ARM, 0.6, followed=30, dropouts=0, **settings).m == 0
    hopeless = plan_rescue(ONE_ARM, 0.6, followed=40, dropouts=4, **settings | {"n": 61})
    assert (hopeless.m, hopeless.m_interval) == (None, (None, None))
    with pytest.raises(InputError, match=r"^dropouts must be at most"):
        plan_rescue(ONE_ARM, 0.6, followed=40, dropouts=41, **settings)


COSTS = {"A1": {1: 400, -1: 1200}, "A2": {1: 100, -1: 300}}
CHEAP = {"costs": COSTS, "enrichment_cost": 150, "completion": 0.6, "variance_ratio": 2}


def test_cheapest_plan_agrees_with_a_grid():
    plan = cheapest_enrichment(NONRESPONDERS, 0.4, effect=0.2, power=0.8, **CHEAP)
    axes = np.arange(0.3, 0.8, 0.005), np.arange(0.3, 0.8, 0.005), np.arange(0, 3, 0.02)
    p1, p2, b = np.meshgrid(*axes, sparse=True, indexing="ij")
    first = 1 / p1 + 1 / (1 - p1)
    whole = first * (0.4 + 0.6 / np.minimum(p2, 1 - p2))
    variance = (0.6 * whole + 0.4 * first + 2 * whole * (1 + 0.6 * b) / (0.6 + b)) / 3
    second = 0.6 * (100 * p2 + 300 * (1 - p2))
    each = 400 * p1 + 1200 * (1 - p1) + 0.6 * second + b * (150 + second)
    least = (7.84888 / 0.2**2 * variance * each).min()
    assert plan.cost == pytest.approx(least, rel=1e-3)
    assert plan.power >= 0.8
    within = cheapest_enrichment(NONRESPONDERS, 0.4, effect=0.2, budget=plan.cost, **CHEAP)
    assert within.cost <= plan.cost
    assert within.power == pytest.approx(plan.power, abs=1e-3)


def test_dear_enrichment_is_not_used():
    pair = ("(1, 1)", "(-1, 1)")
    settings = CHEAP | {"completion": 1, "regimes": [pair], "min_probability": 0.2}
    plan = cheapest_enrichment(NONRESPONDERS, 0.4, power=0.8, budget=2e5, **settings)
    plain = optimal_allocation(
        NONRESPONDERS, 0.4, weights={pair: 1}, budget=2e5, costs=COSTS, min_probability=0.2
    )
    assert (plan.n, plan.m) == (plain.n, 0)
    assert plain.efficiency(plan.design) == pytest.approx(1)


def test_an_infinite_variance_ratio_can_be_planned_with():
    design = SMARTDesign([Stage("A1", [1, -1]), Stage("A2", [1, -1])])
    found = estimate_from_pilot(design, *simulate_trial(design, None, 40, random_state=0))
    assert found.variance_ratio == np.inf
    plan = plan_enrichment(design, None, completion=0.5, variance_ratio=np.inf, match=100)
    assert (plan.n, plan.m) == (100, 100)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"completion": 85}, "^completion"),
        ({"variance_ratio": -1}, "^variance_ratio"),
        ({"variance_ratio": "high"}, "^variance_ratio"),
        ({"timing": "after_randomisation"}, "^timing.*Did you mean 'after_randomization'"),
        ({"method": "ipw"}, "^method"),
        ({"power": None}, "^effect and power, or else match"),
        ({"n": 100, "m": 50}, "^effect or power"),
        ({"m": 5, "enrichment_ratio": 1}, "^enrichment_ratio and m"),
        ({"completion": 0, "m": 5}, "^m=5 is too small"),
        ({"completion": 0, "m": 0}, "^completion is 0"),
        ({"completion": 0, "timing": "before_assessment"}, "^completion must be above 0"),
        ({"design": THREE_STAGES}, "^design must have two stages"),
    ],
)
def test_impossible_input_names_its_argument(changes, message):
    arguments = {"design": ONE_ARM, "response_rates": 0.6, "completion": 0.8, "variance_ratio": 1}
    with pytest.raises(InputError, match=message):
        plan_enrichment(**arguments | {"effect": 0.5, "power": 0.8} | changes)
