"""Competing risks, listed options, groups without events and selective dropout in `SMARTSurvival`.

Run from the root: python -m benchmarks.survival.competing [--only coverage] [--replicates 200]
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.harness import Floats, Options, main, record, table
from benchmarks.survival.competing_trials import CODES, HORIZON, TIME, CompetingTrial
from benchmarks.survival.trials import Scenario
from smarterlearn import Estimates, InputError, SMARTDesign, SMARTSurvival, Stage
from smarterlearn.datasets import make_survival

SHAPES = [(n, size) for size in (1, 5) for n in (100, 300)]


def _covers(estimates: Estimates, truth: Any) -> float:
    return float(record(estimates, np.asarray(truth))[:, 2].mean())


def _differences(truth: Any) -> Floats:
    first, second = np.triu_indices(len(truth), 1)
    return np.asarray(truth)[first] - np.asarray(truth)[second]


def _each(*figures: Callable[[], float]) -> Floats:
    """Each figure, or NaN where it is refused."""
    found = np.full(len(figures), np.nan)
    for j, figure in enumerate(figures):
        try:
            found[j] = figure()
        except InputError:
            continue
    return found


def _row(results: Floats) -> list[object]:
    """The trials, those with any refusal, and each column's percentage."""
    shares = (f"{100 * share:.1f}" for share in np.nanmean(results, axis=0))
    return [len(results), int(np.isnan(results).any(axis=1).sum()), *shares]


def _intervals(trial: CompetingTrial, rng: np.random.Generator) -> Floats:
    truth, (ratios, arms_ratio) = trial.truth(), trial.hazard_ratios()
    try:
        model = trial.fit(trial.draw(rng))
        incidence, lost = model.cumulative_incidence(TIME), model.time_lost(HORIZON)
    except InputError:
        return np.full(7, np.nan)
    arms, by_arm = model.by_option(), truth["time_lost"].to_numpy().reshape(2, 2).mean(axis=1)
    return _each(
        lambda: _covers(incidence, truth["incidence"]),
        lambda: _covers(incidence.pairwise(), _differences(truth["incidence"])),
        lambda: _covers(lost, truth["time_lost"]),
        lambda: _covers(lost.pairwise(), _differences(truth["time_lost"])),
        lambda: _covers(model.hazard_ratios(), ratios),
        lambda: _covers(arms.time_lost(HORIZON).pairwise(), _differences(by_arm)),
        lambda: _covers(arms.hazard_ratios(), arms_ratio),
    )


def _tests(trial: CompetingTrial, rng: np.random.Generator) -> Floats:
    try:
        model = trial.fit(trial.draw(rng))
    except InputError:
        return np.full(5, np.nan)
    arms = model.by_option()
    return _each(
        lambda: model.logrank().p_value < 0.05,
        lambda: model.cumulative_incidence(TIME).test_equal().p_value < 0.05,
        lambda: model.time_lost(HORIZON).test_equal().p_value < 0.05,
        lambda: arms.logrank().p_value < 0.05,
        lambda: arms.time_lost(HORIZON).test_equal().p_value < 0.05,
    )


def _by_shape(
    options: Options, name: str, task: Callable[..., Floats], effect: float
) -> Iterator[Any]:
    for n, size in SHAPES:
        trial = CompetingTrial(n, effect, size)
        yield n, size, *_row(options.run(f"{name} {trial}", partial(task, trial), 1000))


def coverage(options: Options) -> None:
    header = ["Incidence", "Its differences", "Time lost", "Its differences", "Hazard ratios"]
    header += ["First stage: time lost", "First stage: hazard ratio"]
    rows = _by_shape(options, "competing intervals", _intervals, effect=1)
    table("Coverage of 95% intervals", ["n", "Cluster size", "Trials", "Refused", *header], rows)


def size(options: Options) -> None:
    header = "Log-rank", "Incidence", "Time lost", "First stage: log-rank", "First stage: time lost"
    rows = _by_shape(options, "competing tests", _tests, effect=0)
    table(
        "Rejections at 5% without effects",
        ["n", "Cluster size", "Trials", "Refused", *header],
        rows,
    )


#: 15% may not have drug c, and their hazards are doubled. Drugs b and c work alike.
_OFFERS = {0: ["a", "b", "c"], 1: ["a", "b"]}
_RELAPSE, _DEATH = {"a": 0.04, "b": 0.06, "c": 0.06}, 0.015


