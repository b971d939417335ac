"""The first step: an export, and how to read it."""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from htmltools import TagList

from smarterlearn._messages import InputError, TrialWarning, recorded
from smarterlearn._types import Column, Label
from smarterlearn.app._analyse._wording import READ_LABELS, AnalyseWording
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._fields import (
    Choice,
    Condition,
    Field,
    Form,
    FormError,
    Group,
    Name,
    Number,
    Several,
    Upload,
)
from smarterlearn.datasets import make_adhd
from smarterlearn.io import ColumnGuess, Source, likely_columns, load
from smarterlearn.trial import as_number, is_blank, label_text

#: A convention: far above any trial's export, and small enough to send in one message.
MAX_BYTES = 50_000_000
#: The preview: enough to see that the file was read rightly, and quick to draw.
_ROWS_SHOWN, _COLUMNS_SHOWN, _CELL_LENGTH = 6, 60, 40
#: A number with more characters than this is previewed to six digits, to keep its column narrow.
_NUMBER_LENGTH = 8
#: File systems allow a name 255 bytes, and a character may take four.
_FILE_NAME_LENGTH = 60

SOURCE = Choice(
    "data_source",
    "Where are the data?",
    "They stay on this computer, and are deleted when this page closes.",
    "file",
    options={"file": "In a file", "example": "Take an example: a simulated ADHD trial"},
)
FILE = Upload(
    "data_file",
    "Data file",
    "CSV, Excel, SPSS, SAS or Stata, of up to 50 MB, with a row for each participant or visit.",
    None,
    max_bytes=MAX_BYTES,
    accept=".csv,.tsv,.txt,.xlsx,.xlsm,.xls,.ods,.sav,.zsav,.dta,.sas7bdat,.xpt",
    instead="Export only the columns that the analysis needs.",
    when=SOURCE.being("file"),
)
GROUPS = [Group("Export", [SOURCE, FILE])]


def short_key(*parts: object) -> str:
    """Part of the id of fields that must start afresh when any of `parts` changes."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]


@dataclass(frozen=True)
class DataFile:
    """An export. Only its name and bytes are kept, in memory."""

    name: str
    contents: bytes = field(repr=False)
    is_example: bool = False


@dataclass(frozen=True)
class DataTable:
    """An export as it was read."""

    file: DataFile
    frame: pd.DataFrame
    #: The plan's ``[read]``.
    read: dict[str, Any]
    warnings: list[Warning]

    @property
    def columns(self) -> list[str]:
        return list(map(str, self.frame.columns))

    @property
    def key(self) -> str:
        """A corrected export with the same columns keeps what was chosen."""
        return short_key(self.columns, self.file.is_example)

    @cached_property
    def guess(self) -> ColumnGuess:
        return likely_columns(self.frame)

    @property
    def wording(self) -> AnalyseWording:
        return AnalyseWording("participant" in self.read)

    def menu(
        self,
        name: str,
        label: str,
        hint: str,
        default: Column | None = None,
        *,
        none: str | None = None,
        among: Iterable[str] | None = None,
        when: Condition = (),
        of: str = "",
    ) -> "ColumnMenu":
        """A field for one column. With words for `none`, it may be left without."""
        columns = self.columns if among is None else list(among)
        options = {"": none or "Choose a column", **{short_key(c): c for c in columns}}
        return ColumnMenu(
            f"{name}_{self.key}",
            label,
            hint,
            short_key(default) if default in columns else "",
            options=options,
            menu=True,
            optional=none is not None,
            when=when,
            of=of,
        )

    def checklist(
        self,
        name: str,
        label: str,
        hint: str,
        default: Iterable[Column] = (),
        *,
        among: Iterable[str] | None = None,
        when: Condition = (),
        of: str = "",
    ) -> "ColumnList":
        """A field for any number of columns."""
        columns = self.columns if among is None else list(among)
        options = {short_key(column): column for column in columns}
        chosen = tuple(short_key(column) for column in default if column in columns)
        return ColumnList(
            f"{name}_{self.key}", label, hint, chosen, options=options, when=when, of=of
        )


@dataclass(frozen=True, kw_only=True)
class ColumnMenu(Choice):
    """A menu of columns, which reads as the chosen one's name."""

    optional: bool = False

    def parse(self, raw: object) -> Any:
        if isinstance(raw, str) and raw and raw in self.options:
            return self.options[raw]
        if self.optional:
            return None
        raise InputError("Choose a column.")


@dataclass(frozen=True, kw_only=True)
class ColumnList(Several):
    """A check box for each column, which reads as the names of those ticked."""

    def parse(self, raw: object) -> list[str]:
        return [self.options[key] for key in super().parse(raw)]


@cache
def _example() -> DataFile:
    data = make_adhd(dropout=0.1, random_state=0).data
    names = {"Y1": "score_1", "Y4": "score_4", "Y8": "score_8"}
    baseline = ["age", "odd", "severity", "prior_medication"]
    data = data[[*baseline, "A1", "R", "adherence", "A2", *names]].rename(columns=names).round(2)
    return DataFile(
        "example.csv", data.convert_dtypes().to_csv(index=False).encode(), is_example=True
    )


def chosen_file(form: Form) -> DataFile:
    """The uploaded file, or the example."""
    source, upload = form.read(SOURCE), form.read(FILE)
    form.check()
    if source == "example":
        return _example()
    # The name comes from the browser, and becomes that of a temporary file.
    name = re.sub(r"[^\w .()+,-]", "_", upload[0]).strip(". ")[-_FILE_NAME_LENGTH:]
    return DataFile(name or "data", upload[1])


