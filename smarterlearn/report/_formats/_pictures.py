"""A report's figures as the files that journals ask for."""

import io
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from smarterlearn._messages import Kind, listing
from smarterlearn.report._blocks import Figure

if TYPE_CHECKING:
    import matplotlib.figure

#: Journals ask for 300 dots per inch or more at the printed size, which may be a third larger.
_DPI = 400
#: The most pixels on a side that matplotlib draws in every version that we support.
_MOST_PIXELS = 2**16 - 1


@dataclass(frozen=True)
class Picture:
    """A figure's width and height in inches, and its content in each format."""

    size: tuple[float, float]
    files: dict[str, bytes]
    #: The ``<svg>`` element, for a page.
    svg: str


def picture(figure: Figure, formats: Collection[str]) -> Picture:
    """Draw a figure as "pdf", "svg", "png" or "tiff", with other fonts for other scripts."""
    import matplotlib

    drawn, missing = _draw(figure, formats, {})
    fonts = _fonts_with(missing) if missing else []
    if fonts:
        families = [*matplotlib.rcParams["font.family"], *fonts]
        redrawn, missing = _draw(figure, formats, {"font.family": families})
        drawn = replace(redrawn, svg=drawn.svg)  # Its reader's browser chooses the fonts.
    if "svg" in formats:
        drawn.files["svg"] = f'<?xml version="1.0" encoding="utf-8"?>\n{drawn.svg}'.encode()
    if missing:
        Kind.CONVERTED.warn(
            f"No installed font has {listing(map(chr, sorted(missing)), 5)}, so figure "
            f"{figure.number} shows boxes for them in all but its SVG file.",
            "Install a font for that script, or give those columns and values other labels.",
        )
    return drawn


def _draw(
    figure: Figure, formats: Collection[str], style: dict[Any, Any]
) -> tuple[Picture, set[int]]:
    """The picture, and the characters that its fonts lack."""
    import matplotlib

    files = {}
    # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
    style = {"pdf.fonttype": 42, "savefig.bbox": "standard"} | style
    with matplotlib.rc_context(style), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing from")
        drawing = figure.draw()
        svg = figure.svg(drawing)
        drawing.set_layout_engine(None)  # Every format keeps the layout of the first.
        size = drawing.get_figwidth(), drawing.get_figheight()
        if "pdf" in formats:
            files["pdf"] = _saved(drawing, format="pdf", metadata={"CreationDate": None})
        if {"png", "tiff"} & {*formats}:
            dpi = min(_DPI, int(_MOST_PIXELS / max(size)))
            files["png"] = _saved(drawing, format="png", dpi=dpi, facecolor="white")
        if "tiff" in formats:
            files["tiff"] = _as_tiff(files["png"], dpi)
    glyphs = (re.match(r"Glyph (\d+) ", str(warning.message)) for warning in caught)
    missing = {int(glyph[1]) for glyph in glyphs if glyph and int(glyph[1]) > 31}
    return Picture(size, files, svg), missing if files else set()


def _saved(drawing: "matplotlib.figure.Figure", **settings: Any) -> bytes:
    buffer = io.BytesIO()
    drawing.savefig(buffer, **settings)
    return buffer.getvalue()


def _as_tiff(png: bytes, dpi: int) -> bytes:
    """Without transparency and with LZW compression, as submission systems want it."""
    from PIL import Image

    buffer = io.BytesIO()
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.save(buffer, "TIFF", compression="tiff_lzw", dpi=(dpi, dpi))
    return buffer.getvalue()


def _fonts_with(characters: set[int]) -> list[str]:
    """Installed font families that between them have as many of these characters as can be had."""
    from matplotlib import font_manager

    families, wanted = [], set(characters)
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        # The Last Resort font has a placeholder for every character.
        if wanted and font.style == "normal" and not font.name.startswith("Last"):
            try:
                found = wanted & font_manager.get_font(font.fname).get_charmap().keys()
            except (OSError, RuntimeError):
                continue
            if found:
                families.append(font.name)
            wanted -= found
    return families
