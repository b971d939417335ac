"""Model formulas, without formulaic's silent dropping of rows and recoding of levels."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smarterlearn._compat import restore_state
from smarterlearn._messages import InputError, Kind, RowList, listing
from smarterlearn._models._formulas._freeze import CONTEXT, FrozenCode, clipped_splines
from smarterlearn._models._formulas._syntax import names_in, parse
from smarterlearn._types import Column, Floats, Ints, Label, Mask
from smarterlearn.trial import NAN, Trial, Values, labels_of, now_text_error, unseen_error

if TYPE_CHECKING:
    from formulaic import ModelMatrix, ModelSpec, SimpleFormula
    from formulaic.parser.types import Term

#: A row's values count as unchanged within this share of their column's size: rounding error.
_SAME_VALUE = 1e-9


class Formula:
    """The right-hand side of a model. `fit_transform` fixes its columns, levels and summaries.

    After that a row's values depend on that row alone. ``offset(...)`` terms are refused unless
    `offsets` is set; they are no columns of the matrix, and `offset` gives their sum.
    """

    __setstate__ = restore_state

    def __init__(self, text: str, title: str, *, offsets: bool = False) -> None:
        self.text, self.title = text, title
        if not isinstance(text, str):
            raise Kind.FORMULA.error(f"{title} must be text such as 'age + A1', but is {text!r}.")
        parsed = parse(text, title)
        if parsed.offsets and not offsets:
            raise Kind.FORMULA.error(
                f"{title}, {text!r}, has an offset, which only the formula of a "
                "WeightedReplicatedGEE takes.",
                "Make it an ordinary term, or divide the outcome by the exposure.",
            )
        self.has_offset, self.offset_variables = bool(parsed.offsets), _variables(parsed.offsets)
        #: The names that the formula reads, as text.
        self.variables = _variables([*parsed.terms, *parsed.offsets])
        self._code, self._by_row = FrozenCode(), True

    def columns_among(self, columns: Iterable[Column]) -> list[Column]:
        """The variables, with those that stand for a column's position turned into numbers."""
        by_text = {str(column): column for column in columns}
        return [by_text.get(name, name) for name in self.variables]

    def positions_reading_only(self, names: Collection[str]) -> list[int]:
        """The fitted matrix's columns whose terms read no variable outside `names`."""
        written = parse(self.text, self.title).terms
        return [
            position
            for term, positions in zip(written, self._spec.term_indices.values(), strict=True)
            if all(name in names for name in _variables([term]))
            for position in positions
        ]

    @property
    def levels(self) -> dict[Column, list[Label]]:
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
        parsed, table, self._code = parse(self.text, self.title), self._table(frame), FrozenCode()

        def fitted(terms: "tuple[Term, ...]") -> Any:
            terms = tuple(self._code.rewritten(terms, table, parsed.namesakes))
            return self._evaluate(formulaic.SimpleFormula(terms, _ordering="none"), table)

        matrices = [fitted(parsed.terms)]
        self._spec = matrices[0].model_spec
        self.names: list[str] = list(map(self._code.respelt, self._spec.column_names))
        values = self._finite(matrices[0], frame, self.names)
        if self.has_offset:
            matrices.append(fitted(parsed.offsets))
            self._offset_spec = matrices[1].model_spec
            if self._offset_spec.factor_contrasts or matrices[1].shape[1] != len(parsed.offsets):
                raise Kind.FORMULA.error(
                    f"{self.title}, {self.text!r}, has an offset that is not one number per row.",
                    "Give it a numeric column, as in 'offset(log(weeks))'.",
                )
        # A model that is only ever fitted, such as a propensity, may use ranks and the like.
        self._by_row = not self._code.doubtful or all(self._is_row_wise(m, table) for m in matrices)
        return values

    def transform(self, frame: pd.DataFrame) -> Floats:
        """The same columns for other rows. A level that was not seen in fitting is an error."""
        return self._finite(self._evaluate_fitted(self._spec, frame), frame, self.names)

    def offset(self, frame: pd.DataFrame) -> Floats:
        """Each row's sum of the ``offset(...)`` terms, after fitting; 0 if there are none."""
        if not self.has_offset:
            return np.zeros(len(frame))
        names = list(map(self._code.respelt, self._offset_spec.column_names))
        return self._finite(self._evaluate_fitted(self._offset_spec, frame), frame, names).sum(
            axis=1
        )

    def _evaluate_fitted(self, spec: "ModelSpec", frame: pd.DataFrame) -> Any:
        if not self._by_row:
            raise Kind.FORMULA.error(
                f"{self.title} has {listing(self._code.doubtful)}, where a row's value depends on "
                "the other rows passed with it, as a rank or a lag does.",
                "Add that column to the data beforehand, or use center(), scale(), poly() or bs(), "
                "which remember the training data.",
            )
        return self._evaluate(spec, self._table(frame))

    def _is_row_wise(self, matrix: "ModelMatrix", table: pd.DataFrame) -> bool:
        """Whether some training rows keep their values in other company, and in none."""
        values, count = np.asarray(matrix, dtype=float), len(table)
        sizes = np.abs(values).max(axis=0, initial=0)
        subsets = [np.arange(count)[::-2], np.arange(count // 3 + 1), np.array([count - 1])]
        for rows in subsets:
            try:
                again = self._evaluate(matrix.model_spec, table.iloc[rows].reset_index(drop=True))
            except InputError:
                return False
            if not (
                np.abs(np.asarray(again, dtype=float) - values[rows]) <= _SAME_VALUE * sizes
            ).all():
                return False
        return True

    def _table(self, frame: pd.DataFrame) -> pd.DataFrame:
        data = {}
        for name, column in frame.items():
            if str(name) in self.variables:
                data[str(name)] = self._checked(name, column)
        return pd.DataFrame(data, index=pd.RangeIndex(len(frame)), copy=False)

    def _evaluate(self, spec: "ModelSpec | SimpleFormula", table: pd.DataFrame) -> Any:
        """formulaic's model matrix, with its failures put in the user's terms."""
        import formulaic

        aliases = self._code.aliases
        if aliases:
            table = table.assign(**{aliases[c]: table[c] for c in aliases if c in table})
            # formulaic looks among the columns first, so these would hide the functions.
            namesakes = parse(self.text, self.title).namesakes
            if namesakes:
                table = table.drop(columns=[name for name in namesakes if name in table])
        context = CONTEXT | self._code.constants
        try:
            return _model_matrix(spec, table, context)
        except (formulaic.errors.FormulaicError, formulaic.errors.DataMismatchWarning) as error:
            if _evaluates_with_clipped_splines(spec, table, context):
                raise Kind.OUT_OF_RANGE.error(
                    f"{self.title}, {self.text!r}, has a spline, and some of these rows lie "
                    "outside the range that it was fitted on.",
                    "Give the spline extrapolation='clip' to hold it level there, or 'extend' to "
                    "continue it; or set its lower_bound and upper_bound.",
                ) from None
            raise Kind.FORMULA.error(
                f"{self.title}, {self.text!r}, cannot be evaluated on these rows: "
                + self._code.respelt(str(error)),
                "Check its terms, and that each level was seen in fitting.",
            ) from None

    def _checked(self, name: Column, column: pd.Series) -> Values:
        blank = column.isna().to_numpy()
        if blank.any():
            raise Kind.BLANK.error(
                f"Column {name!r} is missing" + NAN + " " + RowList(column.index[blank]) + ".",
                f"{self.title} needs it: fill it in, impute it, or leave it out.",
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

    def _finite(self, matrix: "ModelMatrix", frame: pd.DataFrame, names: list[str]) -> Floats:
        values = np.asarray(matrix, dtype=float)
        broken = ~np.isfinite(values)
        if broken.any():
            terms = [names[j] for j in np.flatnonzero(broken.any(axis=0))]
            rows = RowList(frame.index[broken.any(axis=1)])
            raise Kind.FORMULA.error(
                f"{self.title} gives no finite value for {listing(terms)} " + rows + ".",
                "Change the term or those values.",
            )
        return values


def _model_matrix(
    spec: "ModelSpec | SimpleFormula", table: pd.DataFrame, context: Mapping[str, object]
) -> Any:
    import formulaic

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
        return spec.get_model_matrix(table, context=context, na_action="ignore", output="numpy")


def _evaluates_with_clipped_splines(
    spec: "ModelSpec | SimpleFormula", table: pd.DataFrame, context: Mapping[str, object]
) -> bool:
    """Whether all that fails is a spline's range, for which formulaic has no error of its own."""
    import formulaic

    try:
        _model_matrix(spec, table, {**context, **clipped_splines()})
    except (formulaic.errors.FormulaicError, formulaic.errors.DataMismatchWarning):
        return False
    return True


def _variables(terms: "Iterable[Term]") -> tuple[str, ...]:
    factors = (factor for term in terms for factor in term.factors)
    return tuple(dict.fromkeys(name for factor in factors for name in names_in(factor)))


def encode_labels(codes: Ints, labels: tuple[Label | None, ...]) -> Values:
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
        coded = trial.coded(column)
        if coded is not None:
            frame[column] = encode_labels(coded[0][rows], coded[1])
            continue
        values = trial.columns[column][rows]
        idle = ~trial.applies(column)[rows]
        if idle.any():
            values[idle] = values.categories[0] if isinstance(values, pd.Categorical) else 0.0
        frame[column] = values
    return pd.DataFrame(frame, index=trial.index[rows], copy=False)
