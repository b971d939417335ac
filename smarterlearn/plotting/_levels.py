"""The levels of an ordinal outcome, as stacked bars."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from smarterlearn._types import Column
from smarterlearn.plotting._canvas import canvas, check_type, frame, legend
from smarterlearn.plotting._style import INK, LITERAL, NAME_WIDTH, wrap
from smarterlearn.trial import label_text

if TYPE_CHECKING:
    from smarterlearn.impute import MultipleImputation
    from smarterlearn.trajectories import WeightedReplicatedGEE

#: Conventions for legibility: the least share that has room for its figure, the most levels that
#: the legend names, and the place on the colour scale from which figures are white.
_LEAST_LABELLED = 0.055
_MOST_NAMED = 15
_DARK = 0.55


def plot_levels(
    model: "WeightedReplicatedGEE | MultipleImputation",
    *,
    time: float | None = None,
    stage: Column | None = None,
    ax: Axes | None = None,
    names: Mapping[Any, str] | None = None,
) -> Axes:
    """Draw each regime's probabilities of the levels of an ordinal outcome, as a stacked bar.

    The lowest level is on the left, and higher levels are darker.

    Parameters
    ----------
    model : WeightedReplicatedGEE
        Fitted with ``family="ordinal"``, on its own or inside a `MultipleImputation`.
    time : float, optional
        The visit; by default the last.
    stage : str, optional
        Draw the options of this treatment column in place of the regimes.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.
    names : dict, optional
        Words to show, by the name of a regime or an option, or by a level.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_estimates : A forest plot, as of the odds ratios.
    """
    from smarterlearn.trajectories import WeightedReplicatedGEE

    inner = getattr(model, "estimator", model)
    check_type("model", inner, WeightedReplicatedGEE, "Fit one with family='ordinal'.")
    check_type("names", names or {}, Mapping, "Give a dict from a name or a level to its words.")
    counts = model.level_counts(time, stage)
    shares = model.probabilities(time, stage).estimate.to_numpy().reshape(counts.shape)
    words = names or {}
    groups = [words.get(name, name) for name in counts.index]
    levels = [words.get(level, label_text(level)) for level in counts.columns]
    return draw_levels(shares, groups, levels, ax=ax)


def draw_levels(
    shares: np.ndarray, groups: list[str], levels: list[str], *, ax: Axes | None = None
) -> Axes:
    """Stacked bars of probabilities that are groups by levels, the lowest level first."""
    labels = [wrap(group, NAME_WIDTH) for group in groups]
    named = np.unique(np.linspace(0, len(levels) - 1, _MOST_NAMED).round().astype(int))
    ax = canvas(ax, *_size(labels, [wrap(levels[k], NAME_WIDTH) for k in named]))
    depths = np.linspace(0.12, 0.95, len(levels))
    colours, rows = colormaps["Blues"](depths), np.arange(len(groups))
    lefts = shares.cumsum(axis=1) - shares
    for k, colour in enumerate(colours):
        ax.barh(rows, shares[:, k], 0.7, lefts[:, k], color=colour, edgecolor="white", lw=0.6)
        ink = "white" if depths[k] > _DARK else INK
        for row in rows[shares[:, k] >= _LEAST_LABELLED]:
            middle, text = lefts[row, k] + shares[row, k] / 2, f"{100 * shares[row, k]:.0f}"
            ax.text(middle, row, text, ha="center", va="center", color=ink, fontsize="small")
    ax.set_yticks(rows, labels, **LITERAL)
    ax.set(xlim=(0, 1), ylim=(len(groups) - 0.5, -0.5))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    frame(ax, "Probability of each level", "", grid=None)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    legend(ax, [Patch(color=colours[k]) for k in named], [levels[k] for k in named], "Level")
    return ax


def _size(groups: list[str], levels: list[str]) -> tuple[float, float]:
    """The figure's inches, with room for both sets of wrapped names."""
    left, right = (
        [len(line) for name in side for line in name.split("\n")] for side in (groups, levels)
    )
    lines = max(group.count("\n") + 1 for group in groups)
    bars, key = len(groups) * (0.3 + 0.17 * lines), 0.3 + 0.23 * len(right)
    return 5.6 + 0.08 * max(left) + 0.068 * max(right), 0.8 + max(bars, key)
