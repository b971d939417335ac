"""Preprocessing of covariates that leaves a trial's other columns alone."""

from typing import Any, Literal, Self, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import OneToOneFeatureMixin
from sklearn.utils.validation import check_is_fitted

from smarterlearn._estimator import record_input
from smarterlearn._messages import Kind, check_option, listing
from smarterlearn._models import for_stage, output_positions
from smarterlearn._sklearn import BaseEstimator, TransformerMixin
from smarterlearn._types import Column, ColumnOrColumns, Mask, SklearnTransformer, TableLike
from smarterlearn.trial import (
    SMARTDesign,
    TableOrPerson,
    as_frame,
    as_table,
    check_design,
    column_names,
    get_column,
    is_person,
    like_input,
    read_trial,
    structure,
)

_Output = Literal["default", "pandas", "polars"]


class CovariateTransformer(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):
    """Scale or impute a trial's covariates in a Pipeline, and pass all else through by name.

    Each stage gets its own copy of the transformer, so nothing measured later leaks into an earlier
    stage. A later stage's covariates are transformed only for those who reached its assessment
    and have a choice there: an imputer cannot invent a history for someone who had left.

    Parameters
    ----------
    design : SMARTDesign
    transformer : scikit-learn transformer
        It must return one column for each that it is given, as scalers and imputers do.
        Columns are matched by name, so a `ColumnTransformer` may name any stage's, in any order.
        Put encoders and feature selection inside the stage's own model instead.
    columns : list of str, optional
        The covariates to transform. By default, all numeric ones that are not tailoring columns.

    Attributes
    ----------
    transformers_ : dict
        The fitted transformer of each stage, by treatment column.

    See Also
    --------
    sklearn.compose.ColumnTransformer : Transforms columns without regard to stages.

    Examples
    --------
    >>> from sklearn.preprocessing import StandardScaler
    >>> from smarterlearn.datasets import make_autism
    >>> trial = make_autism(random_state=0)
    >>> scaled = CovariateTransformer(trial.design, StandardScaler()).fit_transform(trial.data)
    >>> scaled["A1"].equals(trial.data["A1"]), round(float(scaled["age"].std(ddof=0)), 6)
    (True, 1.0)
    """

    # scikit-learn's own wrapping names the output by position, but a table may come with its
    # columns in another order, or with the baseline's only.
    _output: _Output | None = None

    transformers_: dict[Column, SklearnTransformer]

    def __init__(
        self,
        design: SMARTDesign,
        transformer: SklearnTransformer,
        *,
        columns: ColumnOrColumns | None = None,
    ) -> None:
        self.design = design
        self.transformer = transformer
        self.columns = columns

    def _chosen(self, frame: pd.DataFrame) -> list[Column]:
        stages = check_design(self.design).stages
        tailoring = {column for stage in stages for column in structure.tailoring(stage)}
        covariates = [c for stage in stages for c in stage.covariates if c not in tailoring]
        if self.columns is None:
            found = {c: get_column(frame, c, "a covariate").infer_objects() for c in covariates}
            return [c for c, series in found.items() if series.dtype.kind in "biuf"]
        chosen = list(column_names("columns", self.columns))
        others = [column for column in chosen if column not in covariates]
        if others:
            raise Kind.ARGUMENT.error(
                f"columns names {listing(others)}, but only the design's covariates can be "
                f"transformed: {listing(covariates, 20) or 'it has none'}."
            )
        return chosen

    def _blocks(self, frame: pd.DataFrame) -> list[tuple[Column, list[Column], Mask]]:
        """Each stage's treatment, columns to transform, and rows to which they apply."""
        trial = read_trial(self.design, frame, partial=True)
        blocks = []
        for k, (stage, arrays) in enumerate(zip(self.design.stages, trial.stages, strict=True)):
            columns = [column for column in stage.covariates if column in self._columns]
            if columns and any(column in frame.columns for column in columns):
                assessed = np.any([~pd.isna(trial.columns[c]) for c in stage.covariates], axis=0)
                rows = arrays.has_choice & (assessed | (arrays.treatment >= 0))
                blocks.append((stage.treatment, columns, rows if k else np.ones(trial.n, bool)))
        return [block for block in blocks if block[2].any()]

    def fit(self, X: TableLike, y: object = None) -> Self:
        """Fit one copy of the transformer to each stage's covariates. `y` is not used."""
        frame = as_frame(X)
        self._columns = self._chosen(frame)
        self.transformers_ = {
            treatment: for_stage(self.transformer, set(self._columns) - set(columns)).fit(
                _select(frame, columns, rows)
            )
            for treatment, columns, rows in self._blocks(frame)
        }
        record_input(self, X)
        return self

    def transform(self, X: TableOrPerson) -> Any:
        """Return a copy of `X` with the covariates transformed: pandas, unless set otherwise."""
        check_is_fitted(self)
        frame = as_table(X).copy()
        for treatment, columns, rows in self._blocks(frame):
            if treatment not in self.transformers_:
                raise Kind.TOO_FEW.error(
                    f"Nobody had reached stage {treatment!r} in fitting, so {listing(columns)} "
                    "cannot be transformed.",
                    "Fit on data that include that stage.",
                )
            result = self.transformers_[treatment].transform(_select(frame, columns, rows))
            if result.shape[1] != len(columns):
                raise Kind.MODEL.error(
                    f"The transformer turned {listing(columns)} into {result.shape[1]} columns, "
                    "but must return one for each.",
                    "Put it inside the stage's own model instead.",
                )
            positions = np.where(rows, np.cumsum(rows) - 1, -1)
            order = output_positions(self.transformers_[treatment], columns, result)
            for column, j in zip(columns, order, strict=True):
                values = as_frame(result).iloc[:, j].infer_objects().reset_index(drop=True)
                frame[column] = values.reindex(positions).array
        if is_person(X):
            return like_input(frame, X)
        if (self._output or get_config()["transform_output"]) == "polars":
            import polars

            return polars.from_pandas(frame)
        return frame

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Give the names of the columns seen in fitting, all of which pass through."""
        check_is_fitted(self)
        return OneToOneFeatureMixin.get_feature_names_out(self, input_features)

    def set_output(self, *, transform: _Output | None = None) -> Self:
        """Choose what `transform` returns: "pandas" or "polars". "default" is pandas too."""
        if transform is not None:
            check_option("transform", transform, get_args(_Output))
            self._output = transform
        return self

    def __sklearn_clone__(self) -> Self:
        return super().__sklearn_clone__().set_output(transform=self._output)


def _select(frame: pd.DataFrame, columns: list[Column], rows: Mask) -> pd.DataFrame:
    return pd.DataFrame({c: get_column(frame, c, "a covariate").array[rows] for c in columns})
