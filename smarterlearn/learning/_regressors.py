"""One interface over least squares and scikit-learn models."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
import sklearn
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from smarterlearn._messages import InputError, listing
from smarterlearn._models import INTERCEPT
from smarterlearn._types import Column, Floats


class Regressor(Protocol):
    """A fitted mean. `frame` is the history that `matrix` was built from."""

    @property
    def coefficients(self) -> Any:
        """By column name if the model, or a classifier's log odds, is linear; else None."""

    def predict(self, matrix: Floats, frame: pd.DataFrame) -> Floats: ...


@dataclass
class Linear:
    """A least squares fit."""

    names: Sequence[str]
    values: Floats

    @property
    def coefficients(self) -> Any:
        return pd.Series(self.values, index=self.names, name="coefficient", copy=True)

    def predict(self, matrix: Floats, frame: pd.DataFrame) -> Floats:
        return matrix @ self.values


class Learner:
    """A scikit-learn model, which sees the model matrix as a DataFrame without the intercept.

    Where it picks out a text or categorical column by name, it gets that column as well.
    """

    def __init__(self, estimator: Any, names: Sequence[str], user: str) -> None:
        self.estimator, self.user = clone(estimator, safe=False), user
        self.classifies = hasattr(estimator, "__sklearn_tags__") and is_classifier(estimator)
        own = getattr(estimator, "fit_intercept", True) is not False and len(names) > 1
        self.kept = [j for j, name in enumerate(names) if not (own and name == INTERCEPT)]
        self.names = [names[j] for j in self.kept]
        self.raw: list[Column] = []
        self.constant: float | None = None
        self.coefficients: Any = None

    def _table(self, matrix: Floats, frame: pd.DataFrame) -> pd.DataFrame:
        table = pd.DataFrame(matrix[:, self.kept], columns=self.names, copy=False)
        for column in self.raw:
            table[str(column)] = frame[column].array
        return table

    def fit(
        self, matrix: Floats, frame: pd.DataFrame, target: Floats, weights: Floats | None
    ) -> "Learner":
        selected = _selected_names(self.estimator)
        self.raw = [c for c in frame.columns if str(c) in selected and str(c) not in self.names]
        table = self._table(matrix, frame)
        if unknown := sorted(selected - set(table.columns)):
            raise InputError(
                f"{self.user} selects {listing(unknown)}, but its columns are "
                f"{listing(table.columns, 30)}. Select among these, with a model per stage."
            )
        if self.classifies:
            if not np.isin(target, (0, 1)).all():
                raise InputError(
                    f"{self.user} is a classifier, but its target holds "
                    f"{listing(np.setdiff1d(target, (0, 1)), 3)}. Code the outcome as 0 and 1, or "
                    "use a regressor."
                )
            if np.ptp(target) == 0:
                self.constant = float(target[0])
                return self
        with sklearn.config_context(enable_metadata_routing=False):
            labels = target.astype(int) if self.classifies else target
            self.estimator.fit(table, labels, **self._weight_argument(weights))
        self.coefficients = self._linear_form(table)
        return self

    def _weight_argument(self, weights: Floats | None) -> dict[str, Floats]:
        if weights is None:
            return {}
        prefix, final = _final_step(self.estimator)
        if not has_fit_parameter(final, "sample_weight"):
            raise InputError(
                f"doubly_robust=True weights people unequally here, but {type(final).__name__} "
                "takes no sample_weight. Choose a model that does, or set doubly_robust=False."
            )
        return {f"{prefix}sample_weight": weights / weights.mean()}

    def predict(self, matrix: Floats, frame: pd.DataFrame) -> Floats:
        if self.constant is not None:
            return np.full(len(matrix), self.constant)
        table = self._table(matrix, frame)
        if self.classifies:
            return np.asarray(self.estimator.predict_proba(table))[:, 1]
        return np.asarray(self.estimator.predict(table), dtype=float).reshape(len(matrix))

    def _linear_form(self, table: pd.DataFrame) -> Any:
        """Coefficients in the columns' own units, found by probing so that scalers are undone."""
        final = _final_step(self.estimator)[1]
        method = "decision_function" if self.classifies else "predict"
        if self.raw or not hasattr(final, "coef_") or not hasattr(self.estimator, method):
            return None
        values = table.to_numpy()
        if np.isnan(values).any():
            return None
        steps = np.where(np.ptp(values, axis=0) > 0, np.ptp(values, axis=0), 1)
        # Each probe moves one column of a real row; real rows then show whether the fit is linear.
        probes = np.vstack([values[0] + np.diag(steps), values[:200]])
        try:
            with np.errstate(all="ignore"):
                found = getattr(self.estimator, method)(pd.DataFrame(probes, columns=self.names))
        except ValueError:
            return None
        moved, real = np.split(np.ravel(found), [len(steps)])
        slopes = (moved - real[0]) / steps
        gaps = real - real[0] - (values[:200] - values[0]) @ slopes
        if not np.abs(gaps).max() <= 1e-7 * np.ptp(real) + 1e-12 * np.abs(real).max():
            return None
        result = pd.Series(slopes, index=self.names, name="coefficient")
        if INTERCEPT in self.names:
            return result
        intercept = pd.Series({INTERCEPT: real[0] - values[0] @ slopes}, name="coefficient")
        return pd.concat([intercept, result])


def _final_step(estimator: Any) -> tuple[str, Any]:
    """The model at the end of any pipelines, and the prefix of its arguments."""
    prefix = ""
    while isinstance(estimator, Pipeline):
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    return prefix, estimator


def _selected_names(estimator: Any) -> set[str]:
    """The columns that a ColumnTransformer at the front of a model asks for by name."""
    while isinstance(estimator, Pipeline):
        estimator = estimator.steps[0][1]
    chosen = [columns for _, _, columns in getattr(estimator, "transformers", ())]
    lists = [[c] if isinstance(c, str) else c for c in chosen if isinstance(c, str | list | tuple)]
    return {name for names in lists for name in names if isinstance(name, str)}
