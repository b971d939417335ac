"""Which covariates a value was adjusted for, and the sentence that says so."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from smarterlearn._evaluation._estimand import Evaluation
from smarterlearn._evaluation._methods import METHODS
from smarterlearn._evaluation._settings import covariates_of, formula_columns, used_covariates
from smarterlearn._messages import listing
from smarterlearn._types import Column
from smarterlearn.inference import NAMED, adjustment_note
from smarterlearn.trial import structure


class Adjustment(NamedTuple):
    """The covariates of a fit, by the part that they play."""

    #: Of the outcome models that compare arms, and of the estimated assignment probabilities.
    outcome: tuple[Column, ...]
    assignment: tuple[Column, ...]
    #: Those that only serve to make up for dropouts, or to weight an enrichment sample.
    dropout: tuple[Column, ...]

    @property
    def covariates(self) -> tuple[Column, ...]:
        return tuple(dict.fromkeys((*self.outcome, *self.assignment)))

    @property
    def note(self) -> str:
        detail = ""
        if self.assignment and not self.outcome:
            detail = ", through the estimated probabilities of treatment"
        if self.dropout:
            detail += f"; the allowance for missing outcomes uses {listing(self.dropout, NAMED)}"
        return adjustment_note(self.covariates, detail)


def adjustment(result: Evaluation) -> Adjustment:
    """The covariates that an evaluation used, sorted by their role in it."""
    trial, method = result.sample.trial, METHODS[result.settings.method]
    design, propensity = trial.design, result.settings.propensity or {}
    assigned: set[Column] = set()
    for k in result.assignment.tables:
        model = propensity.get(design.stages[k].treatment)
        history = structure.history_columns(design, k)
        assigned |= set(formula_columns(design, model) if isinstance(model, str) else history)
    modelled = used_covariates(design, result.settings) if result.models else set()
    outcome = modelled if method.adjusts else set()
    if not result.sample.merged and (np.isnan(trial.y).any() or trial.entry.any()):
        modelled = modelled | method.covariates(trial)

    def ordered(columns: Collection[Column]) -> tuple[Column, ...]:
        return tuple(column for column in covariates_of(design) if column in columns)

    return Adjustment(ordered(outcome), ordered(assigned), ordered(modelled - outcome - assigned))
