"""The probabilities of each treatment and of staying for it: the design's, or fitted by path."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import Argument, Kind, Phrase, listing, must_be, suggestion
from smarterlearn._models import assignment_probabilities, logistic
from smarterlearn._types import Column, Floats, Ints, Mask
from smarterlearn.survival._times import FollowUp
from smarterlearn.trial import SMARTDesign, Trial, Values, label_text, probability_table, structure

#: People for each coefficient of a treatment model: the usual rule of ten for logistic regression.
_PER_COEFFICIENT = 10
#: Stayers, and leavers, for each coefficient of a model of staying: Vittinghoff and McCulloch's
#: (2007) relaxation of that rule.
_RARER_PER_COEFFICIENT = 5
#: A fitted chance below this means separation: no trial is large enough to estimate one.
_SEPARATED = 1e-8
#: Directions of a matrix below this share of its longest are rounding error.
_ALIASED = 1e-9


def read_covariates(
    design: SMARTDesign, covariates: Column | Sequence[Column] | None
) -> tuple[Column, ...]:
    """Check the columns to adjust for."""
    if isinstance(covariates, str | int):
        covariates = [covariates]
    try:
        columns = tuple(dict.fromkeys(() if covariates is None else covariates))
    except TypeError:
        raise must_be("covariates", "a list of column names", covariates) from None
    declared = [column for stage in design.stages for column in stage.covariates]
    for column in (column for column in columns if column not in declared):
        raise Kind.NO_COLUMN.error(
            Argument("covariates") + f" names {column!r}, which is no covariate of the design.",
            "Add it to the covariates of the stage before which it was measured. Treatments and "
            f"responses are allowed for already.{suggestion(column, declared)}",
            column=column,
        )
    if columns and design.cluster is not None:
        raise Kind.UNSUPPORTED.error(
            Phrase(
                "{} cannot be used in a trial of clusters: the adjustment models each person's "
                "own randomization.",
                Argument("covariates"),
            ),
            "Leave them out; the unadjusted analysis is valid.",
        )
    return columns


@dataclass
class StageProbabilities:
    """The denominators of inverse probability weights: people by stages, 1 where none applies."""

    #: The probability of the treatment received, as the design or a column gives it.
    planned: Floats
    #: The same, as fitted where it was.
    treatment: Floats
    #: The probability of being randomized once due.
    staying: Floats
    #: For each fit, its rows and the gradients of their log likelihoods.
    scores: list[tuple[Ints, Floats]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def basis(self, unit: Ints, count: int) -> Floats | None:
        """Units by directions: an orthonormal basis of the scores, if anything was fitted."""
        if not self.scores:
            return None
        columns = [np.bincount(unit[rows], s, count) for rows, part in self.scores for s in part.T]
        return _orthonormal(np.column_stack(columns))


def _orthonormal(matrix: Floats) -> Floats:
    sizes = np.linalg.norm(matrix, axis=0)
    axes, lengths, _ = np.linalg.svd(matrix / np.where(sizes > 0, sizes, 1), full_matrices=False)
    return axes[:, lengths > _ALIASED]


def stage_probabilities(
    trial: Trial,
    follow_up: FollowUp,
    covariates: Sequence[Column] = (),
    *,
    options_of: int | None = None,
    strata: Ints | None = None,
    lenient: bool = False,
) -> StageProbabilities:
    """Find the probabilities on each path, in each of `strata` but 0.

    For the `options_of` a stage, earlier stages do not count, nor do later observational choices.
    With `lenient`, those on a path that everyone left are plainly censored, and nothing is refused.
    """
    first = options_of or 0
    counted = [
        k
        for k, stage in enumerate(trial.design.stages[first:], first)
        if options_of in (None, k) or not stage.observational
    ]
    assignment = assignment_probabilities(trial, None, stages=counted, lenient=lenient)
    planned = np.column_stack(assignment.probabilities)
    found = StageProbabilities(
        planned, planned.copy(), np.ones_like(planned), notes=list(assignment.notes)
    )
    if assignment.scores is not None:
        found.scores.append((np.arange(trial.n), assignment.scores))
    path = np.zeros(trial.n, dtype=np.intp) if strata is None else strata
    for k, (stage, arrays) in enumerate(zip(trial.design.stages, trial.stages, strict=True)):
        path = refined(path, arrays.history)
        due = arrays.has_choice & ~np.isnan(follow_up.due[:, k])
        if strata is not None:
            due &= strata > 0
        for code in np.flatnonzero(np.bincount(path[due])) if k >= first else ():
            rows = np.flatnonzero(due & (path == code))
            stayed = arrays.treatment[rows] >= 0
            if not stayed.any() and lenient:
                continue
            if not stayed.any():
                raise Kind.TOO_FEW.error(
                    f"All {len(rows)} who were due for {_place(trial, k, rows[0])} left without a "
                    "treatment, so nobody can stand in for them.",
                    "Fill in their treatments, or correct the design if nobody is randomized "
                    "there.",
                    column=stage.treatment,
                )
            found.staying[rows, k] = stayed.mean()
            if covariates and not stayed.all():
                _fit_staying(found, trial, k, rows, covariates)
            if covariates and stage.probability is None and not stage.observational:
                _fit_treatment(found, trial, k, rows[stayed], covariates)
        path = refined(path, arrays.treatment)
    return found


def refined(path: Ints, codes: Ints) -> Ints:
    """Codes from 0 for each pair of a path and a code, which may be -1."""
    pairs = path * (codes.max() + 2) + codes + 1
    return (np.cumsum(np.bincount(pairs) > 0) - 1)[pairs]


def _place(trial: Trial, k: int, row: int) -> str:
    """A decision on one person's path, such as "A2 after A1 = 1, R = 0"."""
    facts: dict[Column, Any] = {}
    for j, stage in enumerate(trial.design.stages[: k + 1]):
        arrays = trial.stages[j]
        history = structure.branches(stage)[arrays.history[row]].history
        facts |= dict(zip(structure.tailoring(stage), history, strict=True))
        if j < k and arrays.treatment[row] >= 0:
            facts[stage.treatment] = structure.labels(stage)[arrays.treatment[row]]
    told = ", ".join(f"{c} = {label_text(v)}" for c, v in facts.items() if v is not None)
    return f"{trial.design.stages[k].treatment}{f' after {told}' if told else ''}"


