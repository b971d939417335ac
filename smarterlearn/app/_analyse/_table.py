"""An export as it was read, and the fields that offer its columns and their values."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from smarterlearn._messages import plain
from smarterlearn._types import Column, Label
from smarterlearn.app._analyse._wording import AnalyseWording
from smarterlearn.app._forms._fields import Pick, Several, pick_field, short_key
from smarterlearn.io import ColumnGuess, ValueLabels, likely_columns
from smarterlearn.trial import as_number, is_blank, label_text

#: A column with more values than this is not offered value by value. A convention.
MAX_LEVELS = 30


@dataclass(frozen=True)
class DataFile:
    """An export. Only its name and bytes are kept, in memory."""

    name: str
    contents: bytes = field(repr=False)
    is_example: bool = False

    def id(self, name: str, *meaning: object) -> str:
        """A field's id. What is entered for the example is kept apart from the user's own trial."""
        parts = ["example"] if self.is_example else []
        parts += [name, short_key(*meaning)] if meaning else [name]
        return "_".join(parts)


class Level(NamedTuple):
    """One value of a column."""

    #: As a plan names it: its code, if the file has both a code and words.
    code: Label
    words: str
    rows: int

    @property
    def meaning(self) -> str:
        """What stays the same if the file is exported again in another format."""
        return self.words.casefold()

    @property
    def counted(self) -> str:
        code = "" if label_text(self.code) == self.words else f", coded {label_text(self.code)}"
        return f"{self.words}{code} ({self.rows:,})"


@dataclass(frozen=True, kw_only=True)
class ColumnList(Several):
    """A check box for each column, which reads as the names of those ticked."""

    def parse(self, raw: object) -> list[str]:
        return [self.options[key] for key in super().parse(raw)]


@dataclass(frozen=True)
class DataTable:
    """An export as it was read."""

    file: DataFile
    frame: pd.DataFrame
    #: The plan's ``[read]``.
    read: dict[str, Any]
    #: The columns of a long file that became one for each visit.
    repeated: list[str]
    value_labels: Mapping[Column, ValueLabels]
    warnings: list[Warning]

    @property
    def columns(self) -> list[str]:
        return list(map(str, self.frame.columns))

    @cached_property
    def guess(self) -> ColumnGuess:
        return likely_columns(self.frame)

    @property
    def wording(self) -> AnalyseWording:
        return AnalyseWording("participant" in self.read)

    def levels(self, *columns: str) -> list[Level]:
        """The values in these columns, in the order of their codes; empty if there are many."""
        counts: Counter[tuple[Label, str]] = Counter()
        for column in columns:
            found = self.frame.iloc[:, self.columns.index(column)].value_counts()
            if len(found) > MAX_LEVELS:
                return []
            for value, rows in found.items():
                if rows and not is_blank(value):
                    counts[self._code_and_words(column, plain(value))] += int(rows)
        levels: dict[str, Level] = {}
        for (code, words), rows in counts.most_common():  # The commonest spelling stands for all.
            usual = levels.get(words.casefold(), Level(code, words, 0))
            levels[usual.meaning] = usual._replace(rows=usual.rows + rows)
        ordered = sorted(levels.values(), key=lambda v: (as_number(v.code) or 0, v.meaning))
        return ordered if len(ordered) <= MAX_LEVELS else []

    def is_blank_for(self, column: str, by: str, level: Level) -> bool:
        """Whether a column is blank in every row that has this level in the column `by`."""
        cells, groups = (self.frame.iloc[:, self.columns.index(name)] for name in (column, by))
        found = (plain(value) for value in groups[~cells.map(is_blank).astype(bool)].dropna())
        return all(self._code_and_words(by, v)[1].casefold() != level.meaning for v in found)

    def _code_and_words(self, column: str, value: Any) -> tuple[Label, str]:
        number, labels = as_number(value), self.value_labels.get(column)
        if labels is not None and labels.as_words:
            codes = (code for code, words in labels.words.items() if words == value)
            return next(codes, value), label_text(value)
        if number is None:
            return str(value), str(value)
        code = int(number) if number.is_integer() else number
        return code, (labels.words.get(code) if labels else None) or label_text(code)

    def menu(
        self,
        name: str,
        label: str,
        hint: str,
        default: Column | None = None,
        *,
        none: str | None = None,
        among: Iterable[str] | None = None,
        **settings: Any,
    ) -> Pick:
        """A field for one column. With words for `none`, it may be left without."""
        columns = self.columns if among is None else list(among)
        offered: list[tuple[str | None, str]] = [] if none is None else [(None, none)]
        offered += [(column, column) for column in columns]
        default = default if default in columns else None
        settings |= {"menu": True, "request": "Choose a column."}
        return pick_field(self.file.id(name), label, hint, offered, default, **settings)

    def checklist(
        self,
        name: str,
        label: str,
        hint: str,
        default: Iterable[Column] = (),
        *,
        among: Iterable[str] | None = None,
        **settings: Any,
    ) -> ColumnList:
        """A field for any number of columns."""
        columns = self.columns if among is None else list(among)
        options = {short_key(column): column for column in columns}
        chosen = tuple(short_key(column) for column in default if column in columns)
        return ColumnList(self.file.id(name), label, hint, chosen, options=options, **settings)


def split_codes(text: str) -> list[Label]:
    """The codes between semicolons, as numbers where they spell one."""
    codes: list[Label] = []
    for word in filter(None, map(str.strip, text.split(";"))):
        number = as_number(word)
        if number is None:
            codes.append(word)
        else:
            codes.append(int(number) if number.is_integer() else number)
    return codes
