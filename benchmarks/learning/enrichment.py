"""The value of learned regimes in appendix E and figure 3 of the SMARTer paper's supplement."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import integrate, stats

from benchmarks.harness import Floats, Options, main, table
from smarterlearn import QLearner
from smarterlearn.datasets import make_learning

DROPOUT = (0, 0.2, 0.4, 0.5, 0.6, 0.8, 1)
SAMPLES = {
    "completers only": None,
    "enriched": "random",
    "A1 depends on baseline": "baseline",
    "A1 depends on outcomes": "outcome",
}


def _best_value() -> float:
    """E[2 max(R1, 0)], where R1 is normal with mean 1 + |S1| and standard deviation 2."""

    def given(s: float) -> float:
        z = (1 + s) / 2
        return float(8 * (z * stats.norm.cdf(z) + stats.norm.pdf(z)) * stats.norm.pdf(s))

    return float(integrate.quad(given, 0, np.inf)[0])


BEST = _best_value()


def true_value(learner: QLearner, rng: np.random.Generator, n: int = 4000) -> float:
    """The best value, less the learner's shortfall on fresh people with the same errors."""
    baseline = learner.design.stages[0].covariates
    people = pd.DataFrame(rng.normal(size=(n, len(baseline))), columns=baseline)
    rest, rules = 1 + 2 * rng.normal(size=n), learner.regime_.rules
    people["A1"] = rules["A1"](people)
    people["R1"] = rest + people["A1"] * people["S1"]
    best = 2 * np.maximum(rest + people["S1"].abs(), 0)
    return BEST - float(np.mean(best - people["R1"] * (1 + rules["A2"](people))))


def learn(dropout: float, enrichment: str | None, rng: np.random.Generator) -> Floats:
    """The true value of the regime learned from one trial of 200, enriched by 200 or not at all."""
    m, treatment = (0, "random") if enrichment is None else (200, enrichment)
    trial = make_learning(
        200, m, completion=1 - dropout, enrichment_treatment=treatment, random_state=rng
    )
    data = trial.data[trial.y.notna()] if enrichment is None else trial.data
    learner = QLearner(trial.design, rewards={"A1": "R1"}).fit(data, data["Y"])
    return np.array(true_value(learner, rng))


def figure_3(options: Options) -> None:
    """Mean values, with Monte Carlo errors."""

    def cell(dropout: float, name: str) -> str:
        if dropout == 1 and SAMPLES[name] is None:
            return "none"
        values = options.run(f"{name}, {dropout}", partial(learn, dropout, SAMPLES[name]), 400)
        return f"{values.mean():.3f} ({values.std() / len(values) ** 0.5:.3f})"

    rows = ([f"{rate:.0%}", *(cell(rate, name) for name in SAMPLES)] for rate in DROPOUT)
    table(f"Mean value of the learned regime; the best is {BEST:.3f}", ["dropout", *SAMPLES], rows)


if __name__ == "__main__":
    main(__doc__, {"figure3": figure_3})
