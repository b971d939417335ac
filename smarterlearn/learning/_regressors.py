"""One interface over least squares and scikit-learn models.

Both have `predict(matrix, frame)`, where `frame` is the history that `matrix` was built from, and
`coefficients`: by column name if the model, or a classifier's log odds, is linear; else None.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from smarterlearn._compat import restore_state
from smarterlearn._messages import Argument, Identifying, Kind, listing
from smarterlearn._models import (
    INTERCEPT,
    call_method,
    final_step,
    fit_mean,
    fresh_model,
    is_classifier_model,
    model_table,
    predict_mean,
    takes_weights,
)
from smarterlearn._types import Floats, SklearnModel

#: Rows on which a model is checked for being linear. A convention, which bounds the cost.
_CHECKED_ROWS = 200
#: A model is linear if it departs from a plane by less than these shares of its predictions' range
#: and size: about single precision, in which some models compute, and double precision.
_LINEAR_OF_RANGE, _LINEAR_OF_SIZE = 1e-7, 1e-12


@dataclass
class LeastSquaresRegressor:
    """A least squares fit."""

    names: Sequence[str]
    values: Floats

    @property
    def coefficients(self) -> pd.Series:
        return pd.Series(self.values, index=self.names, name="coefficient", copy=True)

    def predict(self, matrix: Floats, frame: pd.DataFrame) -> Floats:
        return matrix @ self.values


class SklearnRegressor:
    """A scikit-learn model, which sees the model matrix as a DataFrame without the intercept.

    Where it picks out a text or categorical column by name, it gets that column as well.
    """

    __setstate__ = restore_state

    def __init__(self, estimator: SklearnModel, names: Sequence[str], title: str) -> None:
        self.estimator, self.title = fresh_model(estimator), title
        own = getattr(estimator, "fit_intercept", True) is not False and len(names) > 1
        self.kept = [j for j, name in enumerate(names) if j or not (own and name == INTERCEPT)]
        self.names = [names[j] for j in self.kept]
        self.constant: float | None = None
        self.coefficients: Any = None

    def _table(self, matrix: Floats, frame: pd.DataFrame) -> pd.DataFrame:
        return model_table(self.estimator, matrix[:, self.kept], self.names, frame, self.title)

    def fit(
        self, matrix: Floats, frame: pd.DataFrame, target: Floats, weights: Floats | None
    ) -> Self:
        table = self._table(matrix, frame)
        if is_classifier_model(self.estimator):
            others = np.setdiff1d(target, (0, 1))
            if len(others):
                held = Identifying(listing(others, 3), "other values than 0 and 1")
                raise Kind.OUTCOME.error(
                    f"{self.title} is a classifier, but its target holds " + held + ".",
                    "Code the outcome as 0 and 1, or use a regressor.",
                )
            if np.ptp(target) == 0:
                self.constant = float(target[0])
                return self
        if weights is not None and not takes_weights(self.estimator):
            name = type(final_step(self.estimator)[1]).__name__
            raise Kind.MODEL.error(
                Argument("doubly_robust", True)
                + f" or sample_weight weights people unequally here, but {name} takes no "
                "sample_weight.",
                "Choose a model that does, or set doubly_robust=False and leave out any weights.",
            )
        fit_mean(
            self.estimator, table, target, None if weights is None else weights / weights.mean()
        )
        self.coefficients = self._linear_form(table)
        return self

    def predict(self, matrix: Floats, frame: pd.DataFrame) -> Floats:
        if self.constant is not None:
            return np.full(len(matrix), self.constant)
        return predict_mean(self.estimator, self._table(matrix, frame))

    def _linear_form(self, table: pd.DataFrame) -> Any:
        """Coefficients in the columns' own units, found by probing so that scalers are undone."""
        final = final_step(self.estimator)[1]
        method = "decision_function" if is_classifier_model(self.estimator) else "predict"
        linear = hasattr(final, "coef_") and hasattr(self.estimator, method)
        if not linear or table.shape[1] > len(self.names):
            return None
        values = table.to_numpy()
        if np.isnan(values).any():
            return None
        steps = np.where(np.ptp(values, axis=0) > 0, np.ptp(values, axis=0), 1)
        # Each probe moves one column of a real row; real rows then show whether the fit is linear.
        probes = np.vstack([values[0] + np.diag(steps), values[:_CHECKED_ROWS]])
        try:
            with np.errstate(all="ignore"):
                found = call_method(
                    self.estimator, method, pd.DataFrame(probes, columns=self.names)
                )
        except ValueError:
            return None
        moved, real = np.split(np.ravel(found), [len(steps)])
        slopes = (moved - real[0]) / steps
        gaps = real - real[0] - (values[:_CHECKED_ROWS] - values[0]) @ slopes
        tolerance = _LINEAR_OF_RANGE * np.ptp(real) + _LINEAR_OF_SIZE * np.abs(real).max()
        if not np.abs(gaps).max() <= tolerance:
            return None
        result = pd.Series(slopes, index=self.names, name="coefficient")
        if INTERCEPT in self.names:
            return result
        intercept = pd.Series({INTERCEPT: real[0] - values[0] @ slopes}, name="coefficient")
        return pd.concat([intercept, result])
