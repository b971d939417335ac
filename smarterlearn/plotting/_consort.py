"""The CONSORT diagram. It is laid out in points, then scaled as a whole to its axes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Rectangle

from smarterlearn._messages import check_option
from smarterlearn._types import OutcomeLike, TableLike
from smarterlearn.plotting._canvas import canvas
from smarterlearn.plotting._flow import COLUMNS_PER_STAGE
from smarterlearn.plotting._participants import ENROLLED, FlowBox, participant_flow
from smarterlearn.plotting._style import INK, MUTED
from smarterlearn.plotting._text import ScaledText, TextLine
from smarterlearn.trial import Codebook, SMARTDesign, check_design

#: Journals print a full-width figure at about 180 mm, and ask for type of 7 points or more.
_PAGE, _TITLE_SIZE, _DETAIL_SIZE = 510.0, 8.0, 7.0
#: The most boxes side by side that leave room for words. Later forks are listed inside a box.
_MAX_ABREAST = 8
#: Sizes in points, all matters of appearance.
_PADDING, _GAP, _ROW_GAP, _INDENT, _MARGIN, _WIDEST = 3.5, 6.0, 15.0, 6.0, 20.0, 170.0
#: Losses stand beside the arrow where their words fit there, and otherwise on it.
_NARROWEST_ASIDE = 66.0
#: A column widens for a word up to the first of these, and to fill the page up to the second.
_WIDEST_WORD, _WIDEST_COLUMN = 90.0, 240.0
_Fill = Literal["plain", "treatment", "loss"]
_FILLS: dict[_Fill, str] = {"plain": "white", "treatment": "#e3f0f8", "loss": "#f1f3f5"}
#: Joins the words of "(n = 40)" while lines are broken.
_TIE = "\ue000"

Point = tuple[float, float]


def plot_flow(
    design: SMARTDesign,
    data: TableLike,
    y: str | Sequence[str] | OutcomeLike | None,
    excluded: str | None = None,
    lost: str | None = None,
    *,
    labels: Mapping[Any, str] | None = None,
    levels: Mapping[Any, Mapping[Any, str]] | None = None,
    survival: bool | None = None,
    event_codes: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the flow of participants as a CONSORT diagram, from screening to analysis.

    The count in a box is the sum of those in the boxes that it leads to. Percentages are of
    those in an arm whose response was assessed. "Analysed" counts those with the last outcome.
    Each intercurrent event of the design has boxes of its own, apart from those who were lost.

    Parameters
    ----------
    design : SMARTDesign
        The trial, with at most 128 treatment paths.
    data : DataFrame
        One row per person, those who were only screened included.
    y : str, list of str or array-like
        The outcome, one column per visit, or a time and then an event (1, or 0 if censored): as
        names of columns, or as values for every row of `data`.
    excluded : str, optional
        A column with the reason why someone was screened but did not enter. For the others it
        is blank, 0, "no" or a word such as "eligible".
    lost : str, optional
        A column with the reason why someone left. For the others it is blank, 0, "no" or a word
        such as "completed".
    labels : dict, optional
        Words for columns, such as ``{"A1": "First treatment"}``.
    levels : dict, optional
        Words for their values, such as ``{"R": {1: "Responders", 0: "Non-responders"}}``.
    survival : bool, optional
        Whether `y` is a time and an event. By default it is if it has two columns without
        blanks, and only the second is coded 0 and 1.
    event_codes : dict, optional
        The roles of the event column's codes, as `SMARTSurvival` takes them. Competing events are
        counted apart.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is sized to a journal's page.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_design : The design as a tree.

    References
    ----------
    Hopewell et al. (2025). CONSORT 2025 statement: updated guideline for reporting randomised
    trials. BMJ 389, e081123. doi:10.1136/bmj-2024-081123
    """
    check_design(design)
    check_option("survival", survival, (None, True, False))
    codebook = Codebook(labels, levels)
    first, note = participant_flow(design, data, y, excluded, lost, codebook, survival, event_codes)
    chart = _Chart(first, note, len(design.stages))
    ax = canvas(ax, (chart.width + 10) / 72, (chart.height + 10) / 72)
    ax.set(xlim=(-2, chart.width + 2), ylim=(chart.height + 2, -2), aspect="equal")
    ax.set_axis_off()
    chart.draw(ax)
    return ax


def _abreast(box: FlowBox) -> int:
    return sum(map(_abreast, box.children)) or 1


def _outline(box: FlowBox, indent: int = 0) -> list[tuple[int, str]]:
    """All that follows a box, as an indented list."""
    lines = []
    for part in [*box.asides, *box.children]:
        lines.append((indent, f"{part.title} {part.size}"))
        lines += [(indent + 1 + depth, text) for depth, text in part.details]
        lines += _outline(part, indent + 1)
    return lines


