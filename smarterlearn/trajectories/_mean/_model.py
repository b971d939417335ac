"""The mean model: a trajectory, plus centred baseline covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind
from smarterlearn._models import dummies, encode_labels
from smarterlearn._types import Column, Floats, Ints
from smarterlearn.trajectories._mean._choices import RegimeChoices
from smarterlearn.trajectories._mean._curves import DesignCurve
from smarterlearn.trajectories._mean._formula import FormulaCurve
from smarterlearn.trajectories._mean._schedule import Schedule
from smarterlearn.trial import Trial, Values, now_text_error, structure, unseen_error

_USER = "the mean model"


def _values(trial: Trial, column: Column) -> Values:
    """A baseline column as floats, or as a `pandas.Categorical`."""
    tailoring = structure.tailoring(trial.design.stages[0])
    coded = trial.coded(column) if column in tailoring else None
    if coded is not None:
        return encode_labels(*coded)
    trial.require([column], np.ones(trial.n, dtype=bool), _USER)
    return trial.columns[column]


def baseline_frame(trial: Trial, columns: Sequence[Column]) -> pd.DataFrame:
    """The columns that a formula reads."""
    return pd.DataFrame({c: _values(trial, c) for c in columns}, index=trial.index, copy=False)


class CentredCovariates:
    """Baseline columns, centred over the participants; text becomes indicators of its levels."""

    def __init__(self, trial: Trial, columns: Sequence[Column], drop_constant: bool) -> None:
        self._levels: dict[Column, list[Any] | None] = {}
        self.names: list[str] = []
        #: The columns that were left out because everyone has the same value.
        self.constant: list[Column] = []
        centres: list[float] = []
        weights = trial.sample_weight
        for column in columns:
            values = _values(trial, column)
            if isinstance(values, np.ndarray):
                levels, varies = None, values.min() < values.max()
                names, means = [str(column)], [np.average(values, weights=weights)]
            else:
                shares = np.bincount(values.codes, weights, len(values.categories)) / trial.n
                levels, means = list(values.categories[shares > 0]), list(shares[shares > 0][1:])
                names, varies = [f"{column}[T.{level}]" for level in levels[1:]], len(levels) > 1
            if varies:
                self._levels[column] = levels
                self.names += names
                centres += means
            elif drop_constant:
                self.constant.append(column)
            else:
                raise Kind.RANK.error(
                    f"The model is not of full rank: the covariate {column!r} is the same for "
                    "everyone.",
                    "Leave it out of covariates.",
                    column=column,
                )
        self._centres = np.array(centres)

    @property
    def columns(self) -> list[Column]:
        return list(self._levels)

    def matrix(self, trial: Trial) -> Floats:
        """People by columns."""
        parts = [np.empty((trial.n, 0))]
        for column, levels in self._levels.items():
            values = _values(trial, column)
            if levels is None and not isinstance(values, np.ndarray):
                raise now_text_error(column, values.categories)
            if levels is not None:
                values = pd.Categorical(values)
                codes = pd.Index(levels).get_indexer(values.categories)[values.codes]
                unseen = codes < 0
                if unseen.any():
                    raise unseen_error(column, values, trial.index, unseen, levels)
                values = dummies(codes, len(levels))
            parts.append(values)
        return np.column_stack(parts) - self._centres


@dataclass(frozen=True)
class BaselineData:
    """What the mean model needs to know of some people."""

    #: People by centred covariates.
    covariates: Floats
    #: The formula's columns, if it has any.
    frame: pd.DataFrame | None
    #: People by visits, or one row if everyone has the same times.
    times: Floats

    def take(self, rows: Ints) -> "BaselineData":
        frame = None if self.frame is None else self.frame.iloc[rows]
        times = self.times if len(self.times) == 1 else self.times[rows]
        return BaselineData(self.covariates[rows], frame, times)


@dataclass(frozen=True)
class MeanModel:
    """Turns people, regimes and times into rows of the model matrix."""

    choices: RegimeChoices
    schedule: Schedule
    curve: DesignCurve | FormulaCurve
    covariates: CentredCovariates
    #: The columns of X that the curve reads.
    columns: Sequence[Column] = ()

    @property
    def names(self) -> list[str]:
        return [*self.curve.names, *self.covariates.names]

    def baseline(self, trial: Trial) -> BaselineData:
        frame = baseline_frame(trial, self.columns) if self.columns else None
        return BaselineData(self.covariates.matrix(trial), frame, self.schedule.of(trial))

    def matrix(self, people: BaselineData, regimes: Ints, out: Floats | None = None) -> Floats:
        """People by copies by visits by coefficients."""
        scheduled = isinstance(self.curve, DesignCurve) and self.curve.by_visit
        times = self.schedule.nominal[None] if scheduled else people.times
        width, size = len(self.curve.names), len(self.names)
        matrix = np.empty((*regimes.shape, times.shape[1], size)) if out is None else out
        if len(times) == 1 and not self.curve.personal:
            grid = self.curve.grid(times)
            padded = np.zeros((*grid.shape[:2], size))
            padded[..., :width] = grid
            # Any mode but "raise" writes straight to `out`.
            padded.take(regimes, axis=0, out=matrix, mode="clip")
        else:
            matrix[..., :width] = self.curve.matrix(regimes, times, people.frame)
        matrix[..., width:] = people.covariates[:, None, None]
        return matrix

    def offset(self, people: BaselineData, regimes: Ints) -> Floats | None:
        """People by copies by visits; None if the model has no offset."""
        return self.curve.offset(regimes, people.times, people.frame)

    @property
    def adjusted_for(self) -> list[Column]:
        """The baseline columns that have coefficients."""
        terms = self.curve.term_variables if isinstance(self.curve, FormulaCurve) else ()
        return [*(c for c in self.columns if str(c) in terms), *self.covariates.columns]
