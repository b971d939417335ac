"""From the wrapper's settings and a user's table to the pattern of missing values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import InputError, listing, suggestion
from smarterlearn._types import Column
from smarterlearn.impute._chain import Pattern
from smarterlearn.impute._table import VariableLayout
from smarterlearn.impute._variables import order_variables
from smarterlearn.trajectories import (
    WeightedReplicatedGEE,
    check_own_times,
    make_schedule,
    read_settings,
    read_times,
)
from smarterlearn.trial import Trial, read_trial, rows_text, screen, structure
from smarterlearn.value import SMARTERValue

#: The model of an outcome by family. Under the others, matching keeps values in their range.
_BY_FAMILY = {"gaussian": "normal", "poisson": "count"}


def check_estimator(estimator: Any) -> None:
    if not isinstance(estimator, WeightedReplicatedGEE | SMARTERValue):
        raise InputError(
            "estimator must be a WeightedReplicatedGEE or a SMARTERValue, but is a "
            f"{type(estimator).__name__}. In a Pipeline, wrap the last step only."
        )


def read_pattern(
    estimator: Any, X: Any, y: Any, times: Any, models: Any, transitions: Any
) -> Pattern:
    """Read and screen the data as the estimator would, and put their columns in time order."""
    default = "normal"
    if isinstance(estimator, WeightedReplicatedGEE):
        if times is not None:
            raise InputError(
                "times is for the earlier visits of a SMARTERValue. Give a WeightedReplicatedGEE "
                "its own times, and leave out these."
            )
        trial, settings = estimator._read(X, y), read_settings(estimator)
        entries, default = settings.times, _BY_FAMILY.get(settings.family.name, "matching")
        screen(trial, design_probabilities=not estimator.propensity)
        settings.family.check(trial)
    else:
        entries = read_times(times)
        own = [entry for entry in entries or () if isinstance(entry, str)]
        trial = read_trial(estimator.design, X, y, visits=True, extra=own)
        check_own_times(entries, trial)
        screen(trial, design_probabilities=not estimator.propensity)
    nominal = make_schedule(entries, trial).nominal
    own_times = {j: entry for j, entry in enumerate(entries or ()) if isinstance(entry, str)}
    clocks = _read_transitions(trial, transitions)
    variables = order_variables(
        trial,
        None if entries is None else nominal,
        models=models,
        default=default,
        transitions=clocks,
        skip=list(own_times.values()),
    )
    return Pattern(VariableLayout(trial.design, variables, clocks, own_times), trial)


def _read_transitions(trial: Trial, transitions: Any) -> dict[int, Column]:
    if transitions is None:
        return {}
    stages = trial.design.stages
    if not isinstance(transitions, Mapping):
        raise InputError(
            "transition_times must be a dict from treatment column to the covariate that holds "
            f"when each person moved to that stage, such as {{{stages[-1].treatment!r}: 'week'}}, "
            f"but is {transitions!r}."
        )
    clocks = {}
    for treatment, column in transitions.items():
        k = structure.position(trial.design, treatment, "transition_times")
        allowed = [c for c in stages[k].covariates if c not in structure.tailoring(stages[k])]
        if column not in allowed:
            raise InputError(
                f"transition_times names {column!r}, which is not a covariate of stage "
                f"{treatment!r}. Add it to that stage's covariates.{suggestion(column, allowed)}"
            )
        if not isinstance(values := trial.columns[column], np.ndarray):
            raise InputError(
                f"Column {column!r} holds {listing(values.categories, 3)}, but transition times "
                "must be numbers on the scale of the visit times."
            )
        if column in trial.outcome_names:
            raise InputError(
                f"transition_times names {column!r}, which is an outcome. Name the column that "
                f"holds when each person moved to stage {treatment!r}."
            )
        clocks[k] = column
    return clocks


def doubts(pattern: Pattern) -> list[str]:
    """A message for each stage at which the imputation lacks something that it should know."""
    messages = []
    for k, stage in enumerate(pattern.layout.design.stages):
        waiting = pattern.waiting[k] & pattern.trial.stages[k - 1].passed
        if k and k not in pattern.layout.clocks and waiting.any():
            messages.append(
                f"The history at stage {stage.treatment!r} is unknown in "
                f"{rows_text(pattern.trial.index, waiting)}, although these people had visits "
                "after that stage's start. If people move to it at different times, name the "
                f"covariate that says when, with transition_times={{{stage.treatment!r}: ...}}. "
                "Otherwise the imputation cannot use that they had not yet moved."
            )
    return messages


def overview(pattern: Pattern) -> pd.DataFrame:
    """The columns that have blanks, in time order: how many, and what fills them."""
    rows = {}
    for j in np.flatnonzero(pattern.missing.any(axis=0)):
        variable = pattern.layout.variables[j]
        if variable.columns:
            model = "design" if variable.model is None else variable.model
            counts = pattern.missing[:, j].sum(), pattern.gaps[:, j].sum()
            rows[variable.name] = *counts, model if isinstance(model, str) else type(model).__name__
    return pd.DataFrame(rows.values(), list(rows), ["n_missing", "n_gaps", "model"])
