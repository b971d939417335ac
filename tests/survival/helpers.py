"""A trial with everything awkward in it, and the estimator as plain arrays of people by times."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

from smarterlearn import SMARTDesign, SMARTSurvival, Stage

OUTCOME = ["time", "event"]
TIMES = {"A2": "t2", "A3": "t3"}
#: The choices at each stage, in the order of the embedded regimes.
PLANS = [(a, b, c) for a in "ab" for b in "xyz" for c in (1, 0)]

REFERENCE = Path(__file__).parents[1] / "reference"
COMPETING = pd.read_csv(REFERENCE / "sim_competing.csv")
CODES = {"event": "relapse", "competing": "death", "censored": "completed", "dropout": "lost"}
TWO_STAGES = SMARTDesign.nonresponders_rerandomized(baseline=["x1"], intermediate=["x3"])


def fit_competing(data=COMPETING, design=TWO_STAGES, **settings):
    """The frail drop out of this trial sooner, and one test is enough for that warning."""
    model = SMARTSurvival(design, decision_times={"A2": "decision_time"}, event_codes=CODES)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Censoring before the end")
        return model.set_params(**settings).fit(data, data[["time", "status"]])


def three_stage_design(cluster=None, probability=None):
    return SMARTDesign(
        [
            Stage("A1", {"a": 0.6, "b": 0.4}, covariates=["u", "g"], probability=probability),
            Stage("A2", {0: ["x", "y", "z"], 1: None}, given="R2", covariates=["v"]),
            Stage("A3", {0: {1: 0.7, 0: 0.3}, 1: None}, given="R3"),
        ],
        cluster=cluster,
    )


def three_stage_trial(n, seed, *, size=1, step=0.5, leave=0.15):
    """Times rounded to `step` tie events, decisions and censoring. Clusters have `size` people."""
    rng = np.random.default_rng(seed)
    site = np.arange(n) // size
    units = site.max() + 1

    def rounded(times):
        return np.round(times / step) * step if step else times

    u, v = rng.standard_normal((2, n))
    first = rng.choice(["a", "b"], units, p=[0.6, 0.4])[site]
    life = rng.exponential(14 * np.exp(0.5 * u + 0.4 * rng.standard_normal(units)[site]))
    life, lost = rounded(life * np.where(first == "a", 1.2, 1)), rounded(rng.uniform(1, 50, n))
    data = pd.DataFrame({"site": site, "u": u, "g": rng.choice(list("pqr"), n), "A1": first})
    time, event = np.minimum(life, lost), life <= lost
    at, going = np.zeros(n), np.ones(n, dtype=bool)
    for k, options, chances in ((2, list("xyz"), None), (3, [1, 0], [0.7, 0.3])):
        at = at + rounded(rng.uniform(0, 3, units))[site]
        going &= at <= time
        response = rng.random(n) < 0.3
        leaves = going & ~response & (rng.random(n) < leave) & ((at < time) | ~event)
        given = pd.Series(rng.choice(options, units, p=chances)[site])
        data[f"t{k}"] = np.where(going, at, np.nan)
        data[f"R{k}"] = np.where(going, response, np.nan)
        data[f"A{k}"] = given.where(going & ~response & ~leaves)
        time, event, going = np.where(leaves, at, time), event & ~leaves, going & ~leaves
    return data.assign(v=np.where(data["R2"] == 0, v, np.nan), time=time, event=event.astype(int))


def fit(data, design=None, regimes=None, **settings):
    model = SMARTSurvival(design or three_stage_design(), regimes, decision_times=TIMES, **settings)
    return model.fit(data, data[OUTCOME])


def _logistic(matrix, outcome, offset):
    """Fitted chances of the outcomes seen, and scores, by a general root finder."""
    chosen = outcome[:, None] == np.arange(len(offset))

    def parts(flat):
        logits = np.column_stack([0 * outcome, matrix @ flat.reshape(matrix.shape[1], -1)]) + offset
        shares = np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True)
        scores = matrix[:, :, None] * (chosen - shares)[:, None, 1:]
        return shares[chosen], scores.reshape(len(matrix), -1)

    start = np.zeros(matrix.shape[1] * (len(offset) - 1))
    return parts(optimize.root(lambda b: parts(b)[1].sum(axis=0), start, tol=1e-13).x)


class Slow:
    """The equations of the methods page, term by term."""

    def __init__(self, data, plans=PLANS, *, corrected=True, clustered=False, adjusted=False):
        self.grid = np.unique(data["time"][data["event"] == 1])
        time, event = data["time"].to_numpy(), data["event"].to_numpy() == 1
        self.died = (time[:, None] == self.grid) & event[:, None]
        unit = data["site"].to_numpy() if clustered else np.arange(len(data))
        self.members = (np.unique(unit)[:, None] == unit).astype(float) if clustered else None
        self.corrected, self.scores = corrected, []
        self.weights = np.tile(time[:, None] >= self.grid, (len(plans), 1, 1)).astype(float)
        self.last = np.ones((len(plans), len(data)))
        path = pd.Series("", index=data.index)
        offers = {"a": 0.6, "b": 0.4}, dict.fromkeys("xyz", 1 / 3), {1: 0.7, 0: 0.3}
        for k, offer in enumerate(offers, 1):
            given = data[f"A{k}"]
            at = data[f"t{k}"].to_numpy() if k > 1 else np.full(len(data), -1)
            due = (at < time) | ((at == time) & ~event)
            if k > 1:
                due &= data[f"R{k}"].to_numpy() == 0
                path += data[f"R{k}"].map(str)
            chance = np.array(
                data["p"] if k == 1 and "p" in data else given.map(offer), dtype=float
            )
            for rows in (np.flatnonzero(due & (path == name)) for name in path[due].unique()):
                stayed = given.notna().to_numpy()[rows]
                staying = stayed.mean()
                if adjusted:
                    chance[rows[stayed]] = self._refit(data, rows[stayed], given, offer, 10)
                    if not stayed.all():
                        odds = {False: 1 - staying, True: staying}
                        staying = self._refit(data, rows, given.notna(), odds, None)[stayed]
                chance[rows[stayed]] *= staying
            for weights, last, plan in zip(self.weights, self.last, plans, strict=True):
                factor = np.where(given == plan[k - 1], 1 / chance, 0)
                weights *= np.where(due[:, None] & (at[:, None] < self.grid), factor[:, None], 1)
                last *= np.where(due & (at < time), factor, 1)
            path += given.map(str)

    def df(self, influence, contrast):
        """From the influence on a contrast of regimes; in clusters, at most the working model's."""
        if not self.corrected:
            return np.inf
        if self.members is None:
            return df_of(influence)
        shares = self.last @ self.members.T / self.last.sum(axis=1, keepdims=True)
        matrix = sum(
            c * np.diag(w / np.sqrt(1 - w)) @ (np.eye(len(w)) - w)
            for c, w in zip(contrast, shares, strict=True)
        )
        spread = matrix / self.members.sum(axis=1) @ matrix.T
        return min(df_of(influence), np.trace(spread) ** 2 / np.sum(spread**2))

    def _refit(self, data, rows, column, offer, each):
        """Adjust for `u`, else for nothing, else keep the chances on offer."""
        outcome = column.iloc[rows].map({label: i for i, label in enumerate(offer)}).to_numpy(int)
        counts, planned = np.bincount(outcome, minlength=len(offer)), np.array([*offer.values()])
        room = len(rows) // (each * (len(offer) - 1)) if each else counts.min() // 5
        if room == 0 or counts.min() == 0:
            return planned[outcome]
        matrix = np.column_stack([np.ones(len(rows)), data["u"].iloc[rows]])[:, :room]
        chances, scores = _logistic(matrix, outcome, np.log(planned))
        self.scores.append(np.zeros((len(data), scores.shape[1])))
        self.scores[-1][rows] = scores
        return chances

    def _by_unit(self, terms, risk):
        """Units by times: terms summed within units, and corrected for their share of `risk`."""
        if self.members is not None:
            terms, risk = self.members @ terms, self.members @ risk
        leverage = risk / np.maximum(risk.sum(axis=0), 1e-300)
        return terms / np.sqrt(1 - self.corrected * np.where(leverage > 1 - 1e-9, 0, leverage))

    def _residuals(self, influence):
        if not self.scores:
            return influence
        scores = np.hstack(self.scores)
        inverse = np.linalg.pinv(scores)
        leverage = np.einsum("ij,ji->i", scores, inverse)[:, None]
        return (influence - scores @ (inverse @ influence)) / (1 - self.corrected * leverage)

    def _terms(self, weights):
        total = np.maximum(weights.sum(axis=0), 1e-300)
        hazard = (weights * self.died).sum(axis=0) / total
        left = np.where(hazard > 1 - 1e-12, np.inf, total * (1 - hazard))
        return np.cumprod(1 - hazard), self._by_unit(
            -weights * (self.died - hazard) / left, weights
        )

    def paths(self, g):
        """One regime's survival at every event time, and units by times of influence on it."""
        curve, terms = self._terms(self.weights[g])
        return curve, self._residuals(curve * terms.cumsum(axis=1))

    def survival(self, time):
        s = np.searchsorted(self.grid, time, side="right") - 1
        curves, paths = zip(*map(self.paths, range(len(self.weights))), strict=True)
        return np.array(curves)[:, s], np.column_stack([path[:, s] for path in paths])

    def restricted_mean(self, horizon):
        widths = np.diff(np.minimum(np.append(self.grid, np.inf), horizon))
        curves, paths = zip(*map(self.paths, range(len(self.weights))), strict=True)
        means = min(self.grid[0], horizon) + np.array(curves) @ widths
        return means, np.column_stack([path @ widths for path in paths])

    def cox(self, logs, which):
        """The score, and each unit's part of it."""
        weights, ratios = self.weights[list(which)], np.exp(logs)[:, None]
        risk = np.maximum((ratios * weights.sum(axis=1)).sum(axis=0), 1e-300)
        shares = ratios * weights.sum(axis=1) / risk
        baseline = (weights * self.died).sum(axis=(0, 1)) / risk
        residuals = weights * (self.died - (ratios * baseline)[:, None])
        stacked = (ratios[:, None] * weights).sum(axis=0)
        terms = [own - q * residuals.sum(axis=0) for own, q in zip(residuals, shares, strict=True)]
        parts = np.column_stack([self._by_unit(term, stacked).sum(axis=1) for term in terms])
        return residuals.sum(axis=(1, 2)), self._residuals(parts)


def df_of(v):
    squares = v @ v
    active = np.count_nonzero(np.abs(v) > 1e-10 * np.abs(v).max())
    return max(min(2 * squares**2 / (np.sum(v**4) - squares**2 / len(v)), active - 1), 1)
