"""The one model of what the user has chosen, and the reading of fields from it.

An entry is kept under the key of its field, which says what it means. Only the user makes or
changes one: a default is never stored, and drawing a form stores nothing. So an entry outlasts any
edit elsewhere, and applies again whenever its field or its option returns.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Protocol

from smarterlearn._messages import InputError
from smarterlearn.app._forms._fields import Choice, Field, FormError, Group, Several


class Entries(Protocol):
    """What the user has entered, by the key of each field."""

    def __contains__(self, key: str, /) -> bool: ...

    def __getitem__(self, key: str, /) -> object: ...


class SetAside(NamedTuple):
    """An entry, or part of one, that is not used."""

    title: str
    text: str


def _as_list(value: object) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _quoted(words: Iterable[str]) -> str:
    return ", ".join(f"“{word}”" for word in words)


class Choices:
    """One user's choices for the design and the plan."""

    def __init__(self, entries: Entries) -> None:
        self._entries = entries
        #: By field and option, the words of all that was ever chosen, to name it once it is gone.
        self._words: dict[tuple[str, str], str] = {}
        #: By form and key, the watched fields that it has ever had.
        self._watched: dict[str, dict[str, Field]] = {}
        #: By key, the first guess that each guessed field showed, and its words.
        self._first_guesses: dict[str, tuple[str, str]] = {}
        #: By key, the latest entry of each choice about a column, and the column it was made for.
        self._made_for: dict[str, tuple[object, str]] = {}

    def entered(self, field: Field) -> bool:
        """Whether the field holds an entry of the user's, and not its default."""
        return not field.locked and field.key in self._entries

    def value(self, field: Field) -> object:
        """What the field holds, as the browser sent it."""
        if not self.entered(field):
            return field.default
        value = self._entries[field.key]
        if isinstance(field, Choice | Several):
            for option in map(str, _as_list(value)):
                if option in field.options:
                    self._words[field.key, option] = field.options[option]
        return value

    def shown(self, field: Field) -> bool:
        """Whether the conditions of the field hold."""
        return all(self.value(choice) in values for choice, values in field.when)

    def no_longer_offered(self, field: Field) -> str:
        """A sentence on what was chosen here and has gone from the options; empty if nothing."""
        if not isinstance(field, Choice | Several) or not self.entered(field):
            return ""
        gone = [str(key) for key in _as_list(self.value(field)) if str(key) not in field.options]
        if not gone:
            return ""
        words = _quoted(self._words.get((field.key, key), key) for key in gone)
        return f"{words} {'is' if len(gone) == 1 else 'are'} no longer offered."

    def set_aside(self, form: str, groups: Iterable[Group]) -> list[SetAside]:
        """The entries that a form, with these groups, can no longer use.

        A single choice that is no longer offered is not among them, as it stops the result.
        """
        fields = [field for group in groups for field in group.fields]
        watched = self._watched.setdefault(form, {})
        watched |= {field.key: field for field in fields if field.watched and not field.locked}
        used = {field.key: field for field in fields if self.shown(field) and not field.locked}
        notes = [
            SetAside(field.title, self.no_longer_offered(field))
            for field in used.values()
            if isinstance(field, Several) and self.no_longer_offered(field)
        ]
        for key, field in watched.items():
            words = self._entry_in_words(field)
            if key not in used and words:
                notes.append(SetAside(field.title, f"{words} does not apply now, and is not used."))
        for field in used.values():
            if isinstance(field, Choice):
                changes = self._changed_guess(field), self._carried_over(field)
                notes += [SetAside(field.title, change) for change in changes if change]
        return notes

    def _carried_over(self, field: Choice) -> str:
        """A sentence if an entry now applies to another column than it was made for; else empty."""
        if not field.about or not self.entered(field):
            return ""
        value = self.value(field)
        if field.key not in self._made_for or self._made_for[field.key][0] != value:
            self._made_for[field.key] = value, field.about
        column = self._made_for[field.key][1]
        if column == field.about:
            return ""
        words = self._entry_in_words(field)
        return f"{words} was chosen for {column}, and now applies to {field.about}. Check it."

    def _changed_guess(self, field: Choice) -> str:
        """A sentence if another guess has replaced one that the user let stand; else empty."""
        if not field.guessed or field.default is None or self.entered(field):
            return ""
        now = field.options[field.default]
        key, first = self._first_guesses.setdefault(field.key, (field.default, now))
        if key == field.default:
            return ""
        return f"This was “{first}”, and the data now suggest “{now}”. Check it."

    def _entry_in_words(self, field: Field) -> str:
        """Empty unless the user has entered something other than the default."""
        value = self.value(field)
        if value == field.default or value in (None, "", [], ()):
            return ""
        if isinstance(field, Choice | Several):
            keys = map(str, _as_list(value))
            return _quoted(self._words.get((field.key, key), key) for key in keys)
        return "The tick" if value is True else f"“{value}”"


class Form:
    """Reads fields, collecting every problem so that all are shown at once."""

    def __init__(self, choices: Choices) -> None:
        self.choices = choices
        self._problems: list[tuple[Field | None, str]] = []

    def read(self, field: Field) -> Any:
        """The field's value; None if it is hidden, or wrong, which `check` then reports."""
        if not self.choices.shown(field):
            return None
        try:
            return field.parse(self.choices.value(field))
        except InputError as error:
            gone = self.choices.no_longer_offered(field)
            self.refuse(field, f"{gone} Choose again." if gone else str(error))
            return None

    def peek(self, field: Field) -> Any:
        """The field's value, for laying out other fields. A problem with it is not noted."""
        return Form(self.choices).read(field)

    def read_filled(self, fields: Mapping[str, Field]) -> dict[str, Any]:
        """The values of those fields that are shown and not left empty, under the same keys."""
        values = {key: self.read(field) for key, field in fields.items()}
        return {key: value for key, value in values.items() if value not in (None, "", [])}

    def refuse(self, field: Field | None, message: str) -> None:
        """Note a problem, for `check` to raise."""
        if (field, message) not in self._problems:
            self._problems.append((field, message))

    def check(self) -> None:
        """Raise the problems found so far, if there are any."""
        if self._problems:
            raise FormError(*self._problems)
