"""The planning tabs without a browser: from the values of their fields to their results."""

import html
import re

import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn import SMARTDesign, Stage
from smarterlearn.app._forms._fields import FormError
from smarterlearn.app._planning import (
    _allocation_tab,
    _design_tab,
    _enrichment_tab,
    _size_tab,
    _takeaway_tab,
)
from smarterlearn.app._planning._treatments import TreatmentIds
from smarterlearn.io import design_to_toml
from tests.app.user import User, uploaded

RATES = {"PHY": 0.15, "NUT": 0.25}


SHAPES = {"nonresponders": 4, "everyone": 8, "one_arm": 3}


class Session(User):
    """The planning tabs, with some fields changed from their defaults."""

    known = TreatmentIds()

    def forms(self):
        tabs = {"allocation": _allocation_tab, "size": _size_tab, "enrichment": _enrichment_tab}
        return {
            "design": lambda: _design_tab.groups(self.form()),
            "design_rates": lambda: _design_tab.file_groups(self.form()),
        } | {k: lambda tab=tab: tab.groups(self.form(), self.design()) for k, tab in tabs.items()}

    def design(self):
        return _design_tab.solve(self.form(), self.known)

    def leave_design_tab(self):
        self.known = self.design().ids
        return self

    def with_costs(self, cost=100):
        empty = [f for f in self.fields() if f.id.startswith("cost_") and f.default is None]
        self.entries |= {field.key: cost for field in empty}
        return self

    def allocation(self):
        return _allocation_tab.solve(self.form(), self.design())

    def enrichment(self):
        return _enrichment_tab.solve(self.form(), self.design(), lambda: self.allocation().best)

    def size(self):
        return _size_tab.solve(self.form(), self.design(), lambda: self.allocation().best)

    def takeaway(self):
        tabs = {"Size": self.size, "Allocation": self.allocation, "Enrichment": self.enrichment}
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
    return Session(shape="file", design_file=uploaded(text), **values)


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
