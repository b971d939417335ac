"""Stopping boundaries, with the looks so far."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from smarterlearn._messages import must_be
from smarterlearn.inference import Estimates, WaldTest
from smarterlearn.plotting._canvas import frame, legend, legend_canvas
from smarterlearn.plotting._style import COLOURS, INK, MUTED, series_style

if TYPE_CHECKING:
    from smarterlearn.monitoring import Boundaries

#: The share of the axis that a look's label takes. Closer looks go unlabelled.
_LABEL_WIDTH = 0.14
#: The axis ends near this multiple of the lowest boundary, or an early look would flatten the rest.
_MAX_RISE = 4


def plot_boundaries(
    boundaries: "Boundaries",
    results: Sequence[Estimates | WaldTest] | Estimates | WaldTest = (),
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a plan's stopping boundaries, and the path of the statistic so far.

    A result is drawn at the z or chi-square that has its p-value, so it lies beyond the boundary
    exactly when `Boundaries.crossed` says so.

    Parameters
    ----------
    boundaries : Boundaries
        A plan from `smarterlearn.monitoring`.
    results : list, optional
        The result of each look so far, in order, as `Boundaries.crossed` takes them.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    smarterlearn.monitoring.Boundaries : Stopping boundaries for unblinded looks.
    """
    from smarterlearn.monitoring import Boundaries, read_look

    if not isinstance(boundaries, Boundaries):
        raise must_be("boundaries", "a monitoring.Boundaries", type(boundaries).__name__)
    looks: list[Any] = list(results) if isinstance(results, list | tuple) else [results]
    times, critical = boundaries.table[["fraction", "critical"]].to_numpy().T
    if len(looks) > len(times):
        raise must_be("results", f"at most {len(times)} long, one for each look", len(looks))
    joint = boundaries.df > 1
    seen = [read_look(result, boundaries.df, boundaries.two_sided).z for result in looks]
    path = np.array(seen) ** (2 if joint else 1)
    top = 1.2 * max([min(critical.max(), _MAX_RISE * critical.min()), *np.abs(path)])
    labels = ["Stop for efficacy"]
    if looks:
        labels.append("Observed")
    ax = legend_canvas(ax, labels)
    for sign in (1, -1) if boundaries.two_sided and not joint else (1,):
        edge = sign * np.minimum(critical, 2 * top)
        handles = ax.plot(times, edge, **series_style(1, linestyle="-"))
        ax.fill_between(times, edge, sign * 2 * top, color=COLOURS[1], alpha=0.1, linewidth=0)
    labelled = np.diff(times, prepend=0).min() >= _LABEL_WIDTH * times[-1]
    for time, limit, p_value in zip(times, critical, boundaries.table["nominal_p"], strict=True):
        if labelled and limit < top:
            # Boundaries fall or stay confidence_level, so the space above and to the right is free.
            style: dict[str, Any] = {"textcoords": "offset points", "size": "small", "color": INK}
            ax.annotate(f"p ≤ {p_value:.2g}", (time, limit), (2, 7), **style)
    if looks:
        handles += ax.plot(times[: len(path)], path, **series_style(0, markersize=7), zorder=4)
    if joint:
        bottom = 0.0
    else:
        bottom = -top if boundaries.two_sided else 1.15 * min([-1, *path])
        ax.axhline(0, color=MUTED, linewidth=0.8, zorder=1)
    ax.set(xlim=(0, (1.16 if labelled else 1.04) * times[-1]), ylim=(bottom, top))
    if labelled:
        ax.set_xticks([0, *times])
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    frame(
        ax, "Share of the planned information", f"Chi-square, {boundaries.df} df" if joint else "z"
    )
    legend(ax, handles, labels)
    return ax
