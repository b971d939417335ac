"""The Q-function of one stage: a regression of its target on history and treatment."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smarterlearn._messages import Argument, ByFrontEnd, Kind, listing
from smarterlearn._models import INTERCEPT, StageFeatures, independent_columns, least_squares
from smarterlearn._types import Floats, Ints
from smarterlearn.learning._induction import InductionStep
from smarterlearn.learning._q._all_terms import AllStagesFeatures
from smarterlearn.learning._regressors import LeastSquaresRegressor, SklearnRegressor
from smarterlearn.learning._settings import LearnerSettings
from smarterlearn.learning._stage_model import (
    CANCELLATION,
    FittedStage,
    available_options,
    naming_blanks,
)
from smarterlearn.trial import Trial


@dataclass(frozen=True)
class QFunction(FittedStage):
    """A fitted Q-function. It holds no participant's data beyond what `regressor` keeps."""

    regressor: LeastSquaresRegressor | SklearnRegressor
    #: The largest absolute value of each column in fitting.
    sizes: tuple[float, ...]

    def matrices(self, frame: pd.DataFrame, history: Ints) -> Iterator[tuple[int, Floats]]:
        """Each available option, with the model matrix were everyone given it."""
        options = np.flatnonzero(self.available.any(axis=0)).tolist()
        given = [np.full(len(history), option) for option in options]
        return zip(options, self.features.matrices(frame, history, given), strict=True)

    def equal_shares(self, frame: pd.DataFrame, history: Ints) -> Iterator[tuple[Floats, Floats]]:
        """Each of `matrices`, after its weight in a plain mean over the options of each row."""
        shares = self.available[history] / self.available[history].sum(axis=1, keepdims=True)
        return ((shares[:, [option]], m) for option, m in self.matrices(frame, history))

    def q_of(self, frame: pd.DataFrame, history: Ints) -> Floats:
        """Q-values of shape (n_rows, n_labels), NaN where an option is not available."""
        q = np.full((len(history), self.available.shape[1]), np.nan, order="F")
        for option, matrix in self.matrices(frame, history):
            fitted = self.regressor.predict(matrix, frame)
            q[:, option] = np.where(self.available[:, option][history], fitted, np.nan)
        return q


def fit_q_function(
    trial: Trial, k: int, settings: LearnerSettings, step: InductionStep
) -> QFunction:
    """Regress the target on the history and treatment of those who were randomized."""
    rows, target, weights = step.rows, step.target[step.rows], step.weights
    stage, estimator, formula = trial.design.stages[k], settings.estimators[k], settings.formulas[k]
    title = f"The {'model' if formula is None else 'formula'} for {stage.treatment!r}"
    linear = estimator is None
    kind = AllStagesFeatures if settings.all_interactions and formula is None else StageFeatures
    features = kind(trial.design, k, formula, title=title, prune=linear, blanks=not linear)
    if not features.uses_treatment:
        raise Kind.FORMULA.error(
            f"{title}, {formula!r}, does not mention {stage.treatment!r}, so it cannot compare the "
            "options.",
            f"Add the treatment and its interactions: '({formula}) * {stage.treatment}'.",
        )
    matrix = features.fit_transform(trial, rows)
    regressor: LeastSquaresRegressor | SklearnRegressor
    if estimator is None:
        # Without its level, a constant target gives slopes of exactly 0.
        constant = features.names[0] == INTERCEPT and (matrix[:, 0] == 1).all()
        level = target[0] if constant else 0.0
        fit = least_squares(matrix, target - level, weights, names=features.names, title=title)
        fit.coefficients[0] += level
        regressor = LeastSquaresRegressor(features.names, fit.coefficients)
    else:
        regressor = SklearnRegressor(estimator, features.names, title)
        with naming_blanks(features, trial, rows):
            regressor.fit(matrix, features.frame(trial, rows), target, weights)
    sizes = tuple(np.maximum(np.fmax.reduce(matrix), -np.fmin.reduce(matrix)).tolist())
    largest = 0.0
    if isinstance(regressor, LeastSquaresRegressor):
        largest = float(np.abs(regressor.values) @ sizes)
    available = available_options(trial, k, rows)
    model = QFunction(
        features, available, settings.sign, regressor, sizes, resolution=CANCELLATION * largest
    )
    _warn_if_too_few(model, len(rows), bool(np.ptp(target) <= step.resolution))
    if settings.doubly_robust and formula is not None:
        _require_main_effects(model, trial, rows, matrix)
    return model


def _warn_if_too_few(model: QFunction, count: int, constant: bool) -> None:
    features, problems = model.features, []
    if features.left_out:
        problems.append(f"leaves out {listing(features.left_out)}, which they do not determine")
    if isinstance(model.regressor, LeastSquaresRegressor) and count <= len(features.names):
        problems.append("fits them exactly, so its rule is mostly noise")
    if count > 1 and constant:
        problems.append("finds the same outcome in all of them, so every option is tied")
    if problems:
        advice = "Consider a smaller model (formulas=) or a penalized one (estimator=)."
        Kind.TOO_FEW.warn(
            f"{features.title} rests on {count} people and {', and '.join(problems)}.",
            ByFrontEnd(advice, command="Declare fewer covariates."),
        )


def _require_main_effects(model: QFunction, trial: Trial, rows: Ints, matrix: Floats) -> None:
    """Weighting protects an interaction only if its main effect is in the model too."""
    frame, history = model.features.frame(trial, rows), trial.stages[model.k].history[rows]
    mean = np.sum([m * share for share, m in model.equal_shares(frame, history)], axis=0)
    new = independent_columns(np.hstack([matrix, mean]))[matrix.shape[1] :]
    if new.any():
        terms = [model.features.names[j] for j in np.flatnonzero(new)]
        raise Kind.FORMULA.error(
            "With "
            + Argument("doubly_robust", True)
            + ", every interaction needs its main effect.",
            f"{model.features.title} lacks that of {listing(terms)}: write * in place of the "
            "colon.",
        )
