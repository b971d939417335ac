"""From the wrapper's settings and a user's table to the pattern of missing values."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from smarterlearn._estimator import OutcomeDescription, TrialEstimator, read_table
from smarterlearn._messages import (
    Argument,
    ByFrontEnd,
    Identifying,
    Kind,
    RowList,
    is_number,
    listing,
    must_be,
    suggestion,
)
from smarterlearn._types import Column, Floats, OutcomeLike, TableLike
from smarterlearn.impute._analysis import with_weighted_outcome
from smarterlearn.impute._auxiliary import with_auxiliary
from smarterlearn.impute._chain import MissingnessPattern
from smarterlearn.impute._draws import ImputationModels
from smarterlearn.impute._table import VariableLayout
from smarterlearn.impute._variables import Variable, order_variables
from smarterlearn.inference import CommonCut, Comparison, OptionsLike, common_cut
from smarterlearn.trajectories import check_own_times, make_schedule, read_times
from smarterlearn.trial import Trial, column_names, read_trial, structure

#: The model of an outcome by family. Under the others, matching keeps values in their range.
_BY_FAMILY = {"gaussian": "normal", "poisson": "count"}


class ImputationSettings(NamedTuple):
    """The wrapper's settings that say what is imputed, and how."""

    times: Sequence[float | str] | None
    visit_weights: Floats | None
    auxiliary: Sequence[Column]
    models: ImputationModels | None
    transitions: Mapping[Column, Column] | None


def imputable_copy(estimator: TrialEstimator) -> tuple[TrialEstimator, tuple[Column, ...]]:
    """A copy to fit to imputed trials, and its auxiliary columns, which the imputation takes over.

    Refuses what cannot be fitted to them, be it any object.
    """
    remedy = getattr(type(estimator), "_imputation_refusal", TrialEstimator._imputation_refusal)
    if remedy is not None:
        raise Kind.ARGUMENT.error(
            "estimator must be a WeightedReplicatedGEE or a SMARTERValue, but is a "
            f"{type(estimator).__name__}.",
            remedy,
        )
    estimator, auxiliary = clone(estimator), getattr(estimator, "auxiliary", None)
    if auxiliary is not None:
        estimator.set_params(auxiliary=None)
    estimator._check_imputable()
    return estimator, () if auxiliary is None else column_names("auxiliary", auxiliary)


def read_visit_weights(
    weights: Sequence[float] | None, times: Sequence[float | str] | None
) -> Floats | None:
    """Check `visit_weights` against the visits of a `SMARTERValue`."""
    if weights is None:
        return None
    entries = read_times(times)
    if entries is None:
        raise Kind.ARGUMENT.error(
            Argument("visit_weights") + " needs the " + Argument("times") + " of the visits.",
            "It is for a SMARTERValue. A WeightedReplicatedGEE has auc() and change().",
        )
    listed = (
        list(weights) if isinstance(weights, Iterable) and not isinstance(weights, Mapping) else []
    )
    if len(listed) != len(entries) or not all(map(is_number, listed)) or not any(listed):
        form = f"a list of {len(entries)} numbers, one for each visit and not all 0"
        raise must_be("visit_weights", form, weights)
    return np.array(listed, dtype=float)


def _read_visits(
    estimator: TrialEstimator, X: TableLike, y: OutcomeLike, settings: ImputationSettings
) -> tuple[Trial, OutcomeDescription]:
    """The trial with all its visits, whether the estimator models them or takes one outcome."""
    if estimator._multi_output:
        if settings.times is not None:
            raise Kind.ARGUMENT.error(
                Argument("times") + " is for the earlier visits of a SMARTERValue.",
                "Give a WeightedReplicatedGEE its own times, and leave out these.",
            )
        trial = read_table(estimator, X, y)
        return trial, estimator._prepare_imputation(trial)
    entries = read_times(settings.times)
    own = [entry for entry in entries or () if isinstance(entry, str)]
    trial = read_trial(estimator.design, X, y, visits=True, extra=own)
    check_own_times(entries, trial)
    estimator._screen(trial)
    outcome = estimator._prepare_imputation(with_weighted_outcome(trial, settings.visit_weights))
    return trial, outcome._replace(times=entries)


def read_pattern(
    estimator: TrialEstimator, X: TableLike, y: OutcomeLike, settings: ImputationSettings
) -> MissingnessPattern:
    """Read and screen the data as the estimator would, and put their columns in time order."""
    trial, outcome = _read_visits(estimator, X, y, settings)
    trial, auxiliary = with_auxiliary(trial, X, settings.auxiliary)
    entries, default = outcome.times, _BY_FAMILY.get(outcome.family, "matching")
    nominal = make_schedule(entries, trial).nominal
    own_times = {j: entry for j, entry in enumerate(entries or ()) if isinstance(entry, str)}
    clocks = _read_transitions(trial, settings.transitions)
    variables = order_variables(
        trial,
        None if entries is None else nominal,
        models=settings.models,
        default=default,
        transitions=clocks,
        skip=list(own_times.values()),
        exposures=outcome.exposures if default == "count" else (),
        auxiliary=auxiliary,
    )
    if outcome.levels is not None:
        _check_draws_levels(variables)
    layout = VariableLayout(trial.design, variables, clocks, own_times, outcome.levels)
    return MissingnessPattern(layout, trial)


