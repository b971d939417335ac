"""The cost-effectiveness plane, and the acceptability curve."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, get_args

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy import special

from smarterlearn._messages import Kind, check_alpha, check_option, is_number, must_be
from smarterlearn._types import Floats
from smarterlearn.inference import CostEffect, Estimates, contents
from smarterlearn.plotting._canvas import check_type, frame, legend, legend_canvas, select_names
from smarterlearn.plotting._style import MUTED, confidence_level, series_style

Panel = Literal["plane", "acceptability"]

#: Matters of appearance: the points on a curve, and how far the axis of prices runs past the last.
_POINTS, _REACH = 241, 1.5
#: With more prices than this, the plane has lines for the lowest and the highest alone.
_MAX_PRICES = 4
_PRICE_DASHES = ((0, (4, 3)), (0, (1, 2)), (0, (6, 2, 1, 2)), (0, (10, 3)))


def plot_cost_effectiveness(
    cost: Estimates,
    effect: Estimates,
    worth: float | Iterable[float],
    *,
    kind: Panel | None = None,
    alpha: float = 0.05,
    names: str | Iterable[str] | Mapping[str, str] | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Any:
    """Draw the cost-effectiveness plane, and the acceptability curve.

    The plane has each comparison's differences with their joint confidence ellipse, and a line for
    each willingness to pay. Below a line, the first group is worth its cost. The curve is the t
    distribution function at net benefit over its standard error, against the willingness to pay.

    Parameters
    ----------
    cost, effect : Estimates
        The same differences between groups, from `SMARTERValue` fits to one table. A higher effect
        must be better, so pass ``-effect`` for a symptom score.
    worth : float or list of float
        The willingness to pay for one unit of effect.
    kind : {"plane", "acceptability"}, optional
        Draw only this figure. By default both are drawn, or the plane if `ax` is a single axes.
    alpha : float
        One minus the ellipses' confidence level.
    names : list of str, or dict, optional
        The rows to draw; a dict also gives each the words for the legend. By default, all.
    ax : matplotlib.axes.Axes or a pair of them, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes, or an array of two

    See Also
    --------
    smarterlearn.Estimates.per : The ratio of cost to effect, with Fieller's limits.
    """
    for name, value in (("cost", cost), ("effect", effect)):
        check_type(name, value, Estimates, "Pass a result such as model.main_effect().")
    check_option("kind", kind, (None, *get_args(Panel)))
    check_alpha(alpha)
    joint, prices = CostEffect(contents(cost), contents(effect)), _read_prices(worth)
    if not (contents(cost).differences and contents(effect).differences):
        raise Kind.ARGUMENT.error(
            "cost and effect must be differences between groups, but these are the groups' means.",
            "Pass the main_effect of each fit, or the pairwise of its values_.",
        )
    rows = contents(cost).names
    words = names if isinstance(names, Mapping) else {}
    labels = {rows.index(row): words.get(row, row) for row in select_names("names", names, rows)}
    if kind == "acceptability":
        return _draw_acceptability(_single(ax), joint, labels, prices)
    if kind == "plane" or isinstance(ax, Axes):
        return _draw_plane(_single(ax), joint, labels, prices, alpha)
    axes = _pair(ax, labels.values())
    _draw_plane(axes[0], joint, labels, prices, alpha)
    _draw_acceptability(axes[1], joint, labels, prices)
    return axes


def _read_prices(worth: object) -> Floats:
    prices: list[Any] = list(worth) if isinstance(worth, Iterable) else [worth]
    if (
        not prices
        or not all(is_number(price) and price >= 0 for price in prices)
        or not any(prices)
    ):
        raise must_be("worth", "a price above 0, or a list of prices", worth)
    return np.unique(np.array(prices, dtype=float))


def _single(ax: Any) -> Axes | None:
    if ax is not None:
        check_type("ax", ax, Axes, "With kind, one figure is drawn.")
    return ax


def _pair(ax: Any, labels: Iterable[object]) -> Any:
    """Two axes, one above the other unless they are given."""
    if ax is None:
        first = legend_canvas(None, [*labels, "Willing to pay 10,000"])
        figure: Any = first.figure
        first.remove()
        figure.set_figheight(1.9 * figure.get_figheight())
        return figure.subplots(2)
    axes = np.ravel(np.array(ax, dtype=object))
    if len(axes) != len(get_args(Panel)):
        raise must_be("ax", "one axes or a pair of them", f"{len(axes)} objects")
    return axes


def _ellipse(joint: CostEffect, row: int, alpha: float) -> Floats:
    """The outline of Hotelling's confidence region for (effect, cost), of shape (2, n_points)."""
    df, shared = max(joint.df[row], 2), joint.covariance[row]
    squared = special.chdtri(2, alpha)
    if np.isfinite(df):
        squared = 2 * df / (df - 1) * special.fdtri(2, df - 1, 1 - alpha)
    errors = np.sqrt([joint.effect_variance[row], joint.cost_variance[row]])
    phase = np.arccos(np.clip(shared / errors.prod(), -1, 1)) if errors.all() else 0.0
    angles = np.linspace(0, 2 * np.pi, _POINTS)
    centre = np.array([joint.effect[row], joint.cost[row]])
    return centre[:, None] + np.sqrt(squared) * errors[:, None] * np.cos([angles, angles + phase])


