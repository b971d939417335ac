"""The link between one browser's fields and its results."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from htmltools import Tag, TagChild, TagList, tags
from shiny import Inputs, Outputs, Session, reactive, render

from smarterlearn._messages import InputError
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._choices import Choices
from smarterlearn.app._forms._fields import Field, FormError, Group
from smarterlearn.app._forms._widgets import form_html
from smarterlearn.app._forms._wording import PageWording

UNEXPECTED = "This could not be worked out. The terminal that runs the page has the details."

_log = logging.getLogger(__name__)


def form_place(key: str, label: str) -> Tag:
    """Where the form `key` is drawn."""
    return tags.div(id=f"{key}_form", class_="form", role="form", aria_label=label)


def result_or_problems(
    draw: Callable[[], TagChild], is_to_do: Callable[[Field], bool] = lambda _: False
) -> TagChild:
    """A result, or why there is none. The page never shows a traceback."""
    try:
        return draw()
    except FormError as error:
        return display.problems(error, is_to_do)
    except InputError as error:
        return display.problems(FormError((None, PageWording().text(error))))
    except Exception:
        _log.exception("The page could not work out a result.")
        return display.problems(FormError((None, UNEXPECTED)))


@dataclass(frozen=True)
class _BrowserEntries:
    """The page's script sets an input when the user edits its field, and at no other time."""

    inputs: Inputs

    def __contains__(self, key: str) -> bool:
        return key in self.inputs

    def __getitem__(self, key: str) -> object:
        return self.inputs[key]()


class Wiring:
    """Holds a session's choices, and keeps its forms and results up to date."""

    def __init__(self, inputs: Inputs, outputs: Outputs, session: Session) -> None:
        self.inputs, self.outputs, self.session = inputs, outputs, session
        self.choices = Choices(_BrowserEntries(inputs))
        #: By form, its groups; None while an earlier step has no result.
        self._forms: dict[str, Callable[[], list[Group] | None]] = {}

    def form(self, key: str, groups: Callable[[], list[Group]]) -> None:
        """Draw a form, and again whenever its fields change."""
        drawn: list[Group] = []

        @reactive.calc
        def current() -> list[Group] | None:
            try:
                return groups()
            except (FormError, InputError):  # The result says what is wrong.
                return None
            except Exception:  # Raising here would end the session.
                _log.exception("The page could not draw a form.")
                return None

        @reactive.effect(priority=1)
        async def draw() -> None:
            wanted = current() or []
            if wanted != drawn:
                drawn[:] = wanted
                html = str(form_html(wanted))
                await self.session.send_custom_message("form", {"id": f"{key}_form", "html": html})

        self._forms[key] = current

    def set_aside(self, *forms: str) -> Tag | None:
        """A notice of the entries that these forms can no longer use."""
        notes = []
        for key in forms:
            groups = self._forms[key]()
            if groups is not None:
                notes += self.choices.set_aside(key, groups)
        return display.set_aside(notes)

    def is_unfilled(self, field: Field) -> bool:
        """Whether a field is empty, and the user has not come to it yet."""
        return not self.choices.entered(field) and not field.default

    def result(
        self,
        key: str,
        draw: Callable[[], TagChild],
        *forms: str,
        is_to_do: Callable[[Field], bool] | None = None,
    ) -> None:
        """Show a result while its tab is open, under what its `forms` have set aside."""

        @self.outputs(id=f"{key}_result")
        @render.ui
        def _() -> TagChild:
            result = result_or_problems(draw, is_to_do or self.is_unfilled)
            return TagList(self.set_aside(*forms), result)
