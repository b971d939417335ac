from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from smarterlearn.plotting._canvas import fitted_figure


def drawn(plot, *args, **kwargs):
    """The axes of a plot, rendered at the size that it asks for."""
    figure = fitted_figure(plot, *args, **kwargs)
    FigureCanvasAgg(figure).draw()
    return figure.axes[0]


def words(text):
    return " ".join(text.get_text().split())


def legend(ax):
    return [words(text) for text in ax.get_legend().get_texts()]


def labels(ax):
    """Every text that comes from the data: boxes, notes, the legend and the rows' names."""
    box = ax.get_legend()
    rows = [] if not ax.axison or ax.get_ylabel() else ax.get_yticklabels()
    own = [text for text in ax.get_children() if isinstance(text, Text) and text.get_text()]
    return [*own, *(box.get_texts() if box else []), *rows]


def assert_legible(ax):
    """No label leaves the figure or covers another."""
    boxes = [text.get_window_extent().padded(-1.5) for text in labels(ax)]
    assert boxes
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
