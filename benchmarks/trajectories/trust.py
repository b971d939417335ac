"""Coverage of `WeightedReplicatedGEE` on curved, rare, skewed, clustered and incomplete data."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import Floats, Options, main, table
from benchmarks.trajectories.trials import TIMES, Visits
from smarterlearn import InputError, WeightedReplicatedGEE

Cases = dict[str, tuple[Visits, dict[str, Any]]]

FREE = {"trajectory": "saturated"}
EFFECT = (0, 0, 0, 0.4, 0.4)
#: The six pairs of regimes in the order of `pairwise`, and those among them that start alike.
PAIRS = np.array([np.eye(4)[i] - np.eye(4)[j] for i in range(4) for j in range(i + 1, 4)])
SAME_START = np.array([True, False, False, False, False, True])


def _trial(
    trial: Visits, settings: dict[str, Any], truth: Floats, rng: np.random.Generator
) -> Floats:
    """Coverage for the last visit and the average, then a rejection, no width, and an estimate."""
    data = trial.draw(rng)
    model = WeightedReplicatedGEE(trial.design, times=TIMES, **{"family": trial.family, **settings})
    try:
        model.fit(data, data[trial.outcomes])
        last, average = model.mean(), model.auc(average=True)
        rejects = np.ptp(truth[:, -1]) < 1e-12 and last.test_equal().p_value < 0.05
    except InputError:
        return np.full(9, np.nan)
    found = []
    for means, true in ((last, truth[:, -1]), (average, np.trapezoid(truth, TIMES) / TIMES[-1])):
        own, pairs = (
            each.summary()[["ci_low", "ci_high"]].to_numpy().T for each in (means, means.pairwise())
        )
        covered = (pairs[0] - 1e-9 <= PAIRS @ true) & (PAIRS @ true <= pairs[1] + 1e-9)
        found += [np.mean((own[0] <= true) & (true <= own[1]))]
        found += [covered[SAME_START].mean(), covered[~SAME_START].mean()]
        if means is last:
            narrow = np.mean(own[1] - own[0] < 1e-6)
    return np.array([*found, rejects, narrow, average.estimate @ [0.5, 0.5, -0.5, -0.5]])


def _study(options: Options, title: str, cases: Cases, replicates: int = 400) -> None:
    rows = []
    for name, (trial, settings) in cases.items():
        truth = trial.truth()
        # Cases that differ only in their settings have the same seed, and so the same trials.
        seed = f"{title} {[each for each, _ in cases.values()].index(trial)}"
        results = options.run(seed, partial(_trial, trial, settings, truth), replicates)
        fitted = results[~np.isnan(results[:, 0])]
        shares = [f"{100 * share:.1f}" for share in fitted.mean(axis=0)]
        size = shares[6] if np.ptp(truth[:, -1]) < 1e-12 else ""
        last, average = " / ".join(shares[:3]), " / ".join(shares[3:6])
        spread = f"{fitted[:, 8].std():.3f}"
        rows.append(
            [name, last, average, size, shares[7], spread, f"{len(fitted)} of {len(results)}"]
        )
    header = [
        "trial",
        "last visit",
        "average",
        "size",
        "no width",
        "SD of A1's effect",
        "trials fitted",
    ]
    table(f"{title}: coverage (%) of means / same start / other pairs", header, rows)


def shapes(options: Options) -> None:
    steps = Visits(200, (0, 0.6, 0.8, 1.3, 1.3), (0, 0.2, 0.2, 0.2, 0.2), EFFECT)
    fading = Visits(200, (0, 0.8, 1, 1.2, 1.2), (0, 0.3, 0.3, 0.2, 0), (0, 0, 0, 0.5, 0.1))
    cases: Cases = {}
    for name, trial in {"a step": steps, "a fading effect": fading}.items():
        cases |= {f"{name}, piecewise": (trial, {}), f"{name}, saturated": (trial, FREE)}
    _study(options, "Curved trajectories, n = 200", cases)


def outcomes(options: Options) -> None:
    rare = Visits(60, (-2.4,) * 5, family="binomial")
    common = Visits(150, (2.2,) * 5, (0, 0.4, 0.4, 0.4, 0.4), (0, 0, 0, 0.5, 0.5), "binomial")
    counts = Visits(80, (0.7,) * 5, family="poisson")
    cases: Cases = {
        "10% events, n = 60": (rare, FREE),
        "10% events, n = 100, piecewise": (replace(rare, n=100), {}),
        "10% events, n = 150": (replace(rare, n=150), FREE),
        "90% events with effects, n = 150": (common, FREE),
        "counts, n = 80, poisson": (counts, FREE),
        "counts, n = 80, gaussian": (counts, {**FREE, "family": "gaussian"}),
    }
    _study(options, "Rare events and skewed counts", cases)


def few_units(options: Options) -> None:
    trials = {
        "16 clusters": Visits(16, icc=0.16),
        "24 clusters": Visits(24, icc=0.16, size=10),
        "80% responders, n = 60": Visits(60, response=1.56),
    }
    cases: Cases = {}
    for name, trial in trials.items():
        cases[f"{name}, no effect"] = trial, FREE
        cases[f"{name}, an effect of A2"] = replace(trial, second=EFFECT), FREE
    trial = trials["80% responders, n = 60"]
    cases["80% responders, n = 60, no effect, CR2"] = trial, {**FREE, "cov_type": "CR2"}
    cases["80% responders, n = 60, an effect of A2, CR2"] = (
        replace(trial, second=EFFECT),
        {**FREE, "cov_type": "CR2"},
    )
    _study(options, "Few units on a path", cases)


def baselines(options: Options) -> None:
    rising = Visits(100, (0, 0.5, 1, 1, 1))
    cases: Cases = {
        "n = 100, independence": (rising, FREE),
        "n = 100, unstructured": (rising, {**FREE, "correlation": "unstructured"}),
        "n = 150, 3% of x blank": (
            replace(rising, n=150, blank=0.03),
            {**FREE, "missing_baseline": "mean"},
        ),
    }
    _study(options, "The first visit, and a blank covariate", cases)


if __name__ == "__main__":
    main(__doc__, {study.__name__: study for study in (shapes, outcomes, few_units, baselines)})
