"""Warnings at fit about settings and data that are legal, but may not be what was meant."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from smarterlearn._messages import (
    Argument,
    ByFrontEnd,
    Kind,
    Phrase,
    RowList,
    TrialWarning,
    listing,
)
from smarterlearn.trajectories._ordinal._odds import ordinal_misfit
from smarterlearn.trajectories._results._fit import TrajectoryFit
from smarterlearn.trajectories._results._misfit import misfit
from smarterlearn.trial import Trial, structure

if TYPE_CHECKING:
    from smarterlearn.trajectories._estimator import WeightedReplicatedGEE

_IMPUTATION = "multiple imputation (smarterlearn.impute)."
_ELSEWHERE = {
    "command": "add --impute.",
    "report": "set impute=True.",
    "plan": 'set missing = "impute".',
}


def fit_cautions(estimator: "WeightedReplicatedGEE", trial: Trial) -> Iterator[TrialWarning]:
    """One warning for each thing that deserves a look, in an estimator fitted to the trial."""
    settings, fit = estimator._settings, estimator._fit
    yield from _unused(estimator)
    # One completed trial overstates a statistic by up to (1 + share) / (1 - share).
    evidence = (1 - estimator._imputed_share) / (1 + estimator._imputed_share)
    ordinal = estimator._ordinal
    yield from misfit(fit, evidence) if ordinal is None else ordinal_misfit(ordinal, evidence)
    undeclared = [
        c for c in fit.model.columns if c not in settings.declared and c in fit.model.adjusted_for
    ]
    if undeclared:
        yield Kind.LEAKAGE.warning(
            f"The formula uses {listing(undeclared)}, which the design does not mention, as if "
            "measured before the first randomization.",
            "If so, declare it among the first stage's covariates or in covariates=; if not, take "
            "it out, since it would bias the result.",
            column=undeclared[0] if len(undeclared) == 1 else None,
        )
    late = int(np.count_nonzero(trial.entry))
    if late:
        yield Kind.LEFT_OUT.warning(
            f"{late} enrichment participants do not enter the estimating equations.",
            "To use them, " + ByFrontEnd(f"wrap this estimator in {_IMPUTATION}", **_ELSEWHERE),
        )
        trial = trial.take(trial.entry == 0)
    missed = np.isnan(trial.outcomes)
    if missed.any():
        yield Kind.MISSING_DATA.warning(
            f"{missed.sum()} of {missed.size} outcomes are missing, "
            + RowList(trial.index[missed.any(axis=1)])
            + ". Missed visits are analysed as they are, which is valid only if missing one is "
            "unrelated to response and outcomes.",
            "Otherwise " + ByFrontEnd(f"use {_IMPUTATION}", **_ELSEWHERE),
        )
        yield from _untreated(trial, fit)


def _unused(estimator: "WeightedReplicatedGEE") -> Iterator[TrialWarning]:
    formula, trajectory = estimator.formula is not None, estimator.trajectory
    shape = "a formula" if formula else f"trajectory={trajectory!r}"
    correlation = Argument("correlation", estimator.correlation)
    for name, unused, reason in (
        ("degree", formula or trajectory != "spline", shape),
        ("knots", formula or trajectory == "saturated", shape),
        ("rho", estimator.correlation == "independence", correlation),
        ("trajectory", formula and trajectory != "piecewise", shape),
    ):
        value = getattr(estimator, name)
        if unused and value is not None:
            yield Kind.ARGUMENT.warning(
                Phrase("{}={!r} has no effect with {}.", name, value, reason)
            )


def _untreated(trial: Trial, fit: TrajectoryFit) -> Iterator[TrialWarning]:
    """People who were due a randomization, have no treatment, and yet were seen afterwards."""
    last_seen = np.where(np.isnan(trial.outcomes), -np.inf, fit.baseline.times).max(axis=1)
    for stage, arrays in zip(trial.design.stages, trial.stages, strict=True):
        starts = [np.inf if b.start is None else b.start for b in structure.branches(stage)]
        after = last_seen > np.array([*starts, np.inf])[arrays.history]
        rows = arrays.has_choice & (arrays.treatment < 0) & after
        if rows.any():
            yield Kind.BLANK.warning(
                f"Column {stage.treatment!r} has no treatment "
                + RowList(trial.index[rows])
                + ", although these people were due to be randomized and have visits after that "
                "stage's start. Those visits count towards every option of the stage.",
                "If they were randomized, fill in the treatment.",
                column=stage.treatment,
            )
