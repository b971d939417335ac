"""Coverage of intervals and size of tests of `WeightedReplicatedGEE`, on simulated trials."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Floats, Options, main, record, table
from smarterlearn import Estimates, InputError, SMARTDesign, WeightedReplicatedGEE
from smarterlearn.datasets import SimulatedTrial, make_autism, make_extend

COV_TYPES = ("sandwich", "CR2", "CR3", "small_sample")
WEIGHTS = {"A1": "age + Y0", "A2": "Y0 + Y12"}
CONTRASTS = ("(1, 1) - (1, -1)", "(1, 1) - (-1)", "(1, -1) - (-1)")


def fit(trial: SimulatedTrial, **settings: Any) -> WeightedReplicatedGEE:
    settings = {"correlation": "ar1", "solver": "batched", **settings}
    model = WeightedReplicatedGEE(trial.design, times=trial.times, **settings)
    return model.fit(trial.data, trial.data[trial.outcomes])


def true_auc(trial: SimulatedTrial) -> Floats:
    return np.trapezoid(trial.trajectories.to_numpy(), trial.times)


def _errors(estimates: Estimates, truth: Floats) -> Estimates:
    """Estimates minus the truth, whose true values are all equal."""
    errors = copy.copy(estimates)
    errors._values = estimates._values - truth
    return errors


def _checks(estimates: Estimates, truth: Floats) -> Floats:
    """Whether each pair's interval covers, the share of regimes' that do, and a false rejection."""
    errors = _errors(estimates, truth)
    pairs, regimes = record(errors.pairwise(), [0]), record(errors, [0])
    return np.r_[pairs[:, 2], regimes[:, 2].mean(), errors.test_equal().p_value < 0.05]


def _autism(n: int, settings: list[dict[str, Any]], rng: np.random.Generator) -> Floats:
    trial = make_autism(n, random_state=rng)
    try:
        return np.array([_checks(fit(trial, **each).auc(), true_auc(trial)) for each in settings])
    except InputError:
        return np.full((len(settings), 5), np.nan)


def _percent(shares: Floats) -> list[str]:
    return [f"{100 * share:.1f}" for share in np.atleast_1d(shares)]


def _fitted(results: Floats) -> str:
    return f"{np.isfinite(results.reshape(len(results), -1)).all(axis=1).sum()} of {len(results)}"


def _autism_table(
    options: Options, title: str, cases: dict[str, Any], sizes: dict[int, int]
) -> None:
    rows = []
    for n, replicates in sizes.items():
        results = options.run(f"{title} {n}", partial(_autism, n, [*cases.values()]), replicates)
        for name, shares in zip(cases, np.nanmean(results, axis=0), strict=True):
            rows.append([n, name, *_percent(shares), _fitted(results)])
    table(title, ["n", "fit", *CONTRASTS, "regimes", "test_equal rejects", "trials fitted"], rows)


def variances(options: Options) -> None:
    cases = {cov_type: {"cov_type": cov_type} for cov_type in COV_TYPES}
    _autism_table(
        options,
        "Coverage (%) of AUC intervals, autism design, AR(1)",
        cases,
        {61: 3000, 100: 2000, 300: 2000},
    )


def settings(options: Options) -> None:
    cases = {
        "independence": {"correlation": "independence"},
        "unstructured, by visit": {"correlation": "unstructured", "variance": "visit"},
        "estimated weights": {"propensity": WEIGHTS},
        "estimated weights, sandwich": {"propensity": WEIGHTS, "cov_type": "sandwich"},
    }
    _autism_table(
        options, "Coverage (%) of AUC intervals under other settings", cases, {61: 1000, 300: 600}
    )


def _extend(rng: np.random.Generator) -> Floats:
    trial = make_extend(random_state=rng)
    means = fit(trial, trajectory="spline").mean()
    errors = _errors(means, trial.trajectories.to_numpy()[:, -1])
    return np.array([record(errors, [0])[:, 2].mean(), errors.test_equal().p_value < 0.05])


def extend(options: Options) -> None:
    results = options.run("ExTEND", _extend, 600)
    rows = [[*_percent(results.mean(axis=0)), len(results)]]
    header = ["coverage of regimes", "test_equal rejects", "trials"]
    table("Means at week 16 (%), ExTEND design, n = 250, splines, AR(1)", header, rows)


def binary_trial(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """The autism look-alike with its outcomes cut at 40, and no difference between regimes."""
    data = _null_autism(n, rng)
    return data.assign(**{y: 1.0 * (data[y] > 40) for y in ("Y0", "Y12", "Y24", "Y36")})


def _null_autism(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Arm 1 of the look-alike, with labels drawn afresh so that treatments do nothing."""
    data = make_autism(4 * n, effect=0, random_state=rng).data.query("A1 == 1").iloc[:n]
    return data.assign(A1=rng.choice([1, -1], n), A2=rng.choice([1, -1], n))