def _folded(box: FlowBox, last_row: float) -> FlowBox:
    """The tree, with whatever stands below a row listed in one box."""
    if not box.children or box.children[0].row <= last_row:
        return replace(box, children=[_folded(child, last_row) for child in box.children])
    listed = FlowBox("", box.count, last_row + 2, details=_outline(box))
    return replace(box, loss=None, stops=[], children=[listed])


def _wrapped(text: str, size: float, width: float) -> list[str]:
    """Lines no wider than `width`. A count stays in one piece, and a word where it can."""
    words, tied, count = text.rpartition("(n = ")
    lines: list[str] = []

    def fits(line: str) -> bool:
        return TextLine(line.replace(_TIE, " "), size).width <= width

    tail = (tied + count).replace(" ", _TIE) if tied else count
    tail = tail if fits(tail) else tail.replace(f",{_TIE}", ", ")
    for word in f"{words} {tail}".replace(" = ", f"{_TIE}= ").split():
        if lines and fits(f"{lines[-1]} {word}"):
            lines[-1] += f" {word}"
            continue
        while not fits(word) and len(word) > 1:
            cut = next(i for i in range(2, len(word) + 1) if not fits(word[:i])) - 1
            cut = word.rfind("-", 1, cut) + 1 or cut
            lines.append(word[:cut])
            word = word[cut:]
        lines.append(word)
    return [line.replace(_TIE, " ") for line in lines]


@dataclass
class _Placed:
    """A box with its place across the page, and its lines. An indent of None centres a line."""

    row: float
    left: float
    width: float
    fill: _Fill
    lines: list[tuple[float | None, TextLine]]
    #: Whether it has no heading, and lists the later stages.
    is_list: bool

    @property
    def height(self) -> float:
        return sum(line.height for _, line in self.lines) + 2 * _PADDING

    @property
    def middle(self) -> float:
        return self.left + self.width / 2


