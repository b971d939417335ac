"""Survival or incidence curves, with the numbers at risk."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnnotationBbox, DrawingArea
from matplotlib.ticker import MaxNLocator

from smarterlearn._messages import must_be
from smarterlearn.plotting._canvas import canvas, check_type, frame, legend, select_names
from smarterlearn.plotting._style import (
    INK,
    LITERAL,
    NAME_WIDTH,
    band,
    confidence_level,
    series_style,
    wrap,
)
from smarterlearn.trial import Regime

if TYPE_CHECKING:
    from smarterlearn.survival import SurvivalCurves
#: In points: the height of a row of numbers at risk, and the length of its sample of the line.
_ROW, _KEY = 13, 24
#: Longer names stand in the legend only, and their rows go by the line. A convention.
_SHORT_NAME = 18
#: Steps that a curve keeps: more than a page has dots across at 300 dpi.
_MAX_STEPS = 3000
#: The axis of incidence ends at this multiple of the highest curve, which leaves room for its band.
_HEADROOM = 1.4
#: With competing events, the dashes tell the kinds of event apart, and markers the regimes.
_CAUSES: dict[str, dict[str, Any]] = {
    "Event of interest": {"linestyle": "-"},
    "Competing event": {"linestyle": (0, (3, 2)), "linewidth": 1.1},
}


def plot_survival(
    model: "SurvivalCurves",
    *,
    regimes: Sequence[str | Regime] | None = None,
    at_risk: bool = True,
    alpha: float = 0.05,
    ax: Axes | None = None,
    names: Mapping[str, str] | None = None,
) -> Axes:
    """Draw each regime's survival curve with a pointwise band, and the numbers at risk below.

    With competing events it draws the cumulative incidence, and the competing one dashed.

    Parameters
    ----------
    model : SMARTSurvival or SurvivalCurves
        A fitted model, or the result of its `by_option`.
    regimes : list of str or Regime, optional
        The regimes to draw; all by default. Each keeps its colour whichever are drawn.
    at_risk : bool
        Whether to print the numbers at risk. People whom regimes share count in each.
    alpha : float
        One minus the confidence level of the bands.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.
    names : dict, optional
        The words to show for each regime's name.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_estimates : A forest plot of any estimates.
    """
    from smarterlearn.survival import (
        SMARTSurvival,
        SurvivalCurves,
        competing_curves,
        has_competing,
        numbers_at_risk,
    )

    check_type("model", model, SurvivalCurves, "Pass a fitted SMARTSurvival, or its by_option().")
    if not isinstance(names, Mapping | None):
        raise must_be("names", "a dict from a regime's name to words", names)
    incidence = has_competing(model)
    curves, available = model.curves(alpha=alpha, incidence=incidence), list(model.counts().index)
    drawn = select_names("regimes", regimes, available)
    select_names("names", list(names or available), available)
    labels = [str((names or {}).get(name, name)) for name in drawn]
    styles = [_style(available.index(name), incidence) for name in drawn]
    keys = _CAUSES if incidence else {}
    ax = canvas(ax, *_size(labels, list(keys), at_risk))
    for name, style in zip(drawn, styles, strict=True):
        steps = _corners(curves[curves["regime"] == name])
        band(ax, steps["time"], steps, style["color"], len(drawn))
        ax.plot(steps["time"], steps["estimate"], **style)
    shown = curves[curves["regime"].isin(drawn)]
    end, top, quantity = shown["time"].max() or 1, 1.0, "Survival"
    if incidence:
        others = competing_curves(model).curves(incidence=True)
        for name, style in zip(drawn, styles, strict=True):
            steps = _corners(others[others["regime"] == name])
            dashed: dict[str, Any] = {
                **style,
                **_CAUSES["Competing event"],
                "markerfacecolor": "white",
            }
            ax.plot(steps["time"], steps["estimate"], **dashed)
        highest = max(
            table.loc[table["regime"].isin(drawn), "estimate"].max() for table in (curves, others)
        )
        top, quantity = min(1.0, _HEADROOM * highest) or 1.0, "Cumulative incidence"
    # Multiples of 3 and 6 suit months.
    marks = MaxNLocator(7, steps=[1, 2, 3, 5, 6, 10]).tick_values(0, end)
    ticks = np.array([tick for tick in marks if 0 <= tick <= end])
    ax.set(xlim=(0, end * 1.01), ylim=(0, 1.02 * top), xticks=ticks)
    frame(ax, "Time since randomization", f"{quantity} with {confidence_level(alpha)} band")
    title = "Regime" if isinstance(model, SMARTSurvival) else "Treatment"
    samples: list[dict[str, Any]] = [{**style, "markevery": None} for style in styles]
    samples += [{"color": INK, **style} for style in keys.values()]
    legend(ax, [Line2D([], [], **style) for style in samples], [*labels, *keys], title)
    if at_risk:
        _risk_table(ax, numbers_at_risk(model, ticks).loc[drawn], labels, styles)
    return ax


def _style(position: int, incidence: bool) -> dict[str, Any]:
    if not incidence:
        return series_style(position, marker="")
    # Markers fall at even distances along a line, staggered between regimes.
    return series_style(position, linestyle="-", markevery=(0.05 + 0.03 * (position % 5), 0.15))


def _size(labels: list[str], keys: list[str], at_risk: bool) -> tuple[float, float]:
    """Inches for the curves, with the legend beside them and the table below."""
    lines = [line for label in labels for line in wrap(label, NAME_WIDTH).split("\n")]
    longest = max(map(len, lines))
    # Short names stand beside the numbers at risk as well as in the legend.
    columns_of_names = 2 if at_risk and longest <= _SHORT_NAME else 1
    in_legend = max(map(len, [*lines, *keys]))
    width = 6.3 + 0.068 * (in_legend + longest * (columns_of_names - 1))
    height = max(4, 0.7 + 0.15 * len(lines) + 0.08 * len(labels) + 0.23 * len(keys))
    if at_risk:
        height += (len(labels) + 1.5) * _ROW / 72
    return width, height


def _corners(curve: pd.DataFrame) -> pd.DataFrame:
    """The corners of a curve's steps: each value holds until the next time."""
    times = curve["time"].to_numpy()
    if len(times) > _MAX_STEPS:
        grid = np.linspace(0, times[-1], _MAX_STEPS)
        curve = curve.iloc[np.unique(np.searchsorted(times, grid, side="right") - 1)]
    twice = np.arange(len(curve)).repeat(2)
    return curve.iloc[twice[:-1]].assign(time=curve["time"].to_numpy()[twice[1:]])


