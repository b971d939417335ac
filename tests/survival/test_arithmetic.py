"""Running sums against the equations written out, with ties, leavers, clusters and covariates."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from smarterlearn.survival import _bands
from tests.survival.helpers import PLANS, Slow, df_of, fit, three_stage_design, three_stage_trial

pytestmark = pytest.mark.filterwarnings("ignore:These treatment paths", "ignore:Of the")

CASES = {
    "ties": ({"n": 700}, {}),
    "no ties": ({"n": 260, "step": 0}, {}),
    "small": ({"n": 90, "leave": 0}, {}),
    "clusters": ({"n": 900, "size": 4, "step": 1}, {"clustered": True}),
    "large clusters": ({"n": 600, "size": 20, "step": 1}, {"clustered": True}),
    "covariates": ({"n": 900, "step": 1}, {"adjusted": True}),
    "probabilities": ({"n": 400, "step": 1}, {}),
}
CHOSEN = [0, 1, 3, 6, 11]


@cache
def pair(case, corrected):
    drawn, how = CASES[case]
    data = three_stage_trial(seed=1, **drawn)
    if case == "probabilities":
        data["p"] = np.random.default_rng(0).uniform(0.1, 0.9, len(data))
    design = three_stage_design(
        "site" if how.get("clustered") else None, "p" if "p" in data else None
    )
    model = fit(
        data,
        design,
        [design.embedded_regimes()[g] for g in CHOSEN],
        covariates=["u"] * ("adjusted" in how),
        cov_type="small_sample" if corrected else "sandwich",
    )
    return model, Slow(data, [PLANS[g] for g in CHOSEN], corrected=corrected, **how)


@pytest.fixture(params=[(c, f) for c in CASES for f in (True, False)], ids=str)
def both(request, recwarn):
    return pair(*request.param)


def check(result, values, influence, slow):
    assert_allclose(result.estimate, values, rtol=1e-9)
    assert_allclose(result.covariance, influence.T @ influence, rtol=1e-8, atol=1e-13)
    own = np.eye(len(values))
    expected = list(map(slow.df, influence.T, own))
    assert_allclose(result.df, expected, rtol=1e-8)
    contrast = result.contrast(*result.estimate.index[:2])
    v = influence[:, 0] - influence[:, 1]
    assert_allclose(contrast.df, slow.df(v, own[0] - own[1]), rtol=1e-7)


def test_survival_and_restricted_means(both):
    model, slow = both
    check(model.survival(10), *slow.survival(10), slow)
    check(model.restricted_mean(15.2), *slow.restricted_mean(15.2), slow)


def test_curves_at_every_event_time(both):
    model, slow = both
    for g, (_, curve) in enumerate(model.curves().groupby("regime", sort=False)):
        values, paths = slow.paths(g)
        rows = curve[curve["time"].isin(slow.grid) & curve["estimate"].between(0, 1, "neither")]
        s = np.searchsorted(slow.grid, rows["time"])
        errors = np.linalg.norm(paths[:, s], axis=0)
        assert_allclose(rows["estimate"], values[s], rtol=1e-9)
        assert_allclose(rows["std_error"], errors, rtol=1e-8)
        assert (rows["at_risk"] == (slow.weights[g][:, s] > 0).sum(axis=0)).all()
        df = [slow.df(v, np.eye(len(CHOSEN))[g]) for v in paths[:, s].T]
        reach = stats.t.ppf(0.975, df) * errors / (values[s] * (1 - values[s]))
        low, high = (special.expit(special.logit(values[s]) + sign * reach) for sign in (-1, 1))
        if slow.corrected:
            low, high = np.maximum.accumulate(low[::-1])[::-1], np.minimum.accumulate(high)
        assert_allclose(rows[["ci_low", "ci_high"]].T, [low, high], atol=1e-8)


def test_hazard_ratios(both):
    model, slow = both
    result, which = model.hazard_ratios(), range(len(CHOSEN))
    logs = np.append(0, np.log(result.estimate))
    score, parts = slow.cox(logs, which)
    assert_allclose(score, 0, atol=1e-7)
    steps = 1e-5 * np.eye(len(logs))[1:]
    slopes = [slow.cox(logs - step, which)[0] - slow.cox(logs + step, which)[0] for step in steps]
    influence = parts[:, 1:] @ np.linalg.inv(np.array(slopes)[:, 1:] / 2e-5) * np.exp(logs[1:])
    assert_allclose(result.covariance, influence.T @ influence, rtol=1e-6, atol=1e-9)
    own = np.eye(len(logs))
    assert_allclose(result.df, list(map(slow.df, influence.T, own[1:] - own[0])), rtol=1e-5)


def test_the_joint_test_is_hotellings():
    model, slow = pair("small", True)
    test = model.restricted_mean(15.2).test_equal()
    values, influence = slow.restricted_mean(15.2)
    gaps, parts = np.diff(values), np.diff(influence)
    inverse, q = np.linalg.inv(parts.T @ parts), len(gaps)
    lengths = np.einsum("ij,jk,ik->i", parts, inverse, parts)
    eta = q * (q + 1) / (lengths @ lengths - q / len(parts))
    assert_allclose(test.df_denominator, eta - q + 1, rtol=1e-7)
    assert_allclose(test.statistic, gaps @ inverse @ gaps * (eta - q + 1) / (eta * q), rtol=1e-7)


@pytest.mark.parametrize("which", [(0, 1), (4, 2), (0, 1, 2, 3, 4)], ids=str)
def test_logrank(both, which):
    model, slow = both
    test = model.logrank(model.counts().index[list(which)])
    score, parts = slow.cox(np.zeros(len(which)), which)
    chisq = score[1:] @ np.linalg.solve(parts[:, 1:].T @ parts[:, 1:], score[1:])
    assert test.df == len(which) - 1
    assert_allclose(test.statistic * (test.df if slow.corrected else 1), chisq, rtol=1e-8)
    if len(which) == 2:
        df = df_of(parts[:, 0]) if slow.corrected else np.inf
        assert_allclose(test.z, np.sign(score[0]) * np.sqrt(chisq), rtol=1e-8)
        assert_allclose(test.p_value, 2 * stats.t.sf(np.sqrt(chisq), df), rtol=1e-7)


@pytest.mark.parametrize("corrected", [True, False])
def test_adjusted_curves_of_a_large_trial_keep_their_exact_errors(corrected, monkeypatch):
    model, slow = pair("covariates", corrected)
    direct = model.curves()
    monkeypatch.setattr(_bands, "MAX_CELLS", 0)
    running = model.curves()
    assert_allclose(running["std_error"], direct["std_error"], rtol=1e-8)
    # Their degrees of freedom are those from before the regression on the scores.
    monkeypatch.setattr(slow, "scores", [])
    df = df_of(slow.survival(10)[1][:, 0]) if corrected else np.inf
    estimate, error, low = model.curves([10]).loc[0, ["estimate", "std_error", "ci_low"]]
    reach = stats.t.ppf(0.975, df) * error / (estimate * (1 - estimate))
    assert_allclose(low, special.expit(special.logit(estimate) - reach), rtol=1e-8)
