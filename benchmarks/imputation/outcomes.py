"""Coverage after imputing binary, count and clustered outcomes, with dropouts and missed visits.

Run as ``python -m benchmarks.imputation.outcomes [kind ...]``.
"""

import argparse
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.imputation.coverage import COLUMNS, SEED, figures, print_ranges
from smarterlearn import SMARTDesign, TrialWarning, WeightedReplicatedGEE
from smarterlearn._models._parallel import run_seeded
from smarterlearn.impute import MultipleImputation

#: By kind: the family, the number of randomized units, and the people in each.
KINDS = {
    "binary": ("binomial", 300, 1),
    "count": ("poisson", 300, 1),
    "clustered": ("gaussian", 60, 8),
}
VISITS = ["Y0", "Y1", "Y2"]
REGIMES = [(1, 1), (1, -1), (-1, 1), (-1, -1)]


def complete_data(
    kind: str, units: int, rng: np.random.Generator, regime: tuple[int, int] | None = None
) -> pd.DataFrame:
    """Three visits that share a person's own level, so no imputation model is exactly right."""
    size = KINDS[kind][2]
    unit = np.repeat(np.arange(units), size)
    first, second = (
        rng.choice([1, -1], (2, units)) if regime is None else np.outer(regime, [1] * units)
    )
    level = rng.normal(size=units)
    response = rng.random(units) < expit(0.3 * first + level * (size == 1))
    effect = np.column_stack([0 * first, 0.3 * first, 0.3 * first + 0.4 * second * ~response])
    own = level[unit] if size == 1 else 0.5 * level[unit] + rng.normal(size=len(unit))
    linked = effect[unit] + own[:, None]
    if kind == "binary":
        outcomes = rng.binomial(1, expit(1.5 * linked - 0.5))
    elif kind == "count":
        outcomes = rng.poisson(np.exp(1 + 0.6 * linked))
    else:
        outcomes = rng.normal(linked, 0.7)
    design = {"A1": first, "R": 1.0 * response, "A2": np.where(response, np.nan, second)}
    data = pd.DataFrame(design).iloc[unit].reset_index(names="site")
    return data.assign(**dict(zip(VISITS, outcomes.T.astype(float), strict=True)))


def with_blanks(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """About 30% leave, by their latest visit, and 15% of the others miss the middle one."""
    standing = ((data[VISITS] - data[VISITS].mean()) / data[VISITS].std()).clip(-2, 2)
    early, missed, late = rng.random((3, len(data)))
    early, missed = early < expit(-2.2 - standing["Y0"]), missed < 0.15
    late = early | (late < expit(-1.6 - standing["Y1"].where(~missed, standing["Y0"])))
    blanks = {"Y1": early | missed, "R": early, "A2": early, "Y2": late}
    return data.assign(**{name: data[name].mask(rows) for name, rows in blanks.items()})


def replicate(kind: str, rng: np.random.Generator) -> list[np.ndarray]:
    """The last visit's means and their differences: from available cases, then by imputation."""
    family, units, size = KINDS[kind]
    design = SMARTDesign.nonresponders_rerandomized(start=1, cluster="site" if size > 1 else None)
    gee = WeightedReplicatedGEE(design, times=[0, 1, 2], family=family, solver="batched")
    data = with_blanks(complete_data(kind, units, rng), rng)
    models: list[Any] = [gee, MultipleImputation(gee, n_imputations=8, random_state=rng)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrialWarning)
        means = [model.fit(data, data[VISITS]).mean() for model in models]
    return [np.vstack([m.summary()[COLUMNS], m.pairwise().summary()[COLUMNS]]) for m in means]


def truth(kind: str) -> pd.Series:
    """From two million people who all follow a regime."""
    units = 2_000_000 // KINDS[kind][2]
    means = {
        str(regime): complete_data(kind, units, np.random.default_rng(SEED), regime)["Y2"].mean()
        for regime in REGIMES
    }
    pairs = [(a, b) for i, a in enumerate(means) for b in list(means)[i + 1 :]]
    return pd.Series(means | {f"{a} - {b}": means[a] - means[b] for a, b in pairs})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", help=f"any of {', '.join(KINDS)}; by default all")
    parser.add_argument("--replicates", type=int, default=250)
    parser.add_argument("--n-jobs", type=int, default=1)
    options = parser.parse_args()
    print("| method | estimand | bias | SD | SE | width | coverage, % |\n" + "| --- " * 7 + "|")
    for kind in options.kinds or KINDS:
        settings = {"random_state": SEED, "n_jobs": options.n_jobs, "description": kind}
        results = np.array(run_seeded(partial(replicate, kind), options.replicates, **settings))
        true = truth(kind)
        for i, method in enumerate(["available cases", "imputation"]):
            print_ranges(f"{kind}, {method}", figures(results[:, i], true), digits=3)


if __name__ == "__main__":
    main()
