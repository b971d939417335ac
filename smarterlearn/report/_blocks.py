"""The parts that a report is made of, whether it is shown as text, as a page or in Word."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

from smarterlearn._messages import recorded
from smarterlearn.inference import number_text

if TYPE_CHECKING:
    import matplotlib.axes
    import matplotlib.figure

#: Excel allows a sheet's name 31 characters, of which a number may take four.
_NAME_LENGTH = 27


class Numeric(str):
    """A cell's text, with the numbers in it at full precision and the decimals of each."""

    values: tuple[float, ...] = ()
    #: None stands for scientific notation.
    decimals: tuple[int | None, ...] = ()


def numeric(template: str, *numbers: tuple[float, int | None]) -> Numeric:
    """A cell from a template such as "{} to {}", and pairs of a number and its decimals."""
    cell = Numeric(template.format(*(number_text(*pair) for pair in numbers)))
    cell.values = tuple(float(value) for value, _ in numbers)
    cell.decimals = tuple(decimals for _, decimals in numbers)
    return cell


def typeset(cell: str) -> str:
    """A cell of a column of numbers, with true minus signs."""
    return re.sub(r"-(?=\d)", "−", cell)


@dataclass(frozen=True)
class Text:
    """A "paragraph", a "warning", a "reference", or a "verbatim" piece such as code."""

    text: str
    kind: str = "paragraph"
    #: Whether it is left out of the text on screen.
    detail: bool = False


@dataclass(frozen=True)
class Table:
    """Cells as text. The first `labels` columns hold names, and the rest numbers."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    labels: int = 1
    detail: bool = False
    #: The positions of the rows that belong to the last row above that is not among them.
    indented: Collection[int] = ()
    #: A `Document` makes the name unique and fit for a file, and gives the number.
    name: str = ""
    number: int = 0
    kind: ClassVar[str] = "table"


@dataclass(frozen=True)
class Figure:
    """A function of `smarterlearn.plotting` with its arguments, drawn only when it is wanted."""

    caption: str
    plot: str
    args: tuple[Any, ...]
    settings: dict[str, Any] = field(default_factory=dict)
    #: Words for the "x" and "y" axes, in place of the plot's own.
    axes: Mapping[str, str] = field(default_factory=dict)
    name: str = ""
    number: int = 0
    detail: ClassVar[bool] = True
    kind: ClassVar[str] = "figure"

    def _plot(self, ax: "matplotlib.axes.Axes") -> Any:
        from smarterlearn import plotting
        from smarterlearn.plotting import name_axes

        with recorded():  # A plot reads the data again, whose warnings are already listed.
            drawn = getattr(plotting, self.plot)(*self.args, ax=ax, **self.settings)
        name_axes(ax, **self.axes)
        return drawn

    def draw(self) -> "matplotlib.figure.Figure":
        """A new figure, which pyplot does not know of."""
        from smarterlearn.plotting import fitted_figure

        return fitted_figure(self._plot)

    def svg(self, drawing: "matplotlib.figure.Figure | None" = None) -> str:
        """The figure, or this drawing of it, as an ``<svg>`` element: the same on every run."""
        import matplotlib

        from smarterlearn.plotting import as_svg

        with matplotlib.rc_context({"svg.hashsalt": "report"}):
            return as_svg(self.draw() if drawing is None else drawing)


Block = Text | Table | Figure
Sections = dict[str, list[Block]]


class Document:
    """A whole report, with its tables and figures numbered and named."""

    def __init__(
        self, title: str, subtitle: str, sections: Sections, supplement: Collection[str] = ()
    ) -> None:
        self.title, self.subtitle = title, subtitle
        #: The headings of the sections that belong in a paper's supplement.
        self.supplement = supplement
        self.tables: dict[str, Table] = {}
        self.figures: dict[str, Figure] = {}
        self._seen: Counter[tuple[str, str]] = Counter()
        self.sections: Sections = {
            heading: [self._entered(block) for block in blocks]
            for heading, blocks in sections.items()
            if blocks
        }

    def _entered(self, block: Block) -> Block:
        if isinstance(block, Text):
            return block
        found: dict[str, Any] = self.tables if isinstance(block, Table) else self.figures
        words = re.findall("[a-z0-9]+", (block.name or block.caption).lower())
        name = stem = "_".join(words)[:_NAME_LENGTH].strip("_") or block.kind
        while name in found:
            self._seen[block.kind, stem] += 1
            name = f"{stem}_{self._seen[block.kind, stem] + 1}"
        found[name] = replace(block, name=name, number=len(found) + 1)
        return found[name]
