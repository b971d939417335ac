"""The link between one browser's fields and its results."""

import logging
from collections.abc import Callable

from htmltools import TagChild, TagList
from shiny import Inputs, Outputs, reactive, render

from smarterlearn._messages import InputError
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._fields import Field, Form, FormError, Group
from smarterlearn.app._forms._widgets import form_html
from smarterlearn.app._forms._wording import PageWording

UNEXPECTED = "This could not be worked out. The terminal that runs the page has the details."


def result_or_problems(draw: Callable[[], TagChild]) -> TagChild:
    """A result, or why there is none. The page never shows a traceback."""
    try:
        return draw()
    except FormError as error:
        return display.problems(error)
    except InputError as error:
        return display.problems(FormError((None, PageWording().text(error))))
    except Exception:
        logging.getLogger(__name__).exception("The page could not work out a result.")
        return display.problems(FormError((None, UNEXPECTED)))


class Wiring:
    """Reads a session's fields, and keeps its forms and results up to date."""

    def __init__(self, inputs: Inputs, outputs: Outputs) -> None:
        self.inputs, self.outputs = inputs, outputs

    def value(self, field: Field) -> object:
        """What a field holds; its default until the browser has drawn it."""
        return self.inputs[field.id]() if field.id in self.inputs else field.default

    def reader(self) -> Form:
        """A fresh reader of the fields, with no problems noted yet."""
        return Form(self.value)

    def form(self, key: str, groups: Callable[[], list[Group]]) -> None:
        """Draw a form whose fields depend on other fields."""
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

        @self.outputs(id=f"{key}_form", suspend_when_hidden=False)
        @render.ui
        def _() -> TagList:
            current = drawn()
            with reactive.isolate():
                return form_html(current, self.value)

    def result(self, key: str, draw: Callable[[], TagChild]) -> None:
        """Show a result while its tab is open."""

        @self.outputs(id=f"{key}_result")
        @render.ui
        def _() -> TagChild:
            return result_or_problems(draw)
