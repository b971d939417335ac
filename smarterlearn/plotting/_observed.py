"""An outcome's observed means by arm and visit."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from smarterlearn.plotting._canvas import frame, legend, legend_canvas
from smarterlearn.plotting._style import LITERAL, series_style

#: The share of the time axis between neighbouring arms' bars, so that they do not overlap.
_DODGE = 0.012


def plot_observed_means(
    means: pd.DataFrame, levels: Sequence[str] = (), *, ax: Axes | None = None
) -> Axes:
    """Draw a table with the columns ``arm``, ``time``, ``mean``, ``ci_low`` and ``ci_high``.

    `levels` has the words for 0, 1, 2 and so on, if the means are those of ordered levels.
    """
    arms, times = list(dict.fromkeys(means["arm"])), sorted(set(means["time"]))
    ax, lines = legend_canvas(ax, arms), []
    for i, arm in enumerate(arms):
        own, style = means[means["arm"] == arm], series_style(i)
        x = own["time"] + (i - (len(arms) - 1) / 2) * _DODGE * (times[-1] - times[0])
        ax.vlines(x, own["ci_low"], own["ci_high"], color=style["color"], linewidth=1)
        lines += ax.plot(x, own["mean"], **style)
    if len(times) <= 12:
        ax.set_xticks(times, [f"{time:g}" for time in times])
    if levels:
        ax.set_yticks(range(len(levels)), levels, **LITERAL)
    frame(ax, "Time", "Mean")
    legend(ax, lines, arms)
    return ax
