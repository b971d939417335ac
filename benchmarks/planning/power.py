"""Do trials of the planned size reach the planned power, when our own estimators analyse them?"""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Options, main, table
from smarterlearn import SMARTDesign, SMARTERValue, Stage, WeightedReplicatedGEE, planning

REPLICATES = 2000

prototypical = SMARTDesign.nonresponders_rerandomized
NONRESPONDERS = prototypical()
EVERYONE = SMARTDesign.everyone_rerandomized()
ONE_ARM = SMARTDesign.one_arm_rerandomized()
PAIR = ("(1, 1)", "(-1, 1)")

Generator = Callable[[np.random.Generator], tuple[pd.DataFrame, Any]]


@dataclass(frozen=True)
class Case:
    """A plan, and the trials and analysis that put it to the test."""

    name: str
    plan: planning.SampleSize | planning.EnrichmentPlan | SimpleNamespace
    generator: Generator
    estimator: Any
    statistic: Callable[[Any], Any]
    two_sided: bool = True

    def row(self, options: Options) -> list[object]:
        result = planning.simulate_power(
            self.generator,
            self.estimator,
            self.statistic,
            n_simulations=options.replicates or REPLICATES,
            two_sided=self.two_sided,
            random_state=zlib.crc32(self.name.encode()),
            n_jobs=options.n_jobs,
        )
        power, error = 100 * result.table[["power", "power_mcse"]].to_numpy()[0]
        m = getattr(self.plan, "m", 0)
        size = f"{self.plan.n} + {m}" if m else self.plan.n
        planned = 100 * (self.plan.power or 0)
        return [self.name, size, f"{planned:.1f}", f"{power:.1f} ({error:.1f})", result.n_failed]


def trials(design: SMARTDesign, rates: Any, n: int, **settings: Any) -> Generator:
    return lambda rng: planning.simulate_trial(design, rates, n, random_state=rng, **settings)


def contrast(pair: tuple[str, str] = PAIR, **settings: Any) -> Callable[[Any], Any]:
    return lambda model: model.values_.contrast(*pair, **settings)


def ahead(effect: float) -> dict[int, float]:
    """Means under which the first treatment alone matters."""
    return {1: effect, -1: 0}


def main_effects() -> Iterator[Case]:
    design, value = NONRESPONDERS, SMARTERValue(NONRESPONDERS)
    plan = planning.size_main_effect(design, effect=0.5, power=0.8)
    draw = trials(design, 0.4, plan.n, means=ahead(0.5))
    yield Case("first stage", plan, draw, value, lambda model: model.main_effect())

    plan = planning.size_main_effect(design, 0.4, stage="A2", effect=0.5, power=0.8)
    draw = trials(design, 0.4, plan.n, means={(): 0, (1, 0, 1): 0.5, (-1, 0, 1): 0.5})
    yield Case("second stage", plan, draw, value, lambda model: model.main_effect("A2"))

    adjusted = prototypical(baseline=["Y0"])
    baseline = planning.size_main_effect(adjusted, effect=0.3, power=0.8, correlation=0.5)

    def correlated(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.Series]:
        X, y = trials(adjusted, 0.4, baseline.n, means=ahead(0.3), variances=0.75)(rng)
        return X, y + 0.5 * X["Y0"]

    aipw = SMARTERValue(adjusted, method="aipw")
    name = "first stage, baseline correlation 0.5"
    yield Case(name, baseline, correlated, aipw, lambda model: model.main_effect())