class _Chart:
    """Boxes in rows, each above the middle of those that it leads to."""

    def __init__(self, first: FlowBox, note: str, stages: int) -> None:
        rows = sorted({box.row for box in first.walk()}, reverse=True)
        trees = (_folded(first, row) for row in rows)
        # Listed forks need a wider box than drawn ones.
        first = next(
            tree
            for row, tree in zip(rows, trees, strict=True)
            if _abreast(tree) <= (_MAX_ABREAST if row == rows[0] else _MAX_ABREAST // 2)
        )
        columns, self.stages = _abreast(first), stages
        words = [word for box in first.walk() for word in box.title.replace("-", "- ").split()]
        longest = max(TextLine(word, _TITLE_SIZE).width for word in words) + 2 * _PADDING + _GAP
        self.pitch = min(
            max((_PAGE - _MARGIN + _GAP) / columns, min(longest, _WIDEST_WORD)), _WIDEST_COLUMN
        )
        self.width = _MARGIN + max(columns * self.pitch, 2 * _WIDEST) - _GAP
        self.boxes: list[_Placed] = []
        self.arrows: list[tuple[_Placed, _Placed]] = []
        self.asides: list[tuple[_Placed, _Placed]] = []
        self._place(first, _MARGIN + (self.width + _GAP - _MARGIN - columns * self.pitch) / 2)
        self.spans: dict[float, tuple[float, float]] = {}
        self.height = -_ROW_GAP
        for row in sorted({box.row for box in self.boxes}):
            top = self.height + _ROW_GAP
            if row < 0 and any(row == aside.row for _, aside in self.asides):
                top -= _ROW_GAP / 2
            self.height = top + max(box.height for box in self.boxes if box.row == row)
            self.spans[row] = top, self.height
        room = self.width - _MARGIN
        self.note = [TextLine(text, _DETAIL_SIZE) for text in _wrapped(note, _DETAIL_SIZE, room)]
        self.foot = self.height + _GAP
        if self.note:
            self.height += sum(line.height for line in self.note) + _GAP

    def _add(self, box: FlowBox, left: float, width: float, fill: _Fill) -> _Placed:
        room = width - 2 * _PADDING
        heading = _wrapped(f"{box.title} {box.size}", _TITLE_SIZE, room) if box.title else []
        centred = fill != "loss" or not box.details
        lines: list[tuple[float | None, TextLine]] = [
            (None if centred else 0.0, TextLine(text, _TITLE_SIZE)) for text in heading
        ]
        alone = centred and len(box.details) == 1
        for depth, text in box.details:
            indent = _INDENT * depth
            hanging = 0 if alone else _INDENT / 2
            for i, part in enumerate(_wrapped(text, _DETAIL_SIZE, room - indent - hanging)):
                start = indent + hanging if i else indent
                lines.append((None if alone else start, TextLine(part, _DETAIL_SIZE)))
        self.boxes.append(_Placed(box.row, left, width, fill, lines, is_list=not heading))
        return self.boxes[-1]

    def _place(self, box: FlowBox, left: float) -> _Placed:
        span = _abreast(box) * self.pitch - _GAP
        width = min(span, _WIDEST) if box.title else span
        middle = left + span / 2
        placed = source = self._add(
            box, middle - width / 2, width, "treatment" if box.kind == "treatment" else "plain"
        )
        room = min(span / 2 - 2 * _GAP, _WIDEST)
        for aside in box.asides:
            if _abreast(box) > 1 and room >= _NARROWEST_ASIDE:
                start = middle + min(span / 2 - room, 5 * _GAP)
                self.asides.append((placed, self._add(aside, start, room, "loss")))
            else:
                above, source = source, self._add(aside, middle - width / 2, width, "loss")
                self.arrows.append((above, source))
        for child in box.children:
            self.arrows.append((source, self._place(child, left)))
            left += _abreast(child) * self.pitch
        return placed

    def _extent(self, box: _Placed) -> tuple[float, float]:
        """The top and bottom. Boxes of a row are equally tall, except those of lists."""
        top, bottom = self.spans[box.row]
        return top, top + box.height if bottom - top > box.height + 3 * _TITLE_SIZE else bottom

    def draw(self, ax: Axes) -> None:
        for box in self.boxes:
            top, bottom = self._extent(box)
            style: dict[str, Any] = {"facecolor": _FILLS[box.fill], "edgecolor": INK, "lw": 0.6}
            ax.add_artist(Rectangle((box.left, top), box.width, bottom - top, **style))
            y = top + _PADDING
            if all(indent is None for indent, _ in box.lines):
                y += (bottom - top - box.height) / 2
            for indent, line in box.lines:
                x = box.middle if indent is None else box.left + _PADDING + indent
                _letter(ax, x, y, line, "center" if indent is None else "left")
                y += line.height
        self._draw_arrows(ax)
        self._draw_phases(ax)
        for i, line in enumerate(self.note):
            _letter(ax, _MARGIN, self.foot + i * line.height, line, "left")
        for artist in ax.get_children():
            artist.set_in_layout(False)

    def _draw_arrows(self, ax: Axes) -> None:
        paths: list[list[Point]] = []
        heads: list[list[Point]] = []
        for source, target in self.arrows:
            x, end = target.middle, self._extent(target)[0]
            fork = end - 0.6 * _ROW_GAP
            start = source.middle, self._extent(source)[1]
            paths.append([start, (source.middle, fork), (x, fork), (x, end - 3)])
            heads.append([(x, end), (x - 2, end - 4), (x + 2, end - 4)])
        for source, aside in self.asides:
            x, y = aside.left, sum(self._extent(aside)) / 2
            paths.append([(source.middle, y), (x - 3, y)])
            heads.append([(x, y), (x - 4, y - 2), (x - 4, y + 2)])
        ax.add_collection(LineCollection(paths, colors=INK, linewidths=0.6))
        ax.add_collection(PolyCollection(heads, facecolors=INK, linewidths=0))

    def _draw_phases(self, ax: Axes) -> None:
        """Name the parts of the trial down the left margin."""
        phases: dict[str, list[float]] = {}
        listed = [box.row for box in self.boxes if box.is_list]
        for row, span in self.spans.items():
            stage = int(row) // (2 * COLUMNS_PER_STAGE) + 1
            name = "Enrolment" if row <= ENROLLED else f"Stage {stage}"
            if row >= 2 * COLUMNS_PER_STAGE * self.stages - 1:
                name = "Analysis"
            phases.setdefault("Later stages" if row in listed else name, []).extend(span)
        for name, edges in phases.items():
            top, bottom = min(edges) - _ROW_GAP / 3, max(edges) + _ROW_GAP / 3
            top, bottom = max(top, 0), min(bottom, self.foot - _GAP)
            line = TextLine(name, _DETAIL_SIZE, MUTED)
            if line.width <= bottom - top + _ROW_GAP / 2:
                ax.add_collection(LineCollection([[(12, top), (12, bottom)]], colors=MUTED, lw=0.6))
                text = ScaledText(0, 0, line)
                text.set(position=(8, (top + bottom) / 2), rotation=90, rotation_mode="anchor")
                ax.add_artist(text)


def _letter(
    ax: Axes, x: float, top: float, line: TextLine, alignment: Literal["left", "center"]
) -> None:
    text = ScaledText(x, top + line.height / 2, line)
    text.set_horizontalalignment(alignment)
    ax.add_artist(text)