def _time_lost(rate: float) -> float:
    total = rate + _DEATH
    return float(rate / total * (HORIZON + np.expm1(-total * HORIZON) / total))


def _listed(n: int, size: int, rng: np.random.Generator) -> Floats:
    site = np.arange(n) // size
    barred = (rng.random(n) < 0.15)[site]
    drug = np.array(list("abc"))[rng.integers(3 - barred[::size])[site]]
    # Members of a cluster share a normal copula, which leaves each one's hazard as it is.
    normal = (0.3 * (size > 1)) ** 0.5 * rng.standard_normal(n)[site]
    normal += (1 - 0.3 * (size > 1)) ** 0.5 * rng.standard_normal(n)
    rate = pd.Series(drug).map(_RELAPSE).to_numpy() * (1 + barred)
    ends = [-special.log_ndtr(normal) / rate, rng.exponential(1 / _DEATH, n)]
    ends += [rng.uniform(18, 48, n), rng.exponential(100, n)]
    data = pd.DataFrame(
        {"site": site, "barred": 1 * barred, "A": drug, "time": np.min(ends, axis=0)}
    )
    data["status"] = np.array(list(CODES.values()))[np.argmin(ends, axis=0)]
    design = SMARTDesign(
        [Stage("A", _OFFERS, given="barred")], cluster="site" if size > 1 else None
    )
    model = SMARTSurvival(design, [], event_codes=CODES).fit(data, data[["time", "status"]])
    lost = {drug: 0.85 * _time_lost(r) + 0.15 * _time_lost(2 * r) for drug, r in _RELAPSE.items()}

    def compared(options: Any) -> Any:
        return model.by_option(options=options)

    return _each(
        lambda: _covers(compared(["a", "b"]).time_lost(HORIZON).pairwise(), lost["a"] - lost["b"]),
        lambda: _covers(compared(["a", "c"]).hazard_ratios("a"), _RELAPSE["c"] / _RELAPSE["a"]),
        lambda: _covers(
            compared({"Old": ["a"], "New": ["b", "c"]}).time_lost(HORIZON).pairwise(),
            lost["a"] - lost["b"],
        ),
        lambda: compared(["b", "c"]).logrank().p_value < 0.05,
    )


def listed_options(options: Options) -> None:
    header = (
        "Time lost, a - b",
        "Hazard ratio, c / a",
        "Time lost, a - (b or c)",
        "Log-rank size, b and c",
    )
    rows = (
        (n, size, *_row(options.run(f"listed {n} {size}", partial(_listed, n, size), 1000)))
        for n, size in SHAPES
    )
    table(
        "Listed options, with 15% barred from c",
        ["n", "Cluster size", "Trials", "Refused", *header],
        rows,
    )


def _small_level(n: int, small: int, rng: np.random.Generator) -> Floats:
    """Both levels have the same hazards, with which 21% and 30% have the event by `TIME`."""
    rates = np.array([0.02, 0.03])
    arm = np.arange(n) % 2
    life, closed = rng.exponential(1 / rates[arm]), rng.uniform(18, 48, n)
    data = pd.DataFrame({"A": arm, "time": np.minimum(life, closed), "event": life < closed})
    model = SMARTSurvival(SMARTDesign([Stage("A", [0, 1])])).fit(data, data[["time", "event"]])
    level = pd.Series(np.arange(n) >= small, name="large")
    truths = np.exp(-rates * TIME), -np.expm1(-rates * TIME) / rates
    results = model.subgroups(level, time=TIME), model.subgroups(level, horizon=TIME)
    rejected = [result.test_equal().p_value < 0.05 for result in results]
    covered = [record(r, _differences(t))[0, 2] for r, t in zip(results, truths, strict=True)]
    return np.array([*rejected, *covered], dtype=float)


def without_events(options: Options) -> None:
    header = (
        "False interactions: survival",
        "Restricted mean",
        "Level covers: survival",
        "Restricted mean",
    )
    rows = (
        (f"{small} of {n}", *_row(options.run(f"level {n}", partial(_small_level, n, small), 1000)))
        for small, n in ((8, 300), (8, 100), (5, 200))
    )
    table("A small level of a subgroup", ["Level", "Trials", "Refused", *header], rows)


