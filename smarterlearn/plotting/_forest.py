"""The forest plot of an `Estimates`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from smarterlearn._messages import Kind
from smarterlearn._options import MultiplicityAdjustment
from smarterlearn.inference import (
    SCALES,
    Estimates,
    Margin,
    contents,
    number_text,
    read_margin,
    row_decimals,
)
from smarterlearn.plotting._canvas import canvas, check_type, frame
from smarterlearn.plotting._style import (
    COLOURS,
    INK,
    LITERAL,
    MUTED,
    NAME_WIDTH,
    confidence_level,
    wrap,
)

#: A convention: 300 rows already make a figure over 90 inches tall.
MAX_ROWS = 300
#: By the decades that a logarithmic axis spans: under the first its ticks are evenly spaced
#: numbers, and under the second there is room for ticks at 2 and 5 as well as at 1.
_NEARLY_LINEAR, _FEW_DECADES = 0.8, 2.5
QUANTITIES = {"probability": "Probability", "risk_difference": "Risk difference", "ratio": "Ratio"}
_INTERVALS = {"simultaneous": "simultaneous ", "bonferroni": "Bonferroni ", "holm": "Bonferroni "}


def plot_estimates(
    estimates: Estimates,
    *,
    ax: Axes | None = None,
    alpha: float = 0.05,
    adjust: MultiplicityAdjustment | None = None,
    margin: Margin | None = None,
) -> Axes:
    """Draw a forest plot of regime values, contrasts or coefficients, with their figures beside it.

    A dashed line marks no difference. Ratios are drawn on a logarithmic axis.

    Parameters
    ----------
    estimates : Estimates
        Any result, such as ``model.values_`` or ``model.values_.pairwise()``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is sized to the rows and their labels.
    alpha, adjust
        The intervals, as in `Estimates.summary`.
    margin : (low, high), optional
        Limits of non-inferiority or equivalence, as there. What lies beyond them is shaded.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_subgroups : A forest plot by subgroup.
    """
    check_type("estimates", estimates, Estimates, "Pass a result such as model.values_.")
    if len(estimates) > MAX_ROWS:
        raise Kind.UNSUPPORTED.error(
            f"There are {len(estimates):,} estimates, and a forest plot holds {MAX_ROWS}.",
            "Fit fewer regimes, or plot the contrasts of interest.",
        )
    table = estimates.summary(alpha, adjust)
    scale, rows = contents(estimates).scale, np.arange(len(table))
    limits = (None, None) if margin is None else read_margin(margin, scale)
    drawn = [limit for limit in limits if limit is not None]
    differences = contents(estimates).differences
    compares = differences or bool(drawn) or scale in ("ratio", "risk_difference")
    null = SCALES[scale].null
    names = [wrap(name, NAME_WIDTH) for name in table.index]
    figures = interval_texts(table, null if compares else None)
    longest = max(len(line) for name in names for line in name.split("\n"))
    row_height = 0.15 + 0.15 * max(name.count("\n") + 1 for name in names)
    width = 3.6 + 0.066 * (longest + max(map(len, figures)))
    ax = canvas(ax, width, (1.2 if drawn else 1.0) + row_height * len(names))

    left, right = set_estimate_axis(
        ax, table, null if compares else None, log=scale == "ratio", including=drawn
    )
    for limit, edge in zip(limits, (left, right), strict=True):
        if limit is not None:
            _draw_margin(ax, limit, edge)
    if scale != "probability" and left < null < right:
        ax.axvline(null, color=MUTED, linewidth=0.9, linestyle=(0, (4, 3)))
    low, high = (table[limit].clip(left, right) for limit in ("ci_low", "ci_high"))
    ax.hlines(rows, low, high, color=COLOURS[0], linewidth=1.6)
    ax.plot(table["estimate"].to_numpy(), rows, "s", color=COLOURS[0], markersize=5.5)
    for row in rows[1::2]:
        ax.axhspan(row - 0.5, row + 0.5, color="#f4f6f8", linewidth=0, zorder=0)

    quantity = QUANTITIES.get(scale, "Difference" if differences else "Estimate")
    frame(
        ax,
        f"{quantity} with {confidence_level(alpha)} {_INTERVALS.get(adjust or '', '')}interval",
        "",
        "x",
    )
    ax.set_yticks(rows, names, fontsize=9, **LITERAL)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0, pad=6)
    ax.spines["left"].set_visible(False)
    for row, text in enumerate(figures):
        ax.annotate(
            text,
            (1, row),
            (8, 0),
            xycoords=ax.get_yaxis_transform(),
            textcoords="offset points",
            va="center",
            color=INK,
            fontsize=9,
        )
    return ax


def _draw_margin(ax: Axes, limit: float, edge: float) -> None:
    """Mark one limit of a margin, and shade from there to the `edge` of the axis."""
    ax.axvline(limit, color=COLOURS[1], linewidth=1.2)
    ax.axvspan(*sorted((limit, edge)), color=COLOURS[1], alpha=0.1, linewidth=0)
    ax.annotate(
        f"Margin {limit:.4g}".replace("-", "−"),
        (limit, 1),
        (0, 3),
        xycoords=ax.get_xaxis_transform(),
        textcoords="offset points",
        ha="center",
        va="bottom",
        color=INK,
        fontsize=9,
    )


def interval_texts(table: pd.DataFrame, null: float | None) -> list[str]:
    """Each estimate and interval, with the digits that a report's table gives them."""
    rows = table[["estimate", "ci_low", "ci_high"]].to_numpy()
    return [
        "{} ({}, {})".format(*(number_text(value, decimals) for value in row)).replace("-", "−")
        if np.isfinite(row[0])
        else "not estimable"
        for row, decimals in zip(rows, row_decimals(table, null), strict=True)
    ]


def set_estimate_axis(
    ax: Axes, table: pd.DataFrame, null: float | None, log: bool, including: Sequence[float] = ()
) -> tuple[float, float]:
    """Span the finite limits, the null value and `including`. Others run to the edge."""
    values = table[["estimate", "ci_low", "ci_high"]].to_numpy().ravel()
    values = np.append(values, including if null is None else [null, *including])
    with np.errstate(divide="ignore"):
        values = np.log10(values) if log else values
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    margin = 0.05 * ((high - low) or abs(high) or 1)
    left, right = low - margin, high + margin
    if log:
        ax.set_xscale("log")
        decades = right - left
        multiples = LogLocator(subs=(1, 2, 5) if decades < _FEW_DECADES else (1,), numticks=7)
        ax.xaxis.set_major_locator(MaxNLocator(5) if decades < _NEARLY_LINEAR else multiples)
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_locator(NullLocator())
        left, right = 10**left, 10**right
    else:
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return ax.set_xlim(left, right)
