"""Scores, cross-validated gains, budgets and weights, against known truths.

"trial", "dropout", "wide" and "curved" are the generators on which the evaluator's floors were
chosen. The others were not used in building it.
"""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from benchmarks.harness import Floats, Options, main, table
from smarterlearn import ALearner, AutoLearner, QLearner, Regime, SMARTDesign, Stage, TrialWarning
from smarterlearn.model_selection import SMARTKFold, cross_val_value, value_scorer

Function = Callable[[pd.DataFrame], Floats]
ALL_ONES = Regime({"A1": 1, "A2": 1})


@dataclass(frozen=True)
class Generator:
    """Z = (x3 + A1) / 2 + error, and Y = m + A1 (0.2 + x2 / 2) + A2 (0.2 + Z / 2) + error."""

    n: int
    width: int
    m: Function
    #: Log odds of each treatment, of having an outcome, and of reaching the second stage.
    treated: Function | None = None
    seen: Function | None = None
    returned: Function | None = None
    #: People per randomized cluster, and people who join at the second stage.
    cluster_size: int = 1
    joining: int = 0

    @property
    def design(self) -> SMARTDesign:
        chosen, names = self.treated is not None, [f"x{j + 1}" for j in range(self.width)]
        late = "late" if self.joining else None
        first = Stage("A1", [0, 1], covariates=names, observational=chosen)
        second = Stage("A2", [0, 1], covariates=["Z"], observational=chosen, enrichment=late)
        return SMARTDesign([first, second], cluster="site" if self.cluster_size > 1 else None)

    def baseline(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        columns = list(self.design.stages[0].covariates)
        return pd.DataFrame(rng.normal(size=(n, self.width)), columns=columns)

    def draw(self, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.Series]:
        n = self.n + self.joining
        X, late = self.baseline(n, rng), np.arange(n) >= self.n
        site = np.arange(n) // self.cluster_size
        X["x2"] += 0.5 * late
        chance = expit(self.treated(X)) if self.treated else 0.5
        a1, a2 = 1.0 * (rng.random((2, n))[:, site] < np.asarray(chance))
        X = X.assign(A1=a1, Z=(X["x3"] + a1) / 2 + rng.normal(size=n), A2=a2, site=site, late=late)
        y = self.m(X) + a1 * (0.2 + X["x2"] / 2) + a2 * (0.2 + X["Z"] / 2) + rng.normal(size=n)
        y += 0.4 * rng.normal(size=n)[site] * (self.cluster_size > 1)
        if self.returned:
            left = (rng.random(n) > expit(self.returned(X))) & ~late
            X.loc[left, "A2"], y[left] = np.nan, np.nan
        return X, y.mask(rng.random(n) > expit(self.seen(X))) if self.seen else y

    def truth(self, regime: object, rng: np.random.Generator, n: int = 10_000) -> Floats:
        """A regime's gain over (1, 1), and its mean cost if the treatments cost 1 and 2."""
        X, error = self.baseline(n, rng), rng.normal(size=n)
        X["A1"] = regime.predict(X)["A1"]
        X["Z"] = (X["x3"] + X["A1"]) / 2 + error
        a1, a2 = X["A1"], regime.predict(X)["A2"]
        gain = (a1 - 1) * (0.2 + X["x2"] / 2) + a2 * (0.2 + X["Z"] / 2) - 0.45
        return np.array([gain.mean(), (a1 + 2 * a2).mean()])


GENERATORS = {
    "trial": Generator(400, 5, lambda X: 2 * X["x1"]),
    "dropout": Generator(400, 5, lambda X: 2 * X["x1"], seen=lambda X: 1 + X["Z"]),
    "wide": Generator(600, 40, lambda X: -3 * X["x1"], lambda X: X["x1"]),
    "curved": Generator(
        1000, 5, lambda X: 3 * np.cos(X["x1"]), lambda X: np.minimum(X["x1"] ** 2, 3) - 1
    ),
    "step": Generator(
        800, 10, lambda X: X["x4"] - 3 * (X["x1"] > 0.4), lambda X: 1.6 * (X["x1"] > 0.4) - 0.6
    ),
    "leaving": Generator(
        500, 5, lambda X: 2 * np.abs(X["x1"]) + X["x4"], returned=lambda X: 1 - X["Z"]
    ),
    "clusters": Generator(600, 5, lambda X: 2 * X["x1"], cluster_size=10),
    "enrichment": Generator(
        400, 5, lambda X: 2 * X["x1"], returned=lambda X: X["Z"] / 2, joining=200
    ),
}


def _candidates(design: SMARTDesign) -> list[QLearner]:
    right = {"A1": "x1 + I(x1**2) + (x2 + x3) * A1", "A2": "x1 + I(x1**2) + x2 * A1 + Z * A2"}
    return [
        QLearner(design, formulas={"A1": "A1", "A2": "A1 + A2"}),
        QLearner(design),
        QLearner(design, Ridge(100), interactions="all"),
        QLearner(design, formulas=right),
    ]


def _search(generator: Generator, rng: np.random.Generator) -> Floats:
    """Under "smarter" and "dr": whether the search picks the best candidate, and its regret."""
    (X, y), design = generator.draw(rng), generator.design
    candidates, seed = _candidates(design), int(rng.integers(2**31))
    scoring = {method: value_scorer(design, method=method) for method in ("smarter", "dr")}
    folds, pipeline = SMARTKFold(design, random_state=seed), Pipeline([("q", candidates[0])])
    search = GridSearchCV(pipeline, {"q": candidates}, scoring=scoring, cv=folds, refit=False)
    results = search.fit(X, y).cv_results_
    values = [generator.truth(c.fit(X, y), np.random.default_rng(seed))[0] for c in candidates]
    regrets = np.array([max(values) - values[results[f"mean_test_{m}"].argmax()] for m in scoring])
    return np.append(regrets == 0, regrets)


def searches(options: Options) -> None:
    """Each cell is "smarter", then "dr"."""

    def row(name: str) -> list[object]:
        found = options.run(f"search {name}", partial(_search, GENERATORS[name]), 50)
        a, b, c, d = found.mean(axis=0)
        return [name, len(found), f"{a:.0%} / {b:.0%}", f"{c:.3f} / {d:.3f}"]

    header = ["generator", "trials", "picks the best", "regret"]
    table("Searches among four QLearners", header, map(row, list(GENERATORS)[:5]))


class _Remembered(QLearner):
    """Keeps each fold's regime, whose true value is what cross-validation estimates."""

    regimes: list[Regime]

    def _fit_once(self, trial: object) -> None:
        super()._fit_once(trial)
        _Remembered.regimes.append(self.regime_)


def _gain(generator: Generator, rng: np.random.Generator) -> Floats:
    """Under the first release's rule and "dr": the error, coverage, width, and a warning."""
    (X, y), seed, rows = generator.draw(rng), int(rng.integers(2**31)), []
    learner = _Remembered(generator.design, interactions="all")
    for method in ("aipw" if y.isna().any() else "smarter", "dr"):
        _Remembered.regimes = []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TrialWarning)
            values = cross_val_value(learner, X, y, method=method, random_state=seed)
        kinds = {w.message.kind for w in caught if isinstance(w.message, TrialWarning)}
        rows.append(
            [*values.contrast("learned", "(1, 1)").summary().iloc[0], "misspecified" in kinds]
        )
    truth = np.mean([generator.truth(regime, rng, 3000)[0] for regime in _Remembered.regimes])
    estimate, _, low, high, _, warned = np.array(rows).T
    return np.array([estimate - truth, (low <= truth) & (truth <= high), high - low, warned])


