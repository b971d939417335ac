"""The forest plot of one comparison within subgroups."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from smarterlearn._messages import InputError, Kind
from smarterlearn.inference import SCALES, Estimates, OptionPair, contents, p_value_text
from smarterlearn.plotting._canvas import canvas, check_type, frame
from smarterlearn.plotting._forest import MAX_ROWS, QUANTITIES, interval_texts, set_estimate_axis
from smarterlearn.plotting._style import COLOURS, INK, LITERAL, MUTED, confidence_level, wrap
from smarterlearn.plotting._text import TextLine
from smarterlearn.trial import Codebook

#: Matters of appearance: sizes in points, and the characters on a line of a name.
_SIZE, _GAP, _INDENT, _NAME_WIDTH = 9, 12, 9, 32


@dataclass
class _Row:
    """A line of the plot. A heading has no `summary`."""

    name: str
    summary: pd.Series | None = None
    count: str = ""
    p: str = ""
    overall: bool = False
    indented: bool = False


def plot_subgroups(
    results: Estimates | Iterable[Estimates],
    *,
    labels: Mapping[Any, str] | None = None,
    levels: Mapping[Any, Mapping[Any, str]] | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw a comparison in everyone and at each level of some columns, as a forest plot.

    Each row has its number of participants, and each column its test of interaction. The rows
    have no p-values: whether an effect differs between levels is the interaction's question.
    A dashed line marks no difference, and a dotted one the effect in everyone.

    Parameters
    ----------
    results : Estimates, or list of them
        From `SMARTERValue.subgroups`: the same comparison, by one column each.
    labels : dict, optional
        Words for columns, such as ``{"priormed": "Earlier medication"}``.
    levels : dict, optional
        Words for their values, such as ``{"priormed": {0: "No", 1: "Yes"}}``.
    alpha : float
        One minus the confidence level.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is sized to the rows and their labels.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_estimates : A forest plot of any estimates.
    plot_effect : A learned effect against a tailoring variable.
    """
    parts = _checked(results)
    scale, comparisons = contents(parts[0]).scale, _comparisons(parts[0])
    codebook, null = Codebook(labels, levels), SCALES[scale].null
    rows = _rows(parts, codebook, alpha)
    places = np.array([i for i, row in enumerate(rows) if row.summary is not None])
    table = pd.DataFrame([rows[i].summary for i in places])
    figures = dict(zip(places, interval_texts(table, null), strict=True))
    quantity = QUANTITIES.get(scale, "Difference")
    names = [wrap(row.name, _NAME_WIDTH) for row in rows]
    columns = {
        "Subgroup": names,
        "n": [row.count for row in rows],
        f"{quantity} ({confidence_level(alpha)} interval)": [
            figures.get(i, "") for i in range(len(rows))
        ],
        "Interaction p": [row.p for row in rows],
    }
    widths = [_width([heading, *cells]) for heading, cells in columns.items()]
    widths[0] += _INDENT
    heights = np.array([1.0, *(1 + 0.65 * name.count("\n") for name in names)])
    edges = np.cumsum(heights)
    y = edges - heights / 2
    ax = canvas(ax, 2.3 + (sum(widths) + 4 * _GAP) / 72, 0.85 + 0.23 * edges[-1])

    left, right = set_estimate_axis(ax, table, null, log=scale == "ratio")
    ax.vlines(null, 1, edges[-1], color=MUTED, linewidth=0.9, linestyle=(0, (4, 3)))
    low, high = (table[limit].clip(left, right) for limit in ("ci_low", "ci_high"))
    overall = np.array([rows[i].overall for i in places])
    estimates, at = table["estimate"].to_numpy(), y[places + 1]
    ax.hlines(at, low, high, color=np.where(overall, INK, COLOURS[0]).tolist(), linewidth=1.6)
    ax.plot(estimates[~overall], at[~overall], "s", color=COLOURS[0], markersize=5.5)
    ax.plot(estimates[overall], at[overall], "D", color=INK, markersize=6)
    if overall.sum() == 1:
        ax.vlines(estimates[overall], 1, edges[-1], color=INK, linewidth=0.8, linestyle=":")
    what = f", {_named(parts[0], comparisons[0], codebook)}" if len(comparisons) == 1 else ""
    frame(ax, quantity + what, "", None)
    ax.set(ylim=(edges[-1], 0), yticks=[])
    ax.spines["left"].set_visible(False)

    anchors = [
        (0, -widths[0] - widths[1] - 2 * _GAP, "left"),
        (0, -_GAP, "right"),
        (1, _GAP + widths[2], "right"),
        (1, 2 * _GAP + widths[2] + widths[3], "right"),
    ]
    for j, (heading, cells) in enumerate(columns.items()):
        side, offset, align = anchors[j]
        for row, text, height in zip([_Row(""), *rows], [heading, *cells], y, strict=True):
            if text:
                indent = _INDENT if j == 0 and row.indented else 0
                is_heading = not row.name or (j == 0 and not row.indented)
                ax.annotate(
                    text,
                    (side, height),
                    (offset + indent, 0),
                    xycoords=ax.get_yaxis_transform(),
                    textcoords="offset points",
                    ha=align,
                    va="center",
                    color=INK,
                    fontsize=_SIZE,
                    fontweight="bold" if is_heading else "normal",
                    **LITERAL,
                )
    return ax


