"""The page, and the wiring from its fields to its results."""

import logging
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from htmltools import Tag, TagChild, TagList, tags
from shiny import App, Inputs, Outputs, Session, reactive, render, ui
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from smarterlearn._messages import InputError
from smarterlearn.app import _allocation_tab, _design_tab, _enrichment_tab, _size_tab, _takeaway_tab
from smarterlearn.app import _display as display
from smarterlearn.app._blame import PageWording
from smarterlearn.app._fields import Field, Form, Group, Refusal
from smarterlearn.app._setup import Setup
from smarterlearn.app._widgets import form_html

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


def create_app() -> ASGIApp:
    """The page as an ASGI application."""
    page = App(_page(), _server, static_assets={"/static": _STATIC})

    # Shiny's own upload route takes files of any size, and the page has no use for it.
    async def without_uploads(scope: Scope, receive: Receive, send: Send) -> None:
        reads = scope.get("method", "GET") in ("GET", "HEAD")
        refusal = PlainTextResponse("Method Not Allowed", 405, {"Allow": "GET, HEAD"})
        await (page if reads else refusal)(scope, receive, send)

    return without_uploads


def _tab(key: str, title: str, purpose: str, *fields: TagChild) -> Any:
    form = tags.div(
        *fields, ui.output_ui(f"{key}_form"), class_="form", role="form", aria_label=title
    )
    result = tags.div(ui.output_ui(f"{key}_result"), class_="result")
    columns = result if key == "takeaway" else tags.div(form, result, class_="columns")
    return ui.nav_panel(title, tags.p(purpose, class_="purpose"), columns, value=key)


def _page() -> Tag:
    tabs = ui.navset_underline(
        _tab(
            "design",
            "Design",
            "Describe the trial. It starts as a weight-loss study of physical activity (PHY) and "
            "nutrition (NUT), from Morciano and Moerbeek (2021).",
            form_html(_design_tab.GROUPS, lambda field: field.default),
        ),
        *(_tab(key, *texts) for key, texts in _TABS.items()),
        _tab(
            "takeaway", "Take away", "Keep the design, the wording and the code behind this plan."
        ),
        id="tab",
    )
    return ui.page_bootstrap(
        tags.head(
            tags.link(rel="icon", href="data:,"),
            tags.link(rel="stylesheet", href="static/page.css"),
            tags.script(src="static/page.js"),
        ),
        tags.header(
            tags.h1("Plan a SMART"),
            tags.p("Sequential multiple assignment randomized trials, with smarterlearn"),
        ),
        tags.main(tabs),
        title="Plan a SMART",
        lang="en",
    )


def _guarded(draw: Callable[[], TagChild]) -> TagChild:
    """A result, or why there is none. The page never shows a traceback."""
    try:
        return draw()
    except Refusal as refusal:
        return display.problems(refusal)
    except InputError as error:
        return display.problems(Refusal((None, PageWording().text(error))))
    except Exception:
        logging.getLogger(__name__).exception("The planning page could not work out a result.")
        message = "This could not be worked out. The terminal that runs the page has the details."
        return display.problems(Refusal((None, message)))


def _server(inputs: Inputs, outputs: Outputs, session: Session) -> None:
    def value(field: Field) -> Any:
        """What a field holds; its default until the browser has drawn it."""
        return inputs[field.id]() if field.id in inputs else field.default

    def form(key: str, groups: Callable[[], list[Group]]) -> None:
        drawn: reactive.Value[list[Group]] = reactive.value([])

        # A redraw loses the focus and anything half typed. So a form is redrawn only if its fields
        # have changed, and at once, while its tab is still hidden.
        @reactive.effect(priority=1)
        def follow() -> None:
            try:
                current = groups()
            except Exception:  # The result says what is wrong. Raising here would end the session.
                current = []
            with reactive.isolate():
                if current != drawn():
                    drawn.set(current)

        @outputs(id=f"{key}_form", suspend_when_hidden=False)
        @render.ui
        def _() -> TagList:
            current = drawn()
            with reactive.isolate():
                return form_html(current, value)

    def result(key: str, draw: Callable[[], TagChild]) -> None:
        @outputs(id=f"{key}_result")
        @render.ui
        def _() -> TagChild:
            return _guarded(draw)

    described = reactive.calc(lambda: _design_tab.solve(Form(value)))

    def setup() -> Setup:
        try:
            return described()
        except Refusal:
            raise Refusal((None, "Complete the Design tab first.")) from None

    def wire(key: str, tab: ModuleType, *needs: Any) -> Callable[[], Any]:
        solution = reactive.calc(lambda: tab.solve(Form(value), setup(), *needs))
        form(key, lambda: tab.groups(setup()))
        result(key, lambda: tab.show(solution(), setup()))
        return solution

    form("design", lambda: _design_tab.file_groups(Form(value)))
    result("design", lambda: _design_tab.show(described()))
    allocation = wire("allocation", _allocation_tab)
    solutions = {
        "Sample size": wire("size", _size_tab, lambda: allocation().best),
        "Allocation": allocation,
        "Enrichment": wire("enrichment", _enrichment_tab, lambda: allocation().best),
    }
    result("takeaway", lambda: _takeaway_tab.show(setup(), solutions))
