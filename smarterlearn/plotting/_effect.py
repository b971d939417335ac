"""A learned treatment effect against one tailoring variable."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from smarterlearn._messages import Kind, check_alpha
from smarterlearn._types import Column, RandomStateLike, TableLike
from smarterlearn.plotting._canvas import frame, legend, legend_canvas
from smarterlearn.plotting._flow import option_text
from smarterlearn.plotting._style import (
    LITERAL,
    MUTED,
    NAME_WIDTH,
    band,
    confidence_level,
    series_style,
    wrap,
)
from smarterlearn.trial import Stage, Trial, label_text, read_trial, structure

if TYPE_CHECKING:
    from smarterlearn.learning import BaseLearner

#: Points along a curve: a convention, enough for it to look smooth.
_GRID_POINTS = 61
#: A numeric column with at most this many values is drawn as categories.
_MAX_CATEGORIES = 3
#: Curves without intervals merge within this share of their size, about a line's width.
_INVISIBLE = 0.01
#: Curves with intervals merge only if they are the same but for rounding.
_IDENTICAL = 1e-9


def plot_effect(
    learner: "BaseLearner",
    X: TableLike,
    stage: Column,
    column: Column,
    *,
    alpha: float = 0.05,
    random_state: RandomStateLike = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the estimated effect of a stage's options against a tailoring variable.

    Each curve is one option's fitted outcome minus that of the first option, so the learned rule
    switches where a curve crosses zero. Histories of earlier treatments and responses get a curve
    each where their effects differ. Other covariates are held at their median, or commonest value,
    among people with the same response. A least squares `QLearner` gets pointwise bootstrap
    intervals, and an `ALearner` those of its blips. `AutoLearner`'s shrunk effects have none.

    Parameters
    ----------
    learner : AutoLearner, ALearner or QLearner
        A fitted learner.
    X : DataFrame of shape (n_participants, n_columns)
        Participants, who set the range of `column` and the typical values of the others.
    stage : str
        The stage's treatment column.
    column : str
        A column that is known at that stage. One with text, or up to three values, is drawn as
        points.
    alpha : float
        One minus the confidence level.
    random_state : int or Generator, optional
        Seeds the bootstrap.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_subgroups : A forest plot by subgroup.
    """
    from sklearn.utils.validation import check_is_fitted

    from smarterlearn.learning import BaseLearner, effects_with_intervals

    if not isinstance(learner, BaseLearner):
        raise Kind.ARGUMENT.error(
            "learner must be a QLearner, an AutoLearner or an ALearner, but is a "
            f"{type(learner).__name__}.",
            "From a search, pass its best_estimator_.",
        )
    check_is_fitted(learner)
    check_alpha(alpha)
    k = structure.position(learner.design, stage)
    structure.check_known(learner.design, [column], k, "The plot")
    grid = _grid(read_trial(learner.design, X, partial=True), k, column)
    effects = effects_with_intervals(learner, grid.rows, stage, alpha, random_state)
    curves = _curves(grid, effects, _contrast_names(learner.design.stages[k]))
    intervals = "ci_low" in effects

    ax = legend_canvas(ax, list(curves))
    handles = []
    for i, curve in enumerate(curves.values()):
        points = grid.levels is not None or len(curve) == 1
        style = series_style(i, linestyle="") if points else series_style(i, marker="")
        x = curve["x"]
        if grid.levels is not None:
            x = x + (i - (len(curves) - 1) / 2) * min(0.15, 0.6 / len(curves))
        if intervals and points:
            ax.vlines(x, curve["ci_low"], curve["ci_high"], color=style["color"])
        elif intervals:
            band(ax, x, curve, style["color"], len(curves))
        ax.plot(x, curve["estimate"], **style)
        handles.append(Line2D([], [], **style))
    if grid.levels is not None:
        names = [wrap(label_text(value), max(8, 48 // len(grid.levels))) for value in grid.levels]
        ax.set_xticks(range(len(names)), names, **LITERAL)
        ax.set_xlim(-0.5, len(names) - 0.5)
    ax.axhline(0, color=MUTED, linewidth=0.9, zorder=1)
    quantity = f"Effect of {stage}"
    if intervals:
        quantity += f" with {confidence_level(alpha)} interval"
    frame(ax, column, quantity)
    if grid.holds_others:
        ax.set_title("Other covariates at typical values", size="small", color=MUTED, loc="right")
    legend(ax, handles, list(curves), "Difference in Q-value")
    return ax


@dataclass(frozen=True)
class _Grid:
    """Made-up participants who differ only in their history and in one column."""

    rows: pd.DataFrame
    #: Of each row: its place on the horizontal axis, and its history in words.
    x: np.ndarray
    history: np.ndarray
    #: The column's values, if it is drawn as categories.
    levels: list[Any] | None
    #: Whether there are other covariates, held at typical values.
    holds_others: bool


def _grid(trial: Trial, k: int, column: Column) -> _Grid:
    people = trial.history_frame(k, trial.stages[k].has_choice).reset_index(drop=True)
    people = people[people[column].notna()]
    if people.empty:
        treatment = trial.design.stages[k].treatment
        raise Kind.TOO_FEW.error(
            f"Nobody in X has both a choice of {treatment!r} and a value of {column!r}.",
            "Pass the table that the learner was fitted to.",
        )
    values, coded = people[column], trial.coded(column)
    levels = None
    if coded is not None:
        levels = [label for label in coded[1] if (values == label).any()]
    elif _is_categorical(values):
        levels = sorted(values.unique(), key=None if values.dtype.kind in "biuf" else str)
    keys = [c for c in people if c != column and trial.coded(c) is not None]
    varying = [key for key in keys if people[key].nunique(dropna=False) > 1]
    tailoring = {c for stage in trial.design.stages for c in structure.tailoring(stage)}
    tailoring -= {stage.treatment for stage in trial.design.stages}
    responses = [c for c in people if c in tailoring]
    covariates = [c for c in people if c != column and c not in keys]
    by_response = _groups(people, responses)
    rows, positions, histories = [], [], []
    for facts, group in _groups(people, list(dict.fromkeys([*keys, *responses]))):
        # Responders and non-responders can differ so much that a common median describes neither.
        peers = next(g for _, g in by_response if group.index[0] in g.index)
        typical = {c: _typical(peers[c]) for c in covariates}
        if levels is None:
            ends = peers[column].min(), peers[column].max()
            points = x = np.unique(np.linspace(*ends, _GRID_POINTS))
        else:
            x = np.flatnonzero([(group[column] == value).any() for value in levels])
            points = np.array(levels, dtype=object)[x]
        words = ", ".join(f"{c} = {label_text(facts[c])}" for c in varying if pd.notna(facts[c]))
        rows += [typical | facts | {column: point} for point in points]
        positions += list(x)
        histories += [words] * len(x)
    history = np.array(histories, dtype=object)
    return _Grid(pd.DataFrame(rows), np.array(positions), history, levels, bool(covariates))


def _groups(people: pd.DataFrame, keys: list[Column]) -> list[tuple[dict[Any, Any], pd.DataFrame]]:
    """The people who share each combination of values, in sorted order."""
    groups = people.groupby(keys, dropna=False) if keys else [((), people)]
    return [(dict(zip(keys, values, strict=True)), group) for values, group in groups]


def _is_categorical(values: pd.Series) -> bool:
    return values.dtype.kind not in "iuf" or values.nunique() <= _MAX_CATEGORIES


def _typical(values: pd.Series) -> Any:
    if values.isna().all():
        return np.nan
    return values.mode().iloc[0] if _is_categorical(values) else values.median()


def _contrast_names(stage: Stage) -> dict[str, str]:
    """Each difference of two options in words."""
    words = {label_text(label): option_text(stage, label) for label in structure.labels(stage)}
    names = {}
    for a, b in itertools.permutations(words, 2):
        space = "\n" if len(f"{words[a]} minus {words[b]}") > NAME_WIDTH else " "
        names[f"{a} - {b}"] = f"{words[a]}{space}minus {words[b]}"
    return names


def _curves(grid: _Grid, effects: pd.DataFrame, names: dict[str, str]) -> dict[str, pd.DataFrame]:
    """One table per contrast and history, or per contrast where the history changes nothing."""
    rows, contrasts = (effects.index.get_level_values(i) for i in (0, 1))
    table = effects.reset_index(drop=True).assign(
        x=grid.x[rows], history=grid.history[rows], contrast=contrasts
    )
    curves = {}
    for contrast, part in table.groupby("contrast", sort=False):
        name = names[contrast]
        at_x = part.groupby("x")["estimate"]
        spread = (at_x.max() - at_x.min()).max()
        shared = at_x.size().min() == part["history"].nunique()
        tolerance = _IDENTICAL if "ci_low" in part else _INVISIBLE
        if shared and spread <= tolerance * part["estimate"].abs().max():
            everyone = part["history"].nunique() == table["history"].nunique()
            words = "" if everyone else "; ".join(part["history"].unique())
            part = part.drop_duplicates("x").assign(history=words)
        for history, curve in part.groupby("history", sort=False):
            curves[f"{name}\ngiven {history}" if history else name] = curve
    return curves