def two_regimes() -> Iterator[Case]:
    unequal = prototypical({1: 0.6, -1: 0.4}, {1: 0.7, -1: 0.3})
    third = Stage("A3", {0: [1, -1], 1: None}, given="R2")
    shapes: dict[str, tuple[SMARTDesign, tuple[str, str], dict[str, Any]]] = {
        "everyone re-randomized": (EVERYONE, ("(1, 1, 1)", "(-1, 1, 1)"), {}),
        "non-responders re-randomized": (NONRESPONDERS, PAIR, {}),
        "one arm re-randomized": (ONE_ARM, ("(1, 1)", "(-1)"), {}),
        "three stages": (SMARTDesign([*ONE_ARM.stages, third]), ("(1, 1, 1)", "(-1, 1)"), {}),
        "unequal probabilities": (unequal, ("(1, 1)", "(-1, -1)"), {}),
        "one-sided": (NONRESPONDERS, PAIR, {"two_sided": False}),
        "20% dropout, completers only": (NONRESPONDERS, PAIR, {"completion": 0.8}),
    }
    for name, (design, pair, extra) in shapes.items():
        plan = planning.size_regimes(design, 0.4, regimes=pair, effect=0.4, power=0.8, **extra)
        draw = trials(design, 0.4, plan.n, means=ahead(0.4), completion=extra.get("completion", 1))
        value = SMARTERValue(design, list(pair), method="ipw")
        yield Case(name, plan, draw, value, contrast(pair), extra.get("two_sided", True))

    design, value = NONRESPONDERS, SMARTERValue(NONRESPONDERS)
    alike, means = ("(1, 1)", "(1, -1)"), {(): 0.0, (1, 0, 1): 0.6}
    plan = planning.size_regimes(design, 0.4, regimes=alike, means=means, power=0.8)
    yield Case("same start", plan, trials(design, 0.4, plan.n, means=means), value, contrast(alike))

    # Non-responders lie 2 SDs below responders, and the total variance is 1.
    distant = {(a, r): 0.4 * (a == 1) + 2 * r for a in (1, -1) for r in (0, 1)}
    outcome: dict[str, Any] = {"means": distant, "variances": 0.36}
    for name, known in (("given", outcome), ("ignored", {"effect": 0.4})):
        plan = planning.size_regimes(design, 0.8, regimes=PAIR, power=0.8, **known)
        draw = trials(design, 0.8, plan.n, **outcome)
        yield Case(f"distant non-responders, means {name}", plan, draw, value, contrast())


def _binary(base_rate: float, effect: float) -> Case:
    design = NONRESPONDERS
    plan = planning.size_regimes(design, 0.4, base_rate=base_rate, effect=effect, power=0.8)

    def draw(rng: np.random.Generator) -> tuple[pd.DataFrame, Any]:
        X, _ = planning.simulate_trial(design, 0.4, plan.n, random_state=rng)
        return X, rng.binomial(1, base_rate + effect * (X["A1"] == 1))

    name = f"binary, {base_rate + effect:g} against {base_rate:g}"
    return Case(name, plan, draw, SMARTERValue(design), contrast(scale="odds_ratio"))


def _repeated(correlation: float) -> Case:
    design = prototypical(start=1)
    plan = planning.size_regimes(design, 0.4, correlation=correlation, effect=0.4, power=0.8)

    def draw(rng: np.random.Generator) -> tuple[pd.DataFrame, Any]:
        X, _ = planning.simulate_trial(design, 0.4, plan.n, random_state=rng)
        covariance = correlation + (1 - correlation) * np.eye(3)
        noise = rng.multivariate_normal(np.zeros(3), covariance, plan.n, method="cholesky")
        return X, np.outer(X["A1"] == 1, [0, 0.2, 0.4]) + noise

    gee = WeightedReplicatedGEE(
        design, times=[0, 1, 2], correlation="exchangeable", solver="batched"
    )
    name = f"three visits, correlation {correlation}"
    return Case(name, plan, draw, gee, lambda model: model.mean().contrast(*PAIR))


def _clustered(size: int, icc: float, effect: float) -> Case:
    design = prototypical(cluster="site")
    plan = planning.size_regimes(design, 0.4, cluster_size=size, icc=icc, effect=effect, power=0.8)
    draw = trials(design, 0.4, plan.n, means=ahead(effect), cluster_size=size, icc=icc)
    name = f"two regimes, {plan.n_clusters} clusters of {size}, ICC {icc}"
    return Case(name, plan, draw, SMARTERValue(design), contrast())


