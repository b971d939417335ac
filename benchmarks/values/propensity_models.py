"""Values under estimated assignment probabilities, and how often their models draw a warning.

Run as ``python -m benchmarks.values.propensity_models``.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression

from benchmarks.harness import Floats, Options, main, record, table
from smarterlearn import InputError, SMARTDesign, SMARTERValue, Stage, TrialWarning
from smarterlearn._messages import recorded
from smarterlearn.impute import MultipleImputation

DESIGN = SMARTDesign(
    [
        Stage("A1", [1, -1], covariates=["x"]),
        Stage("A2", {0: [1, -1], 1: None}, given="R", covariates=["z"], observational=True),
    ]
)
TRUTH = [0.6 + 0.3 * first + 0.14 * second for first in (1, -1) for second in (1, -1)]
#: By name: the model of A2, whether some people leave and are imputed, and the number of trials.
MODELS: dict[str, tuple[Any, bool, int]] = {
    "default logit": (None, False, 1000),
    "default logit, imputed": (None, True, 300),
    "`LogisticRegression()`": (LogisticRegression(), False, 300),
    "forest, leaves of 1": (RandomForestClassifier(30), False, 30),
}


def simulate(n: int, slope: float, dropout: bool, rng: np.random.Generator) -> pd.DataFrame:
    """Non-responders choose A2 by z, which also drives the outcome and dropout."""
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    data["A1"], data["R"] = rng.choice([1, -1], n), rng.binomial(1, 0.3, n)
    second = np.where(rng.random(n) < expit(slope * data["z"]), 1, -1) * (1 - data["R"])
    mean = 0.5 * data["x"] + data["z"] + 2 * data["R"] + 0.3 * data["A1"] + 0.2 * second
    left = dropout & (data["R"] == 0) & (rng.random(n) < expit(data["z"] - 1.5))
    data["A2"] = second.mask((data["R"] == 1) | left)
    return data.assign(Y=(mean + rng.normal(size=n)).mask(left))


def one_trial(name: str, n: int, slope: float, rng: np.random.Generator) -> Floats:
    """The mean error and coverage of the four values, and whether anything was said."""
    model, imputed, _ = MODELS[name]
    data, seed = simulate(n, slope, imputed, rng), int(rng.integers(2**31))
    estimator: Any = SMARTERValue(DESIGN, propensity={"A2": model}, random_state=seed)
    if imputed:
        estimator = MultipleImputation(estimator, n_imputations=5, random_state=seed)
    with recorded(TrialWarning) as caught:
        try:
            found = record(estimator.fit(data, data["Y"]).values_, TRUTH)
        except InputError:
            return np.array([np.nan, np.nan, 1])
    warned = any(getattr(message, "kind", "") in ("weights", "convergence") for message in caught)
    errors = found[:, 0] - TRUTH
    return np.array([errors[::2].mean() - errors[1::2].mean(), found[:, 2].mean(), warned])


def study(names: list[str], options: Options) -> None:
    def rows() -> Iterator[list[object]]:
        for name in names:
            for n in (150, 600):
                for slope in (0, 0.7):
                    task = partial(one_trial, name, n, slope)
                    found = options.run(f"{name} {n} {slope}", task, MODELS[name][2])
                    bias, covered, warned = np.nanmean(found, axis=0)
                    error = np.nanstd(found[:, 0]) / np.sqrt(len(found))
                    figures = f"{bias:.3f} ± {error:.3f}", f"{covered:.1%}", f"{warned:.1%}"
                    yield [name, n, slope, len(found), *figures]

    header = ["Model", "n", "Slope", "Trials", "Bias of A2's effect", "Coverage", "Warned"]
    table("Estimated probabilities", header, rows())


if __name__ == "__main__":
    groups = {"logit": list(MODELS)[:2], "classifiers": list(MODELS)[2:]}
    main(__doc__, {key: partial(study, names) for key, names in groups.items()})
