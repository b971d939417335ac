"""The page, and the wiring from its fields to its results."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from htmltools import Tag, tags
from shiny import App, Inputs, Outputs, Session, reactive, ui
from shiny.types import NavSetArg
from starlette.types import ASGIApp

from smarterlearn.app import _analyse
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import FormError
from smarterlearn.app._forms._wiring import Wiring, form_place
from smarterlearn.app._guard import only_reads, only_this_computer
from smarterlearn.app._planning import (
    _allocation_tab,
    _design_tab,
    _enrichment_tab,
    _size_tab,
    _takeaway_tab,
)
from smarterlearn.app._planning._setup import TrialSetup
from smarterlearn.app._planning._treatments import TreatmentIds

_STATIC = Path(__file__).with_name("static")
_TABS = {
    "size": ("Sample size", "Find how many participants the trial's main aim needs."),
    "allocation": (
        "Allocation",
        "Find the randomization probabilities that compare the regimes most precisely.",
    ),
    "enrichment": (
        "Enrichment",
        "Make up for dropout by recruiting more people at the second stage.",
    ),
}


def create_app(host: str = "127.0.0.1", *, local: bool = True) -> ASGIApp:
    """The page as an ASGI application. It takes data only if `local`: open to no other computer."""

    def server(inputs: Inputs, outputs: Outputs, session: Session) -> None:
        _server(inputs, outputs, session, local=local)

    page = only_reads(App(_page(local), server, static_assets={"/static": _STATIC}))
    return only_this_computer(page, host) if local else page


def _tab(key: str, title: str, purpose: str, *more_forms: Tag) -> NavSetArg:
    form = tags.div(form_place(key, title), *more_forms)
    result = tags.div(ui.output_ui(f"{key}_result"), class_="result")
    columns = result if key == "takeaway" else tags.div(form, result, class_="columns")
    return ui.nav_panel(title, tags.p(purpose, class_="purpose"), columns, value=key)


def _page(local: bool) -> Tag:
    title = "Plan and analyse a SMART" if local else "Plan a SMART"
    tabs = [
        _tab(
            "design",
            "Design",
            "Describe the trial. It starts as a weight-loss study of physical activity (PHY) and "
            "nutrition (NUT), from Morciano and Moerbeek (2021).",
            form_place("design_rates", "The design file"),
        ),
        *(_tab(key, *texts) for key, texts in _TABS.items()),
        _tab(
            "takeaway", "Take away", "Keep the design, the wording and the code behind this plan."
        ),
    ]
    if local:
        tabs.append(_analyse.panel())
    return ui.page_bootstrap(
        tags.head(
            tags.link(rel="icon", href="data:,"),
            tags.link(rel="stylesheet", href="static/page.css"),
            tags.script(src="static/forms.js"),
            tags.script(src="static/page.js"),
        ),
        tags.header(
            tags.h1(title),
            tags.p("Sequential multiple assignment randomized trials, with smarterlearn"),
        ),
        tags.main(ui.navset_underline(*tabs, id="tab")),
        title=title,
        lang="en",
    )


def _server(inputs: Inputs, outputs: Outputs, session: Session, *, local: bool) -> None:
    page, known = Wiring(inputs, outputs, session), TreatmentIds()

    def reader() -> Form:
        return Form(page.choices)

    described = reactive.calc(lambda: _design_tab.solve(reader(), known))

    # A name counts once another tab has shown it, and not at each letter as it is typed.
    @reactive.effect
    def remember_treatments() -> None:
        nonlocal known
        if inputs.tab() != "design":
            with contextlib.suppress(Exception):  # The result says what is wrong.
                known = described().ids

    def setup() -> TrialSetup:
        try:
            return described()
        except FormError:
            raise FormError((None, "Complete the Design tab first.")) from None

    def wire(key: str, tab: ModuleType, *needs: Callable[[], object]) -> Callable[[], Any]:
        """Connect a planning tab, whose `solve` also takes `needs`, and return its solution."""
        solution = reactive.calc(lambda: tab.solve(reader(), setup(), *needs))
        page.form(key, lambda: tab.groups(reader(), setup()))
        page.result(key, lambda: tab.show(solution(), setup()), key)
        return solution

    page.form("design", lambda: _design_tab.groups(reader()))
    page.form("design_rates", lambda: _design_tab.file_groups(reader()))
    page.result("design", lambda: _design_tab.show(described()), "design_rates")
    allocation = wire("allocation", _allocation_tab)
    solutions = {
        "Sample size": wire("size", _size_tab, lambda: allocation().best),
        "Allocation": allocation,
        "Enrichment": wire("enrichment", _enrichment_tab, lambda: allocation().best),
    }
    page.result("takeaway", lambda: _takeaway_tab.show(setup(), solutions))
    if local:
        _analyse.wire(page)
