"""Simulated trials with a known truth, for the studies and tests of `QLearner`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.harness import Floats
from smarterlearn import QLearner, SMARTDesign, Stage

TWO_STAGES = SMARTDesign(
    [Stage("A1", [1, -1], covariates=["X1"]), Stage("A2", [1, -1], covariates=["X2"])]
)
RESPONDERS = SMARTDesign.nonresponders_rerandomized(baseline=["X1"], intermediate=["X2"])
NONREGULAR_FORMULAS = {"A1": "X1 * A1", "A2": "X1 * A1 + X2 + A2 + X2:A2 + A1:A2"}


def signs(rng: np.random.Generator, n: int, chance: float | Floats = 0.5) -> Floats:
    """1 with the given chance, else -1."""
    return np.where(rng.random(n) < chance, 1.0, -1.0)


@dataclass(frozen=True)
class Nonregular:
    """A model in the style of Chakraborty, Laber and Zhao (2013), with every variable -1 or 1.

    Y = g1 + g2 X1 + g3 A1 + g4 X1 A1 + A2 (g5 + g6 X2 + g7 A1) + N(0, 1), and the log odds of
    X2 = 1 are d1 X1 + d2 A1.
    """

    gamma: tuple[float, ...]
    delta: tuple[float, float]

    def draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        g, (x1, a1, a2) = self.gamma, (signs(rng, n) for _ in range(3))
        x2 = signs(rng, n, expit(self.delta[0] * x1 + self.delta[1] * a1))
        mean = g[0] + g[1] * x1 + g[2] * a1 + g[3] * x1 * a1 + a2 * (g[4] + g[5] * x2 + g[6] * a1)
        return pd.DataFrame({"X1": x1, "A1": a1, "X2": x2, "A2": a2, "Y": rng.normal(mean)})

    @property
    def first_stage(self) -> Floats:
        """The true coefficients of 1, X1, A1 and X1 A1, by enumeration."""
        g, x1, a1 = self.gamma, np.array([1, 1, -1, -1]), np.array([1, -1, 1, -1])
        matrix = np.column_stack([np.ones(4), x1, a1, x1 * a1])
        p = expit(self.delta[0] * x1 + self.delta[1] * a1)
        gain = p * abs(g[4] + g[5] + g[6] * a1) + (1 - p) * abs(g[4] - g[5] + g[6] * a1)
        return np.array(g[:4]) + matrix.T @ gain / 4


NONREGULAR = {
    "1": Nonregular((0, 0, 0, 0, 0, 0, 0), (0.5, 0.5)),
    "2": Nonregular((0, 0, 0, 0, 0.01, 0, 0), (0.5, 0.5)),
    "3": Nonregular((0, 0, -0.5, 0, 0.5, 0, 0.5), (0.5, 0.5)),
    "4": Nonregular((0, 0, -0.5, 0, 0.5, 0, 0.49), (0.5, 0.5)),
    "5": Nonregular((0, 0, -0.5, 0, 1, 0.5, 0.5), (1, 0)),
    "6": Nonregular((0, 0, -0.5, 0, 0.25, 0.5, 0.5), (0.1, 0.1)),
    "A": Nonregular((0, 0, -0.25, 0, 0.75, 0.5, 0.5), (0.1, 0.1)),
    "B": Nonregular((0, 0, 0, 0, 0.25, 0, 0.25), (0, 0)),
    "C": Nonregular((0, 0, 0, 0, 0.25, 0, 0.24), (0, 0)),
}


def _curved_mean(data: pd.DataFrame) -> Floats:
    return (data["A1"] * (data["X1"] ** 2 - 1) + data["A2"] * (data["X2"] ** 2 - 1)).to_numpy()


def curved_trial(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """A `TWO_STAGES` trial in which each treatment helps at both ends of its covariate's range."""
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["X1", "X2"])
    data = data.assign(A1=signs(rng, n), A2=signs(rng, n))
    return data.assign(Y=rng.normal(_curved_mean(data)))


def followed(learner: QLearner, data: pd.DataFrame) -> pd.DataFrame:
    """The same people under a learner's recommendations, where X2 does not depend on A1."""
    data = data.assign(A1=learner.predict(data.drop(columns=["A1", "A2"]))["A1"])
    return data.assign(A2=learner.predict(data)["A2"])


def curved_value(learner: QLearner, rng: np.random.Generator, n: int = 5000) -> float:
    """A learner's true value in `curved_trial`. The best is 1.94, and every fixed regime has 0."""
    return float(_curved_mean(followed(learner, curved_trial(n, rng))).mean())


def noise_trial(n: int, rng: np.random.Generator, dropout: float = 0.0) -> pd.DataFrame:
    """A trial for `TWO_STAGES` or `RESPONDERS` in which every regime has the value 0."""
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["X1", "X2", "Y"])
    data = data.assign(A1=signs(rng, n), R=(rng.random(n) < 0.4).astype(int), A2=signs(rng, n))
    data.loc[rng.random(n) < dropout, ["A2", "Y"]] = np.nan
    return data


#: Sicker people are more often given A2 = 1, with known probabilities.
TILTED = SMARTDesign(
    [
        Stage("A1", [1, -1], covariates=["X1"]),
        Stage("A2", [1, -1], covariates=["X2"], probability="P2"),
    ]
)


def tilted_trial(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """A `TILTED` trial with a quadratic main effect; A2 has 0.5 and X2:A2 has 1 as coefficients."""
    x1, x2 = rng.uniform(-2, 2, size=(2, n))
    a1, a2 = signs(rng, n), signs(rng, n, expit(x2))
    y = rng.normal(x2**2 + 0.5 * x1 * a1 + a2 * (0.5 + x2))
    return pd.DataFrame({"X1": x1, "A1": a1, "X2": x2, "A2": a2, "P2": expit(a2 * x2), "Y": y})
