"""The planning tabs without a browser: from the values of their fields to their results."""

import base64
import html
import re

import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn import SMARTDesign, Stage
from smarterlearn.app._forms._fields import Form, FormError
from smarterlearn.app._planning import (
    _allocation_tab,
    _design_tab,
    _enrichment_tab,
    _size_tab,
    _takeaway_tab,
)
from smarterlearn.io import design_to_toml

RATES = {"PHY": 0.15, "NUT": 0.25}


SHAPES = {"nonresponders": 4, "everyone": 8, "one_arm": 3}


class Session:
    """The page with some fields changed from their defaults."""

    def __init__(self, **values):
        self.values = values

    def form(self):
        return Form(lambda field: self.values.get(field.id, field.default))

    def design(self):
        return _design_tab.solve(self.form())

    def allocation(self):
        return _allocation_tab.solve(self.form(), self.design())

    def enrichment(self):
        return _enrichment_tab.solve(self.form(), self.design(), lambda: self.allocation().best)

    def size(self):
        return _size_tab.solve(self.form(), self.design(), lambda: self.allocation().best)

    def takeaway(self):
        tabs = {"Allocation": self.allocation, "Enrichment": self.enrichment, "Size": self.size}
        return str(_takeaway_tab.show(self.design(), tabs))

    def run_script(self):
        program = re.search(r'<pre id="python".*?>(.*)</pre>', self.takeaway(), re.DOTALL)[1]
        exec(html.unescape(program), made := {})
        return made

    def problems(self, tab):
        with pytest.raises(FormError) as error:
            getattr(self, tab)()
        return {field and field.id: message for field, message in error.value.problems}


def loaded(design, **values):
    text = design if isinstance(design, str) else design_to_toml(design)
    file = {"size": len(text), "data": base64.b64encode(text.encode()).decode()}
    return Session(shape="file", design_file=file, **values)


def rows(page, key):
    body = re.search(rf'<table id="{key}">.*?<tbody>(.*?)</tbody>', str(page), re.DOTALL)[1]
    return [re.findall(r"<td.*?>(.*?)</td>", row) for row in body.split("</tr>")[:-1]]


FILES = {
    "numbers": SMARTDesign.everyone_rerandomized(),
    "no response": SMARTDesign(
        [Stage("first arm", ["a", "b"]), Stage("then", {"c": 0.3, "d": 0.7})]
    ),
    "text response": SMARTDesign(
        [
            Stage("A1", ["a", "b"]),
            Stage("A2", {"no": ["c", "d", "e"], "part": ["f"], "yes": None}, given="R"),
        ]
    ),
    "by arm": SMARTDesign([Stage("A1", [1, 2]), Stage("A2", {1: ["c", "d"], 2: None}, given="A1")]),
}
