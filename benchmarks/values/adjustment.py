"""What adjustment for the baseline visit gains, in a trial of a symptom score."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from benchmarks.harness import Floats, Options, table
from benchmarks.values.dropouts import cell, interval
from smarterlearn import InputError, SMARTDesign, SMARTERValue, Stage

_WEEKS = np.array([0, 4, 8, 12, 16])
_EFFECT = -3.5
_FITS: dict[str, dict[str, Any]] = {
    "unadjusted": {},
    "aipw": {"method": "aipw"},
    "pooled": {"method": "aipw", "outcome_model": "pooled"},
}


def _scores(n: int, rng: np.random.Generator) -> Floats:
    """People by weeks: an own level and speed, and AR(1) noise. First and last correlate 0.5."""
    noise = np.empty((n, len(_WEEKS)))
    noise[:, 0] = rng.normal(size=n)
    for j in range(1, len(_WEEKS)):
        noise[:, j] = 0.5 * noise[:, j - 1] + np.sqrt(0.75) * rng.normal(size=n)
    level, speed = rng.normal(size=(2, n, 1))
    return 30 + 4 * level + (-8 + 3 * speed) * _WEEKS / 16 + 3.5 * noise


@dataclass(frozen=True)
class Setting:
    """A score under 25 at week 8 is a response, and the others are randomized again."""

    n: int
    first_share: float = 0.5
    #: If there are clinics, whole ones are randomized. Their sizes have a CV of 0.9.
    clinics: int = 0
    #: Whether a clinic responds as a whole, by its mean score.
    as_a_whole: bool = False
    #: Whether the slope on the baseline differs by arm and bends, and the noise is skewed.
    wrong: bool = False

    @property
    def design(self) -> SMARTDesign:
        options = {1: self.first_share, -1: 1 - self.first_share}
        stages = [
            Stage("A1", options, covariates=["y0"]),
            Stage("A2", {0: options, 1: None}, given="R"),
        ]
        return SMARTDesign(stages, cluster="clinic" if self.clinics else None)

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        unit = np.arange(self.n)
        if self.clinics:
            sizes = rng.gamma(1 / 0.81, 0.81 * self.n / self.clinics, self.clinics)
            unit = np.repeat(np.arange(self.clinics), np.maximum(sizes.round().astype(int), 1))
        scores = _scores(len(unit), rng)
        if self.clinics:
            scores[:, 1:] += 2.05 * rng.normal(size=self.clinics)[unit, None]
        a1, a2 = np.where(rng.random((2, unit.max() + 1)) < self.first_share, 1, -1)[:, unit]
        scores += _EFFECT * (a1 == 1)[:, None] * _WEEKS / 16
        if self.wrong:
            z = (scores[:, 0] - 30) / np.hypot(4, 3.5)
            scores[:, -1] += 2 * a1 * z + 1.5 * (z**2 - 1) + 3 * (rng.exponential(size=len(z)) - 1)
        data = pd.DataFrame(scores, columns=[f"y{week}" for week in _WEEKS]).assign(clinic=unit)
        score = data.groupby("clinic")["y8"].transform("mean") if self.as_a_whole else data["y8"]
        return data.assign(A1=a1, R=(score < 25) * 1, A2=np.where(score < 25, np.nan, a2))


def _ancova_width(data: pd.DataFrame) -> float:
    matrix = np.column_stack([data["A1"] == 1, np.ones(len(data)), data["y0"]])
    squares, df = np.linalg.lstsq(matrix, data["y16"])[1].item(), len(data) - 3
    return (
        2 * stats.t.ppf(0.975, df) * np.sqrt(squares / df * np.linalg.inv(matrix.T @ matrix)[0, 0])
    )


def _adjusted(setting: Setting, rng: np.random.Generator) -> Floats:
    data = setting.draw(rng)
    results = np.full((len(_FITS), 6), np.nan)
    for j, settings in enumerate(_FITS.values()):
        try:
            fit = SMARTERValue(setting.design, **settings).fit(data, data["y16"])
        except InputError:
            continue
        effect, truth = fit.main_effect(), 22 + _EFFECT * np.array([1, 1, 0, 0])
        rejects, covered = (
            effect.summary()["p_value"].item() < 0.05,
            interval(fit.values_, truth)[1],
        )
        results[j] = *interval(effect, _EFFECT), rejects, covered, _ancova_width(data)
    return results


SETTINGS = {
    "n = 200": Setting(200),
    "n = 80, 2:1": Setting(80, 2 / 3),
    "n = 100, wrong model": Setting(100, 2 / 3, wrong=True),
    "n = 400, wrong model": Setting(400, 2 / 3, wrong=True),
    "30 clinics": Setting(360, clinics=30),
    "30 clinics that respond as a whole": Setting(360, clinics=30, as_a_whole=True),
}


def adjustment(options: Options) -> None:
    """The main effect of the first stage, and the coverage of the four values."""
    rows = []
    for name, setting in SETTINGS.items():
        runs = options.run(f"adjustment {name}", partial(_adjusted, setting), 600)
        for fit, own in zip(_FITS, runs.swapaxes(0, 1), strict=True):
            power, values, ancova = np.nanmean(own[:, 3:], axis=0)
            figures = f"{np.nanstd(own[:, 0]):.2f}", f"{100 * power:.0f}", f"{100 * values:.1f}"
            usual = "" if setting.clinics else f"{ancova:.2f}"
            rows.append([name, fit, cell(own[:, :3]), *figures, usual, np.isnan(own[:, 0]).sum()])
    header = ["trial", "fit", "bias / coverage, % / width", "SD", "power, %", "values' coverage"]
    table("Adjustment for the baseline", [*header, "ANCOVA's width", "refused"], rows)


def _second_outcome(n: int, rng: np.random.Generator) -> Floats:
    """A second score tracks the final one, and arm 1 loses those who do badly on it."""
    data = Setting(n).draw(rng)
    for week in (4, 8, 12):
        data[f"z{week}"] = (data["y16"] - 22) / 6 + 0.7 * rng.normal(size=n)
    for week, blanks in ((8, ["y12", "z12", "y16"]), (12, ["y16"])):
        odds = -2.2 + 0.8 * data[f"z{week}"] * (data["A1"] == 1)
        data.loc[rng.random(n) < expit(odds), blanks] = np.nan
    design = SMARTDesign.nonresponders_rerandomized(
        baseline=["y0"], intermediate=["y4", "z4", "y8", "z8"]
    )
    own, both = ["y0", "y4", "y8", "y12"], ["y0", "y4", "z4", "y8", "z8", "y12", "z12"]
    fits = (SMARTERValue(design, [], auxiliary=columns) for columns in (own, both))
    return np.array([interval(fit.fit(data, data["y16"]).main_effect(), _EFFECT) for fit in fits])


def second_outcome(options: Options) -> None:
    """Leaving depends on the visits of a second outcome."""
    rows = []
    for n in (400, 100):
        runs = options.run(f"second outcome {n}", partial(_second_outcome, n), 500)
        rows.append([n, *map(cell, runs.swapaxes(0, 1))])
    header = ["n", "the outcome's own visits", "both outcomes' visits"]
    table("A second outcome: bias / coverage, % / width", header, rows)
