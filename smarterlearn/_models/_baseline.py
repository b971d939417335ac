"""Filling in blank baseline covariates.

Randomization makes the first treatment independent of any function of the baseline, so a value
that ignores the arms and the outcome leaves comparisons unbiased, and their standard errors need no
correction (White and Thompson 2005, Statistics in Medicine 24, 993-1007). Where a covariate also
has to explain dropout, a choice of treatment or how samples differ, the filled rows do not.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from smarterlearn._messages import Argument, Kind, Phrase, TrialWarning
from smarterlearn._options import MISSING_BASELINE, MissingBaseline
from smarterlearn._types import Column, Label, Mask, TableLike
from smarterlearn.trial import Trial, Values, as_frame, structure

#: Filling a share of a confounder leaves about that share of its bias. A convention: up to a
#: fifth, what is left is usually small beside a standard error.
_MANY_BLANKS = 0.2


@dataclass(frozen=True)
class BaselineFill:
    """What stands in for a blank in each baseline column. By default, nothing does."""

    values: Mapping[Column, Label] = field(default_factory=dict)
    #: How many blanks each column had in fitting, where it had any.
    counts: Mapping[Column, int] = field(default_factory=dict)
    #: For results, and for a user's own fit.
    notes: tuple[str, ...] = ()
    cautions: tuple[TrialWarning, ...] = ()

    def fill(self, trial: Trial, X: TableLike | None = None) -> Trial:
        """The trial with its blanks filled. A column that the table `X` lacks stays blank."""
        if not self.values:
            return trial
        present = trial.columns if X is None else as_frame(X).columns
        columns = dict(trial.columns)
        for column, value in self.values.items():
            if column in columns and column in present and pd.isna(columns[column]).any():
                columns[column] = _filled(columns[column], value)
        return replace(trial, columns=columns)


def _filled(values: Values, value: Label) -> Values:
    if isinstance(values, np.ndarray) and not isinstance(value, str):
        return np.where(np.isnan(values), value, values)
    values = pd.Categorical(values)
    return (values if value in values.categories else values.add_categories([value])).fillna(value)


def baseline_fill(
    trial: Trial, how: MissingBaseline, columns: Iterable[Column] | None = None
) -> BaselineFill:
    """Read `missing_baseline`. `columns` are by default the first stage's covariates.

    Under "mean", numbers get their mean over everyone, and categories their commonest level.
    A column on which the design tailors is never filled: it decides which options were open.
    """
    MISSING_BASELINE.check(how)
    if how == "error":
        return BaselineFill()
    stages = trial.design.stages
    tailoring = {column for stage in stages for column in structure.tailoring(stage)}
    values, counts, phrases, cautions = {}, {}, [], []
    for column in dict.fromkeys(stages[0].covariates if columns is None else columns):
        if column in tailoring or column not in trial.columns:
            continue
        given = trial.columns[column]
        blank = pd.isna(given)
        if blank.all():
            raise Kind.BLANK.error(
                f"Column {column!r} is missing for everyone, so it has no mean to fill in.",
                "Leave it out of the covariates.",
                column=column,
            )
        weights = None if trial.sample_weight is None else trial.sample_weight[~blank]
        if isinstance(given, np.ndarray):
            values[column], what = float(np.average(given[~blank], weights=weights)), "the mean"
        else:
            commonest = np.bincount(given.codes[~blank], weights).argmax()
            values[column], what = given.categories[commonest], "the commonest level"
        if blank.any():
            counts[column] = int(blank.sum())
            phrases.append(f"{counts[column]} of {column!r} with {what}")
            cautions += _cautions(trial, column, blank)
    notes = [f"Blank baseline values were filled, over all arms: {', '.join(phrases)}."]
    return BaselineFill(values, counts, tuple(notes if phrases else ()), tuple(cautions))


def _cautions(trial: Trial, column: Column, blank: Mask) -> list[TrialWarning]:
    """A warning if a column that may have to remove a bias is largely filled."""
    duties = {
        "dropout": bool(trial.outcome_names) and np.isnan(trial.y).any(),
        "how the enrichment sample differs": trial.entry.any(),
        "the choice of treatment": structure.observational(trial.design),
    }
    share = max(blank[trial.entry == entry].mean() for entry in np.unique(trial.entry))
    if share <= _MANY_BLANKS or not any(duties.values()):
        return []
    problem = Phrase(
        "{} filled {} of {} values of {!r}. For those people it cannot account for {}, so some "
        "bias may remain.",
        Argument("missing_baseline", "mean"),
        int(blank.sum()),
        trial.n,
        column,
        " or ".join(duty for duty, applies in duties.items() if applies),
    )
    return [Kind.MISSING_DATA.warning(problem, "Prefer multiple imputation.", column=column)]
