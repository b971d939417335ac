"""What all plots share: axes, colours, and text that is never read as markup."""

import io
import re
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smarterlearn._messages import InputError, listing, suggestion
from smarterlearn.trial import Regime

#: Keywords that keep a label such as "$x$" from being typeset as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

INK, MUTED, RULE = "#1f2933", "#52606d", "#dde2e7"
#: The Okabe-Ito colours, with their yellow, which is faint on white, replaced by a dark violet.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#5d3a9b")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")
_DASHES = ("-", (0, (5, 2)), (0, (6, 1.5, 1, 1.5)), (0, (1.5, 1.5)))
#: The most characters on a line of a legend or of a row's name.
NAME_WIDTH = 48
_BETWEEN_REGIMES = re.compile(r"(?<=\)) (?=[-/] \()")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class _FittedFigure(Figure):
    """A figure of our own, which the plot drawn on it may resize."""


def check_type(name: str, value: Any, expected: type, remedy: str) -> None:
    """Refuse an argument of the wrong class."""
    if not isinstance(value, expected):
        raise InputError(
            f"{name} must be of type {expected.__name__}, not {type(value).__name__}. {remedy}"
        )


def chosen(name: str, wanted: Any, available: list[Any]) -> list[Any]:
    """The names that the argument `name` picks from those `available`; None picks all."""
    if wanted is None:
        return available
    picks = [wanted] if isinstance(wanted, str | Regime) else list(wanted)
    picks = [pick.name if isinstance(pick, Regime) else pick for pick in picks]
    for pick in picks or [picks]:
        if pick not in available:
            raise InputError(
                f"{name} holds {pick!r}. Choose from {listing(available, 12)}."
                f"{suggestion(pick, available)}"
            )
    return list(dict.fromkeys(picks))


def canvas(ax: Axes | None, width: float, height: float) -> Axes:
    """The axes to draw on. The size, in inches, applies only to a figure that we make."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    check_type("ax", ax, Axes, "Pick one from plt.subplots(), or leave it out for a new figure.")
    if isinstance(ax.figure, _FittedFigure):
        ax.figure.set_size_inches(width, height)
    return ax


def fitted_figure(plot: Callable[..., Axes], *args: Any, **kwargs: Any) -> Figure:
    """Draw a plot on a figure of the size that it asks for, without pyplot."""
    figure = _FittedFigure(layout="constrained")
    plot(*args, ax=figure.subplots(), **kwargs)
    return figure


def render_svg(plot: Callable[..., Axes], *args: Any, **kwargs: Any) -> str:
    """Draw a plot as an ``<svg>`` element, without pyplot.

    Labels stay text, so that a browser's fonts supply any script that matplotlib's lack.
    """
    buffer = io.StringIO()
    metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        fitted_figure(plot, *args, **kwargs).savefig(buffer, format="svg", metadata=metadata)
    text = buffer.getvalue()
    return _NOT_XML.sub("", text[text.index("<svg") :])


def wrap(text: Any, width: int) -> str:
    """Break a label into lines, keeping every character but surplus white space.

    A long contrast breaks between its regimes, and a long regime between its choices.
    """
    lines: list[str] = []
    for whole in str(text).splitlines():
        for part in _BETWEEN_REGIMES.split(whole) if len(whole) > width else [whole]:
            packed: list[str] = []
            for phrase in re.split("(?<=,) ", part):
                if packed and len(packed[-1]) + 1 + len(phrase) <= width:
                    packed[-1] += f" {phrase}"
                else:
                    packed += textwrap.wrap(phrase, width, break_on_hyphens=False)
            lines += packed
    return "\n".join(lines)


def level(alpha: float) -> str:
    """A confidence level, such as "95%"."""
    return f"{100 * (1 - alpha):.10g}%"


def series_style(i: int, **changes: Any) -> dict[str, Any]:
    """The look of the `i`-th line. Dashes and markers differ too, so colour is never needed."""
    return {
        "color": COLOURS[i % len(COLOURS)],
        "linestyle": _DASHES[i % len(_DASHES)],
        "marker": _MARKERS[i % len(_MARKERS)],
        "markersize": 5,
        "linewidth": 1.6,
        **changes,
    }


def band(ax: Axes, x: Any, table: pd.DataFrame, colour: str, count: int) -> None:
    """Shade a table's intervals, the more faintly the larger the `count` of bands."""
    opacity = min(0.18, 0.4 / count)
    ax.fill_between(x, table["ci_low"], table["ci_high"], color=colour, alpha=opacity, linewidth=0)


def frame(ax: Axes, xlabel: Any, ylabel: Any, grid: str | None = "y") -> None:
    """Label the axes and quieten everything that is not data."""
    ax.set_xlabel(wrap(xlabel, 70), **LITERAL)
    ax.set_ylabel(wrap(ylabel, 42), **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(color=MUTED)
    ax.set_axisbelow(True)
    if grid is not None:
        ax.grid(axis=grid, color=RULE, linewidth=0.6)  # type: ignore[arg-type]


def legend_canvas(ax: Axes | None, labels: Sequence[Any], zoom: float = 1) -> Axes:
    """Axes with room on the right for a legend of these labels."""
    wrapped = [wrap(label, NAME_WIDTH).split("\n") for label in labels]
    longest = max((len(line) for lines in wrapped for line in lines), default=0)
    height = 0.7 + sum(0.15 * len(lines) + 0.08 for lines in wrapped)
    return canvas(ax, 5.4 * zoom + (0.9 + 0.068 * longest if labels else 0), max(4 * zoom, height))


def legend(
    ax: Axes, handles: Sequence[Artist | tuple[Artist, ...]], labels: Sequence[Any], title: Any = ""
) -> None:
    """Put a legend beside the axes, where it hides no data."""
    box = ax.legend(
        handles,
        ["label"] * len(labels),  # matplotlib treats a label that starts with "_" as hidden.
        loc="upper left",
        bbox_to_anchor=(1.02, 1),
        borderaxespad=0,
        frameon=False,
        fontsize="small",
        handlelength=3.2,
        labelspacing=0.7,
        alignment="left",
        title=wrap(title, NAME_WIDTH),
        title_fontsize="small",
    )
    box.get_title().set(fontweight="bold", **LITERAL)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=wrap(label, NAME_WIDTH), **LITERAL)
