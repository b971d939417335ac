"""Words for a table's columns and codes, as tables and figures print them."""

from collections.abc import Hashable, Mapping

from smarterlearn._messages import must_be, plain
from smarterlearn.trial._design._stage import label_text


class Codebook:
    """Names for columns (`labels`) and for their values (`levels`), where the user gave some."""

    def __init__(self, labels: object = None, levels: object = None) -> None:
        if not isinstance(labels, Mapping | None):
            raise must_be("labels", "a dict from column to words, such as {'A1': 'Arm'}", labels)
        if not isinstance(levels, Mapping | None) or not all(
            isinstance(names, Mapping) for names in (levels or {}).values()
        ):
            example = "{'R': {1: 'Responders', 0: 'Non-responders'}}"
            raise must_be("levels", f"a dict of dicts by column, such as {example}", levels)
        self.labels = dict(labels or {})
        self.levels = {
            column: {self.key(value): str(name) for value, name in names.items()}
            for column, names in (levels or {}).items()
        }

    @staticmethod
    def key(value: object) -> str:
        """One spelling for 1, 1.0, "1" and true."""
        text = label_text(plain(value))
        return {"true": "1", "false": "0"}.get(text.casefold(), text)

    def label(self, column: Hashable) -> str:
        return str(self.labels.get(column) or column)

    def name(self, column: Hashable, value: object) -> str | None:
        """The user's words for a value, if there are any."""
        return self.levels.get(column, {}).get(self.key(value))

    def level(self, column: Hashable, value: object) -> str:
        """A value under its column's heading."""
        return self.name(column, value) or ("blank" if value is None else label_text(plain(value)))

    def fact(self, column: Hashable, value: object) -> str:
        """A value on its own, as in "R = 0". A name such as "Yes" needs its column too."""
        name = self.name(column, value)
        if name is None:
            return f"{self.label(column)} = {self.level(column, value)}"
        return f"{self.label(column)}: {name}" if name.casefold() in ("yes", "no") else name

    def option(self, column: Hashable, value: object) -> str:
        """A treatment on its own: text speaks for itself, and a number needs its column."""
        return self.level(column, value) if isinstance(value, str) else self.fact(column, value)
