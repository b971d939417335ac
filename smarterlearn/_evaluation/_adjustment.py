"""Which covariates a value was adjusted for, and the sentence that says so."""

from collections.abc import Collection
from typing import NamedTuple

from smarterlearn._evaluation._estimand import Evaluation
from smarterlearn._evaluation._methods import method_for
from smarterlearn._evaluation._settings import covariates_of, formula_columns, used_covariates
from smarterlearn._messages import Argument, Kind, TrialWarning, listing
from smarterlearn._types import Column
from smarterlearn.inference import NAMED, adjustment_note
from smarterlearn.trial import structure

_ADJUST = "method='aipw' with outcome_model='pooled' adjusts, and usually shortens the intervals."
_NAME_THEM = "To adjust, name them in strata, or in a formula."


class Adjustment(NamedTuple):
    """The covariates of a fit, by the part that they play."""

    #: Of the outcome models that compare arms, and of the estimated assignment probabilities.
    outcome: tuple[Column, ...]
    assignment: tuple[Column, ...]
    #: Those that only serve to make up for dropouts, or to weight an enrichment sample.
    dropout: tuple[Column, ...]
    #: Those that the outcome models had too few people for.
    dropped: tuple[Column, ...]
    #: The other declared ones that adjust nothing, and what would make them.
    unused: tuple[Column, ...]
    remedy: str
    #: Whether the outcome models were to adjust.
    adjusts: bool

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

    @property
    def notes(self) -> list[str]:
        """`note`, and a sentence on each sort of covariate that adjusts nothing."""
        notes = [self.note]
        if self.dropped:
            notes.append(f"Left out, for too few people: {listing(self.dropped, NAMED)}.")
        if self.unused:
            notes.append(
                f"Declared, but not used to adjust: {listing(self.unused, NAMED)}. {self.remedy}"
            )
        return notes

    @property
    def cautions(self) -> list[TrialWarning]:
        """A warning if covariates were asked for, and could not be used."""
        if not (self.dropped and self.adjusts):
            return []
        problem = f"The outcome model has too few people for {listing(self.dropped)}, so it "
        remedy = "List fewer covariates in " + Argument("strata") + ", or use "
        return [
            Kind.TOO_FEW.warning(
                problem + "leaves them out.", remedy + Argument("outcome_model", "pooled") + "."
            )
        ]


def adjustment(result: Evaluation) -> Adjustment:
    """The covariates that an evaluation used, sorted by their role in it."""
    trial, method = result.sample.trial, method_for(result.settings, result.sample.trial)
    design, propensity = trial.design, result.settings.propensity or {}
    assigned: set[Column] = set()
    for k in result.assignment.tables:
        model = propensity.get(design.stages[k].treatment)
        history = structure.history_columns(design, k)
        assigned |= set(formula_columns(design, model) if isinstance(model, str) else history)
    outcome = result.covariates if method.adjusts else frozenset()
    dropout = (result.covariates | result.dropout_covariates) - outcome - assigned
    unused, remedy = set(covariates_of(design)) - assigned, _ADJUST
    if method.adjusts:
        unused, remedy = unused - used_covariates(design, result.settings), _NAME_THEM
    declared = dict.fromkeys((*covariates_of(design), *(result.settings.auxiliary or ())))

    def ordered(columns: Collection[Column]) -> tuple[Column, ...]:
        return tuple(column for column in declared if column in columns)

    return Adjustment(
        ordered(outcome),
        ordered(assigned),
        ordered(dropout),
        ordered(result.dropped),
        ordered(unused),
        remedy,
        method.adjusts,
    )
