"""A learner's arguments, checked and laid out by stage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeVar, get_args

import numpy as np
from sklearn.linear_model import LinearRegression

from smarterlearn._compat import restore_state
from smarterlearn._doubly_robust import Costs, StageCosts, read_costs
from smarterlearn._estimator import stage_pairs
from smarterlearn._messages import (
    Argument,
    Kind,
    check_fraction,
    check_option,
    is_number,
    listing,
    must_be,
)
from smarterlearn._models import (
    as_generator,
    fresh_model,
    has_method,
    is_classifier_model,
    seed_unset,
)
from smarterlearn._types import Column, SklearnModel
from smarterlearn.trial import SMARTDesign, column_name, structure

#: Whose terms a default stage model holds: its own stage's, or the earlier stages' too.
Interactions = Literal["stage", "all"]
#: One model for all stages, or one per stage; None for least squares.
StageEstimators = (
    SklearnModel
    | Sequence[tuple[Column, SklearnModel | None]]
    | Mapping[Column, SklearnModel | None]
    | None
)
Setting = TypeVar("Setting")


@dataclass(frozen=True)
class LearnerSettings:
    """One entry per stage in each list."""

    #: Unfitted scikit-learn models, None for least squares. With `formulas`, they also predict
    #: the targets of dropouts whom a stage's own model cannot cover.
    estimators: list[SklearnModel | None]
    formulas: list[str | None]
    rewards: list[Column | None]
    #: 1 where a greater outcome is better, else -1.
    sign: int
    #: Whether to pass back the target plus the regret, in place of the best fitted outcome.
    doubly_robust: bool
    #: Whether a default stage model also holds the terms of the earlier stages' default models.
    all_interactions: bool
    costs: list[StageCosts] | None
    #: The greatest mean cost per person.
    budget: float | None
    min_probability: float

    __setstate__ = restore_state


def read_settings(design: SMARTDesign, parameters: Mapping[str, Any]) -> LearnerSettings:
    """Check a learner's parameters. One with no `doubly_robust` to set passes back regrets."""
    greater, robust = parameters["greater_is_better"], parameters.get("doubly_robust", True)
    for name, value in (("greater_is_better", greater), ("doubly_robust", robust)):
        if not isinstance(value, bool | np.bool_):
            raise must_be(name, "True or False", value)
    interactions = parameters.get("interactions", "stage")
    check_option("interactions", interactions, get_args(Interactions))
    formulas = formulas_by_stage(design, parameters.get("formulas"), "formulas", "'age * A1'")
    estimators = _estimators(design, parameters.get("estimator"))
    for estimator in estimators:
        if estimator is not None and parameters["random_state"] is not None:
            seed_unset(estimator, partial(as_generator(parameters["random_state"]).integers, 2**31))
    rewards = read_rewards(design, parameters["rewards"])
    sign = 1 if greater else -1
    costs, budget = read_budget(design, parameters.get("costs"), parameters.get("budget"))
    floor = check_fraction("min_probability", parameters.get("min_probability", 0), zero=True)
    return LearnerSettings(
        estimators,
        formulas,
        rewards,
        sign,
        bool(robust),
        interactions == "all",
        costs,
        budget,
        floor,
    )


def read_budget(
    design: SMARTDesign, costs: Costs | None, budget: float | None
) -> tuple[list[StageCosts] | None, float | None]:
    """Check a learner's `costs` and `budget`."""
    if budget is not None and not (is_number(budget) and budget >= 0):
        raise must_be("budget", "a mean cost per person of at least 0", budget)
    if budget is not None and costs is None:
        raise Kind.ARGUMENT.error(
            Argument("budget") + " needs " + Argument("costs") + ".",
            "Give each label of each stage a cost. The budget is the mean cost per person.",
        )
    return None if costs is None else read_costs(design, costs), budget


def formulas_by_stage(
    design: SMARTDesign, given: Mapping[Column, str] | None, name: str, example: str
) -> list[str | None]:
    """The formula of each stage in the argument `name`, or None."""
    formulas = _by_stage(design, given, name, example)
    for stage, formula in zip(design.stages, formulas, strict=True):
        if not structure.labels(stage) and formula is not None:
            problem = f"Nobody is randomized at {stage.treatment!r}."
            raise Kind.FORMULA.error(problem, "Drop its formula.")
    return formulas


