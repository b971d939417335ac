"""The columns of the least-squares outcome models: the default ones, or a formula's."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from smarterlearn.inference._regime_value._cells import step_columns
from smarterlearn.inference._regime_value._regression import (
    Columns,
    groups,
    independent,
    main_effects,
)
from smarterlearn.inference._regime_value._steps import Step
from smarterlearn.trial._arrays import Trial
from smarterlearn.trial._columns import Floats, Ints
from smarterlearn.trial._formula import Formula, _names_in, encode_labels, model_frame
from smarterlearn.trial._messages import InputError, listing
from smarterlearn.trial._stage import Column

#: The default model sheds terms until it has this many informants per coefficient.
_PEOPLE_PER_COLUMN = 4
SIMPLIFICATIONS = ("", "without interactions of covariates", "without covariates")


def _with_treatment(main: Floats, modifiers: Floats, count: int) -> Floats:
    """Options by people by columns: intercept, treatment, main effects, interactions."""
    dummies = np.broadcast_to(np.eye(count)[:, None, 1:], (count, len(main), count - 1))
    products = (dummies[..., None] * modifiers[:, None]).reshape(count, len(main), -1)
    mains = np.broadcast_to(main, (count, *main.shape))
    return np.concatenate([np.ones((count, len(main), 1)), dummies, mains, products], axis=2)


def _varying(features: Floats, informs: Floats) -> Floats:
    """The columns that vary, centred among informants so that a large level costs no digits."""
    features = features[:, np.ptp(features, axis=0) > 0]
    return features - (informs @ features / informs.sum() if informs.any() else 0)


def default_columns(
    trial: Trial, step: Step, counts: Floats, covariates: Collection[Column], shrink: bool = True
) -> tuple[list[Columns], int]:
    """The history's main effects and their interactions with the treatment, as in `QLearner`.

    Also says how far down `SIMPLIFICATIONS` a group that is too small for them had to go.
    """
    history, path = main_effects(trial, step, covariates), main_effects(trial, step, ())
    found, furthest = [], 0
    for rows, options in groups(trial, step):
        informs = (counts * step.informs)[rows]
        full, bare = _varying(history[rows], informs), _varying(path[rows], informs)
        for level, (main, modifiers) in enumerate([(full, full), (full, bare), (bare, bare)]):
            columns = Columns(rows, options, _with_treatment(main, modifiers, len(options)))
            room = informs.sum() / _PEOPLE_PER_COLUMN
            if not shrink or columns.matrices.shape[2] <= room or full.shape == bare.shape:
                break
            if level < 2 and independent(columns.observed(step)[informs > 0]).sum() <= room:
                break
        found.append(columns)
        furthest = max(furthest, level)
    return found, furthest


def option_frames(
    trial: Trial, step: Step, columns: list[Column], rows: Ints, options: list[int]
) -> pd.DataFrame:
    """Some history columns and the treatment, with the rows repeated for each option."""
    frame = model_frame(trial, columns, np.tile(rows, len(options)))
    if options != [0]:
        stage = trial.design.stages[step.stage]
        codes = np.repeat(np.array(options) - 1, len(rows))
        frame[stage.treatment] = encode_labels(codes, stage._labels)
    return frame


def known_columns(trial: Trial, step: Step, rows: Ints) -> list[Column]:
    """A group's history. The stage's covariates play no part for those without a choice."""
    return [c for c in step_columns(trial, step) if trial.applies(c)[rows].any()]


def _terms_within(text: str, names: set[str]) -> str:
    """The formula without the terms that read any other column."""
    import formulaic

    kept = []
    for term in formulaic.Formula(text):
        if all(name in names for factor in term.factors for name in _names_in(factor)):
            quoted = [
                f"`{f.expr}`" if f.eval_method.value == "lookup" else f.expr for f in term.factors
            ]
            kept.append(":".join(quoted))
    return " + ".join(kept if "1" in kept else ["0", *kept]) if kept else "1"


def formula_matrices(
    trial: Trial, step: Step, counts: Floats, text: str, *, strict: bool, check_rank: bool
) -> list[Columns]:
    """Each group's columns, from the terms of a formula that are known for that group."""
    treatment = trial.design.stages[step.stage].treatment
    user = f"The outcome model of {treatment!r}"
    found = []
    for rows, options in groups(trial, step):
        known = known_columns(trial, step, rows)
        names = {str(column) for column in [*known, *[treatment] * (options != [0])]}
        formula = Formula(_terms_within(text, names), user)
        used = [c for c in formula.columns_among([*known, treatment]) if c != treatment]
        frame = option_frames(trial, step, used, rows, options)
        training = np.tile(counts[rows] > 0, len(options))
        matrix = formula.fit_transform(frame[training] if training.any() else frame)
        if check_rank:
            _check_rank(trial, formula, matrix)
        if not training.all():
            matrix = formula.transform(frame)
        found.append(Columns(rows, options, matrix.reshape(len(options), len(rows), -1), strict))
    return found


def _check_rank(trial: Trial, formula: Formula, matrix: Floats) -> None:
    """Refuse covariates that repeat one another. The design's own columns may, within a group."""
    free = {str(column) for column in trial.columns if trial.coded(column) is None}
    positions = [
        position
        for term, indices in formula._spec.term_indices.items()
        if all(name in free for factor in term.factors for name in _names_in(factor))
        for position in indices
    ]
    if len(np.unique(matrix[:, positions], axis=0)) <= 1 or len(matrix) <= len(positions):
        return
    if not (kept := independent(matrix[:, positions])).all():
        repeats = [formula.names[j] for j in np.array(positions)[~kept]]
        raise InputError(
            f"{formula.user} is not of full rank: {listing(repeats)} can be worked out from its "
            "other terms. Take that out of the formula."
        )
