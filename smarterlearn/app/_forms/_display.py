"""The pieces that results are shown with. All text is escaped on its way into the page."""

import base64
from collections.abc import Callable, Iterable, Sequence

from htmltools import Tag, TagChild, tags
from matplotlib.axes import Axes

from smarterlearn.app._forms._fields import Field, FormError
from smarterlearn.plotting import render_svg


def card(title: str, *contents: TagChild, note: str = "") -> Tag:
    """A titled part of a result, with a line on how to read it."""
    return tags.section(tags.h2(title), tags.p(note, class_="help") if note else None, *contents)


def headline(*figures: tuple[str, str, str]) -> Tag:
    """The main figures, each given as its element's id, its meaning and its value."""
    tiles = [tags.div(tags.dt(meaning), tags.dd(value, id=key)) for key, meaning, value in figures]
    return tags.dl(*tiles, class_="headline")


def table(key: str, header: Sequence[str], rows: Iterable[Sequence[str]], text: int = 1) -> Tag:
    """A table whose first `text` columns hold words, and the others numbers."""

    def row(cell: Callable[..., Tag], values: Sequence[str]) -> Tag:
        return tags.tr(
            *(cell(v, class_=None if i < text else "number") for i, v in enumerate(values))
        )

    body = tags.tbody(*(row(tags.td, values) for values in rows))
    return tags.div(tags.table(tags.thead(row(tags.th, header)), body, id=key), class_="scrolls")


def figure(
    name: str, description: str, plot: Callable[..., Axes], *args: object, **kwargs: object
) -> Tag:
    """A plot as an image, with a description for those who cannot see it and a way to save it."""
    address = _data_url("image/svg+xml", render_svg(plot, *args, **kwargs))
    style = "btn btn-outline-primary btn-sm"
    return tags.figure(
        tags.img(src=address, alt=description),
        tags.figcaption(
            tags.a(
                "Save as SVG",
                id=f"save_{name}_svg",
                href=address,
                download=f"{name}.svg",
                class_=style,
            ),
            tags.button("Save as PNG", id=f"save_{name}_png", data_png=f"{name}.png", class_=style),
            class_="buttons",
        ),
    )


def assumptions(sentences: Iterable[str]) -> Tag:
    return card("Assumptions", tags.ul(*map(tags.li, sentences)))


def download(key: str, label: str, filename: str, text: str) -> Tag:
    """A button that saves `text`. The text is inside it, so it always matches the page."""
    address = _data_url("text/plain;charset=utf-8", text)
    return tags.a(label, id=key, href=address, download=filename, class_="btn btn-outline-primary")


def buttons(*downloads: Tag) -> Tag:
    return tags.div(*downloads, class_="buttons")


def notice(*contents: TagChild) -> Tag:
    return tags.div(*contents, class_="notice", role="status")


def problems(error: FormError, *, to_do: bool = False) -> Tag:
    """What stands in the way of a result.

    The page's script repeats each beside its field, unless it is only something still `to_do`.
    """

    def item(field: Field | None, message: str) -> Tag:
        if field is None:
            return tags.li(message)
        marks = {"data_problem_of": field.id, "data_message": None if to_do else message}
        return tags.li(tags.a(field.title, href="#", **marks), f": {message}")

    title, style = ("Still to do", "problems to-do") if to_do else ("No result yet", "problems")
    return tags.div(tags.h2(title), tags.ul(*(item(*p) for p in error.problems)), class_=style)


def _data_url(media_type: str, text: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(text.encode()).decode()}"
