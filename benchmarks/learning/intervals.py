"""Coverage of the intervals of `QLearner.bootstrap`, and the bias that weighting removes."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness import Floats, Options, main, table
from benchmarks.learning.trials import (
    NONREGULAR,
    NONREGULAR_FORMULAS,
    TILTED,
    TWO_STAGES,
    Nonregular,
    tilted_trial,
)
from smarterlearn import QLearner

PATIENT = pd.DataFrame({"X1": [1]})
HEADER = ["A1 coefficient", "width", "effect at X1 = 1", "best option in set", "A2 coefficient"]


def _intervals(model: Nonregular, n: int, tuning: float | str, rng: np.random.Generator) -> Floats:
    data, truth = model.draw(n, rng), model.first_stage
    learner = QLearner(TWO_STAGES, formulas=NONREGULAR_FORMULAS).fit(data, data["Y"])
    result = learner.bootstrap(tuning=tuning, random_state=rng)
    summary, effect = result.summary(), -2 * (truth[2] + truth[3])
    _, low, high = summary.loc[("A1", "A1")]
    _, last_low, last_high = summary.loc[("A2", "A2")]
    _, effect_low, effect_high = result.effects(PATIENT, "A1").iloc[0]
    kept = (-1 if effect > 1e-12 else 1) in result.best_sets(PATIENT)["A1"].iloc[0]
    hits = effect_low <= effect <= effect_high, kept, last_low <= model.gamma[4] <= last_high
    size = result.resamples["size"].iloc[0]
    return np.array([low <= truth[2] <= high, high - low, *hits, size, result.tuning])


def _study(options: Options, names: str, n: int, tuning: float | str, replicates: int) -> None:
    def row(name: str) -> list[object]:
        task = partial(_intervals, NONREGULAR[name], n, tuning)
        found = options.run(f"model {name}, n = {n}, tuning {tuning}", task, replicates)
        first, width, *hits, size, chosen = found.mean(axis=0)
        shares = [f"{share:.1%}" for share in hits]
        return [name, f"{first:.1%}", f"{width:.3f}", *shares, f"{size:.0f}", f"{chosen:.3f}"]

    title = f"n = {n}, tuning {tuning}, {options.replicates or replicates} trials a row"
    table(title, ["model", *HEADER, "mean m", "mean tuning"], map(row, names))


def _tilted(rng: np.random.Generator) -> Floats:
    data, truth, found = tilted_trial(400, rng), np.array([0.5, 1]), []
    for robust in (False, True):
        learner = QLearner(TILTED, doubly_robust=robust).fit(data, data["Y"])
        summary = learner.bootstrap(random_state=rng).summary().loc["A2"].loc[["A2", "X2:A2"]]
        estimate, low, high = summary.to_numpy().T
        found.append([estimate - truth, (low <= truth) & (truth <= high)])
    return np.array(found)


def doubly_robust(options: Options) -> None:
    """A quadratic main effect fitted as a line, with probabilities that depend on the covariate."""
    found = options.run("doubly robust", _tilted, 500)
    rows = [
        [robust, term, f"{e.mean():.3f}", f"{e.std() / len(e) ** 0.5:.3f}", f"{hits.mean():.1%}"]
        for robust in (False, True)
        for j, term in enumerate(["A2", "X2:A2"])
        for e, hits in [found[:, int(robust), :, j].T]
    ]
    header = ["doubly_robust", "coefficient", "bias", "its MC error", "coverage"]
    table(f"n = 400, {len(found)} trials", header, rows)


if __name__ == "__main__":
    main(
        __doc__,
        {
            "nonregular": partial(_study, names="123456ABC", n=300, tuning=0.1, replicates=1000),
            "small": partial(_study, names="135A", n=60, tuning=0.1, replicates=1000),
            "double": partial(_study, names="5", n=300, tuning="double_bootstrap", replicates=100),
            "robust": doubly_robust,
        },
    )
