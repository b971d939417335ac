import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from smarterlearn import InputError, SMARTDesign, SMARTERValue, Stage
from smarterlearn.planning import (
    simulate_trial,
    size_best_regime,
    size_global_test,
    size_main_effect,
    size_regimes,
)
from smarterlearn.planning._population import Population
from tests.planning.helpers import EVERYONE, NONRESPONDERS, ONE_ARM, THREE_STAGES, USUAL

K = (stats.norm.ppf(0.975) + stats.norm.ppf(0.8)) ** 2
NAMES = [regime.name for regime in NONRESPONDERS.embedded_regimes()]


def test_main_effects_agree_with_reference(reference):
    aims = {
        "stage 1": [(NONRESPONDERS, {})],
        "stage 2 non-responders, designs I and II": [
            (EVERYONE, {"stage": "A2", "among": 0}),
            (NONRESPONDERS, {"stage": "A2"}),
        ],
        "stage 2 responders, design I": [(EVERYONE, {"stage": "A2", "among": 1})],
        "stage 2 non-responders, design III": [(ONE_ARM, {"stage": "A2"})],
    }
    for case in reference("size_main_effects")["cases"]:
        for design, where in aims[case["aim"]]:
            plan = size_main_effect(
                design,
                case["response"],
                effect=case["delta"],
                power=case["power"],
                alpha=case["alpha"],
                correlation=case["rho"],
                completion=1 - case["attrition"],
                **where,
            )
            assert plan.n == case["n"], case


def test_repeated_measures_agree_with_reference(reference):
    for case in reference("size_repeated_measures")["cases"]:
        plan = size_regimes(
            USUAL[case["design"]],
            {1: case["r1"], -1: case["r0"]},
            effect=case["delta"],
            power=case["power"],
            alpha=case["alpha"],
            correlation=case["rho"],
        )
        assert plan.n == case["n"], case


def test_binary_sizes_agree_with_reference(reference):
    def options(share):
        return None if share == 1 else {"own": share, "other": 1 - share}

    for case in reference("size_binary")["cases"]:
        first = {arm: case[f"pi.stage1{arm}"] for arm in "AB"}
        second = {
            (arm, r): options(case[f"pi.stage2{group}{arm}"])
            for arm in "AB"
            for r, group in ((1, "R"), (0, "NR"))
        }
        if (rest := 1 - sum(first.values())) > 1e-9:
            first["C"], second["C", 0] = rest, None
        design = SMARTDesign([Stage("A1", first), Stage("A2", second, given=["A1", "R"])])
        pair = [next(r for r in design.embedded_regimes() if r.rules["A1"] == arm) for arm in "AB"]
        for rates, key in (
            ({"A": case["respA"], "B": case["respB"]}, "n_unrounded"),
            (None, "n_conservative_unrounded"),
        ):
            plan = size_regimes(
                design,
                rates,
                regimes=pair,
                base_rate=case["p2"],
                effect=case["p1"] - case["p2"],
                power=case["power"],
                alpha=case["alpha"],
            )
            assert plan.n == np.ceil(case[key])
            assert plan.power_at(case[key]) == pytest.approx(case["power"], abs=1e-10)


def test_binary_powers_agree_with_stored_study(reference):
    for row in reference("size_binary")["d3center"]:
        plan = size_regimes(
            NONRESPONDERS,
            {1: row["r1"], -1: row["r2"]},
            base_rate=row["p2"],
            effect=row["p1"] - row["p2"],
            power=0.8,
        )
        assert plan.n == row["n_from_marg_1"]
        assert plan.power_at(row["n_subjects"]) == pytest.approx(row["from_marg_1"], abs=1e-9)


def test_covariance_agrees_with_a_huge_three_stage_trial():
    rates = {"a": 0.3, "b": 0.6} | {
        (a, *rest): 0.5 if rest == (1,) else 0.2
        for a in "ab"
        for rest in [(1,), (0, "c"), (0, "d")]
    }
    outcome = {"means": {"a": 1, "b": 0, ("a", 0, "c"): 3}, "variances": {(): 1, ("b", 1): 4}}
    X, y = simulate_trial(THREE_STAGES, rates, 200_000, random_state=0, **outcome)
    fitted = SMARTERValue(THREE_STAGES, cov_type="sandwich").fit(X, y).values_
    population = Population.read(THREE_STAGES, rates, **outcome)
    assert (np.abs(fitted.estimate - population.values) < 4 * fitted.std_error).all()
    np.testing.assert_allclose(200_000 * fitted.covariance, population.covariance(), rtol=0.04)


def test_regimes_that_start_alike_differ_only_in_non_responders():
    plan = size_regimes(NONRESPONDERS, 0.4, regimes=NAMES[:2], effect=0.3, power=0.8)
    assert plan.n == np.ceil(2 * 0.6 * 4 * K / 0.3**2)


def test_means_give_the_exact_variance_and_the_effect():
    means = {(1, 1): 2.4, (1, 0): 0.4, (-1, 1): 2, (-1, 0): 0}
    plan = size_regimes(NONRESPONDERS, 0.8, means=means, variances=0.36, power=0.8)
    each = 0.8 * 2 * (0.36 + 0.4**2) + 0.2 * 4 * (0.36 + 1.6**2)
    assert plan.effect == pytest.approx(0.4)
    assert plan.n == np.ceil(2 * each * K / 0.4**2)


def test_one_sided_is_two_sided_at_twice_the_level():
    for size in (size_main_effect, size_regimes):
        one = size(ONE_ARM, 0.4, effect=0.3, power=0.9, two_sided=False)
        assert one.n == size(ONE_ARM, 0.4, effect=0.3, power=0.9, alpha=0.1).n
        assert "one-sided" in one.protocol()


