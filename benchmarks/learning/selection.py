"""Cross-validated values on pure noise and under a real effect, and tuning by GridSearchCV."""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline

from benchmarks.harness import Floats, Options, main, table
from benchmarks.learning.enrichment import true_value
from benchmarks.learning.trials import (
    RESPONDERS,
    TWO_STAGES,
    curved_trial,
    curved_value,
    noise_trial,
)
from smarterlearn import AutoLearner, QLearner
from smarterlearn.datasets import make_learning
from smarterlearn.model_selection import SMARTKFold, cross_val_value

NEAREST = KNeighborsRegressor(1)
NOISE = {
    "nearest neighbour, n = 200": (QLearner(TWO_STAGES, NEAREST), 200, 0.0),
    "least squares, n = 200": (QLearner(TWO_STAGES), 200, 0.0),
    "least squares, n = 200, responders, 30% dropout": (QLearner(RESPONDERS), 200, 0.3),
    "least squares, n = 60, responders": (QLearner(RESPONDERS), 60, 0.0),
}


def on_noise(learner: QLearner, n: int, dropout: float, rng: np.random.Generator) -> Floats:
    """The apparent and cross-validated values, and whether the interval and tests go wrong."""
    data = noise_trial(n, rng, dropout)
    values = cross_val_value(learner, data, data["Y"], random_state=rng)
    _, _, low, high, _ = values.summary().loc["learned"]
    tests = pd.concat(values.contrast("learned", f).summary() for f in values.estimate.index[1:])
    rejected = tests["p_value"] < 0.05
    apparent = learner.fit(data, data["Y"]).score(data, data["Y"])
    beats = rejected & (tests["estimate"] > 0)
    errors = rejected.mean(), beats.mean(), beats.all()
    return np.array([apparent, values.estimate["learned"], low <= 0 <= high, *errors])


def noise(options: Options) -> None:
    """Every regime has the value 0."""

    def row(name: str) -> list[str]:
        found = options.run(name, partial(on_noise, *NOISE[name]), 1000)
        apparent, value, *shares = found.mean(axis=0)
        error = found[:, 1].std() / len(found) ** 0.5
        return [
            name,
            f"{apparent:.3f}",
            f"{value:.4f} ({error:.4f})",
            *map("{:.1%}".format, shares),
        ]

    header = ["learner", "on its own data", "cross-validated", "coverage", "rejects at 5%"]
    table("Pure noise", [*header, "in favour of tailoring", "against all"], map(row, NOISE))


def _under_signal(completion: float, m: int, rng: np.random.Generator) -> Floats:
    trial = make_learning(200, m, completion=completion, random_state=rng)
    learner, X, y = QLearner(trial.design), trial.data, trial.y
    splits = list(SMARTKFold(trial.design, random_state=rng).split(X, y))
    values = cross_val_value(learner, X, y, cv=splits)
    train = splits[0][0]
    truth = true_value(learner.fit(X.iloc[train], y.iloc[train]), rng)
    estimate, std_error, low, high, _ = values.summary().loc["learned"]
    gain = values.contrast("learned", "(1, 1)").summary().iloc[0]
    return np.array([truth, estimate, std_error, low <= truth <= high, gain["ci_low"] > 0])


def signal(options: Options) -> None:
    """Appendix E, where tailoring doubles the value. The truth is that of one fold's regime."""

    def row(completion: float, m: int) -> list[object]:
        found = options.run(f"signal {completion}", partial(_under_signal, completion, m), 400)
        truth, estimate, std_error, *shares = found.mean(axis=0)
        figures = truth, estimate, found[:, 1].std(), std_error
        return [completion, m, *map("{:.3f}".format, figures), *map("{:.1%}".format, shares)]

    header = ["completion", "m", "true value", "mean", "SD", "mean SE", "coverage", "beats (1, 1)"]
    table("A real effect, n = 200", header, (row(*pair) for pair in [(1, 0), (0.5, 200), (0, 200)]))


def tune(n: int, rng: np.random.Generator) -> Floats:
    """Whether the search picks `AutoLearner`, and the values of its pick and of `QLearner`."""
    data, seed = curved_trial(n, rng), int(rng.integers(2**31))
    grid = {"learner": [QLearner(TWO_STAGES), AutoLearner(TWO_STAGES)]}
    folds = SMARTKFold(TWO_STAGES, 3, random_state=seed)
    search = GridSearchCV(Pipeline([("learner", grid["learner"][0])]), grid, cv=folds)
    best = search.fit(data, data["Y"]).best_estimator_["learner"]
    linear = QLearner(TWO_STAGES).fit(data, data["Y"])
    return np.array(
        [isinstance(best, AutoLearner), curved_value(best, rng), curved_value(linear, rng)]
    )


def search(options: Options) -> None:
    """The best rule is not linear."""
    found = options.run("search", partial(tune, 400), 100)
    means, errors = found.mean(axis=0), found.std(axis=0) / len(found) ** 0.5
    row = [f"{means[0]:.0%}", *(f"{means[j]:.2f} ({errors[j]:.2f})" for j in (1, 2))]
    table("GridSearchCV, n = 400", ["AutoLearner picked", "value of the pick", "QLearner"], [row])


if __name__ == "__main__":
    main(__doc__, {"noise": noise, "signal": signal, "search": search})
