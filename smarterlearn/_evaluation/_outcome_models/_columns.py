"""The columns of the least-squares outcome models: the default ones, or a formula's."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from smarterlearn._evaluation._outcome_models._cells import step_columns
from smarterlearn._evaluation._outcome_models._linear import GroupMatrices, option_groups
from smarterlearn._evaluation._steps import RegressionStep
from smarterlearn._messages import Kind, listing
from smarterlearn._models import (
    Formula,
    StageFeatures,
    encode_labels,
    independent_columns,
    model_frame,
    terms_within,
)
from smarterlearn._types import Column, Floats, Ints
from smarterlearn.trial import Trial, structure

#: The default model sheds terms until it has this many informants per coefficient. A convention:
#: fewer would let it fit noise, and more would drop covariates that explain dropout.
_PEOPLE_PER_COLUMN = 4
_SIMPLIFICATIONS = ("", "without interactions of covariates", "without covariates")
#: The last of them.
NO_COVARIATES = 2


def standard_matrices(
    trial: Trial,
    step: RegressionStep,
    rows: Ints,
    options: list[int],
    covariates: Collection[Column],
) -> tuple[Floats, StageFeatures]:
    """A group's columns in `QLearner`'s default model, under each option. Blanks stay NaN."""
    known = known_columns(trial, step, rows)
    columns = [c for c in known if c in covariates or trial.coded(c) is not None]
    features = StageFeatures(trial.design, step.stage, columns=columns, prune=False, blanks=True)
    features.fit_transform(trial, rows)
    frame, history = features.frame(trial, rows), trial.stages[step.stage].history[rows]
    given = (np.full(len(rows), option - 1) for option in options)
    return np.array([features.matrix(frame, history, codes) for codes in given]), features


def default_columns(
    trial: Trial, step: RegressionStep, counts: Floats, covariates: Collection[Column]
) -> list[tuple[GroupMatrices, int]]:
    """The default model's columns for each group, as `simplified`."""
    found = []
    for rows, options in option_groups(trial, step):
        matrices, features = standard_matrices(trial, step, rows, options, covariates)
        of_path = standard_matrices(trial, step, rows[:1], [], ())[1].names
        # A term's grade is 0 for the treatment path, 1 for a covariate and 2 for its interactions.
        # Terms of the path come first, so they are the last to be found aliased.
        grade = np.array(
            [
                0 if name in of_path else min(len(parts), 2)
                for name, parts in zip(features.names, features.parts, strict=True)
            ]
        )
        group = GroupMatrices(rows, options, matrices[..., np.argsort(grade, kind="stable")])
        found.append(simplified(group, np.sort(grade), step, counts))
    return found


def simplified(
    group: GroupMatrices, grade: Ints, step: RegressionStep, counts: Floats
) -> tuple[GroupMatrices, int]:
    """A group's columns of the grades that it has the people for, and how many grades it lost."""
    informs = (counts * step.informs)[group.rows]
    max_columns, level = np.count_nonzero(informs) / _PEOPLE_PER_COLUMN, 0
    if len(grade) > max_columns and informs.any():
        independent = independent_columns(group.observed(step)[informs > 0])
        for highest in (2, 1):
            if (grade == highest).any() and independent[grade <= highest].sum() > max_columns:
                level = 3 - highest
    return replace(group, matrices=group.matrices[..., grade <= 2 - level]), level


def default_text(level: int) -> str:
    """The default model in words, if its smallest group lost `level` grades of columns."""
    reduced = f" ({_SIMPLIFICATIONS[level]} where people are few)" if level else ""
    return f"default linear model{reduced}"


def extended(
    group: GroupMatrices, extra: Floats, step: RegressionStep, counts: Floats
) -> GroupMatrices:
    """The group with the `extra` columns that tell it anything, if it has the people for them."""
    informs, extra = (counts * step.informs)[group.rows], extra[group.rows]
    if not extra[informs > 0].any():
        return group
    independent = independent_columns(np.hstack([group.observed(step), extra])[informs > 0])
    extra = extra[:, independent[group.matrices.shape[2] :]]
    if not extra.size or independent.sum() > np.count_nonzero(informs) / _PEOPLE_PER_COLUMN:
        return group
    repeated = np.broadcast_to(extra, (len(group.options), *extra.shape))
    return replace(group, matrices=np.concatenate([group.matrices, repeated], axis=2))


def _option_frames(
    trial: Trial, step: RegressionStep, columns: list[Column], rows: Ints, options: list[int]
) -> pd.DataFrame:
    """Some history columns and the treatment, with the rows repeated for each option."""
    frame = model_frame(trial, columns, np.tile(rows, len(options)))
    if options != [0]:
        stage = trial.design.stages[step.stage]
        codes = np.repeat(np.array(options) - 1, len(rows))
        frame[stage.treatment] = encode_labels(codes, structure.labels(stage))
    return frame


def known_columns(trial: Trial, step: RegressionStep, rows: Ints) -> list[Column]:
    """A group's history. The stage's covariates play no part for those without a choice."""
    return [c for c in step_columns(trial, step) if trial.applies(c)[rows].any()]


def formula_matrices(
    trial: Trial, step: RegressionStep, counts: Floats, text: str, *, strict: bool, check_rank: bool
) -> list[GroupMatrices]:
    """Each group's columns, from the terms of a formula that are known for that group."""
    treatment = trial.design.stages[step.stage].treatment
    title = f"The outcome model of {treatment!r}"
    found = []
    for rows, options in option_groups(trial, step):
        known = known_columns(trial, step, rows)
        names = {str(column) for column in known}
        if options != [0]:
            names.add(str(treatment))
        formula = Formula(terms_within(text, names), title)
        used = [c for c in formula.columns_among([*known, treatment]) if c != treatment]
        frame = _option_frames(trial, step, used, rows, options)
        training = np.tile(counts[rows] > 0, len(options))
        matrix = formula.fit_transform(frame[training] if training.any() else frame)
        if check_rank:
            _check_rank(trial, formula, matrix)
        if not training.all():
            matrix = formula.transform(frame)
        found.append(
            GroupMatrices(rows, options, matrix.reshape(len(options), len(rows), -1), strict)
        )
    return found


def _check_rank(trial: Trial, formula: Formula, matrix: Floats) -> None:
    """Refuse covariates that repeat one another. The design's own columns may, within a group."""
    free = {str(column) for column in trial.columns if trial.coded(column) is None}
    positions = formula.positions_reading_only(free)
    if len(np.unique(matrix[:, positions], axis=0)) <= 1 or len(matrix) <= len(positions):
        return
    kept = independent_columns(matrix[:, positions])
    if not kept.all():
        repeats = [formula.names[j] for j in np.array(positions)[~kept]]
        raise Kind.RANK.error(
            f"{formula.title} is not of full rank: {listing(repeats)} can be worked out from its "
            "other terms.",
            "Take that out of the formula.",
        )
