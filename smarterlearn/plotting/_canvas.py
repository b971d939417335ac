"""What all plots share: checks of their arguments, and their figure, axes and legend."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smarterlearn._messages import Kind, listing, suggestion
from smarterlearn.plotting._style import LITERAL, MUTED, NAME_WIDTH, RULE, wrap
from smarterlearn.trial import Regime

#: The characters that fit along each axis of a figure of the usual size.
_X_LABEL_WIDTH, _Y_LABEL_WIDTH = 70, 42
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class _FittedFigure(Figure):
    """A figure of our own, which the plot drawn on it may resize."""


def check_type(name: str, value: object, expected: type, remedy: str) -> None:
    """Refuse an argument of the wrong class."""
    if not isinstance(value, expected):
        raise Kind.ARGUMENT.error(
            f"{name} must be of type {expected.__name__}, not {type(value).__name__}.", remedy
        )


def select_names(
    name: str, wanted: str | Regime | Iterable[str | Regime] | None, available: list[Any]
) -> list[Any]:
    """The names that the argument `name` picks from those `available`; None picks all."""
    if wanted is None:
        return available
    given = [wanted] if isinstance(wanted, str | Regime) else list(wanted)
    picks: list[Any] = [pick.name if isinstance(pick, Regime) else pick for pick in given]
    for pick in picks or [picks]:
        if pick not in available:
            raise Kind.ARGUMENT.error(
                f"{name} holds {pick!r}.",
                f"Choose from {listing(available, 12)}.{suggestion(pick, available)}",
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


def fitted_figure(plot: Callable[..., Axes], *args: object, **kwargs: object) -> Figure:
    """Draw a plot on a figure of the size that it asks for, without pyplot."""
    figure = _FittedFigure(layout="constrained")
    plot(*args, ax=figure.subplots(), **kwargs)
    return figure


def render_svg(plot: Callable[..., Axes], *args: object, **kwargs: object) -> str:
    """Draw a plot as an ``<svg>`` element, without pyplot."""
    return as_svg(fitted_figure(plot, *args, **kwargs))


def as_svg(figure: Figure) -> str:
    """A figure as an ``<svg>`` element.

    Labels stay text, so that a browser's fonts supply any script that matplotlib's lack.
    """
    buffer = io.StringIO()
    metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format="svg", metadata=metadata)
    text = buffer.getvalue()
    return _NOT_XML.sub("", text[text.index("<svg") :])


def frame(ax: Axes, xlabel: object, ylabel: object, grid: Literal["x", "y"] | None = "y") -> None:
    """Label the axes and quieten everything that is not data."""
    ax.set_xlabel(wrap(xlabel, _X_LABEL_WIDTH), **LITERAL)
    ax.set_ylabel(wrap(ylabel, _Y_LABEL_WIDTH), **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(color=MUTED)
    ax.set_axisbelow(True)
    if grid is not None:
        ax.grid(axis=grid, color=RULE, linewidth=0.6)


def name_axes(ax: Axes, x: str | None = None, y: str | None = None) -> None:
    """Give a finished plot's axes other names."""
    if x is not None:
        ax.set_xlabel(wrap(x, _X_LABEL_WIDTH), **LITERAL)
    if y is not None:
        ax.set_ylabel(wrap(y, _Y_LABEL_WIDTH), **LITERAL)


def legend_canvas(ax: Axes | None, labels: Sequence[object], zoom: float = 1) -> Axes:
    """Axes with room on the right for a legend of these labels."""
    wrapped = [wrap(label, NAME_WIDTH).split("\n") for label in labels]
    longest = max((len(line) for lines in wrapped for line in lines), default=0)
    height = 0.7 + sum(0.15 * len(lines) + 0.08 for lines in wrapped)
    return canvas(ax, 5.4 * zoom + (0.9 + 0.068 * longest if labels else 0), max(4 * zoom, height))


def legend(
    ax: Axes,
    handles: Sequence[Artist | tuple[Artist, ...]],
    labels: Sequence[object],
    title: str = "",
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
