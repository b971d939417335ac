import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from smarterlearn import InputError, SMARTDesign, Stage
from smarterlearn.planning import optimal_allocation, randomization_list, size_regimes
from tests.planning.helpers import (
    EVERYONE,
    NONRESPONDERS,
    THREE_STAGES,
    weight_loss,
    weight_loss_costs,
    weight_loss_weights,
)

WEIGHTS = [(0.25, 0.25, 0.25, 0.25), (0.7, 0.1, 0.1, 0.1), (0.1, 0.1, 0.1, 0.7)]
RATES = [(0.15, 0.25), (0.25, 0.40), (0.40, 0.55)]

# Morciano and Moerbeek (2021), by rates and then weights: p1, p2, p3, [N,] balanced efficiency.
TABLE_3 = [
    [(0.50, 0.50, 0.50, 1), (0.50, 0.67, 0.67, 0.91), (0.50, 0.33, 0.33, 0.91)],
    [(0.51, 0.50, 0.50, 1), (0.51, 0.67, 0.67, 0.92), (0.51, 0.33, 0.33, 0.92)],
    [(0.51, 0.50, 0.50, 1), (0.51, 0.67, 0.67, 0.93), (0.51, 0.33, 0.33, 0.93)],
]
# fmt: off
TABLE_4 = {
    (300, 50): [
        [(.56, .52, .56, 243, .98), (.55, .68, .72, 255, .85), (.56, .35, .39, 232, .93)],
        [(.58, .52, .56, 250, .97), (.57, .68, .72, 259, .86), (.58, .35, .39, 241, .93)],
        [(.60, .52, .55, 265, .96), (.60, .68, .71, 272, .86), (.60, .35, .38, 257, .92)],
    ],
    (300, 300): [
        [(.50, .55, .55, 141, .99), (.50, .71, .71, 149, .85), (.50, .38, .38, 133, .96)],
        [(.51, .55, .54, 144, .99), (.51, .71, .71, 152, .87), (.51, .38, .38, 138, .96)],
        [(.51, .54, .54, 149, 1), (.51, .70, .70, 155, .89), (.51, .38, .37, 143, .96)],
    ],
}
# fmt: on
CELLS = list(itertools.product(range(3), repeat=2))


def solve(rates, weights, costs=None, **settings):
    if costs:
        settings |= {"budget": 100_000, "costs": weight_loss_costs(*costs)}
    named = dict(zip(("PHY", "NUT"), rates, strict=True))
    best = optimal_allocation(
        weight_loss(), named, weights=weight_loss_weights(*weights), **settings
    )
    return best, best.probabilities["probability"].to_numpy()[::2]


def criterion(p1, p2, p3, rates, weights, costs):
    """The paper's table 2 and equation (9), times the cost of a participant."""
    (g1, g2), (w13, w14, w23, w24) = rates, weights
    v1, v2 = ((g1 * p + 1 - g1) / (p1 * p) for p in (p2, 1 - p2))
    v3, v4 = ((g2 * p + 1 - g2) / ((1 - p1) * p) for p in (p3, 1 - p3))
    total = w13 * (v1 + v3) + w14 * (v1 + v4) + w23 * (v2 + v3) + w24 * (v2 + v4)
    if costs is None:
        return total
    nut, phy = costs
    after_phy = phy + g1 * phy + (1 - g1) * (nut + (1 - p2) * phy)
    after_nut = nut + g2 * nut + (1 - g2) * (phy + (1 - p3) * nut)
    return total * (p1 * after_phy + (1 - p1) * after_nut)


@pytest.mark.parametrize(("row", "column"), CELLS)
def test_table_3(row, column):
    best, shares = solve(RATES[row], WEIGHTS[column])
    printed = list(TABLE_3[row][column])
    if row == 0:
        # The paper prints 0.50, but its own closed form (tested below) gives 0.506 or 0.507.
        printed[0] = 0.51
    np.testing.assert_allclose([*shares, best.balanced_efficiency], printed, atol=0.005)


@pytest.mark.parametrize("costs", TABLE_4)
@pytest.mark.parametrize(("row", "column"), CELLS)
def test_table_4(costs, row, column):
    best, shares = solve(RATES[row], WEIGHTS[column], costs)
    *printed, n, efficiency = TABLE_4[costs][row][column]
    np.testing.assert_allclose(
        [*shares, best.balanced_efficiency], [*printed, efficiency], atol=0.01
    )
    assert abs(best.n - n) <= 1
    assert best.n * best.cost_per_person <= 100_000 < (best.n + 1) * best.cost_per_person