def _by_stage(
    design: SMARTDesign, given: Mapping[Column, Setting] | None, name: str, example: str
) -> list[Setting | None]:
    """A dict by treatment column as a list by stage, with None where it has no entry."""
    values: list[Setting | None] = [None] * len(design.stages)
    if not isinstance(given, Mapping | None):
        example = f"{{{design.stages[0].treatment!r}: {example}}}"
        raise must_be(name, f"a dict by treatment column, such as {example}", given)
    for treatment, value in (given or {}).items():
        values[structure.position(design, treatment, name)] = value
    return values


def read_rewards(
    design: SMARTDesign, rewards: Mapping[Column, Column] | None
) -> list[Column | None]:
    """The column that holds each stage's reward, if any."""
    listed = _by_stage(design, rewards, "rewards", "'Y1'")
    columns = [None if column is None else column_name("A reward", column) for column in listed]
    for k, column in enumerate(columns):
        treatment = design.stages[k].treatment
        if column in (*structure.history_columns(design, k), treatment):
            raise Kind.LEAKAGE.error(
                f"rewards has {column!r} as earned after {treatment!r}, but the design says that "
                "it is known by then.",
                "Key each reward by the treatment that came just before it.",
                column=column,
            )
        if column is not None and column in columns[:k]:
            problem = f"rewards names {column!r} twice."
            raise Kind.ARGUMENT.error(problem, "Each stage needs its own column.", column=column)
    return columns


def by_treatment(design: SMARTDesign, estimator: StageEstimators) -> list[tuple[Column, Any]]:
    """`estimator` as (treatment column, model) pairs. A shared classifier serves the last only."""
    pairs = stage_pairs(estimator)
    if pairs is not None:
        return pairs
    if isinstance(estimator, list | tuple):
        raise must_be(
            "estimator",
            "one scikit-learn model, or a list of (treatment column, model) pairs such as "
            "[('A1', Ridge()), ('A2', Lasso())]",
            estimator,
        )
    decisions = [stage.treatment for stage in design.stages if structure.labels(stage)]
    earlier = None if is_classifier_model(estimator) else estimator
    return [(t, estimator if t == decisions[-1] else earlier) for t in decisions]


def _estimators(design: SMARTDesign, estimator: StageEstimators) -> list[SklearnModel | None]:
    listed = isinstance(estimator, list | tuple | Mapping)
    pairs = by_treatment(design, estimator if listed else _checked(estimator))
    if len(dict(pairs)) < len(pairs):
        raise Kind.ARGUMENT.error(f"estimator lists a stage twice: {listing(t for t, _ in pairs)}.")
    models = [_checked(model) for model in _by_stage(design, dict(pairs), "estimator", "")]
    last = max(k for k, stage in enumerate(design.stages) if structure.labels(stage))
    for k, model in enumerate(models):
        if is_classifier_model(model) and k != last:
            raise Kind.MODEL.error(
                f"estimator has a classifier for {design.stages[k].treatment!r}, whose target is "
                "a fitted probability, not 0 or 1.",
                "Use a regressor there; only the last stage takes a classifier.",
            )
        if is_classifier_model(model) and not has_method(model, "predict_proba"):
            raise Kind.MODEL.error(
                f"{type(model).__name__} has no predict_proba, so it cannot compare treatments.",
                "Wrap it in CalibratedClassifierCV, or choose another classifier.",
            )
    return [None if _is_least_squares(model) else fresh_model(model) for model in models]


def _checked(model: Setting) -> Setting:
    if isinstance(model, type):
        raise Kind.MODEL.error("estimator must be an instance.", f"Write {model.__name__}().")
    if model is not None and not has_method(model, "predict"):
        hint = "Give formulas as formulas={treatment: text}." if isinstance(model, str) else ""
        raise must_be("estimator", "a scikit-learn model with fit and predict", model, hint)
    return model


def _is_least_squares(model: object) -> bool:
    if type(model) is LinearRegression:
        plain: LinearRegression = model
        return bool(plain.fit_intercept and not plain.positive)
    return model is None