def _selective(trial: CompetingTrial, rng: np.random.Generator) -> Floats:
    """A row without censoring weights, and one with them."""
    data, truth, rows = trial.draw(rng), trial.truth(), []
    for covariates in ([], ["x1", "x3"]):
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                model = trial.fit(data, censoring_covariates=covariates)
            survival, incidence = model.survival(TIME), model.cumulative_incidence(TIME)
            row = [
                np.mean(data["status"] == "lost"),
                np.mean(survival.estimate.to_numpy() - truth["survival"]),
                _covers(incidence, truth["incidence"]),
                _covers(model.restricted_mean(HORIZON), truth["restricted_mean"]),
                model.logrank().p_value < 0.05,
                _spoke_of_dropout(caught),
            ]
        except InputError:
            row = [np.nan] * 6
        rows.append(row)
    return np.array(rows)


def _spoke_of_dropout(caught: list[warnings.WarningMessage]) -> bool:
    return any(getattr(each.message, "kind", None) == "missing_data" for each in caught)


def selective_dropout(options: Options) -> None:
    def rows() -> Iterator[Any]:
        for n, rate in ((100, 0.02), (300, 0.02), (300, 0.05)):
            trial = CompetingTrial(n, effect=0, selection=1, dropout=rate)
            results = options.run(f"selective {trial}", partial(_selective, trial), 600)
            for j, name in enumerate(("None", "x1 and x3")):
                yield n, name, *_row(results[:, j])

    header = (
        "Lost",
        "Bias of survival",
        "Incidence covers",
        "Restricted mean covers",
        "Log-rank size",
    )
    table(
        "Selective dropout",
        ["n", "Censoring covariates", "Trials", "Refused", *header, "Warned"],
        rows(),
    )


def _awkward(rng: np.random.Generator) -> None:
    """Skewed and rare covariates, a site, and times rounded to visits."""
    data = Scenario(150, 1, visits=True).draw(rng)
    data = data.assign(x1=np.exp(1.5 * data["x1"]), x2=rng.random(150) < 0.04)
    data["centre"] = rng.choice(list("abcdef"), 150, p=[0.4, 0.3, 0.15, 0.1, 0.03, 0.02])
    first = Stage("A1", [1, -1], covariates=["x1", "x2", "centre"])
    design = SMARTDesign([first, Scenario(150).design.stages[1]])
    SMARTSurvival(design, decision_times={"A2": "decision_time"}).fit(data, data[["time", "event"]])


def _simulator(rng: np.random.Generator) -> None:
    trial = make_survival(400, random_state=rng)
    SMARTSurvival(trial.design, decision_times=trial.decision_times).fit(trial.data, trial.y)


def _closing_sites(rng: np.random.Generator) -> None:
    """Each cluster has its own rate of dropout, and its own value of an idle covariate."""
    trial = CompetingTrial(300, size=10, dropout=1e-9)
    data = trial.draw(rng)
    lost = 6 + rng.exponential(30 * np.exp(rng.standard_normal(30))[data["site"]])
    data["status"], data["time"] = (
        data["status"].mask(lost < data["time"], "lost"),
        np.minimum(data["time"], lost),
    )
    trial.fit(data.assign(x1=rng.standard_normal(30)[data["site"]]))


def _competing(rng: np.random.Generator) -> None:
    CompetingTrial(100).fit(CompetingTrial(100).draw(rng))


def _alarm(fit: Callable[[np.random.Generator], None], rng: np.random.Generator) -> Floats:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        refused = _each(lambda: fit(rng) or 0)
    return refused + _spoke_of_dropout(caught)


def false_alarms(options: Options) -> None:
    def rows() -> Iterator[Any]:
        for name, fit in {
            "`make_survival`, n = 400": _simulator,
            "Competing risks, n = 100": _competing,
            "Skewed and rare covariates, with ties, n = 150": _awkward,
            "30 clusters of 10, each with its own rate of dropout": _closing_sites,
        }.items():
            results = options.run(f"alarms {name}", partial(_alarm, fit), 2500)
            yield name, len(results), int(np.isnan(results).sum()), int(np.nansum(results))

    table(
        "The warning where dropout is at random", ["Trial", "Trials", "Refused", "Warned"], rows()
    )


if __name__ == "__main__":
    studies = coverage, size, listed_options, without_events, selective_dropout, false_alarms
    main(__doc__, {study.__name__: study for study in studies})
