"""One stage of `AutoLearner`: from the trial's arrays to a standardized regression, and back."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind
from smarterlearn._models import StageFeatures, least_squares, option_sets
from smarterlearn._types import Column, Floats, Ints, Mask
from smarterlearn.learning._auto._fit import StageRegression, Surface, fit_surfaces
from smarterlearn.learning._auto._parts import SMALLEST_SPREAD
from smarterlearn.learning._history import HistoryColumns
from smarterlearn.learning._induction import InductionStep
from smarterlearn.learning._settings import LearnerSettings
from smarterlearn.learning._stage_model import FittedStage, available_options
from smarterlearn.trial import Stage, Trial, structure

#: How much likelier it is, before the data, that a column tailors a later stage if it is the
#: previous treatment or was recorded since. Those are the columns that trials collect to tailor on.
_RECENT = 3.0
#: The fit is iterative, and only follows an exact outcome to about this share of its spread.
_ACCURACY = 1e-6
#: A column whose range is below this share of its size is constant but for rounding.
_CONSTANT = 1e-12
#: Probabilities that vary by less than this within a history are the design's.
_SAME_PROBABILITY = 1e-9
#: With no more people than this for each coefficient, an exact linear fit may be an accident.
_PEOPLE_PER_COLUMN = 2


@dataclass(frozen=True)
class Standardizer:
    """Turns a history into z: centred, scaled, with blanks at 0 and no constant column."""

    columns: HistoryColumns
    #: The columns that count only for those with a choice, and the histories that have one.
    conditional: Mask
    has_choice: Mask
    varies: Mask
    #: Of the columns that vary: the least and greatest values, the mean and the scale.
    summary: Floats

    @classmethod
    def of(cls, trial: Trial, k: int, frame: pd.DataFrame, history: Ints) -> Self:
        columns, stage = HistoryColumns.of(frame, every_level=True), trial.design.stages[k]
        own = set(stage.covariates) - set(structure.tailoring(stage)) if k else set()
        conditional = np.array([source in own for source in columns.sources], dtype=bool)
        has_choice = np.array([branch.randomized for branch in structure.branches(stage)])
        values = columns.transform(frame)
        values[np.ix_(~has_choice[history], conditional)] = np.nan
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        varies = high - low > _CONSTANT * np.abs(high)
        values, low, high = values[:, varies], low[varies], high[varies]
        # Without the floor, a rare level would stand many standard deviations from the rest.
        two_valued = ((values == low) | (values == high) | np.isnan(values)).all(axis=0)
        scale = np.maximum(np.nanstd(values, axis=0), two_valued * SMALLEST_SPREAD * (high - low))
        summary = np.array([low, high, np.nanmean(values, axis=0), scale])
        return cls(columns, conditional, has_choice, varies, summary)

    @property
    def sources(self) -> list[Column]:
        return [c for c, kept in zip(self.columns.sources, self.varies, strict=True) if kept]

    def transform(self, frame: pd.DataFrame, history: Ints) -> Floats:
        """Values are held within one standard deviation of the range seen in fitting."""
        values, (low, high, mean, scale) = self.columns.transform(frame), self.summary
        values[np.ix_(~self.has_choice[history], self.conditional)] = np.nan
        values = np.clip(values[:, self.varies], low - scale, high + scale)
        return np.nan_to_num((values - mean) / scale)


@dataclass(frozen=True)
class AutoStage(FittedStage):
    """The fitted outcome f(z) + sum_w (t_w(a) - E[t_w | h]) g_w(z), in the target's units."""

    standardizer: Standardizer
    #: t_w: histories by labels by contrasts.
    contrasts: Floats
    #: E[t_w | h] by history, and its slopes on z where the probabilities vary within one.
    expected: Floats
    slopes: Floats
    f: Surface
    g: Surface
    location: float
    scale: float

    def q_of(self, frame: pd.DataFrame, history: Ints) -> Floats:
        z = self.standardizer.transform(frame, history)
        contrasts, expected = self.contrasts[history], self.expected[history] + z @ self.slopes
        expected = np.clip(expected, contrasts.min(axis=1), contrasts.max(axis=1))
        q = self.f(z) + np.einsum("iaw,iw->ia", contrasts - expected[:, None], self.g(z))
        return np.where(self.available[history], self.location + self.scale * q, np.nan)

    def without_choice(self, trial: Trial, rows: Ints) -> Floats:
        frame, history = self.features.frame(trial, rows), trial.stages[self.k].history[rows]
        return (
            self.location + self.scale * self.f(self.standardizer.transform(frame, history))[:, 0]
        )


