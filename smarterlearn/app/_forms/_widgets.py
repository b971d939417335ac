"""Fields as HTML, each tied to its label, its help and a place for its error."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from htmltools import Tag, TagList, tags
from shiny import ui

from smarterlearn.app._forms._fields import (
    Choice,
    Condition,
    Field,
    Group,
    Number,
    Several,
    Tick,
    Upload,
)


def form_html(groups: Sequence[Group], value: Callable[[Field], object]) -> TagList:
    """Draw groups of fields, each holding its `value`."""
    return TagList(*(_group(group, value) for group in groups if group.fields))


def _group(group: Group, value: Callable[[Field], object]) -> Tag:
    help_id = f"{group.fields[0].id}-group-help"
    contents = [
        tags.p(group.help, id=help_id, class_="help") if group.help else None,
        *(_field(field, value(field), help_id) for field in group.fields),
    ]
    if group.folded:
        return _shown(group.when, tags.details(tags.summary(group.title), *contents))
    return _shown(group.when, tags.fieldset(tags.legend(group.title), *contents))


def _field(field: Field, value: object, group_help_id: str) -> Tag:
    widget = _widget(field, value)
    help_id = f"{field.id}-help" if field.help else group_help_id
    control = next(tag for tag in _descendants(widget) if tag.attrs.get("id") == field.id)
    control.attrs["aria-describedby"] = f"{field.id}-error {help_id}"
    box = tags.div(
        widget,
        tags.p(id=f"{field.id}-error", class_="field-error", role="alert"),
        tags.p(field.help, id=help_id, class_="help") if field.help else None,
        class_="field" if field.help else "field compact",
        data_field=field.id,
    )
    return _shown(field.when, box)


def _widget(field: Field, value: Any) -> Tag:
    if isinstance(field, Number):
        return ui.input_numeric(field.id, field.label, value, step=field.step)
    if isinstance(field, Choice):
        draw = ui.input_select if field.menu else ui.input_radio_buttons
        # Shiny would choose the first option for None, and some choices are the user's to make.
        selected = "" if value is None else value
        return draw(field.id, field.label, dict(field.options), selected=selected)
    if isinstance(field, Several):
        return ui.input_checkbox_group(field.id, field.label, dict(field.options), selected=value)
    if isinstance(field, Tick):
        return ui.input_checkbox(field.id, field.label, value is True)
    if isinstance(field, Upload):
        chooser = tags.input(
            id=field.id,
            type="file",
            accept=field.accept,
            class_="form-control",
            data_max_bytes=field.max_bytes,
            data_shiny_no_bind_input="",
        )
        return tags.div(tags.label(field.label, for_=field.id, class_="control-label"), chooser)
    return ui.input_text(field.id, field.label, value, spellcheck="false")


def _descendants(tag: Tag) -> Iterator[Tag]:
    yield tag
    for child in tag.children:
        if isinstance(child, Tag):
            yield from _descendants(child)


def _shown(when: Condition, tag: Tag) -> Tag:
    """The tag, which the browser hides unless the condition holds."""
    tests = [f"{json.dumps(values)}.includes(input.{choice.id})" for choice, values in when]
    return ui.panel_conditional(" && ".join(tests), tag) if tests else tag
