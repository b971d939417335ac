"""What is recorded of one trial, through each way of analysing it."""

import warnings
from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.coverage.trials import TIMES, VISITS, Setting
from benchmarks.harness import Floats
from smarterlearn import Estimates, InputError, SMARTERValue, TrialWarning, WeightedReplicatedGEE
from smarterlearn.report import analyze

#: The pairs of the four regimes, in the order of `pairwise`, and those that share A1.
_FIRST, _SECOND = np.triu_indices(4, 1)
_SAME = _FIRST // 2 == _SECOND // 2
_truth = cache(Setting.truth)
Record = dict[str, float]


def _covers(estimates: Estimates, truth: Floats) -> Floats:
    low, high = estimates.summary().to_numpy()[:, 2:4].T
    return (low - 1e-9 <= truth) & (truth <= high + 1e-9)


def _regimes(name: str, estimates: Estimates, truth: Floats, effects: bool) -> Record:
    pairs = _covers(estimates.pairwise(), truth[_FIRST] - truth[_SECOND])
    record = {
        f"{name}: means": _covers(estimates, truth).mean(),
        f"{name}: same start": pairs[_SAME].mean(),
        f"{name}: other pairs": pairs[~_SAME].mean(),
    }
    if not effects:
        try:
            record[f"{name}: size"] = float(estimates.test_equal().p_value < 0.05)
        except InputError:
            record[f"{name}: size"] = 0.0
    return record


def _main_effect(effect: Estimates, truth: Floats) -> Record:
    return {"final: main effect": _covers(effect, truth[:2].mean() - truth[2:].mean()).mean()}


def _average(truth: Floats) -> Floats:
    return np.asarray(np.trapezoid(truth, TIMES)) / TIMES[-1]


def _value(method: str) -> Callable[[Setting, pd.DataFrame, bool], Record]:
    def measure(setting: Setting, data: pd.DataFrame, effects: bool) -> Record:
        fit = SMARTERValue(setting.design, method=method).fit(data, data["Y"])
        truth = _truth(setting, effects)[:, -1]
        record = _regimes("final", fit.values_, truth, effects)
        return record | _main_effect(fit.main_effect(), truth)

    return measure


def _gee(setting: Setting, data: pd.DataFrame, effects: bool) -> Record:
    family = {"rare": "binomial", "counts": "poisson"}.get(setting.outcome, "gaussian")
    fit = WeightedReplicatedGEE(setting.design, times=TIMES, family=family).fit(data, data[VISITS])
    return _regimes("average", fit.auc(average=True), _average(_truth(setting, effects)), effects)


def _analyze(setting: Setting, data: pd.DataFrame, effects: bool) -> Record:
    found = analyze(setting.design, data, VISITS, times=TIMES, learner="none").estimates
    truth = _truth(setting, effects)
    if "average over time" not in found:
        raise InputError("The report left the trajectories out.")
    record = _regimes("final", found["value"], truth[:, -1], effects)
    record |= _main_effect(found["main effect of A1"], truth[:, -1])
    return record | _regimes("average", found["average over time"], _average(truth), effects)


ANALYSES = {"value": _value("smarter"), "aipw": _value("aipw"), "gee": _gee, "analyze": _analyze}


def one_trial(setting: Setting, analysis: str, number: int, seed: int) -> Record:
    """The shares of intervals that cover. Trials with an even number have no treatment effects."""
    effects = number % 2 == 1
    data = setting.draw(effects, np.random.default_rng([seed, number]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrialWarning)
        try:
            return ANALYSES[analysis](setting, data, effects) | {"refused": 0.0}
        except InputError:
            return {"refused": 1.0}
