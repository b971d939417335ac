"""The arguments of `QLearner`, checked and laid out by stage."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.linear_model import LinearRegression

from smarterlearn._messages import InputError, listing
from smarterlearn._models import as_generator, seed_unset
from smarterlearn._types import Column
from smarterlearn.trial import SMARTDesign, column_name, structure


@dataclass(frozen=True)
class LearnerSettings:
    """One entry per stage in each list."""

    #: Unfitted scikit-learn models; None for least squares.
    estimators: list[Any]
    formulas: list[str | None]
    rewards: list[Column | None]
    #: 1 where a greater outcome is better, else -1.
    sign: int
    doubly_robust: bool


def read_settings(design: SMARTDesign, parameters: Mapping[str, Any]) -> LearnerSettings:
    """Check a `QLearner`'s parameters against its design."""
    for name in ("greater_is_better", "doubly_robust"):
        if not isinstance(parameters[name], bool | np.bool_):
            raise InputError(f"{name} must be True or False, but is {parameters[name]!r}.")
    formulas = _by_stage(design, parameters["formulas"], "formulas", "'age * A1'")
    estimators = _estimators(design, parameters["estimator"])
    for stage, formula, estimator in zip(design.stages, formulas, estimators, strict=True):
        if not structure.labels(stage) and formula is not None:
            raise InputError(f"Nobody is randomized at {stage.treatment!r}. Drop its formula.")
        if estimator is not None and parameters["random_state"] is not None:
            seed_unset(estimator, partial(as_generator(parameters["random_state"]).integers, 2**31))
    sign = 1 if parameters["greater_is_better"] else -1
    rewards = read_rewards(design, parameters["rewards"])
    return LearnerSettings(estimators, formulas, rewards, sign, bool(parameters["doubly_robust"]))


def _by_stage(design: SMARTDesign, given: Any, name: str, example: str) -> list[Any]:
    values: list[Any] = [None] * len(design.stages)
    if not isinstance(given, Mapping | None):
        raise InputError(
            f"{name} must be a dict by treatment column, such as "
            f"{{{design.stages[0].treatment!r}: {example}}}, but is {given!r}."
        )
    for treatment, value in (given or {}).items():
        values[structure.position(design, treatment, name)] = value
    return values


def read_rewards(design: SMARTDesign, rewards: Any) -> list[Column | None]:
    """The column that holds each stage's reward, if any."""
    listed = _by_stage(design, rewards, "rewards", "'Y1'")
    columns = [None if column is None else column_name("A reward", column) for column in listed]
    for k, column in enumerate(columns):
        treatment = design.stages[k].treatment
        if column in (*structure.history_columns(design, k), treatment):
            raise InputError(
                f"rewards has {column!r} as earned after {treatment!r}, but the design says that "
                "it is known by then. Key each reward by the treatment that came just before it."
            )
        if column is not None and column in columns[:k]:
            raise InputError(f"rewards names {column!r} twice. Each stage needs its own column.")
    return columns


def is_per_stage(estimator: Any) -> bool:
    """Whether `estimator` lists one model per stage."""
    return isinstance(estimator, list | tuple | Mapping)


def stage_pairs(estimator: Any, *, strict: bool = True) -> list[tuple[Column, Any]]:
    """A per-stage `estimator` as (treatment column, model) pairs."""
    pairs = list(estimator.items() if isinstance(estimator, Mapping) else estimator)
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        if not strict:
            return []
        raise InputError(
            "estimator must be one scikit-learn model, or a list of (treatment column, model) "
            f"pairs such as [('A1', Ridge()), ('A2', Lasso())], but is {estimator!r}."
        )
    return [(treatment, model) for treatment, model in pairs]


def spread(design: SMARTDesign, estimator: Any) -> list[tuple[Column, Any]]:
    """One model for all stages, as pairs. A classifier serves the last decision only."""
    decisions = [stage.treatment for stage in design.stages if structure.labels(stage)]
    return [
        (treatment, None if _classifies(estimator) and treatment != decisions[-1] else estimator)
        for treatment in decisions
    ]


def _classifies(estimator: Any) -> bool:
    return hasattr(estimator, "__sklearn_tags__") and is_classifier(estimator)


def _estimators(design: SMARTDesign, estimator: Any) -> list[Any]:
    if is_per_stage(estimator):
        pairs = stage_pairs(estimator)
    else:
        pairs = spread(design, _checked(estimator))
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"estimator lists a stage twice: {listing(t for t, _ in pairs)}.")
    models = [_checked(model) for model in _by_stage(design, dict(pairs), "estimator", "")]
    last = max(k for k, stage in enumerate(design.stages) if structure.labels(stage))
    for k, model in enumerate(models):
        if _classifies(model) and k != last:
            raise InputError(
                f"estimator has a classifier for {design.stages[k].treatment!r}, whose target is "
                "a fitted probability, not 0 or 1. Use a regressor there; only the last stage "
                "takes a classifier."
            )
        if _classifies(model) and not hasattr(model, "predict_proba"):
            raise InputError(
                f"{type(model).__name__} has no predict_proba, so it cannot compare treatments. "
                "Wrap it in CalibratedClassifierCV, or choose another classifier."
            )
    return [None if _is_least_squares(model) else clone(model, safe=False) for model in models]


def _checked(model: Any) -> Any:
    if isinstance(model, type):
        raise InputError(f"estimator must be an instance. Write {model.__name__}().")
    if model is not None and not (hasattr(model, "fit") and hasattr(model, "predict")):
        hint = " Give formulas as formulas={treatment: text}." * isinstance(model, str)
        raise InputError(
            f"estimator must be a scikit-learn model with fit and predict, but is {model!r}.{hint}"
        )
    return model


def _is_least_squares(model: Any) -> bool:
    plain = type(model) is LinearRegression and model.fit_intercept and not model.positive
    return model is None or plain
