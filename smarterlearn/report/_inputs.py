"""The checks of a table for one outcome, whichever front end it came through."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import InputError, Phrase
from smarterlearn._types import Column
from smarterlearn.io import Checked, check_table
from smarterlearn.trial import SMARTDesign, Trial, get_column


def checked_table(
    design: SMARTDesign,
    frame: pd.DataFrame,
    outcomes: Sequence[Column],
    survival: Sequence[Column] = (),
    *,
    known_weights: bool = True,
) -> Checked:
    """Everything that is wrong with a table. `survival` lists an event and decision times."""
    if not survival:
        return check_table(design, frame, outcomes, known_weights=known_weights)
    # A time is no outcome of the last stage: follow-up may end before it. Its fit checks it.
    checked = check_table(design, frame, (), known_weights=known_weights)
    problems = list(checked.problems)
    roles = ["the time of the event", "the event", *["a decision time"] * len(survival)]
    for column, role in zip([*outcomes[:1], *survival], roles, strict=False):
        try:
            get_column(frame, column, role)
        except InputError as error:
            problems.append(error)
    return replace(checked, problems=problems, trial=None if problems else checked.trial)


def one_error(problems: Sequence[Any]) -> InputError:
    """One error that lists all the problems, with the fields of the first."""
    first, *others = problems
    if not others:
        return first
    error = InputError(Phrase("{}" + "\n{}" * len(others), first, *others), kind=first.kind)
    error.field = getattr(first, "field", ())  # type: ignore[attr-defined]
    return error


def is_binary(trial: Trial) -> bool:
    seen = trial.outcomes[~np.isnan(trial.outcomes)]
    return bool(len(seen) and np.isin(seen, (0, 1)).all())