def test_clusters_get_the_design_effect_and_a_few_more():
    plan = size_regimes(NONRESPONDERS, 0.4, effect=0.3, power=0.8, cluster_size=5, icc=0.1)
    large_sample = 6.4 * K / 0.3**2 * 1.4 / 5
    allowance = 83.2 / 6.4**2 * stats.chi2.ppf(0.95, 1) / 2 + 3.2
    assert plan.n_clusters == np.ceil(large_sample + allowance)
    assert plan.n == 5 * plan.n_clusters


@pytest.mark.parametrize(
    ("size", "settings"),
    [
        (size_main_effect, {"stage": "A2", "completion": 0.9}),
        (size_main_effect, {"base_rate": 0.3}),
        (size_regimes, {"correlation": 0.4}),
        (size_regimes, {"base_rate": 0.3, "two_sided": False}),
        (size_regimes, {"cluster_size": 4, "icc": 0.05}),
        (size_global_test, {}),
        (size_best_regime, {}),
        (size_best_regime, {"values": dict(zip(NAMES, [0.2, 0, -0.1, 0], strict=True))}),
    ],
)
def test_each_of_size_power_and_effect_follows_from_the_others(size, settings):
    plan = size(NONRESPONDERS, 0.4, effect=0.2, power=0.85, **settings)
    step = settings.get("cluster_size", 1)
    assert plan.power_at(plan.n - step) < 0.85 <= plan.power == plan.power_at(plan.n)
    assert size(NONRESPONDERS, 0.4, effect=0.2, n=plan.n, **settings).power == plan.power
    back = size(NONRESPONDERS, 0.4, n=plan.n, power=plan.power, **settings)
    assert back.effect == pytest.approx(0.2, rel=1e-6)
    assert (np.diff(plan.power_at([plan.n // 2, plan.n, 2 * plan.n])) > 0).all()
    assert pickle.loads(pickle.dumps(plan)).power_at(100) == plan.power_at(100)
    assert json.loads(json.dumps(plan.to_dict()))["n"] == plan.n
    assert all(sentence in plan.protocol() for sentence in plan.assumptions)


def test_rates_may_be_a_series_and_labels_stay_text():
    design = SMARTDesign.nonresponders_rerandomized(["<b>", "&"])
    plan = size_regimes(design, pd.Series({"<b>": 0.4, "&": 0.4}), effect=0.3, power=0.8)
    assert plan.n == 559
    assert "<b>" not in plan._repr_html_()
    assert "<b>" in repr(plan)


IMPOSSIBLE = {r.name: float(i == 0) for i, r in enumerate(EVERYONE.embedded_regimes())}


@pytest.mark.parametrize(
    ("size", "changes", "message"),
    [
        (size_regimes, {"response_rates": 1.2}, "^response_rates .*at most 1"),
        (size_regimes, {"response_rates": {1: 0.4}}, "^response_rates lacks -1"),
        (size_regimes, {"response_rates": {1: 0.4, -1: 0.4, 2: 0.1}}, "^response_rates .*unknown"),
        (size_regimes, {"response_rates": [0.4, 0.4]}, "^response_rates must be a dict"),
        (size_regimes, {"response_rates": 1, "regimes": NAMES[:2]}, "^response_rates leaves"),
        (size_regimes, {"regimes": ("(1,1)", "(-1, 1)")}, r"^regimes .*Did you mean '\(1, 1\)'"),
        (size_regimes, {"regimes": "(1, 1)"}, "^regimes needs a pair"),
        (size_regimes, {"n": 100}, "^effect, n and power: give all but one"),
        (size_regimes, {"effect": 0}, "^effect must be"),
        (size_regimes, {"effect": 1e-200}, "^effect is too small"),
        (size_regimes, {"power": 80}, "^power must be"),
        (size_regimes, {"completion": 0}, "^completion"),
        (size_regimes, {"cluster_size": 5}, "^icc is missing"),
        (size_regimes, {"cluster_size": 5, "icc": 0, "n": 52, "power": None}, "^n .*multiple of 5"),
        (size_regimes, {"cluster_size": 5, "icc": 0, "n": 20, "power": None}, "^n .*7 clusters"),
        (size_regimes, {"base_rate": 0.8}, "^effect is a difference in probability"),
        (size_regimes, {"base_rate": 0.8, "effect": None, "n": 20}, "^n is too small"),
        (size_regimes, {"means": {1: 0}}, "^means has nothing for"),
        (size_regimes, {"means": {(1, 2): 0}}, "^means has the key"),
        (size_regimes, {"variances": -1}, "^variances"),
        (size_main_effect, {"stage": "A3"}, "^stage names 'A3'"),
        (size_main_effect, {"stage": "A2", "among": 1}, "^among"),
        (size_main_effect, {"stage": "A2", "response_rates": None}, "^response_rates is needed"),
        (size_main_effect, {"options": (1, 2)}, "^options"),
        (size_global_test, {"values": {"(1, 1)": 1}}, "^values lacks"),
        (size_global_test, {"design": EVERYONE, "values": IMPOSSIBLE}, "^values cannot all be"),
        (size_best_regime, {"values": dict.fromkeys(NAMES, 1)}, "^values makes all"),
        (size_best_regime, {"design": "design"}, "^design must be a SMARTDesign"),
    ],
)
def test_impossible_input_names_its_argument(size, changes, message):
    arguments = {"design": NONRESPONDERS, "response_rates": 0.4, "effect": 0.3, "power": 0.8}
    with pytest.raises(InputError, match=message):
        size(**arguments | changes)
