"""Coverage of net benefit, Fieller's set and Dunnett's limits, with blanks in different people."""

from functools import partial

import numpy as np

from benchmarks.harness import Floats, Options, main, table
from smarterlearn import SMARTDesign, SMARTERValue
from smarterlearn.planning import simulate_trial

REPLICATES = 1000
DESIGN = SMARTDesign.nonresponders_rerandomized()
RESPONSE, WORTH, REFERENCE = 0.4, 150, "(-1, -1)"
#: Against the reference, for the regimes (1, 1), (1, -1) and (-1, 1).
EFFECTS = np.array([0.8, 0.8, 0]) + (1 - RESPONSE) * 0.3 * np.array([1, 0, 1])
COSTS = np.array([100, 100, 0]) + (1 - RESPONSE) * 60 * np.array([1, 0, 1])


def _trial(n: int, skewed: bool, rng: np.random.Generator) -> Floats:
    """Whether each interval covers. Those who do better cost less."""
    X, noise = simulate_trial(DESIGN, RESPONSE, n, random_state=rng)
    first, second, responds = X["A1"] == 1, X["A2"] == 1, X["R"] == 1
    effect = 0.8 * first + 0.3 * second + 0.5 * responds + noise
    spread = -0.6 * noise + 0.8 * rng.standard_normal(n)
    cost = 300 + 100 * first + 60 * second - 50 * responds
    cost = cost * np.exp(0.6 * spread - 0.6**2 / 2) if skewed else cost + 80 * spread
    effect = effect.mask(rng.random(n) < np.where(responds, 0.1, 0.2))
    cost = cost.mask(rng.random(n) < np.where(first, 0.2, 0.1))
    effects, costs = (
        SMARTERValue(DESIGN).fit(X, y).values_.pairwise(reference=REFERENCE) for y in (effect, cost)
    )
    limits = [
        ((WORTH * effects - costs).summary()[:1], (WORTH * EFFECTS - COSTS)[:1]),
        (costs.per(effects)[:1], (COSTS / EFFECTS)[:1]),
        (effects.summary(adjust="simultaneous"), EFFECTS),
    ]
    covered = [((t["ci_low"] <= truth) & (truth <= t["ci_high"])).all() for t, truth in limits]
    return np.array([*covered, np.isinf(limits[1][0]["ci_high"].item())], dtype=float)


def coverage(options: Options) -> None:
    rows = []
    for skewed in (False, True):
        for n in (100, 400):
            costs = "lognormal" if skewed else "normal"
            found = options.run(f"{costs} costs, {n}", partial(_trial, n, skewed), REPLICATES)
            rows.append([costs, n, *(f"{100 * share:.1f}" for share in found.mean(axis=0))])
    header = ["costs", "n", "net benefit, %", "Fieller, %", "Dunnett, %", "Fieller unbounded, %"]
    table("coverage", header, rows)


if __name__ == "__main__":
    main(__doc__, {"coverage": coverage})
