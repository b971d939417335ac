"""Competing risks and censoring weights, against R and against the equations written out."""

import json
import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from smarterlearn import SMARTSurvival, TrialWarning
from smarterlearn.survival import _bands, censoring_coefficients, competing_curves
from tests.survival.helpers import (
    CODES,
    COMPETING,
    PLANS,
    REFERENCE,
    TIMES,
    Slow,
    fit_competing,
    three_stage_design,
    three_stage_trial,
)

R = json.loads((REFERENCE / "competing_sim.json").read_text())["results"]


@pytest.mark.parametrize("case", ["regimes", "options", "censoring_weights"])
def test_r_gives_the_same(case):
    expected, weighted = R[case], case == "censoring_weights"
    model = fit_competing(cov_type="sandwich", censoring_covariates=["x1", "x3"] * weighted)
    model = model.by_option() if case == "options" else pickle.loads(pickle.dumps(model))
    for name, time in (("cumulative_incidence", 12), ("time_lost", 18), ("survival", 12)):
        found = getattr(model, name)(time)
        assert list(found.estimate.index) == expected["names"]
        assert_allclose(found.estimate, expected[name]["estimate"], atol=1e-8)
        assert_allclose(found.std_error, expected[name]["se"], atol=1e-8)
    curves = model.curves([12], incidence=True)
    assert_allclose(curves["std_error"], expected["cumulative_incidence"]["se"], atol=1e-8)
    ratios, theirs = model.hazard_ratios(), expected["hazard_ratios"]
    assert_allclose(np.log(ratios.estimate), theirs["log_estimate"], atol=1e-8)
    assert_allclose(ratios.std_error / ratios.estimate, theirs["se_of_log"], atol=1e-8)
    test = model.logrank(expected["logrank"]["names"])
    assert_allclose(test.statistic, expected["logrank"]["chisq"], atol=1e-7)
    found = list(censoring_coefficients(model).values())
    assert_allclose(found, expected.get("coefficients", []), atol=1e-8)


def dropout_factors(data, grid):
    """People by event times, from a Cox model on `u` and `v` that loops over the dropouts."""
    time, lost = data["time"].to_numpy(), (data["status"] == "lost").to_numpy()
    left = ((data["R2"] == 0) & data["A2"].isna()) | ((data["R3"] == 0) & data["A3"].isna())
    censored = ((data["event"] == 0) & ~left).to_numpy()
    lost, steps = lost & censored, []
    for c in np.unique(time[lost]):
        path = data["A1"].copy()
        for k in (2, 3):
            path += (data[f"R{k}"].map(str) + data[f"A{k}"].map(str)).where(data[f"t{k}"] <= c, "")
        x = np.column_stack([data["u"], data["v"].where(data["t2"] <= c).fillna(0)])
        present, leaving, path = (
            (time > c) | ((time == c) & censored),
            lost & (time == c),
            path.to_numpy(),
        )
        steps.append((c, x, present, leaving, [present & (path == p) for p in set(path[leaving])]))

    def score(beta):
        return sum(
            x[leaving & s].sum(axis=0)
            - np.sum(leaving & s) * np.average(x[s], axis=0, weights=np.exp(x[s] @ beta))
            for _, x, _, leaving, strata in steps
            for s in strata
        )

    beta, logs = optimize.root(score, [0, 0], tol=1e-13).x, np.zeros((len(data), len(grid)))
    for c, x, present, leaving, strata in steps:
        risk = np.exp(x @ beta)
        own = sum(s * risk * np.sum(leaving & s) / risk[s].sum() for s in strata)
        logs += np.outer(own - leaving.sum() / present.sum(), c < grid)
    return np.exp(logs)


class SlowIncidence(Slow):
    def __init__(self, data, plans, weighted=False, **how):
        super().__init__(data, plans, **how)
        self.caused = self.died & (data["status"] == "relapse").to_numpy()[:, None]
        if weighted:
            self.factors = dropout_factors(data, self.grid)
            self.weights *= self.factors

    def incidence(self, g):
        """The curve at every event time, and units by times of influence on it."""
        weights = self.weights[g]
        total = np.maximum(weights.sum(axis=0), 1e-300)
        hazard = (weights * self.caused).sum(axis=0) / total
        survival, overall = self._terms(weights)
        before = np.append(1, survival[:-1])
        curve = np.cumsum(before * hazard)
        own = self._by_unit(weights * before * (self.caused - hazard) / total, weights)
        later = np.triu(curve - curve[:, None])
        return curve, self._residuals(own.cumsum(axis=1) + overall @ later)