@given(st.tuples(*[st.floats(0, 0.95)] * 2), st.tuples(*[st.floats(0.05, 1)] * 4))
def test_fixed_n_has_the_closed_form(rates, weights):
    (g1, g2), (w13, w14, w23, w24) = rates, weights
    d, e, g, h = np.sqrt([w13 + w14, w23 + w24, w13 + w23, w14 + w24])
    first = np.sqrt(g1 * (d**2 + e**2) + (1 - g1) * (d + e) ** 2)
    second = np.sqrt(g2 * (g**2 + h**2) + (1 - g2) * (g + h) ** 2)
    expected = first / (first + second), d / (d + e), g / (g + h)
    np.testing.assert_allclose(solve(rates, weights)[1], expected, atol=1e-5)


@pytest.mark.parametrize("costs", [None, (300, 50), (1000, 5)])
def test_maximin_agrees_with_a_brute_force_grid(costs):
    weights, box = (0.6, 0.1, 0.2, 0.1), {"PHY": (0.05, 0.9), "NUT": (0.2, 0.7)}
    best, shares = solve((0.2, 0.6), weights, costs, robust=box)
    grid = np.meshgrid(*[np.arange(0.3, 0.9, 0.01)] * 3, sparse=True, indexing="ij")
    worst, ours, balanced = np.inf, np.inf, np.inf
    for rates in itertools.product(*(np.linspace(*ends, 8) for ends in box.values())):
        values = criterion(*grid, rates, weights, costs)
        worst = np.minimum(worst, values.min() / values)
        ours = min(ours, values.min() / criterion(*shares, rates, weights, costs))
        balanced = min(balanced, values.min() / criterion(0.5, 0.5, 0.5, rates, weights, costs))
    assert ours >= worst.max() - 1e-4
    assert best.worst_efficiency == pytest.approx(ours, abs=3e-4)
    assert best.balanced_efficiency == pytest.approx(balanced, abs=3e-4)
    at = 0.3 + 0.01 * np.array(np.unravel_index(worst.argmax(), worst.shape))
    np.testing.assert_allclose(shares, at, atol=0.02)
    assert best.efficiency(solve((0.2, 0.6), weights, costs)[0].design) < best.worst_efficiency


def test_half_width_is_an_interval_cut_at_zero():
    width = solve((0.03, 0.4), WEIGHTS[1], robust=0.05)[1]
    box = solve((0.03, 0.4), WEIGHTS[1], robust={"PHY": (0, 0.08), "NUT": (0.35, 0.45)})[1]
    np.testing.assert_allclose(width, box, atol=1e-5)


def test_efficiency_and_power_of_another_allocation():
    best, shares = solve(RATES[0], WEIGHTS[1], (300, 50))
    setting = RATES[0], WEIGHTS[1], (300, 50)
    expected = criterion(*shares, *setting) / criterion(0.4, 0.8, 0.6, *setting)
    other = weight_loss(0.4, 0.8, 0.6)
    assert best.efficiency(other) == pytest.approx(expected)
    assert best.efficiency([0.4, 0.6, 0.8, 0.2, 0.6, 0.4]) == pytest.approx(expected)
    assert best.efficiency(best.design) == pytest.approx(1)

    first = criterion(0.4, 0.8, 0.6, RATES[0], (1, 0, 0, 0), None)
    n = 100_000 // (criterion(0.4, 0.8, 0.6, RATES[0], (1, 0, 0, 0), (300, 50)) / first)
    power = stats.norm.cdf(0.4 * np.sqrt(n / first) - stats.norm.ppf(0.95))
    found = best.power(0.4, two_sided=False, design=other)
    assert found["(PHY, NUT) - (NUT, PHY)"] == pytest.approx(power)
    assert best.power(weight_loss_weights(0.4, 0.4, 0.4, 0.4)).equals(best.power(0.4))
    assert best.paths["expected"].sum() == pytest.approx(best.n)
    with pytest.raises(InputError, match=r"^other must have the same randomizations"):
        best.efficiency(NONRESPONDERS)


