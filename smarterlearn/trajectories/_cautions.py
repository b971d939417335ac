"""Warnings at fit about settings and data that are legal, but may not be what was meant."""

from typing import Any

import numpy as np

from smarterlearn._messages import listing
from smarterlearn.trajectories._fit import TrajectoryFit
from smarterlearn.trajectories._settings import MeanSettings
from smarterlearn.trial import Trial, rows_text, structure


def cautions(estimator: Any, settings: MeanSettings, trial: Trial, fit: TrajectoryFit) -> list[str]:
    """One message for each thing that deserves a look."""
    messages = _unused(estimator)
    if undeclared := [c for c in fit.model.columns if c not in settings.declared]:
        messages.append(
            f"The formula uses {listing(undeclared)}, which the design does not mention, as if "
            "measured before the first randomization. If so, declare it among the first stage's "
            "covariates or in covariates=; if not, take it out, since it would bias the result."
        )
    if late := int(np.count_nonzero(trial.entry)):
        messages.append(
            f"{late} enrichment participants do not enter the estimating equations. To use them, "
            "wrap this estimator in multiple imputation (smarterlearn.impute)."
        )
        trial = trial.take(trial.entry == 0)
    if (missed := np.isnan(trial.outcomes)).any():
        messages.append(
            f"{missed.sum()} of {missed.size} outcomes are missing, in "
            f"{rows_text(trial.index, missed.sum(axis=1) > 0)}. Missed visits are analysed as they "
            "are, which is valid only if missing one is unrelated to response and outcomes. "
            "Otherwise use multiple imputation (smarterlearn.impute)."
        )
        messages += _untreated(trial, fit)
    return messages


def _unused(estimator: Any) -> list[str]:
    shape = "a formula" if estimator.formula is not None else f"trajectory={estimator.trajectory!r}"
    idle = {
        "degree": estimator.formula is not None or estimator.trajectory != "spline",
        "knots": estimator.formula is not None or estimator.trajectory == "saturated",
        "rho": estimator.correlation == "independence",
    }
    messages = [
        f"{name}={getattr(estimator, name)!r} has no effect with "
        f"{'correlation=' + repr(estimator.correlation) if name == 'rho' else shape}."
        for name, unused in idle.items()
        if unused and getattr(estimator, name) is not None
    ]
    if estimator.formula is not None and estimator.trajectory != "piecewise":
        messages.append(f"trajectory={estimator.trajectory!r} has no effect with a formula.")
    return messages


def _untreated(trial: Trial, fit: TrajectoryFit) -> list[str]:
    """People who were due a randomization, have no treatment, and yet were seen afterwards."""
    last_seen = np.where(np.isnan(trial.outcomes), -np.inf, fit.baseline.times).max(axis=1)
    messages = []
    for stage, arrays in zip(trial.design.stages, trial.stages, strict=True):
        starts = [np.inf if b.start is None else b.start for b in structure.branches(stage)]
        after = last_seen > np.array([*starts, np.inf])[arrays.history]
        if (rows := arrays.has_choice & (arrays.treatment < 0) & after).any():
            messages.append(
                f"Column {stage.treatment!r} has no treatment in {rows_text(trial.index, rows)}, "
                "although these people were due to be randomized and have visits after that "
                "stage's start. Those visits count towards every option of the stage. If they "
                "were randomized, fill in the treatment."
            )
    return messages