def fit_auto_stage(
    trial: Trial, k: int, settings: LearnerSettings, step: InductionStep
) -> AutoStage:
    """Fit everyone whose target is known, with a choice or not."""
    stage, arrays = trial.design.stages[k], trial.stages[k]
    rows = np.flatnonzero(arrays.passed & (trial.entry <= k) & ~np.isnan(step.target))
    features = StageFeatures(trial.design, k, prune=False, blanks=True)
    features.fit_transform(trial, step.rows)
    frame, history, target = features.frame(trial, rows), arrays.history[rows], step.target[rows]
    standardizer = Standardizer.of(trial, k, frame, history)
    z, contrasts = standardizer.transform(frame, history), _contrasts(stage)
    assert step.balance is not None
    shares, weights = step.balance.shares[rows], step.balance.weights[rows]
    expected = np.einsum("ia,iaw->iw", shares, contrasts[history])
    centred = contrasts[history, arrays.treatment[rows]] - expected
    scale = float(target.std()) if np.ptp(target) > step.resolution else 0.0
    for option_set in option_sets(stage):
        if not option_set.options:
            continue
        inside = np.isin(history, option_set.branches)
        if _is_exact(z[inside], target[inside], step.resolution):
            centred[inside] = 0
        if inside.sum() > 1 and np.ptp(target[inside]) <= step.resolution:
            centred[inside] = 0
            where = f" with {option_set.text}" if option_set.text else ""
            Kind.TOO_FEW.warn(
                f"{features.title} rests on {inside.sum()} people{where} and finds "
                "the same outcome in all of them, so every option is tied."
            )
    earlier = [s.treatment for s in trial.design.stages[:k]]
    older = structure.history_columns(trial.design, k - 1) if k else ()
    sources = standardizer.sources
    data = StageRegression(
        z,
        (target - target.mean()) / scale if scale else np.zeros(len(rows)),
        centred,
        weights / weights.mean(),
        None if trial.cluster is None else np.unique(trial.cluster[rows], return_inverse=True)[1],
        # A category's dummies together count for more than one column, but not for as many.
        np.array([(1 if c in older else _RECENT) / np.sqrt(sources.count(c)) for c in sources]),
        np.flatnonzero([c in earlier for c in sources]),
    )
    return AutoStage(
        features,
        available_options(trial, k, step.rows),
        settings.sign,
        standardizer,
        contrasts,
        *_expectation(expected, z, history, len(contrasts)),
        *fit_surfaces(data),
        float(target.mean()),
        scale,
        resolution=_ACCURACY * scale,
    )


def _is_exact(z: Floats, target: Floats, resolution: float) -> bool:
    """Whether the history alone gives the target, which leaves the treatment nothing to explain."""
    if len(z) <= _PEOPLE_PER_COLUMN * (z.shape[1] + 1):
        return False
    z, target = z - z.mean(axis=0), target - target.mean()
    return bool(np.abs(target - z @ np.linalg.lstsq(z, target, rcond=None)[0]).max() <= resolution)


def _contrasts(stage: Stage) -> Floats:
    """Histories by labels by contrasts: 1 and -1 for two options, else root 2 for each one."""
    shape, tables = (len(structure.branches(stage)), len(structure.labels(stage))), []
    for option_set in option_sets(stage):
        count = len(option_set.options)
        for row in [np.array([-1, 1])] if count == 2 else np.sqrt(2) * np.eye(count):
            tables.append(np.zeros(shape))
            tables[-1][np.ix_(option_set.branches, option_set.options)] = row
    return np.stack(tables, axis=2)


def _expectation(expected: Floats, z: Floats, history: Ints, count: int) -> tuple[Floats, Floats]:
    """The contrasts' expectations as a mean by history plus slopes on z.

    It is exact for the design's probabilities. Otherwise it only sets the level of the outcome that
    dropouts pass back, and cancels from every effect.
    """
    sizes = np.maximum(np.bincount(history, minlength=count), 1)[:, None]
    both = np.hstack([expected, z])
    means = np.column_stack([np.bincount(history, column, count) for column in both.T]) / sizes
    left, within = np.hsplit(both - means[history], [expected.shape[1]])
    slopes = np.zeros((z.shape[1], expected.shape[1]))
    if z.shape[1] and np.abs(left).max() > _SAME_PROBABILITY:
        ridged = np.vstack([within, np.eye(z.shape[1])])
        slopes = least_squares(ridged, np.vstack([left, slopes])).coefficients
    return means[:, : expected.shape[1]] - means[:, expected.shape[1] :] @ slopes, slopes
