import itertools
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
    size_pilot,
    size_regimes,
)
from smarterlearn.planning._population import Population
from smarterlearn.planning._sample_size._all_regimes import screening_limits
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


def test_pilots_agree_with_reference(reference):
    for case in reference("size_pilot")["cases"]:
        design, rate = USUAL[case["design"]], 1 - case["nonresponse"]
        plan = size_pilot(design, rate, per_path=case["m"], probability=case["k"])
        assert plan.power_at(case["n"]) == pytest.approx(case["probability"], abs=1e-11)
        # The file's own note says that its calculator skips the right answer in this case.
        skipped = (case["design"], case["m"]) == (2, 1)
        assert plan.n == (10 if skipped else case["n"])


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


@pytest.mark.parametrize(("design", "df"), [(EVERYONE, 5), (NONRESPONDERS, 3), (ONE_ARM, 2)])
def test_global_test_agrees_with_the_pseudo_inverse(design, df):
    population = Population.read(design, 0.4, {1: 0.2, -1: 0, (1, 0, 1): 0.6})
    values = dict(zip(population.layout.names, population.values, strict=True))
    plan = size_global_test(design, 0.4, values=values, n=250)
    contrasts = np.diff(np.eye(len(values)), axis=0)
    middle = contrasts @ Population.read(design, 0.4).covariance() @ contrasts.T
    gaps = contrasts @ population.values
    noncentrality = 250 * gaps @ np.linalg.pinv(middle, rcond=1e-10) @ gaps
    assert plan.power == pytest.approx(stats.ncx2.sf(stats.chi2.ppf(0.95, df), df, noncentrality))
    assert f"({df} df)" in plan.aim
    assert size_global_test(design, 0.4, effect=plan.effect, n=250).power < plan.power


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