def test_general_design_agrees_with_a_derivative_free_search():
    def build(x):
        first = np.exp([x[0], x[1], 0]) / np.exp([x[0], x[1], 0]).sum()
        pairs = [dict(zip("xy", [p, 1 - p], strict=True)) for p in 1 / (1 + np.exp(x[2:]))]
        return SMARTDesign(
            [
                Stage("A1", dict(zip("abc", first, strict=True))),
                Stage("A2", dict(enumerate(pairs)), given="R"),
            ]
        )

    rates = {"a": 0.2, "b": 0.5, "c": 0.7}
    outcome = {"means": {(): 0, ("a", 0, "x"): 1, "c": 0.3}, "variances": {(): 1, ("b", 1): 3}}
    weights = {("(a, x, x)", "(a, y, y)"): 1, ("(a, x, y)", "(b, y, x)"): 2}
    weights["(b, x, x)", "(c, y, x)"] = 1

    def variance(x):
        plans = {
            pair: size_regimes(build(x), rates, regimes=pair, n=1, power=0.5, **outcome)
            for pair in weights
        }
        return sum(weights[pair] * plan.effect**2 for pair, plan in plans.items())

    found = optimize.minimize(variance, np.zeros(4), method="COBYQA", options={"maxfev": 90})
    best = optimal_allocation(build(np.zeros(4)), rates, weights=weights, n=300, **outcome)
    assert best.efficiency(build(found.x)) == pytest.approx(1, abs=1e-5)
    assert best.balanced_efficiency == pytest.approx(found.fun / variance(np.zeros(4)), abs=1e-5)
    pair = next(iter(weights))
    alone = size_regimes(best.design, rates, regimes=pair, n=300, **outcome)
    assert best.power().iloc[0] == pytest.approx(alone.power)
    assert "same after each first treatment" in best.protocol()


def test_unequal_variances_give_neyman_allocation():
    best = optimal_allocation(EVERYONE, 0.4, variances={1: 9, -1: 1})
    assert best.design.stages[0].options[1] == pytest.approx(0.75, abs=1e-5)


def test_floor_holds_unwanted_options_up():
    best, shares = solve((0.3, 0.3), (1, 0, 0, 0), min_probability=0.2)
    np.testing.assert_allclose(shares, [0.5, 0.8, 0.8], atol=1e-6)
    assert "below 0.2" in best.protocol()


def test_the_design_keeps_everything_but_its_probabilities():
    design = SMARTDesign.one_arm_rerandomized(
        baseline=["age"], start={(1, 0): 12}, enrichment="late", cluster="site"
    )
    best = optimal_allocation(design, 0.4, n=50)
    assert best.rounded(2) == design != best.design
    assert json.loads(json.dumps(best.to_dict()))["paths"][0]["path"] == "A1 = 1, R = 0, A2 = 1"
    assert optimal_allocation(THREE_STAGES, 0.4).balanced_efficiency == pytest.approx(1)


def test_rounded_probabilities_fit_in_blocks():
    best, _ = solve(RATES[0], WEIGHTS[1], (300, 50))
    assert best.rounded(20).stages[0].options == {"PHY": 0.55, "NUT": 0.45}
    assert len(randomization_list(best.rounded(20), 20, block_size=20, random_state=0)) == 60


def test_those_not_randomized_can_be_given_a_cost():
    costs = {"A1": {1: 10, -1: 10}, "A2": {1: 20, -1: 20, None: 5}}
    best = optimal_allocation(NONRESPONDERS, 0.4, n=100, costs=costs)
    assert best.cost_per_person == pytest.approx(10 + 0.6 * 20 + 0.4 * 5)


COSTS = weight_loss_costs(300, 50)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"response_rates": {"PHY": -0.1, "NUT": 0.2}}, "^response_rates after 'PHY' .*at least 0"),
        ({"weights": {("(PHY, NUT)", "(NUT, PHI)"): 1}}, r"^weights .*mean '\(NUT, PHY\)'"),
        ({"weights": weight_loss_weights(1, -1, 0, 0)}, "^weights .*at least 0"),
        ({"weights": weight_loss_weights(0, 0, 0, 0)}, "^weights must give"),
        ({"budget": 1000}, "^costs is needed"),
        ({"budget": 1000, "n": 10, "costs": COSTS}, "^budget and n"),
        ({"budget": 100, "costs": COSTS}, "^budget must pay for one participant"),
        ({"costs": {"A1": COSTS["A1"]}}, "^costs of 'A2' lacks 'PHY', 'NUT', 'both'"),
        ({"costs": COSTS | {"A3": {}}}, "^costs names 'A3'"),
        ({"costs": weight_loss_costs(-1, 50)}, "^costs of 'A1' for 'NUT'"),
        ({"costs": weight_loss_costs(0, 0)}, "^costs makes the regime"),
        ({"robust": {"PHY": (0.5, 0.6)}}, "^robust for 'PHY'"),
        ({"robust": -0.1}, "^robust"),
        ({"min_probability": 0.6}, "^min_probability"),
    ],
)
def test_impossible_input_names_its_argument(changes, message):
    with pytest.raises(InputError, match=message):
        optimal_allocation(**{"design": weight_loss(), "response_rates": 0.3} | changes)
