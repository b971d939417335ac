"""A trial's columns in the order in which they were measured, each with its imputation model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from smarterlearn._messages import Identifying, Kind, check_option, listing, suggestion
from smarterlearn._models import has_method, is_classifier_model
from smarterlearn._types import Column, Floats, Mask, ModelOrFormula
from smarterlearn.impute._auxiliary import stage_after
from smarterlearn.impute._draws import MODELS, ImputationModels
from smarterlearn.trial import Trial, Values, structure

#: A covariate that agrees with a visit for this many people is that visit under another name.
#: A convention: fewer could agree by chance on a coarse scale.
_SAME_COLUMN = 20


@dataclass(frozen=True)
class Variable:
    """One column of the table that is imputed."""

    role: Literal["covariate", "auxiliary", "visit", "history", "treatment"]
    #: The user's columns that hold it: for a visit its name in y, then any covariates that repeat
    #: it; for a history, the tailoring columns that are new.
    columns: tuple[Column, ...]
    #: The first stage whose decision does not precede it.
    stage: int
    #: A name in `MODELS` or a scikit-learn estimator; None where the design decides.
    model: Any = None
    #: What the codes of a categorical covariate or visit stand for; None for numbers.
    levels: pd.Index | None = None
    #: By history at its stage: for whom a covariate exists. None if it does for everyone.
    exists: Mask | None = None
    #: A visit's position among the outcomes, and its time.
    visit: int = -1
    time: float = np.nan
    #: An exposure, to which counts are proportional: it predicts them by its logarithm.
    exposure: bool = False

    @property
    def name(self) -> str:
        return ", ".join(map(str, dict.fromkeys(self.columns)))


def order_variables(
    trial: Trial,
    times: Floats | None,
    *,
    models: ImputationModels | None = None,
    default: str = "normal",
    transitions: Mapping[int, Column] | None = None,
    skip: Sequence[Column] = (),
    exposures: Sequence[str] = (),
    auxiliary: Sequence[Column] = (),
) -> tuple[Variable, ...]:
    """Everything that can be imputed or can predict, in time order.

    A visit precedes a decision if it is no later than the stage's earliest start. `default` is
    the model of an outcome that is not binary, `skip` names columns that are not variables,
    `exposures` those that an offset reads, and `auxiliary` those that only inform the imputations.
    """
    design = trial.design
    visits = _visits(trial, times, default)
    declared = {column for stage in design.stages for column in stage.covariates}
    extra = [c for c in trial.columns if c not in {*declared, *skip, *auxiliary}]
    ordered: list[Variable] = []
    known: set[Column] = set()
    for k, stage in enumerate(design.stages):
        covariates = []
        for column in [*stage.covariates, *(extra if k == 0 else [])]:
            if column in structure.tailoring(stage):
                continue
            twin = next((j for j in range(len(visits)) if _repeats(trial, column, j)), None)
            if twin is None:
                variable = _covariate(trial, column, k, (transitions or {}).get(k))
                if str(column) in exposures and variable.levels is None:
                    variable = replace(variable, exposure=not (trial.columns[column] <= 0).any())
                covariates.append(variable)
            else:
                visits[twin] = replace(visits[twin], columns=(*visits[twin].columns, column))
        fresh = tuple(column for column in structure.tailoring(stage) if column not in known)
        ordered += [variable for variable in covariates if variable.exists is None]
        ordered.append(Variable("history", fresh, k, "categorical" if fresh else None))
        ordered += [variable for variable in covariates if variable.exists is not None]
        chosen = stage.treatment in structure.observational(design)
        ordered.append(
            Variable("treatment", (stage.treatment,), k, "categorical" if chosen else None)
        )
        known |= {*structure.tailoring(stage), *stage.covariates, stage.treatment}
    for column in auxiliary:
        _insert_auxiliary(trial, visits, column)
    ordered = sorted([*visits, *ordered], key=lambda variable: variable.stage)
    return _with_models(trial, ordered, models)


def _insert_auxiliary(trial: Trial, visits: list[Variable], column: Column) -> None:
    """Put an auxiliary column among the visits of its stage, before those with as many blanks.

    Any place there is valid, and this one leaves the fewest gaps.
    """
    variable = replace(
        _covariate(trial, column, 0, None), role="auxiliary", stage=stage_after(trial, column)
    )

    def place(each: Variable) -> tuple[int, int]:
        return each.stage, int(pd.isna(raw_values(trial, each)).sum())

    later = (j for j, visit in enumerate(visits) if place(visit) >= place(variable))
    visits.insert(next(later, len(visits)), variable)


def raw_values(trial: Trial, variable: Variable) -> Values:
    """A visit or covariate as the trial holds it."""
    if variable.role == "visit":
        return trial.outcomes[:, variable.visit]
    return trial.columns[variable.columns[0]]


def _visits(trial: Trial, times: Floats | None, default: str) -> list[Variable]:
    stages = trial.design.stages
    seen = trial.outcomes[~np.isnan(trial.outcomes)]
    binary = np.isin(seen, (0, 1)).all() and default != "count"
    model = "categorical" if binary else default
    levels = pd.Index([0.0, 1.0]) if binary else None
    if times is None:
        return [Variable("visit", trial.outcome_names, len(stages), model, levels, None, 0, np.inf)]
    starts = []
    for k, stage in enumerate(stages):
        given = [branch.start for branch in structure.branches(stage) if branch.start is not None]
        if k and not given:
            raise Kind.DESIGN.error(
                f"Stage {stage.treatment!r} has no start, so the visits cannot be put in order "
                "with it.",
                "Give that Stage start=, the earliest time at which it can begin.",
                column=stage.treatment,
            )
        starts.append(min(given, default=0))
    return [
        Variable("visit", (name,), int(np.searchsorted(starts, time)), model, levels, None, j, time)
        for j, (name, time) in enumerate(zip(trial.outcome_names, times, strict=True))
    ]


def _repeats(trial: Trial, column: Column, j: int) -> bool:
    """Whether a covariate is visit `j`, perhaps recorded for some people only."""
    values = trial.columns[column]
    if not isinstance(values, np.ndarray):
        return False
    given = ~np.isnan(values)
    if not np.array_equal(values[given], trial.outcomes[given, j]):
        return False
    return column == trial.outcome_names[j] or given.sum() >= min(_SAME_COLUMN, trial.n / 2)


def _covariate(trial: Trial, column: Column, k: int, transition: Column | None) -> Variable:
    values = trial.columns[column]
    given = ~pd.isna(values)
    branches, history = structure.branches(trial.design.stages[k]), trial.stages[k].history
    # Where there is no choice, a blank or one filler value means that it was not measured.
    exists = np.array(
        [
            k == 0 or branch.randomized or len(pd.unique(values[given & (history == b)])) > 1
            for b, branch in enumerate(branches)
        ]
    )
    nested = column == transition or not exists.all()
    variable = Variable("covariate", (column,), k, "matching", None, exists if nested else None)
    tailors = any(column in structure.tailoring(stage) for stage in trial.design.stages)
    if column != transition and (
        isinstance(values, pd.Categorical) or tailors or len(np.unique(values[given])) <= 2
    ):
        return _as_categorical(trial, variable)
    return variable


def _as_categorical(trial: Trial, variable: Variable) -> Variable:
    levels = pd.Categorical(raw_values(trial, variable)).categories
    return replace(variable, model="categorical", levels=levels)


def _with_models(
    trial: Trial, variables: list[Variable], models: ImputationModels | None
) -> tuple[Variable, ...]:
    """Put the user's choices in place of the default models."""
    if models is None:
        return tuple(variables)
    if not isinstance(models, Mapping):
        models = dict.fromkeys(trial.outcome_names, models)
    names = dict.fromkeys(c for v in variables if v.model is not None for c in v.columns)
    for column in models:
        if column not in names:
            raise Kind.ARGUMENT.error(
                f"models names {column!r}, which is not a column that is imputed from a model: "
                f"{listing(names, 20)}.",
                "Randomized treatments are drawn from the design's probabilities."
                + suggestion(column, names),
                column=column,
            )
    for j, variable in enumerate(variables):
        for column in set(variable.columns) & set(models):
            variables[j] = _with_model(trial, variable, column, models[column])
    return tuple(variables)


