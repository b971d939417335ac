"""A trial's data as checked arrays. Everything below the estimators works on these."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smarterlearn._messages import TrialWarning
from smarterlearn._types import Column, Floats, Ints, Label, Mask
from smarterlearn.trial._design import _structure as structure
from smarterlearn.trial._design._design import SMARTDesign
from smarterlearn.trial._design._stage import Stage
from smarterlearn.trial._reading._columns import Values, blank_error

Rows = Ints | Mask | slice


def probability_table(stage: Stage) -> Floats:
    """Randomization probabilities, of shape (n_histories + 1, n_labels + 1).

    They are 0 where an option is not offered. The last row and column are zeros, so that the code
    -1 can index the table.
    """
    table = np.zeros((len(stage._branches) + 1, len(stage._labels) + 1))
    for b, branch in enumerate(stage._branches):
        if branch.randomized:
            table[b, [stage._labels.index(label) for label in branch.labels]] = branch.probabilities
    return table


def labels_of(codes: Ints, labels: Iterable[Label | None]) -> Any:
    """The labels that codes stand for, missing at -1: numbers if all are, else objects."""
    labels = list(labels)
    if any(isinstance(label, str) for label in labels):
        return np.array([*labels, None], dtype=object)[codes]
    gaps = None in labels or (codes < 0).any()
    return (np.array([*labels, None], dtype=float) if gaps else np.array(labels))[codes]


def _tailoring_codes(stage: Stage, column: Column) -> tuple[Ints, tuple[Label | None, ...]]:
    """A tailoring column's code under each history, then -1; and its labels.

    The response of someone whom an intercurrent event stopped is no label, and has the code -1.
    """
    place = stage._tailoring.index(column)
    counting = stage if column in stage._reason_columns else stage._declared
    values = [branch.history[place] for branch in counting._branches]
    labels = tuple(dict.fromkeys(values))
    codes = np.full(len(stage._branches) + 1, -1)
    codes[: len(values)] = [labels.index(value) for value in values]
    return codes, labels


@dataclass(frozen=True)
class StageArrays:
    """What happened to each person at one stage. Every array has shape (n,)."""

    #: Position in `stage._branches`; -1 for those who left before their history was known.
    history: Ints
    #: The history is known and the design offers a choice there.
    has_choice: Mask
    #: Position in `stage._labels`; -1 without a choice, or for those who left before it.
    treatment: Ints
    #: Treated by this trial's randomization; false at the stages before someone joined.
    randomized: Mask
    #: Of the treatment received, from the design or its column; 1 where not randomized.
    probability: Floats

    @property
    def passed(self) -> Mask:
        """Who got beyond this decision, with a treatment or with no choice to make."""
        return (self.treatment >= 0) | ((self.history >= 0) & ~self.has_choice)


@dataclass(frozen=True)
class Trial:
    """A design with its participants, one entry per person in every array."""

    #: With a history for each intercurrent event that kept someone from a decision.
    design: SMARTDesign
    #: The user's row labels, for messages and for predictions.
    index: pd.Index
    stages: tuple[StageArrays, ...]
    #: The stage at which each person joined: 0, or later for enrichment.
    entry: Ints
    #: Covariates and extra columns as the user gave them, blanks included.
    columns: dict[Column, Values]
    #: Of shape (n, n_visits), NaN where missing. It has no columns if no outcome was given.
    outcomes: Floats
    outcome_names: tuple[Any, ...]
    #: Codes from 0, or None if people were randomized one by one.
    cluster: Ints | None
    #: What the table's other columns gave reason to doubt, for `screen` to say.
    cautions: tuple[TrialWarning, ...] = ()
    #: Sampling or transport weights, all above 0 and with a mean of 1 as read; None without any.
    sample_weight: Floats | None = None
    #: Each person's intercurrent event as text, whether or not it kept them from a decision. None
    #: if the design names no such column.
    reasons: pd.Categorical | None = None

    @property
    def n(self) -> int:
        return len(self.entry)

    @property
    def y(self) -> Floats:
        """The final outcome."""
        return self.outcomes[:, -1]

    def take(self, rows: Rows) -> Self:
        """The trial of some rows, repeats allowed. Cluster codes keep their values."""
        stages = tuple(
            StageArrays(*(getattr(stage, field.name)[rows] for field in fields(stage)))
            for stage in self.stages
        )
        return replace(
            self,
            index=self.index[rows],
            stages=stages,
            entry=self.entry[rows],
            columns={name: values[rows] for name, values in self.columns.items()},
            outcomes=self.outcomes[rows],
            cluster=None if self.cluster is None else self.cluster[rows],
            cautions=(),
            sample_weight=None if self.sample_weight is None else self.sample_weight[rows],
            reasons=None if self.reasons is None else self.reasons[rows],
        )

    def stopped(self, k: int) -> Mask:
        """Whom an intercurrent event kept from decision `k`, or from an earlier one."""
        return self.stages[k].history >= len(self.design.stages[k]._declared._branches)

    def reason_labels(self) -> NDArray[np.object_]:
        """Each person's intercurrent event, or None. An imputed history can add to `reasons`."""
        last = self.design.stages[-1]
        by_history = np.array([*map(last._reason, last._branches), None], dtype=object)
        labels = by_history[self.stages[-1].history]
        if self.reasons is None:
            return labels
        given = np.array([*self.reasons.categories, None], dtype=object)[self.reasons.codes]
        return np.where(pd.isna(labels), given, labels)

    def allowed(self, k: int) -> Mask:
        """The options that the design offers each person at stage `k`, of shape (n, n_labels)."""
        return (probability_table(self.design.stages[k])[:, :-1] > 0)[self.stages[k].history]

    def seen(self, k: int, columns: Iterable[Column] | None = None) -> Mask:
        """Whose history at decision `k` is complete.

        Someone due to be randomized who has no treatment, and lacks one of the stage's covariates
        (those among `columns`, if given), left before the assessment.
        """
        arrays, covariates = self.stages[k], self.design.stages[k].covariates
        seen = arrays.history >= 0
        waiting = arrays.has_choice & (arrays.treatment < 0)
        for column in covariates if columns is None else set(covariates) & set(columns):
            seen &= ~(waiting & pd.isna(self.columns[column]))
        return seen

    def path_codes(self) -> Ints:
        """One code from 0 per distinct run of histories and treatments, early leavers' included."""
        path = np.zeros(self.n, dtype=np.intp)
        for stage, arrays in zip(self.design.stages, self.stages, strict=True):
            path = path * (len(stage._branches) + 1) + arrays.history + 1
            path = path * (len(stage._labels) + 1) + arrays.treatment + 1
            path = (np.cumsum(np.bincount(path) > 0) - 1)[path]
        return path

    def coded(self, column: Column) -> tuple[Ints, tuple[Label | None, ...]] | None:
        """A treatment or tailoring column as codes (-1 for none) and labels; else None."""
        for stage, arrays in zip(self.design.stages, self.stages, strict=True):
            if column == stage.treatment:
                return arrays.treatment, stage._labels
            if column in stage._tailoring:
                codes, labels = _tailoring_codes(stage, column)
                return codes[arrays.history], labels
            if column in stage.covariates:
                break
        return None

    def applies(self, column: Column) -> Mask:
        """For whom a covariate counts: a later stage's only for those with a choice there."""
        for stage, arrays in zip(self.design.stages[1:], self.stages[1:], strict=True):
            if column in stage.covariates and column not in stage._tailoring:
                return arrays.has_choice
        return np.ones(self.n, dtype=bool)

    def require(self, columns: Iterable[Column], rows: Mask, user: str) -> None:
        """Refuse blanks in covariates that `user`, a model, needs for these rows."""
        for column in columns:
            if column in self.columns and self.coded(column) is None:
                blank = rows & pd.isna(self.columns[column]) & self.applies(column)
                if blank.any():
                    raise blank_error(column, self.index[blank], user)

    def history_frame(self, k: int, rows: Rows) -> pd.DataFrame:
        """What is known at decision `k`, in the design's labels, as a regime's rule sees it."""
        frame = {}
        for column in structure.history_columns(self.design._declared, k):
            coded = self.coded(column)
            if coded is not None:
                codes, labels = coded
                frame[column] = labels_of(codes[rows], labels)
            else:
                frame[column] = self.columns[column][rows].copy()
                frame[column][~self.applies(column)[rows]] = np.nan
        return pd.DataFrame(frame, index=self.index[rows], copy=False)
