"""Coverage, type I error and power of `SMARTSurvival`, and learning from its pseudo-outcomes.

Run from the root: python -m benchmarks.survival.coverage [--only coverage] [--replicates 200]
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Floats, Options, main, table
from benchmarks.survival.trials import HORIZON, TIME, Scenario
from smarterlearn import (
    ALearner,
    AutoLearner,
    Estimates,
    InputError,
    QLearner,
    Regime,
    SMARTDesign,
    SMARTSurvival,
)
from smarterlearn.datasets import make_survival
from smarterlearn.planning import size_survival

ADJUSTED = {"covariates": ["x1", "x2", "x3"]}
SANDWICH = {"cov_type": "sandwich"}
Row = tuple[str, Scenario, dict[str, Any], int]


def _covers(table: pd.DataFrame, truth: Floats) -> float:
    return float(
        np.mean((table["ci_low"].to_numpy() <= truth) & (truth <= table["ci_high"].to_numpy()))
    )


def _differences(means: Estimates, truth: Floats) -> float:
    first, second = np.triu_indices(len(truth), 1)
    return _covers(means.pairwise().summary(), truth[first] - truth[second])


def _intervals(scenario: Scenario, settings: dict[str, Any], rng: np.random.Generator) -> Floats:
    truth = scenario.truth()
    try:
        model = scenario.fit(scenario.draw(rng), **settings)
        survival, means = model.survival(TIME), model.restricted_mean(HORIZON)
    except InputError:
        return np.full(6, np.nan)
    covered = [
        _covers(survival.summary(), truth[:, 0]),
        _covers(means.summary(), truth[:, 1]),
        _differences(means, truth[:, 1]),
        _covers(model.median(), truth[:, 2]),
    ]
    values = means.estimate.to_numpy()
    return np.array([*covered, np.mean(values - truth[:, 1]), values[0] - values[-1]])


def _tests(scenario: Scenario, settings: dict[str, Any], rng: np.random.Generator) -> Floats:
    try:
        model = scenario.fit(scenario.draw(rng), **settings)
    except InputError:
        return np.full(7, np.nan)
    names = [regime.name for regime in scenario.design.embedded_regimes()]
    tests: list[Callable[[], float]] = [
        lambda: model.logrank().p_value,
        lambda: model.logrank([names[0], names[-1]]).p_value,
        lambda: model.logrank([names[0], names[len(names) // 2 - 1]]).p_value,
        lambda: model.by_option().logrank().p_value,
        lambda: model.hazard_ratios().summary()["p_value"].iloc[-1],
        lambda: model.survival(TIME).test_equal().p_value,
        lambda: model.restricted_mean(HORIZON).test_equal().p_value,
    ]
    rejected = np.full(len(tests), np.nan)
    for j, test in enumerate(tests):
        try:
            rejected[j] = test() < 0.05
        except InputError:
            continue
    return rejected


def _percent(results: Floats) -> list[str]:
    return [f"{100 * share:.1f}" for share in np.nanmean(results, axis=0)]


def _coverage(options: Options, title: str, rows: list[Row]) -> None:
    def lines() -> Any:
        for name, scenario, settings, count in rows:
            task = partial(_intervals, scenario, settings)
            # Analyses of one scenario see the same trials.
            results = options.run(f"intervals {scenario}", task, count)
            bias, spread = np.nanmean(results[:, 4]), np.nanstd(results[:, 5])
            refused = np.isnan(results[:, 0]).sum()
            figures = *_percent(results[:, :4]), f"{bias:+.2f}", f"{spread:.2f}"
            yield name, scenario.n, len(results), refused, *figures

    header = "Trial", "n", "Trials", "Refused", "Survival", "Restricted mean", "Differences"
    table(title, [*header, "Median", "Bias", "SD of a difference"], lines())


def coverage(options: Options) -> None:
    rows: list[Row] = [("Default", Scenario(60, 1), {}, 600)]
    for n in (100, 300):
        rows += [
            ("Default", Scenario(n, 1), {}, 1500),
            ("Sandwich", Scenario(n, 1), SANDWICH, 600),
            ("Covariates", Scenario(n, 1), ADJUSTED, 600),
            ("Clusters of 5", Scenario(n, 1, size=5), {}, 600),
        ]
    _coverage(options, "Coverage of 95% intervals", rows)


def other_trials(options: Options) -> None:
    selective = Scenario(600, 1, leave=0.3, leave_slope=1)
    rows: list[Row] = [
        ("12 clusters", Scenario(300, 1, size=25), {}, 400),
        ("A quarter leave at the decision", Scenario(300, 1, leave=0.25), {}, 400),
        ("Crossing hazards", Scenario(100, 2, crossing=True), {}, 400),
        ("Times rounded to visits", Scenario(100, 1, visits=True), {}, 400),
        ("A fifth of the hazard", Scenario(100, 1, level=0.2), {}, 400),
        ("A2 chosen on x3, declared", Scenario(300, 1, confounding=0.7), {}, 400),
        ("The sicker leave", selective, {}, 300),
        ("The sicker leave, with covariates", selective, ADJUSTED, 300),
        ("The sicker are censored sooner", Scenario(600, 1, censor_slope=1), {}, 300),
    ]
    _coverage(options, "Other trials, and false assumptions", rows)


def size(options: Options) -> None:
    rows: list[Row] = []
    for n in (100, 300):
        rows += [
            ("Default", Scenario(n), {}, 1500),
            ("Sandwich", Scenario(n), SANDWICH, 600),
            ("Covariates", Scenario(n), ADJUSTED, 600),
            ("Clusters of 5", Scenario(n, size=5), {}, 600),
        ]
    rows += [
        ("Eight regimes", Scenario(100, everyone=True), {}, 600),
        ("First stage 3:1", Scenario(100, first=0.75), {}, 600),
        ("A fifth of the hazard", Scenario(100, level=0.2), {}, 600),
    ]
    results = (
        (name, s.n, options.run(f"tests {s}", partial(_tests, s, settings), count))
        for name, s, settings, count in rows
    )
    header = "Log-rank, all", "Start differently", "Start alike", "First stage", "Hazard ratio"
    table(
        "Rejections at 5% when no treatment has an effect",
        ["Trial", "n", "Trials", *header, "Survival, all", "Restricted means, all"],
        ((name, n, len(found), *_percent(found)) for name, n, found in results),
    )


def _planned_trial(
    design: SMARTDesign, n: int, ratio: float, end: float, early: float, rng: np.random.Generator
) -> Floats:
    """Hazards of 1 and `ratio` by first treatment, censoring up to `end`, a decision at `early`."""
    first, second = rng.choice([1, -1], (2, n))
    life = rng.standard_exponential(n) / np.where(first == 1, ratio, 1)
    lost = rng.uniform(end / 2, end, n)
    time = np.minimum(life, lost)
    response = np.where(time > early, rng.random(n) < 0.4, np.nan)
    data = pd.DataFrame({"A1": first, "R": response, "A2": np.where(response == 0, second, np.nan)})
    data["at"] = np.where(time > early, early, np.nan)
    model = SMARTSurvival(design, ["(1, 1)", "(-1, -1)"], decision_times={"A2": "at"})
    test = model.fit(data, np.column_stack([time, life <= lost])).logrank()
    return np.array([test.p_value < 0.05])


def power(options: Options) -> None:
    design = SMARTDesign.nonresponders_rerandomized()

    def lines() -> Any:
        for ratio, end, early, rates in (
            (0.55, 1.5, 0.01, 0.4),
            (0.55, 1.5, 0.25, 0.4),
            (0.55, 1.5, 0.01, None),
            (0.4, 3, 0.01, 0.4),
            (0.4, 3, 0.25, 0.4),
            (0.75, 1.5, 0.01, 0.4),
        ):
            hazards = np.array([1, ratio]) * end / 2
            events = 1 - np.mean((np.exp(-hazards) - np.exp(-2 * hazards)) / hazards)
            n = size_survival(
                design, rates, event_probability=events, hazard_ratio=ratio, power=0.8
            ).n
            task = partial(_planned_trial, design, n, ratio, end, early)
            found = options.run(f"power {ratio} {early} {rates}", task, 1500)
            before = 1 - np.mean(np.exp(-early * np.array([1, ratio])))
            given = "none" if rates is None else f"{rates:.0%}"
            yield ratio, f"{events:.0%}", f"{before:.0%}", given, n, *_percent(found)

    header = "Hazard ratio", "Events", "Events before the decision", "Response rate given"
    table("Power at the size planned for 80%", [*header, "n", "Power"], lines())


def _first_rule(history: pd.DataFrame) -> Any:
    return np.where(history["x1"] < 0.4, 1, -1)


def _second_rule(history: pd.DataFrame) -> Any:
    return np.where(history["x3"] < 0.5, 1, -1)


LEARNERS: dict[str, Callable[..., Any]] = {
    "QLearner": QLearner,
    "QLearner, all interactions": partial(QLearner, interactions="all"),
    "ALearner": ALearner,
    "AutoLearner": partial(AutoLearner, random_state=0),
}


def _learned(n: int, rng: np.random.Generator) -> Floats:
    trial = make_survival(n, tailoring=0.5, random_state=rng)
    model = SMARTSurvival(trial.design, decision_times=trial.decision_times)
    outcome = model.fit(trial.data, trial.y).pseudo_outcomes(HORIZON)
    fits = (learner(trial.design).fit(trial.data, outcome) for learner in LEARNERS.values())
    return np.array([trial.value(fit.regime_) for fit in fits])


def learning(options: Options) -> None:
    trial = make_survival(tailoring=0.5)
    best, fixed = trial.value(Regime({"A1": _first_rule, "A2": _second_rule})), trial.values.max()
    results = ((n, options.run(f"learning {n}", partial(_learned, n), 15)) for n in (300, 2000))
    table(
        f"True restricted mean of the learned regime (best {best:.2f}, best embedded {fixed:.2f})",
        ["n", *LEARNERS],
        ((n, *(f"{value:.2f}" for value in found.mean(axis=0))) for n, found in results),
    )


if __name__ == "__main__":
    studies = coverage, other_trials, size, power, learning
    main(__doc__, {study.__name__: study for study in studies})
