"""The look of lines, bands and labels. Text is never read as markup."""

import re
import textwrap
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

#: Keywords that keep a label such as "$x$" from being typeset as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

INK, MUTED, RULE = "#1f2933", "#52606d", "#dde2e7"
#: The Okabe-Ito colours, with their yellow, which is faint on white, replaced by a dark violet.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#5d3a9b")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")
_DASHES = ("-", (0, (5, 2)), (0, (6, 1.5, 1, 1.5)), (0, (1.5, 1.5)))
#: The most characters on a line of a legend or of a row's name. A convention.
NAME_WIDTH = 48
_BETWEEN_REGIMES = re.compile(r"(?<=\)) (?=[-/] \()")


def wrap(text: object, width: int) -> str:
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


def confidence_level(alpha: float) -> str:
    """A confidence confidence_level, such as "95%"."""
    return f"{100 * (1 - alpha):.10g}%"


def series_style(i: int, **changes: object) -> dict[str, Any]:
    """The look of the `i`-th line. Dashes and markers differ too, so colour is never needed."""
    return {
        "color": COLOURS[i % len(COLOURS)],
        "linestyle": _DASHES[i % len(_DASHES)],
        "marker": _MARKERS[i % len(_MARKERS)],
        "markersize": 5,
        "linewidth": 1.6,
        **changes,
    }


def band(ax: Axes, x: ArrayLike, table: pd.DataFrame, colour: str, count: int) -> None:
    """Shade a table's intervals, the more faintly the larger the `count` of bands."""
    opacity = min(0.18, 0.4 / count)
    ax.fill_between(x, table["ci_low"], table["ci_high"], color=colour, alpha=opacity, linewidth=0)
