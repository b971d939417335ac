"""The estimand (which regimes' values, in which trial), and the result of evaluating it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from smarterlearn._compat import restore_state
from smarterlearn._evaluation._natural_course import natural_course
from smarterlearn._evaluation._settings import ValueSettings, covariates_of
from smarterlearn._evaluation._solve import OutcomeModel, PointEstimate, Sample
from smarterlearn._evaluation._steps import Policy
from smarterlearn._models import Assignment
from smarterlearn._types import Column, Floats, Ints, Mask
from smarterlearn.inference import FittedTable, TableRows
from smarterlearn.trial import Regime, Trial, follow, structure

#: A regime of constants, or any regime already applied to everyone in the trial.
Candidate = Regime | Policy


@dataclass(frozen=True)
class Estimand:
    """The mean outcomes that a trial's population would have under some regimes."""

    trial: Trial
    candidates: Mapping[str, Candidate]
    #: The first stage that counts. Everyone with entry 0 must have been treated there.
    start: int = 0
    #: Added to each dropout's predicted outcome. It may depend on the treatment path only.
    offset: Floats | None = None
    #: For cross-fitting; drawn from the seed if not given.
    folds: Ints | None = None
    #: Whether the candidates fix the treatment of stage `start` alone, as in a main effect.
    one_stage: bool = False
    #: Each person's subgroup, if there are any. Within one, a formula's terms may be aliased.
    subgroup: Ints | None = None
    #: Whether `offset` is on the scale of log odds.
    on_odds: bool = False
    #: The rows of the fitted table that `trial` holds, if it was taken from a larger one.
    origin: TableRows | None = None

    __setstate__ = restore_state

    @property
    def people(self) -> TableRows:
        """The fitted table, and which of its rows are in `trial`."""
        return self.origin or TableRows(FittedTable.of(self.trial))

    def take(self, rows: Ints) -> "Estimand":
        """The same estimand in a subset or a resample of the trial."""
        candidates = {
            name: c.take(rows) if isinstance(c, Policy) else c
            for name, c in self.candidates.items()
        }
        offset = None if self.offset is None else self.offset[rows]
        folds = None if self.folds is None else self.folds[rows]
        codes = None if self.subgroup is None else self.subgroup[rows]
        return replace(
            self,
            trial=self.trial.take(rows),
            candidates=candidates,
            offset=offset,
            folds=folds,
            subgroup=codes,
            origin=self.people.take(rows),
        )

    def policies(self) -> list[Policy]:
        """Each candidate as the treatments that it gives to each person."""
        found = [
            c if isinstance(c, Policy) else Policy(name, follow(self.trial, c).choice)
            for name, c in self.candidates.items()
        ]
        chosen = natural_course(self.trial, self.start + 1) if self.one_stage else None
        if not chosen:
            return found
        return [replace(policy, chosen={**(policy.chosen or {}), **chosen}) for policy in found]

    def ruled_covariates(self) -> set[Column]:
        """The covariates without which some rule cannot decide."""
        tailored = any(isinstance(c, Policy) and c.tailored for c in self.candidates.values())
        return set(covariates_of(self.trial.design)) if tailored else set()


def make_estimand(trial: Trial, regimes: Mapping[str, Regime]) -> Estimand:
    """The estimand of these regimes' values. A function rule is called once, on the whole trial."""
    candidates: dict[str, Candidate] = dict(regimes)
    for name, regime in regimes.items():
        if not structure.is_constant(regime):
            candidates[name] = Policy(name, follow(trial, regime).choice, tailored=True)
    return Estimand(trial, candidates)


@dataclass(frozen=True)
class Evaluation:
    """Point estimates of the values, with all that their variances need."""

    estimand: Estimand
    sample: Sample
    #: Each person's row of `sample`; None if it has one row per person.
    row: Ints | None
    solutions: list[PointEstimate]
    assignment: Assignment
    #: As used: "auto" is decided, and if nothing was predicted the strata are dropped.
    settings: ValueSettings
    #: The outcome model of each stage that needed one, in words.
    models: dict[int, str]
    #: Values by rows of `sample`: the participants who carry weight.
    weighted: Mask
    #: Why "auto" did not take cells; empty if it did, or if nothing was "auto".
    fallback: str = ""
    #: The covariates that the outcome models kept, and those that they had too few people for.
    covariates: frozenset[Column] = frozenset()
    dropped: frozenset[Column] = frozenset()
    #: The columns that served otherwise to make up for dropouts or joiners.
    dropout_covariates: frozenset[Column] = frozenset()
    #: What the method says of any models of its own.
    notes: tuple[str, ...] = ()
    #: By position in `sample.steps`, the cell means that were fitted for all regimes.
    cell_models: Mapping[int, OutcomeModel] = field(default_factory=dict)

    @property
    def estimate(self) -> Floats:
        return np.array([solution.estimate for solution in self.solutions])

    def people(self, values: Sequence[int]) -> int:
        """The number of participants who carry weight in any of some values."""
        return int(self.sample.counts @ self.weighted[list(values)].any(axis=0))

    @property
    def counts(self) -> Ints:
        return np.array([self.people([r]) for r in range(len(self.solutions))])

    @property
    def compared(self) -> int | None:
        """The stage whose options are compared, if the others are left open."""
        return self.estimand.start if self.estimand.one_stage else None

    @property
    def model_texts(self) -> dict[Column, str]:
        """`models`, by treatment column."""
        stages = self.sample.trial.design.stages
        return {stages[k].treatment: text for k, text in sorted(self.models.items())}
