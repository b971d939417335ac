"""Fields as HTML, each tied to its label, its help and a place for its error.

They are drawn empty. The page's script fills each with the user's entry, or else its default.
"""

import json
from collections.abc import Sequence

from htmltools import Tag, TagAttrs, TagList, tags

from smarterlearn.app._forms._fields import (
    Choice,
    Condition,
    Field,
    Group,
    Name,
    Number,
    Several,
    Tick,
    Upload,
)

#: Shiny would send a default as if the user had entered it.
_UNBOUND: TagAttrs = {"data-shiny-no-bind-input": ""}
#: The most characters that a narrow menu shows.
_SHORT_OPTION = 14


def form_html(groups: Sequence[Group]) -> TagList:
    """Draw groups of fields."""
    return TagList(*(_group(group) for group in groups if group.fields))


def _condition(when: Condition) -> str | None:
    return json.dumps([(choice.id, values) for choice, values in when]) if when else None


def _group(group: Group) -> Tag:
    help_id = f"{group.fields[0].id}-group-help"
    box, heading = (tags.details, tags.summary) if group.folded else (tags.fieldset, tags.legend)
    return box(
        heading(group.title),
        tags.p(group.help, id=help_id, class_="help") if group.help else None,
        *(_field(field, help_id) for field in group.fields),
        class_="continues" if group.continues else None,
        data_group=f"{group.title} {group.fields[0].of}",
        data_when=_condition(group.when),
    )


def _field(field: Field, group_help_id: str) -> Tag:
    help_id = f"{field.id}-help" if field.help else group_help_id
    control = _control(field)
    control.attrs.update({"id": field.id, "aria-describedby": f"{field.id}-error {help_id}"})
    if isinstance(field, Tick):
        labelled = tags.label(control, tags.span(field.label), class_="option")
    else:
        label = tags.label(field.label, id=f"{field.id}-label", for_=field.id)
        if isinstance(field, Upload):
            button = tags.span(
                "Choose a file", class_="btn btn-outline-primary", aria_hidden="true"
            )
            control = tags.div(control, button, tags.span(class_="file-name"), class_="chooser")
        labelled = tags.div(label.add_class("control-label"), control, class_="form-group")
    return tags.div(
        labelled,
        tags.p(id=f"{field.id}-error", class_="field-error", role="alert"),
        tags.p(field.help, id=help_id, class_="help") if field.help else None,
        class_="field compact" if _fits_a_line(field) else "field",
        data_field=field.id,
        data_key=field.key,
        data_default=json.dumps(field.default),
        data_locked="" if field.locked else None,
        data_when=_condition(field.when),
    )


def _fits_a_line(field: Field) -> bool:
    """Whether the control can stand beside its label."""
    if field.help:
        return False
    if isinstance(field, Choice):
        return field.menu and max(map(len, field.options.values())) <= _SHORT_OPTION
    return isinstance(field, Number | Name)


def _control(field: Field) -> Tag:
    if isinstance(field, Number):
        return tags.input(_UNBOUND, type="number", step=field.step, class_="form-control")
    if isinstance(field, Choice) and field.menu:
        options = (tags.option(words, value=key) for key, words in field.options.items())
        prompt = tags.option("Choose…", value="?", disabled="", hidden="")
        return tags.select(_UNBOUND, prompt, *options, class_="form-select")
    if isinstance(field, Choice | Several):
        kind, role = ("radio", "radiogroup") if isinstance(field, Choice) else ("checkbox", "group")
        boxes = (
            tags.label(
                tags.input(_UNBOUND, type=kind, name=field.id, value=key),
                tags.span(words),
                class_="option",
            )
            for key, words in field.options.items()
        )
        return tags.div(*boxes, role=role, aria_labelledby=f"{field.id}-label")
    if isinstance(field, Tick):
        return tags.input(_UNBOUND, type="checkbox")
    if isinstance(field, Upload):
        return tags.input(
            _UNBOUND, type="file", accept=field.accept, data_max_bytes=field.max_bytes
        )
    assert isinstance(field, Name)
    return tags.input(
        _UNBOUND,
        type="text",
        spellcheck="false",
        placeholder=field.placeholder or None,
        class_="form-control",
    )
