"""Bias, coverage and test size of `SMARTERValue` beyond the papers' settings."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from benchmarks.harness import Floats, Options, record, table
from benchmarks.values.trials import THREE_STAGES, null_trial, three_stage_trial, three_stage_value
from smarterlearn import InputError, SMARTDesign, SMARTERValue
from smarterlearn.datasets import make_autism, make_learning, make_smarter

THREE_STAGE_TRIALS = 6000
WRONG = "A1 + A2 + A3"
THREE_STAGE_FITS: dict[str, dict[str, Any]] = {
    "smarter, right model": {},
    "aipw, right model": {"method": "aipw"},
    "smarter, no covariates": {"strata": []},
    "aipw, no covariates": {"method": "aipw", "outcome_model": WRONG},
    "ipw": {"method": "ipw"},
}
AUTISM_FITS: dict[str, dict[str, Any]] = {
    "default": {},
    "aipw": {"method": "aipw"},
    "strata=[]": {"strata": []},
    "sandwich": {"cov_type": "sandwich"},
}
_COLUMNS: dict[str, Any] = {"baseline": ["S"], "enrichment": "enriched"}
_ONE_ARM = SMARTDesign.one_arm_rerandomized(**_COLUMNS)
_NONRESPONDERS = SMARTDesign.nonresponders_rerandomized(**_COLUMNS)
_EVERYONE = SMARTDesign.everyone_rerandomized(**_COLUMNS)
SMALL_TRIALS: dict[str, tuple[SMARTDesign, dict[str, Any]]] = {
    "3 regimes, n = 61": (_ONE_ARM, {"n": 61}),
    "4 regimes, n = 24": (_NONRESPONDERS, {"n": 24}),
    "4 regimes, n = 60": (_NONRESPONDERS, {"n": 60}),
    "4 regimes, n = 40, m = 40": (_NONRESPONDERS, {"n": 40, "m": 40}),
    "8 regimes, n = 100": (_EVERYONE, {"n": 100}),
}


def _span(shares: Floats) -> str:
    return f"{100 * shares.min():.1f} to {100 * shares.max():.1f}"


def _figures(runs: Floats) -> list[str]:
    """Bias, standard deviation, mean standard error and coverage, from records of errors."""
    error, std_error, covers = runs.T
    bias = f"{error.mean():.3f} ± {error.std() / np.sqrt(len(error)):.3f}"
    return [
        bias,
        f"{error.std(ddof=1):.3f}",
        f"{std_error.mean():.3f}",
        f"{100 * covers.mean():.1f}",
    ]


def _three_stages(rng: np.random.Generator) -> Floats:
    data, results = three_stage_trial(rng), []
    truth = three_stage_value(1, 1, 1), three_stage_value(-1, -1, 1)
    for settings in THREE_STAGE_FITS.values():
        model = SMARTERValue(THREE_STAGES, ["(1, 1, 1)", "(-1, -1, 1)"], **settings)
        result = record(model.fit(data, data["Y"]).values_, truth)
        result[:, 0] -= truth
        results.append(result)
    return np.array(results)


def _control(rng: np.random.Generator) -> Floats:
    """The error of plain G-computation for (1, 1, 1), which is exactly unbiased here."""
    data = three_stage_trial(rng)
    entry, target = (data["joined2"] + 2 * data["joined3"]).to_numpy(), data["Y"].to_numpy()
    columns = data.assign(one=1.0)[["one", "X1", "A1", "X2", "A2", "X3", "A3"]].to_numpy()
    for k in (2, 1, 0):
        history, treatment = columns[:, : 2 * k + 2], columns[:, [2 * k + 2]]
        rows = ~np.isnan(target) & (entry <= k)
        fit = np.linalg.lstsq(np.hstack([history, history * treatment])[rows], target[rows])[0]
        target = np.hstack([history, history]) @ fit
    return np.array(target[entry == 0].mean() - three_stage_value(1, 1, 1))


def three_stage_control(options: Options) -> None:
    """The same trials as `three_stages`: what this shows as bias is the luck of the draw."""
    errors = options.run("three stages", _control, THREE_STAGE_TRIALS)
    row = f"{errors.mean():.4f} ± {errors.std() / len(errors) ** 0.5:.4f}", f"{errors.std():.3f}"
    table("Three stages, plain G-computation", ["bias", "SD"], [row])


def three_stages(options: Options) -> None:
    """Enrichment at two stages, continuous covariates, and dropout that depends on history."""
    runs, rows = options.run("three stages", _three_stages, THREE_STAGE_TRIALS), []
    for f, fit in enumerate(THREE_STAGE_FITS):
        for r, regime in enumerate(["(1, 1, 1)", "(-1, -1, 1)"]):
            rows.append([fit, regime, *_figures(runs[:, f, r])])
    table("Three stages", ["fit", "regime", "bias", "SD", "mean SE", "coverage, %"], rows)


def _flexible(truth: float, rng: np.random.Generator) -> Floats:
    trial, tree = (
        make_learning(400, 400, random_state=rng),
        DecisionTreeRegressor(min_samples_leaf=20),
    )
    model = SMARTERValue(
        trial.design, trial.regimes, method="aipw", outcome_model=tree, random_state=rng
    )
    return record(model.fit(trial.data, trial.y).values_, [truth])[0]


def flexible(options: Options) -> None:
    """A cross-fitted tree, on the optimal regime of the supplement's learning example."""
    example = make_learning()
    truth = example.value(example.regimes[0])
    runs = options.run("flexible", partial(_flexible, truth), 600)
    header = ["bias", "SD", "mean SE", "coverage, %"]
    table("A cross-fitted tree", header, [_figures(runs - [truth, 0, 0])])


