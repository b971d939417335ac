"""Lines of text with known sizes, for diagrams that are laid out in points."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from smarterlearn.plotting._style import INK, LITERAL

#: The height of a line over the size of its type.
_LINE_SPACING = 1.25


@dataclass(frozen=True)
class TextLine:
    text: str
    size: float
    colour: str = INK
    weight: str = "normal"

    @property
    def width(self) -> float:
        return _text_width(self.text, FontProperties(size=self.size, weight=self.weight))

    @property
    def height(self) -> float:
        return self.size * _LINE_SPACING


@lru_cache(maxsize=1024)
def _text_width(text: str, font: FontProperties) -> float:
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]


class ScaledText(Text):
    """Text whose size is in data units, so that it fits its box on axes of any size."""

    def __init__(self, x: float, y: float, line: TextLine) -> None:
        style = {"color": line.colour, "weight": line.weight, "size": line.size, **LITERAL}
        super().__init__(x, y + 0.35 * line.size, line.text, ha="center", va="baseline", **style)
        self._data_size = line.size
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        (left, _), (right, _) = self.get_transform().transform([(0, 0), (self._data_size, 0)])
        pixels_per_point: Any = renderer.points_to_pixels(1)
        self.get_fontproperties().set_size((right - left) / pixels_per_point)
        super().draw(renderer)
