"""One outcome's data, once they are checked."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from smarterlearn._analysis._naming import Naming
from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._outcome_types import OUTCOME_TYPES, OutcomeType
from smarterlearn._analysis._script._expression import Expression
from smarterlearn._compat import restore_state
from smarterlearn._messages import InputError, Kind, TrialWarning, plain
from smarterlearn._options import Strategy
from smarterlearn._types import Column, Mask
from smarterlearn.inference import Comparison
from smarterlearn.io import Checked, check_table
from smarterlearn.survival import event_roles
from smarterlearn.trial import (
    SMARTDesign,
    Trial,
    as_number,
    follow,
    get_column,
    is_blank,
    read_numbers,
    structure,
)


class Counts(NamedTuple):
    """The participants, and how many of them lack the final outcome."""

    trial: int
    trial_without_outcome: int
    enrichment: int
    enrichment_without_outcome: int


class IntercurrentEvent(NamedTuple):
    """A reason, how many had it, and its strategy's word or the composite's value."""

    reason: str
    participants: int
    strategy: Strategy | float


#: Each role of an event column, as one and as several.
_ROLES = {
    "event": ("event", "events"),
    "competing": ("competing event", "competing events"),
    "censored": ("censored", "censored"),
    "dropout": ("dropout", "dropouts"),
}
#: Value labels that say the opposite of an event, and that of censoring.
_NO_EVENT = re.compile(r"alive|living|surviv|censor|no\b|not\b|absent|none\b|.*\bfree\b", re.I)
_EVENT = re.compile(r"dead|died|death|deceased|event\b(?!.free)|yes\b|present|relapsed?$", re.I)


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
    #: The words for the codes that became 1 and 0, if a binary outcome had others.
    coding: tuple[str, str] | None = None
    #: The intercurrent events that occurred, with what was done about each.
    events: tuple[IntercurrentEvent, ...] = ()
    #: By column, the step that gives each row's subgroup.
    subgroups: Mapping[str, Expression] = field(default_factory=dict)

    __setstate__ = restore_state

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
        return self.table[list(self.outcome.columns)].isna().to_numpy()[self.trial.entry == 0]

    @property
    def outcome_name(self) -> str:
        return self.outcome.name or self.outcome.column_name

    @property
    def final_name(self) -> str:
        """The outcome at the last visit."""
        if self.outcome.name and self.outcome.times:
            return f"{self.outcome.name} at {self.naming.time(self.outcome.times[-1])}"
        return self.outcome_name

    def understood(self) -> str:
        """Which value was taken as the event and how many had it; empty if there is no event."""
        if self.outcome.censored:
            return self._events_understood()
        if self.outcome_type.family != "binomial" or self.outcome.total:
            return ""
        column, values = self.outcome.columns[-1], self.outcome.final_values(self.table)
        yes, no = self.coding or [self.naming.codebook.fact(column, code) for code in (1, 0)]
        events, others = f"{(values == 1).sum():,} had", f"{(values == 0).sum():,} did not"
        return f"{events} the event ({yes}), and {others}{f' ({no})' if no else ''}."

    def _code_words(self, code: object) -> str:
        """A code of the event column. A bare number needs its column."""
        if isinstance(code, str):
            return self.naming.codebook.level(self.outcome.event, code)
        return self.naming.codebook.fact(self.outcome.event, plain(code))

    def _events_understood(self) -> str:
        events, parts = self.table[self.outcome.event], []
        roles = np.asarray(event_roles(events, self.outcome.event_codes))
        for role, noun in _ROLES.items():
            codes = sorted(set(map(self._code_words, events[roles == role].unique())))
            count = int((roles == role).sum())
            if count or role == "event":
                which = f" ({', '.join(codes)})" if codes else ""
                parts.append(f"{count:,} {noun[0] if count == 1 else noun[1]}{which}")
        return f"{', '.join(parts)}."

    def doubts_about_coding(self) -> list[TrialWarning]:
        """A warning if 1 is the event only by default, and its words say that it is none."""
        outcome = self.outcome
        if outcome.event_value is not None or outcome.event_codes or not outcome.censored:
            return []
        one, zero = (self.naming.codebook.name(outcome.event, code) or "" for code in (1, 0))
        if not (_NO_EVENT.match(one) or _EVENT.match(zero)):
            return []
        problem = f"Column {outcome.event!r} was read as {self.understood()}"
        remedy = "If that is the wrong way round, name the code of the event with event_value."
        return [Kind.OUTCOME.warning(problem, remedy, column=outcome.event)]

    def members(self, comparison: Comparison, group: str) -> Mask:
        """Who was given a group's option, or never departed from its regime."""
        if comparison.options:
            return comparison.membership(self.trial).group == comparison.groups.index(group)
        (regime,) = structure.named_regimes(self.trial.design, [group]).values()
        return follow(self.trial, regime).agrees[-1] & (self.trial.entry == 0)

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


def outcome_numbers(
    table: pd.DataFrame, outcome: Outcome, design: SMARTDesign
) -> tuple[pd.DataFrame, list[InputError]]:
    """A copy of the table with the outcome as numbers, and the errors of columns that hold none.

    An ordinal outcome's numbers are the positions of its levels, as its baseline's are already.
    """
    table, problems = table.copy(), []
    positions = {level: float(i) for i, level in enumerate(outcome.order or ())}
    for column in () if outcome.censored else outcome.columns:
        if positions and column != outcome.baseline_visit(design):
            table[column] = table[column].astype(object).map(positions)
        try:
            table[column] = read_numbers(table[column], f"The outcome {column!r}")
        except InputError as error:
            problems.append(error)
    return table, problems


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
