"""A report's sections as one web page that needs no other file."""

import base64
import re
from typing import Any

from smarterlearn._messages import InputError, recorded
from smarterlearn.report._blocks import Block, Figure, Sections, Text
from smarterlearn.report._wording import without_rows


def as_html(title: str, subtitle: str, sections: Sections) -> str:
    """Fill in the template. It escapes every text, and figures go in as images."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("smarterlearn.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["minus"] = lambda number: re.sub(r"-(?=\d)", "−", number)
    drawn = {name: [_drawn(block) for block in blocks] for name, blocks in sections.items()}
    template = environment.get_template("report.html")
    return template.render(title=title, subtitle=subtitle, sections=drawn) + "\n"


def _drawn(block: Block) -> Any:
    if not isinstance(block, Figure):
        return block
    import matplotlib

    from smarterlearn import plotting
    from smarterlearn.plotting import render_svg

    try:
        with matplotlib.rc_context({"svg.hashsalt": "report"}), recorded():
            svg = render_svg(getattr(plotting, block.plot), *block.args, **block.settings)
    except InputError as error:
        return Text(f"No figure: {without_rows(error)}", "warning")
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
    return {"kind": "figure", "caption": block.caption, "source": source}
