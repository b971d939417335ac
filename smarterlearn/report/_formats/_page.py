"""A report as one web page that needs no other file."""

import base64
from typing import Any

from smarterlearn._messages import InputError
from smarterlearn.report._blocks import Block, Document, Figure, Text, typeset
from smarterlearn.report._wording import without_rows


def as_html(document: Document) -> str:
    """Fill in the template. It escapes every text, and figures go in as images."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("smarterlearn.report._formats", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["minus"] = typeset
    drawn = {name: list(map(_drawn, blocks)) for name, blocks in document.sections.items()}
    template = environment.get_template("report.html")
    return template.render(title=document.title, subtitle=document.subtitle, sections=drawn) + "\n"


def _drawn(block: Block) -> Any:
    if not isinstance(block, Figure):
        return block
    try:
        svg = block.svg()
    except InputError as error:
        return Text(f"No figure {block.number}: {without_rows(error)}", "warning")
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
    return {"kind": "figure", "caption": block.caption, "source": source, "number": block.number}
