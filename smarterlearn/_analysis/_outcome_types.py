"""The table of outcome types. Plans, the page's menus and the report all read it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smarterlearn._messages import Kind, RowList
from smarterlearn._types import Floats, Mask

_OF_MEANS = ("final", "average", "change")


@dataclass(frozen=True)
class ValueRule:
    """Which values an outcome may hold."""

    #: The values in words, such as "0 and 1".
    words: str
    allows: Callable[[Floats], Mask]
    remedy: str = "Correct the type, or the data."


@dataclass(frozen=True)
class OutcomeType:
    """A kind of outcome: the values that it holds, and how it is modelled and summarized."""

    #: The word in a plan's ``type``.
    name: str
    #: The words in the page's menu.
    label: str
    #: The family of `WeightedReplicatedGEE`.
    family: str = "gaussian"
    #: The model of `MultipleImputation`; None leaves it to the values.
    imputation_model: str | None = None
    #: Keys of `SUMMARIES`. The first is the default.
    summaries: tuple[str, ...] = _OF_MEANS
    values: ValueRule | None = None
    #: What stands before the outcome's name, to say what a group's mean is.
    mean_words: str = "Mean of"
    #: Whether it is a time to an event, which comes with an event column.
    censored: bool = False

    def check(self, outcomes: pd.DataFrame) -> None:
        """Refuse values that an outcome of this type cannot hold."""
        if self.values is None:
            return
        for column in outcomes:
            values = outcomes[column].to_numpy(float)
            wrong = ~np.isnan(values)
            wrong[wrong] = ~self.values.allows(values[wrong])
            if wrong.any():
                raise Kind.OUTCOME.error(
                    f"A {self.name} outcome holds only {self.values.words}, but {column!r} holds "
                    f"{values[wrong][0]:g} and the like " + RowList(outcomes.index[wrong]) + ".",
                    self.values.remedy,
                    column=column,
                )


OUTCOME_TYPES: dict[str, OutcomeType] = {}


def add_outcome_type(outcome_type: OutcomeType) -> OutcomeType:
    """Enter a row in the table."""
    OUTCOME_TYPES[outcome_type.name] = outcome_type
    return outcome_type


def _is_binary(values: Floats) -> Mask:
    return np.isin(values, (0, 1))


def _is_count(values: Floats) -> Mask:
    return (values >= 0) & (values % 1 == 0)


CONTINUOUS = add_outcome_type(OutcomeType("continuous", "A measurement or a score"))
BINARY = add_outcome_type(
    OutcomeType(
        "binary",
        "Yes or no",
        family="binomial",
        values=ValueRule("0 and 1", _is_binary, "Name the code of the event with event_value."),
        mean_words="Proportion with",
    )
)
COUNT = add_outcome_type(
    OutcomeType(
        "count",
        "A count, such as of admissions",
        family="poisson",
        imputation_model="count",
        values=ValueRule("whole numbers from 0", _is_count),
    )
)
SURVIVAL = add_outcome_type(
    OutcomeType(
        "survival",
        "Time to an event",
        summaries=("restricted_mean", "survival", "hazard_ratio"),
        censored=True,
    )
)
COMPETING_RISKS = add_outcome_type(
    OutcomeType(
        "competing_risks",
        "Time to an event, with competing events",
        summaries=("time_lost", "cumulative_incidence", *SURVIVAL.summaries),
        censored=True,
    )
)
ORDINAL = add_outcome_type(
    OutcomeType(
        "ordinal",
        "Ordered levels, such as of severity",
        family="ordinal",
        summaries=("odds_ratio", "average_odds_ratio", "win_odds"),
        mean_words="Mean level of",
    )
)


def type_from_values(outcomes: ArrayLike) -> OutcomeType:
    """The type of an outcome that states none: binary if it holds only 0 and 1."""
    values = np.asarray(outcomes, dtype=float)
    seen = values[~np.isnan(values)]
    return BINARY if len(seen) and _is_binary(seen).all() else CONTINUOUS


def possible_type(name: str | None) -> OutcomeType:
    """A stated type. One that is left to the data has the summaries of a continuous outcome."""
    return CONTINUOUS if name is None else OUTCOME_TYPES[name]


def censored_type(event_codes: Mapping[str, object] | None) -> OutcomeType:
    """The type of a time to an event, which its codes settle."""
    return COMPETING_RISKS if "competing" in (event_codes or {}) else SURVIVAL


def type_of_family(family: object) -> OutcomeType:
    """The first type that is modelled by a family."""
    return next((row for row in OUTCOME_TYPES.values() if row.family == family), CONTINUOUS)