def outcomes() -> Iterator[Case]:
    yield from (_binary(0.4, 0.15), _binary(0.1, 0.2), _repeated(0.3), _repeated(0.7))


def clusters() -> Iterator[Case]:
    yield from (_clustered(5, 0.1, 0.3), _clustered(5, 0.1, 0.5), _clustered(20, 0.05, 0.5))
    design = prototypical(cluster="site")
    shared: dict[str, Any] = {"cluster_size": 20, "icc": 0.05}
    sizes: dict[str, tuple[Callable[..., planning.SampleSize], Callable[[Any], Any]]] = {
        "first stage": (planning.size_main_effect, lambda model: model.main_effect()),
        "global test": (planning.size_global_test, lambda model: model.values_.test_equal()),
        "best regime": (planning.size_best_regime, _screens({"(-1, 1)", "(-1, -1)"})),
    }
    values = {"(1, 1)": 0.5, "(1, -1)": 0.5, "(-1, 1)": 0, "(-1, -1)": 0}
    for aim, (size, statistic) in sizes.items():
        known = {} if aim == "first stage" else {"values": values}
        plan = size(design, 0.4, effect=0.5, power=0.8, **known, **shared)
        draw = trials(design, 0.4, plan.n, means=ahead(0.5), **shared)
        name = f"{aim}, {plan.n_clusters} clusters of 20"
        yield Case(name, plan, draw, SMARTERValue(design), statistic)


def _allocated(icc: float, cluster_cost: float, budget: float, effect: float) -> Case:
    """The best probabilities and size of cluster for a budget, with one dear arm."""
    best = planning.optimal_allocation(
        prototypical(cluster="site"),
        0.4,
        weights={PAIR: 1, ("(1, -1)", "(-1, -1)"): 1},
        budget=budget,
        costs={"A1": {1: 100, -1: 400}, "A2": {1: 50, -1: 200}},
        icc=icc,
        cluster_cost=cluster_cost,
    )
    size = best.cluster_size
    plan = SimpleNamespace(n=best.n, power=best.power(effect).iloc[0])
    draw = trials(best.design, 0.4, best.n or 0, means=ahead(effect), cluster_size=size, icc=icc)
    name = f"allocation, {best.n_clusters} clusters of {size}, ICC {icc}"
    return Case(name, plan, draw, SMARTERValue(best.design), contrast())


def allocations() -> Iterator[Case]:
    yield _allocated(0.05, 2000, 250_000, 0.45)
    yield _allocated(0.2, 1000, 300_000, 0.45)
    yield _allocated(0.02, 5000, 500_000, 0.35)


def _screens(trailing: set[str]) -> Callable[[Any], bool]:
    return lambda model: not trailing & set(model.values_.best_set())


def _best(design: SMARTDesign, name: str, means: Any, trailing: set[str], **settings: Any) -> Case:
    plan = planning.size_best_regime(design, 0.4, means=means, power=0.8, **settings)
    draw = trials(design, 0.4, plan.n, means=means)
    return Case(name, plan, draw, SMARTERValue(design), _screens(trailing))


def all_regimes() -> Iterator[Case]:
    for design, df in ((EVERYONE, 5), (NONRESPONDERS, 3), (ONE_ARM, 2)):
        means = {1: 0.2, -1: 0.0, (1, 0, 1): 0.6}
        plan = planning.size_global_test(design, 0.4, means=means, power=0.8)
        draw, value = trials(design, 0.4, plan.n, means=means), SMARTERValue(design)
        yield Case(f"global test, {df} df", plan, draw, value, lambda m: m.values_.test_equal())
    means, trailing = {1: 0.4, -1: 0.0, (1, 0, 1): 0.5}, {"(-1, 1)", "(-1, -1)"}
    yield _best(NONRESPONDERS, "best regime", means, trailing, effect=0.4)
    name = "best regime, conservative"
    yield _best(NONRESPONDERS, name, means, trailing, effect=0.4, conservative=True)