def _draw_plane(
    ax: Axes | None, joint: CostEffect, labels: dict[int, Any], prices: Floats, alpha: float
) -> Axes:
    prices = prices if len(prices) <= _MAX_PRICES else prices[[0, -1]]
    entries = [*labels.values(), *(f"Willing to pay {price:,.10g}" for price in prices)]
    ax = legend_canvas(ax, entries)
    handles: list[Artist] = []
    for i, row in enumerate(labels):
        outline, style = _ellipse(joint, row, alpha), series_style(i)
        ax.fill(*outline, color=style["color"], alpha=min(0.12, 0.3 / len(labels)), linewidth=0)
        ax.plot(*outline, **series_style(i, marker="", linewidth=1.2))
        handles += ax.plot(joint.effect[row], joint.cost[row], **style)
    ax.update_datalim([(0, 0)])
    ax.margins(0.08)
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    ax.axhline(0, color=MUTED, linewidth=0.8, zorder=1)
    ax.axvline(0, color=MUTED, linewidth=0.8, zorder=1)
    ends = np.array(ax.get_xlim())
    for price, dashes in zip(prices, _PRICE_DASHES, strict=False):
        handles += ax.plot(ends, price * ends, color=MUTED, linewidth=1.1, linestyle=dashes)
    frame(ax, "Difference in effect", "Difference in cost", None)
    legend(ax, handles, entries, f"With {confidence_level(alpha)} confidence ellipses")
    return ax


def _draw_acceptability(
    ax: Axes | None, joint: CostEffect, labels: dict[int, Any], prices: Floats
) -> Axes:
    ax = legend_canvas(ax, list(labels.values()))
    grid = np.union1d(np.linspace(0, _REACH * prices.max(), _POINTS), prices)
    marked = np.searchsorted(grid, prices).tolist() if len(prices) <= _MAX_PRICES else []
    chances = joint.acceptability(grid)
    handles: list[Artist] = []
    for i, row in enumerate(labels):
        handles += ax.plot(grid, chances[:, row], **series_style(i), markevery=marked)
    for price in grid[marked]:
        ax.axvline(price, color=MUTED, linewidth=0.9, linestyle=":", zorder=1)
    ax.set(xlim=(0, grid[-1]), ylim=(-0.02, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter("{x:,.10g}")
    frame(ax, "Willingness to pay for one unit of effect", "Confidence in a positive net benefit")
    legend(ax, handles, list(labels.values()))
    return ax
