"""One table of a plan as it is read from fields, with the field behind each of its keys."""

from typing import Any

from smarterlearn.app._analyse._job import PlanPath
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import Field


class Section:
    """The table at `place`. All the sections of a plan note their fields in one `index`."""

    def __init__(self, form: Form, index: dict[PlanPath, Field], place: PlanPath = ()) -> None:
        self.form, self.index, self.place = form, index, place
        self.settings: dict[str, Any] = {}

    def inner(self, *keys: str | int) -> "Section":
        """A table inside this one, to be `put` here once it is filled."""
        return Section(self.form, self.index, (*self.place, *keys))

    def blame(self, field: Field) -> None:
        """Show at this field any problem of the table that no key of its own accounts for."""
        self.index[self.place] = field

    def put(self, key: str, value: object, field: Field | None = None) -> None:
        """Set a key, unless its value is empty."""
        if field is not None:
            self.index[*self.place, key] = field
        if value not in (None, "", [], {}):
            self.settings[key] = value

    def read(self, key: str, field: Field | None) -> None:
        """Set a key to what its field holds, if the form has that field."""
        if field is not None:
            self.put(key, self.form.read(field), field)
