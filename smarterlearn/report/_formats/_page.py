"""A report as one web page that needs no other file."""

import base64
from collections.abc import Mapping
from typing import Any

from smarterlearn._messages import InputError
from smarterlearn.report._blocks import Block, Document, Figure, Text, typeset
from smarterlearn.report._formats._pictures import Picture
from smarterlearn.report._wording import without_rows


def as_html(document: Document, pictures: Mapping[str, Picture | Text] | None = None) -> str:
    """Fill in the template. It escapes every text, and figures go in as images.

    `pictures` has the figures that are drawn already.
    """
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("smarterlearn.report._formats", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["minus"] = typeset
    drawn = {
        name: [_drawn(block, pictures or {}) for block in blocks]
        for name, blocks in document.sections.items()
    }
    template = environment.get_template("report.html")
    return template.render(title=document.title, subtitle=document.subtitle, sections=drawn) + "\n"


def _drawn(block: Block, pictures: Mapping[str, Picture | Text]) -> Any:
    if not isinstance(block, Figure):
        return block
    drawn = pictures.get(block.name)
    if isinstance(drawn, Text):
        return drawn
    try:
        svg = block.svg() if drawn is None else drawn.svg
    except InputError as error:
        return Text(f"No figure {block.number}: {without_rows(error)}", "warning")
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
    return {"kind": "figure", "caption": block.caption, "source": source, "number": block.number}
