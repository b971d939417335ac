"""The tab's layout, and the wiring of its steps to the page."""

from collections.abc import Callable
from functools import partial

from htmltools import Tag, TagChild, tags
from shiny import reactive, ui
from shiny.types import NavSetArg

from smarterlearn.app._analyse import _design, _preview, _run
from smarterlearn.app._analyse._job import design_file_name
from smarterlearn.app._analyse._steps import EarlierStepError, Steps
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._fields import Field, FormError
from smarterlearn.app._forms._wiring import Wiring, form_place
from smarterlearn.io import design_to_toml

_HAS_DATA = "input.data_source == 'example' || !!input.data_file"


def _column(**labels: str) -> Tag:
    """Forms under one another, by their keys."""
    return tags.div(*(form_place(key, label) for key, label in labels.items()))


def _result(key: str, *below: TagChild) -> Tag:
    return tags.div(ui.output_ui(f"{key}_result"), *below, class_="result flowing")


def panel() -> NavSetArg:
    """The tab. Its later steps appear once there are data."""
    step = partial(tags.h2, class_="step")
    purpose = "Turn a finished trial's export into the tables and figures of its paper."
    data = _column(data="Data", reading="Reading", long="Visits")
    design = _column(trial="Design of the trial", columns="Columns")
    plan = [
        _column(plan="Plan", outcomes="Outcomes"),
        _column(analyses="Comparisons"),
        _column(paper="Names and tables"),
    ]
    later = ui.panel_conditional(
        _HAS_DATA,
        step("2. Design"),
        tags.div(design, _result("trial", _column(chances="Ratios")), class_="columns"),
        step("3. Plan"),
        tags.div(*plan, class_="columns three"),
        _result("plan"),
        step("4. Report"),
        _run.button(),
        _result("report"),
    )
    first = step("1. Data"), tags.div(data, _result("analyse"), class_="columns")
    return ui.nav_panel(
        "Analyse", tags.p(purpose, class_="purpose"), *first, later, value="analyse"
    )


def wire(page: Wiring) -> None:
    """Connect one session's steps."""
    steps = Steps(page.choices, reactive.calc)
    for key, groups in steps.forms().items():
        page.form(key, groups)

    def is_to_do(field: Field) -> bool:
        """Until Run is pressed, a field that has not been touched is still to do, and not wrong."""
        return not page.choices.entered(field) and not page.inputs.run()

    def result(key: str, draw: Callable[[], TagChild], *forms: str) -> None:
        def drawn() -> TagChild:
            try:
                return draw()
            except EarlierStepError:
                return tags.p("This follows from the steps above.", class_="help")

        page.result(key, drawn, *forms, is_to_do=is_to_do)

    def preview() -> TagChild:
        return _preview.show(steps.table(), steps.reading_fields())

    result("analyse", preview, "reading", "long")
    result("trial", lambda: _design.show(steps.described()), "columns", "chances")
    result("plan", lambda: _show_plan(steps), "outcomes", "analyses", "paper")
    result("report", _run.JobRunner(page, steps.request).show)


def _show_plan(steps: Steps) -> Tag | None:
    try:
        planned = steps.planned()
    except FormError:  # The next step lists what is wrong.
        return None
    design = design_file_name(planned.plan), design_to_toml(planned.plan.design)
    return tags.details(
        tags.summary("The plan as a file"),
        tags.p("Save it before the results are seen. The report prints it too.", class_="help"),
        display.buttons(
            display.download("keep_plan", "Save the plan", "plan.toml", planned.text),
            display.download("keep_design", "Save the design", *design),
        ),
        tags.pre(planned.plan.to_toml(), id="plan_text", tabindex="0"),
    )
