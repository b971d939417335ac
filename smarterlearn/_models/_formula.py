"""Model formulas, without formulaic's silent dropping of rows and recoding of levels."""

import ast
import re
import warnings
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind, RowList, listing
from smarterlearn._types import Column, Floats, Ints, Label, Mask
from smarterlearn.trial import NAN, Trial, labels_of, now_text_error, unseen_error

_CONTEXT = {"np": np}


class Formula:
    """The right-hand side of a model. `fit_transform` fixes its columns and levels."""

    def __init__(self, text: str, user: str) -> None:
        import formulaic

        self.text, self.user = text, user
        if not isinstance(text, str):
            raise Kind.FORMULA.error(f"{user} must be text such as 'age + A1', but is {text!r}.")
        try:
            parsed: Any = formulaic.Formula(text)
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            raise Kind.FORMULA.error(
                f"{user}, {text!r}, cannot be read: {str(error).splitlines()[0]}",
                "Put backticks around column names that have spaces or signs.",
            ) from None
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise Kind.FORMULA.error(
                f"{user}, {text!r}, must be a right-hand side only.", "Drop the 'y ~'."
            )
        factors = [factor for term in parsed for factor in term.factors]
        #: The names that the formula reads, as text.
        self.variables = tuple(dict.fromkeys(name for f in factors for name in names_in(f)))

    def columns_among(self, columns: Iterable[Column]) -> list[Column]:
        """The variables, with those that stand for a column's position turned into numbers."""
        by_text = {str(column): column for column in columns}
        return [by_text.get(name, name) for name in self.variables]

    def positions_reading_only(self, names: Collection[str]) -> list[int]:
        """The fitted matrix's columns whose terms read no variable outside `names`."""
        return [
            position
            for term, positions in self._spec.term_indices.items()
            if all(name in names for factor in term.factors for name in names_in(factor))
            for position in positions
        ]

    @property
    def levels(self) -> dict[Any, list[Any]]:
        """The levels of each categorical column, as seen in fitting."""
        return self._levels

    def fit_transform(self, frame: pd.DataFrame) -> Floats:
        """Build the model matrix, and set `names` to the names of its columns."""
        import formulaic

        self._levels = {
            name: list(column.astype("category").cat.remove_unused_categories().cat.categories)
            for name, column in frame.items()
            if str(name) in self.variables and column.dtype.kind not in "biuf"
        }
        matrix = self._evaluate(formulaic.Formula(self.text), frame)
        self._spec = matrix.model_spec
        self.names: list[str] = list(self._spec.column_names)
        return self._finite(matrix, frame)

    def transform(self, frame: pd.DataFrame) -> Floats:
        """The same columns for other rows. A level that was not seen in fitting is an error."""
        return self._finite(self._evaluate(self._spec, frame), frame)

    def _evaluate(self, spec: Any, frame: pd.DataFrame) -> Any:
        import formulaic

        data = {}
        for name, column in frame.items():
            if str(name) in self.variables:
                data[str(name)] = self._checked(name, column)
        table = pd.DataFrame(data, index=pd.RangeIndex(len(frame)), copy=False)
        settings = {"context": _CONTEXT, "na_action": "ignore", "output": "numpy"}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
                return spec.get_model_matrix(table, **settings)
        except (formulaic.errors.FormulaicError, formulaic.errors.DataMismatchWarning) as error:
            raise Kind.FORMULA.error(
                f"{self.user}, {self.text!r}, cannot be evaluated on these rows: {error}",
                "Check its terms, and that each level was seen in fitting.",
            ) from None

    def _checked(self, name: Any, column: pd.Series) -> Any:
        if (blank := column.isna().to_numpy()).any():
            raise Kind.BLANK.error(
                f"Column {name!r} is missing" + NAN + " " + RowList(column.index[blank]) + ".",
                f"{self.user} needs it: fill it in, impute it, or leave it out.",
                column=name,
            )
        if name not in self._levels:
            if column.dtype.kind not in "biuf":
                raise now_text_error(name, column.unique())
            return column.to_numpy()
        levels = self._levels[name]
        codes = pd.Index(levels).get_indexer(column)
        if (codes < 0).any():
            raise unseen_error(name, column, column.index, codes < 0, levels)
        return pd.Categorical.from_codes(codes, levels)

    def _finite(self, matrix: Any, frame: pd.DataFrame) -> Floats:
        values = np.asarray(matrix, dtype=float)
        if (broken := ~np.isfinite(values)).any():
            terms = [self.names[j] for j in np.flatnonzero(broken.any(axis=0))]
            rows = RowList(frame.index[broken.any(axis=1)])
            raise Kind.FORMULA.error(
                f"{self.user} gives no finite value for {listing(terms)} " + rows + ".",
                "Change the term or those values.",
            )
        return values


def names_in(factor: Any) -> list[str]:
    """The columns that one factor reads. formulaic's own list misses those inside center()."""
    kind = factor.eval_method.value
    if kind != "python":
        return [factor.expr] if kind == "lookup" else []
    code = re.sub(r"`([^`]*)`", lambda quoted: f"Q({quoted[1]!r})", factor.expr)
    nodes = list(ast.walk(ast.parse(code.strip(), mode="eval")))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    functions = {id(call.func) for call in calls}
    quoted = [
        str(call.args[0].value)
        for call in calls
        if getattr(call.func, "id", "") == "Q"
        and call.args
        and isinstance(call.args[0], ast.Constant)
    ]
    reserved = {*_CONTEXT, "contr", "Treatment", "Sum", "Poly", "Helmert", "Diff", "int", "float"}
    bare = [n.id for n in nodes if isinstance(n, ast.Name) and id(n) not in functions]
    return [*(name for name in bare if name not in reserved), *quoted]


def encode_labels(codes: Ints, labels: tuple[Label | None, ...]) -> Any:
    """A treatment or tailoring column as a model reads it.

    Two numeric labels are numbers, with 0 for "none". Others are categories in the design's
    order, with "none" at the reference level.
    """
    if len(labels) <= 2 and not any(label is None or isinstance(label, str) for label in labels):
        return np.nan_to_num(labels_of(codes, labels).astype(float))
    levels = ["(blank)" if label is None else label for label in labels]
    return pd.Categorical.from_codes(np.maximum(codes, 0), levels)


def model_frame(trial: Trial, columns: Iterable[Column], rows: Mask | Ints) -> pd.DataFrame:
    """Some of a trial's columns, coded for a model.

    A later stage's covariate is 0, or its first level, for those who had no choice at that stage.
    Other blanks stay blank: call `Trial.require` first if the model cannot take them.
    """
    frame = {}
    for column in columns:
        if (coded := trial.coded(column)) is not None:
            frame[column] = encode_labels(coded[0][rows], coded[1])
            continue
        values = trial.columns[column][rows]
        if (idle := ~trial.applies(column)[rows]).any():
            values[idle] = values.categories[0] if isinstance(values, pd.Categorical) else 0.0
        frame[column] = values
    return pd.DataFrame(frame, index=trial.index[rows], copy=False)