def gains(options: Options) -> None:
    """Each cell is "aipw" with dropouts or else "smarter", then "dr"."""

    def row(name: str) -> list[object]:
        found = options.run(f"gain {name}", partial(_gain, GENERATORS[name]), 200)
        error, covers, width, warned = found.transpose(1, 0, 2)
        figures = error.mean(axis=0), error.std(axis=0), np.median(width, axis=0)
        bias, spread, median = ("{:.2f} / {:.2f}".format(*pair) for pair in figures)
        shares = ("{:.0%} / {:.0%}".format(*each.mean(axis=0)) for each in (covers, warned))
        return [name, len(found), bias, spread, median, *shares]

    header = ["generator", "trials", "bias", "SD", "median width", "coverage", "warns of imbalance"]
    table("The cross-validated gain over (1, 1)", header, map(row, GENERATORS))


COSTS = {"A1": {0: 0, 1: 1}, "A2": {0: 0, 1: 2}}
BUDGETED = Generator(600, 5, lambda X: 2 * X["x1"])
LEARNERS = {
    "AutoLearner": AutoLearner,
    "ALearner": ALearner,
    "QLearner": partial(QLearner, interactions="all"),
}


def _oracle() -> Callable[[float], float]:
    """The best gain over (0, 0) at each mean cost, by numerical backward induction."""
    rng, points = np.random.default_rng(0), []
    x2, x3, error = rng.normal(size=(3, 100_000))
    grid, nodes = np.linspace(-4, 4, 161), rng.normal(size=4000)
    for price in np.linspace(1, 0, 41):
        later = np.maximum(0.2 + (grid[:, None] + nodes) / 2 - 2 * price, 0).mean(axis=1)
        carried = np.interp((x3 + 1) / 2, grid, later) - np.interp(x3 / 2, grid, later)
        a1 = 0.2 + x2 / 2 + carried > price
        second = 0.2 + ((x3 + a1) / 2 + error) / 2
        a2 = second > 2 * price
        points.append([np.mean(a1 + 2 * a2), np.mean(a1 * (0.2 + x2 / 2) + a2 * second)])
    return partial(np.interp, xp=np.array(points)[:, 0], fp=np.array(points)[:, 1])


