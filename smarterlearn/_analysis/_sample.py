"""One outcome's data, once they are checked."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from smarterlearn._analysis._naming import Naming
from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._outcome_types import OUTCOME_TYPES, OutcomeType
from smarterlearn._analysis._script._expression import Expression
from smarterlearn._messages import InputError
from smarterlearn._types import Column, Mask
from smarterlearn.io import Checked, check_table
from smarterlearn.trial import (
    SMARTDesign,
    Trial,
    as_number,
    follow,
    get_column,
    is_blank,
    structure,
)


class Counts(NamedTuple):
    """The participants, and how many of them lack the final outcome."""

    trial: int
    trial_without_outcome: int
    enrichment: int
    enrichment_without_outcome: int


@dataclass(frozen=True)
class Sample:
    """The participants of an analysis, with one outcome."""

    design: SMARTDesign
    #: Its `type` is settled.
    outcome: Outcome
    #: The step that gives the table in the script.
    data: Expression
    #: That table, with the outcome's columns as numbers.
    table: pd.DataFrame
    trial: Trial
    naming: Naming

    @property
    def outcome_type(self) -> OutcomeType:
        return OUTCOME_TYPES[str(self.outcome.type)]

    @property
    def counts(self) -> Counts:
        joined = self.trial.entry > 0
        missing = self.outcome.final_values(self.table).isna().to_numpy()
        groups = (~joined, ~joined & missing, joined, joined & missing)
        return Counts(*(int(group.sum()) for group in groups))

    @property
    def missed_visits(self) -> Mask:
        """Which outcomes are missing, of those who entered at the first stage: people by visits."""
        return np.isnan(self.trial.outcomes[self.trial.entry == 0])

    @property
    def outcome_name(self) -> str:
        return self.outcome.name or self.outcome.column_name

    @property
    def final_name(self) -> str:
        """The outcome at the last visit."""
        if self.outcome.name and self.outcome.times:
            return f"{self.outcome.name} at {self.naming.time(self.outcome.times[-1])}"
        return self.outcome_name

    def followers(self, regimes: Iterable[str], among: Mask | bool = True) -> int:
        """How many who entered at the first stage never departed from one of these regimes."""
        found = structure.named_regimes(self.trial.design, list(regimes)).values()
        agree = np.any([follow(self.trial, regime).agrees[-1] for regime in found], axis=0)
        return int((agree & (self.trial.entry == 0) & among).sum())


def with_outcomes(table: pd.DataFrame, trial: Trial) -> pd.DataFrame:
    """A copy of the table, with the outcome's columns as the trial read them."""
    table = table.copy()
    for name, values in zip(trial.outcome_names, trial.outcomes.T, strict=True):
        table[name] = values
    return table


def is_category(series: pd.Series) -> bool:
    """Whether a covariate holds levels, and not amounts."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return True
    return any(as_number(value) is None for value in series.unique() if not is_blank(value))


def checked_table(
    design: SMARTDesign,
    frame: pd.DataFrame,
    outcomes: Sequence[Column],
    follow_up: Sequence[Column] = (),
    *,
    known_weights: bool = True,
) -> Checked:
    """Everything that is wrong with a table. `follow_up` lists an event and decision times."""
    if not follow_up:
        return check_table(design, frame, outcomes, known_weights=known_weights)
    # A time is no outcome of the last stage: follow-up may end before it. Its fit checks it.
    checked = check_table(design, frame, (), known_weights=known_weights)
    problems = list(checked.problems)
    event, *decisions = follow_up
    roles = [(column, "the time of the event") for column in outcomes[:1]]
    roles += [(event, "the event"), *((column, "a decision time") for column in decisions)]
    for column, role in roles:
        try:
            get_column(frame, column, role)
        except InputError as error:
            problems.append(error)
    return replace(checked, problems=problems, trial=None if problems else checked.trial)
