"""Everything that is wrong with a table, at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smarterlearn._messages import InputError, Phrase, TrialWarning, recorded
from smarterlearn._types import Column
from smarterlearn.trial import (
    Faults,
    SMARTDesign,
    Trial,
    findings,
    get_column,
    missing_codes,
    read_numbers,
    read_trial,
    screen,
)


@dataclass(frozen=True)
class Checked:
    """The verdict on a table."""

    #: What stops an analysis.
    problems: list[InputError]
    #: What deserves a look.
    cautions: list[Warning]
    #: None if there are problems.
    trial: Trial | None


def check_table(
    design: SMARTDesign,
    frame: pd.DataFrame,
    outcomes: Sequence[Column],
    *,
    known_weights: bool = True,
) -> Checked:
    """Run the estimators' own checks without stopping at the first that fails."""
    problems, columns = [], {}
    for name in outcomes:
        series = pd.Series(np.nan, index=frame.index)
        try:
            series = get_column(frame, name, "an outcome")
            columns[name] = read_numbers(series, f"The outcome {name!r}")
        except InputError as error:
            problems.append(error)
            numbers = pd.to_numeric(series, errors="coerce").to_numpy(float, na_value=np.nan)
            columns[name] = np.where(np.isfinite(numbers), numbers, np.nan)
    faults = Faults()
    y = pd.DataFrame(columns, index=frame.index) if columns else None
    with recorded(TrialWarning) as cautions:
        trial = read_trial(design, frame, y, visits=True, faults=faults)
    if outcomes and not problems:
        try:
            with recorded(TrialWarning):
                screen(trial)
        except InputError as error:
            problems.append(error)
    if faults:
        # Arm sizes and paths mean nothing while treatments are unreadable.
        numeric = {c: v for c, v in (trial.columns | columns).items() if isinstance(v, np.ndarray)}
        codes = [message for pair in numeric.items() for message in missing_codes(*pair)]
        return Checked([*faults, *problems], [*codes], None)
    cautions += findings(trial, design_probabilities=known_weights) + _blank_covariates(trial)
    return Checked(problems, cautions, None if problems else trial)


def _blank_covariates(trial: Trial) -> list[TrialWarning]:
    messages = []
    for stage, arrays in zip(trial.design.stages, trial.stages, strict=True):
        for column in stage.covariates:
            try:
                trial.require([column], arrays.treatment >= 0, "a model with covariates")
            except InputError as error:
                messages.append(TrialWarning(Phrase("{}", error), kind=error.kind, column=column))
    return messages