CASES = {
    "ties": ({"n": 500}, {}),
    "no ties": ({"n": 200, "step": 0}, {}),
    "clusters": ({"n": 600, "size": 5, "step": 1}, {"clustered": True}),
    "covariates": ({"n": 900, "step": 1}, {"adjusted": True}),
    "dropout": ({"n": 400, "step": 1}, {"weighted": True}),
    "dropout and covariates": ({"n": 900, "step": 2}, {"weighted": True, "adjusted": True}),
}
CHOSEN = [0, 3, 11]


@cache
def pair(case):
    drawn, how = CASES[case]
    data = three_stage_trial(seed=1, **drawn)
    draw = np.random.default_rng(2).random(len(data))
    ended = np.where(draw < 0.6, "relapse", "death")
    censored = np.where(draw < special.expit(data["u"]), "lost", "completed")
    data["status"] = np.where(data["event"] == 1, ended, censored)
    design = three_stage_design("site" if "clustered" in how else None)
    model = SMARTSurvival(
        design,
        [design.embedded_regimes()[g] for g in CHOSEN],
        decision_times=TIMES,
        covariates=["u"] * ("adjusted" in how),
        event_codes=CODES,
        censoring_covariates=["u", "v"] * ("weighted" in how),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrialWarning)
        model.fit(data, data[["time", "status"]])
    return model, SlowIncidence(data, [PLANS[g] for g in CHOSEN], **how)


@pytest.mark.parametrize("case", CASES)
def test_incidence_time_lost_and_survival(case):
    model, slow = pair(case)
    curves, paths = zip(*map(slow.incidence, range(len(CHOSEN))), strict=True)
    widths = np.diff(np.minimum(np.append(slow.grid, np.inf), 15.2))
    at_10 = np.arange(len(widths)) == np.searchsorted(slow.grid, 10, side="right") - 1
    checks = [(model.restricted_mean(15.2), *slow.restricted_mean(15.2))]
    for result, loading in (
        (model.cumulative_incidence(10), at_10),
        (model.time_lost(15.2), widths),
    ):
        checks.append((result, np.array(curves) @ loading, (np.array(paths) @ loading).T))
    for result, values, influence in checks:
        assert_allclose(result.estimate, values, rtol=1e-8)
        assert_allclose(result.covariance, influence.T @ influence, rtol=1e-7, atol=1e-13)
        assert_allclose(result.df, list(map(slow.df, influence.T, np.eye(3))), rtol=1e-7)