def _general_fields(file: DataFile) -> dict[str, Field]:
    key = short_key(file.name)

    def text(name: str, hint: str) -> Name:
        return Name(f"read_{name}_{key}", READ_LABELS[name], hint, "", optional=True, longest=400)

    def menu(name: str, hint: str, options: dict[str, str]) -> Choice:
        options = {"": "As the file suggests", **options}
        return Choice(f"read_{name}_{key}", READ_LABELS[name], hint, "", options=options, menu=True)

    delimiters = {",": "Comma", ";": "Semicolon", "\t": "Tab", "|": "Vertical bar", " ": "Space"}
    return {
        "missing": text("missing", "Separated by semicolons, as in -99; UNK. For every column."),
        "sheet": text("sheet", "Of a workbook that has several."),
        "header_row": Number(
            f"read_header_row_{key}",
            READ_LABELS["header_row"],
            "Counted from 1.",
            None,
            low=1,
            high=1e4,
            ends="[]",
            step=1,
            whole=True,
            optional=True,
        ),
        "decimal": menu("decimal", "As in 1.5 or 1,5.", {".": "Point", ",": "Comma"}),
        "delimiter": menu("delimiter", "What stands between columns.", delimiters),
        "encoding": text("encoding", "Such as utf-8 or cp1252, if letters come out wrong."),
        "value_labels": menu(
            "value_labels",
            "For an SPSS, SAS or Stata file.",
            {"true": "Show the labels", "false": "Show the codes"},
        ),
    }


def _long_fields(table: DataTable) -> dict[str, Field]:
    """The fields for a file in long format, with a row for each visit."""
    one = "One row for each participant"
    return {
        "participant": table.menu(
            "read_participant", READ_LABELS["participant"], "Says whose row it is.", none=one
        ),
        "visit": table.menu("read_visit", READ_LABELS["visit"], "Says which visit.", none=one),
        "outcomes": table.checklist(
            "read_outcomes", READ_LABELS["outcomes"], "Each becomes a column for every visit."
        ),
        "visits": Name(
            f"read_visits_{table.key}",
            READ_LABELS["visits"],
            "In time order, separated by semicolons. By default, all.",
            "",
            optional=True,
            longest=2000,
        ),
    }


def reading_fields(file: DataFile, plain: DataTable | None) -> dict[str, Field]:
    """The fields by the argument of `read_data` that each stands for."""
    fields = _general_fields(file)
    if plain is not None:
        fields |= _long_fields(plain)
    return fields


def general_groups(file: DataFile) -> list[Group]:
    return [Group("How to read the file", list(_general_fields(file).values()), folded=True)]


def long_groups(plain: DataTable) -> list[Group]:
    return [
        Group("If it has a row for each visit", list(_long_fields(plain).values()), folded=True)
    ]


def _codes(text: str) -> list[Label]:
    """The codes between semicolons, as numbers where they spell one."""
    codes: list[Label] = []
    for word in filter(None, map(str.strip, text.split(";"))):
        number = as_number(word)
        if number is None:
            codes.append(word)
        elif number == int(number):
            codes.append(int(number))
        else:
            codes.append(number)
    return codes


def read_table(form: Form, file: DataFile, plain: DataTable | None = None) -> DataTable:
    """Read the file as it stands, or, given that `plain` reading, with its visits side by side."""
    fields = reading_fields(file, plain)
    read = form.read_filled(fields)
    form.check()
    read |= {name: _codes(read[name]) for name in ("missing", "visits") if name in read}
    if "value_labels" in read:
        read["value_labels"] = read["value_labels"] == "true"
    repeated = read.pop("outcomes", [])
    if plain and read == plain.read and not repeated:
        return plain
    with tempfile.TemporaryDirectory(prefix="smarterlearn-") as folder:
        path = Path(folder, file.name)
        path.write_bytes(file.contents)
        try:
            with recorded(TrialWarning) as warnings:
                export = load(path, None, repeated, Source(**read))
        except (InputError, ImportError) as error:
            text = AnalyseWording().text(error).replace(folder + os.sep, "")
            raise FormError((fields.get(getattr(error, "argument", ""), FILE), text)) from None
    return DataTable(file, export.frame, read, warnings)


def _cell(value: object) -> str:
    """A value as the preview shows it."""
    text = "" if is_blank(value) else label_text(value)
    if isinstance(value, float) and len(text) > _NUMBER_LENGTH:
        text = f"{value:.6g}"
    return text if len(text) <= _CELL_LENGTH else f"{text[: _CELL_LENGTH - 1]}…"


def show(table: DataTable) -> TagList:
    """The first rows, and what reading them warned of."""
    rows, columns = table.frame.shape
    head = table.frame.iloc[:_ROWS_SHOWN, :_COLUMNS_SHOWN].astype(object)
    shown = f"{rows:,} rows and {columns:,} columns. These are the first {len(head)} rows"
    shown += f" of the first {_COLUMNS_SHOWN} columns." if columns > _COLUMNS_SHOWN else "."
    cells = [list(map(_cell, row)) for row in head.itertuples(index=False)]
    grid = display.table("first_rows", list(map(_cell, head.columns)), cells, text=0)
    notices = [display.notice(table.wording.text(warning)) for warning in table.warnings]
    return TagList(display.card(table.file.name, grid, note=shown), *notices)