def _known(trial: Trial, k: int, row: int, covariates: Sequence[Column]) -> list[Column]:
    """The covariates that were measured by decision `k` on one person's path."""
    stages = zip(trial.design.stages[: k + 1], trial.stages, strict=False)
    measured = [s for j, (s, arrays) in enumerate(stages) if j == 0 or arrays.has_choice[row]]
    return [c for stage in measured for c in stage.covariates if c in covariates]


def _matrix(trial: Trial, rows: Ints, columns: Sequence[Column]) -> Floats:
    """A constant, then a standardized basis of whatever varies in these columns."""
    needed = np.zeros(trial.n, dtype=bool)
    needed[rows] = True
    trial.require(columns, needed, "the adjustment of the weights")
    parts = [np.empty((len(rows), 0))]
    for values in (trial.columns[column][rows] for column in columns):
        if isinstance(values, pd.Categorical):
            levels = np.unique(values.codes)
            if len(levels) * _RARER_PER_COEFFICIENT > len(rows):
                # Too many for any fit, and with a level for each person too many to build.
                return np.ones((0, len(rows) + 1))
            parts.append((values.codes[:, None] == levels[1:]).astype(float))
        elif np.ptp(values) > 0:
            parts.append(values[:, None])
    varying = np.hstack(parts)
    basis = _orthonormal(varying - varying.mean(axis=0)) if varying.size else varying
    return np.column_stack([np.ones(len(rows)), basis * np.sqrt(len(rows))])


def _fit(
    found: StageProbabilities,
    rows: Ints,
    matrix: Floats,
    outcome: Ints,
    offset: Floats | float,
    room: int,
) -> tuple[Floats | None, str]:
    """The probabilities of the outcomes seen, by the fullest logit of at most `room` columns.

    The second item says why that is not the whole of `matrix`, and is empty if it is.
    """
    reason = ""
    for terms in (matrix, np.ones((len(rows), 1))):
        if terms.shape[1] > room:
            reason = "too few people"
            continue
        fit = logistic(terms, outcome, offset=offset)
        if fit.probabilities.min() >= _SEPARATED:
            found.scores.append((rows, fit.scores(terms)))
            return fit.probabilities[np.arange(len(rows)), outcome], reason
        reason = "separation"
    return None, reason


def _fit_treatment(
    found: StageProbabilities, trial: Trial, k: int, rows: Ints, covariates: Sequence[Column]
) -> None:
    arrays = trial.stages[k]
    planned = probability_table(trial.design.stages[k])[arrays.history[rows[0]]]
    offered = np.flatnonzero(planned)
    received = np.searchsorted(offered, arrays.treatment[rows])
    matrix = _matrix(trial, rows, _known(trial, k, rows[0], covariates))
    room = len(rows) // (_PER_COEFFICIENT * (len(offered) - 1))
    if len(np.unique(received)) < len(offered):
        room = 0  # No model can be fitted for an option that nobody got.
    offset = np.tile(np.log(planned[offered[1:]] / planned[offered[0]]), (len(rows), 1))
    fitted, reason = _fit(found, rows, matrix, received, offset, room)
    if fitted is not None:
        found.treatment[rows, k] = fitted
    if reason:
        used = "The design's probabilities" if fitted is None else "The observed shares"
        place = _place(trial, k, rows[0])
        found.notes.append(f"{used} are used for {place}, without covariates: {reason}.")


def _fit_staying(
    found: StageProbabilities, trial: Trial, k: int, rows: Ints, covariates: Sequence[Column]
) -> None:
    stayed, place = trial.stages[k].treatment[rows] >= 0, _place(trial, k, rows[0])
    columns = _known(trial, k, rows[0], covariates)
    # People may leave before this stage's own covariates are measured.
    own = [column for column in columns if column in trial.design.stages[k].covariates]
    unmeasured = [column for column in own if _any_blank(trial.columns[column][rows], ~stayed)]
    matrix = _matrix(trial, rows, [column for column in columns if column not in unmeasured])
    room = int(min(stayed.sum(), (~stayed).sum())) // _RARER_PER_COEFFICIENT
    fitted, reason = _fit(found, rows, matrix, stayed.astype(np.intp), 0.0, room)
    if fitted is not None:
        found.staying[rows[stayed], k] = fitted[stayed]
    if reason:
        found.notes.append(f"Staying for {place} is not modelled on covariates: {reason}.")
    elif unmeasured:
        found.notes.append(
            f"Staying for {place} is modelled without {listing(unmeasured)}: blank for leavers."
        )


def _any_blank(values: Values, rows: Mask) -> bool:
    return bool(pd.isna(values[rows]).any())