def _autism(rng: np.random.Generator) -> Floats:
    trial = make_autism(61, dropout=0.15, random_state=rng)
    truth, results = trial.values.to_numpy(), np.full((len(AUTISM_FITS), 6), np.nan)
    truths = [*truth, truth[0] - truth[1], truth[0] - truth[2], truth[1] - truth[2]]
    for f, settings in enumerate(AUTISM_FITS.values()):
        try:
            model = SMARTERValue(trial.design, **settings)
            values = model.fit(trial.data, trial.data[trial.outcomes[-1]]).values_
        except InputError:
            continue
        results[f, :3] = record(values, truths[:3])[:, 2]
        results[f, 3:] = record(values.pairwise(), truths[3:])[:, 2]
    return results


def autism(options: Options) -> None:
    """Coverage in an autism-shaped trial of 61 children, of whom 15% drop out."""
    runs = options.run("autism", _autism, 2000)
    rows = [
        [fit, *(f"{100 * c:.1f}" for c in covered[:3]), _span(covered[3:]), refused]
        for fit, covered, refused in zip(
            AUTISM_FITS, np.nanmean(runs, 0), np.isnan(runs[..., 0]).sum(0), strict=True
        )
    ]
    header = ["fit", "(1, 1)", "(1, -1)", "(-1)", "differences", "refused"]
    table("Autism-shaped trial, coverage in %", header, rows)


def _small(
    design: SMARTDesign, shape: dict[str, Any], fits: list[Any], rng: np.random.Generator
) -> Floats:
    """For each fit: the shares of values and differences covered, and whether the test rejects."""
    data, results = null_trial(rng, **shape), np.full((len(fits), 3), np.nan)
    for f, settings in enumerate(fits):
        try:
            values = SMARTERValue(design, random_state=rng, **settings).fit(data, data["Y"]).values_
            differences, test = values.pairwise(), values.test_equal()
        except InputError:
            continue
        results[f] = (
            record(values, np.zeros(len(values)))[:, 2].mean(),
            record(differences, np.zeros(len(differences)))[:, 2].mean(),
            test.p_value < 0.05,
        )
    return results


def _small_rows(
    options: Options, name: str, fits: dict[str, Any], replicates: int
) -> list[list[Any]]:
    runs = options.run(name, partial(_small, *SMALL_TRIALS[name], list(fits.values())), replicates)
    return [
        [name, fit, *(f"{100 * share:.1f}" for share in shares), refused]
        for fit, shares, refused in zip(
            fits, np.nanmean(runs, 0), np.isnan(runs[..., 0]).sum(0), strict=True
        )
    ]


_SMALL_HEADER = ["trial", "fit", "values", "differences", "size of test_equal", "refused"]


def small(options: Options) -> None:
    """Small trials with one binary stratum, in which cells of one person are common."""
    fits = {"default": {}, "aipw": {"method": "aipw"}, "sandwich": {"cov_type": "sandwich"}}
    rows = (row for name in SMALL_TRIALS for row in _small_rows(options, name, fits, 1000))
    table("Small trials, coverage and size in %", _SMALL_HEADER, rows)


def bootstrap(options: Options) -> None:
    """The bootstrap in one of the small trials."""
    fits = {"bootstrap": {"cov_type": "bootstrap", "n_resamples": 100, "strata": []}}
    rows = _small_rows(options, "3 regimes, n = 61", fits, 400)
    table("Bootstrap of 100 resamples, coverage and size in %", _SMALL_HEADER, rows)


def _comparability(n: int, shift: float, rng: np.random.Generator) -> Floats:
    trial = make_smarter(n, n, enrichment_shift=shift, random_state=rng)
    model = SMARTERValue(trial.design, "(1, 1)").fit(trial.data, trial.y)
    return model.diagnostics().comparability["p_value"].to_numpy()


def comparability(options: Options) -> None:
    """The size and power of the test that the two samples have the same outcomes."""
    rows = []
    for n, shift in ((60, 0), (800, 0), (800, 0.2), (800, 0.4)):
        p = options.run(f"C.3 {n} {shift}", partial(_comparability, n, shift), 500)
        rows.append([n, shift, f"{100 * np.mean(p < 0.05):.1f}", f"{100 * np.mean(p < 1e-3):.1f}"])
    table("Test of comparability", ["n = m", "a", "rejects at 5%, %", "warns at fit, %"], rows)
