"""A user of the page without a browser, who finds fields by their titles as people do."""

import base64

import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn.app._forms._choices import Choices, Form
from smarterlearn.app._forms._fields import Choice, FormError, Several


def uploaded(contents, name="file"):
    contents = contents.encode() if isinstance(contents, str) else contents
    return {"name": name, "size": len(contents), "data": base64.b64encode(contents).decode()}


def only(candidates, words):
    """What has these words as its title, or else the first whose title starts with them."""
    found = [each for title, each in candidates if title == words]
    found += [each for title, each in candidates if title.startswith(words)]
    assert found, f"{words!r} is not among {[title for title, _ in candidates]}"
    return found[0]


class User:
    """A subclass has `forms`: by key, what gives each form's groups."""

    def __init__(self, **entries):
        self.entries = entries
        self.choices = Choices(self.entries)

    def form(self):
        return Form(self.choices)

    def _groups(self):
        for key, groups in self.forms().items():
            try:
                yield key, groups()
            except FormError:
                continue

    def fields(self):
        fields = (f for _, groups in self._groups() for group in groups for f in group.fields)
        return [field for field in fields if self.choices.shown(field)]

    def field(self, title):
        return only([(" ".join(field.title.split()), field) for field in self.fields()], title)

    def enter(self, values):
        """Fill in fields one after another. An option is given by its words."""
        for title, value in values.items():
            field = self.field(title)
            options = [(words, key) for key, words in getattr(field, "options", {}).items()]
            if isinstance(field, Several):
                value = [only(options, words) for words in value]
            elif isinstance(field, Choice):
                value = only(options, value)
            self.entries[field.key] = value
            self.choices.value(field)
        return self

    def value(self, title):
        field = self.field(title)
        value = self.choices.value(field)
        return field.options.get(value) if isinstance(field, Choice) else value

    def set_aside(self):
        notes = (n for key, groups in self._groups() for n in self.choices.set_aside(key, groups))
        return dict(notes)