def _risk_table(
    ax: Axes, counts: pd.DataFrame, labels: list[str], styles: list[dict[str, Any]]
) -> None:
    """Rows of counts that hang from the axis label, each under its tick."""
    below = ax.xaxis.label
    margin = 8 + 3 * len(f"{counts.to_numpy().max():,}")
    short = all(len(label) <= _SHORT_NAME and "\n" not in label for label in labels)

    def write(text: str, x: float, shift: float, row: int, **style: Any) -> None:
        ax.annotate(
            text,
            (x, 0),
            (shift, -_ROW * (row + 0.7)),
            xycoords=("data", below),
            textcoords="offset points",
            annotation_clip=False,
            va="center",
            color=INK,
            fontsize="small",
            **style,
            **LITERAL,
        )

    write("Number at risk", 0, -margin - _KEY, 0, ha="left", fontweight="bold")
    for row, (label, style) in enumerate(zip(labels, styles, strict=True), 1):
        for time, count in counts.iloc[row - 1].items():
            write(f"{count:,}", time, 0, row, ha="center")
        key = DrawingArea(_KEY, 2)
        line = Line2D([0, _KEY / 2, _KEY], [1, 1, 1], **style)
        line.set_markevery([1])
        key.add_artist(line)
        ax.add_artist(
            AnnotationBbox(
                key,
                (0, 0),
                (-margin, -_ROW * (row + 0.7)),
                xycoords=("data", below),
                boxcoords="offset points",
                box_alignment=(1, 0.5),
                frameon=False,
                pad=0,
                annotation_clip=False,
            )
        )
        if short:
            write(label, 0, -margin - _KEY - 5, row, ha="right")
