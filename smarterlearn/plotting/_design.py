"""The diagram of a design. It is laid out in points, then scaled as a whole to its axes."""

import math
from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle, FancyBboxPatch, Polygon

from smarterlearn._messages import Kind, must_be
from smarterlearn._types import OutcomeLike, TableLike
from smarterlearn.plotting._canvas import canvas
from smarterlearn.plotting._flow import COLUMNS_PER_STAGE, Node, flow, trial_to_draw
from smarterlearn.plotting._style import COLOURS, INK, MUTED, wrap
from smarterlearn.plotting._text import ScaledText, TextLine
from smarterlearn.trial import SMARTDesign, check_design

#: Sizes in points, and a label's width in characters. All are matters of appearance.
_LABEL_SIZE, _NOTE_SIZE = 10.0, 8.5
_PADDING, _ROW_GAP, _RADIUS = 5.0, 7.0, 9.0
_LABEL_WIDTH = 22
#: The space before a stage's history, randomization and treatment columns.
_GAPS = (22.0, 12.0, 42.0)
_BOXES: dict[str, dict[str, Any]] = {
    "treatment": {"facecolor": "#e3f0f8", "edgecolor": COLOURS[0]},
    "fixed": {"facecolor": "white", "edgecolor": COLOURS[0], "linestyle": (0, (3, 2))},
    "history": {"facecolor": "#f1f3f5", "edgecolor": "#9aa5b1"},
}