def _width(cells: list[str]) -> float:
    lines = (line for cell in cells for line in cell.split("\n") if line)
    return max(TextLine(line, _SIZE, INK, "bold").width for line in lines)


def _groups(result: Estimates) -> Any:
    return contents(result).subgroups


def _comparisons(result: Estimates) -> list[str]:
    return list(dict.fromkeys(_groups(result).comparisons))


def _checked(results: Any) -> list[Estimates]:
    if isinstance(results, Mapping):
        results = results.values()
    several = isinstance(results, Iterable) and not isinstance(results, str | pd.DataFrame)
    parts = list(results) if several else [results]
    remedy = "Pass model.subgroups(column, ...), or a list with one for each column."
    for part in parts or [parts]:
        check_type("results", part, Estimates, remedy)
        if _groups(part) is None:
            raise Kind.ARGUMENT.error("results holds estimates that are not by subgroup.", remedy)
    kinds = {(", ".join(_comparisons(part)), contents(part).scale) for part in parts}
    if len(kinds) > 1:
        found = "; ".join(f"{names} on the {scale} scale" for names, scale in sorted(kinds))
        raise Kind.ARGUMENT.error(
            f"results holds different comparisons: {found}.", "Draw a plot for each."
        )
    count = sum(map(len, parts))
    if count > MAX_ROWS:
        raise Kind.UNSUPPORTED.error(
            f"There are {count:,} subgroups, and a forest plot holds {MAX_ROWS}.",
            "Merge levels, or draw fewer columns at once.",
        )
    return parts


def _named(result: Estimates, comparison: str, codebook: Codebook) -> str:
    """A main effect such as "A1: 1 vs -1" in the user's words. Other names stay."""
    pair: OptionPair | None = _groups(result).option_pairs.get(comparison)
    if pair is None or pair.treatment not in {*codebook.labels, *codebook.levels}:
        return comparison
    column, options = pair.treatment, (pair.first, pair.second)
    named = " vs ".join(codebook.level(column, option) for option in options) + pair.detail
    spoken = all(codebook.name(column, option) for option in options)
    return named if spoken else f"{codebook.label(column)}: {named}"


def _counts(result: Estimates) -> list[str]:
    return [""] * len(result) if result.n is None else [f"{count:,}" for count in result.n]


def _rows(parts: list[Estimates], codebook: Codebook, alpha: float) -> list[_Row]:
    rows: list[_Row] = []
    comparisons = _comparisons(parts[0])
    several = len(comparisons) > 1
    overall = _groups(parts[0]).overall
    if overall is not None:
        if several:
            rows.append(_Row("Overall"))
        table, counts = overall.summary(alpha), _counts(overall)
        for i, comparison in enumerate(comparisons):
            name = _named(parts[0], comparison, codebook) if several else "Overall"
            rows.append(_Row(name, table.iloc[i], counts[i], overall=True, indented=several))
    for part in parts:
        groups, table, counts = _groups(part), part.summary(alpha), _counts(part)
        try:
            p = p_value_text(part.test_equal().p_value, alpha)
        except InputError:  # Too few levels have an estimate.
            p = "-"
        rows.append(_Row(codebook.label(groups.column), p=p))
        for i, (text, value) in enumerate(zip(groups.levels, groups.values, strict=True)):
            cut = text.replace("<=", "≤")
            name = cut if value is None else codebook.level(groups.column, value)
            if several:
                name += f", {_named(part, groups.comparisons[i], codebook)}"
            rows.append(_Row(name, table.iloc[i], counts[i], indented=True))
    return rows