def cluster_trial(clusters: int, rng: np.random.Generator) -> pd.DataFrame:
    """Clusters of 3 to 15 people, an intraclass correlation of 0.1, and no treatment effects."""
    site = np.repeat(np.arange(clusters), rng.integers(3, 16, clusters))
    level = rng.normal(0, 0.1**0.5, clusters)
    columns = {
        "A1": rng.choice([1, -1], clusters)[site],
        "R": (level + rng.normal(0, 0.3, clusters) > 0.1).astype(int)[site],
        "A2": rng.choice([1, -1], clusters)[site],
    }
    person = level[site] + rng.normal(0, 0.4**0.5, len(site))
    visits = {f"Y{t}": person + rng.normal(0, 0.5**0.5, len(site)) for t in (0, 12, 24, 36)}
    return pd.DataFrame({"site": site, **columns, **visits})


def _null(
    draw: Callable[[np.random.Generator], pd.DataFrame],
    design: SMARTDesign,
    family: str,
    rng: np.random.Generator,
) -> Floats:
    data, rows = draw(rng), []
    for cov_type in ("sandwich", "small_sample"):
        model = WeightedReplicatedGEE(design, times=[0, 12, 24, 36], trajectory="saturated")
        model.set_params(family=family, correlation="ar1", cov_type=cov_type, solver="batched")
        try:
            areas = model.fit(data, data[["Y0", "Y12", "Y24", "Y36"]]).auc(average=True)
            covered = record(areas.pairwise(), [0])[:, 2]
            rows.append([covered[0], covered[1:].mean(), areas.test_equal().p_value < 0.05])
        except InputError:
            rows.append([np.nan] * 3)
    return np.array(rows)


def other_outcomes(options: Options) -> None:
    autism = SMARTDesign.one_arm_rerandomized(baseline=["age"], start=12)
    clustered = SMARTDesign.nonresponders_rerandomized(start=12, cluster="site")
    cases = {
        "binary, n = 100": partial(_null, partial(binary_trial, 100), autism, "binomial"),
        "30 clusters": partial(_null, partial(cluster_trial, 30), clustered, "gaussian"),
    }
    rows = []
    for name, task in cases.items():
        results = options.run(name, task, 1000)
        for cov_type, shares in zip(COV_TYPES[::3], np.nanmean(results, axis=0), strict=True):
            rows.append([name, cov_type, *_percent(shares), _fitted(results)])
    header = [
        "trial",
        "cov_type",
        CONTRASTS[0],
        "other pairs",
        "test_equal rejects",
        "trials fitted",
    ]
    table("Coverage (%) of AUC contrasts, saturated model, AR(1)", header, rows)


def _model_checks(n: int, bend: float, rng: np.random.Generator) -> Floats:
    trial = make_autism(n, random_state=rng)
    trial.data["Y24"] += bend
    model, saturated = fit(trial), fit(trial, trajectory="saturated")
    plain = fit(trial, cov_type="sandwich")
    rejects = [each.lack_of_fit().p_value < 0.05 for each in (plain, model)]
    return np.array([*rejects, saturated.qic() < model.qic()])


def model_choice(options: Options) -> None:
    rows = []
    for n, bend in ((61, 0), (300, 0), (61, 3)):
        results = options.run(f"fit {n} {bend}", partial(_model_checks, n, bend), 500)
        rows.append([n, bend, *_percent(results.mean(axis=0)), len(results)])
    header = ["n", "added at week 24", "rejects, sandwich", "rejects, default"]
    table(
        "Lack of fit (%) of the piecewise model", [*header, "QIC prefers saturated", "trials"], rows
    )


if __name__ == "__main__":
    studies = variances, settings, extend, other_outcomes, model_choice
    main(__doc__, {study.__name__: study for study in studies})