@pytest.mark.parametrize("case", CASES)
def test_incidence_at_every_event_time(case, monkeypatch):
    model, slow = pair(case)
    table = model.curves(incidence=True)
    for g, (_, curve) in enumerate(table.groupby("regime", sort=False)):
        assert (curve[["estimate", "ci_low", "ci_high"]].diff().dropna() >= 0).all(axis=None)
        values, paths = slow.incidence(g)
        rows = curve[curve["time"].isin(slow.grid) & curve["estimate"].between(0, 1, "neither")]
        s = np.searchsorted(slow.grid, rows["time"])
        errors, values = np.linalg.norm(paths[:, s], axis=0), values[s]
        assert_allclose(rows[["estimate", "std_error"]].T, [values, errors], rtol=1e-7)
        df = [slow.df(v, np.eye(len(CHOSEN))[g]) for v in paths[:, s].T]
        reach = stats.t.ppf(0.975, df) * errors / (values * (1 - values))
        low, high = (special.expit(special.logit(values) + sign * reach) for sign in (-1, 1))
        low, high = np.maximum.accumulate(low), np.minimum.accumulate(high[::-1])[::-1]
        assert_allclose(rows[["ci_low", "ci_high"]].T, [low, high], atol=1e-7)
    monkeypatch.setattr(_bands, "MAX_CELLS", 0)
    assert_allclose(model.curves(incidence=True)["std_error"], table["std_error"], atol=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_tests_are_cause_specific(case, monkeypatch):
    model, slow = pair(case)
    monkeypatch.setattr(slow, "died", slow.caused)
    score, parts = slow.cox(np.zeros(3), range(3))
    chisq = score[1:] @ np.linalg.solve(parts[:, 1:].T @ parts[:, 1:], score[1:])
    assert_allclose(2 * model.logrank().statistic, chisq, rtol=1e-7)
    logs = np.append(0, np.log(model.hazard_ratios().estimate))
    assert_allclose(slow.cox(logs, range(3))[0], 0, atol=1e-6)


def test_the_causes_and_survival_add_up():
    model = fit_competing()
    swapped = fit_competing(event_codes=CODES | {"event": "death", "competing": "relapse"})
    other = competing_curves(model)
    assert_allclose(other.time_lost(18).summary(), swapped.time_lost(18).summary())
    parts = model.time_lost(18), other.time_lost(18), model.restricted_mean(18)
    assert_allclose(sum(part.estimate for part in parts), 18)
    assert model.counts()["competing"].equals(swapped.counts()["events"])
    counted = pd.crosstab(COMPETING["A1"], COMPETING["status"]).loc[[1, -1], ["relapse", "death"]]
    assert_allclose(model.by_option().counts()[["events", "competing"]], counted)


def test_results_say_what_they_mean():
    model = fit_competing()
    for result in (model.survival(12), model.restricted_mean(18), model.median()):
        assert "free of any event" in repr(result)
    for result in (model.hazard_ratios(), model.logrank(), model.subgroups("x1")):
        assert "does not compare incidences" in repr(result)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("stage", ["A1", "A2"])
def test_subgroups_compare_incidence_with_weights_of_their_own(weighted, stage):
    settings = {"cov_type": "sandwich", "censoring_covariates": ["x1"] * weighted}
    half = pd.Series(COMPETING["id"] % 2, name="half")
    model = fit_competing(**settings)
    parts = [fit_competing(p, **settings).by_option(stage) for _, p in COMPETING.groupby(half)]
    for asked, name in (({"time": 9}, "cumulative_incidence"), ({"horizon": 9}, "time_lost")):
        expected = pd.concat(getattr(part, name)(9).pairwise().summary() for part in parts)
        assert_allclose(model.subgroups(half, stage, **asked).summary(), expected, rtol=1e-7)


def test_pseudo_outcomes_average_to_the_horizon_less_the_time_lost():
    with pytest.warns(TrialWarning, match="causing the competing event"):
        outcomes = fit_competing().pseudo_outcomes(18)
    time, status = COMPETING["time"].to_numpy(), COMPETING["status"].to_numpy()
    grid, ended = np.unique(time), np.isin(status, ["relapse", "death"])
    here, later = time[:, None] == grid, time[:, None] > grid
    present = (here | later).sum(axis=0)
    survival = np.cumprod(1 - ended @ (1.0 * here) / present)
    steps = np.append(1, survival[:-1]) * ((status == "relapse") @ (1.0 * here)) / present
    assert_allclose(outcomes.mean(), 18 - steps @ np.maximum(18 - grid, 0))
    exposed, censored = later | (here & ~ended[:, None]), here & ~ended[:, None]
    hazard = censored.sum(axis=0) / np.maximum(exposed.sum(axis=0), 1)
    kept, early = np.cumprod(1 - hazard), grid < 18
    to_come = np.array([steps @ (np.maximum(18 - grid, 0) * (grid > c)) for c in grid[early]])
    own = (status == "relapse") * np.maximum(18 - time, 0) / (here @ np.append(1, kept[:-1]))
    added = (censored - exposed * hazard)[:, early] @ (to_come / (survival * kept)[early])
    assert_allclose(outcomes, 18 - own - added, atol=1e-10)


def test_the_largest_factor_and_the_dropouts():
    model, slow = pair("dropout")
    at_risk = model._analysis.follow_up.time[:, None] >= slow.grid
    assert_allclose(model.largest_censoring_factor_, slow.factors[at_risk].max())
    model = fit_competing(censoring_covariates="x1")
    assert model.n_dropouts_ == (COMPETING["status"] == "lost").sum()
    assert f"allow for {model.n_dropouts_} dropouts, by treatment path and 'x1'" in repr(
        model.survival(9)
    )
    assert fit_competing().n_dropouts_ is fit_competing().largest_censoring_factor_ is None


@pytest.mark.parametrize("name", ["cumulative_incidence", "time_lost"])
def test_the_best_set_has_the_least_of_the_event(name):
    found = getattr(fit_competing().by_option(), name)(12)
    assert found.best_set(0.4) == [found.estimate.idxmin()]
    assert found.best_set(0.4, greater_is_better=True) == [found.estimate.idxmax()]
