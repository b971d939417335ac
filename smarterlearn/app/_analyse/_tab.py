"""The tab's steps, and the wiring between them."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from htmltools import Tag, TagChild, TagList, tags
from shiny import Session, reactive, ui
from shiny.types import NavSetArg

from smarterlearn.app._analyse import _analyses, _data, _design, _names, _outcomes, _plan, _run
from smarterlearn.app._analyse._job import JobRequest
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._fields import Field, FormError, Group
from smarterlearn.app._forms._widgets import form_html
from smarterlearn.app._forms._wiring import Wiring
from smarterlearn.io import design_to_toml

_HAS_DATA = "input.data_source == 'example' || !!input.data_file"
_OUTCOME_FORMS = [
    f"{part}{j}" for j in range(_outcomes.MAX_OUTCOMES) for part in ("outcome", "times")
]
_ANALYSIS_FORMS = [f"analysis{j}" for j in range(_analyses.MAX_ANALYSES)]

T = TypeVar("T")


def _static_form(groups: list[Group]) -> TagList:
    return form_html(groups, lambda field: field.default)


def _forms(*keys: str) -> TagList:
    return TagList(*(ui.output_ui(f"{key}_form") for key in keys))


def _column(label: str, *fields: TagChild) -> Tag:
    return tags.div(*fields, class_="form", role="form", aria_label=label)


def _result(key: str, *below: TagChild) -> Tag:
    return tags.div(ui.output_ui(f"{key}_result"), *below, class_="result flowing")


def panel() -> NavSetArg:
    """The tab. Its later steps appear once there are data."""
    step = partial(tags.h2, class_="step")
    purpose = "Turn a finished trial's export into the tables and figures of its paper."
    data = _column("Data", _static_form(_data.GROUPS), _forms("reading", "long"))
    design = _column("Columns", _static_form(_design.GROUPS), _forms("columns"))
    plan = [
        _column("Outcomes", _static_form(_plan.GROUPS), _forms("outcomes", *_OUTCOME_FORMS)),
        _column("Comparisons", _forms("analyses", *_ANALYSIS_FORMS)),
        _column("Names and tables", _forms("names", "paper", "others")),
    ]
    later = ui.panel_conditional(
        _HAS_DATA,
        step("2. Design"),
        tags.div(design, _result("trial", _column("Ratios", _forms("chances"))), class_="columns"),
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


class EarlierStepError(FormError):
    """An earlier step has no result yet, and says why itself."""


def _as_earlier_step(solve: Callable[[], T]) -> Callable[[], T]:
    """A step as the later ones call it, so that they do not repeat its problems."""

    def solved() -> T:
        try:
            return solve()
        except FormError as error:
            raise EarlierStepError(*error.problems) from None

    return solved


def wire(page: Wiring, session: Session) -> None:
    """Connect one session's steps."""
    file = reactive.calc(lambda: _data.chosen_file(page.reader()))
    plain = reactive.calc(lambda: _data.read_table(page.reader(), file()))
    read = reactive.calc(lambda: _data.read_table(page.reader(), file(), plain()))
    table = _as_earlier_step(read)
    drafted = reactive.calc(lambda: _design.draft(page.reader(), table()))

    @reactive.calc
    def designed() -> _design.Described:
        if page.value(_design.SOURCE) == "columns":
            return _design.from_draft(page.reader(), table(), drafted())
        try:
            return _design.from_file(page.reader(), table())
        except EarlierStepError:
            return _design.from_file(page.reader(), None)

    described = _as_earlier_step(designed)

    def filled_in() -> _plan.PlanFields:
        if page.value(_plan.SOURCE) != "form":
            raise FormError()
        return fields()

    fields = reactive.calc(lambda: _plan.PlanFields(page.reader(), table(), described()))

    @reactive.calc
    def planned() -> _plan.PlanWithFields:
        if page.value(_plan.SOURCE) == "file":
            return _plan.from_file(page.reader(), described().design)
        return fields().read(page.reader(), _data.reading_fields(file(), plain()))

    def ready() -> tuple[JobRequest, _plan.FieldIndex]:
        form = page.reader()
        try:
            described()
        except EarlierStepError as waiting:
            raise FormError(*waiting.problems) from None
        _design.require_confirmation(form, drafted)
        try:
            found = planned()
        except FormError as error:
            for problem in error.problems:
                form.refuse(*problem)
        form.check()
        return JobRequest(found.plan, file().name, file().contents), found.places

    def count_group(title: str, count: Field) -> list[Group]:
        filled_in()  # This raises, and so hides the group, unless the plan is being filled in.
        return [Group(title, [count])]

    def outcome(j: int) -> list[Group]:
        return filled_in().outcomes[j].groups()

    def times(j: int) -> list[Group]:
        return filled_in().outcomes[j].time_groups(page.reader())

    def analysis(j: int) -> list[Group]:
        return filled_in().analyses[j].groups()

    forms: dict[str, Callable[[], list[Group]]] = {
        "reading": lambda: _data.general_groups(file()),
        "long": lambda: _data.long_groups(plain()),
        "columns": lambda: _design.column_groups(table()),
        "chances": lambda: _design.ratio_groups(drafted()),
        "names": lambda: _names.name_groups("Names of treatments", filled_in().design_names),
        "outcomes": lambda: count_group("Outcomes", _outcomes.COUNT),
        "analyses": lambda: count_group("Comparisons", _analyses.COUNT),
        "paper": lambda: filled_in().paper.groups(),
        "others": lambda: _names.name_groups(
            "Names of other columns", filled_in().other_names, folded=True
        ),
    }
    for j in range(_outcomes.MAX_OUTCOMES):
        forms |= {f"outcome{j}": partial(outcome, j), f"times{j}": partial(times, j)}
    forms |= {key: partial(analysis, j) for j, key in enumerate(_ANALYSIS_FORMS)}
    for key, groups in forms.items():
        page.form(key, groups)

    def with_to_do_list(draw: Callable[[], TagChild]) -> Callable[[], TagChild]:
        """Until Run is pressed, a field that has not been touched is still to do, and not wrong."""

        def drawn() -> TagChild:
            try:
                return draw()
            except EarlierStepError:
                return tags.p("This follows from the steps above.", class_="help")
            except FormError as error:
                untouched = all(
                    field and page.value(field) in (None, False, "") for field, _ in error.problems
                )
                return display.problems(error, to_do=untouched and not page.inputs.run())

        return drawn

    runner = _run.JobRunner(page, session, ready)
    page.result("analyse", with_to_do_list(lambda: _data.show(read())))
    page.result("trial", with_to_do_list(lambda: _design.show(designed())))
    page.result("plan", lambda: _show_plan(planned))
    page.result("report", with_to_do_list(runner.show))


def _show_plan(planned: Callable[[], _plan.PlanWithFields]) -> Tag | None:
    try:
        plan = planned().plan
    except FormError:  # The next step lists what is wrong.
        return None
    files = {"plan": plan.to_toml(), "design": design_to_toml(plan.design)}
    saves = (
        display.download(f"keep_{name}", f"Save the {name}", f"{name}.toml", text)
        for name, text in files.items()
    )
    return tags.details(
        tags.summary("The plan as a file"),
        tags.p("Save it before the results are seen. The report prints it too.", class_="help"),
        display.buttons(*saves),
        tags.pre(files["plan"], id="plan_text", tabindex="0"),
    )