def _enriched(name: str, completion: float, method: str, timing: str, **sizes: Any) -> Case:
    """The response, at a rate of one half, explains a third of the variance."""
    design, shift = prototypical(enrichment="late"), (1 / 3) ** 0.5
    shared: dict[str, Any] = {"completion": completion, "timing": timing}
    plan = planning.plan_enrichment(
        design, 0.5, variance_ratio=2, effect=0.4, power=0.8, method=method, **shared, **sizes
    )
    means = {(a, r): 0.4 * (a == 1) + shift * (2 * r - 1) for a in (1, -1) for r in (0, 1)}
    draw = trials(design, 0.5, plan.n, means=means, variances=2 / 3, m=plan.m, **shared)
    return Case(name, plan, draw, SMARTERValue(design, method=method), contrast())


def _autism(method: str) -> Case:
    """A row of the SMARTer paper's table 2, with two baseline strata."""
    design = SMARTDesign.one_arm_rerandomized(baseline=["S"], enrichment="late")
    plan = planning.plan_enrichment(
        design, 0.6, completion=0.6, variance_ratio=0.5, effect=0.5, power=0.8, n=151, method=method
    )
    plain = trials(design, 0.6, 151, m=plan.m, completion=0.6, means=ahead(0.5), variances=1 / 3)

    def draw(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.Series]:
        X, y = plain(rng)
        return X.assign(S=np.sign(X["S"])), y + np.sign(X["S"]) * (2 / 3) ** 0.5

    value = SMARTERValue(design, method=method)
    return Case(f"autism plan, {method}", plan, draw, value, contrast(("(1, 1)", "(-1)")))


def enrichment() -> Iterator[Case]:
    for method in ("smarter", "aipw"):
        yield _autism(method)
        for timing in ("after_assessment", "before_assessment", "after_randomization"):
            name = f"{method}, 40% leave {timing.replace('_', ' ')}"
            yield _enriched(name, 0.6, method, timing, enrichment_ratio=0.5)
    yield _enriched("smarter, everyone leaves", 0, "smarter", "after_assessment")


def study(cases: Callable[[], Iterator[Case]]) -> Callable[[Options], None]:
    header = ["case", "size", "planned, %", "simulated, % (MCSE)", "failed"]
    return lambda options: table(cases.__name__, header, (case.row(options) for case in cases()))


def _fills_every_path(plan: planning.SampleSize, rng: np.random.Generator) -> Any:
    """Run one pilot off a randomization list, in blocks of two."""
    lists = planning.randomization_list(NONRESPONDERS, plan.n, block_size=2, random_state=rng)
    arms, *seconds = lists["treatment"].to_numpy().reshape(3, -1)
    responds = rng.random(plan.n) < 0.7
    counts = []
    for arm, second in zip((1, -1), seconds, strict=True):
        given = second[: np.sum((arms == arm) & ~responds)]
        counts += [np.sum((arms == arm) & responds), np.sum(given == 1), np.sum(given == -1)]
    return np.array(min(counts) >= plan.effect)


def pilot(options: Options) -> None:
    plan = planning.size_pilot(NONRESPONDERS, 0.7, per_path=3, probability=0.8)
    filled = 100 * options.run("pilot", lambda rng: _fills_every_path(plan, rng), REPLICATES)
    found = f"{filled.mean():.1f} ({filled.std() / len(filled) ** 0.5:.1f})"
    header = ["case", "size", "planned, %", "simulated, % (MCSE)"]
    table("pilot", header, [["3 on every path", plan.n, f"{100 * plan.power:.1f}", found]])


if __name__ == "__main__":
    groups = (main_effects, two_regimes, outcomes, clusters, allocations, all_regimes, enrichment)
    main(__doc__, {cases.__name__: study(cases) for cases in groups} | {"pilot": pilot})
