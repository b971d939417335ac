"""Checks at fit for data that are legal but probably not what the user meant."""

import re

import numpy as np

from smarterlearn._messages import Kind, TrialWarning, listing, warn
from smarterlearn.trial._arrays import Trial
from smarterlearn.trial._screening._codes import missing_codes
from smarterlearn.trial._screening._covariates import not_measured, outcome_copies, outcome_error
from smarterlearn.trial._screening._intercurrent import mixed_blank_histories, reason_error
from smarterlearn.trial._screening._paths import ObservedPaths, small_paths
from smarterlearn.trial._screening._repeats import repeated_rows
from smarterlearn.trial._screening._visits import misordered
from smarterlearn.trial._screening._weights import known_weights


def screen(trial: Trial, *, design_probabilities: bool = True, formulas: str = "") -> None:
    """Refuse outcomes that cannot be fitted, and warn about everything in `findings`.

    Pass ``design_probabilities=False`` when they are estimated or play no part in the fit.
    `formulas` is the text of the fit's formulas: codes that they put in ``C()`` are levels.
    """
    if not trial.outcome_names:
        raise Kind.OUTCOME.error("fit requires y to be passed, but the target y is None.")
    low, high = np.fmin.reduce(trial.outcomes, None), np.fmax.reduce(trial.outcomes, None)
    if np.isnan(low):
        raise Kind.OUTCOME.error(
            f"The outcome {listing(trial.outcome_names)} is missing for everyone.",
            "Check that it is the right column.",
        )
    if (low, high) == (1, 2) and not ((trial.outcomes > 1) & (trial.outcomes < 2)).any():
        raise Kind.OUTCOME.error(
            f"The outcome {listing(trial.outcome_names)} holds only 1 and 2, which looks like a "
            "binary outcome.",
            "Code it as 0 and 1, with 1 for the event: y - 1, or 2 - y if 1 marks the event.",
        )
    error = outcome_error(trial) or reason_error(trial)
    if error:
        raise error
    messages = findings(trial, design_probabilities=design_probabilities, formulas=formulas)
    if messages:
        warn(*messages)


def findings(
    trial: Trial, *, design_probabilities: bool = True, formulas: str = ""
) -> list[TrialWarning]:
    """One message for each thing in the data that deserves a look."""
    paths = ObservedPaths(trial)
    messages = [*trial.cautions] or repeated_rows(trial, paths.steps[-1].cell, design_probabilities)
    messages += _column_findings(trial, re.findall(r"\bC\(\s*`?([^`,)]*[^`,) ])", formulas))
    if trial.outcome_names:
        messages += misordered(trial.outcome_names, "The outcomes")
        messages += mixed_blank_histories(trial)
        if outcome_error(trial) is None:
            messages += outcome_copies(trial)
    if design_probabilities:
        messages += known_weights(paths)
    return messages + small_paths(paths)


def _column_findings(trial: Trial, factors: list[str]) -> list[TrialWarning]:
    messages = []
    tailoring = {column for stage in trial.design.stages for column in stage._tailoring}
    later = {column for stage in trial.design.stages[1:] for column in stage.covariates}
    for name, values in trial.columns.items():
        if name in tailoring or (name in trial.outcome_names and isinstance(name, str)):
            continue
        if name in later:
            values = values[trial.applies(name)]
            if len(values) == 0:
                continue
        codes = missing_codes(name, values) if isinstance(values, np.ndarray) else []
        messages += codes or not_measured(name, values, codes=name not in factors)
    for name, values in zip(trial.outcome_names, trial.outcomes.T, strict=True):
        messages += missing_codes(name, values) or not_measured(name, values, codes=False)
    return messages
