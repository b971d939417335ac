"""The columns of a stage's outcome model, at the observed treatment or at any other."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._compat import restore_state
from smarterlearn._messages import Kind, listing
from smarterlearn._models._formulas._formula import Formula, encode_labels, model_frame
from smarterlearn._models._regression._rank import independent_columns
from smarterlearn._models._stage_matrix._terms import expand, layout, option_sets
from smarterlearn._types import Column, Floats, Ints, Label, Mask
from smarterlearn.trial import (
    SMARTDesign,
    Trial,
    Values,
    label_text,
    now_text_error,
    structure,
    unseen_error,
)

INTERCEPT = "Intercept"
#: An aliased covariate is a mistake, not an accident of a small sample, if it varies in this many.
#: A convention: rare dummies coincide by chance, and those are left out without an error.
_MIN_VARYING_ROWS = 5
#: A convention: a covariate that is constant among this many people is so by protocol.
_CONSTANT_BY_PROTOCOL = 20
#: Up to this many rows, a formula is evaluated once for all treatments: a convention that trades
#: its cost per call against the memory for stacked rows.
_MAX_STACKED_ROWS = 10_000
#: With no more rows than this for each main effect, covariates may be aliased by chance alone.
_ROWS_PER_MAIN_EFFECT = 3


class StageFeatures:
    """Builds the model matrix of stage `k`. `fit_transform` fixes its columns and levels.

    Without a formula the columns are the history's main effects and their interactions with the
    treatment, less those that the design makes constant or aliased. Histories with different sets
    of options, and those with no choice, get an intercept and slopes of their own.

    Parameters
    ----------
    design, k
    formula
        A right-hand side over the history and the treatment, which is 0 or at its reference level
        for people with no choice.
    title
        What to call the model in messages.
    columns
        For the default model: the history columns to use, if not all.
    prune
        For the default model: also leave out columns that the fitting rows cannot tell from
        others, and list them in `left_out`, so that the matrix is of full rank. Covariates that
        plainly duplicate each other are an error.
    blanks
        For the default model: pass missing covariates on as NaN instead of refusing them.
    """

    names: list[str]
    #: The factors of each column's name.
    parts: list[tuple[str, ...]]

    __setstate__ = restore_state

    def __init__(
        self,
        design: SMARTDesign,
        k: int,
        formula: str | None = None,
        *,
        title: str | None = None,
        columns: Iterable[Column] | None = None,
        prune: bool = True,
        blanks: bool = False,
    ) -> None:
        self.design, self.k, self.stage = design, k, design.stages[k]
        self.title = title or f"The model for {self.stage.treatment!r}"
        self.prune, self.blanks = prune, blanks and formula is None
        self.formula = None if formula is None else Formula(formula, self.title)
        self.left_out: list[str] = []
        self.uses_treatment = True
        history = structure.history_columns(design, k)
        wanted = list(history if columns is None else columns)
        if self.formula is not None:
            wanted = self.formula.columns_among(structure.columns(design))
            self.uses_treatment = self.stage.treatment in wanted
            structure.check_known(
                design, [c for c in wanted if c != self.stage.treatment], k, self.title
            )
        #: The history columns that the model reads.
        self.columns = tuple(column for column in history if column in wanted)

    def fit_transform(self, trial: Trial, rows: Mask | Ints) -> Floats:
        """The matrix of these rows at their observed treatments."""
        arrays = trial.stages[self.k]
        history, treatment = arrays.history[rows], arrays.treatment[rows]
        if len(history) == 0:
            raise Kind.TOO_FEW.error(f"{self.title} has nobody to be fitted on.")
        frame = self.frame(trial, rows)
        if self.formula is not None:
            matrix = self.formula.fit_transform(self._with_treatment(frame, treatment))
            self.names = self.formula.names
            self.parts = [tuple(re.split(r":(?![^(\[]*[)\]])", name)) for name in self.names]
            return matrix
        self._choose_terms(trial, frame, arrays.has_choice[rows])
        matrix = self.matrix(frame, history, treatment)
        if not self.prune or self.blanks or independent_columns(matrix).all():
            return matrix
        return self._pruned(matrix, self._fixed_by_protocol(trial, frame, history))

    def transform(
        self, trial: Trial, rows: Mask | Ints, treatment: int | Ints | None = None
    ) -> Floats:
        """The matrix of any rows whose history is known.

        `treatment` is a position in the stage's labels, or an array with one for each selected
        row; by default the observed one. It is ignored for people with no choice.
        """
        arrays = trial.stages[self.k]
        given = arrays.treatment[rows] if treatment is None else treatment
        given = np.where(arrays.has_choice[rows], given, -1)
        return self.matrix(self.frame(trial, rows), arrays.history[rows], given)

    @property
    def levels(self) -> dict[Column, list[Label]]:
        """The levels that each categorical column may take after fitting."""
        return self._known if self.formula is None else self.formula.levels

    def frame(self, trial: Trial, rows: Mask | Ints) -> pd.DataFrame:
        """The history as the model reads it, for one or more calls of `matrix`."""
        if not self.blanks:
            self.require(trial, rows)
        return model_frame(trial, self.columns, rows)

    def require(self, trial: Trial, rows: Mask | Ints) -> None:
        """Refuse blanks in the covariates of these rows."""
        needed = np.zeros(trial.n, dtype=bool)
        needed[rows] = True
        trial.require(self.columns, needed, self.title[0].lower() + self.title[1:])

    def matrix(self, frame: pd.DataFrame, history: Ints, treatment: Ints) -> Floats:
        """The matrix from a `frame`, and its rows' history and treatment codes."""
        if self.formula is not None:
            return self.formula.transform(self._with_treatment(frame, treatment))
        mains = [values for _, _, _, values in self._mains(frame)]
        factors = [factor.table[history, treatment] for factor in self._factors]
        matrix = np.empty((len(frame), len(self._terms)), order="F")
        for j, (factor, main) in enumerate(self._terms):
            np.multiply(factors[factor], mains[main], out=matrix[:, j])
        return matrix

    def matrices(
        self, frame: pd.DataFrame, history: Ints, treatments: Sequence[Ints]
    ) -> Iterable[Floats]:
        """`matrix` under each of several treatments."""
        if self.formula is None or len(frame) > _MAX_STACKED_ROWS:
            return (self.matrix(frame, history, treatment) for treatment in treatments)
        rows = np.tile(np.arange(len(frame)), len(treatments))
        stacked = self.matrix(frame.take(rows), history[rows], np.concatenate(treatments))
        return np.split(stacked, len(treatments))

    def _with_treatment(self, frame: pd.DataFrame, treatment: Ints) -> pd.DataFrame:
        frame = frame.copy(deep=False)
        frame[self.stage.treatment] = encode_labels(treatment, structure.labels(self.stage))
        return frame

    def _choose_terms(self, trial: Trial, frame: pd.DataFrame, has_choice: Mask) -> None:
        terms = layout(self.design, self.k, self.columns, has_choice.any(), not has_choice.all())
        self._factors, self.left_out = terms.factors, []
        self._known: dict[Column, list[Label]] = {}
        self._levels: dict[Column, list[Label]] = {}
        self._covariates = [column for column in self.columns if trial.coded(column) is None]
        for column in self._covariates:
            values = frame[column].array
            if isinstance(values, pd.Categorical):
                self._known[column] = list(values.categories)
                applies = trial.applies(column)
                self._levels[column] = _levels_in(values) or self._known[column][:1]
                self.left_out += [
                    f"{column}[T.{label_text(level)}]"
                    for level in _levels_in(trial.columns[column][applies])
                    if level not in self._levels[column] and terms.allows(0, column, 0)
                ]
        mains = self._mains(frame)
        self._terms = [
            (f, j)
            for f in range(len(terms.factors))
            for j, (column, dummy, _, _) in enumerate(mains)
            if terms.allows(f, column, dummy)
        ]
        self._is_covariate = [column in self._covariates for column, *_ in mains]
        self._name([(*mains[j][2], *terms.factors[f].parts) for f, j in self._terms])

    def _name(self, parts: list[tuple[str, ...]]) -> None:
        self.parts = [factors or (INTERCEPT,) for factors in parts]
        self.names = [":".join(factors) for factors in self.parts]

    def _mains(self, frame: pd.DataFrame) -> list[tuple[Column | None, int, tuple[str, ...], Any]]:
        """Each main effect's column, position among that column's dummies, name and values."""
        mains: list[Any] = [(None, 0, (), 1.0)]
        for column, series in frame.items():
            values = series.array if series.dtype == "category" else series.to_numpy()
            if column in self._covariates:
                values = self._checked(column, values, frame.index)
            coded = expand(column, values, self._levels.get(column))
            # A covariate may bear the constant's name.
            coded = [(f"`{name}`" if name == INTERCEPT else name, dummy) for name, dummy in coded]
            mains += [(column, i, (name,), dummy) for i, (name, dummy) in enumerate(coded)]
        return mains

    def _checked(self, column: Column, values: Values, index: pd.Index) -> Values:
        """A covariate as the kind of column that it was in fitting."""
        if column not in self._known:
            categories = values.categories if isinstance(values, pd.Categorical) else ()
            if any(isinstance(level, str) for level in categories):
                raise now_text_error(column, categories)
            return np.asarray(values, dtype=float)
        if not isinstance(values, pd.Categorical):
            values = pd.Categorical(values)
        known = self._known[column]
        unseen = np.array([*(level not in known for level in values.categories), False])
        rows = unseen[values.codes]
        if rows.any():
            raise unseen_error(column, values, index, rows, known)
        return values

    def _fixed_by_protocol(self, trial: Trial, frame: pd.DataFrame, history: Ints) -> list[bool]:
        """Flag the main effects that vary in the trial, but not among many who face one choice.

        An example is the week of response, which is the last week for all who never fail.
        """
        groups = [np.isin(history, option_set.branches) for option_set in option_sets(self.stage)]
        return [
            column in self._covariates
            and len(pd.unique(trial.columns[column][~pd.isna(trial.columns[column])])) > 1
            and any(
                group.sum() >= _CONSTANT_BY_PROTOCOL and np.ptp(values[group]) == 0
                for group in groups
            )
            for column, _, _, values in self._mains(frame)
        ]

    def _pruned(self, matrix: Floats, expected: list[bool]) -> Floats:
        """The matrix without aliased columns. Main effects that are `expected` go unreported."""
        order = np.argsort([_pruning_rank(f, j) for f, j in self._terms], kind="stable")
        keep = np.empty(len(order), dtype=bool)
        keep[order] = independent_columns(matrix[:, order])
        main_count = sum(f == 0 for f, _ in self._terms)
        lost = [(i, f, j) for i, (f, j) in enumerate(self._terms) if not (keep[i] or expected[j])]
        duplicates = [
            self.names[i]
            for i, f, j in lost
            if f == 0 and self._is_covariate[j] and len(matrix) > _ROWS_PER_MAIN_EFFECT * main_count
            if np.count_nonzero(matrix[:, i] != np.median(matrix[:, i])) >= _MIN_VARYING_ROWS
        ]
        if duplicates:
            raise Kind.RANK.error(
                f"{self.title} is not of full rank: {listing(duplicates)} can be worked out from "
                "its other columns.",
                "Take the repeated covariate out of the design, or give a formula without it.",
            )
        self.left_out += [self.names[i] for i, _, _ in lost]
        self._terms = [term for term, kept in zip(self._terms, keep, strict=True) if kept]
        self._name([parts for parts, kept in zip(self.parts, keep, strict=True) if kept])
        return matrix[:, keep]


def _pruning_rank(factor: int, main: int) -> int:
    """Interactions give way first, then main effects, and the treatment's own effect last."""
    if main == 0:
        return 0
    return 1 if factor == 0 else 2


def _levels_in(values: pd.Categorical) -> list[Label]:
    counts = np.bincount(values.codes.astype(np.intp) + 1, minlength=len(values.categories) + 1)
    return list(values.categories[counts[1:] > 0])
