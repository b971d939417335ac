"""scikit-learn outcome models."""

import numpy as np
import pandas as pd

from smarterlearn._evaluation._outcome_models._columns import (
    extended,
    known_columns,
    standard_matrices,
)
from smarterlearn._evaluation._outcome_models._linear import (
    GroupMatrices,
    LinearModel,
    option_groups,
    option_taken,
)
from smarterlearn._evaluation._steps import RegressionStep
from smarterlearn._messages import Kind
from smarterlearn._models import (
    fit_mean,
    fresh_model,
    is_classifier_model,
    model_table,
    predict_mean,
    takes_weights,
)
from smarterlearn._types import Floats, Ints, SklearnModel
from smarterlearn.trial import Trial

#: How far rounding can take a later stage's prediction of a probability beyond 0 or 1.
_ROUNDING = 1e-9


class SklearnOutcomeModel:
    """A scikit-learn model. Its error is taken to be that of least squares on the same columns."""

    def __init__(
        self,
        trial: Trial,
        step: RegressionStep,
        counts: Floats,
        learner: SklearnModel,
        seed: int,
        extra: Floats,
    ) -> None:
        """`extra` holds further columns, for the groups in which they are not all 0."""
        self.trial, self.step, self.learner, self.seed = trial, step, learner, seed
        self.informs = step.informs & (counts > 0)
        self.groups, linear = [], []
        self.title = f"The outcome model of {trial.design.stages[step.stage].treatment!r}"
        for rows, options in option_groups(trial, step):
            matrices, features = standard_matrices(trial, step, rows, options, trial.columns)
            stacked = matrices.reshape(-1, matrices.shape[2])
            frame = pd.DataFrame(index=range(len(stacked)))
            if stacked.shape[1] > 1:
                history = features.frame(trial, np.tile(rows, len(options)))
                frame = model_table(
                    learner, stacked[:, 1:], features.names[1:], history, self.title
                )
            for j in np.flatnonzero(extra[rows].any(axis=0)):
                frame[f"no_choice_{j}"] = np.tile(extra[rows, j], len(options))
            self.groups.append((rows, options, frame))
            group = GroupMatrices(rows, options, np.nan_to_num(matrices))
            linear.append(extended(group, extra, step, counts))
        self.proxy = LinearModel(trial, step, counts, linear, lenient=True)
        self.latest: tuple[Floats, Floats] | None = None

    def predict(self, target: Floats, unknown: float = 0.0) -> Floats:
        """Fitted values of shape (n_people, n_options).

        The last stage has one target for all regimes, and is fitted once.
        """
        if self.latest is not None and self.latest[0] is target:
            return self.latest[1]
        table = self.proxy.predict(target, unknown)
        for rows, options, frame in self.groups:
            at = np.flatnonzero(self.informs[rows])
            values = target[rows[at]]
            if frame.shape[1] and len(at) > 1 and np.ptp(values) > 0:
                own = option_taken(self.step, rows[at], options) * len(rows) + at
                try:
                    fitted = self._fit_predict(frame.iloc[own], values, frame, rows[at])
                except ValueError:
                    known = known_columns(self.trial, self.step, rows)
                    self.trial.require(known, self.step.reached, "the outcome model")
                    raise
                table[rows[:, None], options] = fitted.reshape(len(options), -1).T
        self.latest = target, table
        return table

    def _fit_predict(
        self, features: pd.DataFrame, target: Floats, new: pd.DataFrame, rows: Ints
    ) -> Floats:
        model = fresh_model(self.learner, lambda: self.seed)
        if (
            is_classifier_model(model)
            and target.min() > -_ROUNDING
            and target.max() < 1 + _ROUNDING
        ):
            target = np.clip(target, 0, 1)
        shares = target.min() >= 0 and target.max() <= 1 and takes_weights(model)
        if is_classifier_model(model) and not (shares or np.isin(target, (0, 1)).all()):
            raise Kind.MODEL.error(
                f"{self.title} is a classifier, which needs an outcome of 0 "
                "and 1 and, before the last stage, a sample_weight in its fit.",
                "Use a regressor for that stage.",
            )
        weights = None if self.trial.sample_weight is None else self.trial.sample_weight[rows]
        return predict_mean(fit_mean(model, features, target, weights), new)

    def target_gradient(self, gradient: Floats) -> Floats:
        return self.proxy.target_gradient(gradient)

    def leverage(self) -> Floats:
        return self.proxy.leverage()
