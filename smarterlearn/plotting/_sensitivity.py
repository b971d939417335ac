"""Contrasts as an untestable assumption is relaxed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from smarterlearn.plotting._canvas import check_type, frame, legend, legend_canvas, select_names
from smarterlearn.plotting._style import COLOURS, INK, MUTED, band, confidence_level, series_style

if TYPE_CHECKING:
    from smarterlearn.value import Sensitivity

#: More bands than this hide each other, and the marks alone then show significance.
_MAX_BANDS = 3
#: Enough marks to follow a curve, and few enough not to hide it.
_MARKS_PER_CURVE = 9
#: Keeps the logarithm of a p-value of 0 finite.
_SMALLEST_P = 1e-300
_TIPPING: dict[str, Any] = {"marker": "*", "markersize": 13, "mec": INK, "mew": 0.6, "ls": ""}


def plot_sensitivity(
    result: "Sensitivity", *, contrasts: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each contrast against the shift of a sensitivity analysis.

    A mark is filled where the interval leaves out zero, and a star shows each tipping point. Up to
    three contrasts get their confidence bands too.

    Parameters
    ----------
    result : Sensitivity
        From `SMARTERValue.sensitivity`.
    contrasts : list of str, optional
        The contrasts to draw. By default all, or of more than eight those nearest to tipping.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_estimates : A forest plot of any estimates.
    """
    from smarterlearn.value import Sensitivity

    check_type("result", result, Sensitivity, "Pass what model.sensitivity() returns.")
    table, everything = result.table, list(result.tipping_points.index)
    odds = result.scale == "odds_ratio"
    along = np.log if odds else np.asarray
    names, title = select_names("contrasts", contrasts, everything), ""
    if contrasts is None and len(names) > len(COLOURS):
        names = _nearest_to_tipping(result.tipping_points, result.alpha, odds)
        title = f"The {len(names)} of {len(everything)} nearest to tipping"
    styled = everything if len(everything) <= len(COLOURS) else names
    tips = result.tipping_points.loc[names, ["tips_below", "tips_above"]]
    mark: dict[str, Any] = {"marker": "o", "color": MUTED, "ls": ""}
    key = {f"{confidence_level(result.alpha)} interval excludes 0": Line2D([], [], **mark)}
    key["Includes 0"] = Line2D([], [], **mark, mfc="white")
    if tips.notna().any(axis=None):
        key["Tipping point"] = Line2D([], [], **_TIPPING, color=MUTED)
    ax = legend_canvas(ax, [*names, *key, title] if title else [*names, *key])
    handles = []
    for name in names:
        curve = table[table["contrast"] == name].sort_values("shift")
        i = styled.index(name)
        line = series_style(i, marker="")
        if len(names) <= _MAX_BANDS:
            band(ax, curve["shift"], curve, line["color"], 2 * len(names))
            edge = series_style(i, marker="", linewidth=0.6)
            ax.plot(curve["shift"], curve[["ci_low", "ci_high"]], **edge)
        ax.plot(curve["shift"], curve["estimate"], **line)
        marks = curve.iloc[:: max(1, (len(curve) - 1) // (_MARKS_PER_CURVE - 1))]
        clear = (marks["ci_low"] > 0) | (marks["ci_high"] < 0)
        for rows, face in ((marks[clear], line["color"]), (marks[~clear], "white")):
            ax.plot(rows["shift"], rows["estimate"], **series_style(i, linestyle="", mfc=face))
        shifts = tips.loc[name].dropna().to_numpy(float)
        heights = np.interp(along(shifts), along(curve["shift"]), curve["estimate"])
        ax.plot(shifts, heights, **_TIPPING, color=line["color"], zorder=4)
        handles.append(Line2D([], [], **series_style(i)))
    ax.axhline(0, color=MUTED, linewidth=0.9, zorder=1)
    if odds:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    ax.axvline(1 if odds else 0, color=MUTED, linewidth=0.9, linestyle=":", zorder=1)
    bands = f" with {confidence_level(result.alpha)} band" if len(names) <= _MAX_BANDS else ""
    frame(ax, result.description, f"Estimate{bands}")
    legend(ax, [*handles, *key.values()], [*names, *key], title)
    return ax


def _nearest_to_tipping(points: pd.DataFrame, alpha: float, odds: bool) -> list[Any]:
    """A contrast per colour: those with the smallest tipping points, then with p nearest alpha."""
    tips = points[["tips_below", "tips_above"]]
    shift = (tips.apply(np.log) if odds else tips).abs().min(axis=1).fillna(np.inf)
    gap = np.abs(np.log(points["p_value"].clip(_SMALLEST_P) / alpha))
    return list(points.index[np.sort(np.lexsort((gap, shift))[: len(COLOURS)])])
