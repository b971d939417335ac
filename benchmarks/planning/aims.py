"""Planned and simulated power: margins, ordinal outcomes, unequal clusters and many regimes."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.harness import main
from benchmarks.planning.power import (
    NONRESPONDERS,
    PAIR,
    Case,
    ahead,
    contrast,
    prototypical,
    study,
    trials,
)
from smarterlearn import (
    Estimates,
    SMARTDesign,
    SMARTERValue,
    Stage,
    WeightedReplicatedGEE,
    planning,
)

CLUSTERED = prototypical(cluster="site")
CLINICS: dict[str, Any] = {"cluster_size": 12, "cluster_cv": 0.9, "icc": 0.1}
DRUGS = list("ABCD")
SWITCHES = {(a, r): None if r else sorted(set(DRUGS) - {a}) for a in DRUGS for r in (0, 1)}
TWELVE_REGIMES = SMARTDesign([Stage("A1", DRUGS), Stage("A2", SWITCHES, given=["A1", "R"])])


def _first_stage(model: Any) -> Any:
    return model.main_effect()


def _global_test(model: Any) -> Any:
    return model.values_.test_equal()


def _margin(name: str, limits: tuple[Any, Any], regimes: bool = False, **settings: Any) -> Case:
    """A plan for 90% power to put the 95% interval inside the limits."""
    design = CLUSTERED if "icc" in settings else NONRESPONDERS
    size = planning.size_regimes if regimes else planning.size_main_effect
    plan = size(design, 0.4, margin=limits, power=0.9, **settings)
    shared = {k: v for k, v in settings.items() if k not in ("effect", "base_rate")}
    compare: Callable[[Any], Estimates] = contrast() if regimes else _first_stage

    def draw(rng: np.random.Generator) -> tuple[pd.DataFrame, Any]:
        X, y = trials(design, 0.4, plan.n, means=ahead(plan.effect), **shared)(rng)
        if "base_rate" not in settings:
            return X, y
        return X, rng.binomial(1, settings["base_rate"] + plan.effect * (X["A1"] == 1))

    def shown(model: Any) -> bool:
        return bool(compare(model).summary(margin=limits)["p_margin"].item() < 0.025)

    return Case(name, plan, draw, SMARTERValue(design, method="ipw"), shown)


def margins() -> Iterator[Case]:
    yield _margin("first stage, margin 0.3", (-0.3, None))
    yield _margin("regimes, margin 0.3", (-0.3, None), regimes=True)
    yield _margin("first stage, equivalence within 0.3", (-0.3, 0.3))
    yield _margin("first stage, risk 0.7, margin 0.1", (-0.1, None), base_rate=0.7)
    name = "regimes, risks 0.33 and 0.3, equivalence within 0.15"
    yield _margin(name, (-0.15, 0.15), regimes=True, base_rate=0.3, effect=0.03)
    name = "regimes, margin 0.4, advantage 0.2, 20% dropout"
    yield _margin(name, (-0.4, None), regimes=True, effect=0.2, completion=0.8)
    yield _margin("first stage, margin 0.5, unequal clinics", (-0.5, None), **CLINICS)


def _unequal(name: str, regimes: bool, effect: float, planned: Any, drawn: Any) -> Case:
    size = planning.size_regimes if regimes else planning.size_main_effect
    plan = size(CLUSTERED, 0.4, effect=effect, power=0.8, **planned)
    draw = trials(CLUSTERED, 0.4, plan.n, means=ahead(effect), **drawn)
    statistic = contrast() if regimes else _first_stage
    return Case(
        f"{name}: {plan.n_clusters} clusters", plan, draw, SMARTERValue(CLUSTERED), statistic
    )


def unequal_clusters() -> Iterator[Case]:
    families = {"cluster_size": 1.8, "cluster_cv": 0.5, "icc": 0.4}
    yield _unequal("clinics, first stage", False, 0.55, CLINICS, CLINICS)
    yield _unequal("clinics planned as equal", False, 0.55, CLINICS | {"cluster_cv": 0}, CLINICS)
    yield _unequal("clinics, regimes", True, 0.55, CLINICS, CLINICS)
    yield _unequal("families, regimes", True, 0.5, families, families)


def twelve_regimes() -> Iterator[Case]:
    patterns: dict[str, dict[Any, float]] = {
        "one drug ahead by 0.8": {"C": 0.8},
        "one drug ahead by 1.2": {"C": 1.2},
        "one switch ahead by 1.5": {("A", 0, "B"): 1.5},
    }
    for name, pattern in patterns.items():
        means = {(): 0.0} | pattern
        plan = planning.size_global_test(TWELVE_REGIMES, 0.35, means=means, power=0.8)
        draw = trials(TWELVE_REGIMES, 0.35, plan.n, means=means)
        yield Case(name, plan, draw, SMARTERValue(TWELVE_REGIMES), _global_test)


def alike_regimes() -> Iterator[Case]:
    """Response is a score under a threshold, which correlates 0.7 with the final one."""
    design, pair, response = prototypical(intermediate=["score"]), ("(1, 1)", "(1, -1)"), 0.65
    plan = planning.size_regimes(design, response, regimes=pair, effect=0.2, power=0.8)

    def draw(rng: np.random.Generator) -> tuple[pd.DataFrame, Any]:
        score, noise = rng.standard_normal((2, plan.n))
        first, second = rng.choice([1, -1], (2, plan.n))
        responds = score < special.ndtri(response)
        second = np.where(responds, 0, second)
        X = pd.DataFrame({"A1": first, "score": score, "R": responds.astype(int), "A2": second})
        y = 0.7 * score + np.sqrt(1 - 0.7**2) * noise + 0.2 / (1 - response) * second / 2
        return X.assign(A2=X["A2"].mask(responds)), y

    yield Case("alike, default", plan, draw, SMARTERValue(design), contrast(pair))
    yield Case("alike, aipw", plan, draw, SMARTERValue(design, method="aipw"), contrast(pair))


def _ordinal(levels: list[float], ratio: float, regimes: bool) -> Case:
    size = planning.size_regimes if regimes else planning.size_main_effect
    plan = size(NONRESPONDERS, 0.4, level_probabilities=levels, effect=ratio, power=0.8)
    cuts = special.logit(np.cumsum(levels)[:-1])

    def draw(rng: np.random.Generator) -> tuple[pd.DataFrame, Any]:
        X, _ = planning.simulate_trial(NONRESPONDERS, 0.4, plan.n, random_state=rng)
        return X, np.searchsorted(cuts, rng.logistic(np.log(ratio) * (X["A1"] == 1)))

    def significant(model: Any) -> bool:
        table = model.odds_ratios(stage=None if regimes else "A1").summary()
        return bool(table.loc[" / ".join(PAIR) if regimes else table.index[0], "p_value"] < 0.05)

    name = f"{'regimes' if regimes else 'first stage'}, {len(levels)} levels, odds ratio {ratio}"
    gee = WeightedReplicatedGEE(NONRESPONDERS, family="ordinal", solver="batched")
    return Case(name, plan, draw, gee, significant)


def ordinal() -> Iterator[Case]:
    yield _ordinal([0.15, 0.25, 0.25, 0.2, 0.15], 2, regimes=True)
    yield _ordinal([0.6, 0.3, 0.1], 2.5, regimes=False)


if __name__ == "__main__":
    groups = (margins, unequal_clusters, twelve_regimes, alike_regimes, ordinal)
    main(__doc__, {cases.__name__: study(cases) for cases in groups})