def _check_draws_levels(variables: Sequence[Variable]) -> None:
    """An ordinal outcome needs a model whose draws are levels that were observed."""
    for variable in variables:
        if variable.role == "visit" and variable.model in ("normal", "count"):
            raise Kind.MODEL.error(
                f"The imputation model {variable.model!r} can draw values of {variable.name!r} "
                "that are no levels of the ordinal outcome.",
                "Use 'matching', 'categorical' or a scikit-learn model.",
                column=variable.columns[0],
            )


def _read_transitions(
    trial: Trial, transitions: Mapping[Column, Column] | None
) -> dict[int, Column]:
    if transitions is None:
        return {}
    stages = trial.design.stages
    if not isinstance(transitions, Mapping):
        form = (
            "a dict from treatment column to the covariate that holds when each person moved to "
            f"that stage, such as {{{stages[-1].treatment!r}: 'week'}}"
        )
        raise must_be("transition_times", form, transitions)
    clocks = {}
    for treatment, column in transitions.items():
        k = structure.position(trial.design, treatment, "transition_times")
        allowed = [c for c in stages[k].covariates if c not in structure.tailoring(stages[k])]
        if column not in allowed:
            raise Kind.ARGUMENT.error(
                f"transition_times names {column!r}, which is not a covariate of stage "
                f"{treatment!r}.",
                f"Add it to that stage's covariates.{suggestion(column, allowed)}",
                column=column,
            )
        values = trial.columns[column]
        if not isinstance(values, np.ndarray):
            raise Kind.NOT_A_NUMBER.error(
                f"Column {column!r} holds "
                + Identifying(listing(values.categories, 3), "text")
                + ", but transition times must be numbers on the scale of the visit times.",
                column=column,
            )
        if column in trial.outcome_names:
            raise Kind.ARGUMENT.error(
                f"transition_times names {column!r}, which is an outcome.",
                f"Name the column that holds when each person moved to stage {treatment!r}.",
                column=column,
            )
        clocks[k] = column
    return clocks


def warn_of_unknown_transitions(pattern: MissingnessPattern) -> None:
    """Warn of each stage that people seem to reach at different times, which are not named."""
    for k, stage in enumerate(pattern.layout.design.stages):
        waiting = pattern.waiting[k] & pattern.trial.stages[k - 1].passed
        if k and k not in pattern.layout.clocks and waiting.any():
            Kind.MISSING_DATA.warn(
                f"The history at stage {stage.treatment!r} is unknown "
                + RowList(pattern.trial.index[waiting])
                + ", although these people had visits after that stage's start.",
                ByFrontEnd(
                    "If people move to it at different times, name the covariate that says when, "
                    f"with transition_times={{{stage.treatment!r}: ...}}. Otherwise the imputation "
                    "cannot use that they had not yet moved.",
                    elsewhere="If people move to it at different times, the imputation does not "
                    "use that these had not yet moved.",
                ),
                column=stage.treatment,
            )


def observed_levels(
    pattern: MissingnessPattern, by: Column | pd.Series | pd.Categorical
) -> Column | pd.Series | pd.Categorical:
    """What makes subgroups, such that they are the same in every imputation."""
    trial = pattern.layout.without_auxiliary(pattern.trial)
    if isinstance(by, pd.Series | pd.Categorical):
        name, known = (
            getattr(by, "name", None),
            {*structure.columns(trial.design), *pattern.trial.columns},
        )
        if name not in known and np.isnan(trial.y).any():
            Kind.MISSING_DATA.warn(
                f"The imputation knew nothing of {name or 'these subgroups'!r}, so it makes the "
                "subgroups look more alike than they are.",
                "Add that column to the covariates of the stage before which it was measured.",
                column=name,
            )
        return by
    if isinstance(by, str | int) and by in trial.columns and trial.coded(by) is None:
        return pd.Series(trial.columns[by], trial.index, name=by)
    return by


def cut_for_all(
    completed: Sequence[Trial],
    by: Column | pd.Series | pd.Categorical,
    stage: Column,
    options: OptionsLike | None,
) -> CommonCut | None:
    """Who reached a stage may be imputed, and then a number's median among them varies."""
    design = completed[0].design
    k = structure.position(design, stage, "stage")
    compared = []
    for trial in completed:
        comparison = Comparison.of_options(design, stage, trial, options=options)
        compared.append(trial.stages[k].randomized & comparison.membership(trial).eligible)
    return common_cut(completed[0], by, k, compared)


def overview(pattern: MissingnessPattern) -> pd.DataFrame:
    """The columns that have blanks, in time order: how many, and what fills them."""
    rows = {}
    for j in np.flatnonzero(pattern.missing.any(axis=0)):
        variable = pattern.layout.variables[j]
        if variable.columns:
            model = "design" if variable.model is None else variable.model
            counts = pattern.missing[:, j].sum(), pattern.gaps[:, j].sum()
            rows[variable.name] = *counts, model if isinstance(model, str) else type(model).__name__
    return pd.DataFrame(rows.values(), list(rows), ["n_missing", "n_gaps", "model"])
