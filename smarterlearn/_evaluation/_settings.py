"""How regimes are to be valued, and which outcome model that means for each stage."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeGuard, get_args

import numpy as np
import pandas as pd

from smarterlearn._compat import restore_state
from smarterlearn._messages import Kind, check_option, listing
from smarterlearn._models import Formula, has_method
from smarterlearn._options import ValueMethod
from smarterlearn._types import Column, ColumnOrColumns, ModelOrFormula, PropensityModels
from smarterlearn.trial import SMARTDesign, Trial, column_names, structure

#: A convention: with more values in a stratum, "auto" takes cells to be too thin for their means.
MAX_LEVELS = 10

#: The outcome models that go by a name, and not by a formula.
NamedModel = Literal["auto", "cells", "pooled"]
_NAMED_MODELS = get_args(NamedModel)

#: So many first rows usually show that a column is continuous, without a pass over all of them.
_FIRST_ROWS = 200

#: What "auto" turns into when cells will not do. It cannot be mistaken for a formula.
DEFAULT_LINEAR = ""


@dataclass(frozen=True)
class ValueSettings:
    """The checked arguments that say how values are estimated."""

    method: ValueMethod
    #: For each stage: a `NamedModel`, `DEFAULT_LINEAR`, a formula or a scikit-learn model.
    models: tuple[ModelOrFormula, ...]
    #: The covariates of the named models and of the default linear one.
    strata: tuple[Column, ...]
    propensity: PropensityModels | None = None
    #: Make do with what the data allow, as a fold or a resample must.
    lenient: bool = False
    #: For the folds of cross-fitting and for models without a seed of their own.
    seed: int = 0
    n_jobs: int | None = None
    #: The columns from which missing outcomes are predicted first; None for the method's own way.
    auxiliary: tuple[Column, ...] | None = None
    #: The later covariates that count for people without a choice too. `evaluate` finds them.
    no_choice: tuple[Column, ...] = ()

    __setstate__ = restore_state


def is_learner(model: object) -> bool:
    """Whether an outcome model is a scikit-learn model."""
    return not isinstance(model, str)


def is_formula(model: object) -> TypeGuard[str]:
    """Whether an outcome model is a formula."""
    return isinstance(model, str) and model not in (*_NAMED_MODELS, DEFAULT_LINEAR)


def covariates_of(design: SMARTDesign) -> tuple[Column, ...]:
    """The declared covariates, less those that are tailoring columns from the start."""
    return tuple(
        c
        for stage in design.stages
        for c in stage.covariates
        if c not in structure.tailoring(stage)
    )


def read_strata(design: SMARTDesign, strata: ColumnOrColumns | None) -> tuple[Column, ...]:
    """Check the argument `strata`, which by default is every declared covariate."""
    declared = covariates_of(design)
    if strata is None:
        return declared
    listed = column_names("strata", strata)
    structure.check_known(design, listed, len(design.stages) - 1, "strata")
    return tuple(column for column in declared if column in listed)


def _all_columns(design: SMARTDesign) -> tuple[Column, ...]:
    return *structure.history_columns(design, len(design.stages) - 1), design.stages[-1].treatment


def formula_columns(design: SMARTDesign, text: str) -> list[Column]:
    """The design's columns that a formula reads."""
    return list(Formula(text, "outcome_model").columns_among(_all_columns(design)))


def read_models(
    design: SMARTDesign, outcome_model: ModelOrFormula | Mapping[Column, ModelOrFormula]
) -> tuple[ModelOrFormula, ...]:
    """One outcome model per stage. A single formula may name the columns of any stage."""
    last = len(design.stages) - 1
    if not isinstance(outcome_model, Mapping):
        _check_model(design, outcome_model, last, "outcome_model")
        return (outcome_model,) * len(design.stages)
    models: list[ModelOrFormula] = ["auto"] * len(design.stages)
    for treatment, model in outcome_model.items():
        k = structure.position(design, treatment, "outcome_model")
        _check_model(design, model, k, f"The outcome model of {treatment!r}")
        models[k] = model
    if "cells" in models and any(map(is_learner, models)):
        raise Kind.MODEL.error(
            "outcome_model mixes 'cells' with a scikit-learn model, whose folds would leave cells "
            "empty.",
            "Use 'auto' or a formula in place of 'cells'.",
        )
    return tuple(models)


def _check_model(design: SMARTDesign, model: ModelOrFormula, k: int, title: str) -> None:
    if not isinstance(model, str):
        if not has_method(model, "predict"):
            raise Kind.MODEL.error(
                f"{title} must be 'auto', 'cells', 'pooled', a formula, a scikit-learn model or a "
                f"dict of those by treatment column, but is {model!r}."
            )
    elif model not in _NAMED_MODELS:
        treatment = design.stages[k].treatment
        names = set(map(str, _all_columns(design)))
        if not model.strip() or (model.isalpha() and model not in names):
            check_option("outcome_model", model, _NAMED_MODELS)
        columns = Formula(model, title).columns_among(_all_columns(design))
        structure.check_known(design, [c for c in columns if c != treatment], k, title)


def model_covariates(design: SMARTDesign, settings: ValueSettings, k: int) -> set[Column]:
    """The covariates that the outcome model of stage `k` reads."""
    model = settings.models[k]
    known = set(structure.history_columns(design, k)) & set(covariates_of(design))
    if is_formula(model):
        return known & set(formula_columns(design, model))
    return known if is_learner(model) else known & set(settings.strata)


def used_covariates(design: SMARTDesign, settings: ValueSettings) -> set[Column]:
    """The covariates that some outcome model reads."""
    return {c for k in range(len(design.stages)) for c in model_covariates(design, settings, k)}


def blank_covariates(trial: Trial) -> list[Column]:
    """The covariates that are missing for someone who went on beyond them."""
    declared = covariates_of(trial.design)
    return [
        column
        for stage, arrays in zip(trial.design.stages, trial.stages, strict=True)
        for column in stage.covariates
        if column in declared
        and (pd.isna(trial.columns[column]) & trial.applies(column) & arrays.passed).any()
    ]


def why_not_cells(trial: Trial, settings: ValueSettings) -> str:
    """Name the strata that have too many values for cells; nothing if none has."""
    many = []
    for column in settings.strata:
        values = trial.columns[column]
        applies = trial.applies(column) | (column in settings.no_choice)
        for rows in (slice(_FIRST_ROWS), slice(None)):
            found = pd.unique(values[rows][applies[rows]])
            if np.count_nonzero(~pd.isna(found)) > MAX_LEVELS:
                many.append(column)
                break
    verb = "has" if len(many) == 1 else "have"
    return f"{listing(many, 4)} {verb} more than {MAX_LEVELS} distinct values" if many else ""


def resolve_auto(settings: ValueSettings, choice: str) -> ValueSettings:
    """The settings with `choice` in place of "auto"."""
    return replace(settings, models=tuple(choice if m == "auto" else m for m in settings.models))


def check_blanks(trial: Trial, settings: ValueSettings) -> ValueSettings:
    """Refuse blank covariates that a model of ours needs; if lenient, do without them."""
    blank = blank_covariates(trial)
    if not blank:
        return settings
    ours = replace(settings, models=tuple("1" if is_learner(m) else m for m in settings.models))
    used = used_covariates(trial.design, ours)
    blank = [column for column in blank if column in used]
    if settings.lenient:
        return replace(settings, strata=tuple(c for c in settings.strata if c not in blank))
    for stage, arrays in zip(trial.design.stages, trial.stages, strict=True):
        trial.require(
            [c for c in stage.covariates if c in blank], arrays.passed, "the outcome model"
        )
    return settings