def _with_model(
    trial: Trial, variable: Variable, column: Column, model: ModelOrFormula
) -> Variable:
    where = f"models[{column!r}]"
    if isinstance(model, str):
        check_option(where, model, MODELS)
    elif not (hasattr(model, "get_params") and has_method(model, "predict")):
        raise Kind.MODEL.error(
            f"{where} must be one of {listing(MODELS)}, a scikit-learn regressor, or a classifier "
            f"with predict_proba, but is {model!r}.",
            column=column,
        )
    elif is_classifier_model(model) and not has_method(model, "predict_proba"):
        raise Kind.MODEL.error(
            f"{where} is a classifier without predict_proba, so nothing can be drawn from it.",
            "Wrap it in CalibratedClassifierCV, or choose another classifier.",
            column=column,
        )
    if model == "categorical" or has_method(model, "predict_proba"):
        if variable.model != "categorical":
            variable = _as_categorical(trial, variable)
        return replace(variable, model=model)
    if variable.model == "categorical":
        raise Kind.MODEL.error(
            f"{where} is {model!r}, but that column holds categories or only two values.",
            "Use 'categorical', or a classifier with predict_proba.",
            column=column,
        )
    if model != "count":
        return replace(variable, model=model)
    values = raw_values(trial, variable)
    odd = (values < 0) | (values % 1 > 0)
    if odd.any():
        found = Identifying(listing(np.unique(values[odd]), 3), "other values")
        raise Kind.MODEL.error(
            f"{where} is 'count', but the column holds " + found + ".",
            "Counts are whole numbers of at least 0; use 'normal' or 'matching'.",
            column=column,
        )
    return replace(variable, model=model)