def _seconds(call: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def _budget(name: str, rng: np.random.Generator) -> Floats:
    (X, y), design = BUDGETED.draw(rng), BUDGETED.design
    learner = LEARNERS[name](design, costs=COSTS, budget=0.8)
    fits = _seconds(lambda: learner.fit(X, y)) / _seconds(lambda: LEARNERS[name](design).fit(X, y))
    gain, cost = BUDGETED.truth(learner, rng)
    return np.array([gain + 0.65, cost, fits])


def budgets(options: Options) -> None:
    """Treatments cost 1 and 2, and the budget is 0.8 per person."""
    best = _oracle()(0.8)

    def row(name: str) -> list[object]:
        gain, cost, fits = options.run(f"budget {name}", partial(_budget, name), 50).T
        spent = f"{cost.mean():.2f} ({cost.std():.2f})"
        return [name, len(gain), f"{gain.mean() / best:.0%}", spent, f"{np.median(fits):.1f}"]

    header = ["learner", "trials", "share of the oracle's gain", "true cost (SD)", "time in fits"]
    table("A budget, n = 600", header, map(row, LEARNERS))


def _timings(name: str, n: int | None) -> list[object]:
    generator = GENERATORS[name]
    generator = Generator(**vars(generator) | {"n": n or generator.n})
    (X, y), design, cut = (
        generator.draw(np.random.default_rng(0)),
        generator.design,
        generator.n // 5,
    )
    learner, test = QLearner(design).fit(X[cut:], y[cut:]), (X[:cut], y[:cut])
    old, new = (partial(value_scorer(design, method=m), learner, *test) for m in ("smarter", "dr"))
    first, shared, plain = _seconds(new), _seconds(new, 3), _seconds(old, 3)
    return [name, generator.n, *(f"{1000 * each:.0f}" for each in (plain, first, shared))]


def speed(options: Options) -> None:
    """A fold's first candidate pays for the fits that the others share."""
    cases = [(name, None) for name in list(GENERATORS)[:4]]
    cases += [("curved", 10_000), ("curved", 100_000)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrialWarning)
        header = ["generator", "n", "smarter", "dr, first candidate", "dr, later candidates"]
        table("Milliseconds of processor time for one score", header, (_timings(*c) for c in cases))


if __name__ == "__main__":
    main(__doc__, {"searches": searches, "gains": gains, "budgets": budgets, "speed": speed})