def plot_design(
    design: SMARTDesign,
    X: TableLike | None = None,
    y: OutcomeLike | None = None,
    *,
    response_names: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a design as a tree, with the flow of participants if given data.

    A circled R is a randomization, with each option's probability on its line. A C in an open
    diamond is a treatment that was chosen, and a dashed box a stage without a choice. Dropouts and
    intercurrent events are counted in the last box that people reached, and enrichment
    participants from the box at which they joined.

    Parameters
    ----------
    design : SMARTDesign
        The trial, with at most 128 treatment paths.
    X : DataFrame of shape (n_participants, n_columns), optional
        One row per participant.
    y : array-like of shape (n_participants,) or (n_participants, n_visits), optional
        The outcome, or one column per visit. Without it, people who left after their last
        treatment cannot be counted.
    response_names : dict, optional
        Words for the values of the tailoring column, such as
        ``{1: "Responders", 0: "Non-responders"}``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is sized to the diagram.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_flow : The CONSORT diagram.
    """
    check_design(design)
    if X is None and y is not None:
        raise Kind.ARGUMENT.error(
            "y was given without X.", "Pass the participants' table too, or neither."
        )
    if not isinstance(response_names, Mapping | None):
        raise must_be(
            "response_names",
            "a dict from a value of the tailoring column to words, such as {1: 'Responders', 0: "
            "'Non-responders'}",
            response_names,
        )
    trial = None if X is None else trial_to_draw(design, X, y)
    layout = _Layout(design, flow(design, trial, response_names or {}))
    ax = canvas(ax, (layout.width + 12) / 72, (layout.height + 12) / 72)
    ax.set(xlim=(-2, layout.width + 2), ylim=(layout.height + 2, -2), aspect="equal")
    ax.set_axis_off()
    layout.draw(ax)
    return ax


def _lines(node: Node) -> list[TextLine]:
    lines = [TextLine(text, _LABEL_SIZE) for text in wrap(node.label, _LABEL_WIDTH).splitlines()]
    if node.count is not None:
        lines.append(TextLine(f"n = {node.count:,}", _NOTE_SIZE, MUTED))
    if node.joined:
        lines.append(TextLine(f"+ {node.joined:,} joined", _NOTE_SIZE, "#00694d"))
    if node.dropped:
        lines.append(TextLine(f"{node.dropped:,} dropped out", _NOTE_SIZE, "#a34700"))
    for reason, rows in node.stops.items():
        text = wrap(f"{reason}: {rows.sum():,}", _LABEL_WIDTH)
        lines += [TextLine(part, _NOTE_SIZE, INK) for part in text.splitlines()]
    return lines


def _chance(probability: float) -> str:
    """Two digits, or as many as keep a probability from reading as 1."""
    digits = max(2, -math.floor(math.log10(max(1 - probability, 1e-9) * 1.001)))
    return f"{probability:#.{digits}g}"


def _box_height(node: Node) -> float:
    return sum(line.height for line in _lines(node)) + 2 * _PADDING


def _tree_height(node: Node) -> float:
    return max(_box_height(node) + _ROW_GAP, sum(map(_tree_height, node.children)))


class _Layout:
    """The columns of a tree, left to right, under one heading per stage."""

    def __init__(self, design: SMARTDesign, root: Node) -> None:
        self.root = root
        self.headings: dict[int, list[TextLine]] = {}
        for k, stage in enumerate(design.stages):
            name = wrap(stage.treatment, _LABEL_WIDTH).splitlines()
            if stage.observational:
                name.append("observational")
            self.headings[k * COLUMNS_PER_STAGE + 2] = [
                TextLine(f"Stage {k + 1}", _LABEL_SIZE, weight="bold"),
                *(TextLine(text, _NOTE_SIZE, MUTED) for text in name),
            ]
        widths = {c: max(line.width for line in lines) for c, lines in self.headings.items()}
        for node in root.walk():
            width = max(line.width for line in _lines(node)) + 3 * _PADDING
            width = 2 * _RADIUS if node.kind == "randomization" else width
            widths[node.column] = max(widths.get(node.column, 0), width)
        self.edges: dict[int, tuple[float, float]] = {}
        self.width = 0.0
        for column in sorted(widths):
            left = self.width + (_GAPS[column % COLUMNS_PER_STAGE] if self.edges else 0)
            self.width = left + widths[column]
            self.edges[column] = left, self.width
        self.top = 4 + max(sum(line.height for line in lines) for lines in self.headings.values())
        self.height = self.top + _tree_height(root)

    def draw(self, ax: Axes) -> None:
        for column, lines in self.headings.items():
            _write(ax, sum(self.edges[column]) / 2, 0, lines)
        links: list[list[tuple[float, float]]] = []
        self._draw_tree(ax, self.root, self.top, links)
        ax.add_collection(LineCollection(links, colors=MUTED, linewidths=0.9, zorder=0))

    def _draw_tree(
        self, ax: Axes, node: Node, top: float, links: list[list[tuple[float, float]]]
    ) -> float:
        """Draw a node and all that follows it, below `top`; return the height of its centre."""
        left, right = self.edges[node.column]
        room, height = _tree_height(node), _box_height(node)
        below = top + (room - sum(map(_tree_height, node.children))) / 2
        centres = []
        for child in node.children:
            centres.append(self._draw_tree(ax, child, below, links))
            below += _tree_height(child)
        y = (centres[0] + centres[-1]) / 2 if centres else top + room / 2
        y = min(max(y, top + height / 2), top + room - height / 2)
        for child, centre in zip(node.children, centres, strict=True):
            fork, end = right + 10, self.edges[child.column][0]
            links.append([(right, y), (fork, y), (fork, centre), (end, centre)])
            if child.probability is not None:
                chance = TextLine(_chance(child.probability), _NOTE_SIZE, MUTED)
                _write(ax, (fork + end) / 2, centre - chance.height - 1, [chance])
        if node.observational:
            middle, reach = left + _RADIUS, 1.2 * _RADIUS
            corners = [
                (middle - reach, y),
                (middle, y - reach),
                (middle + reach, y),
                (middle, y + reach),
            ]
            ax.add_artist(Polygon(corners, facecolor="white", edgecolor=INK, in_layout=False))
            ax.add_artist(ScaledText(middle, y, TextLine("C", _LABEL_SIZE, INK, "bold")))
        elif node.kind == "randomization":
            ax.add_artist(Circle((left + _RADIUS, y), _RADIUS, color=INK, in_layout=False))
            ax.add_artist(
                ScaledText(left + _RADIUS, y, TextLine("R", _LABEL_SIZE, "white", "bold"))
            )
        else:
            corner, style = (left, y - height / 2), "round,pad=0,rounding_size=3"
            box = FancyBboxPatch(corner, right - left, height, style, **_BOXES[node.kind])
            box.set(linewidth=0.9, in_layout=False)
            ax.add_artist(box)
            _write(ax, (left + right) / 2, y - height / 2 + _PADDING, _lines(node))
        return y


def _write(ax: Axes, x: float, top: float, lines: list[TextLine]) -> None:
    for line in lines:
        ax.add_artist(ScaledText(x, top + line.height / 2, line))
        top += line.height
