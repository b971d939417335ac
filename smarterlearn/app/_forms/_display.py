"""The pieces that results are shown with. All text is escaped on its way into the page."""

import base64
from collections.abc import Callable, Iterable, Sequence

from htmltools import Tag, TagChild, tags
from matplotlib.axes import Axes

from smarterlearn.app._forms._choices import SetAside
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


def link_to(field: Field, **marks: str | None) -> Tag:
    """A field's title, which leads to it."""
    return tags.a(field.title, {"href": "#", "data-problem-of": field.id}, **marks)


def set_aside(notes: Sequence[SetAside]) -> Tag | None:
    """The choices that had to go or have changed, until the user has dismissed them."""
    if not notes:
        return None
    items = [tags.li(tags.strong(note.title), f": {note.text}") for note in notes]
    dismiss = tags.button("Dismiss", data_dismiss="", class_="btn btn-outline-primary btn-sm")
    box = notice(tags.h2("Set aside or changed"), tags.ul(*items), buttons(dismiss))
    return box.add_class("set-aside")


def problems(error: FormError, is_to_do: Callable[[Field], bool] = lambda _: False) -> Tag:
    """What stands in the way of a result. The page's script repeats each beside its field.

    What `is_to_do` has only not been filled in yet, and is not drawn as a fault.
    """
    items = []
    for field, message in error.problems:
        if field is None:
            items.append(tags.li(message))
        else:
            link = link_to(field, data_message=message, data_to_do="" if is_to_do(field) else None)
            items.append(tags.li(link, f": {message}"))
    if all(field is not None and is_to_do(field) for field, _ in error.problems):
        return tags.div(tags.h2("Still to do"), tags.ul(*items), class_="problems to-do")
    return tags.div(tags.h2("No result yet"), tags.ul(*items), class_="problems")


def _data_url(media_type: str, text: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(text.encode()).decode()}"
