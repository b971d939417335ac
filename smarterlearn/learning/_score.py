"""The value of a regime on held-out rows, however few or lopsided."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smarterlearn._doubly_robust import barred_groups, barred_warnings, imbalance
from smarterlearn._evaluation import (
    Evaluation,
    ValueSettings,
    covariates_of,
    evaluate,
    make_estimand,
)
from smarterlearn._messages import Identifying, Kind, TrialWarning, listing, warn
from smarterlearn._options import ValueMethod
from smarterlearn._types import Column, Floats, Ints, Label
from smarterlearn.learning._stage_model import LearnedRule
from smarterlearn.trial import Regime, SMARTDesign, Stage, Trial, labels_of, structure

_ADVICE = "smarterlearn.model_selection.SMARTKFold makes folds that are alike."


def fold_settings(design: SMARTDesign, method: ValueMethod) -> ValueSettings:
    """The default outcome model, making do with whatever a fold holds."""
    return ValueSettings(
        method, ("auto",) * len(design.stages), covariates_of(design), lenient=True
    )


def neutral_score(trial: Trial, default: float | None) -> float | None:
    """`default` with a warning, or an error without one, if nobody has an outcome; else None."""
    if not trial.outcome_names:
        raise Kind.OUTCOME.error("Scoring requires y to be passed, but the target y is None.")
    if not np.isnan(trial.y).all():
        return None
    problem = f"None of these {trial.n} people has an outcome, so no regime can be valued"
    if default is None:
        raise Kind.TOO_FEW.error(f"{problem} on them.", _ADVICE)
    Kind.TOO_FEW.warn(f"{problem}. The score is the training data's mean outcome.", _ADVICE)
    return default


def assignment_cautions(result: Evaluation, choices: Sequence[Ints]) -> list[TrialWarning]:
    """What casts doubt on the adjustment of observational stages, for a regime's `choices`."""
    trial, cautions = result.estimand.trial, list(result.assignment.cautions)
    for k, shares in result.assignment.tables.items():
        if trial.design.stages[k].observational:
            cautions += imbalance(trial, k, shares)
            cautions += barred_warnings(barred_groups(trial, k), trial, choices)
    return cautions


def held_out_value(trial: Trial, regime: Regime, settings: ValueSettings) -> float:
    """The regime's value, or with a warning the nearest thing that the rows allow."""
    trial = with_known_levels(trial, regime)
    start = int(trial.entry.min())
    if start > 0:
        Kind.TOO_FEW.warn(
            f"All these {trial.n} people joined at a later stage, so the score only reflects the "
            f"rules from {trial.design.stages[start].treatment!r} on.",
            _ADVICE,
        )
        rules = dict(regime.rules)
        for stage, arrays in zip(trial.design.stages[:start], trial.stages, strict=False):
            received = labels_of(arrays.treatment[arrays.has_choice], structure.labels(stage))
            rules[stage.treatment] = partial(_as_received, received)
        regime = Regime(rules)
        trial = replace(trial, entry=np.where(trial.entry == start, 0, trial.entry))
    result = evaluate(make_estimand(trial, {"scored": regime}), settings)
    if structure.observational(trial.design):
        warn(*assignment_cautions(result, result.estimand.policies()[0].choice))
    value = float(result.estimate[0])
    if np.isnan(value):
        Kind.TOO_FEW.warn(
            f"Among these {trial.n} people, nobody with an outcome followed the regime. The score "
            f"is their mean outcome, which is neither for nor against it.",
            _ADVICE,
        )
        return float(np.nanmean(trial.y))
    return value


def _as_received(labels: ArrayLike, history: pd.DataFrame) -> ArrayLike:
    return labels


def with_known_levels(trial: Trial, regime: Regime) -> Trial:
    """Recode the levels that a learned regime never saw as its first, with a warning."""
    known: dict[Column, list[Label]] = {}
    for rule in regime.rules.values():
        if not isinstance(rule, LearnedRule):
            continue
        for column, levels in rule.features.levels.items():
            known[column] = [level for level in known.get(column, levels) if level in levels]
    columns = dict(trial.columns)
    for column, levels in known.items():
        values = columns.get(column)
        if isinstance(values, pd.Categorical) and levels:
            unseen = ~values.isin(levels) & ~values.isna() & trial.applies(column)
            if unseen.any():
                Kind.UNSEEN_LEVEL.warn(
                    f"Column {column!r} holds "
                    + Identifying(listing(values[unseen].unique(), 5), "a level")
                    + f" for {unseen.sum()} of these people, but not in the training data.",
                    "They are scored as if it were "
                    + Identifying(listing(levels[:1]), "the first level")
                    + "; consider merging rare levels.",
                    column=column,
                )
                columns[column] = values.set_categories(levels)
                columns[column][unseen] = levels[0]
    return replace(trial, columns=columns)


def with_sample_weights(trial: Trial, weights: Floats) -> Trial:
    """A randomized trial in whose weighted mean each person counts `weights` times as much."""
    trial, weights = trial.take(weights > 0), weights[weights > 0]
    first = replace(trial.stages[0], probability=trial.stages[0].probability / weights)
    # Only a design with a probability column keeps people apart who differ just in their weights.
    stage, *later = trial.design.stages
    settings = structure.settings(stage)
    settings.update(probability="(weight)")
    stages = [Stage(stage.treatment, stage.options, **settings), *later]
    design = structure.replaced(trial.design, stages=stages)
    return replace(trial, design=design, stages=(first, *trial.stages[1:]))
